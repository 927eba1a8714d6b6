"""Follows one drive from its samples, its starter's events and speeds that are sent as values.

Samples have the last word. Where there are none, speed values tell the state, and where there are none of those
either, events do. Each of the three keeps its own account, so that one running ahead cannot unsettle another.
"""

import bisect
import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import Block
from drivetrain.description import Mill
from drivetrain.operation.episodes.recorder import Episodes, EpisodeState
from drivetrain.operation.ratings import ratings_of
from drivetrain.operation.results import EventType, Result, State, StateChange
from drivetrain.operation.sampled import SampleTracker, SampleTrackerState
from drivetrain.operation.state.history import StateHistory
from drivetrain.operation.state.machine import SHORT_GAP_S, MachineState, StateMachine
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import VALUE_HOLD_S, Tick

# While a run of samples is open, events and values may be this far ahead of it without taking over.
_LIVE_S = 30.0
# Speed values further apart than this are not one account.
_VALUE_GAP_S = 900.0
_MOST_SPEEDS = 600
_NO_SPEEDS = np.empty((0, 2))


class OperationState(msgspec.Struct):
    """`speeds` are the values that samples may still need, as time and share of rated. `told` is the last change."""

    hints: EventLog = msgspec.field(default_factory=EventLog)
    sampled: SampleTrackerState = msgspec.field(default_factory=SampleTrackerState)
    speeds: list[tuple[float, float]] = []
    value_phases: MachineState = msgspec.field(default_factory=MachineState)
    value_episodes: EpisodeState = msgspec.field(default_factory=EpisodeState)
    value_history: StateHistory = msgspec.field(default_factory=StateHistory)
    told: State = "unknown"
    told_since: float | None = None


class Operation:
    def __init__(self, mill: Mill, drive: str, state: OperationState, *, peak_limit_pct: float) -> None:
        ratings = ratings_of(mill, drive)
        self._is, self._rated_rpm = state, ratings.pinion_rpm
        self._sampled = SampleTracker(ratings, state.sampled, state.hints, peak_limit_pct)
        self._value_phases = StateMachine(
            mill.starter, state.value_phases, state.hints, lambda tick, _level: tick.start
        )
        self._value_episodes = Episodes(ratings, state.value_episodes, state.value_phases, state.hints)

    def feed(self, block: Block) -> list[Result]:
        """A block that does not continue the one before it interrupts the run by itself."""
        if not len(block):
            return []
        now, results = self._is, list[Result]()
        sampled = now.sampled.phases
        if now.told != sampled.state != "unknown" and abs(block.start - now.sampled.history.until) <= SHORT_GAP_S:
            # Events or values had taken over, and the samples were only late.
            results.append(StateChange(block.start, sampled.state, 0))
        results += self._sampled.feed(block, self._speeds())
        if now.speeds:
            del now.speeds[: max(bisect.bisect(now.speeds, (block.end - 1, math.inf)) - 1, 0)]
        return self._tell(results)

    def interrupt(self) -> list[Result]:
        """The run of samples ends. Reports what is pending; the state holds if samples go on within 10 s."""
        return self._tell(self._sampled.interrupt(self._speeds()))

    def event(self, time: float, kind: EventType) -> list[Result]:
        now = self._is
        if not now.hints.add_event(time, kind, now.sampled.history.until):
            return []
        results = self._sampled.episodes.told_of_stop(time) if kind in ("switch_off", "trip") else []
        if not self._sampled_at(time) and time >= max(now.hints.events[-1][0], now.value_history.until):
            results.append(StateChange(time, now.hints.state_at(time), None))
        return self._tell(results)

    def speed(self, time: float, pinion_rpm: float) -> list[Result]:
        now, velocity = self._is, pinion_rpm / self._rated_rpm
        after_s = time - now.value_history.until
        if not math.isfinite(velocity):
            return []
        bisect.insort(now.speeds, (time, velocity))
        del now.speeds[:-_MOST_SPEEDS]
        if -_VALUE_GAP_S <= after_s <= 0:
            return []

        results: list[Result] = []
        if abs(after_s) > _VALUE_GAP_S and (lost := self._value_phases.forget(now.value_history.until)):
            now.value_history.add(min(lost.time + VALUE_HOLD_S, time), "unknown")
            results += self._value_episodes.change(lost)
        tick = Tick(time, time, velocity=velocity, speed=abs(velocity), lowest_speed=abs(velocity), speed_time=time)
        if change := self._value_phases.step(tick):
            now.value_history.add(change.time, change.state)
            results.append(StateChange(change.time, change.state, None))
        now.value_history.until = time
        results += self._value_episodes.step(tick, change, None)
        return [] if self._sampled_at(time) else self._tell(results)

    def clipped(self, time: float, channel: str) -> None:
        self._is.hints.add_clip(time, channel)

    def state_at(self, time: float) -> State:
        now = self._is
        told, heard_at = now.hints.state_at(time), now.hints.latest(time)[0]
        for history, holds_s in ((now.sampled.history, SHORT_GAP_S), (now.value_history, VALUE_HOLD_S)):
            since, state = history.at(time)
            if state == "unknown":
                until = since
                state = history.at(math.nextafter(since, -math.inf))[1]
            elif time <= history.until or (time <= history.until + holds_s and heard_at < history.until):
                return state
            else:
                until = history.until
            if heard_at < until and state not in (told, "unknown"):
                # The signals have shown since that the last event no longer holds.
                told = "unknown"
        return told

    def _sampled_at(self, time: float) -> bool:
        sampled = self._is.sampled
        return time <= sampled.history.until + (_LIVE_S if sampled.recent else 0.0)

    def _speeds(self) -> Floats:
        return np.array(self._is.speeds) if self._is.speeds else _NO_SPEEDS

    def _tell(self, results: list[Result]) -> list[Result]:
        for result in results:
            if type(result) is StateChange and result.state != self._is.told:
                self._is.told, self._is.told_since = result.state, result.time
        return results
