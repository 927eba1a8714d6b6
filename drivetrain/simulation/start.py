"""The noise-free curves of a simulated start, and the true peaks and rise times to test the analysis against."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.curves import bell, charge_pct, ease, shock, time_to_peak_s

# When the rotor resistance is cut, as shares of the run-up. A grid starter cuts it in steps.
_SHORT_CIRCUITS = {"lrs": (1.0,), "e-lrs": (1.0,), "grid": (0.5, 0.65, 1.0), "vsd": (), "clutch": ()}
_SECOND_DRIVE_LAG_S = 1.2
ROLL_BACK_S = 7.0
_SETTLING_S = 5.0
# The reducer's inertia takes a little of each shock.
_MOTOR_SHOCK_SHARE = 0.97


def steady_pct(mill: Mill, behaviour: Behaviour, side: int) -> float:
    """One drive's steady torque, in % of rated."""
    return behaviour.steady_pct + (behaviour.load_difference_pct * (0.5 - side) if len(mill.drives) == 2 else 0)


def start_s(behaviour: Behaviour) -> float:
    """From switch-on until the mill has settled, or the starter trips."""
    whole_s = ROLL_BACK_S * behaviour.roll_back + behaviour.run_up_s + _SETTLING_S
    return min(whole_s, behaviour.fails_after_s or whole_s)


class StartCurves:
    """Speed, torque and vibration during a start, as functions of the seconds since switch-on.

    `side` is 0 for the mill's first drive and 1 for its second. Speeds are shares of rated.
    """

    def __init__(self, mill: Mill, behaviour: Behaviour, from_speed: float = 0.0) -> None:
        self._mill, self._behaviour = mill, behaviour
        self._delay_s = ROLL_BACK_S if behaviour.roll_back else 0.0
        self._at_speed_s = self._delay_s + behaviour.run_up_s
        self.seconds = self._at_speed_s + _SETTLING_S
        top = behaviour.speed_pct / 100
        knots = [(0.0, from_speed)]
        if behaviour.roll_back:
            knots += [(1.75, 0.06), (3.5, 0.0), (5.25, -0.06), (ROLL_BACK_S, 0.0)]
        knots += [
            (self._delay_s + 0.8 * behaviour.run_up_s, 0.88 * top),
            (self._at_speed_s, 0.97 * top),
            (self._at_speed_s + 0.5, top),
        ]
        self._knot_s, self._knot_speed = np.array(knots).T
        self._grid_s = np.arange(0, self.seconds, 0.002)
        self._angle_deg = np.cumsum(self.speed(self._grid_s)) * 0.002 * 6 * mill.pinion_speed_rpm / mill.girth_ratio

    def speed(self, seconds: Floats) -> Floats:
        speed: Floats = np.interp(seconds, self._knot_s, self._knot_speed)
        return speed

    def short_circuits_s(self, side: int) -> list[float]:
        """When this drive's rotor resistance is cut."""
        begin_s = self._delay_s + side * _SECOND_DRIVE_LAG_S
        return [begin_s + share * self._behaviour.run_up_s for share in _SHORT_CIRCUITS[self._mill.starter]]

    def vibration(self, seconds: Floats) -> Floats:
        """The share of the steady oscillation that is there."""
        return 0.05 * np.abs(self.speed(seconds)) + 0.95 * ease((seconds - self.seconds + 2.5) / 2.5)

    def torque_pct(self, seconds: Floats, side: int) -> tuple[Floats, Floats]:
        """The torque at the motor and at the pinion."""
        behaviour = self._behaviour
        switch_on_pct, short_circuit_pct = self._peaks_pct(side)
        peaks = [(0.0, behaviour.switch_on_rise_ms, switch_on_pct)]
        cuts_s = self.short_circuits_s(side)
        for steps_left, cut_s in enumerate(reversed(cuts_s)):
            excess_pct = (short_circuit_pct - behaviour.steady_pct) * (1 - 0.15 * steps_left)
            peaks.append((cut_s, behaviour.short_circuit_rise_ms, behaviour.steady_pct + excess_pct))
        shocks_pct = np.zeros_like(seconds)
        for begin_s, rise_ms, peak_pct in peaks:
            under_pct = self._load_pct(np.array([begin_s + time_to_peak_s(rise_ms)]), side)[0]
            shocks_pct += (peak_pct - under_pct) * shock(seconds - begin_s, rise_ms, behaviour.resonance_hz)
        rest_pct = self._load_pct(seconds, side) + self._resonance_pct(seconds) - self._exchange_pct(seconds, side)
        return rest_pct + _MOTOR_SHOCK_SHARE * shocks_pct, rest_pct + shocks_pct

    def _peaks_pct(self, side: int) -> tuple[float, float]:
        behaviour = self._behaviour
        if side == 0:
            return behaviour.switch_on_pct, behaviour.short_circuit_pct
        return (
            behaviour.other_switch_on_pct or behaviour.switch_on_pct,
            behaviour.other_short_circuit_pct or behaviour.short_circuit_pct,
        )

    def _load_pct(self, seconds: Floats, side: int) -> Floats:
        """What lifts the charge and speeds the mill up. It sags as the motor nears the speed its resistance allows."""
        behaviour = self._behaviour
        running_pct = steady_pct(self._mill, behaviour, side)
        empty_pct = min(0.3 * running_pct, 0.6 * self._peaks_pct(side)[0])
        angle_deg = np.interp(seconds, self._grid_s, self._angle_deg)
        load_pct = charge_pct(angle_deg, behaviour.cascade_deg, empty_pct, behaviour.hump_pct, running_pct)
        if cuts_s := self.short_circuits_s(side):
            sag = ease((seconds - self._delay_s) / (0.15 * behaviour.run_up_s) - 2.2)
            recovery = ease((seconds - cuts_s[-1] - time_to_peak_s(behaviour.short_circuit_rise_ms)) / 0.5)
            load_pct = load_pct - 0.15 * running_pct * (sag - recovery)
        return load_pct * ease(seconds / time_to_peak_s(behaviour.switch_on_rise_ms))

    def _resonance_pct(self, seconds: Floats) -> Floats:
        """Passed at 90 % of the final speed."""
        behaviour = self._behaviour
        passed_s = self._delay_s + (0.8 + 0.2 * 2 / 9) * behaviour.run_up_s
        envelope = bell((seconds - passed_s) / (0.025 * behaviour.run_up_s))
        swing: Floats = np.sin(2 * np.pi * behaviour.resonance_hz * seconds)
        return behaviour.run_up_resonance_range_pct / 2 * envelope * swing

    def _exchange_pct(self, seconds: Floats, side: int) -> Floats:
        """The load that the other motor takes over for a moment, when its own resistance is cut."""
        cuts_s = self.short_circuits_s(1 - side)
        if len(self._mill.drives) == 1 or not cuts_s:
            return np.zeros_like(seconds)
        return self._behaviour.torque_exchange_pct * bell((seconds - cuts_s[-1] - 0.2) / 0.12)


