"""Remembers the last seconds of a drive's calibrated samples, for the live view. They are in no checkpoint."""

import math
from collections import deque
from collections.abc import Collection

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_ROWS
from drivetrain.signals.calibrator import ChannelSamples
from storage.tables.live_samples import NO_SAMPLES, LiveSamples

# A fast logger gets fewer seconds.
KEPT_S, MOST_SAMPLES = 4.0, 20_000


class RecentSamples:
    """Holds on to the blocks as they pass, and copies nothing until someone looks."""

    def __init__(self, configured: Collection[str]) -> None:
        self._configured = configured
        self._parts: deque[ChannelSamples] = deque()
        self.heard_at = 0.0

    def add(self, samples: ChannelSamples) -> None:
        parts, block = self._parts, samples.loads
        if parts and (parts[-1].loads.origin != block.origin or parts[-1].loads.end != block.start):
            parts.clear()
        parts.append(samples)
        first = block.first + len(block) - _wanted(block.rate_hz)
        while len(parts) > 1 and parts[1].loads.first <= first:
            parts.popleft()

    def latest(self) -> LiveSamples:
        """The channels that have a sample in the unbroken run's last seconds, as they came: before despiking."""
        if not self._parts:
            return NO_SAMPLES
        first, length = self._parts[0].loads, sum(len(part.loads) for part in self._parts)
        begin = max(length - _wanted(first.rate_hz), 0)
        channels = {}
        for name in self._configured:
            series = np.concatenate([_series(part, name) for part in self._parts])[begin:]
            if not np.isnan(series).all():
                channels[name] = series
        return LiveSamples(first.time_at(begin), first.rate_hz, channels, self.heard_at)


def _wanted(rate_hz: float) -> int:
    return min(math.ceil(KEPT_S * rate_hz), MOST_SAMPLES)


def _series(part: ChannelSamples, name: str) -> Floats:
    found = part.loads.loads[LOAD_ROWS[name]] if name in LOAD_ROWS else part.others.get(name)
    return np.full(len(part.loads), math.nan) if found is None else found
