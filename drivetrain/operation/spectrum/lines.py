"""Names the peaks of a torque spectrum from the tooth counts and the speed. All limits here are chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Singles
from drivetrain.operation.results import NamedPeak, Sidebands
from drivetrain.operation.spectrum.frequencies import Component, aliased_hz

# Amplitudes in % of rated torque.
UNEXPLAINED_PCT = 1.5
_LEAST_PCT = 0.05
_OVER_FLOOR = 4.0
SIDEBAND_RATIO_PCT = 20.0
# Slower changes are those of the feed, not of the drivetrain.
_LOWEST_UNEXPLAINED_HZ = 1.0
_MOST_PEAKS = 60
# How far the true speed may be from the measured one, and from the rated one.
_MEASURED_ERROR, _RATED_ERROR = 0.003, 0.01
# A Hann window spreads the power of a sine over this many lines.
_WINDOW_LINES = 1.5


@dataclass(frozen=True, slots=True)
class Lines:
    """`unexplained` holds frequency and amplitude."""

    peaks: tuple[NamedPeak, ...]
    unexplained: tuple[tuple[float, float], ...]
    sidebands: tuple[Sidebands, ...]
    fundamentals_pct: dict[str, float]


def name_lines(
    amplitudes_pct: Singles, resolution_hz: float, rate_hz: float, components: Sequence[Component], pinion_hz: float,
    *, measured: bool,
) -> Lines:  # fmt: skip
    free = _find_peaks(amplitudes_pct, resolution_hz)
    error = _MEASURED_ERROR if measured else _RATED_ERROR

    def claim(shown_hz: float, leeway_hz: float) -> tuple[float, float] | None:
        near = [peak for peak in free if abs(peak[0] - shown_hz) <= resolution_hz + leeway_hz]
        if peak := max(near, key=lambda peak: peak[1], default=None):
            free.remove(peak)
        return peak

    # A line that is really there has the first claim on a peak, and a lower harmonic before a higher one.
    expected = sorted(
        (hz > rate_hz / 2, harmonic, order, hz)
        for order, component in enumerate(components)
        for harmonic in range(1, component.harmonics + 1)
        if (hz := component.per_turn * pinion_hz * harmonic) >= 1.4 * resolution_hz
    )
    peaks, fundamentals_pct = [], {}
    for aliased, harmonic, order, hz in expected:
        name, peak = components[order].name, claim(aliased_hz(hz, rate_hz), error * hz)
        if peak:
            peaks.append(NamedPeak(name, harmonic, *peak, aliased))
        if harmonic == 1 and (peak or (not aliased and hz / resolution_hz < len(amplitudes_pct) - 1)):
            fundamentals_pct[name] = peak[1] if peak else round(float(amplitudes_pct[round(hz / resolution_hz)]), 3)

    sidebands = []
    for mesh in peaks:
        wheels = next(component.wheels_per_turn for component in components if component.name == mesh.name)
        found = [
            (peak[1], wheel * pinion_hz)
            for wheel in wheels
            for step in (-1, 1, -2, 2, -3, 3)
            if (peak := claim(aliased_hz(mesh.frequency_hz + step * wheel * pinion_hz, rate_hz), 0.0))
        ]
        if mesh.harmonic == 1 and found and 100 * max(found)[0] >= SIDEBAND_RATIO_PCT * mesh.amplitude_pct:
            amplitude_pct, spacing_hz = max(found)
            ratio_pct = round(100 * amplitude_pct / mesh.amplitude_pct, 1)
            sidebands.append(Sidebands(mesh.name, round(spacing_hz, 3), amplitude_pct, ratio_pct))

    # A speed that wanders splits one line into several peaks.
    unexplained = [
        (hz, amplitude_pct)
        for hz, amplitude_pct in free
        if amplitude_pct >= UNEXPLAINED_PCT
        and hz >= _LOWEST_UNEXPLAINED_HZ
        and all(abs(hz - peak.frequency_hz) > 2 * _MEASURED_ERROR * hz for peak in peaks)
    ]
    peaks.sort(key=lambda peak: peak.frequency_hz)
    return Lines(tuple(peaks), tuple(unexplained[:5]), tuple(sidebands), fundamentals_pct)


def _find_peaks(amplitudes_pct: Singles, resolution_hz: float) -> list[tuple[float, float]]:
    """Frequency and amplitude, highest first. Both come from the power of five lines, so they hold between lines."""
    padded = np.pad(amplitudes_pct.astype(np.float64), 2)
    tops = np.lib.stride_tricks.sliding_window_view(padded, 5).argmax(axis=1) == 2
    lines = np.flatnonzero(tops & (amplitudes_pct >= _LEAST_PCT))
    peaks = []
    for line in lines[np.argsort(-amplitudes_pct[lines], kind="stable")][:_MOST_PEAKS].tolist():
        floor_pct = np.median(amplitudes_pct[max(0, line - 40) : line + 41])
        if line and amplitudes_pct[line] >= _OVER_FLOOR * floor_pct:
            powers = padded[line : line + 5] ** 2
            hz = (line + float(powers @ np.arange(-2, 3) / powers.sum())) * resolution_hz
            peaks.append((round(hz, 3), round(math.sqrt(powers.sum() / _WINDOW_LINES), 3)))
    return peaks
