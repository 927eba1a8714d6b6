"""Sums up each load channel in frames of about a second, by what tells a live signal from a failed one.

Frames are counted from the first sample of a run, so they hold the same samples however the signal is cut.
Torques and speeds are in % of rated, and bending is in MPa at the gauge.
"""

import math
from dataclasses import dataclass
from math import inf, nan

import msgspec
import numpy as np

from drivetrain.arrays import Floats, Integers, kernel
from drivetrain.block import LOAD_CHANNELS, PINION_BENDING, PINION_SPEED

ROWS = len(LOAD_CHANNELS)
# A frame holds three turns of the pinion at rated speed, within these bounds.
FRAME_TURNS, SHORTEST_FRAME_S, LONGEST_FRAME_S = 3, 1.0, 2.4
# With fewer samples a turn, or fewer turns a frame, the signal does not show the turning. It is then only checked for
# samples that are missing or impossible, in longer frames.
LEAST_SAMPLES_A_TURN, LEAST_TURNS_A_FRAME, COARSE_FRAME_S = 10, 1.5, 10.0
# Samples are averaged into bins at this rate or a little more. Mains hum then shows at 40 Hz or above.
BIN_RATE_HZ = 100.0
# Ripple is sought below this: the pinion's turn, liner passing and torsional resonance.
RIPPLE_BAND_HZ = 30.0
MAINS_HZ = (50.0, 60.0)
# The bending's swing is sought between these shares of rated speed, in this many steps.
SLOWEST_SWING, FASTEST_SWING, _SWING_STEPS = 0.25, 1.3, 22
# A signal that spans more of its smallest steps than this is just finely resolved.
_MOST_LEVELS = 16.0


class Frame(msgspec.Struct, gc=False):
    """One channel in one frame. All but the first two are NaN unless a quarter of the samples are there."""

    samples: float
    impossible: float
    mean: float
    lowest: float
    highest: float
    # The standard deviation, and the change in a second of the straight line that fits best.
    spread: float
    slope: float
    # How many of its smallest steps the signal spans, and the share of samples that differ from the one before.
    levels: float
    changing: float
    # Amplitudes: the strongest line of the ripple band, that of noise in each line, and mains hum with its frequency.
    line: float
    line_noise: float
    hum: float
    hum_hz: float
    # The standard deviation of broadband noise.
    noise: float
    # Of bending: the sine that fits best, as its amplitude, its speed in % of rated, and the share that it explains.
    swing: float
    swing_pct: float
    swing_share: float


_FIELDS = len(Frame.__struct_fields__)
# The running sums of a frame, for each row. Values are taken from the frame's first one, to keep their precision.
_COUNT, _IMPOSSIBLE, _FIRST, _LAST, _SUM, _SQUARES, _LOW, _HIGH, _CHANGES, _STEP, _HUM, _SUMS = *range(11), 14
# What is cheap to tell of a frame: the fields of Frame with these names, and the spread of its bins.
SAMPLES, MEAN, SPREAD, BIN_SPREAD, CHANGING, LEVELS, OUTLINE_SIZE = range(7)


@dataclass(frozen=True, slots=True)
class Framing:
    """How samples at one rate fall into bins and frames."""

    rate_hz: float
    bin_samples: int
    bins: int
    # The pinion's turns in one bin at rated speed, or 0 if the rate is too low to show them.
    turns_a_bin: float

    @classmethod
    def of(cls, rate_hz: float, pinion_rpm: float) -> "Framing":
        turn_hz = pinion_rpm / 60
        seconds = min(max(FRAME_TURNS / turn_hz, SHORTEST_FRAME_S), LONGEST_FRAME_S)
        if rate_hz < LEAST_SAMPLES_A_TURN * turn_hz or seconds * turn_hz < LEAST_TURNS_A_FRAME:
            return cls(rate_hz, math.ceil(COARSE_FRAME_S * rate_hz), 1, 0.0)
        bin_samples = max(1, int(rate_hz / max(BIN_RATE_HZ, LEAST_SAMPLES_A_TURN * turn_hz)))
        return cls(rate_hz, bin_samples, round(seconds * rate_hz / bin_samples), turn_hz * bin_samples / rate_hz)

    @property
    def samples(self) -> int:
        return self.bin_samples * self.bins

    def new_sums(self) -> Floats:
        """For each row, the running sums and then the sum of each bin."""
        return np.zeros((ROWS, _SUMS + self.bins))


