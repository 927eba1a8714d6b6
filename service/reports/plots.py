"""A small trend plot, and the ticks of its axes. `plot_svg` draws it for a report, and `plot_png` for a mail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

COLOURS = {"warning": "#b45309", "critical": "#b91c1c"}
LINE, BAND, INK = "#1d4f91", "#c5d6ec", "#374151"
MOST_TICKS, DAY_S = 6, 86_400
_TIME_STEPS_S = (
    *(2, 5, 10, 30, 60, 120, 300, 600, 1800),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
    *(DAY_S * days for days in (1, 2, 7, 14, 28, 70, 140)),
)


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

    @property
    def span(self) -> tuple[float, float]:
        return self.since, max(self.until, self.since + 10)

    def unbroken_parts(self) -> list[list[PlotPoint]]:
        parts: list[list[PlotPoint]] = []
        for point in self.points:
            if not parts or point.time - parts[-1][-1].time > self.step_s:
                parts.append([])
            parts[-1].append(point)
        return parts

    def value_range(self) -> tuple[float, float]:
        """It holds zero, the limits and every point, with room for a limit's label."""
        fixed = [0.0, *(limit for _, limit in self.limits)]
        lowest = min(*fixed, *(point.lowest for point in self.points))
        highest = max(*fixed, *(point.highest for point in self.points))
        margin = 0.14 * (highest - lowest) or 1.0
        return lowest - (margin if lowest else margin / 3), highest + margin


def value_ticks(lowest: float, highest: float) -> list[float]:
    least = (highest - lowest) / MOST_TICKS
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(each * decade for each in (1, 2, 5, 10) if each * decade >= least)
    return [number * step for number in range(math.ceil(lowest / step), math.floor(highest / step) + 1)]


def time_ticks(since: float, until: float, zone: ZoneInfo) -> list[tuple[float, str]]:
    """Round times of the site's own clock, each with its label."""
    span_s = until - since
    least_s = span_s / MOST_TICKS
    step_s = next((each for each in _TIME_STEPS_S if each >= least_s), DAY_S * math.ceil(least_s / DAY_S))
    patterns = ((60, "%H:%M:%S"), (6 * 3600, "%H:%M"), (DAY_S, "%d %Hh"), (140 * DAY_S, "%d %b"), (math.inf, "%b %Y"))
    pattern = next(each for under_s, each in patterns if step_s < under_s)
    on_the_wall = datetime.fromtimestamp(since, zone).replace(tzinfo=UTC).timestamp()
    first = math.ceil(on_the_wall / step_s)
    walls = (datetime.fromtimestamp(step_s * number, UTC) for number in range(first, first + MOST_TICKS + 1))
    # A time that the clock skips in spring falls on one that it shows.
    times = sorted({wall.replace(tzinfo=zone).timestamp() for wall in walls})
    return [(time, f"{datetime.fromtimestamp(time, zone):{pattern}}") for time in times if since <= time <= until]
