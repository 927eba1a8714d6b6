"""Converts a file's times, whatever their form, to seconds since its first row."""

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.errors import InputError
from ingest.recordings.source import Column, ReadOptions, Rows, note_once
from ingest.recordings.text.dates import DAY_S, LocalClock
from ingest.recordings.text.headings import seconds_in

# Seconds since 1970 from 1998 to 2100. No logger's own clock runs that long.
_EPOCH_S = 9e8, 4.1e9
_SPREADSHEET_DAYS = 35_000, 73_000
_SPREADSHEET_1970 = 25_569
_NOT_A_SCALE = ("", "utc", "epoch", "unix")


class TimeColumn:
    """Converts the time column piece by piece, and refuses times that are missing or go backwards.

    It takes the rows in order, with the time first and, for a time of day, perhaps its date second.
    """

    def __init__(self, columns: list[Column], options: ReadOptions, notes: list[str]) -> None:
        self.start_time: float | None = None
        self._content = "local" if len(columns) == 2 else columns[0].content
        self._count, self._notes, self._timezone = len(columns), notes, options.timezone
        self._unit = options.units.get("time", columns[0].unit)
        self._clock = LocalClock("UTC" if self._unit.upper() == "UTC" else options.timezone)
        self._first: float | None = None
        self._scale = 1.0
        self._latest = 0.0
        self._last_of_day, self._days = -np.inf, 0

    def seconds(self, rows: Rows) -> Floats:
        times = rows.values[0] + rows.values[1] if self._count == 2 else rows.values[0]
        if not np.isfinite(times).all():
            line = rows.lines[np.argmin(np.isfinite(times))]
            raise InputError(f"line {line}: the time is missing; fill it in or remove the line")
        if self._content in ("local", "day"):
            note_once(self._notes, f"Its dates have no zone, and are taken as {self._zone_name()} (see --timezone).")
            times = self._clock.to_utc(times)
        elif self._content == "clock":
            days = self._days + np.cumsum(np.diff(times, prepend=self._last_of_day) < -DAY_S / 2)
            self._last_of_day, self._days = times[-1], days[-1]
            times = times + days * DAY_S
        if self._first is None:
            self._first = float(times[0])
            self._refuse_spreadsheet_dates(times, rows.lines[0])
            self._begin(self._first)
        times = (times - self._first) * self._scale
        back = np.diff(times, prepend=self._latest) < 0
        if back.any():
            raise InputError(
                f"line {rows.lines[np.argmax(back)]}: the time goes backwards; sort the rows oldest first, "
                "check --timezone, or do without the times with --column time=none and --rate HZ"
            )
        self._latest = times[-1]
        return times

    @property
    def first_s(self) -> float:
        """The first row's time as the file gives it, in seconds."""
        return (self._first or 0.0) * self._scale

    def _zone_name(self) -> str:
        return "UTC" if self._unit.upper() == "UTC" else self._timezone

    def _refuse_spreadsheet_dates(self, times: Floats, line: int) -> None:
        """A spreadsheet counts days since 1900, so its whole hours, minutes or seconds come in multiples of 24."""
        span = times[-1] - times[0]
        if self._content != "number" or self._unit or span <= 0:
            return
        per_unit = (len(times) - 1) / span
        in_24ths = per_unit > 20 and abs(per_unit / 24 - round(per_unit / 24)) < 0.01
        if _SPREADSHEET_DAYS[0] < times[0] < _SPREADSHEET_DAYS[1] and (in_24ths or per_unit > 1400):
            raise InputError(
                f"line {line}: the time {times[0]:.10g} may be a spreadsheet's date or seconds; "
                "say which with --unit time=d or --unit time=s"
            )

    def _begin(self, first: float) -> None:
        if self._content != "number":
            self.start_time = None if self._content == "clock" else first
            return
        scale = seconds_in(self._unit)
        if scale is None and self._unit.lower() not in _NOT_A_SCALE:
            raise InputError(f"the time is in {self._unit!r}; give its unit with --unit time=s, ms, us, min, h or d")
        if scale is None:
            since_1970 = (scale for scale in (1e-3, 1e-6, 1e-9) if _EPOCH_S[0] < first * scale < _EPOCH_S[1])
            scale = next(since_1970, 1.0)
        self._scale = scale
        if _EPOCH_S[0] < first * scale < _EPOCH_S[1] and scale <= 1:
            self.start_time = first * scale
        elif scale == DAY_S and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
            self.start_time = float(self._clock.to_utc(np.array([(first - _SPREADSHEET_1970) * DAY_S]))[0])