@kernel
def first_outside(loads: Floats, begin: int, end: int, envelope: Floats, rows: Integers) -> tuple[int, int]:
    """The first column, and its row, at which one of `rows` leaves its envelope. The column is `end` if none does."""
    found = -1
    for row in rows:
        lowest, highest, samples, outside = envelope[row, 0], envelope[row, 1], loads[row, begin:end], 0
        # Counting has no branch, and so is many times quicker than searching.
        for at in range(len(samples)):
            outside += (samples[at] < lowest) | (samples[at] > highest)
        for at in range(begin, end if outside else begin):
            if (loads[row, at] < lowest or loads[row, at] > highest) and math.isfinite(loads[row, at]):
                end, found = at, row
                break
    return end, found


@kernel
def add_samples(
    loads: Floats, begin: int, end: int, position: int, bin_samples: int, rate_hz: float, scales: Floats, sums: Floats
) -> None:
    """Add columns to the frame's sums, from `position` in the frame on. Impossible values become NaN in `loads`.

    `scales` holds, for each row, the factor to the frame's unit and the largest possible value.
    """
    # Goertzel's recurrence at each mains frequency.
    at_50, at_60 = 2 * math.cos(2 * math.pi * MAINS_HZ[0] / rate_hz), 2 * math.cos(2 * math.pi * MAINS_HZ[1] / rate_hz)
    for row in range(ROWS):
        own, samples, factor, possible = sums[row], loads[row], scales[row, 0], scales[row, 1]
        count, first, last, total, squares = own[_COUNT], own[_FIRST], own[_LAST], own[_SUM], own[_SQUARES]
        low, high, changes, least_step = own[_LOW], own[_HIGH], own[_CHANGES], own[_STEP] or inf
        a50, b50, a60, b60 = own[_HUM], own[_HUM + 1], own[_HUM + 2], own[_HUM + 3]
        column, left = _SUMS + position // bin_samples, bin_samples - position % bin_samples
        in_bin = own[column]
        for at in range(begin, end):
            if abs(samples[at]) < possible:
                if not count:
                    first = samples[at] * factor
                value = samples[at] * factor - first
                step = abs(value - last)
                changes += step > 0
                least_step = min(least_step, step if step > 0 else inf)
                count, last, total, squares = count + 1, value, total + value, squares + value * value
                low, high = min(low, value), max(high, value)
            elif not math.isnan(samples[at]):
                own[_IMPOSSIBLE] += 1
                samples[at] = nan
            # A sample that is not there repeats the one before.
            a50, b50, a60, b60 = (last - b50) + at_50 * a50, a50, (last - b60) + at_60 * a60, a60
            in_bin, left = in_bin + last, left - 1
            if not left:
                own[column], column, in_bin, left = in_bin, column + 1, 0.0, bin_samples
        if left < bin_samples:
            own[column] = in_bin
        own[_COUNT], own[_FIRST], own[_LAST], own[_SUM], own[_SQUARES] = count, first, last, total, squares
        own[_LOW], own[_HIGH], own[_CHANGES], own[_STEP] = low, high, changes, least_step
        own[_HUM], own[_HUM + 1], own[_HUM + 2], own[_HUM + 3] = a50, b50, a60, b60


