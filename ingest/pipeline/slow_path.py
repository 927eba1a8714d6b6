"""The part of a drive's pipeline that slow values take.

calibrate → order → hold → health → operating state → Delta-T, trunnions, energy → rules → rollups
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from alarms.engine import RuleEngine
from alarms.rules import JUDGED_FIGURES, VALUES_PATIENCE, limits_for
from drivetrain.description import Mill
from drivetrain.description.channel import SPEEDS
from drivetrain.figures import Figure, sources_of
from drivetrain.health.monitor import HealthMonitor
from drivetrain.health.status import HealthChange
from drivetrain.operation.results import State
from drivetrain.operation.tracker import Operation
from drivetrain.signals.calibrator import Calibrator
from ingest.messages import Values
from ingest.pipeline.checkpoint import DriveState
from ingest.pipeline.models.models import Models
from ingest.pipeline.output import LateReading, Notice, Result
from ingest.pipeline.stages.figures import delta_t
from ingest.pipeline.stages.holding import RUN_BIT, Holding, Moment, Unread
from ingest.pipeline.stages.readings import HeldValues, ReadingBuffer, Readings
from ingest.pipeline.stages.rollups import Rollups
from ingest.pipeline.stages.warmth import PinionWarmth

# A slow reading counts as taken in running only if the drive still ran this much later: one that was taken in the
# very moment of a stop must not clear an alarm.
STILL_RUNNING_S = 0.5
RUNNING: tuple[State, ...] = ("starting", "steady", "unknown")


@dataclass(frozen=True, slots=True)
class Shared:
    """The stages and steps that slow values have in common with the drive's samples."""

    calibrator: Calibrator
    health: HealthMonitor
    operation: Operation
    models: Models
    rules: RuleEngine
    rollups: Rollups
    # Counts the samples that wait, if they reach back to this time.
    count_samples: Callable[[float], list[Result]]
    follow_health: Callable[[list[HealthChange]], list[Result]]
    follow_operation: Callable[[Sequence[Result]], list[Result]]


def allowed_silences_s(mill: Mill, drive: str) -> dict[str, float]:
    """For each of a drive's channels that is sent on change, and for such a run bit."""
    default_s = VALUES_PATIENCE * limits_for("stale_data", mill, drive).first_limit
    return {name: own_s or default_s for name, own_s in mill.sent_on_change(drive).items()}


