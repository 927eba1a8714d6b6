"""What the reader of each format hands on: columns, and a way to read some of them piece by piece."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from drivetrain.arrays import Floats, Integers
from drivetrain.errors import InputError

ROWS_AT_ONCE = 65_536
MOST_COLUMNS = 2_000

# Times are read as seconds: since 1970 in UTC, since 1970 on a local clock, to a date's midnight, since midnight.
Content = Literal["number", "utc", "local", "day", "clock", "text", "empty"]


@dataclass(frozen=True, slots=True)
class Column:
    """`rate_hz` and `start_time` are what the file states for this column."""

    name: str
    unit: str = ""
    content: Content = "number"
    rate_hz: float | None = None
    start_time: float | None = None


@dataclass(frozen=True, slots=True)
class Rows:
    """One array for each column asked for, and each row's number in the file."""

    values: list[Floats]
    lines: Integers
    progress: float


@dataclass(frozen=True, slots=True)
class Source:
    """`read` takes column positions, and may add to `notes` as it goes."""

    columns: list[Column]
    read: Callable[[list[int]], Iterator[Rows]]
    notes: list[str] = field(default_factory=list)


def note_once(notes: list[str], note: str) -> None:
    if note not in notes:
        notes.append(note)


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(name[:60] for name in names[:most]) + more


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
    return array.astype(np.float64)
