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
    """Gives each topic's silence as a figure in seconds, which is 0 when a message comes."""

    def __init__(self, mill: Mill, drive: str, state: SilenceState) -> None:
        self._drive, self._state = drive, state
        self._silent_s = dict.fromkeys(state.heard, 0.0)
        state.value_channels = [name for name in state.value_channels if name in mill.drives[drive].channels]

    def hear(self, topic: Topic, channels: Collection[str], now: float) -> list[Figure]:
        state = self._state
        if topic not in state.heard:
            state.heard.append(topic)
        self._silent_s[topic] = 0.0
        figures, before = [self._figure(topic, 0.0, now)], set(state.value_channels)
        state.value_channels = sorted(before.union(channels) if topic == "values" else before.difference(channels))
        if not state.value_channels and "values" in state.heard:
            # Each has left the configuration or comes as samples now, so there is nothing left to miss.
            state.heard.remove("values")
            del self._silent_s["values"]
            figures.append(self._figure("values", 0.0, now))
        return figures

    def wait(self, seconds: float, now: float) -> list[Figure]:
        self._silent_s = {topic: before_s + seconds for topic, before_s in self._silent_s.items()}
        return [self._figure(topic, silent_s, now) for topic, silent_s in self._silent_s.items() if silent_s]

    def _figure(self, topic: Topic, silent_s: float, now: float) -> Figure:
        name = "silence_beside_samples" if topic == "values" and "samples" in self._state.heard else "silence"
        return Figure(now, name, silent_s, f"the {topic} topic of drive {self._drive}", place=topic)
