"""Takes a drive's samples through ticks to states, episodes, figures, peaks and captures."""

import math
from copy import deepcopy

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import Block
from drivetrain.operation.capture import TAIL_S, Capture, open_capture
from drivetrain.operation.episodes.recorder import Episodes, EpisodeState
from drivetrain.operation.excursions import Excursion, extend_excursion
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import Result, StateChange
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.spectrum.welch import SpectrumAnalyser
from drivetrain.operation.state.history import StateHistory
from drivetrain.operation.state.machine import SHORT_GAP_S, Change, MachineState, StateMachine
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.steady import SteadyFigures
from drivetrain.operation.ticks import Tick, new_turn, sum_up

_CHUNK = 65_536


class SampleTrackerState(msgspec.Struct):
    """`recent` is None between runs of samples."""

    recent: SampleBuffer | None = None
    turn: Floats = msgspec.field(default_factory=new_turn)
    last: Tick | None = None
    phases: MachineState = msgspec.field(default_factory=MachineState)
    episodes: EpisodeState = msgspec.field(default_factory=EpisodeState)
    history: StateHistory = msgspec.field(default_factory=StateHistory)
    figures: SteadyFigures = msgspec.field(default_factory=SteadyFigures)
    spectra: SpectrumAnalyser = msgspec.field(default_factory=SpectrumAnalyser)
    excursion: Excursion | None = None
    captures: list[Capture] = []


