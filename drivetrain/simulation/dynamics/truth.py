"""What really happened in a simulation, read off the model before any instrument. Times are those of the blocks."""

import math
from dataclasses import dataclass, field

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.simulation.dynamics import motion
from drivetrain.simulation.dynamics.body import Body
from drivetrain.simulation.dynamics.motion import STEP_S, STEPS_PER_S
from drivetrain.simulation.dynamics.phases import Phase
from drivetrain.simulation.dynamics.starters import SHOCK_S
from drivetrain.simulation.dynamics.telemetry import LinkError
from drivetrain.simulation.start import TrueShock, TrueStart

_SHAFTS = {"motor": motion.MOTOR_TORQUE, "pinion": motion.PINION_TORQUE}
# The angle is kept 58 times a second.
_ANGLE_STRIDE = 44
_ROLLING_BACK = 0.005


@dataclass(slots=True)
class StartTruth:
    """`shocks` and `highest_pct` are by drive and shaft, such as ("a", "pinion"), in % of rated and without sign.

    The charge lets go at `cascade_time`, `cascade_deg` from the bottom. Both are None if it had not done so by the end
    of the start, or was flowing already. `from_deg` is where it was at switch-on.
    """

    time: float
    end: float
    from_speed_pct: float
    from_deg: float
    is_locked: bool
    has_failed: bool
    rolled_back: bool = False
    cascade_time: float | None = None
    cascade_deg: float | None = None
    at_speed_time: float | None = None
    shocks: dict[tuple[str, str], TrueStart] = field(default_factory=dict)
    highest_pct: dict[tuple[str, str], float] = field(default_factory=dict)


@dataclass(slots=True)
class StopTruth:
    """The switch-off, the first standstill, and the end of the rocking. What was not reached is None."""

    time: float
    is_trip: bool
    run_down_time: float | None = None
    rest_time: float | None = None


@dataclass(slots=True)
class BarringTruth:
    time: float
    end: float
    is_locked: bool
    peak_pct: float = 0.0


@dataclass(slots=True)
class RunTruth:
    """Steady running. `bending_range_mpa` is by drive: the mean over whole turns, at the gauge."""

    time: float
    end: float
    bending_range_mpa: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class RadioErrorTruth:
    """From `time` to `end` at the logger. The filter spreads it a little earlier, and rings until `settled` at most."""

    drive: str
    time: float
    end: float
    settled: float
    kind: str
    channels: tuple[str, ...]


@dataclass(slots=True)
class Truth:
    """Pass an empty one to `simulate`, and read it when the blocks have been taken. It grows with the timeline.

    The logger sees each load `delay_s` after the times given here, except those of the radio errors.
    """

    starts: list[StartTruth] = field(default_factory=list)
    runs: list[RunTruth] = field(default_factory=list)
    stops: list[StopTruth] = field(default_factory=list)
    barrings: list[BarringTruth] = field(default_factory=list)
    radio_errors: list[RadioErrorTruth] = field(default_factory=list)
    delay_s: float = 0.0
    # Rows of time, the mill's angle in degrees and its speed in % of rated.
    turning: list[Floats] = field(default_factory=list)

    def angle_deg(self, times: Floats | float) -> Floats:
        """How far the mill has turned since the timeline began, with its sign."""
        return self._turning(1, times)

    def speed_pct(self, times: Floats | float) -> Floats:
        return self._turning(2, times)

    def _turning(self, row: int, times: Floats | float) -> Floats:
        self.turning[:] = [np.concatenate(self.turning, axis=1)]
        return np.asarray(np.interp(times, self.turning[0][0], self.turning[0][row]))


def read_shock(torque_pct: Floats, after_s: float, lasts_s: float) -> TrueShock:
    """The highest torque soon after a switching, and the last rise that led to it from the level before."""
    first = round(after_s * STEPS_PER_S)
    window = torque_pct[first : first + round(lasts_s * STEPS_PER_S)]
    rising = window[: np.argmax(window) + 1] - window[0]

    def passes_ms(share: float) -> float:
        level = share * rising[-1]
        if not level > 0:
            return math.nan
        under = np.flatnonzero(rising < level)[-1]
        return float(under + (level - rising[under]) / (rising[under + 1] - rising[under])) * 1000 * STEP_S

    return TrueShock(after_s, float(window.max()), passes_ms(0.9) - passes_ms(0.1), passes_ms(0.8) - passes_ms(0.2))


