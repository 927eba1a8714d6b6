"""A drive's rollups over a span."""

from collections.abc import Sequence

from pydantic import BaseModel, Field
from typing_extensions import TypedDict

from drivetrain.errors import InputError
from drivetrain.figures import describe_series
from service.views.scope import NotFound, Scope
from service.views.shapes import Time
from storage.tables.rollups import RESOLUTIONS_S, read_trends, suitable_resolution_s

MOST_POINTS = 10_000


class Point(TypedDict):
    """`time` is where the bucket begins. The damage done in it is `mean` × `count`."""

    time: Time
    count: int
    min: float
    max: float
    mean: float
    rms: float


class Series(BaseModel):
    name: str
    unit: str
    points: list[Point]


class Trends(BaseModel):
    since: Time
    until: Time
    resolution_s: int
    items: list[Series] = Field(description="A bucket without data has no point.")


def unit_of(series: str) -> str:
    described = describe_series(series)
    return described.unit if described else ""


def trends_view(
    scope: Scope,
    mill: str,
    drive: str,
    names: Sequence[str] = (),
    since: float | None = None,
    until: float | None = None,
    resolution_s: int | None = None,
) -> Trends:
    """With no span, the last five minutes that have data. With no names, all but the spectrum's series."""
    stored = scope.series_ids(mill, drive)
    if unknown := [name for name in names if name not in stored and not unit_of(name)]:
        raise NotFound(f"there is no series {unknown[0][:50]!r}, only {', '.join(stored) or 'none yet'}")
    names = list(dict.fromkeys(names)) or [name for name in stored if not name.startswith("spectrum_")]
    if until is None:
        until = int(max(scope.summary(mill, drive).data_time or scope.now, since or 0)) + 1
    since = max(until - 300, 0) if since is None else since
    if since > until:
        raise InputError("from: expected a time before `to`")
    if resolution_s is not None and (until - since) / resolution_s > MOST_POINTS:
        least = next((width for width in RESOLUTIONS_S if (until - since) / width <= MOST_POINTS), RESOLUTIONS_S[-1])
        raise InputError(
            f"resolution_s: that makes over {MOST_POINTS:,} points; give {least} or more, or a shorter span"
        )
    chosen_s = resolution_s or suitable_resolution_s(until - since, len(names))
    ids, retention = [stored[name] for name in names if name in stored], scope.settings.retention
    points = read_trends(scope.connection, ids, since, until, chosen_s)
    for coarser_s, kept_days in ((60, retention.seconds_days), (3600, retention.minutes_days)):
        # Retention may have dropped the beginning of the span from the finer level.
        if resolution_s is None and chosen_s < coarser_s and since < scope.now - kept_days * 86_400:
            coarser = read_trends(scope.connection, ids, since, until, coarser_s)
            if any(
                each and (not points[key] or points[key][0].time >= each[0].time + coarser_s)
                for key, each in coarser.items()
            ):
                points, chosen_s = coarser, coarser_s
    items = [
        Series.model_construct(
            name=name,
            unit=unit_of(name),
            points=[
                {"time": time, "count": count, "min": lowest, "max": highest, "mean": mean, "rms": rms}
                for time, count, lowest, highest, mean, rms in points.get(stored.get(name, 0), ())
            ],
        )
        for name in names
    ]
    return Trends(since=since, until=until, resolution_s=chosen_s, items=items)
