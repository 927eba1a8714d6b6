"""Finding the rate of a file's times, and putting its rows on an even grid with the gaps left open."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivetrain.arrays import Floats, Integers
from drivetrain.errors import InputError
from ingest.recordings.source import ROWS_AT_ONCE, note_once

# In steps: a longer pause is a gap, and a row that lies farther from its place on the grid is resampled.
GAP_STEPS = 5.5
ON_GRID_STEPS = 0.75
# Of seconds since 1970 in a float64.
_EPOCH_RESOLUTION_S = 3e-7
_SPLIT_OR_IGNORE = "split the file, or do without the times with --column time=none and --rate HZ"


@dataclass(frozen=True, slots=True)
class Stretch:
    """Evenly spaced samples in the configured units, `offset_s` after the file's first. NaN is a missing sample.

    `index` numbers the first of them within its unbroken run, so 0 follows a gap. `progress` runs from 0 to 1.
    """

    offset_s: float
    index: int
    rate_hz: float
    channels: dict[str, Floats]
    progress: float


@dataclass(frozen=True, slots=True)
class SampleRate:
    """A file's sample rate, and how well its times tell it.

    `tick_s` is the resolution of times so coarse that rows share them, and else 0. `uncertainty` is relative.
    """

    rate_hz: float
    tick_s: float = 0.0
    uncertainty: float = 0.0


def estimate_rate(times: Floats) -> SampleRate | None:
    """The sample rate that these times show, or None if they never advance."""
    steps = np.diff(times)
    advances = np.flatnonzero(steps > 0)
    if not len(advances):
        return None
    usual = float(np.quantile(steps[advances], 0.5, method="lower"))
    repeats = len(steps) - len(advances)
    if repeats > max(2, 0.005 * len(steps)):
        # Only from one change of the time to the next is the number of rows known.
        whole = steps[advances[1:]] < 1.5 * usual
        if not whole.any():
            return None
        rows, span_s = int(np.diff(advances)[whole].sum()), float(steps[advances[1:]][whole].sum())
        return SampleRate(_roundest(rows / span_s, 1 / rows), usual, 2 / rows)
    kept = _representative_steps(steps[steps < GAP_STEPS * usual], usual)
    uncertainty = max(float((np.ptp(kept) + _EPOCH_RESOLUTION_S) / kept.sum()), 1e-7)
    return SampleRate(_roundest(float(1 / kept.mean()), min(uncertainty, 0.01)), 0.0, uncertainty)


def _representative_steps(steps: Floats, usual: float) -> Floats:
    """The steps whose mean is the logger's: all if times are rounded or uneven, the regular ones if rows are lost."""
    regular = np.abs(steps - usual) < 0.02 * usual
    odd = steps[~regular]
    few_are_lost = regular.mean() >= 0.9 and bool(np.all((odd == 0) | (odd > 1.9 * usual)))
    lie_on_a_line = np.abs(np.cumsum(steps - steps.mean())).max() < ON_GRID_STEPS * steps.mean()
    return steps[regular] if few_are_lost or (regular.mean() >= 0.4 and not lie_on_a_line) else steps


def _roundest(rate_hz: float, uncertainty: float) -> float:
    """The number with the fewest digits that the times cannot tell from the rate."""
    for digits in range(1, 10):
        rounded = float(f"{rate_hz:.{digits}g}")
        if abs(rounded - rate_hz) <= uncertainty * rate_hz:
            return rounded
    return rate_hz


