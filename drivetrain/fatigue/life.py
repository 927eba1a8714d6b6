"""Works out the life that remains if the mill goes on as in its recent weeks."""

from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description.shaft import Method
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.kernels import BARRING, START_STOP, STEADY
from drivetrain.fatigue.counting.shaft_counter import LEAST_SAMPLES_A_TURN
from drivetrain.fatigue.planes import PHASES, PURE_BENDING, sums_of

YEAR_S = 8766 * 3600.0
MONTH_S = 28 * 86_400.0
# Under a week of samples shows the stresses, but not how often the mill starts and stands.
PATTERN_S = 7 * 86_400.0
# About 50 turns of a pinion.
LEAST_STEADY_S = 15.0
# Stands for "no damage at all", so that no result is infinite.
LONGEST_YEARS = 1e12


@dataclass(frozen=True)
class Life:
    """A shaft's remaining life.

    `years` is None when the life cannot be told; `reason` then says why, and else what it rests on.
    """

    years: float | None
    reason: str
    provisional: bool = False

    @property
    def text(self) -> str:
        return "cannot be told" if self.years is None else years_in_words(self.years)


def years_in_words(years: float) -> str:
    if years > 100:
        return "over 100 years"
    if years >= 1.95:
        return f"{years:.0f} years" if years >= 10 else f"{years:.1f} years"
    days = years * 365.25
    if days >= 60:
        return f"{years * 12:.0f} months"
    return f"{days:.0f} days" if days >= 1.5 else "used up" if years <= 0 else "a day or less"


def measured_s(method: Method, used: Floats) -> float:
    """The time for which the method had all of its inputs."""
    return float(used[usage.TORQUE_S] if method == "torsion" else min(used[usage.BENDING_S], used[usage.TORQUE_S]))


def coverage_pct(method: Method, used: Floats) -> float:
    """The share of the time from the first sample to the last for which the method had all of its inputs."""
    return min(100.0, round(100 * measured_s(method, used) / usage.elapsed_s(used), 9)) if usage.elapsed_s(used) else 0


def seen_steady_s(method: Method, used: Floats) -> float:
    """The steady time in which the method's gauges worked."""
    steady_s = float(used[usage.STEADY_S])
    if method == "torsion" and not used[usage.BENDING_S]:
        return steady_s * float(used[usage.TORQUE_S]) / usage.sampled_s(used)
    return steady_s - float(used[usage.BLIND_S])


def lacking(method: Method, recent: Floats) -> str | None:
    """Why the method can give no life, or None. A missing gauge must never read as a long life."""
    sampled_s = usage.sampled_s(recent)
    if not sampled_s:
        return "no samples have been counted"
    if not recent[usage.TORQUE_S]:
        return "no torque was measured"
    if method != "torsion" and not recent[usage.BENDING_S]:
        return "no pinion_bending was measured"
    if recent[usage.SLOW_S] > 0.1 * sampled_s:
        return f"the sample rate gives fewer than {LEAST_SAMPLES_A_TURN} samples a turn of the pinion"
    if seen_steady_s(method, recent) < 0.5 * recent[usage.STEADY_S]:
        return "a gauge was missing or at fault for most of the running time"
    if seen_steady_s(method, recent) < LEAST_STEADY_S:
        return f"too little data: under {LEAST_STEADY_S:.0f} s of steady running were measured in the recent weeks"
    if method != "torsion" and not recent[usage.CYCLES][PURE_BENDING]:
        return "pinion_bending shows no cycles while the mill runs: check the gauge and gate_mpa"
    return None


def is_provisional(recent: Floats) -> bool:
    """Whether too little was measured to show how often the mill starts and stands."""
    return usage.sampled_s(recent) < PATTERN_S


def running_share(recent: Floats) -> float:
    """The share of the time that the mill runs. With under a week of samples, it is taken to run all the time."""
    return 1.0 if is_provisional(recent) else float(recent[usage.STEADY_S]) / usage.sampled_s(recent)


def repeats_a_year(recent: Floats, seen_s: float) -> Floats:
    """How often in a year the recent use of each phase comes again. `seen_s` of its steady running were measured.

    Time without samples is taken to be like the time with them. With under a week of samples, the mill is taken to
    start as often in 28 days as it has been seen to start.
    """
    repeats = np.empty(len(PHASES))
    repeats[STEADY] = running_share(recent) * YEAR_S / seen_s
    repeats[[START_STOP, BARRING]] = YEAR_S / (MONTH_S if is_provisional(recent) else usage.sampled_s(recent))
    return repeats


def yearly_damage(method: Method, recent: Floats) -> Floats:
    """Damage in a year as [column, phase]."""
    return usage.damage_of(recent) * repeats_a_year(recent, seen_steady_s(method, recent))


def years_left(method: Method, damage: Floats, prior_damage: float, yearly: Floats) -> float:
    """The years until the first of the method's sums reaches 1. `damage` and `yearly` are [column, phase]."""
    left = np.maximum(1 - prior_damage - sums_of(method, damage).sum(axis=1), 0)
    return float(np.min(left / np.maximum(sums_of(method, yearly).sum(axis=1), 1 / LONGEST_YEARS)))


def remaining_life(method: Method, damage: Floats, prior_damage: float, recent: Floats) -> Life:
    if reason := lacking(method, recent):
        return Life(None, reason)
    years = years_left(method, damage, prior_damage, yearly_damage(method, recent))
    days = usage.sampled_s(recent) / 86_400
    if is_provisional(recent):
        return Life(years, "provisional: under a week was measured, so running without a break is assumed", True)
    return Life(years, f"from the pattern of use in the last {days:.0f} measured days")
