"""The stage that puts slow readings, such as temperatures, in order of time."""

import bisect
import math
from collections.abc import Collection
from dataclasses import dataclass

import msgspec

from ingest.pipeline.stages.rollups import Latest

# Readings wait this long, or for this many more, so that they can be judged in order of time.
HOLD_S, MOST_HELD = 1.0, 64
# Two readings further apart than this are not compared.
FRESH_S = 300.0


class HeldValues(msgspec.Struct):
    """The values of one time, in working units, which wait for any earlier ones."""

    time: float
    values: dict[str, float]
    waited_s: float = 0.0
    # Of the channels that are sent on change: those whose source was alive, values that were only stated again, and
    # those that have no value from now on.
    alive: list[str] = []
    restated: dict[str, float] = {}
    lost: list[str] = []


class ReadingsState(msgspec.Struct):
    held: list[HeldValues] = []
    newest: dict[str, Latest] = {}


@dataclass(slots=True)
class Readings:
    """A drive's slow channels at one time."""

    time: float
    # What was read at this time.
    new: dict[str, float]
    # The newest value of each channel that is recent enough to be compared with those.
    recent: dict[str, float]
    # What was read at this time, but came after a later reading of its channel. It is trended, and not judged.
    late: dict[str, float]

    def only(self, channels: Collection[str]) -> "Readings":
        """The readings of these channels alone."""
        if self.new.keys() <= self.recent.keys() <= set(channels):
            return self
        new, recent = ({name: each[name] for name in each if name in channels} for each in (self.new, self.recent))
        return Readings(self.time, new, recent, self.late)


class ReadingBuffer:
    """Holds values for a moment, since messages may overtake each other."""

    def __init__(self, state: ReadingsState, on_change: Collection[str] = ()) -> None:
        """Of two values under one time the first counts, but the second for a channel that is sent `on_change`."""
        self._state, self._on_change = state, on_change

    def offer(self, new: HeldValues) -> list[HeldValues]:
        """Returns the oldest values once too many are held."""
        held, time = self._state.held, new.time
        is_newest = not held or held[-1].time < time
        at = len(held) if is_newest else bisect.bisect_left(held, time, key=lambda each: each.time)
        if at < len(held) and held[at].time == time:
            old = held[at]
            for name in (*new.values, *new.restated):
                if name in self._on_change:
                    old.values.pop(name, None)
                    old.lost = [each for each in old.lost if each != name]
            old.values, old.restated = new.values | old.values, old.restated | new.restated
            old.alive, old.lost = sorted({*old.alive, *new.alive}), sorted({*old.lost, *new.lost})
        else:
            held.insert(at, new)
        return [held.pop(0)] if len(held) > MOST_HELD else []

    @property
    def newest_waiting(self) -> float:
        return self._state.held[-1].time if self._state.held else -math.inf

    def forget(self, channels: Collection[str]) -> None:
        """Their latest values are no longer compared with others."""
        for name in channels:
            self._state.newest.pop(name, None)

    def wait(self, seconds: float) -> list[HeldValues]:
        """Returns the values that have waited long enough, and all before them."""
        held, due = self._state.held, []
        for each in held:
            each.waited_s += seconds
        while any(each.waited_s >= HOLD_S for each in held):
            due.append(held.pop(0))
        return due

    def drop_held(self) -> int:
        """Forget the values that wait, and return of how many times they were."""
        dropped, self._state.held = self._state.held, []
        return len(dropped)

    def read_values(self, time: float, values: dict[str, float]) -> Readings:
        """Values whose turn has come, beside the other channels."""
        newest = self._state.newest
        late = {name: value for name, value in values.items() if name in newest and time <= newest[name].time}
        return self._read(time, {name: value for name, value in values.items() if name not in late}, late)

    def read_means(self, second: int, means: dict[str, float]) -> Readings:
        """For slow channels that came as samples, which are in order already."""
        return self._read(second, means, {})

    def _read(self, time: float, new: dict[str, float], late: dict[str, float]) -> Readings:
        newest = self._state.newest
        for name, value in new.items():
            newest[name] = Latest(time, value)
        recent = {name: each.value for name, each in newest.items() if abs(time - each.time) <= FRESH_S}
        return Readings(time, new, recent, late)
