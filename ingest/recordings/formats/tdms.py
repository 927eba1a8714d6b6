"""Reads one group of a National Instruments TDMS file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ingest.recordings.selection import choose_part
from ingest.recordings.source import Column, Content, ReadOptions, Rows, Source, slices
from ingest.recordings.text.headings import bare_unit, split_heading


def open_tdms(path: Path, options: ReadOptions) -> Source:
    from nptdms import TdmsFile

    with TdmsFile.open(path) as file:
        groups = {group.name: [channel for channel in group.channels() if len(channel)] for group in file.groups()}
        columns = {group: [_column(channel) for channel in channels] for group, channels in groups.items() if channels}
        group = choose_part(columns, "group", options)
        names = [channel.name for channel in groups[group]]
        is_cut = file.file_status.incomplete_final_segment

    def read(chosen: list[int]) -> Iterator[Rows]:
        with TdmsFile.open(path) as file:
            yield from slices([names[at] for at in chosen], [file[group][names[at]] for at in chosen])

    return Source(columns[group], read, ["The file is cut short; what is whole is read."] if is_cut else [])


def _column(channel: Any) -> Column:
    properties = channel.properties
    name, unit = split_heading(channel.name)
    if stated := bare_unit(str(properties.get("unit_string") or properties.get("NI_UnitDescription") or "")):
        unit = stated
    step_s = float(properties.get("wf_increment", 0))
    start_time = None
    if isinstance(start := properties.get("wf_start_time"), np.datetime64):
        seconds = float((start - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
        # LabVIEW writes its own epoch, 1904, for "relative time".
        start_time = seconds + float(properties.get("wf_start_offset", 0)) if seconds > 0 else None
    kind = channel.dtype.kind
    content: Content = "utc" if kind == "M" else "number" if kind in "fiub" else "text"
    # A waveform whose writer was not told the rate has steps of 1.
    guess = "wf_increment of 1" if step_s == 1 else ""
    return Column(name, unit, content, 1 / step_s if step_s > 0 else None, start_time, "UTC", guess)
