"""Tells a gauge's noise from its signal, so that a range is that of the load and not of the noise.

What a mill does to a shaft comes as lines, such as harmonics and meshes, or as impacts. Noise is spread over all
frequencies and all samples. So whatever stands out of it in the spectrum or in time is kept, and the rest is dropped.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivetrain.arrays import Floats, Singles, kernel
from drivetrain.health.sampled.frames import MAINS_HZ

LEAST_SAMPLES = 100  # Fewer show no floor of noise between the lines.
_HARMONICS = 3  # These are fitted first, since so strong a line would leak into all others.
_BAND_LINES = 96  # A receiver's filter colours the noise, so its floor is taken band by band.
_LINE_POWER_RATIO = 9.0  # Noise alone gives a line this far over its mean power once in 8,000.
_IMPACT_DEVIATIONS = 5.0  # And a sample this far out once in 1,700,000.
_MEDIAN_DEVIATIONS = 0.6745  # The median size of normal noise, in standard deviations.
_HANN_POWER = 1.5  # The mean square of 1 - cos.
_HALVINGS, _MEDIAN_WITHIN = 30, 0.98  # A median is found to 1 %, down to a millionth of the mean.
_OWN_LINE_HZ, _LEAKS_HZ = 1.0, 6.0  # A second cannot part lines nearer than the first, and they leak over the second.
_RIDGE = 1e-6  # Keeps the fit solvable on a part of a turn.


class Cleaned(NamedTuple):
    """Samples without their noise, and the standard deviation of that noise."""

    samples: Singles
    noise: float


def without_noise(samples: Singles, rate_hz: float, turn_hz: float, kept_hz: float) -> Cleaned:
    """About a second of a shaft that turns at `turn_hz`. All under `kept_hz` is kept, lines or not.

    The result stays within the samples' own extremes, so a clipped range remains a lower bound. Missing samples stay
    missing, and with too few the samples come back as they are, with a noise of NaN.
    """
    whole, present = _bridged(samples)
    if present < max(LEAST_SAMPLES, len(samples) // 2):
        return Cleaned(samples, math.nan)
    lines = np.fft.rfft(_less_harmonics(whole, turn_hz / rate_hz))
    _drop_signal(lines, math.ceil(kept_hz * len(samples) / rate_hz))
    return Cleaned(*_less_noise(samples, np.fft.irfft(lines, len(samples))))


def without_hum(samples: Singles, rate_hz: float, machine_hz: list[float]) -> Singles:
    """About a second of samples without its mains hum. Hum that a line of the machine could be stays in."""
    hums_hz = [
        hz for hz in MAINS_HZ if 2.5 * hz < rate_hz and all(abs(hz - each) > _OWN_LINE_HZ for each in machine_hz)
    ]
    if not hums_hz or len(samples) < 0.8 * rate_hz or not np.isfinite(samples).all():
        return samples
    # The lines beside it are fitted too, so that they do not leak into it.
    beside_hz = {each for each in machine_hz for hz in hums_hz if abs(hz - each) < _LEAKS_HZ}
    waves = _waves(len(samples), rate_hz, (*hums_hz, *sorted(round(each, 1) for each in beside_hz)))
    sizes = np.linalg.solve(waves @ waves.T + np.eye(len(waves)), waves @ (samples - samples.mean()))
    less: Singles = (samples - sizes[: 2 * len(hums_hz)] @ waves[: 2 * len(hums_hz)]).astype(np.float32)
    return less.clip(samples.min(), samples.max())


@lru_cache(maxsize=32)
def _waves(length: int, rate_hz: float, frequencies_hz: tuple[float, ...]) -> Floats:
    """A cosine and a sine of each frequency."""
    angles = 2 * np.pi / rate_hz * np.outer(frequencies_hz, np.arange(length))
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, length)


@kernel
def _bridged(samples: Singles) -> tuple[Floats, int]:
    """The samples with a straight line across each gap, and how many are there."""
    whole, last, present = np.zeros(len(samples)), -1, 0
    for at in range(len(samples)):
        if math.isfinite(samples[at]):
            whole[at] = samples[at]
            for gap in range(last + 1, at):
                whole[gap] = (
                    whole[at] if last < 0 else whole[last] + (whole[at] - whole[last]) * (gap - last) / (at - last)
                )
            last, present = at, present + 1
    for gap in range(last + 1, len(samples)):
        whole[gap] = whole[last]
    return whole, present


@kernel
def _less_harmonics(samples: Floats, turns_a_sample: float) -> Floats:
    """What is left of the samples without their mean and the first harmonics of the turn, by Gram and Schmidt."""
    waves, turning = np.ones((1 + 2 * _HARMONICS, len(samples))), 1 + 0j
    step = complex(math.cos(2 * math.pi * turns_a_sample), math.sin(2 * math.pi * turns_a_sample))
    for at in range(len(samples)):
        wave = turning = turning * step
        for harmonic in range(_HARMONICS):
            waves[1 + 2 * harmonic, at], waves[2 + 2 * harmonic, at] = wave.real, wave.imag
            wave *= turning
    rest = samples.copy()
    for row in range(len(waves)):
        for earlier in range(row):
            _take_out(waves[row], waves[earlier])
        _take_out(rest, waves[row])
    return rest


@kernel
def _take_out(samples: Floats, wave: Floats) -> None:
    """Take off the samples as much of the wave as fits them best."""
    product, power = 0.0, _RIDGE
    for at in range(len(samples)):
        product, power = product + samples[at] * wave[at], power + wave[at] * wave[at]
    share = product / power
    for at in range(len(samples)):
        samples[at] -= share * wave[at]


@kernel
def _drop_signal(lines: NDArray[np.complex128], kept_lines: int) -> None:
    """Leave only noise: zero the first lines, and those over the floor of their band with their two neighbours."""
    bands = max((len(lines) - 2) // _BAND_LINES, 1)
    width, is_line, before = (len(lines) - 2) // bands, np.zeros(len(lines) + 2, np.bool_), 0.0
    powers = np.empty(width)
    for band in range(bands):
        first = 1 + band * width
        for at in range(width):
            # Behind a Hann window, so that what the lines leak is not taken for noise.
            line = lines[first + at] - (lines[first + at - 1] + lines[first + at + 1]) / 2
            powers[at] = (line.real**2 + line.imag**2) / _HANN_POWER
        # The median power of noise is ln 2 of its mean.
        floor = _median(powers) / math.log(2)
        # The floor of the band before holds too, since the noise may fall steeply at the filter's edge.
        least, before = _LINE_POWER_RATIO * max(floor, before), floor
        for at in range(first, len(lines) if band == bands - 1 else first + width):
            is_line[at + 1] = lines[at].real ** 2 + lines[at].imag ** 2 > least
    for at in range(len(lines)):
        if at < kept_lines or is_line[at] or is_line[at + 1] or is_line[at + 2]:
            lines[at] = 0


@kernel
def _less_noise(samples: Singles, noise: Floats) -> tuple[Singles, float]:
    """The samples without the noise, and its deviation. What is too large for noise is an impact, and stays."""
    deviation = _median(np.abs(noise)) / _MEDIAN_DEVIATIONS
    low, high, cleaned = np.inf, -np.inf, samples.copy()
    for sample in samples:
        if math.isfinite(sample):
            low, high = min(low, sample), max(high, sample)
    for at in range(len(samples)):
        if math.isfinite(samples[at]) and abs(noise[at]) <= _IMPACT_DEVIATIONS * deviation:
            cleaned[at] = min(max(samples[at] - noise[at], low), high)
    return cleaned, deviation


@kernel
def _median(sizes: Floats) -> float:
    """By halving, which is quicker than sorting. The median of sizes is at most twice their mean."""
    low, high = 0.0, 0.0
    for size in sizes:
        high += 2 * size / len(sizes)
    for _ in range(_HALVINGS):
        middle, under = (low + high) / 2, 0
        for size in sizes:
            under += size <= middle
        low, high = (low, middle) if 2 * under >= len(sizes) else (middle, high)
        if low > _MEDIAN_WITHIN * high:
            break
    return (low + high) / 2
