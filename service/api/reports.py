"""Routes for reports, and for CSV."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from alarms import register
from drivetrain.errors import InputError
from drivetrain.times import rfc3339
from service.api.context import Key, Resolution, SeriesNames, Span, TheService
from service.api.mills import DRIVE
from service.reports.export import csv_bytes
from service.reports.report import report_html, title_of
from service.reports.schedule import Period, PeriodName, last_finished
from service.views.alarms import Alarm, alarm_view, has_limit
from service.views.operation import start_views
from service.views.trends import trends_view
from storage.schema import alarms
from storage.tables import starts
from storage.tables.records import within

router = APIRouter(tags=["reports"])
CSV: dict[str, Any] = {"response_class": Response, "responses": {200: {"content": {"text/csv": {}}}}}
MOST_ROWS = 100_000
START_FIGURES = (
    "outcome",
    "switch_on_peak_pct",
    "switch_on_rise_ms",
    "short_circuit_peak_pct",
    "short_circuit_rise_ms",
    "at_least",
    "steady_mean_pct",
    "run_up_s",
    "standstill_h",
)
POINT_FIGURES = ("count", "min", "max", "mean", "rms")


@router.get("/report", response_class=HTMLResponse)
def report(
    service: TheService,
    span: Span,
    mill: Key = None,
    period: PeriodName | None = None,
    day: Annotated[date | None, Query(description="A day within the period, on the site's calendar.")] = None,
) -> HTMLResponse:
    """One self-contained page on a calendar period (the last finished, without `day`), a span, or the last 7 days."""
    zone, now = ZoneInfo(service.settings.site.timezone), service.clock()
    if (period or day) and (span.since, span.until) != (None, None):
        raise InputError("period: give a period or a span, not both")
    if day and not 1971 <= day.year <= 2200:
        raise InputError("day: expected a day from 1971 to 2200")
    if period or day:
        chosen = Period.around(period or "daily", day) if day else last_finished(period or "daily", now, zone)
        title, (since, until) = title_of(chosen), chosen.span(zone)
    else:
        until = now if span.until is None else span.until
        title, since = "Report", max(until - 7 * 86_400, 0) if span.since is None else span.since
    if since >= min(until, now):
        raise InputError("the report's period is empty, or has not begun")
    with service.scope() as scope:
        mills = [mill] if mill else list(scope.settings.mills)
        return HTMLResponse(report_html(scope, mills, title, (since, min(until, now))))


def _download(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Response:
    disposition = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(csv_bytes(header, rows), media_type="text/csv", headers=disposition)


@router.get("/alarms.csv", **CSV)
def alarms_csv(service: TheService, span: Span, mill: Key = None) -> Response:
    """Every alarm that was raised in the span, oldest first."""
    where = [within(alarms.c.raised_at, span.since, span.until), *([alarms.c.mill == mill] if mill else [])]
    with service.scope() as scope:
        if mill:
            scope.mill(mill)
        found = register.select(scope.connection, *where, limit=MOST_ROWS + 1)
    if len(found) > MOST_ROWS:
        raise InputError(f"from: the span has over {MOST_ROWS:,} alarms; give a shorter one")
    names = {key: each.name for key, each in service.settings.mills.items()}
    # New columns go at the end, where they move none that a spreadsheet refers to.
    header = [*(name for name in Alarm.model_fields if name != "bound"), "mill_name", "bound"]

    def row(alarm: Alarm) -> list[object]:
        cells = alarm.model_dump(mode="json") | {"mill_name": names.get(alarm.mill)}
        cells |= {} if has_limit(alarm.rule) else dict.fromkeys(("value", "limit", "unit"))
        return [cells[name] for name in header]

    return _download("alarms", header, (row(alarm_view(each)) for each in reversed(found)))


@router.get("/mills/{mill}/starts.csv", **CSV)
def starts_csv(service: TheService, mill: str, span: Span) -> Response:
    """A row for each drive of each start, oldest first."""
    with service.scope() as scope:
        name = scope.mill(mill).name
        found = start_views(scope, mill, starts.read(scope.connection, mill, since=span.since, until=span.until))
    rows = (
        [rfc3339(start.time), mill, name, drive, *(getattr(own, figure) for figure in START_FIGURES)]
        for start in reversed(found)
        for drive, own in start.drives.items()
    )
    return _download(f"{mill}-starts", ["time", "mill", "mill_name", "drive", *START_FIGURES], rows)


@router.get(DRIVE + "/trends.csv", **CSV)
def trends_csv(
    service: TheService,
    mill: str,
    drive: str,
    span: Span,
    series: SeriesNames = None,
    resolution_s: Resolution = None,
) -> Response:
    """What `trends` gives, with a row for each point."""
    with service.scope() as scope:
        trends = trends_view(scope, mill, drive, series or (), span.since, span.until, resolution_s)
    rows = (
        [rfc3339(point["time"]), mill, drive, each.name, each.unit, *map(dict(point).get, POINT_FIGURES)]
        for each in trends.items
        for point in each.points
    )
    return _download(f"{mill}-{drive}-trends", ["time", "mill", "drive", "series", "unit", *POINT_FIGURES], rows)
