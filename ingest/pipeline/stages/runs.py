"""Samples that are in order, and how those of a burst are joined to be counted as one block."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, LOAD_ROWS, Block
from drivetrain.signals.calibrator import ChannelSamples


@dataclass(frozen=True, slots=True)
class Run:
    """Samples `first` onwards of the unbroken run that began at `origin`."""

    origin: float
    rate_hz: float
    first: int
    length: int
    channels: dict[str, Floats]

    @property
    def time(self) -> float:
        return self.origin + self.first / self.rate_hz


def seconds_in(runs: Sequence[Run]) -> float:
    """The time that successive parts of one run span."""
    return (runs[-1].first + runs[-1].length - runs[0].first) / runs[0].rate_hz


def join(runs: Sequence[Run]) -> ChannelSamples:
    """Successive parts of one run as one stretch. A channel is NaN where a part lacks it."""
    first, length = runs[0], sum(run.length for run in runs)
    loads = np.full((len(LOAD_CHANNELS), length), math.nan)
    others: dict[str, Floats] = defaultdict(lambda: np.full(length, math.nan))
    for run in runs:
        begin = run.first - first.first
        for name, series in run.channels.items():
            (loads[LOAD_ROWS[name]] if name in LOAD_ROWS else others[name])[begin : begin + run.length] = series
    return ChannelSamples(Block(first.origin, first.rate_hz, first.first, loads), others)
