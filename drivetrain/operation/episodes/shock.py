"""The peak and rise times of one torque shock, from its samples."""

import math
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats

# Smoothing goes only as far as is needed to bring the effect of noise down to these.
_TIME_NOISE_S = 1e-4
_PEAK_NOISE = 0.0015


@dataclass(frozen=True, slots=True)
class Rise:
    """`top` counts samples. A rise time is None where the foot of the rise is missing or unclear."""

    top: int
    peak: float
    rise_ms: float | None = None
    rise_20_80_ms: float | None = None
    incomplete: bool = False


def measure_rise(torque: Floats, rate_hz: float, *, cut_short: bool) -> Rise | None:
    """`torque` begins at the level before the shock and holds its top, unless `cut_short`. The peak has no sign."""
    there = np.isfinite(torque)
    if not there.any():
        return None
    whole = np.interp(np.arange(len(torque)), np.flatnonzero(there), torque[there])
    top = int(np.argmax(np.abs(whole)))
    whole *= math.copysign(1, whole[top])
    peak = float(whole[top])
    base = float(np.median(whole[: max(1, min(top // 3, round(0.2 * rate_hz)))]))
    rough = _crossings(whole, base, peak)
    if rough is None:
        return Rise(top, peak, incomplete=top in (0, len(whole) - 1))
    foot, span = int(rough[0]), rough[3] - rough[0]
    if (cut_short and top == len(whole) - 1) or not there[foot : min(top, int(rough[3] + span)) + 2].all():
        return Rise(top, peak, incomplete=True)

    level_end = max(0, int(foot - 0.5 * span)) + 1
    before = whole[max(0, level_end - int(max(span, 0.05 * rate_hz)) - 1) : level_end]
    base, noise = float(before.mean()), _noise(whole[: foot + 1])
    if peak <= max(base, 0):
        return Rise(top, peak)
    slope = 0.5 * (peak - base) / span * rate_hz
    noise_ratio = noise / min(slope * _TIME_NOISE_S, _PEAK_NOISE * peak)
    # Wider smoothing would round the rise itself, or mix in the ringing that follows it.
    widest = min(0.4 * span, 0.016 * rate_hz)
    smooth_peak = float(_smoothed(whole, noise_ratio, widest).max())
    # A pointed top is rounded off by smoothing, by more than noise could have added to it.
    if peak - smooth_peak < 4.5 * noise:
        peak = min(peak, smooth_peak)
    curve = _smoothed(whole, noise_ratio, max(widest, 0.12 * span))
    found = _crossings(curve, base, min(peak, float(curve.max())))
    # A level that itself swings past the 10 % mark leaves the foot of the rise open.
    ripple = float(np.std(curve[max(0, level_end - math.ceil(0.25 * rate_hz)) : level_end])) * math.sqrt(2)
    if found is None or ripple > 0.1 * (peak - base) + noise or (span < 3 and rate_hz < 500):
        return Rise(top, peak)
    return Rise(top, peak, (found[3] - found[0]) / rate_hz * 1000, (found[2] - found[1]) / rate_hz * 1000)


def _crossings(curve: Floats, base: float, peak: float) -> list[float] | None:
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
    return crossings


def _noise(samples: Floats) -> float:
    """The deviation of white noise, from second differences, which a smooth signal hardly enters."""
    if len(samples) < 10:
        return 0.0
    return float(np.median(np.abs(np.diff(samples, 2)))) / (0.6745 * math.sqrt(6))


def _smoothed(samples: Floats, noise_ratio: float, widest: float) -> Floats:
    """Savitzky-Golay with parabolas, just wide enough to divide white noise by `noise_ratio`."""
    half = int(min(1.125 * noise_ratio**2 + 0.5, widest, 2000))
    if half < 2:
        return samples
    weights = 3 * half**2 + 3 * half - 1 - 5.0 * np.arange(-half, half + 1) ** 2
    smooth: Floats = np.convolve(np.pad(samples, half, mode="edge"), weights / weights.sum(), mode="valid")
    return smooth
