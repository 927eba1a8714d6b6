"""Parses dates and times of day, and converts local time to UTC."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.errors import InputError
from ingest.recordings.source import Content

DAY_S = 86_400.0
# A step back of up to this long is the logger's, and not the change of the clocks.
_JITTER_S = 5.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?:(?:[a-z]{3,9},? )??(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]) ?(?P<b>\d{1,2}|[a-z]{3,9})(?:(?P=mark) ?|, )"
    r"(?P<c>\d{4}|\d{1,2})(?:$|[T_-]|,? +))?"
    r"(?:(?P<hour>\d{1,3}):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|(?:utc|gmt)?[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE | re.ASCII,
)


def _match(cell: str) -> re.Match[str] | None:
    match = _TIME.fullmatch(cell.strip().replace("\u202f", " ").replace("\u00a0", " "))
    if not match or not (match["a"] or match["hour"]):
        return None
    if match["a"]:
        words = [part for part in (match["a"], match["b"]) if part.isalpha()]
        if any(word[:3].lower() not in _MONTHS for word in words) or (match["mark"] == " " and not words):
            return None
    return match


def _content(match: re.Match[str]) -> Content:
    if not match["a"]:
        return "clock"
    return "day" if not match["hour"] else "utc" if match["zone"] else "local"


def time_content(cell: str) -> Content | None:
    """Which kind of time a cell holds, or None if it holds none."""
    match = _match(cell)
    return _content(match) if match else None


def find_date_order(cells: Iterable[tuple[int, str]]) -> str:
    """From (line, cell) pairs: whether the day or the month comes first where the year does not."""
    doubtful = None
    for line, cell in cells:
        match = _match(cell)
        if not match or not match["a"] or len(match["a"]) > 2 or not (match["a"] + match["b"]).isdigit():
            continue
        first, second = int(match["a"]), int(match["b"])
        if first > 12 or second > 12 or match["mark"] == ".":
            return "mdy" if second > 12 else "dmy"
        if first != second:
            doubtful = doubtful or (line, cell)
    if doubtful:
        raise InputError(
            f"line {doubtful[0]}: {doubtful[1].strip()!r} may have the day or the month first; "
            "say which with --date-order dmy or --date-order mdy"
        )
    return ""


@lru_cache(maxsize=64)
def _midnight(a: str, b: str, c: str, order: str) -> float:
    if len(a) == 4 or (order == "ymd" and len(c) <= 2):
        year, month, day = a, b, c
    elif a.isalpha() or (order == "mdy" and b.isdigit()):
        month, day, year = a, b, c
    elif order or b.isalpha() or int(a) == int(b):
        day, month, year = a, b, c
    else:
        raise ValueError("the order of day and month is not known")
    number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
    full_year = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 70 else 1900)
    return (date(full_year, number, int(day)) - date(1970, 1, 1)).days * DAY_S


def parse_time(cell: str, order: str) -> tuple[float, Content]:
    """A cell's time in seconds, and its kind, which says what they count from. Raises ValueError."""
    match = _match(cell)
    if not match:
        raise ValueError(cell)
    seconds = _midnight(match["a"], match["b"], match["c"], order) if match["a"] else 0.0
    if match["hour"]:
        hour, minute, second = int(match["hour"]), int(match["minute"]), int(match["second"] or 0)
        if match["fraction"] and not match["second"]:
            hour, minute, second = 0, hour, minute  # a spreadsheet's mm:ss.0
        elif minute > 59 or second > 60 or (match["a"] and hour > 24):
            raise ValueError(cell)
        if match["half"]:
            hour = hour % 12 + (12 if match["half"].lower() == "pm" else 0)
        seconds += hour * 3600 + minute * 60 + second + float(f"0.{match['fraction'] or 0}")
    if offset := re.search(r"([-+])(\d\d):?(\d\d)?", match["zone"] or ""):
        seconds -= int(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
    return seconds, _content(match)


class LocalClock:
    """Turns local times, oldest first, into UTC. The hour that comes twice in autumn is told by the step back."""

    def __init__(self, timezone: str) -> None:
        self._zone = ZoneInfo(timezone)
        self._latest, self._latest_step = -np.inf, np.inf
        self._second_pass_until = -np.inf

    def to_utc(self, local: Floats) -> Floats:
        first, second = self._offsets_s(local)
        repeated, steps = first > second, np.diff(local, prepend=self._latest)
        # Hourly rows do not step back, but state one time twice.
        stands_still = (steps == 0) & (np.append(self._latest_step, steps[:-1]) == first - second)
        stepped_back, self._latest_step = repeated & ((steps < -_JITTER_S) | stands_still), steps[-1]
        until = np.maximum.accumulate(np.where(stepped_back, local + 7200, self._second_pass_until))
        self._latest, self._second_pass_until = local[-1], until[-1]
        return np.asarray(local - np.where(repeated & (local < until), second, first))

    def _offsets_s(self, local: Floats) -> tuple[Floats, Floats]:
        """The zone's offset on the first and on the second pass. They are looked up closely only on a day of change."""
        days, which = np.unique(local // DAY_S * DAY_S, return_inverse=True)
        first = np.array([self._offset_s(day - 1, 0) for day in days])[which]
        changes = first != np.array([self._offset_s(day + DAY_S, 1) for day in days])[which]
        second = first.copy()
        quarters, which = np.unique(local[changes] // 900 * 900, return_inverse=True)
        for fold, offsets in enumerate((first, second)):
            offsets[changes] = np.array([self._offset_s(quarter, fold) for quarter in quarters])[which]
        return first, second

    def _offset_s(self, local: float, fold: int) -> float:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=local)
        return (moment.replace(tzinfo=self._zone, fold=fold).utcoffset() or timedelta()).total_seconds()


def stated_start(text: str, order: str | None, timezone: str) -> float | None:
    """The time in a file's header, or None if it is not plain: the samples are of use without it."""
    try:
        seconds, content = parse_time(text, order or find_date_order([(0, text)]))
    except ValueError:
        return None
    if content == "local":
        return float(LocalClock(timezone).to_utc(np.array([seconds]))[0])
    return seconds if content == "utc" else None
