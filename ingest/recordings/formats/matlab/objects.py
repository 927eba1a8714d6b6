"""Decodes MATLAB's datetime, duration, string, table and timetable with mat-io, which only such files need."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ingest.recordings.source import MOST_COLUMNS

_DEEPEST = 16


@dataclass(frozen=True, slots=True)
class ZonedDates:
    """A datetime that has a time zone, and is therefore stored in UTC. One without is stored as its clock reads."""

    dates: Any


@dataclass(frozen=True, slots=True)
class Zoned:
    """mat-io drops the zone of a datetime, so those that had one are known by their first millisecond."""

    first_ms: set[int] = field(default_factory=set)

    def marked(self, array: Any) -> Any:
        if array.dtype.kind != "M" or not array.size:
            return array
        first_ms = int(array.ravel()[0].astype("datetime64[ms]").astype(np.int64))
        return ZonedDates(array) if {first_ms, first_ms + 1} & self.first_ms else array


def shapes_in(path: Path) -> list[tuple[int, ...]]:
    from matio import whosmat

    try:
        return [tuple(details[0]) for details in whosmat(path).values()]
    except Exception:
        # The size of the file then stands in.
        return []


def load(path: Path, name: str | None) -> tuple[dict[str, Any], Zoned] | None:
    """One variable or all, or None if their objects cannot be decoded."""
    from matio import load_from_mat

    names = name and [name]
    try:
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            loaded, zoned = load_from_mat(path, variable_names=names, add_table_attrs=True), Zoned()
            if any("timezone" in str(each.message) for each in warned):
                for raw in load_from_mat(path, variable_names=names, raw_data=True).values():
                    zoned.first_ms.update(_zoned_starts(raw, 0))
    except Exception:
        # It lists no errors of its own for a damaged object.
        return None
    return loaded, zoned


def _zoned_starts(raw: Any, depth: int) -> Iterator[int]:
    parts: Any = ()
    if isinstance(properties := getattr(raw, "properties", None), dict):
        if raw.classname == "datetime" and np.size(properties.get("tz", ())) and np.size(properties.get("data", ())):
            first_ms = float(np.real(properties["data"]).ravel()[0])
            yield from [int(first_ms)] if np.isfinite(first_ms) else []
        parts = properties.values()
    elif isinstance(raw, np.ndarray) and raw.dtype.hasobject:
        parts = [raw[name] for name in raw.dtype.names] if raw.dtype.names else raw.ravel()[:MOST_COLUMNS]
    for part in parts if depth < _DEEPEST else ():
        yield from _zoned_starts(part, depth + 1)


def table_columns(path: str, table: Any, zoned: Zoned) -> Iterator[tuple[str, Any]]:
    """The times and the variables of a table or a timetable, and each unit as a text beside its variable."""
    if table.index.dtype.kind in "Mm":
        yield f"{path}.time", zoned.marked(table.index.to_numpy())
    units = table.attrs.get("VariableUnits") or table.attrs.get("varUnits") or []
    for name, unit in zip(table.columns, _unit_of_each(list(table.columns), units), strict=True):
        if (values := table[name].to_numpy()).dtype.kind in "fiubMm":
            # A dot would make the rest of the name a field.
            own = f"{path}.{name.replace('.', '·')}"
            yield own, zoned.marked(values)
            yield f"{own}_unit", unit


def _unit_of_each(names: list[str], units: list[str]) -> list[str]:
    """A variable with several columns has one unit, and mat-io names its columns x_1, x_2 and so on."""
    if len(units) in (0, len(names)):
        return units or [""] * len(names)
    begins = [not (name.rpartition("_")[2].isdigit() and int(name.rpartition("_")[2]) > 1) for name in names]
    if sum(begins) != len(units):
        return [" or ".join(dict.fromkeys(unit or "no unit" for unit in units))] * len(names)
    return [units[number - 1] for number in np.cumsum(begins)]
