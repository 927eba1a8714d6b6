"""The life under another pattern of use. The measured cycles are changed, and put through the S-N curve again."""

from dataclasses import dataclass, replace

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.bounds import Bounds
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.kernels import START_STOP, STEADY
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.pattern import MONTHS_A_YEAR, Pattern
from drivetrain.fatigue.planes import PURE_BENDING, TORSION, WEIGHTS

STARTS = Bounds("starts_a_month", 0, 10_000)
BENDING = Bounds("bending_range_mpa", 0, 2000)
PEAK = Bounds("start_peak_pct", 100, 2000)
# Diering's four cases.
USUAL_STARTS = (1.0, 4.0, 28.0, 140.0)
# The most that a healthy mill shows, and the range at which bending alone leaves the design life.
USUAL_BENDING_MPA = (30.0, 50.0)
# Under this a gauge shows its noise, from which no other range can be foreseen.
LEAST_BENDING_MPA = 1.0


@dataclass(frozen=True)
class Change:
    """A change to how the mill is run. What is None stays as measured."""

    starts_a_month: float | None = None
    bending_range_mpa: float | None = None
    start_peak_pct: float | None = None


@dataclass(frozen=True)
class Loads:
    """The measured loads that a Change is relative to.

    `rated_shear_mpa` is the shear stress at the notch at 100 % torque.
    """

    bending_range_mpa: float | None
    steady_pct: float
    start_peak_pct: float | None
    rated_shear_mpa: float


def equivalent_bending_range_mpa(pattern: Pattern, rpm: float) -> float | None:
    """The range that, once a turn, does the damage of the measured steady bending."""
    own, slope = pattern.cycles.of_signal(PURE_BENDING).of_phase(STEADY), pattern.shaft.sn_slope
    turns = usage.seen_steady_s(pattern.recent)[PURE_BENDING] * rpm / 60
    range_mpa = float((own.counts @ own.ranges_mpa**slope / turns) ** (1 / slope)) if turns else 0.0
    return range_mpa if range_mpa >= LEAST_BENDING_MPA else None


def with_bending(cycles: Cycles, factor: float, slope: float) -> Cycles:
    """The cycles with `factor` times the bending.

    A plane's damage-equivalent range e is put together from those of its bending part b and its shear part s as
    e² = b² + 2 ρ b s + s². The measured e gives ρ. That is exact for no bending, for the measured, and at 0°.
    """
    measured = cycles.summed(cycles.ranges_mpa**slope) ** (1 / slope)
    bending, shear = WEIGHTS[:, :1] * measured[PURE_BENDING], np.abs(WEIGHTS[:, 1:]) * measured[TORSION]
    cross = np.clip(measured**2 - bending**2 - shear**2, -2 * bending * shear, 2 * bending * shear)
    before, after = (np.maximum((k * bending) ** 2 + k * cross + shear**2, 0) for k in (1.0, factor))
    scale = np.sqrt(np.divide(after, before, out=np.ones_like(after), where=before > 0))
    return replace(cycles, ranges_mpa=cycles.ranges_mpa * scale[cycles.signals, cycles.phases])


def with_peak(values: Floats, steady: Floats | float, steady_pct: float, peak_pct: float, new_pct: float) -> Floats:
    """Loads of a start whose peak is `new_pct`. `steady` is the steady level in the unit of the values.

    A gentler starter shrinks only what lies over the steady level, as the mill must still be brought up to it.
    """
    if new_pct >= peak_pct or peak_pct <= steady_pct:
        return values * max(new_pct / peak_pct, 1.0)
    kept = max(new_pct - steady_pct, 0) / (peak_pct - steady_pct)
    changed: Floats = values - np.sign(values) * np.maximum(np.abs(values) - steady, 0) * (1 - kept)
    return changed


def with_start_peak(cycles: Cycles, loads: Loads, peak_pct: float, new_pct: float) -> Cycles:
    """The cycles as they would be if starts peaked at `new_pct` in place of `peak_pct`."""
    of_bending, of_shear = np.abs(WEIGHTS[cycles.signals]).T
    steady_mpa = of_shear * loads.rated_shear_mpa * loads.steady_pct / 100
    steady_mpa += of_bending * (loads.bending_range_mpa or 0.0) / 2
    low, high = (
        with_peak(cycles.means_mpa + side * cycles.ranges_mpa, steady_mpa, loads.steady_pct, peak_pct, new_pct)
        for side in (-0.5, 0.5)
    )
    touched = (cycles.phases == START_STOP) & (of_shear > 0)
    return replace(
        cycles,
        ranges_mpa=np.where(touched, np.abs(high - low), cycles.ranges_mpa),
        means_mpa=np.where(touched, (high + low) / 2, cycles.means_mpa),
    )


def unknowable(pattern: Pattern, loads: Loads, change: Change) -> str | None:
    """Why the measurements cannot tell the effect of a change, or None."""
    if change.starts_a_month is not None and pattern.start is None:
        return "no start has been measured"
    if change.start_peak_pct is not None and (pattern.start is None or loads.start_peak_pct is None):
        return "no start's peak has been measured"
    if change.bending_range_mpa is not None and loads.bending_range_mpa is None:
        return "no steady bending has been measured"
    return None


def years_after(pattern: Pattern, loads: Loads, change: Change) -> float:
    """The life that remains if the change is made today. The damage so far stands."""
    if change == Change():
        return pattern.wear.years_left(pattern.wear.yearly)

    def damage(cycles: Cycles) -> Floats:
        if change.start_peak_pct is not None and loads.start_peak_pct:
            cycles = with_start_peak(cycles, loads, loads.start_peak_pct, change.start_peak_pct)
        if change.bending_range_mpa is not None and loads.bending_range_mpa:
            cycles = with_bending(cycles, change.bending_range_mpa / loads.bending_range_mpa, pattern.shaft.sn_slope)
        return cycles.damage(pattern.shaft)

    yearly = damage(pattern.yearly_cycles)
    if change.starts_a_month is not None and pattern.start:
        yearly[:, START_STOP] = damage(pattern.start)[:, START_STOP] * change.starts_a_month * MONTHS_A_YEAR
    return pattern.wear.years_left(yearly)
