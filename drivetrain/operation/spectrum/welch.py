"""Gathers steady torque now and then, and turns it into a spectrum by Welch's method.

Not `scipy.signal.welch`: that needs all 20 s in the checkpoint, and its import weighs on every worker.
A test holds the two equal.
"""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats, Singles
from drivetrain.block import LOAD_CHANNELS
from drivetrain.figures import Figure
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import Spectrum, UnexplainedPeak
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.spectrum.lines import name_lines
from drivetrain.operation.ticks import Tick

# Four half-overlapping Hann windows of 8 s: 20 s of signal, and lines 0.125 Hz apart.
SEGMENT_S = 8.0
SEGMENTS = 4
_SIGNAL_S = SEGMENT_S * (SEGMENTS + 1) / 2
EVERY_S = 300.0  # Wear shows over days, so this is often enough.
LEAST_RATE_HZ = 20.0  # Slower samples hardly show the pinion's first harmonics.
HIGHEST_HZ = 1000.0  # Bounds the size of a stored spectrum.
CONFIRMED_SPECTRA = 3  # An unexplained peak is measured again at once, until it has been seen this often.
_MOST_SPEED_SPREAD = 0.02  # A speed that moves further smears the lines.
_MOST_MISSING_SHARE = 0.02  # Missing samples are filled with the mean, which more of them would show.
_HIGHEST_POWER = 1e30  # Keeps the sum of wild samples' powers within single precision.
# A peak of the last spectrum is the same one within this many lines, or this share of its frequency.
_SAME_PEAK_LINES, _SAME_PEAK_SHARE = 3, 0.03


class PartialSpectrum(msgspec.Struct):
    """A spectrum that is being gathered: the summed powers of its finished segments, and the samples of the next."""

    shaft: int
    next_sample: int = msgspec.field(name="taken")
    samples: list[Singles] = []
    powers: Singles = msgspec.field(default_factory=lambda: np.zeros(1, np.float32))
    segments: int = 0
    speeds: list[float] = []


class SpectrumAnalyser(msgspec.Struct):
    """Takes a torque spectrum whenever one is due in steady running, and follows its unexplained peaks."""

    due: float = -math.inf
    partial: PartialSpectrum | None = msgspec.field(default=None, name="gathering")
    unexplained: tuple[UnexplainedPeak, ...] = ()

    def discard_partial(self) -> None:
        """Drop what has been gathered, since the torque has not stayed steady or the samples broke off."""
        self.partial = None

    def make_due(self) -> None:
        """Take the next spectrum as soon as the drive runs steadily."""
        self.due = -math.inf

    def end_second(self, tick: Tick, samples: SampleBuffer, ratings: Ratings) -> list[Spectrum | Figure]:
        """Take in the steady second that ends with this tick. Returns the spectrum and its figures, once complete."""
        partial = self.partial
        if partial is None:
            # A due time further off than EVERY_S was left by a clock that has been set back.
            is_waiting = 0 < self.due - tick.second <= EVERY_S
            if not is_waiting and tick.has_torque and samples.rate_hz >= LEAST_RATE_HZ:
                self.partial = PartialSpectrum(tick.leading_shaft, samples.done)
            return []
        if partial.next_sample < samples.kept:
            self.partial = None
            return []
        partial.samples.append(samples.between(partial.next_sample, samples.done)[partial.shaft].copy())
        partial.next_sample = samples.done
        if tick.has_speed:
            partial.speeds.append(tick.speed)
        length = 2 * round(SEGMENT_S * samples.rate_hz / 2)
        if sum(map(len, partial.samples)) < length:
            return []

        torque_knm = np.concatenate(partial.samples)
        powers = _powers(torque_knm[:length].astype(np.float64) * (100 / ratings.torques_knm[partial.shaft]))
        if powers is None or (partial.speeds and max(partial.speeds) - min(partial.speeds) > _MOST_SPEED_SPREAD):
            self.partial = None
            return []
        resolution_hz = samples.rate_hz / length
        powers = np.minimum(powers[: int(HIGHEST_HZ / resolution_hz) + 1], _HIGHEST_POWER)
        partial.powers = (partial.powers + powers).astype(np.float32)
        partial.samples, partial.segments = [torque_knm[length // 2 :]], partial.segments + 1
        if partial.segments < SEGMENTS:
            return []
        return self._finish(partial, tick.second, resolution_hz, samples.rate_hz, ratings)

    def _finish(
        self, partial: PartialSpectrum, time: float, resolution_hz: float, rate_hz: float, ratings: Ratings
    ) -> list[Spectrum | Figure]:
        amplitudes_pct: Singles = np.sqrt(partial.powers / SEGMENTS)
        channel, measured = LOAD_CHANNELS[partial.shaft], bool(partial.speeds)
        self.partial, self.due = None, time + EVERY_S - _SIGNAL_S - 1
        if not measured and ratings.starter == "vsd":
            return [Spectrum(time, channel, None, resolution_hz, amplitudes_pct, (), (), ())]
        rpm = ratings.pinion_rpm * (float(np.mean(partial.speeds)) if measured else 1.0)
        lines = name_lines(amplitudes_pct, resolution_hz, rate_hz, ratings.components, rpm / 60, measured=measured)
        self.unexplained = tuple(
            UnexplainedPeak(hz, amplitude_pct, 1 + self._spectra_with(hz, resolution_hz))
            for hz, amplitude_pct in lines.unexplained
        )
        if any(peak.spectra < CONFIRMED_SPECTRA for peak in self.unexplained):
            self.due = time
        spectrum = Spectrum(
            time, channel, round(rpm, 3), resolution_hz, amplitudes_pct, lines.peaks, self.unexplained, lines.sidebands
        )
        return [spectrum, *(Figure(time, f"spectrum_{name}", pct) for name, pct in lines.fundamentals_pct.items())]

    def _spectra_with(self, frequency_hz: float, resolution_hz: float) -> int:
        """How many spectra in a row have had an unexplained peak at this frequency."""
        within_hz = max(_SAME_PEAK_LINES * resolution_hz, _SAME_PEAK_SHARE * frequency_hz)
        return max((p.spectra for p in self.unexplained if abs(p.frequency_hz - frequency_hz) <= within_hz), default=0)


def _powers(torque_pct: Floats) -> Floats | None:
    """The squared amplitudes of one segment, so scaled that a sine on a line reads its own amplitude."""
    there = np.isfinite(torque_pct)
    if there.mean() < 1 - _MOST_MISSING_SHARE:
        return None
    window = np.hanning(len(torque_pct) + 1)[:-1]
    centred = np.where(there, torque_pct - np.average(torque_pct[there], weights=window[there]), 0)
    powers: Floats = np.abs(np.fft.rfft(centred * window) * (2 / window.sum())) ** 2
    return powers
