"""Keeps what is reported about a drive apart from its samples: the starter's events, doubts, clipping and pulses."""

import bisect
import math
from operator import attrgetter
from typing import NamedTuple

import msgspec

from drivetrain.block import TIME_TOLERANCE_S
from drivetrain.operation.results import EventType, State

LONGEST_RUN_UP_S = 60.0  # A start takes 35 to 60 s, and not every starter reports its end.
_MOST_EVENTS, _MOST_NOTED = 256, 64  # Bound the checkpoint, whatever is sent.
_PAST_S = 600  # An event this far behind the samples belongs to no open start or stop...
_PAST_EVENTS = 8  # ...but the last few still date the standstill.
_SAME_CLIP_S = 0.2  # Clipped samples this close together are noted once.
CLIP_LEAD_S = 1  # A channel that clipped this long before a peak may have hidden a higher one.
_STATE_AFTER: dict[EventType, State] = {
    "switch_on": "starting",
    "short_circuit": "steady",
    "switch_off": "stopped",
    "trip": "stopped",
    "barring_on": "barring",
    "barring_off": "stopped",
}
_TIME = attrgetter("time")


class StarterEvent(NamedTuple):
    """A switching of the starter or the inching drive."""

    time: float
    kind: EventType


class Clip(NamedTuple):
    """A moment at which a channel was at the end of its range."""

    time: float
    channel: str


class EventLog(msgspec.Struct):
    """A drive's latest starter events, in order of time, and clips. Only the tracker writes to it."""

    events: list[StarterEvent] = []
    clips: list[Clip] = []
    # The spans in which a channel may hold a radio error.
    doubts: list[tuple[float, float, str]] = []
    # When the pulses of a speed came, as far as the ticks have not passed them.
    pulses: list[float] = []

    @property
    def newest_time(self) -> float:
        """The time of the newest event of all."""
        return self.events[-1].time if self.events else -math.inf

    def add_event(self, time: float, kind: EventType, sampled_until: float) -> bool:
        """Keep an event. False for a repeat, and for an event that says nothing about motion."""
        event = StarterEvent(time, kind)
        if kind not in _STATE_AFTER or event in self.events:
            return False
        bisect.insort(self.events, event, key=_TIME)
        past = bisect.bisect(self.events, sampled_until - _PAST_S, key=_TIME)
        del self.events[: max(past - _PAST_EVENTS, len(self.events) - _MOST_EVENTS, 0)]
        return True

    def add_clip(self, time: float, channel: str) -> None:
        """Note that a channel was at the end of its range."""
        if not self.clipped(channel, time - _SAME_CLIP_S, time + TIME_TOLERANCE_S):
            self.clips = [*self.clips[1 - _MOST_NOTED :], Clip(time, channel)]

    def clipped(self, channel: str, begin: float, end: float) -> bool:
        """Whether a channel was clipped from `begin` up to `end`."""
        return any(clip.channel == channel and begin <= clip.time < end for clip in self.clips)

    def add_doubt(self, begin: float, end: float, channel: str) -> None:
        self.doubts = [*self.doubts[1 - _MOST_NOTED :], (begin, end, channel)]

    def is_doubtful(self, channel: str, time: float) -> bool:
        return any(own == channel and begin <= time + TIME_TOLERANCE_S < end for begin, end, own in self.doubts)

    def pulses_within(self, begin: float, end: float) -> list[float]:
        return self.pulses[bisect.bisect(self.pulses, begin) : bisect.bisect(self.pulses, end)]

    def latest(self, time: float) -> StarterEvent | None:
        """The last event at or before `time`."""
        position = bisect.bisect(self.events, time, key=_TIME)
        return self.events[position - 1] if position else None

    def between(self, begin: float, end: float, *kinds: EventType) -> list[StarterEvent]:
        """The events of these kinds from `begin` to `end`, both included."""
        low, high = bisect.bisect_left(self.events, begin, key=_TIME), bisect.bisect(self.events, end, key=_TIME)
        return [event for event in self.events[low:high] if event.kind in kinds]

    def state_at(self, time: float) -> State:
        """The state that the events alone give."""
        event = self.latest(time)
        if event is None:
            return "unknown"
        if event.kind == "switch_on" and time - event.time >= LONGEST_RUN_UP_S:
            return "steady"
        return _STATE_AFTER[event.kind]
