"""A report on a span of time, as one HTML file. Each section is a template in templates/sections/."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from alarms import needs, register
from alarms.delivery.smtp import Mail, one_line
from alarms.rules import CRACK_CRITICAL_DAYS, RuleName, limits_for
from drivetrain.block import LOAD_CHANNELS
from drivetrain.fatigue import usage
from drivetrain.fatigue.found_crack import CrackOutlook
from drivetrain.fatigue.planes import governing
from drivetrain.operation.survey import AgainstSurvey
from ingest.pipeline.stages.starts import COUNT_WINDOW_S
from service.reports import coverage
from service.reports.plot_svg import svg_of
from service.reports.plots import Plot
from service.reports.rendering import render
from service.reports.schedule import Period
from service.reports.trends import series_plot
from service.views.alarms import Alarm, alarm_view
from service.views.energy import energy_kwh
from service.views.fatigue.life import LifeView, life_view
from service.views.fatigue.what_if import Action, what_if_view
from service.views.health import Spell, spells_within
from service.views.mills import MillStatus, mill_views
from service.views.models import models_view
from service.views.models.shapes import Models
from service.views.operation import Start, start_views
from service.views.scope import Scope
from service.views.trends import trends_view
from storage.schema import alarms
from storage.tables import starts, tallies
from storage.tables.records import within

# Of a larger site, only the mills with the worst alarms get a page; the summary has them all.
MOST_PAGES, MOST_ACTIONS, MOST_SPELLS = 50, 3, 10
Span = tuple[float, float]


@dataclass(frozen=True)
class Peak:
    kind: str
    time: float
    pct: float
    at_least: bool
    survey: AgainstSurvey | None


@dataclass(frozen=True)
class DrivePart:
    """`damage` was done within the span, by the cycles that closed in it. `plots` are data URLs by name."""

    key: str
    peaks: list[Peak]
    peak_limit_pct: float
    plots: dict[str, str | None]
    life: LifeView
    crack: CrackOutlook | None
    actions: list[Action]
    damage: float | None
    coverage_pct: float
    has_loads: bool
    # The time with data that a failed sensor has taken out of the coverage, and the faults of the span.
    failed_s: float
    spells: list[Spell]
    # Without gauges there is none, unless earlier ones have counted damage or a crack was found.
    has_life: bool
    has_power: bool
    energy_kwh: float | None


@dataclass(frozen=True)
class MillPart:
    status: MillStatus
    starts: int
    starts_30d: int
    start_limit: float
    raised: int
    alarms: list[Alarm]
    drives: list[DrivePart]
    models: Models


def _worst_peaks(found: list[Start], drive: str) -> list[Peak]:
    worst = []
    for name, kind in (("switch_on", "Switch-on"), ("short_circuit", "Short-circuit")):
        peaks = [
            Peak(kind, start.time, pct, own.at_least, getattr(own.comparison, name).survey)
            for start in found
            if (pct := getattr(own := start.drives[drive], f"{name}_peak_pct")) is not None
        ]
        worst += sorted(peaks, key=lambda peak: abs(peak.pct))[-1:]
    return worst


def _plot(scope: Scope, mill: str, drive: str, rule: RuleName, span: Span) -> str | None:
    return _drawn(scope, series_plot(scope, mill, drive, rule, span, limits_for(rule, scope.mill(mill), drive).levels))


def _drawn(scope: Scope, plot: Plot | None) -> str | None:
    svg = plot and svg_of(plot, ZoneInfo(scope.settings.site.timezone)).encode()
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}" if svg else None


def _use(scope: Scope, mill: str, drive: str, span: Span, spells: list[Spell]) -> tuple[float | None, float, float]:
    """The damage done in the span, the seconds of it that have data, and those of them with a failed sensor."""
    description = scope.mill(mill).drives[drive]
    trends = trends_view(scope, mill, drive, list(description.channels), *span)
    heard = {point["time"] for series in trends.items for point in series.points}
    heard_s, failed_s = trends.resolution_s * len(heard), coverage.failed_s(spells, heard, trends.resolution_s)
    if shaft := description.pinion_shaft:
        book = scope.summary(mill, drive).book
        ledgers = [each.number for each in book.ledgers]
        used = tallies.read_sum(scope.connection, scope.drive_id(mill, drive), ledgers, *span, signals=()).usage
        if usage.sampled_s(used):
            # The ledger knows whole hours only, and so may reach beyond the span.
            damage = governing(shaft.method, usage.damage_of(used), book.tension_plane)
            return damage, min(usage.sampled_s(used), heard_s), failed_s
    return None, heard_s, failed_s


def _drive_part(scope: Scope, mill: str, drive: str, span: Span, found: list[Start]) -> DrivePart:
    spells = spells_within(scope, mill, drive, *span)
    damage, heard_s, failed_s = _use(scope, mill, drive, span, spells)
    crack = scope.summary(mill, drive).book.crack
    description, life = scope.mill(mill), life_view(scope, mill, drive)
    channels, has_gauges = description.drives[drive].channels, description.has_gauges(drive)
    plots = {"Bending": _plot(scope, mill, drive, "bending_range", span)} if has_gauges else {}
    if has_gauges or not any(need(description, drive) for need in needs.PINION_ENDS):
        plots["Delta-T"] = _plot(scope, mill, drive, "delta_t", span)
    if "motor_power" in channels:
        plots["Motor power"] = _drawn(scope, series_plot(scope, mill, drive, "motor_power", span, ()))
    return DrivePart(
        drive,
        _worst_peaks(found, drive),
        limits_for("peak_torque", scope.mill(mill), drive).first_limit,
        plots,
        life,
        crack.outlook if crack else None,
        what_if_view(scope, mill, drive).actions[:MOST_ACTIONS],
        damage,
        min(100.0, 100 * max(heard_s - failed_s, 0) / max(span[1] - span[0], 1e-3)),
        any(name in LOAD_CHANNELS for name in channels),
        failed_s,
        spells,
        bool(has_gauges or crack or life.damage),
        "motor_power" in channels,
        energy_kwh(scope, mill, drive, *span),
    )


def _mill_part(scope: Scope, status: MillStatus, span: Span) -> MillPart:
    connection, mill, (since, until) = scope.connection, status.id, span
    found = start_views(scope, mill, starts.read(connection, mill, since=since, until=until))
    own = alarms.c.mill == mill
    still_open = register.select(connection, own, register.OPEN)
    still_open.sort(key=lambda alarm: (not alarm.is_calling, alarm.reading.severity != "critical"))
    return MillPart(
        status,
        len(found),
        len(starts.read(connection, mill, since=max(until - COUNT_WINDOW_S, 0), until=until)),
        limits_for("start_count", scope.mill(mill)).first_limit,
        len(register.select(connection, own, within(alarms.c.raised_at, since, until))),
        [alarm_view(alarm) for alarm in still_open],
        [_drive_part(scope, mill, drive, span, found) for drive in status.drives],
        models_view(scope, mill),
    )


def _worst_first(scope: Scope, mills: Sequence[str]) -> list[MillStatus]:
    return sorted(mill_views(scope, mills), key=lambda each: ("critical", "warning", None).index(each.severity))


def report_html(
    scope: Scope, mills: Sequence[str], title: str, span: Span, doubts: Sequence[str] = (), reading: Sequence[str] = ()
) -> str:
    """A report on a recording begins with any `doubts` of it, and with the lines that say how it was read."""
    statuses = _worst_first(scope, mills)
    parts = [_mill_part(scope, status, span) for status in statuses[:MOST_PAGES]]
    return render(
        "report.html",
        scope.settings,
        title=title,
        span=span,
        now=scope.now,
        statuses=statuses,
        parts=parts,
        most_spells=MOST_SPELLS,
        critical_days=CRACK_CRITICAL_DAYS,
        doubts=doubts,
        reading=reading,
    )


def title_of(period: Period) -> str:
    first = period.first
    return {
        "daily": f"Daily report, {first}",
        "weekly": f"Weekly report, week of {first}",
        "monthly": f"Monthly report, {first:%Y-%m}",
    }[period.name]


def report_mail(scope: Scope, period: Period) -> Mail:
    """Mail programs strip style sheets and embedded plots, so the report itself is attached."""
    settings, title = scope.settings, title_of(period)
    mills = list(settings.mills)
    page = report_html(scope, mills, title, period.span(ZoneInfo(settings.site.timezone)))
    values = {"title": title, "statuses": _worst_first(scope, mills)[:MOST_PAGES]}
    return Mail(
        f"{title}: {one_line(settings.site.name)}",
        render("report_mail.txt", settings, **values),
        render("report_mail.html", settings, **values),
        pages={f"millward-{period.name}-{period.first}.html": page},
    )
