"""Tells a gauge's noise from its signal, so that a range is that of the load and not of the noise.

What a mill does to a shaft comes as lines, such as harmonics and meshes, or as impacts. Noise is spread over all
frequencies and all samples. So whatever stands out of it in the spectrum or in time is kept, and the rest is dropped.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivetrain.arrays import Floats, Singles

LEAST_SAMPLES = 100  # Fewer show no floor of noise between the lines.
_HARMONICS = 3  # These are fitted first, since so strong a line would leak into all others.
_BAND_LINES = 96  # A receiver's filter colours the noise, so its floor is taken band by band.
_LINE_POWER_RATIO = 9.0  # Noise alone gives a line this far over its mean power once in 8,000.
_IMPACT_DEVIATIONS = 5.0  # And a sample this far out once in 1,700,000.
_MEDIAN_DEVIATIONS = 0.6745  # The median size of normal noise, in standard deviations.
_HANN_POWER = 1.5  # The mean square of 1 - cos.
_RIDGE = 1e-6  # Keeps the fit solvable on a part of a turn.


class Cleaned(NamedTuple):
    """Samples without their noise, and the standard deviation of that noise."""

    samples: Floats
    noise: float


def without_noise(samples: Singles, rate_hz: float, turn_hz: float, kept_hz: float) -> Cleaned:
    """About a second of a shaft that turns at `turn_hz`. All under `kept_hz` is kept, lines or not.

    The result stays within the samples' own extremes, so a clipped range remains a lower bound. Missing samples stay
    missing, and with too few the samples come back as they are.
    """
    read = samples.astype(np.float64)
    there = np.isfinite(read)
    count, present = len(read), int(there.sum())
    if present < max(LEAST_SAMPLES, count // 2):
        return Cleaned(read, 0.0)
    whole = read if present == count else np.interp(np.arange(count), np.flatnonzero(there), read[there])
    rest = whole - _harmonics(whole, turn_hz / rate_hz)
    lines = np.fft.rfft(rest)
    is_signal = _stand_out(lines)
    is_signal[: math.ceil(kept_hz * count / rate_hz)] = True
    noise = np.fft.irfft(np.where(is_signal, 0, lines), count)
    sizes = np.abs(noise)
    deviation = float(np.partition(sizes, count // 2)[count // 2]) / _MEDIAN_DEVIATIONS
    noise[sizes > _IMPACT_DEVIATIONS * deviation] = 0.0
    return Cleaned(np.where(there, np.clip(whole - noise, whole.min(), whole.max()), np.nan), deviation)


def _harmonics(samples: Floats, turns_a_sample: float) -> Floats:
    """The mean and the first harmonics of the turn that fit best."""
    turning = np.exp(2j * np.pi * turns_a_sample * np.arange(len(samples)))
    waves = np.cumprod(np.broadcast_to(turning, (_HARMONICS, len(samples))), axis=0)
    basis = np.vstack([np.ones(len(samples)), waves.real, waves.imag])
    products = basis @ basis.T + _RIDGE * np.eye(len(basis))
    fitted: Floats = np.linalg.solve(products, basis @ samples) @ basis
    return fitted


def _stand_out(lines: NDArray[np.complex128]) -> NDArray[np.bool_]:
    """The lines that are over the floor of their band, and their neighbours, into which they leak."""
    # The floor is taken behind a Hann window, so that what the lines leak is not taken for noise.
    powers = np.abs(lines[1:-1] - (lines[:-2] + lines[2:]) / 2) ** 2 / _HANN_POWER
    bands = max(len(powers) // _BAND_LINES, 1)
    width = len(powers) // bands
    # The median power of noise is ln 2 of its mean.
    floors = np.partition(powers[: bands * width].reshape(bands, width), width // 2)[:, width // 2] / math.log(2)
    # Between bands the higher floor holds, since the noise may fall steeply at the filter's edge.
    floors[1:] = np.maximum(floors[1:], floors[:-1])
    floor = floors[np.minimum(np.arange(len(lines)) // width, bands - 1)]
    is_line = np.abs(lines) ** 2 > _LINE_POWER_RATIO * floor
    return np.convolve(is_line, np.ones(3), "same") > 0
