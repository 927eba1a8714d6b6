"""Reads CSV and other delimited text.

The file is read a piece at a time. pyarrow converts a regular piece; one that it refuses is read cell by cell, which
forgives what is harmless and names the line of what is not.
"""

import io
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.errors import InputError
from ingest.recordings.quality import with_words
from ingest.recordings.source import ReadOptions, Rows, Source, Words
from ingest.recordings.text.cells import TIME_CONTENTS, CellReader
from ingest.recordings.text.headings import is_known_name
from ingest.recordings.text.layout import Layout, Line, find_layout, typical_contents
from ingest.recordings.text.numbers import MISSING
from ingest.recordings.text.text_file import BLANKS, find_separator, open_text, read_head, read_line, split_lines

PIECE_CHARACTERS = 250_000
_LINES_TO_LEARN_FROM = 2_000
_LINES_IN_A_CELL = 50
_TEXTS = (*TIME_CONTENTS, "word")


def open_delimited(path: Path, options: ReadOptions) -> Source:
    head = read_head(path)
    separator = find_separator(head, options.decimal_mark)
    lines = split_lines(head, separator)
    layout = _aligned_layout(head, lines, options) if separator == BLANKS else find_layout(lines, options)
    return text_source(path, layout, separator, options)


def _aligned_layout(head: list[str], lines: list[Line], options: ReadOptions) -> Layout:
    """The layout of text whose columns are lined up with blanks.

    Where blanks separate the columns, a blank within a heading or a date must not shift the names.
    """
    contents = typical_contents(lines)
    aligned = []
    for number, cells in lines:
        headings = re.split(r"\s{2,}|\t", head[number - 1].strip("# \t\n"))
        if len(headings) == len(contents) < len(cells):
            cells = headings
        elif len(cells) == len(contents) - 1 and contents[:2] == ["day", "clock"] and is_known_name(cells[0]):
            cells = ["date", *cells]
        aligned.append(Line(number, cells))
    layout = find_layout(aligned, options)
    if any(column.name for column in layout.columns[len(contents) :]):
        raise InputError(
            f"its headings have {len(layout.columns)} words over {len(contents)} columns; "
            "put two blanks between headings, or none within them"
        )
    return layout


def text_source(
    path: Path, layout: Layout, separator: str, options: ReadOptions, skip: Callable[[Line], bool] | None = None
) -> Source:
    """The Source for a text file of known layout. `skip` picks lines that a format puts between its samples."""
    notes: list[str] = []
    layout, words = replace(layout, columns=with_words(layout.columns)), Words()

    def read(chosen: list[int]) -> Iterator[Rows]:
        reader = CellReader(layout, chosen, separator, options, notes, words, skip)
        size = path.stat().st_size
        with open_text(path) as file:
            for _ in range(layout.first_line - 1):
                read_line(file)
            number = layout.first_line
            while piece := _next_piece(file):
                progress = min(os.lseek(file.fileno(), 0, os.SEEK_CUR) / size, 1.0)
                count = piece.count("\n") + (not piece.endswith("\n"))
                if number == layout.first_line or reader.mark is None:
                    first_lines = piece.split("\n", _LINES_TO_LEARN_FROM)[:_LINES_TO_LEARN_FROM]
                    reader.learn(split_lines(first_lines, separator, number))
                rows = None if reader.met_text else _convert(piece, layout, chosen, separator, reader)
                if rows is None:
                    lines = split_lines(list(io.StringIO(piece)), separator, number)
                    yield reader.rows(lines, progress, ends_file=not piece.endswith("\n"))
                elif len(rows.lines) == count:
                    yield replace(rows, lines=number + rows.lines, progress=progress)
                else:
                    filled = [bool(line.strip()) for line in piece.split("\n")]
                    yield replace(rows, lines=number + np.flatnonzero(filled)[: len(rows.lines)], progress=progress)
                number += count
        reader.finish()

    return Source(layout.columns, read, notes, words)


def _next_piece(file: io.TextIOWrapper) -> str:
    piece = file.read(PIECE_CHARACTERS) + read_line(file)
    if '"' in piece:
        for _ in range(_LINES_IN_A_CELL):
            if piece.count('"') % 2 == 0:
                break
            piece += read_line(file)
    return piece


