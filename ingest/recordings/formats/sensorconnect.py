"""Reads MicroStrain SensorConnect's CSV export: sections on the session and the channels, and then the samples."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from zoneinfo import available_timezones

import numpy as np

from drivetrain.errors import InputError
from ingest.recordings.formats.delimited import text_source
from ingest.recordings.source import Column, Content, ReadOptions, Rows, Source
from ingest.recordings.text.headings import bare_unit
from ingest.recordings.text.layout import Layout, is_blank, typical_contents
from ingest.recordings.text.text_file import find_separator, read_head, split_lines

SIGNATURE = "FILE_INFO"


def open_sensorconnect(path: Path, options: ReadOptions) -> Source:
    head = read_head(path)
    separator = find_separator(head, options.decimal_mark)
    lines = [line for line in split_lines(head, separator) if not is_blank(line.cells)]
    start = next((at for at, (_, cells) in enumerate(lines[:-2]) if cells[0].strip() == "DATA_START"), None)
    if start is None or lines[start + 1].cells[0].strip() != "Time":
        raise InputError(
            "expected DATA_START and a line of names that begins with Time in a SensorConnect file; "
            "export channels that are time series, and no matrices or spectra"
        )
    entries = {cells[0].strip(): [cell.strip() for cell in cells[1:]] for _, cells in lines[:start]}
    names, contents = [name.strip() for name in lines[start + 1].cells], typical_contents(lines[start + 2 :])
    contents += ["empty"] * len(names)
    columns = [_time(entries, contents[0], options)]
    for name, content in zip(names[1:], contents[1:], strict=False):
        details = dict(zip(entries.get("Channel", []), entries.get(name, []), strict=False))
        unit = bare_unit(details.get("UnitSymbol", ""))
        # A symbol that the file's code page lacks is written as a question mark.
        unit = bare_unit(details.get("Unit", "")) or unit if not unit or "?" in unit else unit
        rate = re.fullmatch(r"(\d+)\s*(k?)Hz", details.get("SampleRate", ""))
        columns.append(Column(name, unit, content, int(rate[1]) * (1000.0 if rate[2] else 1.0) if rate else None))
    order = "".join(dict.fromkeys(re.findall("[dmy]", _entry(entries, "DateTimeFormat").partition(" ")[0].lower())))
    if not options.date_order and order in ("dmy", "mdy", "ymd"):
        options = replace(options, date_order=order)
    source = text_source(path, Layout(columns, lines[start + 2].number, [lines[start + 1].cells]), separator, options)

    def read(chosen: list[int]) -> Iterator[Rows]:
        """Each node has rows of its own, in which the cells of the others are empty."""
        for rows in source.read(chosen):
            others = [blank for at, blank in zip(chosen, rows.blanks or (), strict=False) if at]
            yield rows.only(~np.all(others, axis=0)) if others else rows

    return replace(source, read=read)


def _entry(entries: dict[str, list[str]], key: str) -> str:
    return next(iter(entries.get(key, [])), "")


def _time(entries: dict[str, list[str]], content: Content, options: ReadOptions) -> Column:
    if content == "number":
        return Column("Time", "ns" if re.fullmatch("n+", _entry(entries, "DateTimeFormat")) else "")
    zone = _entry(entries, "TimeZone")
    if zone == "UTC" or zone in available_timezones():
        return Column("Time", "", content, zone=zone)
    if zone and not options.is_timezone_given:
        raise InputError(f"its times are in the zone {zone[:60]!r}; give that zone's name, as in --timezone Asia/Tokyo")
    return Column("Time", "", content)
