"""Spares the judging of a frame that is like the last judged one, while the mill is in settled running.

Judging every frame would double the cost of a steady block. All limits are chosen.
"""

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import PINION_BENDING, PINION_SPEED
from drivetrain.health.sampled.frames import BIN_SPREAD, CHANGING, LEVELS, MEAN, OUTLINE_SIZE, ROWS, SPREAD, outline

# However alike they are, one in so many frames is judged.
_JUDGED_EVERY_FRAMES = 10

# A figure of the outline may move by a share of itself plus an amount, in the frame's units. The number of samples may
# not move at all.
_SHARES, _AMOUNTS = np.zeros((2, ROWS, OUTLINE_SIZE))
_SHARES[:, [SPREAD, BIN_SPREAD]] = 0.3
_SHARES[PINION_BENDING, [SPREAD, BIN_SPREAD]] = 0.12
_SHARES[PINION_SPEED, BIN_SPREAD] = 0.5
_SHARES[:, [CHANGING, LEVELS]] = 0.3
# The charge makes the torque surge, and a frame seldom holds whole turns of the bending.
_AMOUNTS[:, MEAN] = 3.0, 3.0, 1.0, 0.3
_BENDING_MEAN_SHARE = 0.3
_NO_BOUNDS = np.full((2, ROWS, OUTLINE_SIZE), np.nan)


class Likeness(msgspec.Struct, omit_defaults=True):
    """The lowest and the highest outline of a frame that is like the last judged one, and how many have been."""

    bounds: Floats | None = None
    frames: int = 0

    def frames_to_judge(self, sums: Floats, bin_samples: int, *, is_settled: bool) -> int:
        """Take in a whole frame. Returns 0 if it needs no judging, and else how many frames it stands for."""
        frames, self.frames = self.frames + 1, 0
        if not is_settled:
            self.bounds = None
            return frames
        outlines = np.empty((ROWS, OUTLINE_SIZE))
        is_like = outline(sums, bin_samples, _NO_BOUNDS if self.bounds is None else self.bounds, outlines)
        if is_like and frames < _JUDGED_EVERY_FRAMES:
            self.frames = frames
            return 0
        reach = _SHARES * outlines + _AMOUNTS
        reach[PINION_BENDING, MEAN] += _BENDING_MEAN_SHARE * outlines[PINION_BENDING, SPREAD]
        self.bounds = np.array([outlines - reach, outlines + reach])
        return frames
