"""The stage that times how long a drive's topics have been silent. It alone runs on the server's clock."""

from collections.abc import Collection
from typing import Literal

import msgspec

from drivetrain.description import Mill
from drivetrain.figures import Figure

Topic = Literal["samples", "values"]


class SilenceState(msgspec.Struct):
    # The topics that the drive has sent on. Only those can be missed.
    heard: list[Topic] = []
    # The channels that last came as values.
    value_channels: list[str] = []


class SilenceTimer:
    """Gives a topic's silence as a figure in seconds once it is longer than `longest_s`, and as 0 when it ends.

    The time from one of a logger's files to the next is no silence.
    """

    def __init__(self, mill: Mill, drive: str, state: SilenceState, longest_s: float) -> None:
        self._drive, self._state, self._longest_s = drive, state, longest_s
        self._delays_s = {"samples": mill.file_delay_s(drive), "values": mill.values_delay_s(drive)}
        self._silent_s = dict.fromkeys(state.heard, 0.0)
        # Any topic may have been reported before a restart.
        self._reported = set(state.heard)
        state.value_channels = [name for name in state.value_channels if name in mill.drives[drive].channels]

    def hear(self, topic: Topic, channels: Collection[str], now: float) -> list[Figure]:
        state = self._state
        is_known = topic == "values" and topic in state.heard and state.value_channels == sorted(channels)
        if is_known and channels and not self._reported:
            # As with nearly every message of values, nothing is new.
            self._silent_s[topic] = 0.0
            return []
        ended = {topic}
        if topic not in state.heard:
            state.heard.append(topic)
        self._silent_s[topic], before = 0.0, set(state.value_channels)
        state.value_channels = sorted(before.union(channels) if topic == "values" else before.difference(channels))
        if not state.value_channels and "values" in state.heard:
            # Each has left the configuration or comes as samples now, so there is nothing left to miss.
            state.heard.remove("values")
            del self._silent_s["values"]
            ended.add("values")
        ended &= self._reported
        self._reported -= ended
        return [self._figure(each, 0.0, now) for each in sorted(ended)] if ended else []

    def keep_hearing(self, topic: Topic) -> None:
        """A long message is still being counted."""
        if topic in self._silent_s:
            self._silent_s[topic] = 0.0

    def wait(self, seconds: float, now: float) -> list[Figure]:
        figures = []
        for topic in self._silent_s:
            self._silent_s[topic] += seconds
            if (overdue_s := self._silent_s[topic] - self._delays_s[topic]) > self._longest_s:
                self._reported.add(topic)
                figures.append(self._figure(topic, overdue_s, now))
        return figures

    def _figure(self, topic: Topic, silent_s: float, now: float) -> Figure:
        name = "silence_beside_samples" if topic == "values" and "samples" in self._state.heard else "silence"
        return Figure(now, name, silent_s, f"the {topic} topic of drive {self._drive}", place=topic)