@kernel
def outline(sums: Floats, bin_samples: int, bounds: Floats, outlines: Floats) -> bool:
    """Fill in the outline of each row's whole frame. Returns whether all of it lies between the two `bounds`."""
    bins, outside = sums.shape[1] - _SUMS, 0
    for row in range(ROWS):
        own, out = sums[row], outlines[row]
        count = max(own[_COUNT], 1.0)
        mean, squares = own[_SUM] / count, 0.0
        for at in range(bins):
            squares += (own[_SUMS + at] / bin_samples - mean) ** 2
        out[SAMPLES], out[MEAN] = own[_COUNT] - own[_IMPOSSIBLE], own[_FIRST] + mean
        out[SPREAD] = math.sqrt(max(own[_SQUARES] / count - mean * mean, 0.0))
        out[BIN_SPREAD], out[CHANGING] = math.sqrt(squares / bins), own[_CHANGES] / count
        out[LEVELS] = min((own[_HIGH] - own[_LOW]) / own[_STEP], _MOST_LEVELS)
        for at in range(OUTLINE_SIZE):
            outside += not bounds[0, row, at] <= out[at] <= bounds[1, row, at]
    return outside == 0


@kernel
def _median(values: Floats) -> float:
    """The upper median, by counting. For a few dozen values that is quicker than sorting, also to compile."""
    for candidate in values:
        under = equal = 0
        for other in values:
            under += other < candidate
            equal += other == candidate
        if under <= len(values) // 2 < under + equal:
            return float(candidate)
    return nan


