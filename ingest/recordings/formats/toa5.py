"""Reads Campbell Scientific's TOA5 tables: a line about the logger, then names, units, statistics and samples."""

from pathlib import Path

from drivetrain.errors import InputError
from ingest.recordings.formats.delimited import text_source
from ingest.recordings.source import Column, ReadOptions, Source
from ingest.recordings.text.headings import bare_unit, split_heading
from ingest.recordings.text.layout import Layout, typical_contents
from ingest.recordings.text.text_file import find_separator, read_head, split_lines

SIGNATURE = "TOA5"
_HEADER_LINES = 4


def open_toa5(path: Path, options: ReadOptions) -> Source:
    head = read_head(path)
    separator = find_separator(head, options.decimal_mark)
    lines = split_lines(head, separator)
    first = next(at for at, line in enumerate(lines) if "".join(line.cells).lstrip('" ').startswith(SIGNATURE))
    # The row of statistics may be all empty, so only lines without any cells are passed over.
    lines = [lines[first], *(line for line in lines[first + 1 :] if len(line.cells) > 1)]
    header, contents = [cells for _, cells in lines[:_HEADER_LINES]], typical_contents(lines[_HEADER_LINES:])
    if not contents or typical_contents(lines[1:_HEADER_LINES]) == contents or len(header[1]) != len(header[2]):
        raise InputError("expected names, units, statistics and then samples in a TOA5 file; collect it again")
    contents += ["empty"] * len(header[1])
    columns = [
        Column(name.strip(), "" if unit in ("TS", "RN") else bare_unit(unit) or split_heading(name)[1], content)
        for name, unit, content in zip(header[1], header[2], contents, strict=False)
    ]
    return text_source(path, Layout(columns, lines[_HEADER_LINES].number, header), separator, options)
