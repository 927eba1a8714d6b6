"""Follows a drive from its samples. This is the one place that joins the stages:

    samples → ticks → state machine → episodes → torque peaks → steady figures and spectrum → waveform captures

Each stage returns its results and keeps its own memory. None of them calls a stage before it.
"""

from itertools import starmap
from math import inf

from msgspec import Struct, field
from msgspec.structs import replace

from drivetrain.arrays import Floats
from drivetrain.block import Block
from drivetrain.operation.capture import Capture, Excursion, extend_excursion, open_capture
from drivetrain.operation.coasting import Coasting
from drivetrain.operation.episodes.recorder import Episodes, EpisodeState, Situation
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import MayCoast, Result, StateChange
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.spectrum.welch import SpectrumAnalyser
from drivetrain.operation.state.history import StateHistory
from drivetrain.operation.state.idle import looks_switched_on
from drivetrain.operation.state.machine import SHORT_GAP_S, Change, StateMachine
from drivetrain.operation.state.memory import MachineState
from drivetrain.operation.state.run import may_still_run_up
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.steady import SteadyFigures
from drivetrain.operation.ticks import Tick, new_turn, sum_up

_CHUNK_SAMPLES = 65_536  # A long block is taken in parts, so that the buffer stays small.
_SEEN_REST_S = 0.5  # Less rest than this before an onset is only the first reading of a dead speed sensor.
_KEPT_SAG_S = 20  # A stop that is clear within this long has its switch-off in its waveform.
_SINGLE_PRECISION = 1e-7  # The buffer's rounding must not lift a sample that is just at the limit over it.


class SampleTrackerState(Struct):
    """The memory of each stage. `samples` is None between runs of samples."""

    samples: SampleBuffer | None = field(default=None, name="recent")
    turn: Floats = field(default_factory=new_turn)
    last_tick: Tick | None = field(default=None, name="last")
    machine: MachineState = field(default_factory=MachineState, name="phases")
    episodes: EpisodeState = field(default_factory=EpisodeState)
    history: StateHistory = field(default_factory=StateHistory)
    figures: SteadyFigures = field(default_factory=SteadyFigures)
    spectra: SpectrumAnalyser = field(default_factory=SpectrumAnalyser)
    excursion: Excursion | None = None
    captures: list[Capture] = []
    # The share of rated at which turns are counted where no speed is measured.
    assumed_speed: float = 1.0
    coasting: Coasting = field(default_factory=Coasting)


