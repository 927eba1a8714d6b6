"""What is told about a drive apart from its samples: the starter's events, and where a channel was clipped."""

import bisect
import math

import msgspec

from drivetrain.operation.results import EventType, State

# A start takes 35 to 60 s, and not every starter reports its end.
LONGEST_RUN_UP_S = 60.0
_MOST_EVENTS = 256
_MOST_CLIPS = 64
_PAST_EVENTS = 8
_STATE_AFTER: dict[EventType, State] = {
    "switch_on": "starting",
    "short_circuit": "steady",
    "switch_off": "stopped",
    "trip": "stopped",
    "barring_on": "barring",
    "barring_off": "stopped",
}


class EventLog(msgspec.Struct):
    events: list[tuple[float, EventType]] = []
    clips: list[tuple[float, str]] = []

    def add_event(self, time: float, kind: EventType, sampled_until: float) -> bool:
        """False for a repeat, and for an event that says nothing about motion."""
        if kind not in _STATE_AFTER or (time, kind) in self.events:
            return False
        bisect.insort(self.events, (time, kind), key=_time)
        past = bisect.bisect(self.events, sampled_until - 600, key=_time)
        del self.events[: max(past - _PAST_EVENTS, len(self.events) - _MOST_EVENTS, 0)]
        return True

    def add_clip(self, time: float, channel: str) -> None:
        if not self.clipped(channel, time - 0.2, time + 1e-6):
            self.clips = [*self.clips[1 - _MOST_CLIPS :], (time, channel)]

    def clipped(self, channel: str, begin: float, end: float) -> bool:
        return any(name == channel and begin <= time < end for time, name in self.clips)

    def latest(self, time: float) -> tuple[float, EventType | None]:
        position = bisect.bisect(self.events, time, key=_time)
        return self.events[position - 1] if position else (-math.inf, None)

    def between(self, begin: float, end: float, *kinds: EventType) -> list[tuple[float, EventType]]:
        low, high = bisect.bisect_left(self.events, begin, key=_time), bisect.bisect(self.events, end, key=_time)
        return [event for event in self.events[low:high] if event[1] in kinds]

    def state_at(self, time: float) -> State:
        """The state that the events alone give."""
        since, kind = self.latest(time)
        if kind == "switch_on" and time - since >= LONGEST_RUN_UP_S:
            return "steady"
        return _STATE_AFTER[kind] if kind else "unknown"


def _time(event: tuple[float, EventType]) -> float:
    return event[0]
