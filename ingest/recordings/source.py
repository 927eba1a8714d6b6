"""The interface of a format's reader: the options that it is given, and the columns and rows that it returns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from drivetrain.arrays import Floats, Integers
from drivetrain.errors import InputError

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 1e-5, 200_000.0
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
ROWS_AT_ONCE = 65_536
MOST_COLUMNS = 2_000
MOST_WORDS = 100_000

# Times are read as seconds: since 1970 in UTC, since 1970 on a local clock, to a date's midnight, since midnight.
# A word, such as a tag or a flag, is read as its number in `Words`. Among values, text is a missing number.
Content = Literal["number", "utc", "local", "day", "clock", "text", "empty", "word", "value"]


@dataclass(frozen=True)
class ReadOptions:
    """What a user can say about a file that does not say it itself.

    In order: --rate, --column, --timezone, --unit, --decimal, --date-order and --sheet.

    The keys of `columns` and `units` are channels, "time" or "quality". A column is a name or a number from 1; "none"
    leaves it out. A unit is that of the file, in place of what the file says. The zone is the site's unless it
    `is_timezone_given`, and only then overrules a zone that the file's header names.
    """

    rate_hz: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    timezone: str = "UTC"
    units: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None
    is_timezone_given: bool = False

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not LOWEST_RATE_HZ <= self.rate_hz <= HIGHEST_RATE_HZ:
            raise InputError(f"--rate: expected {LOWEST_RATE_HZ:.5f} to {HIGHEST_RATE_HZ:,.0f} samples a second")
        if self.decimal is not None and self.decimal not in DECIMAL_MARKS:
            raise InputError(f"--decimal: expected point or comma, not {self.decimal!r}")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order: expected dmy, mdy or ymd, not {self.date_order!r}")
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"--timezone: expected a name such as Europe/Berlin, not {self.timezone!r}") from None

    @property
    def decimal_mark(self) -> str | None:
        return DECIMAL_MARKS.get(self.decimal or "")


@dataclass(frozen=True, slots=True)
class Column:
    """The description of one column of a file, with the rate, the start and the zone that the file states for it."""

    name: str
    unit: str = ""
    content: Content = "number"
    rate_hz: float | None = None
    start_time: float | None = None
    zone: str = ""
    # What the rate was taken from, if that may mean something else, as in "variable rate".
    rate_guessed_from: str = ""
    # Another name by which it can be chosen, and the struct or table that it belongs to.
    alias: str = ""
    group: str = ""
    # One of its cells, for a message.
    example: str = ""


@dataclass(frozen=True, slots=True)
class Rows:
    """A piece of a file: one array for each column asked for, and each row's line number.

    `blanks` tells for each column which cells are empty, and not only without a number. It is None if none is.
    """

    values: list[Floats]
    lines: Integers
    progress: float
    blanks: list[NDArray[np.bool_]] | None = None

    def only(self, which: Any) -> "Rows":
        """The rows that a slice, a mask or a list of positions picks."""
        blanks = self.blanks and [column[which] for column in self.blanks]
        return Rows([column[which] for column in self.values], self.lines[which], self.progress, blanks)

    def with_times(self, times: Floats) -> "Rows":
        return replace(self, values=[times, *self.values[1:]])

    def joined(self, later: "Rows") -> "Rows":
        values = [np.concatenate(pair) for pair in zip(self.values, later.values, strict=True)]
        blanks = None
        if self.blanks or later.blanks:
            both = (each.blanks or np.zeros((len(values), len(each.lines)), dtype=bool) for each in (self, later))
            blanks = list(np.hstack(list(both)))
        return Rows(values, np.concatenate((self.lines, later.lines)), later.progress, blanks)


class Words:
    """Numbers the words of a file as they are met, so that a column of them is an array like any other."""

    def __init__(self) -> None:
        self.all = [""]
        self._numbers = {"": 0}

    def number_of(self, cell: str) -> int:
        if (word := cell.strip(" \t\0\u00a0")) not in self._numbers:
            if len(self.all) > MOST_WORDS:
                raise InputError(
                    f"it has over {MOST_WORDS:,} different tags or flags; export fewer, or give --column quality=none"
                )
            self._numbers[word] = len(self.all)
            self.all.append(word)
        return self._numbers[word]

    def numbers_of(self, cells: Any) -> Floats:
        """For a pyarrow array of text."""
        coded = cells.fill_null("").dictionary_encode()
        numbers = np.array([self.number_of(cell) for cell in coded.dictionary.to_pylist()], dtype=np.float64)
        return np.asarray(numbers[coded.indices.to_numpy()])


@dataclass(frozen=True, slots=True)
class Source:
    """An opened file of any format: its columns, and a function that reads some of them piece by piece.

    `read` takes column positions, and may add to `notes` as it goes.
    """

    columns: list[Column]
    read: Callable[[list[int]], Iterator[Rows]]
    notes: list[str] = field(default_factory=list)
    words: Words = field(default_factory=Words)


def note_once(notes: list[str], note: str) -> None:
    if note not in notes:
        notes.append(note)


def listed(names: Sequence[str], most: int = 12) -> str:
    """Names as a short list for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(name[:100] for name in names[:most]) + more


def slices(names: list[str], arrays: Sequence[Any]) -> Iterator[Rows]:
    """Rows of anything that has a length and can be sliced, such as an array on disk."""
    length = len(arrays[0])
    if any(len(array) != length for array in arrays):
        lengths = listed([f"{name} has {len(array)}" for name, array in zip(names, arrays, strict=True)])
        raise InputError(f"the columns differ in length ({lengths}); choose some of one length with --column")
    for begin in range(0, length, ROWS_AT_ONCE):
        end = min(begin + ROWS_AT_ONCE, length)
        yield Rows([_as_floats(array[begin:end]) for array in arrays], np.arange(begin, end) + 1, end / length)


def _as_floats(part: Any) -> Floats:
    array = np.asarray(part)
    if array.dtype.kind == "M":
        return np.asarray((array - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    if array.dtype.kind == "m":
        return np.asarray(array / np.timedelta64(1, "s"))
    return array.astype(np.float64)
