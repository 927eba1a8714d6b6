"""Keeps an eye on the noise of a running drive's gauges, and takes it off those on which it would widen a range."""

from math import inf, isfinite

import msgspec
import numpy as np

from drivetrain.arrays import Floats, Singles
from drivetrain.block import PINION_BENDING
from drivetrain.operation.noise import without_noise

# Measuring the noise costs more than all else in a second, so a quiet gauge is looked at only this often...
_EVERY_S = 60
_GROWTH = 1.2  # ...or when its range has grown by this much.
# By row: noise over this share of the range adds about a tenth to a torque's, and 2 % to the bending's.
_NOISY_SHARES = (0.025, 0.025, 0.006)
# The charge and the train's modes shake the torque at random under this frequency, and that is no noise.
_KEPT_HZ = (30.0, 30.0, 0.0)
_AVERAGED_S = 10


class GaugeNoise(msgspec.Struct, array_like=True, gc=False):
    """A gauge's noise as a standard deviation in its own unit, when that was measured, and its range then."""

    deviation: float = 0.0
    second: float = -inf
    read_range: float = 0.0
    is_noisy: bool = False

    def is_due(self, second: float, read_range: float) -> bool:
        """Whether this second, in which the samples span `read_range`, is to be cleaned."""
        is_stale = not 0 < second - self.second < _EVERY_S or read_range > _GROWTH * self.read_range
        return isfinite(read_range) and (self.is_noisy or is_stale)

    def clean(self, row: int, samples: Singles, second: float, rate_hz: float, turn_hz: float) -> Floats | None:
        """Measure the noise of a second of a block's row. Returns the samples without it, if it matters."""
        cleaned, deviation = without_noise(samples, rate_hz, turn_hz, _KEPT_HZ[row])
        read = samples[np.isfinite(samples)]
        self.second, self.read_range = second, float(read.max()) - float(read.min()) if len(read) else 0.0
        self.deviation += (deviation - self.deviation) / (_AVERAGED_S if self.is_noisy else 1)
        self.is_noisy = self.deviation > _NOISY_SHARES[row] * self.read_range and deviation > 0
        return cleaned if self.is_noisy else None


def quiet_gauges() -> list[GaugeNoise]:
    """One for each of a block's rows of motor torque, pinion torque and bending."""
    return [GaugeNoise() for _ in range(PINION_BENDING + 1)]
