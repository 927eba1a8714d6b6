"""Small trend plots."""

import io
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo

COLOURS = {"warning": "#b45309", "critical": "#b91c1c"}
LINE, BAND, INK = "#1d4f91", "#c5d6ec", "#374151"
# matplotlib's fonts and caches are shared, and not safe for threads.
_drawing = threading.Lock()


class PlotPoint(NamedTuple):
    time: float
    lowest: float
    mean: float
    highest: float


@dataclass(frozen=True)
class Plot:
    """A trend with its limits. Points further apart than `step_s` are not joined."""

    label: str
    points: Sequence[PlotPoint]
    step_s: float
    limits: Sequence[tuple[str, float]]
    since: float
    until: float


def _with_gaps(plot: Plot) -> list[PlotPoint]:
    points: list[PlotPoint] = []
    for point in plot.points:
        if points and point.time - points[-1].time > plot.step_s:
            points.append(PlotPoint(point.time, math.nan, math.nan, math.nan))
        points.append(point)
    return points


def draw(plot: Plot, zone: ZoneInfo, form: Literal["png", "svg"]) -> bytes:
    with _drawing:
        from matplotlib import dates
        from matplotlib.figure import Figure

        def moments(times: Sequence[float]) -> Any:
            return [datetime.fromtimestamp(time, UTC) for time in times]

        figure = Figure(figsize=(4.0, 1.8))
        axes = figure.add_axes((0.11, 0.2, 0.86, 0.67))
        times, lowest, mean, highest = zip(*_with_gaps(plot), strict=True)
        axes.fill_between(moments(times), lowest, highest, color=BAND, linewidth=0)
        axes.plot(moments(times), mean, color=LINE, linewidth=1.2, marker=".", markersize=5 if len(times) < 40 else 1)
        for severity, limit in plot.limits:
            axes.axhline(limit, color=COLOURS[severity], linewidth=1, linestyle="--")
            x, side = (0.01, "left") if severity == "warning" else (0.99, "right")
            style: dict[str, Any] = {"color": COLOURS[severity], "fontsize": 7, "ha": side, "va": "bottom"}
            axes.text(x, limit, f"{severity} {abs(limit):g}", transform=axes.get_yaxis_transform(), **style)
        axes.axhline(0, color=INK, linewidth=0.4)
        axes.margins(y=0.14)
        axes.set_xlim(*moments((plot.since, max(plot.until, plot.since + 10))))
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        span_s = plot.until - plot.since
        pattern = "%H:%M:%S" if span_s < 300 else "%H:%M" if span_s < 100_000 else "%d %Hh" if span_s < 3e5 else "%d %b"
        axes.xaxis.set_major_formatter(dates.DateFormatter(pattern, zone))  # type: ignore[no-untyped-call]
        axes.set_title(plot.label, loc="left", fontsize=9, color=INK, pad=4)
        axes.tick_params(labelsize=8, colors=INK, length=2)
        axes.spines[["top", "right"]].set_visible(False)
        image = io.BytesIO()
        figure.savefig(image, format=form, dpi=180)
        return image.getvalue()
