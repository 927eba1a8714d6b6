"""Measures the peak and rise times of one torque shock, from its samples. All limits here are chosen."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivetrain.arrays import Floats

# The level before the shock. A span is the length of the rise from 10 to 90 %.
_ROUGH_LEVEL_S = 0.2  # At first it is taken from this long, and from a third of the way to the top at most.
_LEVEL_GAP_SPANS = 0.5  # Then from samples that end this far before the 10 % mark, clear of the rise...
_LEAST_LEVEL_S = 0.05  # ...and last a span, or this long if that is more.
_RIPPLE_S = 0.25  # Its ripple is taken over this long...
_FOOT_SHARE = 0.1  # ...and leaves the foot of the rise open if it swings past the 10 % mark.
_LEAST_SPAN_SAMPLES, _FAST_RATE_HZ = 3, 500  # A shorter rise is timed only at this rate or more.

# Smoothing.
_TIME_NOISE_S, _PEAK_NOISE_SHARE = 1e-4, 0.0015  # It goes only as far as is needed to bring noise down to these.
_WIDEST_SPANS, _WIDEST_S = 0.4, 0.016  # Wider smoothing would round the rise itself, or mix in the ringing after it.
_TIMING_SPANS = 0.12  # For its times, a slow rise may be smoothed this wide all the same.
_WIDEST_SAMPLES = 2000  # Bounds the work.
_NOISE_DEVIATIONS = 4.5  # Noise does not add more than this to a peak.
_LEAST_NOISE_SAMPLES = 10  # Fewer give no estimate of the noise.
_MEDIAN_DEVIATIONS = 0.6745  # The median size of normal noise, in standard deviations.
_PARABOLA_GAIN = 1.125  # Parabolas over n samples to either side divide the variance of noise by n over this.


class Crossings(NamedTuple):
    """Where a rise passes 10, 20, 80 and 90 % of its height, in samples."""

    at_10: float
    at_20: float
    at_80: float
    at_90: float


@dataclass(frozen=True, slots=True)
class Rise:
    """A measured shock. `top` counts samples. A rise time is None where the foot of the rise is missing or unclear."""

    top: int
    peak: float
    rise_ms: float | None = None
    rise_20_80_ms: float | None = None
    incomplete: bool = False


def measure_rise(torque: Floats, rate_hz: float, *, cut_short: bool) -> Rise | None:
    """Measure a shock's peak, without sign, and its rise times. None if there are no samples.

    `torque` begins at the level before the shock and holds its top, unless `cut_short`.
    """
    there = np.isfinite(torque)
    if not there.any():
        return None
    whole = np.interp(np.arange(len(torque)), np.flatnonzero(there), torque[there])
    top = int(np.argmax(np.abs(whole)))
    whole *= math.copysign(1, whole[top])
    peak = float(whole[top])
    base = float(np.median(whole[: max(1, min(top // 3, round(_ROUGH_LEVEL_S * rate_hz)))]))
    rough = _crossings(whole, base, peak)
    if rough is None:
        return Rise(top, peak, incomplete=top in (0, len(whole) - 1))
    foot, span = int(rough.at_10), rough.at_90 - rough.at_10
    if (cut_short and top == len(whole) - 1) or not there[foot : min(top, int(rough.at_90 + span)) + 2].all():
        return Rise(top, peak, incomplete=True)

    level_end = max(0, int(foot - _LEVEL_GAP_SPANS * span)) + 1
    before = whole[max(0, level_end - int(max(span, _LEAST_LEVEL_S * rate_hz)) - 1) : level_end]
    base, noise = float(before.mean()), _noise(whole[: foot + 1])
    if peak <= max(base, 0):
        return Rise(top, peak)
    # At the marks, a rise is about half as steep as its mean.
    slope = 0.5 * (peak - base) / span * rate_hz
    noise_ratio = noise / min(slope * _TIME_NOISE_S, _PEAK_NOISE_SHARE * peak)
    widest = min(_WIDEST_SPANS * span, _WIDEST_S * rate_hz)
    smooth_peak = float(_smoothed(whole, noise_ratio, widest).max())
    # A pointed top is rounded off by smoothing, by more than noise could have added to it.
    if peak - smooth_peak < _NOISE_DEVIATIONS * noise:
        peak = min(peak, smooth_peak)
    curve = _smoothed(whole, noise_ratio, max(widest, _TIMING_SPANS * span))
    found = _crossings(curve, base, min(peak, float(curve.max())))
    ripple = float(np.std(curve[max(0, level_end - math.ceil(_RIPPLE_S * rate_hz)) : level_end])) * math.sqrt(2)
    too_few_samples = span < _LEAST_SPAN_SAMPLES and rate_hz < _FAST_RATE_HZ
    if found is None or ripple > _FOOT_SHARE * (peak - base) + noise or too_few_samples:
        return Rise(top, peak)
    return Rise(top, peak, (found.at_90 - found.at_10) / rate_hz * 1000, (found.at_80 - found.at_20) / rate_hz * 1000)


def _crossings(curve: Floats, base: float, peak: float) -> Crossings | None:
    """Where the first rise to 90 % passes 10, 20, 80 and 90 %, in samples."""
    levels = [base + share * (peak - base) for share in (0.1, 0.2, 0.8, 0.9)]
    reached = int(np.argmax(curve >= levels[-1]))
    crossings = []
    for level in levels:
        under = np.flatnonzero(curve[:reached] < level)
        if not len(under):
            return None
        last = int(under[-1])
        crossings.append(last + float((level - curve[last]) / (curve[last + 1] - curve[last])))
    return Crossings(*crossings)


def _noise(samples: Floats) -> float:
    """The deviation of white noise, from second differences, which a smooth signal hardly enters."""
    if len(samples) < _LEAST_NOISE_SAMPLES:
        return 0.0
    return float(np.median(np.abs(np.diff(samples, 2)))) / (_MEDIAN_DEVIATIONS * math.sqrt(6))


def _smoothed(samples: Floats, noise_ratio: float, widest: float) -> Floats:
    """Savitzky-Golay with parabolas, just wide enough to divide white noise by `noise_ratio`.

    Not `scipy.signal.savgol_filter`, whose import weighs on every worker. A test holds the two equal.
    """
    half = int(min(_PARABOLA_GAIN * noise_ratio**2 + 0.5, widest, _WIDEST_SAMPLES))
    if half < 2:
        return samples
    weights = 3 * half**2 + 3 * half - 1 - 5.0 * np.arange(-half, half + 1) ** 2
    smooth: Floats = np.convolve(np.pad(samples, half, mode="edge"), weights / weights.sum(), mode="valid")
    return smooth