class SlowPath:
    """Takes one drive's slow values through their stages."""

    def __init__(self, mill: Mill, drive: str, state: DriveState, shared: Shared) -> None:
        self._drive, self._shared, self._health, self._operation = drive, shared, shared.health, shared.operation
        self._holding = Holding(allowed_silences_s(mill, drive), state.holding)
        self._warmth = PinionWarmth(mill, drive, state.warmth, shared.health)
        self._on_change = self._holding.silences_s.keys()
        self._readings = ReadingBuffer(state.readings, self._on_change)
        self._state, self._unpresumed_s = state, 0.0
        # When the run bit was last found or lost, and since when it is lost, until health has been told.
        self._run_bit_news: tuple[float, float | None] | None = None

    @property
    def holds_run_bit(self) -> bool:
        return RUN_BIT in self._state.holding.channels or any(
            RUN_BIT in each.restated for each in self._state.readings.held
        )

    def run_bit_before(self, time: float) -> Unread:
        return self._holding.run_bit_before(time, self._state.readings.held)

    # Values in.

    def values(self, message: Values, alive: Collection[str] = ()) -> list[Result]:
        """Calibrate values. A periodic speed tells the state at once; all wait a moment to be put in order.

        The message also shows that the held values of the channels in `alive` still stand.
        """
        time, periodic = message.time, message.values.keys() - self._on_change
        changes = self._health.hear_values(
            time, {name: not math.isnan(each) for name, each in message.values.items() if name in periodic}
        )
        values, results = self._calibrated(message, changes)
        if not periodic.isdisjoint(SPEEDS):
            results += self._follow_speeds(time, {name: values[name] for name in values.keys() & periodic})
        lost = sorted(message.values.keys() - values.keys() - periodic) if self._on_change else []
        return results + self._read(self._readings.offer(HeldValues(time, values, alive=[*alive], lost=lost)))

    def restate(self, message: Values) -> list[Result]:
        """Take in how held values stand at a time, though they may have changed long before."""
        channels = {name: value for name, value in message.values.items() if name != RUN_BIT}
        values, results = self._calibrated(Values(message.time, channels), [])
        if not math.isnan(runs := message.values.get(RUN_BIT, math.nan)):
            values[RUN_BIT] = runs
        lost = sorted(message.values.keys() - values.keys())
        return results + self._read(self._readings.offer(HeldValues(message.time, {}, restated=values, lost=lost)))

    def vouch(self, time: float, channels: Collection[str]) -> list[Result]:
        """The source of these channels was alive at this time, and had sent no other change."""
        return self._read(self._readings.offer(HeldValues(time, {}, alive=[*channels])))

    def lose(self, channels: Collection[str], time: float) -> list[Result]:
        """These channels have no value, from after all that has come until they are sent again."""
        after = math.nextafter(max(self._state.holding.until or time, self._readings.newest_waiting), math.inf)
        return self._read([*self._readings.wait(math.inf), HeldValues(after, {}, lost=[*channels])])

    def _calibrated(self, message: Values, changes: list[HealthChange]) -> tuple[dict[str, float], list[Result]]:
        values = {}
        results: list[Result] = []
        for name, reading in message.values.items():
            if not math.isnan(value := self._shared.calibrator.convert(name, reading)):
                values[name] = value
            elif not math.isnan(reading):
                results.append(Notice(self._drive, "values", "channel", f"{name} cannot be {reading:g}; left out"))
                changes += self._health.impossible_value(name, message.time)
        return values, results + self._shared.follow_health(changes)

    def _follow_speeds(self, time: float, values: dict[str, float]) -> list[Result]:
        shared, results = self._shared, []
        for name in (name for name in SPEEDS if name in values):
            results += shared.count_samples(math.inf)
            if self._health.believes_speed(name, time, values[name]) and name in shared.calibrator.pinion_turns:
                pinion_rpm = values[name] * shared.calibrator.pinion_turns[name]
                results += shared.follow_operation(self._operation.speed(time, pinion_rpm))
        return results

    # In order of time.

    def _read(self, due: Iterable[HeldValues]) -> list[Result]:
        results: list[Result] = []
        for values in due:
            # The samples that wait tell whether the drive ran at that time.
            results += self._shared.count_samples(values.time + STILL_RUNNING_S)
            for moment in self._holding.take(values):
                results += self._read_moment(moment)
        return results + self._judge_run_bit() if self._run_bit_news else results

    def _judge_run_bit(self) -> list[Result]:
        """Only its last state counts: a gateway that begins may date it by a change of days ago, then restate it."""
        news, self._run_bit_news = self._run_bit_news, None
        return self._shared.follow_health(self._health.hear_run_bit(*news)) if news else []

    def _read_moment(self, moment: Moment) -> list[Result]:
        time, believes = moment.time, self._health.believes
        if moment.is_late:
            return [LateReading(name, time, value) for name, value in moment.values.items() if believes(name, time)]
        results = self._follow_held(moment) if self._on_change or moment.lost else []
        readings = self._readings.read_values(time, moment.values)
        results += self._judge(readings, moment)
        for name, value in readings.late.items():
            if believes(name, time):
                results.append(LateReading(name, time, value))
        measured = [
            Figure(time, name, value)
            for name, value in readings.new.items()
            if name not in moment.unheard and believes(name, time)
        ]
        return results + self._shared.rollups.add_figures(measured)

    def _follow_held(self, moment: Moment) -> list[Result]:
        """Tell health and the operating state which held values stand, and which are lost."""
        time, lost = moment.time, dict(moment.lost)
        runs, lost_since = moment.values.pop(RUN_BIT, None), lost.pop(RUN_BIT, None)
        if runs is not None or lost_since is not None:
            self._operation.run_bit(time, None if runs is None else bool(runs))
            self._run_bit_news = (time, lost_since if runs is None else None)
        if "motor_power" in lost:
            self._operation.forget_power()
        self._readings.forget(lost)
        held = {name: value for name, value in moment.values.items() if name in self._on_change}
        results = self._shared.follow_health(self._health.hear_held(time, held, lost))
        return results + self._follow_speeds(time, {name: held[name] for name in held.keys() - moment.unheard})

    def read_means(self, second: int, means: dict[str, float]) -> list[Result]:
        """For slow channels that came as samples."""
        return self._judge(self._readings.read_means(second, means), Moment(second))

    def _judge(self, readings: Readings, moment: Moment) -> list[Result]:
        shared, time, health = self._shared, readings.time, self._health
        power_kw = None if "motor_power" in moment.unheard else readings.new.get("motor_power")
        results = shared.follow_operation(told) if (told := self._operation.plant(time, power_kw)) else []
        state, running = self._state_at(time)
        results += shared.follow_health(
            health.read(time, readings.new, running=None if state == "unknown" else running)
        )
        believed = readings.only([name for name in readings.recent if health.believes(name, time)])
        deltas = [replace(each, proved=self._warmth.is_warm(believed, state)) for each in delta_t(believed)]
        derived = deltas + shared.models.trunnion_stresses(believed)
        judged = [*_judged_channels(believed), *derived]
        unproved = {name for name in believed.recent if name in moment.unproved or not health.has_proved(name, time)}
        if unproved or not running:
            proofs = [each.proved and unproved.isdisjoint(sources_of(each.series).channels) for each in judged]
            judged = [replace(each, running=running, proved=proof) for each, proof in zip(judged, proofs, strict=True)]
        results += shared.models.clutch_starts(believed)
        if moment.unheard:
            derived = [each for each in derived if moment.unheard.isdisjoint(sources_of(each.series).channels)]
        return [*results, *shared.rules.judge(judged), *shared.rollups.add_figures(derived)]

    def _state_at(self, time: float) -> tuple[State, bool]:
        state = self._operation.state_at(time)
        return state, state in RUNNING and self._operation.state_at(time + STILL_RUNNING_S) in RUNNING

    # Time that passes.

    def wait(self, seconds: float) -> list[Result]:
        """Read the values that have waited long enough for earlier ones."""
        return self._read(due) if (due := self._readings.wait(seconds)) else []

    def time_silence(self, seconds: float) -> list[Result]:
        """Miss the held values whose source is silent. On the others, a rule's delay runs out without a message."""
        if not self._on_change:
            return []
        results = self._read_moment(lost) + self._judge_run_bit() if (lost := self._holding.wait(seconds)) else []
        self._unpresumed_s += seconds
        if self._unpresumed_s < 1 or math.isfinite(self._readings.newest_waiting):
            return results
        (moment, reached), self._unpresumed_s = self._holding.presumed(), 0.0
        held = {name: value for name, value in moment.values.items() if self._health.believes(name, reached)}
        readings, (_, running) = Readings(moment.time, held, held, {}), self._state_at(reached)
        figures = [*_judged_channels(readings), *delta_t(readings), *self._shared.models.trunnion_stresses(readings)]
        return [*results, *self._shared.rules.presume(replace(each, time=reached, running=running) for each in figures)]

    def drop_held(self) -> int:
        """Forget the values that wait, and return of how many times they were. Any of them may have been a change."""
        self._holding.drop()
        return self._readings.drop_held()


def _judged_channels(readings: Readings) -> list[Figure]:
    return [Figure(readings.time, name, value) for name, value in readings.new.items() if name in JUDGED_FIGURES]