@dataclass(frozen=True, slots=True)
class TrueShock:
    """The true peak and rise times of one torque shock, which begins `after_s` after switch-on."""

    after_s: float
    peak_pct: float
    rise_ms: float
    rise_20_80_ms: float


@dataclass(frozen=True, slots=True)
class TrueStart:
    """The true shocks of a simulated start."""

    switch_on: TrueShock
    short_circuits: tuple[TrueShock, ...]


def true_start(mill: Mill, behaviour: Behaviour, drive: str, shaft: Literal["motor", "pinion"] = "pinion") -> TrueStart:
    """Read a start's shocks off its noise-free curve, at 50 kHz."""
    start, side = StartCurves(mill, behaviour), list(mill.drives).index(drive)

    def read(begin_s: float, rise_ms: float) -> TrueShock:
        seconds = np.arange(begin_s, begin_s + time_to_peak_s(rise_ms) + 0.02, 2e-5)
        torque_pct = start.torque_pct(seconds, side)[shaft == "pinion"]
        share = (torque_pct - torque_pct[0]) / (torque_pct.max() - torque_pct[0])
        ms = {level: 1000 * float(seconds[np.argmax(share >= level / 100)]) for level in (10, 20, 80, 90)}
        return TrueShock(begin_s, float(torque_pct.max()), ms[90] - ms[10], ms[80] - ms[20])

    cuts = tuple(read(cut_s, behaviour.short_circuit_rise_ms) for cut_s in start.short_circuits_s(side))
    return TrueStart(read(0.0, behaviour.switch_on_rise_ms), cuts)
