"""Gathers a drive's series into seconds and minutes."""

import math
from collections.abc import Sequence

import msgspec

from drivetrain.arrays import Floats, Integers
from drivetrain.summary import summarise
from ingest.pipeline.output import DriveOutput

# For each time and series: count, minimum, maximum, sum and sum of squares.
Open = dict[int, dict[str, list[float]]]


class LevelsState(msgspec.Struct):
    seconds: Open = {}
    minutes: Open = {}
    # Time and value of each series.
    latest: dict[str, tuple[float, float]] = {}


def _merge(buckets: dict[str, list[float]], name: str, new: list[float]) -> None:
    old = buckets.get(name)
    if old is not None:
        new = [old[0] + new[0], min(old[1], new[1]), max(old[2], new[2]), old[3] + new[3], old[4] + new[4]]
    buckets[name] = new


class Levels:
    """Stored buckets add up, so closing one early costs a second row and changes no figure."""

    def __init__(self, state: LevelsState, out: DriveOutput) -> None:
        self._state = state
        self._out = out

    def add_samples(self, names: Sequence[str], rows: Floats, first_second: int, ends: Integers) -> None:
        for second, figures in enumerate(summarise(rows, ends).tolist(), first_second):
            for name, bucket in zip(names, figures, strict=True):
                if bucket[0]:
                    _merge(self._state.seconds.setdefault(second, {}), name, bucket)

    def add_amount(self, name: str, second: int, amount: float) -> None:
        """For a series such as damage, whose parts within a second make one reading."""
        buckets = self._state.seconds.setdefault(second, {})
        total = amount + buckets[name][3] if name in buckets else amount
        buckets[name] = [1.0, total, total, total, total * total]

    def add_reading(self, name: str, time: float, value: float) -> None:
        self._emit(math.floor(time), {name: [1.0, value, value, value, value * value]})

    def close_seconds(self, before: float = math.inf) -> list[tuple[int, dict[str, list[float]]]]:
        seconds = self._state.seconds
        closed = [(second, seconds.pop(second)) for second in sorted(seconds) if second < before]
        for second, buckets in closed:
            self._emit(second, buckets)
        return closed

    def _emit(self, second: int, buckets: dict[str, list[float]]) -> None:
        state, rows = self._state, self._out.seconds
        minute = second - second % 60
        if minute not in state.minutes:
            self.close_minutes()
            state.minutes[minute] = {}
        of_minute = state.minutes[minute]
        for name, bucket in buckets.items():
            count, lowest, highest, total, squares = bucket
            rows.append((name, second, count, lowest, highest, total, squares))
            state.latest[name] = (second, total / count)
            _merge(of_minute, name, bucket)

    def close_minutes(self) -> None:
        for minute, buckets in self._state.minutes.items():
            self._out.minutes += [(name, minute, a, b, c, d, e) for name, (a, b, c, d, e) in buckets.items()]
        self._state.minutes.clear()