def _convert(piece: str, layout: Layout, chosen: list[int], separator: str, reader: CellReader) -> Rows | None:
    """The chosen columns of a regular piece, with its rows numbered from 0, or None."""
    import pyarrow
    from pyarrow import compute, csv

    if separator == BLANKS:
        piece = piece.replace("\t", " ")
        while "  " in piece:
            piece = piece.replace("  ", " ")
        piece = piece.replace("\n ", "\n").replace(" \n", "\n").strip(" ")
    width = piece.lstrip("\n").partition("\n")[0].count(separator) + 1
    spare = list(range(len(layout.columns), width))
    # A stray quotation mark would swallow the lines after it, and a comment may have the cells of a sample.
    if max(chosen) >= width or "#" in piece or ('"' in piece and piece.count('"') % 2):
        return None
    types = {
        f"f{position}": pyarrow.string() if layout.columns[position].content in _TEXTS else pyarrow.float64()
        for position in chosen
    } | {f"f{position}": pyarrow.null() for position in spare}

    def parsed(types: dict[str, Any]) -> list[Any]:
        table = csv.read_csv(
            pyarrow.py_buffer(piece.encode()),
            csv.ReadOptions(use_threads=False, column_names=[f"f{position}" for position in range(width)]),
            csv.ParseOptions(delimiter=separator, newlines_in_values='"' in piece),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=list(MISSING),
                decimal_point=reader.mark or ".",
            ),
        )
        return [table[f"f{position}"] for position in chosen]

    try:
        columns, blanks = parsed(types), None
        # Only the cells tell a blank row from a row of missing samples.
        if all(column.null_count for column in columns):
            return None
        if any(column.null_count for column in columns):
            cells = parsed(dict.fromkeys(types, pyarrow.string()))
            blanks = [compute.equal(each, "").to_numpy() for each in cells]
        values = [_floats(column, position, layout, reader) for position, column in zip(chosen, columns, strict=True)]
    except (pyarrow.ArrowInvalid, ValueError):
        return None
    return Rows(values, np.arange(len(values[0])), 0.0, blanks)


def _floats(column: Any, position: int, layout: Layout, reader: CellReader) -> Floats:
    content = layout.columns[position].content
    if content == "word":
        return reader.words.numbers_of(column.combine_chunks())
    return _times(column, position, layout, reader) if content in TIME_CONTENTS else _numbers(column)


def _numbers(column: Any) -> Any:
    """Arrow's own `to_numpy` loads pandas where that is installed, which takes longer than reading most files."""
    return np.asarray(column.to_numpy()) if column.null_count else np.from_dlpack(column.combine_chunks()).copy()


def _times(column: Any, position: int, layout: Layout, reader: CellReader) -> Floats:
    import pyarrow

    content = layout.columns[position].content
    if content != "clock":
        try:
            stamps = column.cast(pyarrow.timestamp("ns", "UTC" if content == "utc" else None))
            return np.asarray(_numbers(stamps.cast(pyarrow.int64())) / 1e9)
        except pyarrow.ArrowInvalid:
            pass  # not ISO 8601
    column, fractions_s = _without_fractions(column.combine_chunks())
    cells = column.dictionary_encode()
    seconds = np.array([reader.time(cell, position) for cell in cells.dictionary.to_pylist()])
    if np.isnan(seconds).any():
        raise ValueError("a row has no time, and may be blank")
    return np.asarray(seconds[cells.indices.to_numpy()] + fractions_s)


def _without_fractions(times: Any) -> tuple[Any, Floats | float]:
    """Many rows share their whole second, which then has to be parsed only once."""
    from pyarrow import compute

    shape = re.search(r":\d\d:\d\d([.,])(\d+)$", times[0].as_py())
    if not shape:
        return times, 0.0
    times, digits = times.cast("binary"), len(shape[2])
    marks = compute.binary_slice(times, -digits - 1, -digits)
    if marks.unique().to_pylist() != [shape[1].encode()]:
        return times.cast("string"), 0.0
    fractions = compute.binary_slice(times, -digits, 2**30).cast("string").cast("uint64").to_numpy()
    return compute.binary_slice(times, 0, -digits - 1).cast("string"), fractions / 10.0**digits
