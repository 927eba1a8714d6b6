"""One channel around an edge, in shares of rated, with what every judgement of that edge needs."""

import math
from functools import cached_property

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.signals.despiking.edges import bends, mean_samples

# From the first sign of an edge to its sharpest bend, and the calm that parts two edges.
EDGE_S = 0.010
# A filter of 120 Hz or more rings with a shorter period than this.
FILTER_PERIOD_S = 0.008


class Trace:
    """One channel around an edge at sample `at`. Missing samples are filled in, and marked in `is_measured`."""

    def __init__(self, values: Floats, at: int, rate_hz: float) -> None:
        self.at, self.rate_hz, self.is_measured = at, rate_hz, np.isfinite(values)
        self.opens = not self.is_measured[:at].any()
        if not self.is_measured.all():
            known = np.flatnonzero(self.is_measured)
            values = np.interp(np.arange(len(values)), known, values[known])
            if self.opens:
                values[: known[0]] = values[known[-1]]
        self.values, self.width = values, mean_samples(rate_hz)
        self.signed_bends = bends(values, self.width)
        self.bends = np.abs(self.signed_bends)
        self.onset = at - 2 * self.width
        before = self.bends[2 * self.width : at - self.count(EDGE_S)]
        # The sharpest bend that the channel made by itself, and the sharpest of the edge.
        self.background = float(before[-self.count(0.04) :].max())
        self.edge = float(self.bends[self.onset : at + self.count(EDGE_S)].max())

    @property
    def noise(self) -> float:
        """Twice the deviation of the samples before the edge, from their second differences."""
        # The mean size of a second difference of white noise is 1.95 deviations.
        return 2 * float(np.abs(np.diff(self.values[: self.onset], 2)).mean()) / 1.95

    @cached_property
    def means(self) -> Floats:
        """The values with most of their noise taken off."""
        return np.convolve(self.values, np.full(length := self.width | 1, 1 / length), "same")

    def count(self, seconds: float) -> int:
        return max(1, round(seconds * self.rate_hz))

    def slow(self, begin: int, end: int) -> Floats:
        """Means that are long enough to leave out a filter's ringing."""
        length = self.count(FILTER_PERIOD_S)
        return np.convolve(self.values[begin:end], np.full(length, 1 / length), "valid")

    def swing(self, begin: int, end: int) -> float:
        """The r.m.s. of those means about a straight line."""
        return slope_and_swing(self.slow(begin, end))[1]


def slope_and_swing(values: Floats) -> tuple[float, float]:
    """The slope of the best straight line, for each sample, and the r.m.s. about that line."""
    count = len(values)
    if count < 3:
        return 0.0, 0.0
    steps = np.arange(count) - (count - 1) / 2
    slope = float(steps @ values) / (count * (count**2 - 1) / 12)
    rest = values - values.sum() / count - slope * steps
    return slope, math.sqrt(rest @ rest / count)
