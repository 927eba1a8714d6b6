"""Evenly spaced samples of one drive, as they pass from stage to stage."""

import math
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats, Integers

LOAD_CHANNELS = ("motor_torque", "pinion_torque", "pinion_bending", "pinion_speed")
MOTOR_TORQUE, PINION_TORQUE, PINION_BENDING, PINION_SPEED = range(4)
LOAD_ROWS = {name: row for row, name in enumerate(LOAD_CHANNELS)}

# A float64 of seconds since 1970 resolves a quarter of a microsecond.
TIME_TOLERANCE_S = 1e-6


@dataclass(frozen=True, slots=True)
class Block:
    """Part of an unbroken run of samples.

    Sample n of the run is at `origin + n / rate_hz`, whichever block holds it, so no time depends on the cutting.
    `loads` is C-contiguous, with one row for each of LOAD_CHANNELS. NaN is a missing sample or an absent channel.
    Once calibrated, the rows are in kNm, kNm, MPa at the gauge, and rpm.
    """

    origin: float
    rate_hz: float
    first: int
    loads: Floats

    def __len__(self) -> int:
        return int(self.loads.shape[1])

    def time_at(self, offset: float) -> float:
        return self.origin + (self.first + offset) / self.rate_hz

    def offset_at(self, time: float) -> int:
        """The offset of the first sample at or after `time`, which may lie outside the block."""
        return math.ceil((time - self.origin - TIME_TOLERANCE_S) * self.rate_hz) - self.first

    def second_at(self, offset: int) -> int:
        """The second of the clock that a sample belongs to."""
        second = math.floor(self.time_at(offset))
        return second + 1 if self.offset_at(second + 1) <= offset else second

    def second_ends(self) -> Integers:
        """The offset at which each second ends, from that of the first sample to that of the last."""
        ends = [self.offset_at(second + 1) for second in range(self.second_at(0), self.second_at(len(self) - 1))]
        return np.array([*ends, len(self)], dtype=np.int64)

    @property
    def start(self) -> float:
        return self.time_at(0)

    @property
    def end(self) -> float:
        """The time of the sample that follows the block."""
        return self.time_at(len(self))

    def part(self, begin: int, end: int) -> "Block":
        if begin == 0 and end == len(self):
            return self
        return Block(self.origin, self.rate_hz, self.first + begin, self.loads[:, begin:end].copy())
