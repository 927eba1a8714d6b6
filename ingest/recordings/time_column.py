"""Converts a file's times, whatever their form, to seconds since its first row."""

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.errors import InputError
from ingest.recordings.provenance import Clock, Origin
from ingest.recordings.selection import column_in_words
from ingest.recordings.source import Column, ReadOptions, Rows, note_once
from ingest.recordings.text.dates import DAY_S, LocalClock
from ingest.recordings.text.headings import key_of, seconds_in, zone_in

# Seconds since 1970 from 1998 to 2100. No logger's own clock runs that long.
_EPOCH_S = 9e8, 4.1e9
# LabVIEW counts seconds from 1904. These run from 1999 to 2062, and would be after 2065 if counted from 1970.
_LABVIEW_S, _LABVIEW_1970 = (3e9, 5e9), 2_082_844_800
# Counts of days from the 1990s to 2100, with the count of 1970-01-01.
_DAY_COUNTS = {"a spreadsheet's": (35_000, 73_000, 25_569), "MATLAB's": (727_000, 767_000, 719_529)}
_SINCE_1970 = ("epoch", "unix")
_NOT_A_SCALE = ("", "utc", *_SINCE_1970)


def zone_origin(options: ReadOptions) -> Origin:
    return "option" if options.is_timezone_given else "configuration"


class TimeColumn:
    """Converts the time column piece by piece, and refuses times that are missing.

    It takes the rows in order, with the time first and, for a time of day, perhaps its date second. `scale` is the
    seconds in one unit of times that state none.
    """

    def __init__(
        self, columns: list[Column], positions: list[int], options: ReadOptions, notes: list[str], scale: float | None
    ) -> None:
        column = columns[positions[0]]
        self.start_time: float | None = None
        self._content = "local" if len(positions) == 2 else column.content
        self._count, self._notes = len(positions), notes
        self._where = " and ".join(column_in_words(columns, at) for at in sorted(positions))
        self._unit = options.units.get("time", column.unit or ("min" if key_of(column.name).endswith("_min") else ""))
        self._unit_from: Origin = "option" if "time" in options.units or scale else "file"
        self._zone, self._zone_from = options.timezone, zone_origin(options)
        headings = " ".join(f"{columns[at].name} {columns[at].unit}" for at in positions)
        if self._unit.upper() == "UTC":
            self._zone, self._zone_from = "UTC", self._unit_from
        elif column.zone and not options.is_timezone_given:
            self._zone, self._zone_from = column.zone, "file"
        elif self._content in ("local", "day") and not options.is_timezone_given and (zone := zone_in(headings)):
            self._zone, self._zone_from = zone, "file"
        self._clock = LocalClock(self._zone)
        self._first: float | None = None
        self._scale = scale or 1.0
        self._last_of_day, self._days = -np.inf, 0
        self.clock = Clock(self._where, "file")
        # Its numbers have no unit and no date, and are only taken to be seconds.
        self.is_bare = False

    def timed(self, rows: Rows) -> Rows:
        """The rows with one column of times, in seconds since the first row."""
        times = rows.values[0] + rows.values[1] if self._count == 2 else rows.values[0]
        if not np.isfinite(times).all():
            line = rows.lines[np.argmin(np.isfinite(times))]
            raise InputError(f"line {line}: the time is missing; fill it in or remove the line")
        if self._content in ("local", "day"):
            if self._zone_from != "file":
                note_once(self._notes, f"Its dates have no zone, and are taken as {self._zone} (see --timezone).")
            times = self._clock.to_utc(times)
        elif self._content == "clock":
            days = self._days + np.cumsum(np.diff(times, prepend=self._last_of_day) < -DAY_S / 2)
            self._last_of_day, self._days = times[-1], days[-1]
            times = times + days * DAY_S
        if self._first is None:
            self._first = float(times[0])
            self._refuse_day_counts(times, rows.lines[0])
            kind, origin = self._begin(self._first)
            self.clock = Clock(f"{self._where}, {kind}", origin)
        values = [(times - self._first) * self._scale, *rows.values[self._count :]]
        return Rows(values, rows.lines, rows.progress, rows.blanks and rows.blanks[self._count - 1 :])

    @property
    def first_s(self) -> float:
        """The first row's time as the file gives it, in seconds."""
        return (self._first or 0.0) * self._scale

    def _refuse_day_counts(self, times: Floats, line: int) -> None:
        """In a count of days, whole hours, minutes or seconds come in multiples of 24."""
        span = times[-1] - times[0]
        if self._content != "number" or self._unit or span <= 0:
            return
        per_unit = (len(times) - 1) / span
        in_24ths = per_unit > 20 and abs(per_unit / 24 - round(per_unit / 24)) < 0.01
        for whose, (lowest, highest, _) in _DAY_COUNTS.items():
            if lowest < times[0] < highest and (in_24ths or per_unit > 1400 or _are_whole_seconds(times)):
                raise InputError(
                    f"line {line}: the time {times[0]:.10g} may be {whose} date or seconds; "
                    "say which with --unit time=d or --unit time=s"
                )

    def _begin(self, first: float) -> tuple[str, Origin]:
        """Settle the scale and the date. Returns what kind of times these are, and what tells that."""
        if self._content == "clock":
            return "times of day with no date", "file"
        if self._content != "number":
            self.start_time = first
            return (
                ("dates with a zone", "file") if self._content == "utc" else (f"dates in {self._zone}", self._zone_from)
            )
        scale, origin = seconds_in(self._unit), self._unit_from
        if scale is None and self._unit.lower() not in _NOT_A_SCALE:
            raise InputError(f"the time is in {self._unit!r}; give its unit with --unit time=s, ms, us, min, h or d")
        if scale is None:
            since_1970 = (scale for scale in (1e-3, 1e-6, 1e-9) if _EPOCH_S[0] < first * scale < _EPOCH_S[1])
            scale, origin = next(since_1970, self._scale), origin if self._unit or origin == "option" else "assumed"
        self._scale, seconds = scale, first * scale
        if _LABVIEW_S[0] < seconds < _LABVIEW_S[1] and scale == 1 and self._unit.lower() not in _SINCE_1970:
            self.start_time = seconds - _LABVIEW_1970
            note_once(self._notes, "Its times are taken as LabVIEW's seconds since 1904 (see --unit time=unix).")
            return "seconds since 1904", "assumed"
        if _EPOCH_S[0] < seconds < _EPOCH_S[1] and scale <= 1:
            self.start_time = seconds
            return "counted from 1970", origin
        for whose, (lowest, highest, of_1970) in _DAY_COUNTS.items():
            if scale == DAY_S and lowest < first < highest:
                self.start_time = float(self._clock.to_utc(np.array([round((first - of_1970) * DAY_S, 4)]))[0])
                return f"{whose} days in {self._zone}", self._zone_from
        self.is_bare = origin == "assumed"
        return f"in {self._unit or ('seconds' if scale == 1 else f'steps of {scale:g} s')} with no date", origin


def _are_whole_seconds(days: Floats) -> bool:
    """Whether uneven times, taken as days, fall on whole seconds, and have more digits than seconds would."""
    seconds, milliseconds = days * DAY_S, days * 1000
    is_rounded = np.abs(milliseconds - np.rint(milliseconds)).max() < 1e-4
    return len(days) > 5 and not is_rounded and bool(np.abs(seconds - np.rint(seconds)).max() < 0.01)
