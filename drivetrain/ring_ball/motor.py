"""An induction motor in axes that turn with the supply. Fluxes and currents are d + iq, in Wb and A at their peak."""

import bisect
from itertools import pairwise

from drivetrain.description.ring_ball import Motor


class Windings:
    """The electrical equations of the motor, with saturation of its main flux."""

    def __init__(self, motor: Motor) -> None:
        self._motor = motor
        self._curve = [[0.0, 0.0], *(motor.magnetisation or [[1.0, motor.magnetising_h]])]
        # ψs/Ls + ψr/Lr = im + ψm (1/Ls + 1/Lr), which rises along the curve and so tells the place on it.
        self._leakage = 1 / motor.stator_leakage_h + 1 / motor.rotor_leakage_h
        self._sums = [amperes + webers * self._leakage for amperes, webers in self._curve]

    def _main_flux(self, stator: complex, rotor: complex) -> complex:
        total = stator / self._motor.stator_leakage_h + rotor / self._motor.rotor_leakage_h
        sums, curve, size = self._sums, self._curve, abs(total)
        upper = bisect.bisect(sums, size, 1, len(sums) - 1)
        share = (size - sums[upper - 1]) / (sums[upper] - sums[upper - 1])
        return total / (size or 1.0) * (curve[upper - 1][1] + share * (curve[upper][1] - curve[upper - 1][1]))

    def rates(
        self, stator: complex, rotor: complex, speed_rad_s: float
    ) -> tuple[complex, complex, float, float, float]:
        """The change of both fluxes, the torque in N·m, and the power drawn and lost in the copper, in W."""
        motor, main = self._motor, self._main_flux(stator, rotor)
        stator_a, rotor_a = (stator - main) / motor.stator_leakage_h, (rotor - main) / motor.rotor_leakage_h
        turning = 1j * motor.pole_pairs
        return (
            motor.peak_voltage_v - motor.stator_ohm * stator_a - turning * motor.synchronous_rad_s * stator,
            -motor.rotor_ohm * rotor_a - turning * (motor.synchronous_rad_s - speed_rad_s) * rotor,
            1.5 * motor.pole_pairs * (stator.conjugate() * stator_a).imag,
            1.5 * motor.peak_voltage_v * stator_a.real,
            1.5 * (motor.stator_ohm * abs(stator_a) ** 2 + motor.rotor_ohm * abs(rotor_a) ** 2),
        )

    def field_energy_j(self, stator: complex, rotor: complex) -> float:
        """The energy stored in the magnetic field."""
        motor, main = self._motor, self._main_flux(stator, rotor)
        leakage = abs(stator - main) ** 2 / motor.stator_leakage_h + abs(rotor - main) ** 2 / motor.rotor_leakage_h
        amperes = abs((stator - main) / motor.stator_leakage_h + (rotor - main) / motor.rotor_leakage_h)
        path = [*(point for point in self._curve[:-1] if point[1] < abs(main)), [amperes, abs(main)]]
        return 0.75 * (leakage + sum((a[0] + b[0]) * (b[1] - a[1]) for a, b in pairwise(path)))

    @property
    def fastest_rad_s(self) -> float:
        """The fastest rate in the equations, which limits the step of the integration."""
        motor = self._motor
        decay = motor.stator_ohm / motor.stator_leakage_h + motor.rotor_ohm / motor.rotor_leakage_h
        return max(motor.pole_pairs * motor.synchronous_rad_s, decay)
