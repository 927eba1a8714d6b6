"""Names the peaks of a torque spectrum from the tooth counts and the speed. All limits here are chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivetrain.arrays import Singles
from drivetrain.operation.results import NamedPeak, Sidebands
from drivetrain.operation.spectrum.frequencies import Component, aliased_hz
from drivetrain.operation.spectrum.true_speed import speed_factor

# Finding peaks. Amplitudes are in % of rated torque.
_LEAST_PCT = 0.05  # Less is of no concern, however clear.
_OVER_FLOOR_RATIO = 4.0  # Noise seldom stands this far over its own median...
_FLOOR_LINES = 40  # ...which is taken over this many lines on either side.
_MOST_PEAKS = 60  # Bounds the work on a spectrum of noise.
_PEAK_LINES = 2  # A Hann window spreads a sine over this many lines on either side...
_WINDOW_LINES = 1.5  # ...and their powers add up to this many times its own.

# Naming them.
_LOWEST_NAMED_LINES = 1.4  # A lower frequency cannot be told from the mean.
_MEASURED_SPEED_ERROR, _RATED_SPEED_ERROR = 0.003, 0.01  # How far the true speed may be from each, as a share.
_SIDEBAND_ORDERS = (-1, 1, -2, 2, -3, 3)  # The nearest have the first claim.
SIDEBAND_RATIO_PCT = 20.0  # A sound mesh has small sidebands too.
UNEXPLAINED_PCT = 1.5  # A smaller peak needs no explanation.
_LOWEST_UNEXPLAINED_HZ = 1.0  # Slower changes are those of the feed, not of the drivetrain.
_MOST_UNEXPLAINED = 5  # The highest are enough to act on.


class Peak(NamedTuple):
    """A peak of a spectrum that has no name yet."""

    frequency_hz: float
    amplitude_pct: float


@dataclass(frozen=True, slots=True)
class Lines:
    """The peaks of a spectrum, sorted by what explains them. `fundamentals_pct` has each component's first harmonic."""

    peaks: tuple[NamedPeak, ...]
    unexplained: tuple[Peak, ...]
    sidebands: tuple[Sidebands, ...]
    fundamentals_pct: dict[str, float]


class _UnclaimedPeaks:
    """The peaks that nothing explains so far, highest first. Each can be claimed once."""

    def __init__(self, peaks: Sequence[Peak], resolution_hz: float) -> None:
        self.peaks, self._resolution_hz = list(peaks), resolution_hz

    def claim(self, shown_hz: float, leeway_hz: float = 0.0) -> Peak | None:
        """Take out the highest peak within a line and `leeway_hz` of this frequency."""
        near = [peak for peak in self.peaks if abs(peak.frequency_hz - shown_hz) <= self._resolution_hz + leeway_hz]
        if highest := max(near, key=lambda peak: peak.amplitude_pct, default=None):
            self.peaks.remove(highest)
        return highest


def name_lines(
    amplitudes_pct: Singles, resolution_hz: float, rate_hz: float, components: Sequence[Component], pinion_hz: float,
    *, measured: bool,
) -> Lines:  # fmt: skip
    """Find the peaks of a spectrum and say what causes each. `measured` is false where rated speed is assumed."""
    peaks = _find_peaks(amplitudes_pct, resolution_hz)
    error = _MEASURED_SPEED_ERROR if measured else _RATED_SPEED_ERROR
    lines = _name_peaks(peaks, amplitudes_pct, resolution_hz, rate_hz, components, pinion_hz, error)
    if not lines.unexplained:
        return lines
    expected_hz = [each.per_turn * pinion_hz * (1 + order) for each in components for order in range(each.harmonics)]
    factor = speed_factor([peak.frequency_hz for peak in peaks], expected_hz, resolution_hz, rate_hz)
    return _name_peaks(peaks, amplitudes_pct, resolution_hz, rate_hz, components, factor * pinion_hz, error)