class Witness:
    """Follows the phases and their traces, and fills in a Truth."""

    def __init__(self, mill: Mill, start_time: float, truth: Truth) -> None:
        self._drives, self._start_time, self._truth = list(mill.drives), start_time, truth
        self._deg_per_turn = 360 / mill.girth_ratio
        self._traces: list[Floats] = []
        self._stop: StopTruth | None = None
        # For each drive: the sum of the turns' bending ranges, their number, and the turn that is not yet whole.
        self._bending: dict[str, tuple[float, int, Floats]] = {}

    def begin(self, phase: Phase, first_step: int, body: Body) -> None:
        truth, time = self._truth, self._start_time + first_step * STEP_S
        self._phase, self._duty, self._was_rigid = phase, body.duty, not body.mill[motion.LOOSE]
        end, is_locked = time + phase.seconds, body.duty.landing > 0 and self._was_rigid
        if phase.kind not in ("rest", "pause"):
            self._stop = None
        match phase.kind:
            case "start":
                from_deg, has_failed = math.degrees(body.mill[motion.CHARGE]), phase.behaviour.fails_after_s is not None
                truth.starts.append(StartTruth(time, end, 100 * body.speed, from_deg, is_locked, has_failed))
            case "steady":
                truth.runs.append(RunTruth(time, end))
                self._bending = dict.fromkeys(self._drives, (0.0, 0, np.empty((2, 0))))
            case "stop":
                self._stop = StopTruth(time, any(event.type == "trip" for event in phase.events))
                self._direction = math.copysign(1, body.speed)
                truth.stops.append(self._stop)
            case "barring":
                truth.barrings.append(BarringTruth(time, end, is_locked))

    def see(self, trace: Floats, first_step: int) -> None:
        truth, time, speeds = self._truth, self._start_time + first_step * STEP_S, trace[0, motion.MILL_SPEED]
        kept = np.append(np.arange(0, len(speeds) - 1, _ANGLE_STRIDE), len(speeds) - 1)
        angles_deg = trace[0, motion.PINION_TURNS, kept] * self._deg_per_turn
        truth.turning.append(np.array([time + kept * STEP_S, angles_deg, 100 * speeds[kept]]))
        if self._stop:
            self._follow_stop(self._stop, speeds, time)
        match self._phase.kind:
            case "start":
                self._traces.append(trace)
            case "steady":
                for drive, own in zip(self._drives, trace, strict=True):
                    self._follow_bending(drive, own[[motion.PINION_TURNS, motion.BENDING]])
            case "barring":
                peak_pct = 100 * float(np.abs(trace[0, motion.PINION_TORQUE]).max())
                truth.barrings[-1].peak_pct = max(truth.barrings[-1].peak_pct, peak_pct)

    def end(self) -> None:
        if self._traces:
            self._read_start(self._truth.starts[-1], np.concatenate(self._traces, axis=2))
            self._traces = []

    def radio_error(self, error: LinkError, ringing_s: float) -> None:
        time = self._start_time + error.seconds
        end = time + error.lasts_s
        self._truth.radio_errors.append(
            RadioErrorTruth(error.drive, time, end, end + ringing_s, error.kind, error.channels)
        )

    def _follow_stop(self, stop: StopTruth, speeds: Floats, time: float) -> None:
        if stop.run_down_time is None and len(halted := np.flatnonzero(self._direction * speeds <= 0)):
            stop.run_down_time = time + float(halted[0]) * STEP_S
        if speeds[-1]:
            stop.rest_time = None
        elif len(moving := np.flatnonzero(speeds)) or stop.rest_time is None:
            stop.rest_time = time + float(moving.max(initial=-1) + 1) * STEP_S

    def _follow_bending(self, drive: str, rows: Floats) -> None:
        total_mpa, count, begun = self._bending[drive]
        turns, bending_mpa = rows = np.concatenate([begun, rows], axis=1)
        edges = np.flatnonzero(np.diff(np.floor(turns))) + 1
        if len(edges) > 1:
            ranges_mpa = (np.maximum.reduceat(bending_mpa, edges) - np.minimum.reduceat(bending_mpa, edges))[:-1]
            total_mpa, count = total_mpa + float(ranges_mpa.sum()), count + len(ranges_mpa)
            self._truth.runs[-1].bending_range_mpa[drive] = total_mpa / count
        self._bending[drive] = total_mpa, count, rows[:, edges[-1] - 1 if len(edges) else -1 :]

    def _read_start(self, start: StartTruth, trace: Floats) -> None:
        behaviour, plan = self._phase.behaviour, self._phase.start
        assert plan
        direction = -1 if behaviour.reverse else 1
        speeds = direction * trace[0, motion.MILL_SPEED]
        start.rolled_back = bool(np.any((speeds < -_ROLLING_BACK) & (np.maximum.accumulate(speeds) > _ROLLING_BACK)))
        if len(fast := np.flatnonzero(speeds >= 0.99 * behaviour.speed_pct / 100)):
            start.at_speed_time = start.time + float(fast[0]) * STEP_S
        if self._was_rigid and len(
            over := np.flatnonzero(np.abs(trace[0, motion.CHARGE_RAD]) > self._duty.cascade_rad)
        ):
            start.cascade_time, start.cascade_deg = start.time + float(over[0]) * STEP_S, behaviour.cascade_deg
        for drive, own, cuts_s in zip(self._drives, trace, plan.cuts_s, strict=True):
            for shaft, row in _SHAFTS.items():
                torque_pct = 100 * direction * own[row]
                cuts = (read_shock(torque_pct, at_s, SHOCK_S) for at_s in cuts_s if at_s < (len(speeds) - 1) * STEP_S)
                start.shocks[drive, shaft] = TrueStart(read_shock(torque_pct, 0.0, plan.shock_s), tuple(cuts))
                start.highest_pct[drive, shaft] = float(np.abs(torque_pct).max())
