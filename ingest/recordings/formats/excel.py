"""Reads Excel workbooks (.xlsx). One sheet is read, and its cells are taken like those of a text file."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from drivetrain.errors import InputError
from ingest.recordings.quality import with_words
from ingest.recordings.selection import choose_part
from ingest.recordings.source import ReadOptions, Rows, Source, Words
from ingest.recordings.text.cells import CellReader
from ingest.recordings.text.layout import HEAD_LINES, Line, find_layout
from ingest.recordings.text.numbers import find_decimal_mark

# All the text of a workbook is held in memory while it is read.
MOST_TEXT_BYTES = 100_000_000
MOST_ROWS = 1_048_576
_LINES_AT_ONCE = 32_768


def open_excel(path: Path, options: ReadOptions) -> Source:
    layouts, marks = {}, {}
    refusal = InputError("it has no sheet with rows of numbers")
    with _workbook(path) as book:
        for sheet in book.worksheets:
            # A number is a number, but numbers that were typed as text have a decimal mark of their own.
            typed = (
                (row, cell)
                for row, cells in enumerate(islice(_values(sheet), HEAD_LINES), 1)
                for cell in cells
                if isinstance(cell, str)
            )
            try:
                marks[sheet.title] = options.decimal_mark or find_decimal_mark(typed, "") or "."
                head = list(islice(_lines(sheet, marks[sheet.title]), HEAD_LINES))
                layouts[sheet.title] = find_layout(head, options)
            except InputError as error:
                refusal = InputError(f"sheet {sheet.title!r}: {error}")
                if sheet.title == options.sheet:
                    raise refusal from None
    if not layouts:
        raise refusal
    title = choose_part({title: layout.columns for title, layout in layouts.items()}, "sheet", options)
    layout, words = replace(layouts[title], columns=with_words(layouts[title].columns)), Words()
    notes = [f"Only the sheet {title!r} is read."] if len(layouts) > 1 else []

    def read(chosen: list[int]) -> Iterator[Rows]:
        reader = CellReader(layout, chosen, "", options, notes, words)
        reader.mark = marks[title]
        with _workbook(path) as book:
            total = book[title].max_row or MOST_ROWS
            lines = islice(_lines(book[title], marks[title]), layout.first_line - 1, MOST_ROWS)
            while piece := [Line(row, cells[: len(layout.columns)]) for row, cells in islice(lines, _LINES_AT_ONCE)]:
                yield reader.rows(piece, min(piece[-1].number / total, 1.0))
        reader.finish()

    return Source(layout.columns, read, notes, words)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(path) as archive:
        sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
    if "xl/workbook.xml" not in sizes:
        raise InputError("it is a zip archive but no xlsx workbook; unpack it, or save it as xlsx or CSV")
    if sizes.get("xl/sharedStrings.xml", 0) > MOST_TEXT_BYTES:
        raise InputError(f"it holds over {MOST_TEXT_BYTES // 10**6} MB of text; save it as CSV")
    # Given a path, openpyxl would judge the file by its extension.
    with path.open("rb") as file:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            book = load_workbook(file, read_only=True, data_only=True)
        try:
            yield book
        finally:
            book.close()


def _values(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs state a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    yield from sheet.iter_rows(values_only=True)


def _lines(sheet: Any, mark: str) -> Iterator[Line]:
    for row, cells in enumerate(_values(sheet), 1):
        yield Line(row, [_text(cell, mark) for cell in cells])


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return repr(cell).replace(".", mark)
    return "" if cell is None else str(cell)