def _name_peaks(
    peaks: Sequence[Peak], amplitudes_pct: Singles, resolution_hz: float, rate_hz: float,
    components: Sequence[Component], pinion_hz: float, error: float,
) -> Lines:  # fmt: skip
    """At one speed, which may be wrong by the share `error`."""
    unclaimed = _UnclaimedPeaks(peaks, resolution_hz)

    # A line that is really there has the first claim on a peak, and a lower harmonic before a higher one.
    expected = sorted(
        (hz > rate_hz / 2, harmonic, order, hz)
        for order, component in enumerate(components)
        for harmonic in range(1, component.harmonics + 1)
        if (hz := component.per_turn * pinion_hz * harmonic) >= _LOWEST_NAMED_LINES * resolution_hz
    )
    named, fundamentals_pct = [], {}
    for aliased, harmonic, order, hz in expected:
        name, peak = components[order].name, unclaimed.claim(aliased_hz(hz, rate_hz), error * hz)
        if peak:
            named.append(NamedPeak(name, harmonic, peak.frequency_hz, peak.amplitude_pct, aliased))
        if harmonic == 1 and peak:
            fundamentals_pct[name] = peak.amplitude_pct
        elif harmonic == 1 and not aliased and hz / resolution_hz < len(amplitudes_pct) - 1:
            fundamentals_pct[name] = round(float(amplitudes_pct[round(hz / resolution_hz)]), 3)

    sidebands = []
    for mesh in named:
        wheels = next(component.wheels_per_turn for component in components if component.name == mesh.name)
        found = [
            (peak.amplitude_pct, wheel * pinion_hz)
            for wheel in wheels
            for step in _SIDEBAND_ORDERS
            if (peak := unclaimed.claim(aliased_hz(mesh.frequency_hz + step * wheel * pinion_hz, rate_hz)))
        ]
        if mesh.harmonic == 1 and found:
            amplitude_pct, spacing_hz = max(found)
            if 100 * amplitude_pct >= SIDEBAND_RATIO_PCT * mesh.amplitude_pct:
                ratio_pct = round(100 * amplitude_pct / mesh.amplitude_pct, 1)
                sidebands.append(Sidebands(mesh.name, round(spacing_hz, 3), amplitude_pct, ratio_pct))

    unexplained = [peak for peak in unclaimed.peaks if _needs_explaining(peak, named)]
    named.sort(key=lambda peak: peak.frequency_hz)
    return Lines(tuple(named), tuple(unexplained[:_MOST_UNEXPLAINED]), tuple(sidebands), fundamentals_pct)


def _needs_explaining(peak: Peak, named: list[NamedPeak]) -> bool:
    if peak.amplitude_pct < UNEXPLAINED_PCT or peak.frequency_hz < _LOWEST_UNEXPLAINED_HZ:
        return False
    # A speed that wanders splits one line into several peaks.
    split_hz = 2 * _MEASURED_SPEED_ERROR * peak.frequency_hz
    return all(abs(peak.frequency_hz - other.frequency_hz) > split_hz for other in named)


def _find_peaks(amplitudes_pct: Singles, resolution_hz: float) -> list[Peak]:
    """Highest first. Frequency and amplitude come from the power of five lines, so they hold between lines."""
    width = 2 * _PEAK_LINES + 1
    padded = np.pad(amplitudes_pct.astype(np.float64), _PEAK_LINES)
    tops = np.lib.stride_tricks.sliding_window_view(padded, width).argmax(axis=1) == _PEAK_LINES
    lines = np.flatnonzero(tops & (amplitudes_pct >= _LEAST_PCT))
    peaks = []
    for line in lines[np.argsort(-amplitudes_pct[lines], kind="stable")][:_MOST_PEAKS].tolist():
        floor_pct = np.median(amplitudes_pct[max(0, line - _FLOOR_LINES) : line + _FLOOR_LINES + 1])
        if line and amplitudes_pct[line] >= _OVER_FLOOR_RATIO * floor_pct:
            powers = padded[line : line + width] ** 2
            hz = (line + float(powers @ np.arange(-_PEAK_LINES, _PEAK_LINES + 1) / powers.sum())) * resolution_hz
            peaks.append(Peak(round(hz, 3), round(math.sqrt(powers.sum() / _WINDOW_LINES), 3)))
    return peaks
