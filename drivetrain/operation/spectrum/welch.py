"""Gathers steady torque now and then, and turns it into a spectrum by Welch's method."""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats, Singles
from drivetrain.block import LOAD_CHANNELS
from drivetrain.figures import Figure
from drivetrain.operation.episodes.run_up import leading_shaft
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import Figure, Result, Spectrum, UnexplainedPeak
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.spectrum.lines import name_lines
from drivetrain.operation.ticks import Tick

# Four half-overlapping Hann windows of 8 s: 20 s of signal, and lines 0.125 Hz apart.
SEGMENT_S = 8.0
SEGMENTS = 4
EVERY_S = 300.0
LEAST_RATE_HZ = 20.0
HIGHEST_HZ = 1000.0
# An unexplained peak is measured again at once, until it has been seen this often.
CONFIRMED_SPECTRA = 3
_SPEED_SPREAD = 0.02
_MOST_MISSING = 0.02


class Gathering(msgspec.Struct):
    shaft: int
    taken: int
    samples: list[Singles] = []
    powers: Singles = msgspec.field(default_factory=lambda: np.zeros(1, np.float32))
    segments: int = 0
    speeds: list[float] = []


class Spectra(msgspec.Struct):
    due: float = -math.inf
    gathering: Gathering | None = None
    unexplained: tuple[UnexplainedPeak, ...] = ()

    def end_second(self, tick: Tick, recent: SampleBuffer, ratings: Ratings, results: list[Result]) -> None:
        gathering = self.gathering
        if gathering is None:
            if not 0 < self.due - tick.second <= EVERY_S and tick.load >= 0 and recent.rate_hz >= LEAST_RATE_HZ:
                self.gathering = Gathering(leading_shaft(tick), recent.done)
            return
        if gathering.taken < recent.kept:
            self.gathering = None
            return
        gathering.samples.append(recent.between(gathering.taken, recent.done)[gathering.shaft].copy())
        gathering.taken = recent.done
        if not math.isnan(tick.speed):
            gathering.speeds.append(tick.speed)
        length = 2 * round(SEGMENT_S * recent.rate_hz / 2)
        if sum(map(len, gathering.samples)) < length:
            return
        samples = np.concatenate(gathering.samples)
        powers = _powers(samples[:length].astype(np.float64) * (100 / ratings.torques_knm[gathering.shaft]))
        speeds = gathering.speeds
        if powers is None or (speeds and max(speeds) - min(speeds) > _SPEED_SPREAD):
            self.gathering = None
            return
        resolution_hz = recent.rate_hz / length
        powers = np.minimum(powers[: int(HIGHEST_HZ / resolution_hz) + 1], 1e30)
        gathering.powers = (gathering.powers + powers).astype(np.float32)
        gathering.samples, gathering.segments = [samples[length // 2 :]], gathering.segments + 1
        if gathering.segments == SEGMENTS:
            self._finish(gathering, tick.second, resolution_hz, recent.rate_hz, ratings, results)

    def _finish(
        self, gathering: Gathering, time: float, resolution_hz: float, rate_hz: float, ratings: Ratings,
        results: list[Result],
    ) -> None:  # fmt: skip
        amplitudes_pct: Singles = np.sqrt(gathering.powers / SEGMENTS)
        channel, measured = LOAD_CHANNELS[gathering.shaft], bool(gathering.speeds)
        self.gathering, self.due = None, time + EVERY_S - SEGMENT_S * (SEGMENTS + 1) / 2 - 1
        if not measured and ratings.starter == "vsd":
            results.append(Spectrum(time, channel, None, resolution_hz, amplitudes_pct, (), (), ()))
            return
        rpm = ratings.pinion_rpm * (float(np.mean(gathering.speeds)) if measured else 1.0)
        lines = name_lines(amplitudes_pct, resolution_hz, rate_hz, ratings.components, rpm / 60, measured=measured)
        self.unexplained = tuple(
            UnexplainedPeak(hz, amplitude_pct, 1 + self._spectra_with(hz, resolution_hz))
            for hz, amplitude_pct in lines.unexplained
        )
        if any(peak.spectra < CONFIRMED_SPECTRA for peak in self.unexplained):
            self.due = time
        found = lines.peaks, self.unexplained, lines.sidebands
        results.append(Spectrum(time, channel, round(rpm, 3), resolution_hz, amplitudes_pct, *found))
        results += [Figure(time, f"spectrum_{name}", value) for name, value in lines.fundamentals_pct.items()]

    def _spectra_with(self, frequency_hz: float, resolution_hz: float) -> int:
        within_hz = max(3 * resolution_hz, 0.03 * frequency_hz)
        return max((p.spectra for p in self.unexplained if abs(p.frequency_hz - frequency_hz) <= within_hz), default=0)


def _powers(torque_pct: Floats) -> Floats | None:
    """Squared amplitudes, so scaled that a sine on a line reads its own amplitude."""
    there = np.isfinite(torque_pct)
    if there.mean() < 1 - _MOST_MISSING:
        return None
    window = np.hanning(len(torque_pct) + 1)[:-1]
    centred = np.where(there, torque_pct - np.average(torque_pct[there], weights=window[there]), 0)
    powers: Floats = np.abs(np.fft.rfft(centred * window) * (2 / window.sum())) ** 2
    return powers
