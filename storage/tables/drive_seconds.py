"""The seconds of the series that a running drive has in every second: one row for all of them.

A row and its entry in an index cost far more to write than its figures. Like `rollup_second`, which takes all other
seconds, the table is only appended to, and a second may have several rows.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Protocol

import numpy as np
import sqlalchemy as sa

from storage import bulk
from storage.database import on_postgresql
from storage.schema import SECOND_CHANNELS, SECOND_FIGURES, Timestamp, drive_second, series

_COLUMNS = drive_second.columns.keys()
_CHANNEL_AT = {name: _COLUMNS.index(f"{name}_count") for name in SECOND_CHANNELS}
_FIGURE_AT = {name: _COLUMNS.index(name) for name in SECOND_FIGURES}
_NO_FIGURES = [math.nan] * (len(_COLUMNS) - 2)
_WANTED = sa.select(series.c.drive_id, series.c.name, series.c.id).where(
    series.c.id.in_(sa.bindparam("ids", expanding=True))
)


class Sums(Protocol):
    """The values of one series in one second."""

    @property
    def count(self) -> float: ...
    @property
    def lowest(self) -> float: ...
    @property
    def highest(self) -> float: ...
    @property
    def total(self) -> float: ...
    @property
    def squares(self) -> float: ...


def append(
    connection: sa.Connection, seconds: Iterable[tuple[int, int, Mapping[str, Sums]]]
) -> list[tuple[int, int, str, Sums]]:
    """Store what has a column of each drive's id, time and series. Returns the rest, each with its series' name."""
    rows: list[list[float]] = []
    latest: dict[tuple[int, int], list[float]] = {}
    rest = []
    for drive_id, time, buckets in seconds:
        row = latest.get((drive_id, time))
        for name, each in buckets.items():
            count = each.count
            if not (at := (_FIGURE_AT if count == 1 else _CHANNEL_AT).get(name)):
                rest.append((drive_id, time, name, each))
                continue
            if row is None or not math.isnan(row[at]):
                row = latest[drive_id, time] = [time, drive_id, *_NO_FIGURES]
                rows.append(row)
            if count == 1:
                row[at] = each.total
            else:
                row[at : at + 5] = count, each.total / count, each.lowest, each.highest, math.sqrt(each.squares / count)
    if rows:
        _insert(connection, np.array(rows).T)
    return rest


def _insert(connection: sa.Connection, table: np.ndarray[Any, Any]) -> None:
    """NaN becomes null, which SQLite does by itself."""
    columns: dict[str, Any] = {"time": table[0].astype(np.int64), "drive_id": table[1].astype(np.int64)}
    for name, values, is_empty in zip(_COLUMNS[2:], table[2:], np.isnan(table[2:]).all(axis=1), strict=True):
        if not is_empty:
            columns[name] = values if name.endswith("_count") else values.astype(np.float32)
    chosen = ["to_timestamp(time)", "drive_id", *(f"nullif({name}, 'NaN')" for name in list(columns)[2:])]
    selected = ", ".join(chosen if on_postgresql(connection) else columns)
    bulk.execute(
        connection, f"INSERT INTO drive_second ({', '.join(columns)}) SELECT {selected} FROM {{new}}", **columns
    )


def read(connection: sa.Connection, series_ids: Collection[int], bucket: str, since: float, until: float) -> list[Any]:
    """Rows of series, number of the bucket, count, minimum, maximum, sum and sum of squares. `bucket` is in SQL."""
    wanted: dict[int, dict[str, int]] = {}
    for drive_id, name, series_id in connection.execute(_WANTED, {"ids": list(series_ids)}):
        if name in _CHANNEL_AT or name in _FIGURE_AT:
            wanted.setdefault(drive_id, {})[name] = series_id
    found = []
    for drive_id, ids in wanted.items():
        query = sa.text(
            f"SELECT {bucket}, {', '.join(map(_sums, ids))} FROM drive_second "
            f"WHERE drive_id = {drive_id:d} AND time >= :since AND time < :until GROUP BY 1 ORDER BY 1"
        ).bindparams(sa.bindparam("since", since, Timestamp), sa.bindparam("until", until, Timestamp))
        rows = [tuple(row) for row in connection.execute(query)]
        for at, series_id in zip(range(1, 5 * len(ids), 5), ids.values(), strict=True):
            found += [(series_id, row[0], *row[at : at + 5]) for row in rows if row[at]]
    return found


def _sums(name: str) -> str:
    if name in _FIGURE_AT:
        value = f"CAST({name} AS float8)"
        return f"count({name}), min({name}), max({name}), sum({value}), sum({value} * {name})"
    return (
        f"sum({name}_count), min({name}_min), max({name}_max), sum({name}_count * CAST({name}_mean AS float8)), "
        f"sum({name}_count * CAST({name}_rms AS float8) * {name}_rms)"
    )
