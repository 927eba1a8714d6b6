"""Works out the life that remains if the mill goes on as in its recent weeks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description.shaft import Method
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.kernels import BARRING, START_STOP, STEADY
from drivetrain.fatigue.curve import SEPARATE_CURVES, SEPARATE_CYCLES
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.planes import (
    COLUMNS,
    PHASES,
    PLANE_45,
    PURE_BENDING,
    SEPARATE_SHEAR,
    TORSION,
    by_column,
    sums_of,
)

YEAR_S = 8766 * 3600.0
MONTH_S = 28 * 86_400.0
# Under a week of samples shows the stresses, but not how often the mill starts and stands.
PATTERN_S = 7 * 86_400.0
# A short life raises the alarm only once this much steady running bears it out.
CONVINCING_S = 3600.0
# Chosen: less running than that stands for the blind time only if it is this share of all running.
LEAST_SEEN_SHARE = 0.1
# Chosen: less running than this holds too few surges of the charge to stand for a longer blind time.
STANDS_FOR_MORE_S = 30.0
# Chosen: under this share of the running, clipping does not matter even if the true stress was three times as high.
LEAST_CLIPPED_SHARE = 1e-4
# Chosen: a clipped start matters if ten times its damage, which is half as much stress again, takes 5 % off the life.
CLIPPED_START_FACTOR, LIFE_THAT_MATTERS = 10.0, 0.05
# Chosen: blind running is not like the rest if so many deviations of chance would add this share to the yearly damage.
DEVIATIONS_OF_CHANCE, CHANCE_THAT_MATTERS = 3.0, 0.1
# All longer lives are shown alike.
SHOWN_YEARS = 100
# Stands for "no damage at all", so that no result is infinite.
LONGEST_YEARS = 1e12


@dataclass(frozen=True)
class Life:
    """A shaft's remaining life.

    `years` is None when the life cannot be told; `reason` then says why, and else what it rests on. With `at_most`
    the true life is shorter by an unknown amount. With `cracked` there is none, as the shaft has a crack.
    """

    years: float | None
    reason: str
    provisional: bool = False
    at_most: bool = False
    cracked: bool = False

    @property
    def text(self) -> str:
        if self.years is None:
            return "no longer applies" if self.cracked else "cannot be told"
        return years_in_words(self.years, at_most=self.at_most)


def years_in_words(years: float, *, at_most: bool = False) -> str:
    if at_most and years > 0:
        long = f"{years:,.0f} years" if years < 1e6 else "millions of years"
        return f"at most {long if years > SHOWN_YEARS else years_in_words(years).removesuffix(' or less')}"
    if years > SHOWN_YEARS:
        return f"over {SHOWN_YEARS} years"
    if years >= 1.95:
        return f"{years:.0f} years" if years >= 10 else f"{years:.1f} years"
    days = years * 365.25
    if days >= 60:
        return f"{years * 12:.0f} months"
    return f"{days:.0f} days" if days >= 1.5 else "used up" if years <= 0 else "a day or less"


def measured_s(method: Method, used: Floats) -> float:
    """The time for which the method had all of its inputs."""
    seen_s = used[usage.TORQUE_S]
    if method != "torsion":
        seen_s = min(used[usage.BENDING_S] - used[usage.ONLY_BENDING_S], seen_s - used[usage.ONLY_TORQUE_S])
    return float(seen_s) if seen_s > usage.NO_TIME_S else 0.0


def coverage_pct(method: Method, used: Floats) -> float:
    """The share of the time from the first sample to the last for which the method had all of its inputs."""
    return min(100.0, round(100 * measured_s(method, used) / usage.elapsed_s(used), 9)) if usage.elapsed_s(used) else 0


def neediest_column(method: Method) -> int:
    """A column that is counted from all of the method's inputs."""
    return TORSION if method == "torsion" else PLANE_45


def seen_steady_s(method: Method, used: Floats) -> float:
    """The steady time in which the method's gauges worked."""
    return float(usage.seen_steady_s(used)[neediest_column(method)])


def lacks_starts(method: Method, recent: Floats, total: Floats) -> bool:
    """Whether the mill starts, but the method's gauges have never seen it do so."""
    return bool(recent[usage.STARTS] and not usage.seen_starts(total)[neediest_column(method)])


