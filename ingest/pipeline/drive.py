"""One drive's pipeline: the only place where its stages are joined.

    clock → order → calibrate → despike → health → operating state → figures, episodes, fatigue → rules → rollups

A stage takes typed input and returns typed results. Each public method returns all results that its input has led
to, for the mill's pipeline to turn into rows. Slow values take the shorter way of `slow_path`.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence

from alarms.engine import RuleEngine, RuleInput
from alarms.rules import limits_for
from drivetrain.block import LOAD_CHANNELS
from drivetrain.description import Mill
from drivetrain.description.channel import SPEEDS
from drivetrain.fatigue.counting.shaft_counter import DamageStep
from drivetrain.fatigue.planes import METHODS
from drivetrain.figures import Figure
from drivetrain.health.monitor import Checked, HealthMonitor
from drivetrain.health.sampled.quarantine import Released
from drivetrain.health.status import HealthChange, Quality
from drivetrain.operation.tracker import Operation
from drivetrain.signals.calibrator import Calibrator
from drivetrain.signals.despiking.despiker import Despiked, Despiker, Doubtful
from drivetrain.signals.zero import ZeroTracker
from ingest.messages import Event, Samples, Values
from ingest.pipeline.captures.alarm_capture import AlarmCapture
from ingest.pipeline.captures.raw_samples import RawSampleKeeper
from ingest.pipeline.captures.recent_samples import RecentSamples
from ingest.pipeline.checkpoint import DriveState
from ingest.pipeline.lull import Lull
from ingest.pipeline.models.models import Models
from ingest.pipeline.output import LateReading, Notice, Result
from ingest.pipeline.slow_path import Shared, SlowPath
from ingest.pipeline.stages import order
from ingest.pipeline.stages.fatigue import Fatigue, gauges_of
from ingest.pipeline.stages.figures import AlignmentBaseline, figures_of, with_quality
from ingest.pipeline.stages.holding import RUN_BIT, Unread
from ingest.pipeline.stages.rollups import Rollups
from ingest.pipeline.stages.runs import Run, join, seconds_in
from ingest.pipeline.stages.sender_clock import Placement
from ingest.pipeline.stages.silence import SilenceTimer
from ingest.pipeline.stages.totals import Totals
from ingest.pipeline.timing import Timing

# Open rollups are stored once nothing has come for this long.
IDLE_S = 2.0
# Samples that health holds back go on once the next block is overdue by that long, after this many of its own lengths.
OVERDUE_BLOCKS = 1.5
# Blocks that come together are counted as one, which costs far less, up to this length.
LONGEST_BURST_S = 16
REMEMBERED_EVENTS = 64
DAMAGE_SERIES = tuple(f"damage_{method}" for method in METHODS)


class DrivePipeline:
    """Takes one drive's samples, values and events through all stages."""

    def __init__(self, mill: Mill, drive: str, state: DriveState, *, in_parts: bool = False) -> None:
        self._name, self._state = drive, state
        shaft, peak_limit_pct = mill.drives[drive].pinion_shaft, limits_for("peak_torque", mill, drive).first_limit
        self._blocks = order.ReorderBuffer(state.ordering, in_parts=in_parts)
        self.timing = Timing(drive, state, self._blocks)
        self._silence = SilenceTimer(mill, drive, state.silence, limits_for("stale_data", mill, drive).first_limit)
        self._calibrator = Calibrator(mill, drive, state.calibration)
        self.recent = RecentSamples(mill.drives[drive].channels)
        self._lull = Lull(mill, drive, self._calibrator.convert) if in_parts else None
        self._despiker = Despiker(mill, drive, state.despiking)
        self._raw_samples = RawSampleKeeper(mill, drive)
        self._health = HealthMonitor(mill, drive, state.health)
        self._zero = ZeroTracker(mill, drive, state.zero)
        self._operation = Operation(mill, drive, state.operation, peak_limit_pct=peak_limit_pct)
        self.fatigue = Fatigue(mill, drive, shaft, state.counting, state.doubtful) if shaft else None
        self._alignment = AlignmentBaseline(state.alignment)
        self._models = Models(mill, drive, state.models)
        self._rules = RuleEngine(mill, drive, state.conditions)
        self._alarm_capture = AlarmCapture(state.alarm_capture)
        self._rollups = Rollups(state.rollups)
        self._totals = Totals(mill, state.totals)
        stages = (self._calibrator, self._health, self._operation, self._models, self._rules, self._rollups)
        steps = (self._count_burst_up_to, self._follow_health, self._follow_operation)
        self._slow = SlowPath(mill, drive, state, Shared(*stages, *steps))
        self._slow_channels = sorted(mill.drives[drive].channels.keys() - set(LOAD_CHANNELS))
        # Samples that are in order, and wait for the rest of their burst.
        self._burst: list[Run] = []
        self._idle_s = self._samples_idle_s = self._block_s = 0.0
        # Of the latest samples, for the figures that they leave to come.
        self._quality = Quality()

    def hear_time(self, placement: Placement, now: float) -> list[Result]:
        """Take in the time of a message, before the message itself."""
        steps, notices, decisions = self.timing.hear(placement, now)
        if not (steps or notices or decisions):
            return []
        return [*self._follow_order(steps), *notices, *self._rules.judge(decisions)]

    # Samples, from top to bottom.

    def samples(self, block: Samples, now: float) -> list[Result]:
        """Put a block in order. Its samples may wait until `count_burst` is called."""
        steps, results = self._blocks.accept(block, now), list[Result]()
        self._idle_s = self._samples_idle_s = 0.0
        if block.length:
            self.recent.heard_at = now
            self._block_s, start = block.length / block.rate_hz, min(block.time, now)
            results += self._follow_health(self._health.hear_samples(block.channels, start, start + self._block_s))
        if block.last:
            self._health.samples_ended()
        results += self._follow_order(steps)
        return [*results, *self._rules.judge(self._silence.hear("samples", block.channels, now))]

    @property
    def is_busy(self) -> bool:
        return self._blocks.is_busy

    @property
    def has_waiting_samples(self) -> bool:
        return bool(self._burst)

    @property
    def is_in_lull(self) -> bool:
        return bool(self._burst and self._lull and self._lull.lets_wait(self._burst, self._state))

    def go_on(self) -> list[Result]:
        """Count the next part of a long block, or of the blocks that were held."""
        self._silence.keep_hearing("samples")
        return self._follow_order(self._blocks.go_on()) + self.count_burst()

    def _follow_order(self, steps: Iterable[order.Ordered]) -> list[Result]:
        results: list[Result] = []
        for step in steps:
            if isinstance(step, Run):
                self._burst.append(step)
                if self._lull:
                    self._lull.watch(step)
                if seconds_in(self._burst) >= min(LONGEST_BURST_S, order.PART_SAMPLES / step.rate_hz):
                    results += self.count_burst()
                continue
            results += self.count_burst()
            if isinstance(step, order.RunEnd):
                results += self._end_run()
            elif isinstance(step, order.Gap):
                tallies = [self.fatigue.count_gap(step.end, step.end - step.time)] if self.fatigue else []
                results += self._judge_and_trend([step, *tallies])
            elif isinstance(step, order.NoGap):
                results += [self.fatigue.count_gap(step.end, -step.seconds)] if self.fatigue else []
            else:
                results.append(Notice(self._name, "samples", step.kind, step.cause))
        return results

    def count_burst(self) -> list[Result]:
        """Calibrate and despike the samples that wait, and analyse those that despiking lets go."""
        if not self._burst:
            return []
        runs, self._burst = self._burst, []
        self._totals.add_samples(runs)
        calibrated = self._calibrator.feed(join(runs))
        self.recent.add(calibrated)
        for name, series in calibrated.others.items():
            self._rollups.add_samples([name], series.reshape(1, -1), calibrated.loads)
        self._models.hold_motor_speed(calibrated)
        if calibrated.pulse_times:
            self._operation.pulses(calibrated.pulse_times)
        self._health.second_speed(calibrated.others, calibrated.loads)
        despiked = self._despiker.feed(calibrated.loads)
        return [*self._totals.reach(calibrated.loads.end), *self._check_health(despiked)]

    def _check_health(self, despiked: Despiked | None) -> list[Result]:
        if despiked is None:
            return []
        self._totals.add_results(despiked.notes)
        for note in despiked.notes:
            if isinstance(note, Doubtful):
                self._operation.doubtful(note.time, note.time + note.samples / despiked.block.rate_hz, note.channel)
                if self.fatigue:
                    self.fatigue.doubt(note)
        notes = [*despiked.notes, *self._raw_samples.keep(despiked.notes)]
        return [*notes, *self._analyse_believed(self._health.feed(despiked.block, despiked.notes))]

    def _analyse_believed(self, checked: Checked) -> list[Result]:
        """Health may have held some samples back, and has set each one that it does not believe to NaN."""
        for clipping in checked.clippings:
            self._operation.clipped(clipping.time, clipping.channel)
            self._totals.add_clipping(clipping)
        results = self._follow_health(checked.changes)
        for part in checked.parts:
            results += self._analyse(part)
        return results

    def _analyse(self, part: Released) -> list[Result]:
        block, quality = part.block, part.quality
        self._quality = quality
        results: list[Result] = []
        if self.fatigue:
            results += [self.fatigue.retract(block.start, name, seconds) for name, seconds in part.retracted_s.items()]
        if quality.doubts_speed_values:
            self._operation.forget_speeds()
        if part.runs:
            results += self._operation.doubt_standstill()
        self._zero.feed(block)
        self._operation.hear_health(
            turning_is_hidden=quality.turning_is_hidden, doubts_speed=quality.doubts_speed, ramps_up=quality.ramps_up
        )
        results += self._operation.feed(block, quality.shown_speed)
        results += self._models.clutch_starts(block)
        if self.fatigue:
            results += self.fatigue.feed(block, results, gauges_of(quality))
        self._rollups.add_samples(LOAD_CHANNELS, block.loads, block)
        results = self._judge_and_trend(results)
        return [*results, *self._alarm_capture.feed(block), *self._close_seconds(before=block.second_at(len(block)))]

    def _judge_and_trend(self, results: Sequence[Result]) -> list[Result]:
        """Add what follows from the stages' results: more figures, the rules' findings, and the rollups."""
        judged: list[RuleInput] = []
        trended: list[Figure] = []
        others: list[Result] = []
        for result in results:
            if isinstance(result, Figure):
                steady = [result, *self._models.steady_figures(result)]
                trended += steady
                judged += [*steady, *(self._alignment.growth(result) if result.name == "bending_range" else ())]
            elif isinstance(result, DamageStep):
                for name, amount in zip(DAMAGE_SERIES, result.by_method, strict=True):
                    if amount:
                        self._rollups.add_amount(name, result.second, amount)
            else:
                judged += figures_of(result)
                others.append(result)
        if self._quality.unproved or self._quality.clipped or self._quality.doubts_load:
            judged = [with_quality(each, self._quality) if isinstance(each, Figure) else each for each in judged]
        self._totals.add_results(others)
        figures = [each for each in judged if isinstance(each, Figure)]
        if findings := self._rules.judge(judged):
            self._alarm_capture.follow(findings)
        return [*findings, *others, *figures, *self._rollups.add_figures(trended, of_time_before=True)]

    def _follow_health(self, changes: list[HealthChange]) -> list[Result]:
        if not changes:
            return []
        if any(change.fault and change.channel in SPEEDS for change in changes):
            self._operation.forget_speeds()
        if any(change.fault and change.channel == "motor_power" for change in changes):
            self._operation.forget_power()
        return self._judge_and_trend(changes)

    def _close_seconds(self, before: float = math.inf) -> list[Result]:
        """A slow channel that came as samples is judged by the mean of each second."""
        closed = self._rollups.close_seconds(before)
        results: list[Result] = [*closed]
        for second in (each for each in closed if each.span == "second"):
            self._totals.add_peaks(second)
            if self._quality.idles and self._operation.state_at(second.time) in ("stopped", "stopping"):
                results.append(Figure(second.time + 1, "idle_torque", 0.0))
            if means := {name: second.buckets[name].mean for name in self._slow_channels if name in second.buckets}:
                results += self._slow.read_means(second.time, means)
        return results

    def _end_run(self) -> list[Result]:
        """The unbroken run of samples is over, so each stage lets go of what it holds."""
        self._calibrator.end_run()
        results = self._check_health(self._despiker.end_run()) + self._analyse_believed(self._health.end_run())
        self._zero.end_run()
        results += self.fatigue.end_run() if self.fatigue else []
        results += self._follow_operation(self._operation.interrupt())
        results += [*self._close_seconds(), *self._rollups.close_minutes()]
        return results + self.estimate_life(self._despiker.released_until)

    # Slow values and events.

    def values(self, message: Values, now: float, alive: Collection[str] = ()) -> list[Result]:
        """Take in slow values. The message also shows that the held values of the channels in `alive` still stand."""
        return [*self._slow.values(message, alive), *self._hear_values(message.time, message.values, now)]

    def repeated_values(self, message: Values, now: float) -> list[Result]:
        """A repeat shows only that the sender is alive."""
        return [*self._rules.judge(self._silence.hear("values", message.values, now))]

    def restate(self, message: Values, now: float) -> list[Result]:
        """Take in how held values stand, as a source tells when it begins."""
        return [*self._slow.restate(message), *self._hear_values(message.time, message.values.keys() - {RUN_BIT}, now)]

    def vouch(self, time: float, channels: Collection[str], now: float) -> list[Result]:
        """The source of these held values was alive at this time. That says nothing of one that it has never sent."""
        known = [name for name in channels if name in self._state.silence.value_channels]
        if not known and not (RUN_BIT in channels and self._slow.holds_run_bit):
            return []
        return [*self._slow.vouch(time, channels), *self._hear_values(time, known, now)]

    def lose(self, channels: Collection[str], now: float) -> list[Result]:
        """The source of these channels has died, or has sent what cannot be read."""
        return self._slow.lose(channels, self._state.totals.latest or now)

    def run_bit_before(self, time: float) -> Unread:
        return self._slow.run_bit_before(time)

    def history(self, channel: str, time: float, reading: float) -> list[Result]:
        value = self._calibrator.convert(channel, reading)
        return [] if math.isnan(value) else [LateReading(channel, time, value)]

    def _hear_values(self, time: float, channels: Collection[str], now: float) -> list[Result]:
        self._idle_s = 0.0
        silences = self._silence.hear("values", channels, now) if channels else []
        return [*self._totals.reach(time), *self._rules.judge(silences)]

    def _count_burst_up_to(self, time: float) -> list[Result]:
        return self.count_burst() if self._burst and time >= self._burst[0].time - 1 else []

    def event(self, event: Event) -> list[Result]:
        """Take in an event of the starter, or of work on the mill. A repeat gives nothing."""
        if not (results := self.note_event(event)):
            return []
        results += self._follow_operation(self._operation.event(event.time, event.type))
        return [*results, *self._totals.reach(event.time)]

    def note_event(self, event: Event, range_after_mpa: float | None = None) -> list[Result]:
        """This alone is for work that a person records, which shows neither the state nor that the sender lives.

        `range_after_mpa` is the first bending range after an alignment, if that has been measured already.
        """
        state, key = self._state, (event.time, event.type)
        if key in state.events:
            return []
        state.events = [*state.events[1 - REMEMBERED_EVENTS :], key]
        results: list[Result] = [*self.count_burst(), event]
        if event.type == "aligned":
            self._alignment.aligned(event.time, range_after_mpa)
        if event.type in ("aligned", "pinion_adjusted"):
            self._health.work_was_done(event.time)
        return results

    def _follow_operation(self, results: Sequence[Result]) -> list[Result]:
        """For the starts, states and reports that come without a block of samples."""
        return self._judge_and_trend([*results, *(self.fatigue.follow(results) if self.fatigue else ())])

    # Time that passes, and changes that come from outside the data.

    def wait(self, seconds: float, *, but_for_lulls: bool = False) -> list[Result]:
        """Release what has waited long enough for other messages."""
        results = self._follow_order(steps) if (steps := self._blocks.wait(seconds)) else []
        if self._burst and (steps or not but_for_lulls or self._samples_idle_s + seconds >= IDLE_S):
            results += self.count_burst()
        results += self._slow.wait(seconds)
        if unjudged := self.timing.wait(seconds):
            results += [*unjudged[0], *self._rules.judge(unjudged[1])]
        self._idle_s, self._samples_idle_s = self._idle_s + seconds, self._samples_idle_s + seconds
        if self._health.is_holding and self._samples_idle_s >= IDLE_S + OVERDUE_BLOCKS * self._block_s:
            results += self._analyse_believed(self._health.give_up())
        return results + self._close_if_idle()

    def _close_if_idle(self) -> list[Result]:
        return [*self._close_seconds(), *self._rollups.close_minutes()] if self._idle_s >= IDLE_S else []

    def time_silence(self, seconds: float, now: float) -> list[Result]:
        silences = self._silence.wait(seconds, now)
        return [*(self._rules.judge(silences) if silences else ()), *self._slow.time_silence(seconds)]

    def drop_held(self) -> list[Result]:
        """Give up all that waits for other messages, because counting some of it has failed."""
        cause = "Millward failed on held messages, and left out {}; the log has the details"
        blocks = self._blocks.drop_held() + (self._despiker.blank_held() | self._health.blank_held())
        dropped = {"samples": blocks, "values": self._slow.drop_held()}
        return [Notice(self._name, topic, "internal", cause.format(count)) for topic, count in dropped.items() if count]

    def estimate_life(self, time: float, *, afresh: bool = False) -> list[Result]:
        """`afresh` is for a ledger that a person has changed: what was known of the life no longer stands."""
        if self.fatigue is None:
            return []
        forgotten = self._rules.judge([Figure(time, "life", math.inf)]) if afresh else []
        return [*forgotten, *self._judge_and_trend([self.fatigue.estimate(time)])]

    def adopt_configuration(self, now: float) -> list[Result]:
        """End the faults of channels that are no longer configured."""
        return self._follow_health(self._health.adopt_configuration(now))

    def end_channels(self, left: Collection[str]) -> list[Result]:
        """These channels have left the configuration, so count what is held of them and let them tell no state."""
        results: list[Result] = []
        if "samples" not in self._state.silence.heard:
            results += self._follow_order(self._blocks.end())
            results += self._follow_operation(self._operation.forget_samples())
        if any(name in left for name in SPEEDS):
            self._operation.forget_speeds()
        return results

    def retire_facets(self, is_judged: Callable[[str, str], bool], now: float, why: str) -> list[Result]:
        return [*self._rules.retire_facets(is_judged, now, why)]

    def judge_again(self, now: float) -> list[Result]:
        """For a drive that has returned: raise the alarms whose causes are in the checkpoint."""
        faults = [HealthChange(now, name, fault) for name, fault in self._state.health.faults.items() if fault]
        return [*self._rules.judge(figure for each in faults for figure in figures_of(each)), *self.estimate_life(now)]

    def hear_other_drive(self, torque: Figure) -> None:
        """Take in the other drive's steady torque, which tells a drive that idles from a gauge that is dead."""
        self._health.hear_other_drive(torque.time, torque.value)

    def trend(self, figure: Figure) -> list[Result]:
        """Trend a figure of the whole mill with this drive's own."""
        return [*self._rollups.add_figures([figure], of_time_before=True), *self._close_if_idle()]
