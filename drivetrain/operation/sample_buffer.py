"""Keeps the last second or so of samples, for a capture's lead-in and for shocks that are recognised afterwards."""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats, Singles
from drivetrain.block import LOAD_CHANNELS, MOTOR_TORQUE, PINION_TORQUE, TIME_TOLERANCE_S

LEAD_S = 1.2  # Covers the level before a shock, and the ticks that it takes to recognise one.
_LEAST_LEAD_SAMPLES = 12  # As many ticks as in LEAD_S, at rates so low that each sample is a tick.
_TORQUE_ROWS = slice(MOTOR_TORQUE, PINION_TORQUE + 1)


class SampleBuffer(msgspec.Struct):
    """The latest samples of an unbroken run, numbered as in that run.

    `loads` begins with sample `first`, and ticks have reached `done`. Only the samples from `kept` up to `done` can be
    read. What else `loads` holds depends on the cutting of the signal.
    """

    origin: float
    rate_hz: float
    first: int
    kept: int
    done: int
    loads: Singles = msgspec.field(default_factory=lambda: np.empty((len(LOAD_CHANNELS), 0), np.float32))

    @property
    def end(self) -> int:
        """The number of the sample that comes next."""
        return self.first + int(self.loads.shape[1])

    @property
    def lead(self) -> int:
        """How many samples to keep before the present tick."""
        return max(round(LEAD_S * self.rate_hz), _LEAST_LEAD_SAMPLES)

    def time_of(self, sample: int) -> float:
        """When a sample was taken."""
        return self.origin + sample / self.rate_hz

    def sample_at(self, time: float) -> int:
        """The first sample that can be read at or after `time`, or else `done`."""
        return min(max(math.ceil((time - self.origin - TIME_TOLERANCE_S) * self.rate_hz), self.kept), self.done)

    def between(self, begin: int, end: int) -> Singles:
        """All channels from sample `begin` up to `end`, as a view."""
        return self.loads[:, begin - self.first : end - self.first]

    def torques_knm(self, begin: int, end: int) -> Singles:
        """The torque of each shaft from sample `begin` up to `end`, without sign."""
        return np.abs(self.between(begin, end)[_TORQUE_ROWS])

    def first_time_over(self, levels_knm: Floats, since: float) -> float:
        """When the torque of either shaft first passed that shaft's level, from `since` on."""
        begin = self.sample_at(since)
        over = self.torques_knm(begin, self.done) > levels_knm[:, None]
        return self.time_of(begin + int(over.any(axis=0).argmax()))

    @np.errstate(over="ignore")
    def extend(self, loads: Floats) -> None:
        """Add the samples that follow."""
        self.loads = np.concatenate((self.loads, loads), axis=1, dtype=np.float32)

    def trim(self) -> None:
        """Let go of the samples before `kept`."""
        self.loads, self.first = self.loads[:, self.kept - self.first :].copy(), self.kept