def lacking(method: Method, recent: Floats, total: Floats) -> str | None:
    """Why the method can give no life, or None. A missing gauge must never read as a long life."""
    sampled_s = usage.sampled_s(recent)
    if not sampled_s:
        return "no samples have been counted"
    if recent[usage.TORQUE_S] < usage.NO_TIME_S:
        return "no torque was measured"
    if method != "torsion" and recent[usage.BENDING_S] < usage.NO_TIME_S:
        return "no pinion_bending was measured"
    if recent[usage.SLOW_S] > 0.1 * sampled_s:
        return f"the sample rate gives fewer than {usage.LEAST_SAMPLES_A_TURN} samples a turn of the pinion"
    seen_s, steady_s = seen_steady_s(method, recent), recent[usage.STEADY_S]
    if seen_s < min(LEAST_SEEN_SHARE * steady_s, CONVINCING_S) or seen_s < min(STANDS_FOR_MORE_S, steady_s / 2):
        return "a gauge was missing or at fault for most of the running time"
    if seen_s < usage.LEAST_STEADY_S:
        return (
            f"too little data: under {usage.LEAST_STEADY_S:.0f} s of steady running were measured in the recent weeks"
        )
    if method != "torsion" and not recent[usage.CYCLES][PURE_BENDING]:
        return "pinion_bending shows no cycles while the mill runs: check the gauge and gate_mpa"
    if method == "torsion" and lacks_starts(method, recent, total):
        return "the torque gauge was missing or at fault in every start"
    return None


def is_provisional(recent: Floats) -> bool:
    """Whether too little was measured to show how often the mill starts and stands."""
    return usage.sampled_s(recent) < PATTERN_S


def running_share(recent: Floats) -> float:
    """The share of the time that the mill runs. With under a week of samples, it is taken to run all the time."""
    return 1.0 if is_provisional(recent) else float(recent[usage.STEADY_S]) / usage.sampled_s(recent)


def spans_a_year(recent: Floats) -> float:
    """How often in a year the recent starts and barrings come again.

    Time without samples is taken to be like the time with them. With under a week of samples, the mill is taken to
    start as often in 28 days as it has been seen to start.
    """
    return YEAR_S / (MONTH_S if is_provisional(recent) else usage.sampled_s(recent))


def ratio(amount: Floats | float, basis: Floats) -> Floats:
    """The amount over the basis, or 0 where there is no basis."""
    return np.divide(amount, basis, out=np.zeros(basis.shape), where=basis > 0)


def repeats_a_year(recent: Floats) -> Floats:
    """How often in a year the recent measured use comes again, as [column, phase].

    Each column's running and starts stand also for those that it did not see.
    """
    repeats = np.empty((COLUMNS, len(PHASES)))
    repeats[:, STEADY] = ratio(running_share(recent) * YEAR_S, usage.seen_steady_s(recent))
    blind_to_seen = ratio(usage.blind_starts(recent), usage.seen_starts(recent))
    repeats[:, START_STOP] = repeats[:, BARRING] = spans_a_year(recent) * (1 + blind_to_seen)
    return repeats


def unseen_starts_a_year(recent: Floats) -> Floats:
    """For each column that saw none of the recent starts, how many come in a year; else 0."""
    return np.where(usage.seen_starts(recent) > 0, 0.0, recent[usage.STARTS] * spans_a_year(recent))