@kernel
def _ripple(bins: Floats, bin_rate_hz: float) -> tuple[float, float, float]:
    """The slope from bin to bin, and the amplitudes of the strongest line and of the noise about that straight line."""
    count = len(bins)
    mean = slope = 0.0
    for at in range(count):
        mean += bins[at] / count
        slope += bins[at] * (at - (count - 1) / 2) * 12 / (count * (count * count - 1))
    lines = max(3, min(int(RIPPLE_BAND_HZ * count / bin_rate_hz), (count - 1) // 2))
    factors, a, b = np.empty(lines), np.zeros(lines), np.zeros(lines)
    for line in range(lines):
        factors[line] = 2 * math.cos(2 * math.pi * (line + 1) / count)
    for at in range(count):
        # A parabola serves as the window, so that hum does not leak into the band.
        window = 6 * (at + 0.5) * (count - at - 0.5) / (count * count)
        value = window * (bins[at] - mean - slope * (at - (count - 1) / 2))
        for line in range(lines):
            a[line], b[line] = value + factors[line] * a[line] - b[line], a[line]
    strongest = 0.0
    for line in range(lines):
        a[line] = max(a[line] * a[line] + b[line] * b[line] - factors[line] * a[line] * b[line], 0.0)
        strongest = max(strongest, a[line])
    # The median power of noise is ln 2 of its mean.
    return slope, 2 * math.sqrt(strongest) / count, 2 * math.sqrt(_median(a) / math.log(2)) / count


@kernel
def _fit_sine(bins: Floats, turns_a_bin: float) -> tuple[float, float]:
    """The amplitude of the sine that fits best at one frequency, and the sum of squares that it explains."""
    count, angle = len(bins), 2 * math.pi * turns_a_bin
    step_cos, step_sin = math.cos(angle), math.sin(angle)
    # Timed from the middle, the sine is orthogonal to the cosine and to the mean.
    cos, sin = math.cos(angle * (count - 1) / 2), -math.sin(angle * (count - 1) / 2)
    total = cosines = cos_squares = along_cos = along_sin = 0.0
    for value in bins:
        total, cosines, cos_squares = total + value, cosines + cos, cos_squares + cos * cos
        along_cos, along_sin = along_cos + value * cos, along_sin + value * sin
        cos, sin = cos * step_cos - sin * step_sin, sin * step_cos + cos * step_sin
    along_cos -= total * cosines / count
    of_cos, of_sin = along_cos / (cos_squares - cosines * cosines / count), along_sin / (count - cos_squares)
    return math.hypot(of_cos, of_sin), of_cos * along_cos + of_sin * along_sin


@kernel
def _swing(bins: Floats, turns_a_bin: float, squares: float) -> tuple[float, float, float]:
    """The last three fields of Frame. A best fit at either end of the search is no swing, but a drift or a rattle."""
    step, explained, best = (FASTEST_SWING - SLOWEST_SWING) / (_SWING_STEPS - 1), np.empty(_SWING_STEPS), 0
    for at in range(_SWING_STEPS):
        explained[at] = _fit_sine(bins, (SLOWEST_SWING + at * step) * turns_a_bin)[1]
        best = at if explained[at] > explained[best] else best
    if not 0 < best < _SWING_STEPS - 1 or squares <= 0:
        return 0.0, 0.0, 0.0
    before, top, after = explained[best - 1], explained[best], explained[best + 1]
    speed = SLOWEST_SWING + step * (best + 0.5 * (before - after) / (before - 2 * top + after))
    amplitude, top = _fit_sine(bins, speed * turns_a_bin)
    return amplitude, 100 * speed, top / squares


@kernel
def _hum(own: Floats, samples: int, rate_hz: float) -> tuple[float, float]:
    """The amplitude and frequency of the stronger mains line. One that aliases into the ripple is left out."""
    amplitude, found_hz = 0.0, 0.0
    for at in range(len(MAINS_HZ)):
        hz, a, b = MAINS_HZ[at], own[_HUM + 2 * at], own[_HUM + 2 * at + 1]
        power = max(a * a + b * b - 2 * math.cos(2 * math.pi * hz / rate_hz) * a * b, 0.0)
        if rate_hz - hz > RIPPLE_BAND_HZ and 2 * math.sqrt(power) / samples > amplitude:
            amplitude, found_hz = 2 * math.sqrt(power) / samples, hz
    return amplitude, found_hz


@kernel
def sum_up(sums: Floats, bin_samples: int, rate_hz: float, turns_a_bin: float) -> Floats:
    """A row of Frame's fields for each channel. `sums` is emptied for the next frame."""
    frames, count = np.full((ROWS, _FIELDS), nan), sums.shape[1] - _SUMS
    samples, bin_rate_hz = count * bin_samples, rate_hz / bin_samples
    for row in range(ROWS):
        own, out = sums[row], frames[row]
        out[0], out[1] = own[_COUNT], own[_IMPOSSIBLE]
        if turns_a_bin and own[_COUNT] > samples / 4:
            mean, bins, steps = own[_SUM] / own[_COUNT], own[_SUMS:], np.empty(min(count - 1, 31))
            variance, squares = max(own[_SQUARES] / own[_COUNT] - mean * mean, 0.0), 0.0
            for at in range(count):
                bins[at] = bins[at] / bin_samples - mean
                squares += bins[at] * bins[at]
            slope, line, line_noise = _ripple(bins, bin_rate_hz)
            # Impacts raise the noise of the lines, and a strong ripple the steps between bins. Only noise raises both.
            for at in range(len(steps)):
                taken = at * (count - 1) // len(steps)
                steps[at] = abs(bins[taken + 1] - bins[taken])
            of_bins = min(line_noise * math.sqrt(count / 4.8), 1.05 * _median(steps)) ** 2
            within_bins = min(max(variance - squares / count, 0.0), of_bins * (bin_samples - 1))
            hum, hum_hz = _hum(own, samples, rate_hz) if row != PINION_SPEED else (0.0, 0.0)
            swing, swing_pct, share = _swing(bins, turns_a_bin, squares) if row == PINION_BENDING else (0.0, 0.0, 0.0)
            first = own[_FIRST]
            fields = (
                first + mean, first + own[_LOW], first + own[_HIGH], math.sqrt(variance), slope * bin_rate_hz,
                (own[_HIGH] - own[_LOW]) / own[_STEP], own[_CHANGES] / own[_COUNT], line, line_noise, hum, hum_hz,
                math.sqrt(of_bins + within_bins), swing, swing_pct, share,
            )  # fmt: skip
            for at in range(len(fields)):
                out[2 + at] = fields[at]
        own[:] = 0.0
    return frames
