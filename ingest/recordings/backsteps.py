"""Mends a few rows whose times step back, and refuses a file in which more of them do."""

from collections.abc import Iterable, Iterator

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.errors import InputError
from ingest.recordings.source import Rows, note_once

MOST_IN_A_ROW = 20
# One row in so many may step back. In a short file a tenth may, up to MOST_IN_A_ROW.
_ONE_IN = 100
_HOUR_S = 3600.0


def in_order(pieces: Iterable[Rows], notes: list[str]) -> Iterator[Rows]:
    """The same rows with times, in their first column, that never go backwards."""
    mender, waiting = _Mender(), None
    for rows in pieces:
        mender.rows += len(rows.lines)
        if waiting is not None:
            # The last rows of a piece can only be judged beside the first of the next.
            cut = max(len(waiting.lines) - 3 * MOST_IN_A_ROW, 0)
            rows = waiting.only(slice(cut, None)).joined(rows)
            if cut:
                yield waiting.only(slice(cut))
        waiting = mender.mended(rows, is_last=False)
    if waiting is not None:
        yield mender.mended(waiting, is_last=True)
    for cure, (count, line) in mender.cures.items():
        note_once(notes, f"Rows whose time steps back, and which are {cure}: {count}, the first in line {line}.")


class _Mender:
    def __init__(self) -> None:
        self.rows = 0
        # For each cure, its number of rows and the line of the first.
        self.cures: dict[str, tuple[int, int]] = {}

    def mended(self, rows: Rows, *, is_last: bool) -> Rows:
        times = rows.values[0]
        latest = np.maximum.accumulate(times)
        if not (behind := np.flatnonzero(times < latest)).size:
            return rows
        times, step = times.copy(), float(np.median(np.diff(times)))
        keep, end = np.ones(len(times), dtype=bool), 0
        for begin in behind.tolist():
            if begin < end:
                continue
            end = int(np.searchsorted(latest, latest[begin], side="right" if step > 0 else "left"))
            if step <= 0:
                # Under a coarse clock the rows that share the latest time are in order.
                end = begin + int(np.argmin(np.append(times[begin : begin + MOST_IN_A_ROW + 1] < latest[begin], False)))
            line, back_s = int(rows.lines[begin]), float(latest[begin] - times[begin])
            if end - begin > MOST_IN_A_ROW:
                raise _refusal(line, back_s)
            if end == len(times) and not is_last:
                break
            cure = self._cure(times, begin, end, step)
            if cure == _LEFT_OUT and back_s > 2 * MOST_IN_A_ROW * step:
                raise _refusal(line, back_s)
            keep[begin:end] = cure != _LEFT_OUT
            count, first = self.cures.get(cure, (0, line))
            self.cures[cure] = count + end - begin, first
            allowed = max(self.rows / _ONE_IN, min(self.rows // 10, MOST_IN_A_ROW))
            if sum(count for count, _ in self.cures.values()) > allowed:
                raise _refusal(line, back_s)
        else:
            begin = len(times)
        order = np.concatenate((np.argsort(times[:begin], kind="stable"), np.arange(begin, len(times))))
        return rows.with_times(times).only(order[keep[order]])

    @staticmethod
    def _cure(times: Floats, begin: int, end: int, step: float) -> str:
        """Rows for which the next one leaves room were stamped wrongly. Those that fill a hole came late."""
        before = times[max(begin - 2 * MOST_IN_A_ROW, 0) : begin]
        latest, count = before.max(), end - begin
        if step <= 0:
            times[begin:end] = latest
            return _RESTAMPED
        if end < len(times) and abs((times[end] - latest) / step - count - 1) < 0.5:
            times[begin:end] = np.linspace(latest, times[end], count + 2)[1:-1]
            return _RESTAMPED
        distances = np.abs(times[begin:end, None] - before)
        return _SORTED if distances.min() > step / 2 and times[begin:end].min() > before.min() else _LEFT_OUT


_RESTAMPED, _SORTED = "timed by their neighbours", "moved to their place"
_LEFT_OUT = "left out since earlier rows cover that time (check --timezone if the clocks changed)"


def _refusal(line: int, back_s: float) -> InputError:
    if 0.7 * _HOUR_S < back_s <= _HOUR_S:
        return InputError(
            f"line {line}: the time goes backwards by about an hour, as when the clocks change; "
            "give the zone of the logger's clock, as in --timezone Europe/Berlin or --timezone Etc/GMT-1"
        )
    return InputError(
        f"line {line}: the time goes backwards; sort the rows oldest first, "
        "check --timezone, or do without the times with --column time=none and --rate HZ"
    )