@dataclass(frozen=True)
class Wear:
    """The damage that a shaft has had, and the rate at which it goes on. Damage is [column, phase].

    `damage` is the measured one, `recent` the usage of the recent weeks, and `total` that of the shaft's whole life.
    """

    method: Method
    tension_plane: int
    damage: Floats
    prior_damage: float
    recent: Floats
    total: Floats
    # For each column, the damage of a running second is taken as at least this.
    least_rates: Floats | float = 0.0

    @classmethod
    def of(cls, method: Method, book: Book) -> "Wear":
        least = book.least_rates.rates if book.least_rates else 0.0
        return cls(method, book.tension_plane, book.damage, book.prior_damage, book.recent, book.total, least)

    def sums(self, damage: Floats) -> Floats:
        """The method's Miner sums."""
        sums: Floats = sums_of(self.method, damage, self.tension_plane).sum(axis=1)
        return sums

    @cached_property
    def per_running_second(self) -> Floats:
        return np.maximum(usage.steady_rates(self.recent), self.least_rates)

    @cached_property
    def repeats(self) -> Floats:
        """`repeats_a_year`, with as much more running as makes up for a rate under the least one."""
        repeats = repeats_a_year(self.recent)
        repeats[:, STEADY] *= np.maximum(ratio(self.least_rates, usage.steady_rates(self.recent)), 1.0)
        return repeats

    @cached_property
    def _per_start(self) -> Floats:
        return ratio(self.damage[:, START_STOP], usage.seen_starts(self.total))

    @cached_property
    def yearly(self) -> Floats:
        """The damage of a year like the recent weeks."""
        yearly = usage.damage_of(self.recent) * self.repeats
        yearly[:, STEADY] = self.per_running_second * running_share(self.recent) * YEAR_S
        yearly[:, START_STOP] += self._per_start * unseen_starts_a_year(self.recent)
        return yearly

    @cached_property
    def blind(self) -> Floats:
        """An estimate of the damage of the running and the starts that went by without a gauge."""
        blind = np.zeros((COLUMNS, len(PHASES)))
        blind[:, STEADY] = self.per_running_second * usage.uncounted_steady_s(self.total)
        blind[:, START_STOP] = self._per_start * usage.blind_starts(self.total)
        return blind

    def years_left(self, yearly: Floats, more: Floats | float = 0.0, factor: float = 1.0) -> float:
        """The years until the first sum reaches 1, with `more` damage in the past, and all of that times `factor`."""
        left = np.maximum(1 - factor * self.prior_damage - factor * self.sums(self.damage + self.blind + more), 0)
        return float(np.min(left / np.maximum(self.sums(yearly), 1 / LONGEST_YEARS)))

    def _clipped(self) -> str | None:
        """The load whose clipping may hide much of the yearly damage."""
        recent, least_s = self.recent, LEAST_CLIPPED_SHARE * seen_steady_s(self.method, self.recent)
        loads = [("the torque", usage.CLIPPED_TORQUE_S, usage.CLIPPED_START_TORQUE_S, by_column(0, 1, 1))]
        if self.method != "torsion":
            loads.append(("the bending", usage.CLIPPED_BENDING_S, usage.CLIPPED_START_BENDING_S, by_column(1, 0, 1)))
        for name, in_running, in_starts, columns in reversed(loads):
            if recent[in_running] > least_s:
                return name
            if recent[in_starts]:
                worse = self.yearly.copy()
                worse[:, [START_STOP, BARRING]] *= CLIPPED_START_FACTOR ** columns[:, None]
                if self.years_left(worse) < (1 - LIFE_THAT_MATTERS) * self.years_left(self.yearly):
                    return f"{name} of a start"
        return None

    def _is_left_to_chance(self) -> bool:
        """Whether too few cycles of torque have passed the `separate` cut-off to stand for the blind running."""
        steady_s, counted = self.recent[usage.STEADY_S], usage.damage_of(self.recent)[SEPARATE_SHEAR, STEADY]
        if self.method != "separate" or not counted:
            return False
        reference_mpa, slope, cutoff_mpa = SEPARATE_CURVES[1]
        most_cycles = counted / ((cutoff_mpa / reference_mpa) ** slope / SEPARATE_CYCLES)
        blind_share = usage.uncounted_steady_s(self.recent)[SEPARATE_SHEAR] / steady_s
        # The count of rare events scatters by its root.
        scatter = self.yearly[SEPARATE_SHEAR, STEADY] * np.sqrt(blind_share / most_cycles)
        worse = self.yearly.copy()
        worse[SEPARATE_SHEAR, STEADY] += DEVIATIONS_OF_CHANCE * scatter
        return self.years_left(worse) < min(self.years_left(self.yearly), SHOWN_YEARS) / (1 + CHANCE_THAT_MATTERS)

    @cached_property
    def life(self) -> Life:
        """The life of a shaft without a crack."""
        recent = self.recent
        if reason := lacking(self.method, recent, self.total):
            return Life(None, reason)
        if self._is_left_to_chance():
            return Life(None, "too few damaging cycles were measured to stand for the running that had no gauge")
        reason = f"from the pattern of use in the last {usage.sampled_s(recent) / 86_400:.0f} measured days"
        if provisional := is_provisional(recent):
            reason = "provisional: under a week was measured, so running without a break is assumed"
        blind_share = usage.uncounted_steady_s(recent)[neediest_column(self.method)] / recent[usage.STEADY_S]
        if blind_share > 0.01:
            reason += f"; {100 * blind_share:.0f} % of the running had no gauge, and is taken to be like the rest"
        hidden = f"{clipped} was clipped" if (clipped := self._clipped()) else None
        if lacks_starts(self.method, recent, self.total):
            hidden = hidden or "a gauge was missing or at fault in every start"
        if hidden:
            reason = f"at most this long, since {hidden}; {reason}"
        return Life(self.years_left(self.yearly), reason, provisional, at_most=hidden is not None)


def remaining_life(wear: Wear, book: Book) -> Life:
    """The life to show. Miner's rule tells when a crack begins, and so nothing of a shaft that has one."""
    if book.crack is None:
        return wear.life
    reason = f"an inspection found a crack of {book.crack.found_mm:g} mm, so the calculated life no longer applies"
    return Life(None, reason, cracked=True)
