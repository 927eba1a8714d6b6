"""Reads an export in which each tag has times of its own, as if it had one column for each tag."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drivetrain.errors import InputError
from ingest.recordings.quality import long_columns
from ingest.recordings.source import Column, Rows, Source
from ingest.recordings.text.headings import bare_unit, split_heading


def listed_tags(source: Source) -> list[Column]:
    """The tags of a table that has a row for each value, in the order of their first rows. It reads the whole file."""
    found = long_columns(source.columns)
    if found is None or source.columns[found[0]].content != "word":
        return []
    tag_at, value_at, unit_at = found
    units: dict[str, set[str]] = {}
    for rows in source.read([tag_at] if unit_at is None else [tag_at, unit_at]):
        pairs = rows.values[0] + 1j * rows.values[-1]
        for pair in pairs[np.sort(np.unique(pairs, return_index=True)[1])].tolist():
            unit = "" if unit_at is None else bare_unit(source.words.all[int(pair.imag)])
            units.setdefault(source.words.all[int(pair.real)], set()).update({unit} - {""})
    tags = []
    for tag, stated in units.items():
        name, unit = split_heading(tag)
        unit = " or ".join(sorted(stated)) or unit or source.columns[value_at].unit
        tags.append(Column(name, unit, alias=tag))
    return tags


def with_only_tag(source: Source, tag: Column) -> Source:
    """A table that lists a single tag is like any other, and its column of values also goes by the tag's name."""
    found = long_columns(source.columns)
    columns = [
        replace(column, unit=tag.unit, alias=tag.alias) if found and at == found[1] else column
        for at, column in enumerate(source.columns)
    ]
    return replace(source, columns=columns)


def has_paired_times(source: Source) -> bool:
    """Whether each column of values stands after its own column of dates. Dates that are all alike are as one."""
    columns = source.columns
    dated = [at for at, column in enumerate(columns) if column.content in ("utc", "local")]
    measured = [at for at, column in enumerate(columns) if column.content == "number"]
    if len(dated) < 2 or [at + 1 for at in dated] != measured:
        return False
    return not all(np.array_equal(rows.values[0], times) for rows in source.read(dated) for times in rows.values[1:])


def merged(series: list[Iterator[Rows]]) -> Iterator[Rows]:
    """Joins tags, each with its times and values in order, into rows. A tag is blank where it has no value."""
    waiting = {at: rows for at, each in enumerate(series) if (rows := _next_filled(each)) is not None}
    if len(waiting) < len(series):
        raise InputError("one of the tags has no rows; leave it out with --column CHANNEL=none")
    count = shared = 0
    while waiting:
        until = min(rows.values[0][-1] for rows in waiting.values())
        due = {at: rows.only(rows.values[0] <= until) for at, rows in waiting.items()}
        times = np.unique(np.concatenate([rows.values[0] for rows in due.values()]))
        values, blanks = np.full((len(series), len(times)), np.nan), np.ones((1 + len(series), len(times)), dtype=bool)
        lines, progress = np.zeros(len(times), dtype=np.int64), min(rows.progress for rows in waiting.values())
        for at, rows in due.items():
            places = np.searchsorted(times, rows.values[0])
            repeated = rows.lines[1:][np.diff(places) == 0]
            count, shared = count + len(places), shared + len(repeated)
            if len(repeated) and shared > max(2, count / 4):
                raise InputError(
                    f"line {repeated[0]}: many values of one tag share their time; export the times with their seconds"
                )
            values[at, places], blanks[1 + at, places], lines[places] = rows.values[1], False, rows.lines
            rest = waiting[at].only(slice(len(places), None))
            if (following := rest if len(rest.lines) else _next_filled(series[at])) is None:
                del waiting[at]
            else:
                waiting[at] = following
        yield Rows([times, *values], lines, progress, list(blanks))


def _next_filled(pieces: Iterator[Rows]) -> Rows | None:
    return next((rows for rows in pieces if len(rows.lines)), None)
