"""Writes rollups. All levels add up, so a late row is merged like any other."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import sqlalchemy as sa

from storage import bulk
from storage.database import on_postgresql
from storage.schema import rollup_second

_FIGURES = "count, min, max, sum, squares"
_MERGE = """ON CONFLICT (series_id, time) DO UPDATE SET count = old.count + excluded.count,
    min = {least}(old.min, excluded.min), max = {greatest}(old.max, excluded.max),
    sum = old.sum + excluded.sum, squares = old.squares + excluded.squares"""


# Series, time, count, minimum, maximum, sum and sum of squares.
Bucket = tuple[int, int, float, float, float, float, float]


def append_seconds(connection: sa.Connection, buckets: Iterable[Bucket]) -> None:
    zero, step = bulk.moment(connection, 0), bulk.moment(connection, 1) - bulk.moment(connection, 0)
    rows = [
        (zero + time * step, series_id, 1, total, None, None, None)
        if count == 1
        else (zero + time * step, series_id, int(count), total / count, lowest, highest, math.sqrt(squares / count))
        for series_id, time, count, lowest, highest, total, squares in buckets
    ]
    bulk.append(connection, rollup_second, rows)


def merge_minutes(connection: sa.Connection, buckets: Sequence[Bucket]) -> None:
    """Add whole or partial minutes to the minute and hour levels."""
    if not buckets:
        return
    for table, width in (("rollup_minute", 60), ("rollup_hour", 3600)):
        into = f"INSERT INTO {table} AS old (series_id, time, {_FIGURES})"
        if on_postgresql(connection):
            # An array for each column is far cheaper than a statement for each row.
            statement = f"""{into}
                SELECT series_id, to_timestamp(floor(time / {width}) * {width}),
                       sum(count), min(min), max(max), sum(sum), sum(squares)
                FROM unnest({", ".join(["%b::float8[]"] * 7)}) AS new (series_id, time, {_FIGURES}) GROUP BY 1, 2
                {_MERGE.format(least="least", greatest="greatest")}"""
            connection.exec_driver_sql(statement, tuple(np.array(buckets, dtype=np.float64).T.tolist()))
        else:
            merge = _MERGE.format(least="min", greatest="max")
            connection.exec_driver_sql(
                f"{into} VALUES (?, ? / {width} * {width}, ?, ?, ?, ?, ?) {merge}", list(buckets)
            )


def add_late_reading(connection: sa.Connection, series_id: int, time: float, value: float) -> None:
    """A reading that is not the channel's newest is either late or a repeat. Only the stored seconds can tell."""
    second, table = math.floor(time), rollup_second
    stored = connection.scalars(sa.select(table.c.mean).where(table.c.series_id == series_id, table.c.time == second))
    if not any(np.float32(mean) == np.float32(value) for mean in stored.all()):
        bucket = (series_id, second, 1, value, value, value, value * value)
        append_seconds(connection, [bucket])
        merge_minutes(connection, [bucket])
