"""Parses numbers with a decimal point or a decimal comma, and finds which of them a file uses."""

import math
import re
from collections.abc import Iterable

from drivetrain.errors import InputError

MISSING = ("", "NA", "N/A", "n/a", "na", "#N/A", "#NV", "null", "NULL", "Null", "None", "-", "--", "---", "?")
_SPACES = " \u00a0\u202f\u2009'’"
_NUMBER = re.compile(rf"[-+−]?(\d[\d.,{_SPACES}]*|[.,]\d+)([eE][-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+(\{mark}\d*)?") for mark, other in (".,", ",.")
}


def parse_number(cell: str, mark: str) -> float:
    """A cell's number, or NaN for a missing value. Raises ValueError for anything else."""
    cell = cell.strip().replace("−", "-")
    if cell in MISSING:
        return math.nan
    if "_" not in cell and ("," if mark == "." else ".") not in cell:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    if not _GROUPED[mark].fullmatch(cell):
        raise ValueError(cell)
    return float(re.sub(rf"[^-\d{mark}]", "", cell).replace(",", "."))


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with one decimal mark or the other."""
    return bool(_NUMBER.fullmatch(cell)) and bool(_marks_that_fit(cell))


def _marks_that_fit(cell: str) -> str:
    marks = ""
    for mark in ".,":
        try:
            parse_number(cell, mark)
        except ValueError:
            continue
        marks += mark
    return marks


def find_decimal_mark(cells: Iterable[tuple[int, str]], separator: str) -> str | None:
    """The decimal mark that (line, cell) pairs use. None while no number has a mark at all."""
    doubtful: dict[str, tuple[int, str]] = {}
    has_whole = False
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            has_whole = has_whole or cell.strip().lstrip("+-").isdigit() and int(cell.strip().lstrip("+-")[:9]) > 99
            continue
        marks = _marks_that_fit(cell)
        if len(marks) == 1:
            return marks
        if marks:
            doubtful.setdefault("," if "," in cell else ".", (line, cell))
    if not doubtful:
        return None
    # Every mark has three digits after it. Semicolons go with decimal commas, and points are usual elsewhere.
    if list(doubtful) == ["."] and not (separator == ";" and has_whole):
        return "."
    if list(doubtful) == [","] and separator == ";":
        return ","
    line, cell = doubtful.get(",") or doubtful["."]
    raise InputError(
        f"line {line}: the mark in {cell.strip()!r} may set off decimals or thousands; "
        "say which is the decimal mark with --decimal comma or --decimal point"
    )
