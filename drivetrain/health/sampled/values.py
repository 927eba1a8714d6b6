"""Keeps the speeds and loads that come beside the frames, until the frames have caught up with them."""

import bisect
from math import inf
from typing import NamedTuple

# Chosen: a value stands for this long, and so many are kept.
_HOLD_S, _MOST_VALUES = 120.0, 600


class Value(NamedTuple):
    """A speed or a load in % of rated, at a time."""

    time: float
    pct: float


def insert_value(values: list[Value], new: Value) -> None:
    bisect.insort(values, new)
    del values[:-_MOST_VALUES]


def value_at(values: list[Value], time: float) -> Value | None:
    """The value that stands at a time. Those before it are dropped, since frames only go forwards."""
    passed = bisect.bisect(values, (time, inf))
    del values[: max(passed - 1, 0)]
    return values[0] if passed and time - values[0].time <= _HOLD_S else None
