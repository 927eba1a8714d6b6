"""The stage that puts slow readings, such as temperatures, in order of time."""

import bisect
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
        new, recent = ({name: each[name] for name in each if name in channels} for each in (self.new, self.recent))
        return Readings(self.time, new, recent, self.late)


class ReadingBuffer:
    """Holds values for a moment, since messages may overtake each other."""

    def __init__(self, state: ReadingsState) -> None:
        self._state = state

    def offer(self, time: float, values: dict[str, float]) -> list[HeldValues]:
        """Returns the oldest values once too many are held."""
        held = self._state.held
        at = bisect.bisect_left(held, time, key=lambda each: each.time)
        if at < len(held) and held[at].time == time:
            held[at].values = values | held[at].values
        else:
            held.insert(at, HeldValues(time, values))
        return [held.pop(0)] if len(held) > MOST_HELD else []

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

    def read_values(self, due: HeldValues) -> Readings:
        """Values whose turn has come, beside the other channels."""
        newest, time = self._state.newest, due.time
        late = {name: value for name, value in due.values.items() if name in newest and time <= newest[name].time}
        return self._read(time, {name: value for name, value in due.values.items() if name not in late}, late)

    def read_means(self, second: int, means: dict[str, float]) -> Readings:
        """For slow channels that came as samples, which are in order already."""
        return self._read(second, means, {})

    def _read(self, time: float, new: dict[str, float], late: dict[str, float]) -> Readings:
        newest = self._state.newest
        newest.update((name, Latest(time, value)) for name, value in new.items())
        recent = {name: each.value for name, each in newest.items() if abs(time - each.time) <= FRESH_S}
        return Readings(time, new, recent, late)
