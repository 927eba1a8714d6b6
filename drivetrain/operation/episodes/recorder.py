"""Opens, feeds and closes the watch of each start, stop and barring as the state changes."""

import math

import msgspec

from drivetrain.operation.episodes.barring import BarringEpisode
from drivetrain.operation.episodes.run_up import leading_shaft
from drivetrain.operation.episodes.start import STEADY_MEAN_S, StartEpisode
from drivetrain.operation.episodes.start_report import outcome_when_cut_off, report_start
from drivetrain.operation.episodes.stop import SAME_STOP_S, StopEpisode
from drivetrain.operation.published import RESISTANCE_STARTERS
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import LockedCharge, Outcome, Result, StartSeen
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.state.machine import Change, MachineState
from drivetrain.operation.state.onset import LOADED_PCT
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import Tick

# A short circuit is looked for this long after switch-on, even if the speed has settled before it.
_SHORT_CIRCUIT_WITHIN_S = 75.0
_LONGEST_WATCH_S = 240.0


class EpisodeState(msgspec.Struct):
    """`maybe` follows an onset that has not yet proved to be a start."""

    maybe: StartEpisode | None = None
    start: StartEpisode | None = None
    stop: StopEpisode | None = None
    last_stop: StopEpisode | None = None
    barring: BarringEpisode | None = None


class Episodes:
    def __init__(self, ratings: Ratings, state: EpisodeState, phases: MachineState, hints: EventLog) -> None:
        self._ratings, self._is, self._phases, self._hints = ratings, state, phases, hints

    def step(self, tick: Tick, change: Change | None, recent: SampleBuffer | None) -> list[Result]:
        now, onset, results = self._is, self._phases.onset, list[Result]()
        if change:
            self._change(change, results)
        if onset is None:
            now.maybe = None
        else:
            if now.maybe is None or now.maybe.time != onset.time:
                now.maybe = StartEpisode(onset.time, onset.loaded_pct, quick_restart=self._phases.state == "stopping")
            now.maybe.add(tick, self._ratings, recent, self._hints)
        if now.start:
            self._follow_start(now.start, tick, recent, change is not None, results)
        if now.stop and not (onset and onset.jump_pct >= 80):
            now.stop.add(tick)
        if barring := now.barring:
            if barring.add(tick, self._ratings, counts=onset is None) or change:
                results.append(barring.report(self._ratings, None))
            torque_pct = abs(tick.pinion_pct if leading_shaft(tick) else tick.motor_pct)
            if barring.charge.still_rigid(tick.end - barring.time, abs(barring.angle_deg), torque_pct):
                results.append(LockedCharge(tick.end, round(abs(barring.angle_deg), 1)))
        return results

    def change(self, change: Change) -> list[Result]:
        """A change that no tick comes with."""
        results: list[Result] = []
        self._change(change, results)
        self._is.maybe = None
        return results

    def pending(self, recent: SampleBuffer) -> list[Result]:
        """What is known so far. The watches stay open, as the samples may go on after a short gap."""
        now, results = self._is, list[Result]()
        if now.maybe:
            now.maybe.conclude(self._ratings, recent, self._hints)
        if now.start:
            now.start.conclude(self._ratings, recent, self._hints)
            results.append(report_start(now.start, self._ratings, self._hints))
        if now.stop and self._phases.slack_s >= 1:
            results.append(now.stop.report(self._hints))
        if now.barring:
            results.append(now.barring.report(self._ratings, None))
        return results

    def told_of_stop(self, time: float) -> list[Result]:
        """The event may come after the stop has been reported."""
        stop = self._is.last_stop
        return [stop.report(self._hints)] if stop and abs(time - stop.time) <= SAME_STOP_S else []

    def _change(self, change: Change, results: list[Result]) -> None:
        now = self._is
        if now.stop and change.state != "steady":
            now.stop.end = change.time if change.state in ("stopped", "barring") else None
            now.last_stop = now.stop
            results.append(now.stop.report(self._hints))
        if now.barring:
            if change.stood is None and now.maybe and change.state == "stopped":
                now.barring.take_over(now.maybe.points)
            results.append(now.barring.report(self._ratings, max(change.time, now.barring.time)))
        now.stop = now.barring = None
        if now.start and change.state == "steady":
            now.start.steady_s, now.start.outcome = change.time - now.start.time, "completed"
        elif now.start:
            self._close(outcome_when_cut_off(now.start) if change.state == "stopping" else "unknown", results)

        if change.stood:
            if now.maybe is None or now.maybe.time != change.time:
                now.maybe = StartEpisode(change.time, self._phases.rest_pct + LOADED_PCT, change.before == "stopping")
            now.start, now.start.stood = now.maybe, change.stood
            results.append(StartSeen(change.time, change.stood.unbarred_h))
        elif change.state == "stopping":
            now.stop = StopEpisode(change.time)
        elif change.state == "barring":
            now.barring = BarringEpisode(change.time)
            now.barring.take_over(now.maybe.points if now.maybe else [])

    def _close(self, outcome: Outcome, results: list[Result]) -> None:
        if start := self._is.start:
            start.outcome = outcome if start.outcome == "in_progress" else start.outcome
            results.append(report_start(start, self._ratings, self._hints))
        self._is.start = None

    def _follow_start(
        self, start: StartEpisode, tick: Tick, recent: SampleBuffer | None, changed: bool, results: list[Result]
    ) -> None:
        before_s = start.points[-1].after_s if start.points else 0.0
        measured = start.add(tick, self._ratings, recent, self._hints)
        point = start.points[-1]
        self._phases.shock_at = start.time + start.shock_s
        if start.charge.still_rigid(point.after_s, abs(point.angle_deg), point.mean):
            results.append(LockedCharge(tick.end, round(abs(point.angle_deg), 1)))
        mean_known_s = start.steady_mean_from_s + STEADY_MEAN_S
        awaited = (
            self._ratings.starter in RESISTANCE_STARTERS and not start.short_circuits and not math.isnan(tick.load_pct)
        )
        if point.after_s >= min(max(mean_known_s, _SHORT_CIRCUIT_WITHIN_S * awaited), _LONGEST_WATCH_S):
            self._close("unknown", results)
        elif start.switch_on and (measured or changed or before_s < mean_known_s <= point.after_s):
            results.append(report_start(start, self._ratings, self._hints))
