"""Turning rows of text cells into numbers, one cell at a time, with a message for the first that is wrong."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from drivetrain.errors import InputError
from ingest.recordings.quality import is_bad_word
from ingest.recordings.source import Content, ReadOptions, Rows, Words, note_once
from ingest.recordings.text.dates import find_date_order, parse_time
from ingest.recordings.text.layout import Layout, Line, content_of, is_blank
from ingest.recordings.text.numbers import MISSING, find_decimal_mark, is_number, parse_number

LONGEST_FOOTER = 20
TIME_CONTENTS = ("utc", "local", "day", "clock")
_NUMERIC = ("number", "value", "empty")


class CellReader:
    """Converts the `chosen` columns of text rows to numbers, stepping over repeated headers and a footer.

    `skip` says which lines a format puts between its samples.
    """

    def __init__(
        self,
        layout: Layout,
        chosen: list[int],
        separator: str,
        options: ReadOptions,
        notes: list[str],
        words: Words,
        skip: Callable[[Line], bool] | None = None,
    ) -> None:
        self.mark = options.decimal_mark
        self.words = words
        self.order = options.date_order or ""
        self._layout, self._chosen, self._separator, self._notes, self._skip = layout, chosen, separator, notes, skip
        self._footer: list[InputError] = []
        self._full_width = 0

    @property
    def met_text(self) -> bool:
        """Whether text has followed the samples, after which any further sample is an error."""
        return bool(self._footer)

    def learn(self, lines: list[Line]) -> None:
        """Settle the decimal mark and the order of dates, if these lines can."""
        columns = self._layout.columns
        times = [position for position in self._chosen if columns[position].content in TIME_CONTENTS]
        if self.mark is None:
            numeric = [position for position, column in enumerate(columns) if column.content in _NUMERIC]
            self.mark = find_decimal_mark(_cells(lines, numeric), self._separator)
        if times and not self.order:
            self.order = find_date_order(_cells(lines, times))

    def rows(self, lines: list[Line], progress: float, ends_file: bool = False) -> Rows:
        """The numbers in these lines. Raises InputError with the line and column of a bad cell."""
        values, numbers, blanks = [], [], []
        lines = [line for line in lines if not (is_blank(line.cells) or (self._skip and self._skip(line)))]
        self.learn(lines)
        for line in lines:
            number, cells = line
            if ends_file and line is lines[-1] and len(cells) < self._full_width:
                note_once(self._notes, f"Line {number} is cut short, and is left out.")
                continue
            try:
                if self._is_repeated_header(cells):
                    continue
                row = self._row(number, cells)
            except InputError as error:
                self._pass_over(cells, error)
                continue
            if self._footer:
                raise self._footer[0]
            self._full_width = len(cells)
            values.append(row)
            numbers.append(number)
            blanks.append([at >= len(cells) or not cells[at].strip() for at in self._chosen])
        table = np.array(values, dtype=np.float64).reshape(len(values), len(self._chosen))
        empty = np.array(blanks, dtype=bool).reshape(table.shape)
        return Rows(list(table.T.copy()), np.array(numbers, dtype=np.int64), progress, list(empty.T))

    def finish(self) -> None:
        """Note the footer, if the file had one."""
        if self._footer:
            note_once(self._notes, f"The text after the last sample is left out ({self._footer[0]}).")

    def time(self, cell: str, position: int) -> float:
        """A cell's time in seconds, or NaN if it is empty. Raises ValueError if it is unlike its column."""
        if cell.strip() in MISSING:
            return math.nan
        seconds, content = parse_time(cell, self.order)
        expected = self._layout.columns[position].content
        # A spreadsheet writes midnight as the bare date.
        if content != expected and (content, expected) != ("day", "local"):
            raise ValueError(cell)
        return seconds

    def _is_repeated_header(self, cells: list[str]) -> bool:
        if [cells[0].lstrip("\ufeff"), *cells[1:]] not in self._layout.header:
            return False
        note_once(self._notes, "The header is repeated within the file, and the repeats are left out.")
        return True

    def _row(self, number: int, cells: list[str]) -> list[float]:
        columns = self._layout.columns
        if len(cells) > len(columns) and any(cell.strip() for cell in cells[len(columns) :]):
            raise InputError(f"line {number}: expected {len(columns)} cells like the other lines, not {len(cells)}")
        row: list[float] = []
        for position in self._chosen:
            cell = cells[position] if position < len(cells) else ""
            content = columns[position].content
            if content == "word":
                row.append(self.words.number_of(cell))
                continue
            is_time = content in TIME_CONTENTS
            try:
                row.append(self.time(cell, position) if is_time else self._number(cell, content))
            except ValueError:
                expected = "a time like the others (see --date-order)" if is_time else "a number or an empty cell"
                if not is_time and is_number(cell.strip()):
                    expected = f"the decimal mark {self.mark!r} (see --decimal)"
                found = cell.strip()[:40]
                raise InputError(f"line {number}, column {position + 1}: expected {expected}, not {found!r}") from None
        return row

    def _number(self, cell: str, content: Content) -> float:
        try:
            return parse_number(cell, self.mark or ".")
        except ValueError:
            # In a list of tags, those of states have words for values.
            if not is_bad_word(cell.strip()) and not (content == "value" and cell.strip()[:1].isalpha()):
                raise
        note_once(self._notes, "Words such as Bad or I/O Timeout in place of a number are taken as missing values.")
        return math.nan

    def _pass_over(self, cells: list[str], error: InputError) -> None:
        """Text is harmless if no samples follow."""
        first = next(cell for cell in cells if cell.strip()).strip()
        is_remark = content_of(first) == "text" and not first[0].isdigit()
        if not is_remark or len(self._footer) >= LONGEST_FOOTER:
            raise self._footer[0] if self._footer else error
        self._footer.append(error)


def _cells(lines: list[Line], positions: list[int]) -> Iterable[tuple[int, str]]:
    return ((number, cells[position]) for number, cells in lines for position in positions if position < len(cells))
