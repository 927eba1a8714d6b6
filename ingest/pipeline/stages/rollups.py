"""The stage that sums a drive's samples and figures up by second and by minute, for the trends."""

import math
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Literal

import msgspec
import numpy as np

from drivetrain.arrays import Floats, Integers, kernel
from drivetrain.block import Block
from drivetrain.figures import Figure

# A figure that sums up the time before it is filed this much earlier, under the second that it ends.
_JUST_BEFORE_S = 1e-3
# Under this rate most seconds are empty, so the samples are gone through in their place.
_SPARSE_HZ = 0.5


class Bucket(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """The values of one series in one second or minute. Buckets add up, so closing one early changes no figure."""

    count: float
    lowest: float
    highest: float
    total: float
    squares: float

    @classmethod
    def of(cls, value: float) -> "Bucket":
        return cls(1.0, value, value, value, value * value)

    @property
    def mean(self) -> float:
        return self.total / self.count


class Rollup(msgspec.Struct, frozen=True):
    """The buckets of one second or minute, by series. `time` is where it begins."""

    span: Literal["second", "minute"]
    time: int
    buckets: dict[str, Bucket]


class Latest(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """The newest value of a series."""

    time: float
    value: float


class RollupState(msgspec.Struct):
    # The buckets that are still open, by their time and series.
    seconds: dict[int, dict[str, Bucket]] = {}
    minutes: dict[int, dict[str, Bucket]] = {}
    latest: dict[str, Latest] = {}


class Rollups:
    """Keeps the open seconds and the open minute, and returns each as it closes."""

    def __init__(self, state: RollupState) -> None:
        self._state = state

    def add_samples(self, names: Sequence[str], rows: Floats, timing: Block) -> None:
        """Each row is the series of one name, and is sampled at the same times as `timing`."""
        if timing.rate_hz < _SPARSE_HZ:
            seconds: Iterable[int] = map(timing.second_at, range(len(timing)))
            ends = np.arange(1, len(timing) + 1, dtype=np.int64)
        else:
            seconds, ends = count(timing.second_at(0)), timing.second_ends()
        for second, sums in zip(seconds, _sum_up(rows, ends).tolist(), strict=False):
            for name, fields in zip(names, sums, strict=True):
                if (bucket := Bucket(*fields)).count:
                    _merge(self._state.seconds.setdefault(second, {}), name, bucket)

    def add_amount(self, name: str, second: int, amount: float) -> None:
        """For a series such as damage, whose parts within a second make one value."""
        buckets = self._state.seconds.setdefault(second, {})
        buckets[name] = Bucket.of(amount + buckets[name].total if name in buckets else amount)

    def add_figures(self, figures: Iterable[Figure], *, of_time_before: bool = False) -> list[Rollup]:
        """A figure is complete in itself, so its second closes at once."""
        earlier_s, closed = _JUST_BEFORE_S if of_time_before else 0.0, []
        second = 0
        buckets: dict[str, Bucket] = {}
        not_latest: tuple[str, ...] = ()
        for figure in figures:
            if (own := math.floor(figure.time - earlier_s)) != second and buckets:
                closed += self._close(second, buckets, not_latest)
                buckets, not_latest = {}, ()
            second, buckets[figure.series] = own, Bucket.of(figure.value)
            if figure.may_coast:
                not_latest += (figure.series,)
        return closed + self._close(second, buckets, not_latest) if buckets else closed

    def close_seconds(self, before: float = math.inf) -> list[Rollup]:
        """The open seconds before a time, and any minute that they have ended."""
        seconds, closed = self._state.seconds, []
        for second in sorted(seconds):
            if second < before:
                closed += self._close(second, seconds.pop(second))
        return closed

    def close_minutes(self) -> list[Rollup]:
        closed = [Rollup("minute", minute, buckets) for minute, buckets in self._state.minutes.items()]
        self._state.minutes.clear()
        return closed

    def _close(self, second: int, buckets: dict[str, Bucket], not_latest: tuple[str, ...] = ()) -> list[Rollup]:
        state, minute = self._state, second - second % 60
        closed = [] if minute in state.minutes else self.close_minutes()
        of_minute = state.minutes.setdefault(minute, {})
        for name, bucket in buckets.items():
            if name not in not_latest:
                state.latest[name] = Latest(second, bucket.total / bucket.count)
            _merge(of_minute, name, bucket)
        closed.append(Rollup("second", second, buckets))
        return closed


def _merge(buckets: dict[str, Bucket], name: str, new: Bucket) -> None:
    if old := buckets.get(name):
        # Without min() and max(), which would double the cost of this.
        lowest = old.lowest if old.lowest < new.lowest else new.lowest
        highest = old.highest if old.highest > new.highest else new.highest
        new = Bucket(old.count + new.count, lowest, highest, old.total + new.total, old.squares + new.squares)
    buckets[name] = new


@kernel
def _sum_up(rows: Floats, ends: Integers) -> Floats:
    """For each piece up to an end and each row, the fields of a Bucket over the samples that are not missing."""
    sums = np.empty((len(ends), len(rows), 5))
    for row in range(len(rows)):
        begin = 0
        for piece, end in enumerate(ends):
            count, lowest, highest, total, squares = 0.0, np.inf, -np.inf, 0.0, 0.0
            for value in rows[row, begin:end]:
                if not np.isnan(value):
                    count += 1
                    lowest, highest = min(lowest, value), max(highest, value)
                    total += value
                    squares += value * value
            out = sums[piece, row]
            out[0], out[1], out[2], out[3], out[4] = count, lowest, highest, total, squares
            begin = end
    return sums
