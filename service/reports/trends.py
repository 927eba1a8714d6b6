"""What to plot for a report, and for an alarm."""

import bisect
from collections.abc import Sequence

from alarms.lifecycle import Alarm
from alarms.rules import RULES, limits_for
from drivetrain.figures import describe_series
from ingest.pipeline.stages.starts import BURST_WINDOW_S, COUNT_WINDOW_S
from service.reports.plots import Plot, PlotPoint
from service.views.scope import Scope
from service.views.trends import trends_view
from storage.tables import starts

LEAD_IN_S, LATCHED_LEAD_IN_S = 3600, 120
# Temperatures may come only once in some minutes, and are still one line.
JOINED_S = {"delta_t": 600, "motor_power": 600}


def series_plot(
    scope: Scope, mill: str, drive: str, name: str, span: tuple[float, float], limits: Sequence[tuple[str, float]]
) -> Plot | None:
    """One trend with limits drawn in, or None if it has no points. Torques are shown in % of rated."""
    if (series := describe_series(name)) is None:
        return None
    description = scope.mill(mill)
    rated_knm = {"pinion_torque": description.pinion_torque_knm, "motor_torque": description.motor_torque_knm}
    scale = 100 / rated_knm.get(name, 100)
    trends = trends_view(scope, mill, drive, [name], *span)
    points = [
        PlotPoint(each["time"], each["min"] * scale, each["mean"] * scale, each["max"] * scale)
        for each in trends.items[0].points
    ]
    if not points:
        return None
    # A limit holds for either sign; it is drawn on the side that the values reach furthest.
    sign = -1 if -min(point.lowest for point in points) > max(point.highest for point in points) else 1
    signed = [(severity, sign * limit) for severity, limit in limits]
    label = series.label.replace("kNm", "% of rated")
    return Plot(label, points, max(1.5 * trends.resolution_s, JOINED_S.get(name, 15)), signed, *span)


def _starts_plot(scope: Scope, alarm: Alarm, time: float) -> Plot | None:
    window_s, words = (COUNT_WINDOW_S, "30 days") if alarm.rule == "start_count" else (BURST_WINDOW_S, "8 hours")
    found = starts.read(scope.connection, alarm.mill, since=max(time - 2 * window_s, 0), until=time + 1)
    times = sorted(each for _, each in found)
    counts = [(each, float(at + 1 - bisect.bisect(times, each - window_s))) for at, each in enumerate(times)]
    points = [PlotPoint(each, count, count, count) for each, count in counts if each >= time - window_s]
    limits = limits_for(alarm.rule, scope.mill(alarm.mill)).levels
    span = (time - window_s, time + window_s / 30)
    return Plot(f"Starts in the {words} before", points, window_s, [*limits], *span) if points else None


def alarm_plot(scope: Scope, alarm: Alarm, time: float) -> Plot | None:
    """Up to just after `time`. None for a rule with no trend, and for a mill or drive that is no longer configured."""
    mill = scope.settings.mills.get(alarm.mill)
    if mill is None or (drive := alarm.drive or next(iter(mill.drives))) not in mill.drives:
        return None
    if alarm.rule in ("start_count", "start_burst"):
        return _starts_plot(scope, alarm, time)
    rule = RULES[alarm.rule]
    limits = [(alarm.reading.severity, alarm.reading.limit)] if rule.limit_is_plotted else []
    span = (max(time - (LATCHED_LEAD_IN_S if alarm.latched else LEAD_IN_S), 0), time + 30)
    plots = [
        plot for name in rule.plotted_series if (plot := series_plot(scope, alarm.mill, drive, name, span, limits))
    ]
    # Of two shafts, the one that went furthest.
    plot = max(plots, key=lambda each: max(max(p.highest, -p.lowest) for p in each.points), default=None)
    return plot and Plot(plot.label, plot.points, plot.step_s, plot.limits, plot.points[0].time, span[1])
