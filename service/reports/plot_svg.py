"""Draws a plot as SVG. A report has dozens, and matplotlib would take a tenth of a second for each."""

from collections.abc import Iterable
from html import escape
from zoneinfo import ZoneInfo

from service.reports.plots import BAND, COLOURS, INK, LINE, Plot, time_ticks, value_ticks

WIDTH, HEIGHT = 400, 180
LEFT, RIGHT, TOP, BOTTOM = 46, 378, 24, 156


def svg_of(plot: Plot, zone: ZoneInfo) -> str:
    (since, until), (lowest, highest) = plot.span, plot.value_range()

    def x_of(time: float) -> float:
        # The first point of a trend may begin before the span.
        return round(LEFT + (RIGHT - LEFT) * (max(time, since) - since) / (until - since), 1)

    def y_of(value: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (value - lowest) / (highest - lowest), 1)

    def through(points: Iterable[tuple[float, float]]) -> str:
        return "M" + " ".join(f"{x_of(time)},{y_of(value)}" for time, value in points)

    bands, means = [], []
    for part in plot.unbroken_parts():
        outline = [(each.time, each.highest) for each in part] + [(each.time, each.lowest) for each in reversed(part)]
        bands.append(through(outline) + "Z")
        # A line of no length still has its round ends, so a lone point shows.
        means.append(through((each.time, each.mean) for each in part) + "h0")
    shapes = [
        f'<path id="band" d="{"".join(bands)}" fill="{BAND}" stroke="{BAND}"/>',
        f'<path d="M{LEFT},{y_of(0)}H{RIGHT}" stroke="{INK}" stroke-width="0.5"/>',
        f'<path id="mean" d="{"".join(means)}" fill="none" stroke="{LINE}" stroke-width="1.7" '
        'stroke-linecap="round" stroke-linejoin="round"/>',
        f'<path d="M{LEFT},{TOP}V{BOTTOM}H{RIGHT}" fill="none" stroke="{INK}"/>',
        f'<text x="{LEFT}" y="16" font-size="12.5">{escape(plot.label)}</text>',
    ]
    if len(plot.points) < 40:
        shapes += [f'<circle cx="{x_of(p.time)}" cy="{y_of(p.mean)}" r="2.3" fill="{LINE}"/>' for p in plot.points]
    for severity, limit in plot.limits:
        x, side = (LEFT + 4, "start") if severity == "warning" else (RIGHT - 4, "end")
        shapes += [
            f'<path id="{severity}" d="M{LEFT},{y_of(limit)}H{RIGHT}" stroke="{COLOURS[severity]}" '
            'stroke-width="1.3" stroke-dasharray="5 2"/>',
            f'<text x="{x}" y="{y_of(limit)}" dy="-3" font-size="10" fill="{COLOURS[severity]}" text-anchor="{side}">'
            f"{severity} {abs(limit):g}</text>",
        ]
    for value in value_ticks(lowest, highest):
        shapes += [
            f'<path d="M{LEFT},{y_of(value)}h-3" stroke="{INK}"/>',
            f'<text x="{LEFT - 6}" y="{y_of(value)}" dy="4" text-anchor="end">{value:g}</text>',
        ]
    for time, label in time_ticks(since, until, zone):
        shapes += [
            f'<path d="M{x_of(time)},{BOTTOM}v3" stroke="{INK}"/>',
            f'<text x="{x_of(time)}" y="{BOTTOM + 16}" text-anchor="middle">{label}</text>',
        ]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" height="{HEIGHT}" '
        f'font-family="system-ui, Arial, sans-serif" font-size="11" fill="{INK}">{"".join(shapes)}</svg>'
    )
