"""Draws a plot as PNG, since mail programs do not show SVG."""

import io
import threading
from typing import Any
from zoneinfo import ZoneInfo

from service.reports.plots import BAND, COLOURS, INK, LINE, Plot, time_ticks, value_ticks

# matplotlib's fonts and caches are shared, and not safe for threads.
_drawing = threading.Lock()


def png_of(plot: Plot, zone: ZoneInfo) -> bytes:
    with _drawing:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(4.0, 1.8))
        axes = figure.add_axes((0.11, 0.2, 0.84, 0.67))
        for part in plot.unbroken_parts():
            times, lowest, mean, highest = zip(*part, strict=True)
            axes.fill_between(times, lowest, highest, color=BAND, linewidth=0)
            axes.plot(times, mean, color=LINE, linewidth=1.2, marker=".", markersize=5 if len(plot.points) < 40 else 1)
        for severity, limit in plot.limits:
            axes.axhline(limit, color=COLOURS[severity], linewidth=1, linestyle="--")
            x, side = (0.01, "left") if severity == "warning" else (0.99, "right")
            style: dict[str, Any] = {"color": COLOURS[severity], "fontsize": 7, "ha": side, "va": "bottom"}
            axes.text(x, limit, f"{severity} {abs(limit):g}", transform=axes.get_yaxis_transform(), **style)
        axes.axhline(0, color=INK, linewidth=0.4)
        ticks = time_ticks(*plot.span, zone)
        axes.set_xticks([time for time, _ in ticks], [label for _, label in ticks])
        axes.set_yticks(value_ticks(*plot.value_range()))
        axes.set(xlim=plot.span, ylim=plot.value_range())
        axes.set_title(plot.label, loc="left", fontsize=9, color=INK, pad=4)
        axes.tick_params(labelsize=8, colors=INK, length=2)
        axes.spines[["top", "right"]].set_visible(False)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=180)
        return image.getvalue()
