"""The plots of `millward cam` and `millward ring-ball`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from drivetrain.cam.blend import Outline
from drivetrain.ring_ball.start import StartResult
from drivetrain.ring_ball.study import Case
from service.reports.plots import COLOURS, LINE

OTHER = COLOURS["warning"]
SWEPT = {
    "load_frequency": "Load frequency, periods in one lap of a ball",
    "shaft_stiffness_knm_per_rad": "Shaft stiffness at the motor, kNm/rad",
    "filling_s": "Filling time, s",
}


def cam_figure(outline: Outline, title: str) -> Figure:
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplot_mosaic("PCA;PBK")
    points, blended, psi_deg = outline.points_mm, outline.blended_mm, np.degrees(outline.psi)
    for name, heading, side in (("P", "Profile", 0), ("C", "Cusp", 1), ("B", "Blunt point", -1)):
        axes[name].plot(points.real, points.imag, color=OTHER, linewidth=1, linestyle="--", label="as generated")
        axes[name].plot(blended.real, blended.imag, color=LINE, linewidth=1.2, label="blended")
        axes[name].set(title=heading, xlabel="u, mm", ylabel="v, mm")
        near = points[(points != blended) & (side * points.real > 0)]
        if len(near) > 1:
            margin = 0.3 * np.ptp(near.real)
            axes[name].set_xlim(near.real.min() - margin - 1, near.real.max() + margin + 1)
            axes[name].set_ylim(1.3 * near.imag.min(), 1.3 * near.imag.max())
    axes["P"].plot(0, 0, "k+")
    axes["P"].set_aspect("equal", adjustable="datalim")
    axes["P"].legend(loc="upper right")
    axes["A"].plot(psi_deg, outline.pressure_angle_deg, color=LINE)
    axes["A"].set(title="Pressure angle, as generated", xlabel="Cam angle, °", ylabel="°", ylim=(0, 95))
    axes["K"].plot(psi_deg, outline.curvature_per_mm, color=OTHER, linewidth=1, linestyle="--")
    axes["K"].plot(psi_deg, outline.blended_curvature_per_mm, color=LINE)
    axes["K"].set(title="Curvature", xlabel="Cam angle, °", ylabel="1/mm")
    for each in axes.values():
        each.grid(alpha=0.3)
    return figure


def ring_ball_figure(loaded: StartResult, phased: StartResult, cases: Sequence[Case], title: str) -> Figure:
    figure = Figure(figsize=(12, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    axes = figure.subplot_mosaic("SSSTTT;aabbcc")
    for start, name, colour in ((loaded, "loaded", LINE), (phased, "phased", OTHER)):
        trace = start.trace
        axes["S"].plot(trace.time_s, trace.shaft_rpm, color=colour, label=name)
        axes["T"].plot(trace.time_s, trace.shaft_knm, color=colour, linewidth=0.7, alpha=0.8)
        for place, (key, label) in zip("abc", SWEPT.items(), strict=True):
            own = [case for case in cases if case.key == key and case.phased == (start is phased)]
            axes[place].plot([case.value for case in own], [case.peak_knm for case in own], "o-", color=colour)
            axes[place].set(xlabel=label, ylabel="Peak main shaft torque, kNm")
    axes["S"].set(xlabel="Time, s", ylabel="Main shaft speed, rpm")
    axes["T"].set(xlabel="Time, s", ylabel="Main shaft torque, kNm")
    axes["S"].legend(loc="lower right")
    for place in "abc":
        axes[place].set_ylim(0, 1.1 * axes[place].dataLim.ymax)
    for each in axes.values():
        each.grid(alpha=0.3)
    return figure
