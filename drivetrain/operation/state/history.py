"""Remembers what a drive did before: its latest states, and how long it has stood."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import msgspec

from drivetrain.operation.results import State
from drivetrain.operation.state.starter_events import EventLog

_MOST_CHANGES = 64  # Bounds the checkpoint, and still reaches back over a dozen runs.
LONGEST_STANDSTILL_S = 365 * 86_400.0  # A stop that is dated earlier comes from a clock that had not been set.
_OWN_EVENTS_S = 30.0  # A starter's event this close before the signals belongs to the start itself.


class Period(NamedTuple):
    """A state, and since when it held."""

    since: float
    state: State


_BEFORE_ALL = Period(-math.inf, "unknown")


class StateHistory(msgspec.Struct):
    """The latest states that one source has shown, samples or speed values. It covers the time up to `until`."""

    periods: list[Period] = msgspec.field(default_factory=list, name="changes")
    until: float = -math.inf

    def add(self, time: float, state: State) -> None:
        """Note a change of state. It replaces those after it, which a clock that was set back has left behind."""
        earlier = [period for period in self.periods[1 - _MOST_CHANGES :] if period.since < time]
        self.periods = [*earlier, Period(time, state)]

    def at(self, time: float) -> Period:
        """The period that holds a time. The last one is taken to go on."""
        for period in reversed(self.periods):
            if period.since <= time:
                return period
        return _BEFORE_ALL


@dataclass(frozen=True, slots=True)
class StandstillHours:
    """How long a mill had stood before a start: since its last run, and since its last run or barring.

    With `at_least`, no stop was seen, and both count only the rest that was.
    """

    standstill_h: float | None = None
    unbarred_h: float | None = None
    at_least: bool = False


class Standstill(msgspec.Struct):
    """Times a mill's rest between runs.

    Time without data counts as rest only after a stop that was seen, and only if no event speaks against it.
    """

    run_ended: float | None = None
    barring_ended: float | None = None
    seen_s: float = 0.0
    seen_unbarred_s: float = 0.0

    def note_change(self, time: float, before: State, after: State) -> None:
        """Take in a change of state."""
        if after in ("starting", "steady"):
            self.run_ended = self.barring_ended = None
            self.seen_s = self.seen_unbarred_s = 0.0
        elif after == "stopping":
            self.run_ended = time
        elif "barring" in (before, after):
            self.barring_ended, self.seen_unbarred_s = time, 0.0

    def add_rest(self, seconds: float) -> None:
        """Count time in which the mill was seen to stand."""
        self.seen_s += seconds
        self.seen_unbarred_s += seconds

    def unbarred_since(self, time: float, events: EventLog) -> float | None:
        """When the rest that lasts at `time` began, or None if there is none."""
        hours = self.hours_until(time, events).unbarred_h
        return None if hours is None else time - 3600 * hours

    def hours_until(self, time: float, events: EventLog) -> StandstillHours:
        """How long the mill had stood before a start at `time`, by the signals and the starter's events."""
        run_ended, barring_ended = self.run_ended, self.barring_ended
        for event in events.between(-math.inf, time, "switch_on", "switch_off", "trip", "barring_on", "barring_off"):
            if event.kind in ("barring_on", "barring_off"):
                barring_ended = max(event.time, barring_ended or event.time)
            elif event.kind != "switch_on":
                run_ended = max(event.time, run_ended or event.time)
            elif (run_ended or event.time) < event.time < time - _OWN_EVENTS_S:
                # It was switched on again since, and the end of that run is not known.
                run_ended = barring_ended = None
        run_ended, barring_ended = (
            ended if ended is not None and time - ended <= LONGEST_STANDSTILL_S else None
            for ended in (run_ended, barring_ended)
        )
        turned = max((ended for ended in (run_ended, barring_ended) if ended is not None), default=None)
        return StandstillHours(
            _hours(time, run_ended, self.seen_s), _hours(time, turned, self.seen_unbarred_s), run_ended is None
        )


def _hours(time: float, since: float | None, seen_s: float) -> float | None:
    if since is not None:
        return max(time - since, 0.0) / 3600
    return seen_s / 3600 if seen_s else None