class Resampler:
    """Puts a file's rows, given in order, on an even grid: it splits them at gaps, and resamples uneven steps."""

    def __init__(self, rate: SampleRate, names: list[str], notes: list[str], shortest_gap_s: float) -> None:
        """A pause of up to `shortest_gap_s` ends a run too, but the pipeline does not count it as a gap."""
        self._shortest_gap_s = shortest_gap_s
        self._rate, self._names, self._notes = rate, names, notes
        self._origin_s, self._next = 0.0, 0
        self._last_time = 0.0
        self._last_values: list[float] = []
        self.gaps, self.missing_s, self.paused_s = 0, 0.0, 0.0

    def untimed(self, values: list[Floats], progress: float) -> Iterator[Stretch]:
        """Stretches from rows that are evenly spaced already."""
        rate_hz = self._rate.rate_hz
        for begin in range(0, len(values[0]), ROWS_AT_ONCE):
            parts = [np.array(column[begin : begin + ROWS_AT_ONCE]) for column in values]
            channels = dict(zip(self._names, parts, strict=True))
            yield Stretch(self._origin_s + self._next / rate_hz, self._next, rate_hz, channels, progress)
            self._next += len(parts[0])

    def timed(self, times: Floats, values: list[Floats], lines: Integers, progress: float) -> Iterator[Stretch]:
        """Stretches from rows with their own times."""
        rate_hz, tick_s = self._rate.rate_hz, self._rate.tick_s
        steps = np.diff(times, prepend=self._last_time)
        is_gap = steps > GAP_STEPS / rate_hz + tick_s
        gaps = np.flatnonzero(is_gap)
        if len(gaps) > 50 and (crowded := np.flatnonzero(gaps[50:] - gaps[:-50] < 100)).size:
            raise InputError(f"line {lines[gaps[crowded[0]]]}: the rate falls from {rate_hz:g} Hz; {_SPLIT_OR_IGNORE}")
        for begin, end in pairwise(sorted({0, *gaps.tolist(), len(times)})):
            if is_gap[begin]:
                run_end_s = self._origin_s + self._next / rate_hz
                self._origin_s, self._next, self._last_values = max(float(times[begin]), run_end_s), 0, []
                if (pause_s := self._origin_s - run_end_s) > max(self._shortest_gap_s, 0.5 / rate_hz):
                    self.gaps, self.missing_s = self.gaps + 1, self.missing_s + pause_s
                else:
                    self.paused_s += pause_s
            part = [column[begin:end] for column in values]
            yield from self.untimed(self._on_grid(times[begin:end], part, lines[begin:end]), progress)
            self._last_time, self._last_values = float(times[end - 1]), [float(column[-1]) for column in part]

    def _on_grid(self, times: Floats, values: list[Floats], lines: Integers) -> list[Floats]:
        rate_hz, tick_s = self._rate.rate_hz, self._rate.tick_s
        places = (times - self._origin_s) * rate_hz
        counts = self._next + np.arange(len(times))
        # Rows that share a time cannot be resampled, so they are allowed a clock that is a little off.
        allowed = ON_GRID_STEPS + (tick_s * rate_hz + 0.01 * counts if tick_s else 0)
        astray = np.abs(places - counts) > allowed
        if not astray.any():
            if tick_s:
                note_once(self._notes, f"Rows share their times, and are spread evenly at {rate_hz:g} Hz.")
            return values
        if tick_s or len(times) > 1.5 * (places[-1] - places[0]) + 50:
            line = lines[np.argmax(astray)]
            raise InputError(f"line {line}: the times no longer fit a rate of {rate_hz:g} Hz; {_SPLIT_OR_IGNORE}")
        note_once(self._notes, f"The steps are uneven, so the rows are resampled at {rate_hz:g} Hz, keeping each peak.")
        if self._last_values:
            places = np.concatenate(([(self._last_time - self._origin_s) * rate_hz], places))
            values = [np.concatenate(([last], rest)) for last, rest in zip(self._last_values, values, strict=True)]
        places = np.where(np.abs(places - np.rint(places)) < 0.01, np.rint(places), places)
        grid = np.arange(self._next, math.floor(places[-1]) + 1, dtype=np.float64)
        return [_resampled(grid, places, column) if len(grid) else grid for column in values]


def _resampled(grid: Floats, places: Floats, values: Floats) -> Floats:
    """Linear, but each turning point moves whole to the nearest grid point: a line between samples would shave it."""
    with np.errstate(invalid="ignore", over="ignore"):
        result = np.interp(grid, places, values)
        rises = np.diff(values)
        turns = 1 + np.flatnonzero(~(rises[:-1] * rises[1:] > 0) & np.isfinite(values[1:-1]))
        nearest = np.clip(np.rint(places[turns]) - grid[0], 0, len(grid) - 1).astype(np.int64)
        # Where two fall on one point, the one that stands out more is written last.
        order = np.argsort(np.abs(values[turns] - result[nearest]))
    result[nearest[order]] = values[turns[order]]
    return np.asarray(result)
