"""Reads LabVIEW measurement files (.lvm). The header's count of samples is that of one write, so it is not used."""

import math
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

from drivetrain.errors import InputError
from ingest.recordings.formats.delimited import text_source
from ingest.recordings.source import Column, ReadOptions, Source, note_once
from ingest.recordings.text.dates import stated_start
from ingest.recordings.text.headings import bare_unit, split_heading
from ingest.recordings.text.layout import Layout, Line, typical_contents
from ingest.recordings.text.numbers import is_number
from ingest.recordings.text.text_file import read_head, split_lines

SIGNATURE = "LabVIEW Measurement"
_SEGMENT_KEYS = (
    *("Channels", "Samples", "Date", "Time", "Notes", "X_Dimension", "X_Unit_Label", "Y_Dimension", "Y_Unit_Label"),
    *("X0", "Delta_X", "X_Value", "***End_of_Header***"),
)


def open_labview(path: Path, options: ReadOptions) -> Source:
    head = read_head(path)
    separator = next((line[9] for line in head if line.startswith("Separator") and len(line) > 10), "\t")
    lines = split_lines(head, separator)
    names_at = next((at for at, (_, cells) in enumerate(lines) if cells[:1] == ["X_Value"]), None)
    if names_at is None:
        raise InputError("expected a line of names that begins with X_Value in a LabVIEW file; export it again")
    header = {cells[0]: cells for _, cells in lines[: names_at + 1] if cells}
    contents = typical_contents(
        [line for line in lines[names_at + 1 :] if line.cells and line.cells[0] not in _SEGMENT_KEYS]
    )

    def entry(key: str, position: int) -> str:
        cells = header.get(key, [])
        return cells[position].strip() if position < len(cells) else ""

    if entry("X_Dimension", 1) not in ("", "Time"):
        raise InputError(f"its samples run over {entry('X_Dimension', 1)}, and Millward needs them over time")
    columns = []
    for position, heading in enumerate(header["X_Value"]):
        content = contents[position] if position < len(contents) else "empty"
        if heading == "X_Value":
            columns.append(Column("time" if position == 0 else heading, "s", content))
            continue
        # With a time column for each channel, the header's entries stand over the time columns.
        at = position if entry("Delta_X", position) else position - 1
        name, unit = split_heading(heading)
        if label := bare_unit(entry("Y_Unit_Label", at)):
            name, unit = heading.strip(), label
        start = stated_start(f"{entry('Date', at)} {entry('Time', at)}", None, options.timezone)
        if start is not None and contents[:1] != ["number"] and is_number(entry("X0", at)):
            start += float(entry("X0", at).replace(",", "."))
        columns.append(Column(name, unit, content, _rate_hz(entry("Delta_X", at)), start))
    if contents[:1] == ["number"]:
        # Delta_X is 1 where the writer was not told the rate.
        columns = [replace(column, rate_hz=None) if column.rate_hz == 1 else column for column in columns]

    def is_segment_header(line: Line) -> bool:
        number, cells = line
        if cells[0] in ("Delta_X", "Y_Unit_Label", "X_Value") and cells != header.get(cells[0]):
            raise InputError(f"line {number}: {cells[0]} differs from that of the first segment; split the file here")
        if cells[0] == "X_Value" and contents[:1] != ["number"]:
            note_once(source.notes, "The file has several segments and no times, so they are joined without gaps.")
        return cells[0] in _SEGMENT_KEYS

    if not options.decimal and entry("Decimal_Separator", 1) in (".", ","):
        options = replace(options, decimal=entry("Decimal_Separator", 1))
    source = text_source(path, Layout(columns, lines[names_at].number + 1, []), separator, options, is_segment_header)
    return source


def _rate_hz(step_text: str) -> float | None:
    """Delta_X is often rounded: 0.000977 stands for 1,024 Hz, the only whole rate that rounds to it."""
    if not is_number(step_text) or (step := Decimal(step_text.replace(",", "."))) <= 0:
        return None
    _, digits, exponent = step.as_tuple()
    half_digit = Decimal(5).scaleb(int(exponent) - 1)
    lowest, highest = math.ceil(1 / (step + half_digit)), math.floor(1 / (step - half_digit))
    return float(lowest if lowest == highest and len(digits) >= 3 else 1 / step)
