"""Keeps an eye on the noise of a running drive's gauges, and on how much it widens their ranges."""

from math import inf, isfinite, isnan

import msgspec
import numpy as np

from drivetrain.arrays import Floats, Singles
from drivetrain.block import PINION_BENDING
from drivetrain.operation.noise import LEAST_SAMPLES, without_hum, without_noise
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.spectrum.frequencies import Component
from drivetrain.operation.ticks import Tick, follow_turns, new_turn

# Cleaning a second of samples costs as much as all else in it, so it is done only as often as the noise calls for.
_QUIET_EVERY_S, _NOISY_EVERY_S = 60, 10
_GROWTH = 1.2  # A range that has grown by this much is looked at at once, and a noise that has is a new one.
_AVERAGED = 8  # Single measurements scatter, so this many are averaged...
_FIRST = 3  # ...and this many are taken in a row at first.
# Noise over these shares of the range adds about a tenth to a torque's, and 2 % to the bending's.
_NOISY_TORQUE_SHARE, _NOISY_BENDING_SHARE = 0.025, 0.006
_SWAMPED_SHARE = 0.025  # From here on the widening scatters too much to be taken off, so every second is cleaned.
_TORQUE_KEPT_HZ = 30.0  # The charge and the train's modes shake the torque at random under this, and that is no noise.


class GaugeNoise(msgspec.Struct, array_like=True, gc=False):
    """A gauge's noise as a standard deviation, and what it adds to a range. Torques are in % of rated.

    `second` is when it was last measured, `read_range` the span of the samples then, and `count` how often it has been.
    """

    deviation: float = 0.0
    widening: float = 0.0
    second: float = -inf
    read_range: float = 0.0
    count: int = 0

    def is_due(self, second: float, read_range: float) -> bool:
        """Whether the noise is to be measured in this second, in which the samples span `read_range`."""
        every_s = _QUIET_EVERY_S if not self.widening else _NOISY_EVERY_S if self.count >= _FIRST else 1
        is_stale = not 0 < second - self.second < every_s or read_range > _GROWTH * self.read_range
        return is_stale and isfinite(read_range)

    def add(self, second: float, read_range: float, deviation: float, widening: float, noisy_share: float) -> None:
        """Take in a measurement. Noise under `noisy_share` of the range is taken to add nothing."""
        if isnan(deviation):
            self.widening = 0.0
            return
        is_same = self.deviation < _GROWTH * deviation < _GROWTH**2 * self.deviation and isfinite(self.second)
        self.count = min(self.count + 1, _AVERAGED) if is_same else 1
        self.second, self.read_range = second, read_range
        self.deviation += (deviation - self.deviation) / self.count
        is_noisy = self.deviation > noisy_share * read_range
        weight = 1 / self.count if self.widening else 1.0
        self.widening = max(self.widening + (widening - self.widening) * weight, 0.0) if is_noisy else 0.0


class Second(msgspec.Struct, gc=False):
    """A second of steady running that has just ended, and how fast the pinion turned in it."""

    second: float
    ticks: list[Tick]
    samples: SampleBuffer
    turn_hz: float
    components: tuple[Component, ...]

    def cleaned(self, row: int, kept_hz: float) -> tuple[Singles, Singles, float]:
        """A row as read and without noise, and the noise. A part of a second is cleaned with what led to it."""
        samples = self.samples
        begin = samples.sample_at(self.ticks[0].start)
        lead = min(begin, samples.sample_at(self.ticks[-1].end - 1))
        read = samples.between(lead, samples.done)[row].copy()
        cleaned, deviation = without_noise(read, samples.rate_hz, self.turn_hz, kept_hz)
        if row == PINION_BENDING:
            cleaned = without_hum(cleaned, samples.rate_hz, [each.per_turn * self.turn_hz for each in self.components])
        return read[begin - lead :], cleaned[begin - lead :], deviation


class NoisyGauges(msgspec.Struct):
    """Takes the noise off each second's ranges. `gauges` are the motor's torque, the pinion's, and the bending."""

    gauges: list[GaugeNoise] = msgspec.field(default_factory=lambda: [GaugeNoise() for _ in range(PINION_BENDING + 1)])
    # While every second of the bending is cleaned: the turn counter of those samples.
    clean_turn: Floats | None = None

    def anew(self) -> "NoisyGauges":
        """Those of another run. The noise is remembered until it has been measured again."""
        return NoisyGauges([GaugeNoise(gauge.deviation) for gauge in self.gauges])

    def extremes_pct(self, now: Second, shaft: int, low: float, high: float, ratings: Ratings) -> tuple[float, float]:
        """A shaft's lowest and highest torque without the noise."""
        gauge = self.gauges[shaft]
        if gauge.is_due(now.second, high - low) and now.samples.rate_hz >= LEAST_SAMPLES:
            _, cleaned, deviation = now.cleaned(shaft, _TORQUE_KEPT_HZ)
            there, scale = cleaned[np.isfinite(cleaned)], 100 / ratings.torques_knm[shaft]
            widening = high - low - scale * (float(there.max()) - float(there.min())) if len(there) else 0.0
            gauge.add(now.second, high - low, scale * deviation, widening, _NOISY_TORQUE_SHARE)
        if not gauge.widening or high < low:
            return low, high
        margin = min(gauge.widening, high - low) / 2
        return low + margin, high - margin

    def turns(self, now: Second, read_range_mpa: float, turns: float, ranges_mpa: float) -> tuple[float, float]:
        """The turns that ended in the second, and the sum of their bending ranges without the noise."""
        gauge, last = self.gauges[PINION_BENDING], now.ticks[-1]
        is_due = self.clean_turn is not None or gauge.is_due(now.second, read_range_mpa)
        if is_due and now.samples.rate_hz >= LEAST_SAMPLES:
            read, cleaned, deviation = now.cleaned(PINION_BENDING, 0.0)
            pace, follows_on = now.turn_hz / now.samples.rate_hz, now.second == gauge.second + 1
            (whole, read_mpa), (_, clean_mpa) = (follow_turns(each, pace, True, new_turn()) for each in (read, cleaned))
            widening = (read_mpa - clean_mpa) / whole if whole else deviation
            gauge.add(now.second, read_range_mpa, deviation, widening, _NOISY_BENDING_SHARE)
            # A pinion that takes over a second to turn shows no widening in one.
            if gauge.widening and (not whole or gauge.deviation > _SWAMPED_SHARE * read_range_mpa):
                self.clean_turn = self.clean_turn if self.clean_turn is not None and follows_on else new_turn()
                return follow_turns(cleaned, pace, last.speed_time == last.end, self.clean_turn)
            self.clean_turn = None
        return turns, max(ranges_mpa - turns * gauge.widening, 0.0)
