"""Writes and reads rollups: the count, extremes and sums of each series by second, minute and hour.

All levels add up, so a late row is merged like any other. Reads use the level that suits the span.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from storage import bulk, schema, timescale
from storage.database import on_postgresql
from storage.schema import rollup_second
from storage.tables import drive_seconds, previews

# Series, time, count, minimum, maximum, sum and sum of squares.
Bucket = tuple[int, int, float, float, float, float, float]
RESOLUTIONS_S = (1, 10, 60, 600, 3600, 21_600, 86_400, 864_000)
# A chart needs no more points than this; many series at once share a budget.
MOST_POINTS, LEAST_POINTS, BUDGET = 1000, 400, 4000
LEVELS = {1: "rollup_second", 60: "rollup_minute", 3600: "rollup_hour", 86_400: "rollup_day"}


def _timestamp(connection: sa.Connection, seconds: str) -> str:
    return f"to_timestamp({seconds})" if on_postgresql(connection) else seconds


def append_seconds(connection: sa.Connection, buckets: Sequence[Bucket]) -> None:
    if not buckets:
        return
    table = np.array(buckets, dtype=np.float64).T
    (series_id, time, count), (lowest, highest, total, squares) = table[:3].astype(np.int64), table[3:]
    mean, lowest, highest, rms = np.array([total / count, lowest, highest, np.sqrt(squares / count)], dtype=np.float32)
    spread = ", ".join(f"CASE WHEN count > 1 THEN {figure} END" for figure in ("min", "max", "rms"))
    statement = (
        "INSERT INTO rollup_second (time, series_id, count, mean, min, max, rms) "
        f"SELECT {_timestamp(connection, 'time')}, series_id, count, mean, {spread} FROM {{new}}"
    )
    bulk.execute(
        connection, statement, time=time, series_id=series_id, count=count, mean=mean, min=lowest, max=highest, rms=rms
    )


def merge_minutes(connection: sa.Connection, buckets: Sequence[Bucket]) -> None:
    """Add whole or partial minutes to the minute and hour levels."""
    if not buckets:
        return
    table = np.array(buckets, dtype=np.float64).T
    names = ("series_id", "time", "count", "min", "max", "sum", "squares")
    least, greatest = ("least", "greatest") if on_postgresql(connection) else ("min", "max")
    for level, width in (("rollup_minute", 60), ("rollup_hour", 3600)):
        statement = f"""
            INSERT INTO {level} AS old ({", ".join(names)})
            SELECT series_id, {_timestamp(connection, "time")}, count, min, max, sum, squares FROM {{new}} WHERE true
            ON CONFLICT (series_id, time) DO UPDATE SET
                count = old.count + excluded.count, sum = old.sum + excluded.sum,
                min = {least}(old.min, excluded.min), max = {greatest}(old.max, excluded.max),
                squares = old.squares + excluded.squares"""
        bulk.execute(connection, statement, **dict(zip(names, _summed(table, width), strict=True)))


def _summed(table: np.ndarray[Any, Any], width_s: int) -> list[np.ndarray[Any, Any]]:
    """The columns of buckets, with one bucket for each series and span. SQLite would run a statement for each part."""
    series_id, time = table[0].astype(np.int64), table[1].astype(np.int64) // width_s * width_s
    order = np.lexsort((time, series_id))
    series_id, time, (count, lowest, highest, total, squares) = series_id[order], time[order], table[2:, order]
    firsts = np.flatnonzero(np.append(True, (np.diff(series_id) != 0) | (np.diff(time) != 0)))
    count, total, squares = (np.add.reduceat(each, firsts) for each in (count, total, squares))
    extremes = np.minimum.reduceat(lowest, firsts), np.maximum.reduceat(highest, firsts)
    return [series_id[firsts], time[firsts], count.astype(np.int64), *extremes, total, squares]


def add_late_reading(connection: sa.Connection, series_id: int, time: float, value: float) -> None:
    add_late_readings(connection, [(series_id, time, value)])


def add_late_readings(connection: sa.Connection, readings: Sequence[tuple[int, float, float]]) -> None:
    """Store readings that are older than their channel's newest, except those that the stored seconds show already.

    Each is a series, a time and a value.
    """
    if not readings:
        return
    table, new = rollup_second, list[Bucket]()
    series_ids, seconds = {each[0] for each in readings}, {math.floor(each[1]) for each in readings}
    query = sa.select(table.c.series_id, table.c.time, table.c.mean)
    stored = connection.execute(query.where(table.c.series_id.in_(series_ids), table.c.time.in_(seconds)))
    known = {(series_id, round(time), np.float32(mean)) for series_id, time, mean in stored}
    for series_id, time, value in readings:
        if (key := (series_id, math.floor(time), np.float32(value))) not in known:
            known.add(key)
            new.append((series_id, key[1], 1, value, value, value, value * value))
    append_seconds(connection, new)
    merge_minutes(connection, new)


class Point(NamedTuple):
    """One point of a trend: the figures of a series in the interval that begins at `time`."""

    time: float
    samples: int
    lowest: float
    highest: float
    mean: float
    rms: float


def suitable_resolution_s(span_s: float, series: int = 1) -> int:
    """The finest resolution at which a chart of this span stays within its number of points."""
    points = min(max(BUDGET // max(series, 1), LEAST_POINTS), MOST_POINTS)
    return next((width for width in RESOLUTIONS_S if span_s / width <= points), RESOLUTIONS_S[-1])


def read_trends(
    connection: sa.Connection, series_ids: Collection[int], since: float, until: float, resolution_s: int
) -> dict[int, list[Point]]:
    """The points of each series, for every bucket that the span touches. A bucket without data is left out."""
    level = max(width for width in LEVELS if resolution_s % width == 0)
    if level == 86_400 and not timescale.has_days(connection):
        level = 3600
    if level == 1:
        figures = (
            "sum(count), min(coalesce(min, mean)), max(coalesce(max, mean)), sum(count * CAST(mean AS float8)), "
            "sum(count * CAST(coalesce(rms, mean) AS float8) * coalesce(rms, mean))"
        )
    else:
        figures = "sum(count), min(min), max(max), sum(sum), sum(squares)"
    if on_postgresql(connection):
        bucket = f"floor(date_part('epoch', time) / {resolution_s:d})"
    else:
        bucket = f"CAST(time AS integer) / {resolution_s:d}"
    since, until = since // resolution_s * resolution_s, math.ceil(until / resolution_s) * resolution_s
    query = sa.text(
        f"SELECT series_id, {bucket}, {figures} FROM {LEVELS[level]} "
        "WHERE series_id IN :ids AND time >= :since AND time < :until GROUP BY 1, 2 ORDER BY 1, 2"
    ).bindparams(
        sa.bindparam("ids", list(series_ids), sa.Integer, expanding=True),
        sa.bindparam("since", since, schema.Timestamp),
        sa.bindparam("until", until, schema.Timestamp),
    )
    points: dict[int, list[Point]] = {series_id: [] for series_id in series_ids}
    rows: Any = connection.execute(query).all()
    if level == 1:
        more = drive_seconds.read(connection, series_ids, bucket, since, until)
        previewed = previews.read_seconds(connection, series_ids)
        more += [(key, time // resolution_s, *rest) for key, time, rest in previewed if since <= time < until]
        rows = _with_rows(rows, more)
    for series_id, number, count, lowest, highest, total, squares in rows:
        samples = int(count)
        points[series_id].append(
            Point(number * resolution_s, samples, lowest, highest, total / samples, math.sqrt(squares / samples))
        )
    return points


def _with_rows(stored: Sequence[Any], more: Sequence[Any]) -> list[Any]:
    """Both are rows of series, number of the bucket, count, minimum, maximum, sum and sum of squares."""
    rows = {(row[0], row[1]): row for row in stored}
    for row in more:
        if old := rows.get(key := row[:2]):
            extremes = min(old[3], row[3]), max(old[4], row[4])
            row = (*key, int(old[2]) + int(row[2]), *extremes, old[5] + row[5], old[6] + row[6])
        rows[key] = row
    return [rows[key] for key in sorted(rows)]
