"""Finding the names, the units and the first row of samples among the first rows of a text file or a sheet."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

from drivetrain.errors import InputError
from drivetrain.signals.units import parse_unit
from ingest.recordings.quality import is_bad_word
from ingest.recordings.source import MOST_COLUMNS, Column, Content, ReadOptions
from ingest.recordings.text.dates import time_content
from ingest.recordings.text.headings import (
    TIME_NAMES,
    bare_unit,
    is_known_name,
    is_statistic,
    is_unit,
    key_of,
    split_heading,
)
from ingest.recordings.text.numbers import MISSING, is_number

HEAD_LINES = 1_000
_TYPICAL_LINES = 60
_SPREADSHEET_ERROR = re.compile(r"#N/A|#NV|#[A-Z/0]+[!?]")


class Line(NamedTuple):
    """A line of a text file or a row of a sheet. The first has number 1."""

    number: int
    cells: list[str]


@dataclass(frozen=True, slots=True)
class Layout:
    """The columns of a table of text, and the line at which its samples begin."""

    columns: list[Column]
    first_line: int
    # Files that were joined repeat these.
    header: list[list[str]]


def content_of(cell: str) -> Content:
    """What kind of value a cell holds."""
    cell = cell.strip()
    if cell in MISSING:
        return "empty"
    if is_number(cell) or cell.lower().lstrip("+-") in ("nan", "inf"):
        return "number"
    return time_content(cell) or ("empty" if is_bad_word(cell) else "text")


def is_blank(cells: list[str]) -> bool:
    """Whether a line is empty or a comment."""
    text = "".join(cells).strip(" \t\x00\x1a\ufeff")
    return not text or (text.startswith(("#", "//")) and not _SPREADSHEET_ERROR.fullmatch(cells[0].strip()))


def typical_contents(lines: list[Line]) -> list[Content]:
    """What each column holds, judged by the last of the lines that have any value."""
    rows: list[list[Content]] = []
    for _, cells in reversed(lines):
        if len(cells) > MOST_COLUMNS:
            raise InputError(f"it has {len(cells):,} columns and the limit is {MOST_COLUMNS:,}; put samples in rows")
        row = [] if is_blank(cells) else [content_of(cell) for cell in cells]
        if set(row) - {"text", "empty"}:
            rows.append(row)
        if len(rows) == _TYPICAL_LINES:
            break
    contents: list[Content] = []
    for position in range(Counter(len(row) for row in rows).most_common(1)[0][0] if rows else 0):
        found = Counter(row[position] for row in rows if position < len(row) and row[position] != "empty")
        contents.append(found.most_common(1)[0][0] if found else "empty")
    return contents


def find_layout(lines: list[Line], options: ReadOptions) -> Layout:
    contents = typical_contents(lines)
    wanted = {key_of(name) for name in options.columns.values() if not name.isdigit()}

    def names_known(cells: list[str]) -> int:
        names = [(cell, split_heading(cell)[0]) for cell in cells]
        return sum(is_known_name(name) or bool({key_of(cell), key_of(name)} & wanted) for cell, name in names)

    header: list[list[str]] = []
    named = False
    for position, (number, cells) in enumerate(lines):
        if _holds_samples(cells, contents, named):
            ahead = (row for _, row in lines[position + 1 : position + 20] if not is_blank(row))
            if named or not any(names_known(row) and not _holds_samples(row, contents, True) for row in ahead):
                # One known name in a short row is a title, such as "Time: 14:05".
                known = [(names_known(row), len(row) >= len(contents) - 1) for row in header]
                scores = [count if is_wide or count > 1 else 0 for count, is_wide in known]
                return Layout(_with_examples(_columns(header, scores, contents), lines[position:]), number, header)
        if any(cell.strip() for cell in cells):
            header.append(cells)
            named = named or (names_known(cells) > 0 and _filled(cells) >= len(contents) - contents.count("empty") - 1)
            named = named and (_filled(cells) > 1 or len(contents) == 1 or len(header) > 1)
    raise InputError(f"no rows of numbers were found in its first {HEAD_LINES:,} lines")


def _with_examples(columns: list[Column], lines: list[Line]) -> list[Column]:
    def example(at: int) -> str:
        cells = (cells[at].strip() for _, cells in lines if at < len(cells))
        return next((cell[:40] for cell in cells if content_of(cell) == "text"), "")

    # A status whose last rows are all Bad passes for empty, and only its example shows that it holds flags.
    return [
        replace(each, example=example(at)) if each.content == "text" or key_of(each.name).endswith("status") else each
        for at, each in enumerate(columns)
    ]


def _filled(cells: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _holds_samples(cells: list[str], contents: list[Content], after_names: bool) -> bool:
    if is_blank(cells):
        return False
    measured = [(cell, kind) for cell, kind in zip(cells, contents, strict=False) if kind not in ("text", "empty")]
    found = [content_of(cell) for cell, _ in measured]
    good = sum(one == kind for one, (_, kind) in zip(found, measured, strict=True))
    if "text" in found:
        # A row of samples with a bad cell must be reported, and not pass for a part of the header.
        return good > 0 and found[0] != "text" and 2 * good >= len(found) or (after_names and good > 1)
    if after_names:
        return good > 0 or all(cell.strip() in MISSING[1:9] for cell in cells)
    return good > 0 and len(cells) >= len(contents) and 2 * good > len(found)


def _is_statistics_row(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    # A lone "min" over the first column is the unit of its times.
    return any(map(is_statistic, cells[1:])) and 2 * sum(map(is_statistic, filled)) > len(filled)


def _is_unit_row(cells: list[str]) -> bool:
    if _is_statistics_row(cells):
        return False
    filled = [cell.strip() for cell in cells if cell.strip()]
    units = sum(is_unit(bare_unit(cell)) or bool(re.fullmatch(r"[\[(].*[\])]", cell)) for cell in filled)
    return units > 0 and 3 * units >= len(filled) and not any(is_known_name(cell) for cell in filled)


def _columns(header: list[list[str]], scores: list[int], contents: list[Content]) -> list[Column]:
    width = len(contents)
    full = [row for row in header if _filled(row) >= max(1, width - contents.count("empty") - 1, min(width, 2))]
    if any(scores):
        names = header[max(range(len(header)), key=lambda position: (scores[position], position))]
    else:
        # A line with more words than there are columns is a title, unless it may be naming units.
        full = [row for row in full if not _is_statistics_row(row)]
        fitting = [row for row in full if _filled(row) <= width or any(split_heading(cell)[1] for cell in row)]
        names = next((row for row in reversed(fitting) if not _is_unit_row(row)), [])
    others = [row for row in header if row is not names and len(row) >= width - 1]
    below = [row for row in header[header.index(names) + 1 :] if not _is_statistics_row(row)] if names else []
    listed = _units_in_table(header[: header.index(names)]) if names else {}
    if listed:
        others = [row for row in others if row in below]
    # A lone row under the names holds units even if none of them is known.
    lone = below[0] if len(below) == 1 and not is_blank(below[0]) and max(map(len, below[0])) <= 10 else []
    units = next((row for row in reversed(others) if _is_unit_row(row) and (row in below or row in full)), lone)
    # A "#" marks a comment, unless it heads a column of row numbers.
    if names[:1] == ["#"] and len(names) > width - contents.count("empty"):
        names = names[1:]
    if names and len(names) < width - contents.count("empty"):
        raise InputError(
            f"it has {len(names)} headings over {width} columns; "
            "if commas are both separator and decimal mark, export it again with semicolons or tabs"
        )
    columns = []
    for position in range(max(width, len(names))):
        name, unit = split_heading(names[position]) if position < len(names) else ("", "")
        own_row = bare_unit(units[position].lstrip("# ")) if position < len(units) else ""
        if own_row and unit and not is_unit(unit):
            name, unit = names[position].strip(), ""
        own_row = own_row or listed.get(key_of(name), "")
        is_same = own_row == unit or (parse_unit(unit) is not None and parse_unit(unit) == parse_unit(own_row))
        stated = unit if not own_row or is_same else f"{unit} or {own_row}" if unit else own_row
        if not stated and key_of(name) not in TIME_NAMES:
            stated = _unit_in_title(header)
        columns.append(Column(name, stated, contents[position] if position < width else "empty"))
    return columns


def _units_in_table(header: list[list[str]]) -> dict[str, str]:
    """The units in a table above the samples that has a row for each channel, by each other cell of that row."""
    for at, cells in enumerate(header):
        keys = [key_of(cell) for cell in cells]
        if (place := next((keys.index(key) for key in ("unit", "units", "einheit") if key in keys[1:]), 0)) > 0:
            rows = [row for row in header[at + 1 :] if len(row) > place]
            return {key_of(cell): bare_unit(row[place]) for row in rows for cell in row if key_of(cell)}
    return {}


def _unit_in_title(header: list[list[str]]) -> str:
    """A line such as "Unit: Nm"."""
    for cells in header:
        if match := re.fullmatch(r"[#\s]*units?\s*[:= ]\s*(\S+)\s*", " ".join(cells), re.IGNORECASE):
            return bare_unit(match[1])
    return ""
