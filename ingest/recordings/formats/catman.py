"""Reads HBM catman's ASCII export.

It has a few keys, a blank line, the names, units and details of each channel, a blank line, and the samples.
"""

import re
from pathlib import Path

from drivetrain.errors import InputError
from ingest.recordings.formats.delimited import text_source
from ingest.recordings.source import Column, ReadOptions, Source
from ingest.recordings.text.dates import stated_start
from ingest.recordings.text.headings import bare_unit, seconds_in
from ingest.recordings.text.layout import Layout, content_of, typical_contents
from ingest.recordings.text.numbers import is_number
from ingest.recordings.text.text_file import find_separator, read_head, split_lines

SIGNATURE = "HBM_CATMAN_DATAFILE"


def open_catman(path: Path, options: ReadOptions) -> Source:
    head = read_head(path)
    separator = find_separator(head, options.decimal_mark)
    lines = [line for line in split_lines(head, separator) if "".join(line.cells).strip()]
    keys_end = next((at + 1 for at, (_, cells) in enumerate(lines) if cells[0].startswith("MAXLINES")), len(lines))
    measured = [at for at, content in enumerate(typical_contents(lines)) if content == "number"]
    # Someone may have typed a title above the names.
    wide = (at for at in range(keys_end, len(lines)) if 2 * sum(map(bool, lines[at].cells)) > len(measured))
    names_at = next(wide, len(lines))
    samples_at = (at for at in range(names_at + 2, len(lines)) if _holds_samples(lines[at].cells, measured))
    first = next(samples_at, None)
    if first is None:
        raise InputError("expected MAXLINES, names, units and then samples in a catman file; export it again")
    header = [cells for _, cells in lines[names_at:first]]
    columns: list[Column] = []
    for position, heading in enumerate(header[0]):
        details = [cells[position].strip() if position < len(cells) else "" for cells in header]
        name, unit = re.sub(r"\s*CH=\d+$", "", heading.strip()), bare_unit(details[1])
        if seconds_in(unit) and not any(column.name == "time" for column in columns):
            name = "time"
        start = next((cell.partition("=")[2] for cell in details if cell.startswith("T0")), "")
        start_time = stated_start(start, options.date_order, options.timezone)
        columns.append(Column(name, unit, "number", _rate_hz(details), start_time))
    return text_source(path, Layout(columns, lines[first].number, header), separator, options)


def _holds_samples(cells: list[str], measured: list[int]) -> bool:
    contents = {content_of(cells[at]) for at in measured if at < len(cells)}
    return "number" in contents and contents <= {"number", "empty"}


def _rate_hz(details: list[str]) -> float | None:
    for cell in details:
        if (match := re.fullmatch(r"dt\s*=\s*(\S+)\s+(\S+)", cell)) and is_number(match[1]):
            step_s = float(match[1].replace(",", ".")) * (seconds_in(match[2]) or 0)
            return 1 / step_s if step_s > 0 else None
    return None