class SampleTracker:
    def __init__(self, ratings: Ratings, state: SampleTrackerState, hints: EventLog, peak_limit_pct: float) -> None:
        self._ratings, self._is, self._hints = ratings, state, hints
        # Samples are kept in single precision, which must not lift one that is just at the limit over it.
        self._limit_pct = peak_limit_pct * (1 + 1e-7)
        self._rated = np.array([*ratings.torques_knm, ratings.pinion_rpm])
        self._phases = StateMachine(ratings.starter, state.phases, hints, self._locate)
        self.episodes = Episodes(ratings, state.episodes, state.phases, hints)

    def feed(self, block: Block, speeds: Floats) -> list[Result]:
        """`speeds` has the rows of time and share of rated that were sent as values."""
        results: list[Result] = []
        recent = self._is.recent
        if recent is None or (recent.origin, recent.rate_hz, recent.end) != (block.origin, block.rate_hz, block.first):
            results += self.interrupt(speeds)
            recent = self._begin_run(block, results)
        for begin in range(0, len(block), _CHUNK):
            recent.extend(block.loads[:, begin : begin + _CHUNK])
            lead = recent.lead
            for tick in self._ticks(recent, speeds, self._is.turn, flush=False):
                self._step(tick, recent, lead, block.first, results)
            recent.trim()
        if recent.done < recent.end:
            self._look_ahead(recent, speeds, results)
        return results

    def interrupt(self, speeds: Floats) -> list[Result]:
        now, recent, results = self._is, self._is.recent, list[Result]()
        if recent is None:
            return results
        for tick in self._ticks(recent, speeds, now.turn, flush=True):
            self._step(tick, recent, recent.lead, None, results)
        if now.last and (change := self._phases.conclude(now.last)):
            self._change(change, None, results)
            results += self.episodes.change(change)
        results += self.episodes.pending(recent)
        onset = now.phases.onset
        if now.excursion and onset and onset.sharp and now.phases.state == "stopped" and not onset.pinion_only_s:
            results += now.excursion.news()
        self._send_captures(recent, results)
        now.recent, now.turn, now.spectra.partial = None, new_turn(), None
        return results

    def _begin_run(self, block: Block, results: list[Result]) -> SampleBuffer:
        now = self._is
        if now.last and abs(block.start - now.last.end) > SHORT_GAP_S:
            if change := self._phases.forget(now.last.end):
                self._change(change, 0, results)
                results += self.episodes.change(change)
            if block.start < now.last.end:
                now.history.add(block.start, "unknown")
            now.excursion, now.captures = None, []
        now.recent = SampleBuffer(float(block.origin), float(block.rate_hz), block.first, block.first, block.first)
        return now.recent

    def _ticks(self, recent: SampleBuffer, speeds: Floats, turn: Floats, *, flush: bool) -> list[Tick]:
        rows = sum_up(
            recent.loads, recent.first, recent.done, recent.origin, recent.rate_hz, *self._rated, speeds, turn, flush
        )
        return [Tick(*row) for row in rows.tolist()]

    def _step(
        self, tick: Tick, recent: SampleBuffer, lead: int, block_first: int | None, results: list[Result]
    ) -> None:
        now, phases = self._is, self._is.phases
        begin, recent.done, now.last = recent.done, int(tick.end_sample), tick
        change = self._phases.step(tick)
        if change:
            self._change(change, None if block_first is None else recent.done - block_first, results)
        steady = phases.state == "steady"
        if change or not steady or now.episodes.start:
            shock_at = phases.shock_at
            results += self.episodes.step(tick, change, recent)
            if phases.shock_at > shock_at:
                now.figures.extremes, now.spectra.partial = [], None
        if phases.state != "unknown":
            now.history.until = tick.end
        if tick.peak_pct > self._limit_pct or now.excursion:
            self._follow_excursion(tick, recent, begin, results)
        if steady and phases.ending_since is None:
            now.figures.ticks.append(tick)
        if tick.second:
            if steady and phases.ending_since is None:
                results += now.figures.end_second(tick.second, self._ratings)
                results += now.spectra.end_second(tick, recent, self._ratings)
            else:
                now.figures.ticks = []
        if now.captures and (tick.second or change):
            self._send_captures(recent, results)
        if recent.done - lead > recent.kept and ((steady and not now.episodes.start) or not self._holds_samples()):
            recent.kept = recent.done - lead

    def _holds_samples(self) -> bool:
        """An onset keeps all its samples until it is known what it is, and until its peak has been measured."""
        start = self._is.episodes.start
        return self._is.phases.onset is not None or (start is not None and start.switch_on is None)

    def _change(self, change: Change, offset: int | None, results: list[Result]) -> None:
        now = self._is
        results.append(StateChange(change.time, change.state, offset))
        now.history.add(change.time, change.state)
        now.figures, now.spectra.partial = SteadyFigures(), None
        if change.before == "starting":
            now.spectra.due = -math.inf
        for capture in now.captures:
            if capture.cause in TAIL_S and now.last:
                capture.until = min(capture.until, now.last.end + TAIL_S[capture.cause])
        if change.stood or (change.state == "stopping" and change.before == "steady"):
            now.captures.append(open_capture(change.time, "start" if change.stood else "stop"))

    def _send_captures(self, recent: SampleBuffer, results: list[Result]) -> None:
        for capture in self._is.captures:
            results += capture.part(recent)
        self._is.captures = [capture for capture in self._is.captures if capture.until > recent.time_of(recent.done)]

    def _follow_excursion(self, tick: Tick, recent: SampleBuffer, begin: int, results: list[Result]) -> None:
        now, rule = self._is, self._phases.peak_rule(tick)
        if tick.peak_pct > self._limit_pct and rule != "drop":
            now.excursion = self._extended(recent, begin, recent.done)
        if now.excursion and rule == "report":
            results += now.excursion.news()
            if not now.excursion.captured:
                now.excursion.captured = True
                now.captures.append(open_capture(now.excursion.peak.time, "peak_torque"))
                self._send_captures(recent, results)
        if now.excursion and (rule == "drop" or (rule == "report" and now.excursion.is_over(tick.end))):
            now.excursion = None

    def _extended(self, recent: SampleBuffer, begin: int, end: int) -> Excursion | None:
        return extend_excursion(self._is.excursion, recent, begin, end, self._limit_pct, self._ratings, self._hints)

    def _look_ahead(self, recent: SampleBuffer, speeds: Floats, results: list[Result]) -> None:
        """A peak in the unfinished tick does not wait for the next block, if that tick would report it as it stands."""
        (tick,) = self._ticks(recent, speeds, self._is.turn.copy(), flush=True)
        if not tick.peak_pct > self._limit_pct:
            return
        trial = StateMachine(
            self._ratings.starter, deepcopy(self._is.phases), self._hints, lambda tick, _level: tick.start
        )
        trial.step(tick)
        if trial.peak_rule(tick) == "report" and (excursion := self._extended(recent, recent.done, recent.end)):
            self._is.excursion = excursion
            results += excursion.news()

    def _locate(self, tick: Tick, level_pct: float) -> float:
        if (recent := self._is.recent) is None or not tick.peak_pct > level_pct:
            return tick.start
        begin = recent.sample_at(tick.start)
        over = np.abs(recent.between(begin, recent.done)[:2]) > level_pct / 100 * self._rated[:2, None]
        return recent.time_of(begin + int(over.any(axis=0).argmax()))
