"""Turns slow rows into stretches at their own times, so that the work follows the rows and not the time between them.

All limits are chosen.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.errors import InputError
from ingest.recordings.source import Rows
from ingest.recordings.timing import GAP_STEPS, Stretch

# Rows that are at least this far apart are slow. Uneven ones are from the second on.
SLOW_STEP_S, SLOW_UNEVEN_STEP_S = 5.0, 1.0
# The rules and the energy bridge no longer pause between two readings, so a value is repeated at least this often.
REPEAT_S = 900.0
# A value that is stored on change is repeated this long after it came, when the usual delay of an alarm has run out.
FIRST_REPEAT_S = 60.0
LONGEST_HOLD_S = 86_400.0
_EVEN_SHARE = 0.8
_ROWS_AT_ONCE = 2048


@dataclass(frozen=True, slots=True)
class Pace:
    """The usual step between a file's rows, and whether they keep to it."""

    step_s: float
    is_even: bool

    @classmethod
    def of(cls, times: Floats) -> "Pace":
        steps = np.diff(times)
        if not (steps := steps[steps > 0]).size:
            return cls(SLOW_STEP_S, True)
        usual = float(np.quantile(steps, 0.5, method="lower"))
        return cls(float(f"{usual:.6g}"), bool(np.mean(np.abs(steps - usual) <= 0.1 * usual) >= _EVEN_SHARE))

    @property
    def is_slow(self) -> bool:
        return self.step_s >= (SLOW_STEP_S if self.is_even else SLOW_UNEVEN_STEP_S)


class History:
    """Takes rows in order. If they are stored `on_change`, a blank cell means that the value before still stands."""

    def __init__(self, names: list[str], pace: Pace, *, on_change: bool, repeat_s: float) -> None:
        self._names, self._on_change, self._repeat_s = names, on_change, repeat_s
        self._last_step_s = pace.step_s if pace.is_even else 1.0
        self._gap_s = GAP_STEPS * pace.step_s if pace.is_even else 0.0
        self._hold_s = max(LONGEST_HOLD_S, self._gap_s)
        if on_change and not pace.is_even:
            self._gap_s = self._hold_s
        self._first_repeat_s = FIRST_REPEAT_S if on_change and not pace.is_even else math.inf
        # The latest row waits for the next, which tells how long it stands: its time, values, and when each came.
        self._latest = np.empty((1 + 2 * len(names), 0))
        self._rows = self._shared = self._index = 0
        self.gaps, self.missing_s = 0, 0.0

    def take(self, rows: Rows) -> Iterator[Stretch]:
        # Repeats multiply the rows, so they are made a few at a time.
        for begin in range(0, len(rows.lines), _ROWS_AT_ONCE):
            table = self._filled(rows.only(slice(begin, begin + _ROWS_AT_ONCE)))
            self._latest, steps = table[:, -1:], np.diff(table[0])
            self._rows, self._shared = self._rows + len(steps), self._shared + int(np.sum(steps == 0))
            if self._shared > max(2, self._rows / 4):
                raise InputError(
                    f"line {rows.lines[begin + np.argmin(steps)]}: many rows share their time; "
                    "if the file lists several tags, name its columns tag, time and value"
                )
            # Of two rows with one time, the later stands.
            yield from self._stretches(table[:, :-1][:, steps > 0], steps[steps > 0], rows.progress)

    def finish(self) -> Iterator[Stretch]:
        yield from self._runs(self._latest, np.full(self._latest.shape[1], self._last_step_s), 1.0)

    def _filled(self, rows: Rows) -> Floats:
        """The waiting row and these, with each value that is stored on change carried into the blanks after it."""
        times, count = rows.values[0], len(self._names)
        came = np.tile(times, (count, 1))
        if self._on_change and rows.blanks:
            came[np.array(rows.blanks[1:])] = -math.inf
        table = np.hstack((self._latest, np.vstack((times, *rows.values[1:], came))))
        for at in range(1, 1 + count):
            source = np.maximum.accumulate(np.where(np.isfinite(table[at + count]), np.arange(table.shape[1]), 0))
            table[at], table[at + count] = table[at, source], table[at + count, source]
        return table

    def _stretches(self, table: Floats, steps: Floats, progress: float) -> Iterator[Stretch]:
        is_gap = steps > self._gap_s
        self.gaps += int(is_gap.sum())
        self.missing_s += float(np.sum(steps[is_gap] - self._last_step_s))
        stands_s = np.where(is_gap, self._last_step_s, steps)
        first_s = np.where(stands_s > self._first_repeat_s, self._first_repeat_s, 0.0)
        parts = np.ceil((stands_s - first_s) / self._repeat_s - 1e-9).astype(np.int64).clip(1)
        counts = parts + (first_s > 0)
        row = np.repeat(np.arange(len(steps)), counts)
        # Numbered from 0 within each row, and from -1 if it has a first repeat.
        part = np.arange(len(row)) - (np.cumsum(counts) - parts)[row]
        part_s = ((stands_s - first_s) / parts)[row]
        repeated = table[:, row]
        repeated[0] += np.where(part < 0, 0.0, first_s[row] + part * part_s)
        yield from self._runs(repeated, np.where(part < 0, first_s[row], part_s), progress)

    def _runs(self, table: Floats, steps: Floats, progress: float) -> Iterator[Stretch]:
        """A stretch for each run of rows with one step. A channel is not in it before its first value."""
        if not len(steps):
            return
        count = len(self._names)
        times, came = table[0], table[1 + count :]
        values, has_begun = np.where(times - came > self._hold_s, np.nan, table[1 : 1 + count]), np.isfinite(came)
        breaks = (np.abs(np.diff(steps)) > 1e-6) | (np.abs(np.diff(times) - steps[:-1]) > 1e-6)
        breaks |= np.diff(has_begun).any(axis=0)
        for begin, end in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(steps)]):
            channels = {name: values[at, begin:end] for at, name in enumerate(self._names) if has_begun[at, begin]}
            if channels:
                step_s = (times[end - 1] + steps[end - 1] - times[begin]) / (end - begin)
                yield Stretch(float(times[begin]), self._index, float(1 / step_s), channels, progress)
                self._index += end - begin
