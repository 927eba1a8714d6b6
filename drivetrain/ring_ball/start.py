"""The start of a ring-ball mill: motor, shot clutch, reducer and yoke, as three inertias seen from the motor."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description.ring_ball import RingBall
from drivetrain.errors import InputError
from drivetrain.ring_ball.clutch import PEAK_AFTER_S
from drivetrain.ring_ball.inertia import grinding_inertia_kgm2
from drivetrain.ring_ball.motor import Windings

LONGEST_SLIP_S = 60.0
_MOST_STEPS_PER_S = 50_000
# Positions in the state that is integrated.
_MOTOR_SPEED, _REDUCER_SPEED, _CLUTCH_TWIST = 2, 3, 5


@dataclass(frozen=True, slots=True)
class Trace:
    """The simulated speeds and torques over time.

    The shaft is the main shaft, at its own speed and torque. Its speed is that at the reducer's end.
    """

    time_s: Floats
    motor_rpm: Floats
    shaft_rpm: Floats
    clutch_knm: Floats
    shaft_knm: Floats


@dataclass(frozen=True, slots=True)
class StartResult:
    """The outcome of one simulated start.

    `slip_s` is None if the clutch never locks. `imbalance_pct` is the energy drawn that is not accounted for.
    """

    trace: Trace
    slip_s: float | None
    peak_knm: float
    imbalance_pct: float


class Drivetrain:
    """The equations of motion of motor, clutch, reducer and yoke, stepped through time.

    They are integrated in fixed Runge-Kutta steps, because the clutch's slip is taken up after each step.
    """

    def __init__(self, mill: RingBall, ratio: float, *, phased: bool) -> None:
        self._mill, self._ratio, self._phased, self._windings = mill, ratio, phased, Windings(mill.motor)
        self._empty_kgm2 = grinding_inertia_kgm2(mill, ratio, 0)
        self._coal_kgm2 = grinding_inertia_kgm2(mill, ratio, 1) - self._empty_kgm2
        self._clutch_nm, self._shaft_nm = (
            1e3 * mill.clutch_stiffness_knm_per_rad,
            1e3 * mill.shaft_stiffness_knm_per_rad,
        )
        lightest_kgm2 = min(mill.motor.inertia_kgm2, mill.reducer_inertia_kgm2, self._empty_kgm2)
        fastest_rad_s = max(
            self._windings.fastest_rad_s,
            math.sqrt(2 * (self._clutch_nm + self._shaft_nm) / lightest_kgm2),
            2 * (mill.clutch_damping_nm_s + mill.shaft_damping_nm_s) / lightest_kgm2,
            mill.load_frequency * mill.motor.synchronous_rad_s / (2 * ratio),
        )
        self._steps_per_s = max(1000, math.ceil(3 * fastest_rad_s))
        if self._steps_per_s > _MOST_STEPS_PER_S:
            raise InputError("the ring_ball table is too stiff to integrate: check the units of its figures")
        # Under this speed the load fades to nothing, and so holds a standing yoke without chatter.
        self._creep_rad_s = 1e3 * mill.load_knm / ratio / self._empty_kgm2 / self._steps_per_s
        # Two fluxes, three speeds, the twists of clutch and shaft, the yoke's angle, and energy drawn and spent.
        self._state: list[Any] = [0j, 0j, *[0.0] * 8]
        self._steps = 0
        self.powered = True
        self.slip_s: float | None = None

    def _filled(self, time_s: float) -> float:
        return min(max((time_s - self._mill.idle_s) / self._mill.filling_s, 0.0), 1.0) if self._phased else 1.0

    def _torques_nm(self, state: list[Any]) -> tuple[float, float, float]:
        """What the clutch passes on, what it would if it held, and the torque of the main shaft."""
        _, _, motor, reducer, yoke, clutch_twist, shaft_twist, *_ = state
        mill = self._mill
        grip, held = mill.clutch_nm_s2 * motor * motor, self._clutch_nm * clutch_twist
        held += mill.clutch_damping_nm_s * (motor - reducer)
        shaft = self._shaft_nm * shaft_twist + mill.shaft_damping_nm_s * (reducer - yoke)
        return min(max(held, -grip), grip), held, shaft

    def _rates(self, time_s: float, state: list[Any]) -> tuple[Any, ...]:
        stator, rotor, motor, reducer, yoke, _, _, angle, _, _ = state
        mill, ratio, filled = self._mill, self._ratio, self._filled(time_s)
        electrical = self._windings.rates(stator, rotor, motor) if self.powered else (0j, 0j, 0.0, 0.0, 0.0)
        stator_rate, rotor_rate, air_gap_nm, drawn_w, copper_w = electrical
        clutch_nm, _, shaft_nm = self._torques_nm(state)
        swing_knm = mill.load_amplitude_knm * math.sin(mill.load_frequency * angle / (2 * ratio)) if filled else 0.0
        load_nm = 1e3 * (filled * mill.load_knm + swing_knm) / ratio * min(max(yoke / self._creep_rad_s, -1.0), 1.0)
        filling_nm = self._coal_kgm2 / mill.filling_s * yoke / 2 if 0 < filled < 1 else 0.0
        spent_w = copper_w + clutch_nm * (motor - reducer) + mill.shaft_damping_nm_s * (reducer - yoke) ** 2
        return (
            stator_rate,
            rotor_rate,
            (air_gap_nm - clutch_nm) / mill.motor.inertia_kgm2,
            (clutch_nm - shaft_nm) / mill.reducer_inertia_kgm2,
            (shaft_nm - load_nm - filling_nm) / (self._empty_kgm2 + filled * self._coal_kgm2),
            motor - reducer,
            reducer - yoke,
            yoke,
            drawn_w,
            spent_w + load_nm * yoke,
        )

    def _step(self) -> tuple[float, ...]:
        state, step_s, time_s = self._state, 1 / self._steps_per_s, self._steps / self._steps_per_s
        rates = [self._rates(time_s, state)]
        for ahead_s in (step_s / 2, step_s / 2, step_s):
            rates.append(
                self._rates(time_s + ahead_s, [x + ahead_s * k for x, k in zip(state, rates[-1], strict=True)])
            )
        state = [x + step_s / 6 * (a + 2 * (b + c) + d) for x, a, b, c, d in zip(state, *rates, strict=True)]
        clutch_nm, held_nm, shaft_nm = self._torques_nm(state)
        state[_CLUTCH_TWIST] += (clutch_nm - held_nm) / self._clutch_nm
        self._state, self._steps = state, self._steps + 1
        motor, reducer = state[_MOTOR_SPEED], state[_REDUCER_SPEED]
        if self.slip_s is None and reducer >= motor > self._mill.motor.synchronous_rad_s / 2:
            self.slip_s = time_s + step_s
        return time_s + step_s, motor, reducer, clutch_nm, shaft_nm

    def run_second(self) -> Floats:
        """The next second, as the rows of a Trace."""
        rows = np.array([self._step() for _ in range(self._steps_per_s)])
        return np.asarray(rows * [1, 30 / math.pi, 30 / math.pi / self._ratio, 1e-3, 1e-3 * self._ratio]).T

    @property
    def has_started(self) -> bool:
        """Whether the clutch has locked and the mill has filled some time ago, or the clutch never will."""
        time_s, full_s = self._steps / self._steps_per_s, (self._mill.idle_s + self._mill.filling_s) * self._phased
        if self.slip_s is None:
            return time_s >= LONGEST_SLIP_S
        return time_s >= max(self.slip_s + PEAK_AFTER_S, full_s + 2)

    @property
    def imbalance_pct(self) -> float:
        """The share of the energy drawn that is neither stored nor spent, as a check of the integration.

        All work across the clutch counts as spent; its spring holds next to none of it.
        """
        stator, rotor, motor, reducer, yoke, _, shaft_twist, _, drawn_j, spent_j = self._state
        yoke_kgm2 = self._empty_kgm2 + self._filled(self._steps / self._steps_per_s) * self._coal_kgm2
        moving = self._mill.motor.inertia_kgm2 * motor**2 + self._mill.reducer_inertia_kgm2 * reducer**2
        held_j = (moving + yoke_kgm2 * yoke**2 + self._shaft_nm * shaft_twist**2) / 2
        return float(100 * (drawn_j - spent_j - held_j - self._windings.field_energy_j(stator, rotor)) / drawn_j)


def simulate_start(mill: RingBall, ratio: float, *, phased: bool) -> StartResult:
    """Simulate a start from rest. A phased start runs up empty and then fills; the other starts full."""
    train, seconds = Drivetrain(mill, ratio, phased=phased), []
    while not train.has_started:
        seconds.append(train.run_second())
    trace = Trace(*np.concatenate(seconds, axis=1))
    if not abs(train.imbalance_pct) < 1:
        raise InputError("the model does not balance its energy with this ring_ball table: check its units")
    return StartResult(trace, train.slip_s, float(abs(trace.shaft_knm).max()), train.imbalance_pct)