class SampleTracker:
    """Takes a drive's samples through all stages. `speeds` are the rows of time and share of rated sent as values."""

    def __init__(self, ratings: Ratings, memory: SampleTrackerState, events: EventLog, peak_limit_pct: float) -> None:
        self._ratings, self._memory, self._events = ratings, memory, events
        self._limit_pct = peak_limit_pct * (1 + _SINGLE_PRECISION)
        # Always floats, or numba would compile the kernel again.
        self._motor_knm, self._pinion_knm, self._rated_rpm = map(float, (*ratings.torques_knm, ratings.pinion_rpm))
        self._machine = StateMachine(ratings, memory.machine, events)
        self._episodes = Episodes(ratings, memory.episodes, events)

    def feed(self, block: Block, speeds: Floats) -> list[Result]:
        """Take in a block, and return all that it shows."""
        memory, samples = self._memory, self._memory.samples
        results: list[Result] = []
        if not samples or (samples.origin, samples.rate_hz, samples.end) != (block.origin, block.rate_hz, block.first):
            results += self.interrupt(speeds)
            results += self._forget_after_long_gap(block.start)
            samples = SampleBuffer(float(block.origin), float(block.rate_hz), block.first, block.first, block.first)
            memory.samples = samples
        lead, length = samples.lead, len(block)
        for begin in range(0, length, _CHUNK_SAMPLES):
            samples.extend(block.loads[:, begin : begin + _CHUNK_SAMPLES])
            for tick in self._ticks(samples, speeds, memory.turn, flush=False):
                if tick.second or not self._runs_on(tick, samples, lead):
                    results += self._step(tick, samples, lead, block.first)
            samples.trim()
        if samples.done < block.first + length:
            (tick,) = self._ticks(samples, speeds, memory.turn.copy(), flush=True)
            results += self._drop_in(tick, samples, block.first) + self._peak_in_unfinished_tick(tick, samples)
        return results

    def interrupt(self, speeds: Floats) -> list[Result]:
        """End the run of samples, and report what is pending."""
        memory, samples = self._memory, self._memory.samples
        results: list[Result] = []
        if samples is None:
            return results
        for tick in self._ticks(samples, speeds, memory.turn, flush=True):
            results += self._step(tick, samples, samples.lead, None)
        if memory.last_tick and (change := self._machine.conclude(memory.last_tick)):
            results.append(self._announce(change, None))
            results += self._episodes.change(change)
        results += self._episodes.pending(samples, unloaded_s=memory.machine.unloaded_s)
        if memory.excursion and looks_switched_on(memory.machine):
            results += memory.excursion.report()
        results += self._send_captures(samples)
        memory.spectra.discard_partial()
        memory.samples, memory.turn = None, new_turn()
        return results

    def doubt_standstill(self) -> list[Result]:
        """Forget a state of not running. An onset out of a rest that was really seen goes on to become a start."""
        machine, last = self._memory.machine, self._memory.last_tick
        is_starting = machine.state == "stopped" and machine.onset and machine.standstill.seen_s > _SEEN_REST_S
        if last is None or is_starting or machine.state in ("starting", "steady"):
            return []
        samples = self._memory.samples
        change = self._machine.forget(samples.time_of(samples.end) if samples else last.end, "sensor_fault")
        return [self._announce(change, 0), *self._episodes.change(change)] if change else []

    def forget(self) -> list[Result]:
        """No more samples will come, so the state that they showed no longer holds."""
        return self._forget_after_long_gap(inf)

    def stop_event(self, time: float) -> list[Result]:
        """Report the last stop again if a `switch_off` or `trip` at this time belongs to it."""
        return self._episodes.stop_event(time)

    def _runs_on(self, tick: Tick, samples: SampleBuffer, lead: int) -> bool:
        """What `_step` comes to for nearly all ticks of a mill's life: steady running, with nothing else under way.

        Returns False for any other tick, which is then still to be taken in.
        """
        memory = self._memory
        if memory.episodes.start or memory.excursion or memory.coasting.since or not tick.peak_pct <= self._limit_pct:
            return False
        if not (memory.coasting.stays_up(tick) and self._machine.runs_on(tick)):
            return False
        samples.done, memory.last_tick, memory.history.until = int(tick.end_sample), tick, tick.end
        memory.figures.add(tick)
        if samples.done - lead > samples.kept:
            samples.kept = samples.done - lead
        return True

    def _step(self, tick: Tick, samples: SampleBuffer, lead: int, block_first: int | None) -> list[Result]:
        """Take one tick through the stages. `block_first` is the first sample of the block that completed it."""
        memory, machine = self._memory, self._memory.machine
        results = self._drop_in(tick, samples, block_first)
        first_sample, samples.done, memory.last_tick = samples.done, int(tick.end_sample), tick

        # 1. The state.
        offset = None if block_first is None else samples.done - block_first
        if change := self._machine.step(tick, samples):
            results.append(self._announce(change, offset))
        is_steady = machine.state == "steady"
        if (is_steady or machine.state == "unknown") and memory.coasting.follow(tick, machine):
            results.append(MayCoast(tick.start, memory.coasting.since is not None, offset))
        if machine.state != "unknown":
            memory.history.until = tick.end

        # 2. Starts, stops and barring. A start is followed for some time into steady running.
        if change or not is_steady or memory.episodes.start:
            recorded = self._episodes.step(tick, Situation.of(machine, change), samples)
            results += recorded.results
            if recorded.shock_at is not None:
                if recorded.shock_at > machine.shock_at:
                    memory.figures.restart_oscillation()
                    memory.spectra.discard_partial()
                self._machine.note_shock(recorded.shock_at)

        # 3. Torque past the limit.
        if tick.peak_pct > self._limit_pct or memory.excursion:
            results += self._follow_excursion(tick, samples, first_sample)

        # 4. The figures of steady running, unless a stop may be beginning.
        if is_steady and machine.ending_since is None:
            memory.figures.add(tick)
            if tick.second:
                sag_s = tick.end - sag.time if (sag := machine.sag) and sag.has_lasted(tick) else 0.0
                figures = memory.figures.end_second(tick.second, self._ratings, samples, memory.assumed_speed, sag_s)
                if memory.coasting.since is not None:
                    figures = [replace(each, may_coast=each.name == "torque_mean") for each in figures]
                results += (
                    [replace(each, proved=False) for each in figures] if may_still_run_up(machine, tick) else figures
                )
                results += memory.spectra.end_second(tick, samples, self._ratings)
        elif tick.second:
            memory.figures.drop_second()

        # 5. Waveforms.
        if memory.captures and (tick.second or change):
            results += self._send_captures(samples)

        # 6. Let go of old samples, unless an onset or a sag is open, or a switch-on peak is still to be measured.
        start, keep_from = memory.episodes.start, samples.done - lead
        may_stop = is_steady and machine.sag and tick.end - machine.sag.time < _KEPT_SAG_S
        if not (machine.onset or may_stop) and (start is None or start.switch_on) and keep_from > samples.kept:
            samples.kept = keep_from
        return results

    def _ticks(self, samples: SampleBuffer, speeds: Floats, turn: Floats, *, flush: bool) -> list[Tick]:
        rows = sum_up(
            samples.loads, samples.first, samples.done, samples.origin, samples.rate_hz,
            self._motor_knm, self._pinion_knm, self._rated_rpm, speeds, self._memory.assumed_speed, turn, flush,
        )  # fmt: skip
        return list(starmap(Tick, rows.tolist()))

    def _announce(self, change: Change, offset: int | None) -> StateChange:
        """Pass a change of state on to the history, the steady figures, the spectrum and the captures."""
        memory = self._memory
        memory.history.add(change.time, change.state)
        memory.figures = memory.figures.anew()
        if not {change.before, change.state} <= {"steady", "unknown"}:
            memory.coasting.leave_running()
        memory.spectra.discard_partial()
        if change.before == "starting":
            memory.spectra.make_due()
        if memory.last_tick:
            for capture in memory.captures:
                capture.wind_down(memory.last_tick.end)
        if change.state == "starting":
            memory.captures.append(open_capture(change.time, "start"))
        elif change.state == "stopping" and change.before == "steady":
            memory.captures.append(open_capture(change.time, "stop"))
        return StateChange(change.time, change.state, offset, change.reason)

    def _forget_after_long_gap(self, resumed: float) -> list[Result]:
        memory, last = self._memory, self._memory.last_tick
        if last is None or abs(resumed - last.end) <= SHORT_GAP_S:
            return []
        results: list[Result] = []
        if change := self._machine.forget(last.end, "samples_lost"):
            results = [self._announce(change, 0), *self._episodes.change(change)]
        if resumed < last.end:
            # The clock was set back.
            memory.history.add(resumed, "unknown")
        memory.excursion, memory.captures = None, []
        return results

    def _follow_excursion(self, tick: Tick, samples: SampleBuffer, first_sample: int) -> list[Result]:
        memory, rule = self._memory, self._machine.peak_rule(tick)
        if rule == "drop":
            memory.excursion = None
        elif tick.peak_pct > self._limit_pct:
            memory.excursion = self._extended_excursion(samples, first_sample, samples.done)
        if memory.excursion is None or rule != "report":
            return []
        results: list[Result] = [*memory.excursion.report()]
        if capture := memory.excursion.capture_once():
            memory.captures.append(capture)
            results += self._send_captures(samples)
        if memory.excursion.is_over(tick.end):
            memory.excursion = None
        return results

    def _drop_in(self, tick: Tick, samples: SampleBuffer, block_first: int | None) -> list[Result]:
        """The cycles after a switch-off close within the tick, so the fatigue count must know of its very sample."""
        if self._memory.coasting.stays_up(tick):
            return []
        sample = self._memory.coasting.begin(tick, samples, self._ratings)
        return [MayCoast(samples.time_of(sample), True, None if block_first is None else sample - block_first)]

    def _peak_in_unfinished_tick(self, tick: Tick, samples: SampleBuffer) -> list[Result]:
        """A peak does not wait for the next block, if its tick would report it as it stands."""
        is_reported = tick.peak_pct > self._limit_pct and self._machine.peak_rule_ahead(tick) == "report"
        if is_reported and (excursion := self._extended_excursion(samples, samples.done, samples.end)):
            self._memory.excursion = excursion
            return [*excursion.report()]
        return []

    def _extended_excursion(self, samples: SampleBuffer, begin: int, end: int) -> Excursion | None:
        excursion = self._memory.excursion
        return extend_excursion(excursion, samples, begin, end, self._limit_pct, self._ratings, self._events)

    def _send_captures(self, samples: SampleBuffer) -> list[Result]:
        memory = self._memory
        parts: list[Result] = [part for capture in memory.captures for part in capture.next_part(samples)]
        memory.captures = [capture for capture in memory.captures if capture.until > samples.time_of(samples.done)]
        return parts
