"""One drive: order → condition → operating state → fatigue, with rollups and rules along the way."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable

import msgspec
import numpy as np

from alarms.watch import Conditions, Watch
from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, PINION_SPEED, Block
from drivetrain.description import Mill
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.shaft_counter import CountingState
from drivetrain.operation.results import Figure, StartSeen, State, StateChange
from drivetrain.operation.tracker import Operation, OperationState
from drivetrain.signals.conditioner import Conditioner, ConditionerState
from drivetrain.signals.results import Clipping, Conditioned, Repair, SensorFault
from ingest.messages import Event, Samples, Values
from ingest.pipeline import order
from ingest.pipeline.fatigue import Fatigue
from ingest.pipeline.levels import Levels, LevelsState
from ingest.pipeline.models.hooks import Models
from ingest.pipeline.models.state import ModelsState
from ingest.pipeline.output import Notice, Output
from ingest.pipeline.readings import Readings, ReadingsState
from ingest.pipeline.reports import Reports
from ingest.pipeline.running import Running, RunningState

# Open rollups are stored once nothing has come for this long.
IDLE_S = 2.0
STATUS_EVERY_S = 30
LONGEST_BURST_S = 16
REMEMBERED_EVENTS = 64
_ROWS = {name: row for row, name in enumerate(LOAD_CHANNELS)}


class Totals(msgspec.Struct):
    samples: int = 0
    by_channel: dict[str, int] = {}
    repairs: dict[str, int] = {}
    gaps: int = 0
    lost_samples: int = 0
    # The newest time in any message.
    latest: float | None = None


class DriveState(msgspec.Struct):
    ordering: order.OrderState = msgspec.field(default_factory=order.OrderState)
    conditioning: ConditionerState = msgspec.field(default_factory=ConditionerState)
    operation: OperationState = msgspec.field(default_factory=OperationState)
    counting: CountingState = msgspec.field(default_factory=CountingState)
    levels: LevelsState = msgspec.field(default_factory=LevelsState)
    readings: ReadingsState = msgspec.field(default_factory=ReadingsState)
    running: RunningState = msgspec.field(default_factory=RunningState)
    models: ModelsState = msgspec.field(default_factory=ModelsState)
    totals: Totals = msgspec.field(default_factory=Totals)
    conditions: Conditions = {}
    events: list[tuple[float, str]] = []
    heard: list[str] = []
    # The latest operating state and when it began.
    state: tuple[State, float | None] = ("unknown", None)
    # The largest torque of either shaft in each of the latest hours, in % of rated.
    peaks_pct: dict[int, float] = {}
    # The channels that last came as values.
    value_channels: list[str] = []


class DrivePipeline:
    """`tell_mill` gets what concerns the whole mill: starts, and the mean torque of each second."""

    def __init__(
        self,
        mill: Mill,
        drive: str,
        state: DriveState,
        out: Output,
        tell_mill: Callable[[str, StartSeen | Figure], None],
    ) -> None:
        self._name, self._state, self._notices, self._tell_mill = drive, state, out.notices, tell_mill
        self._out = own = out.drives[drive]
        self.watch = watch = Watch(drive, state.conditions, out.findings)
        self._order = order.Order(state.ordering)
        self._conditioner = Conditioner(mill, drive, state.conditioning)
        self._reports = Reports(mill, drive, watch, own)
        peak_limit_pct = self._reports.peak_limits.levels[0][1]
        self._operation = Operation(mill, drive, state.operation, peak_limit_pct=peak_limit_pct)
        self.levels = levels = Levels(state.levels, own)
        self._running = Running(mill, drive, state.running, watch)
        self._models = Models(mill, drive, state.models, levels=levels, watch=watch, reports=self._reports)
        self._readings = Readings(
            mill,
            drive,
            state.readings,
            levels=levels,
            watch=watch,
            state_at=self._state_at,
            out=own,
            listeners=self._models.on_readings,
        )
        shaft, channels = mill.drives[drive].pinion_shaft, mill.drives[drive].channels
        self.fatigue = (
            Fatigue(mill, drive, shaft, state.counting, levels=levels, watch=watch, out=own) if shaft else None
        )
        self._slow_channels = channels.keys() - _ROWS.keys()
        speed_from_motor = "pinion_speed" not in channels and mill.starter != "clutch"
        self._pinion_rpm_per = {"pinion_speed": 1.0} | (
            {"motor_speed": 1 / mill.reducer_ratio} if speed_from_motor else {}
        )
        self._rated_knm = {"motor_torque": mill.motor_torque_knm, "pinion_torque": mill.pinion_torque_knm}
        self._waiting: list[order.Run] = []
        self._idle_s = 0.0

    def samples(self, block: Samples, now: float) -> None:
        self._idle_s = 0.0
        self._follow(self._order.offer(block, now))

    def settle(self) -> None:
        """Count the samples that wait. Blocks that came together are counted as one, which costs far less."""
        if runs := self._waiting:
            self._waiting = []
            self._take_conditioned(self._conditioner.feed(self._take_raw(runs)))

    def values(self, message: Values) -> None:
        self._idle_s = 0.0
        values = {}
        for name, raw in message.values.items():
            value = float(self._conditioner.convert(name, np.array([raw]))[0])
            if not math.isnan(value):
                values[name] = value
            elif not math.isnan(raw):
                self._notices.append(Notice(self._name, "values", "channel", f"{name} cannot be {raw:g}; left out"))
        for name in values.keys() & self._pinion_rpm_per.keys():
            self.settle()
            self._take_results(self._operation.speed(message.time, values[name] * self._pinion_rpm_per[name]))
        self._readings.offer(message.time, values)
        self._reach(message.time)

    def event(self, event: Event) -> None:
        state, key = self._state, (event.time, event.type)
        if key in state.events:
            return
        self.settle()
        state.events = [*state.events[1 - REMEMBERED_EVENTS :], key]
        self._reports.record("event", event.time, {"type": event.type}, event.type)
        if event.type == "aligned":
            self._running.aligned(event.time)
        self._take_results(self._operation.event(event.time, event.type))
        self._reach(event.time)

    def age(self, seconds: float) -> None:
        """Release what has waited long enough for other messages."""
        if self._state.ordering.held:
            self._follow(self._order.age(seconds))
        self.settle()
        if self._state.readings.held:
            self._readings.age(seconds)
        self._idle_s += seconds
        if self._idle_s >= IDLE_S:
            self._close_seconds()
            self.levels.close_minutes()

    def _state_at(self, time: float) -> State:
        if self._waiting and time >= self._waiting[0].time - 1:
            self.settle()
        return self._operation.state_at(time)

    def _reach(self, time: float) -> None:
        totals = self._state.totals
        before, totals.latest = totals.latest or 0.0, max(totals.latest or 0.0, time)
        if totals.latest // STATUS_EVERY_S > before // STATUS_EVERY_S:
            self._out.status["time"] = totals.latest

    def _follow(self, steps: Iterable[order.Ordered]) -> None:
        for step in steps:
            if not isinstance(step, order.Run):
                self.settle()
            match step:
                case order.Run():
                    self._waiting.append(step)
                    if (step.first + step.length - self._waiting[0].first) / step.rate_hz >= LONGEST_BURST_S:
                        self.settle()
                case order.Break():
                    self._end_run()
                case order.Gap():
                    self._take_gap(step)
                case order.Remark():
                    self._notices.append(Notice(self._name, "samples", step.kind, step.cause))

    def _take_raw(self, runs: list[order.Run]) -> Block:
        """The loads as one block. Other channels that came as samples go straight into the rollups."""
        first, length, totals = runs[0], sum(run.length for run in runs), self._state.totals
        block = Block(first.origin, first.rate_hz, first.first, np.full((len(_ROWS), length), math.nan))
        others: dict[str, Floats] = defaultdict(lambda: np.full(length, math.nan))
        for run in runs:
            begin = run.first - first.first
            for name, series in run.channels.items():
                totals.by_channel[name] = totals.by_channel.get(name, 0) + run.length
                (block.loads[_ROWS[name]] if name in _ROWS else others[name])[begin : begin + run.length] = series
        for name in others.keys() & self._slow_channels:
            others[name] = converted = self._conditioner.convert_samples(name, others[name], block.rate_hz)
            self.levels.add_samples([name], converted.reshape(1, -1), block.second_at(0), block.second_ends())
            if name in self._pinion_rpm_per:
                block.loads[PINION_SPEED] = converted * self._pinion_rpm_per[name]
        if self._models.clutch:
            self._models.clutch.hold(block, others.get("motor_speed"))
        totals.samples += length
        self._reach(block.end)
        return block

    def _take_conditioned(self, conditioned: Conditioned) -> None:
        block = conditioned.block
        if block is None:
            return
        changes: list[StateChange | SensorFault] = []
        for note in conditioned.notes:
            if isinstance(note, Clipping):
                self._operation.clipped(note.time, note.channel)
            elif isinstance(note, Repair):
                self._state.totals.repairs[note.channel] = self._state.totals.repairs.get(note.channel, 0) + 1
            else:
                changes.append(note)
            self._reports.take(note)
        self.levels.add_samples(LOAD_CHANNELS, block.loads, block.second_at(0), block.second_ends())
        self._take_results(self._operation.feed(block), changes)
        if self._models.clutch:
            self._models.clutch.feed(block)
        if self.fatigue:
            self.fatigue.feed(block, changes)
        self._close_seconds(block.second_at(len(block)))

    def _take_results(self, results: Iterable[object], changes: list[StateChange | SensorFault] | None = None) -> None:
        """State changes within a block are left in `changes`, for the counter to apply at their samples."""
        for result in results:
            if isinstance(result, Figure):
                # Filed under the second that it ends.
                self.levels.add_reading(result.name, result.time - 1e-3, result.value)
                self._running.judge(result)
                for take in self._models.on_figure:
                    take(result)
                if result.name == "torque_mean":
                    self._tell_mill(self._name, result)
            elif isinstance(result, StateChange):
                self._change_state(result)
                if changes is not None:
                    changes.append(result)
                elif self.fatigue:
                    self.fatigue.change(result)
            elif isinstance(result, StartSeen):
                if self.fatigue:
                    self.fatigue.note(result.time, usage.STARTS, 1)
                self._tell_mill(self._name, result)
            else:
                self._reports.take(result)

    def _change_state(self, change: StateChange) -> None:
        self._state.state = (change.state, change.time)
        self._out.status.update(state=change.state, since=change.time)
        self._reports.record("state", change.time, {"state": change.state})
        if change.state != "steady":
            self._running.pause()

    def _close_seconds(self, before: float = math.inf) -> None:
        for second, buckets in self.levels.close_seconds(before):
            self._note_peak(second // 3600, buckets)
            if slow := self._slow_channels & buckets.keys():
                self._readings.judge(second, {name: buckets[name][3] / buckets[name][0] for name in sorted(slow)})

    def _note_peak(self, hour: int, buckets: dict[str, list[float]]) -> None:
        state = self._state
        for name, rated_knm in self._rated_knm.items():
            if name in buckets:
                if hour not in state.peaks_pct:
                    state.peaks_pct = {each: peak for each, peak in state.peaks_pct.items() if 0 < hour - each <= 24}
                peak_pct = 100 * max(-buckets[name][1], buckets[name][2]) / rated_knm
                state.peaks_pct[hour] = max(state.peaks_pct.get(hour, 0.0), peak_pct)

    def _end_run(self) -> None:
        self._take_conditioned(self._conditioner.flush())
        self._take_results(self._operation.interrupt())
        self._close_seconds()
        self.levels.close_minutes()
        conditioned = self._state.conditioning
        if self.fatigue:
            self.fatigue.judge(conditioned.origin + conditioned.first / conditioned.rate_hz)

    def _take_gap(self, gap: order.Gap) -> None:
        if gap.samples:
            self._state.totals.gaps += 1
            self._state.totals.lost_samples += gap.samples
            self._reports.record("gap", gap.time, gap)
        self._running.pause()
        if self.fatigue:
            self.fatigue.note(gap.end, usage.GAP_S, gap.end - gap.time)
