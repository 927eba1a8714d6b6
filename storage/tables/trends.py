"""Reads rollups at the resolution that suits a span."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import sqlalchemy as sa

from storage import schema, timescale
from storage.database import on_postgresql

RESOLUTIONS_S = (1, 10, 60, 600, 3600, 21_600, 86_400, 864_000)
# A chart needs no more points than this; many series at once share a budget.
MOST_POINTS, LEAST_POINTS, BUDGET = 1000, 400, 4000
LEVELS = {1: "rollup_second", 60: "rollup_minute", 3600: "rollup_hour", 86_400: "rollup_day"}


class Point(NamedTuple):
    time: float
    samples: int
    lowest: float
    highest: float
    mean: float
    rms: float


def suitable_resolution_s(span_s: float, series: int = 1) -> int:
    points = min(max(BUDGET // max(series, 1), LEAST_POINTS), MOST_POINTS)
    return next((width for width in RESOLUTIONS_S if span_s / width <= points), RESOLUTIONS_S[-1])


def read_trends(
    connection: sa.Connection, series_ids: Collection[int], since: float, until: float, resolution_s: int
) -> dict[int, list[Point]]:
    """Every bucket that the span touches, whole. A bucket without data is left out."""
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
    query = sa.text(
        f"SELECT series_id, {bucket}, {figures} FROM {LEVELS[level]} "
        "WHERE series_id IN :ids AND time >= :since AND time < :until GROUP BY 1, 2 ORDER BY 1, 2"
    ).bindparams(
        sa.bindparam("ids", list(series_ids), sa.Integer, expanding=True),
        sa.bindparam("since", since // resolution_s * resolution_s, schema.Timestamp),
        sa.bindparam("until", math.ceil(until / resolution_s) * resolution_s, schema.Timestamp),
    )
    points: dict[int, list[Point]] = {series_id: [] for series_id in series_ids}
    rows: Any = connection.execute(query).all()
    for series_id, number, count, lowest, highest, total, squares in rows:
        samples = int(count)
        points[series_id].append(
            Point(number * resolution_s, samples, lowest, highest, total / samples, math.sqrt(squares / samples))
        )
    return points
