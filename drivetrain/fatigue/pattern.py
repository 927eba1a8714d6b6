"""The recent pattern of use: what an hour of running and a start each cost, and how sure the life is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Shaft
from drivetrain.description.shaft import Method
from drivetrain.fatigue import life, usage
from drivetrain.fatigue.counting.kernels import START_STOP, STEADY
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.planes import sums_of

MONTHS_A_YEAR = life.YEAR_S / life.MONTH_S
# Chosen: two standard deviations of 8 % in fatigue strength.
STRENGTH_SCATTER = 0.16


@dataclass(frozen=True)
class Unmeasured:
    """An estimate of the running time and damage that went unseen, in gaps or without a gauge.

    `damage` is [column, phase].
    """

    running_s: float
    damage: Floats


def cycles_of_a_start(book: Book, since: float, cells: Floats, starts: float) -> Cycles:
    """The mean start with its stop, from the open ledger's `cells` and `starts` since a time.

    In a span that begins later than the ledger, the stop still to come is made up for by that of an earlier start.
    """
    whole = since <= (book.ledgers[-1].since or 0.0)
    rest = Cycles.closed_by_repeating(book.residues) if whole else Cycles.still_open(book.residues, since)
    return Cycles.joined([Cycles.closed(cells), rest]).of_phase(START_STOP).repeated(1 / starts)


@dataclass(frozen=True)
class Pattern:
    """A shaft's use in the recent weeks, projected forward to give its life and the cost of a start.

    Only for a method that `life.lacking` finds no fault with. `cycles` are those of the recent weeks.
    """

    method: Method
    book: Book
    cycles: Cycles
    start: Cycles | None

    @cached_property
    def shaft(self) -> Shaft:
        return self.book.shaft

    @cached_property
    def recent(self) -> Floats:
        return self.book.recent

    @cached_property
    def damage(self) -> Floats:
        return self.book.damage

    @property
    def seen_s(self) -> float:
        return life.seen_steady_s(self.method, self.recent)

    @property
    def repeats(self) -> Floats:
        return life.repeats_a_year(self.recent, self.seen_s)

    @property
    def yearly(self) -> Floats:
        return life.yearly_damage(self.method, self.recent)

    @property
    def starts_a_month(self) -> float:
        return float(self.recent[usage.STARTS] * self.repeats[START_STOP] / MONTHS_A_YEAR)

    def years_left(self, yearly: Floats) -> float:
        return life.years_left(self.method, self.damage, self.book.prior_damage, yearly)

    @cached_property
    def first_to_fail(self) -> int:
        """Which of the method's sums reaches 1 first."""
        left = np.maximum(1 - self.book.prior_damage - sums_of(self.method, self.damage).sum(axis=1), 0)
        return int(np.argmax(sums_of(self.method, self.yearly).sum(axis=1) / np.maximum(left, 1e-12)))

    def _governing(self, damage: Floats) -> float:
        return float(sums_of(self.method, damage)[self.first_to_fail].sum())

    @property
    def damage_per_running_hour(self) -> float:
        return self._governing(usage.damage_of(self.recent)[:, STEADY]) * 3600 / self.seen_s

    @property
    def damage_per_start(self) -> float | None:
        return self._governing(self.start.damage(self.shaft)) if self.start else None

    def unmeasured(self) -> Unmeasured:
        """Gaps are taken to be like the recent weeks, and running without a gauge like running with it."""
        total = self.book.total
        gap_s, blind_s = total[usage.GAP_S], max(total[usage.STEADY_S] - life.seen_steady_s(self.method, total), 0)
        damage = self.yearly * gap_s / life.YEAR_S
        damage[:, STEADY] += usage.damage_of(self.recent)[:, STEADY] * blind_s / self.seen_s
        return Unmeasured(float(gap_s * life.running_share(self.recent) + blind_s), damage)

    def life_range_years(self) -> tuple[float, float]:
        """The life of a weak shaft that also suffered the unmeasured damage, and of a strong one that did not."""
        weak = self._years_at(1 - STRENGTH_SCATTER, self.damage + self.unmeasured().damage)
        return weak, self._years_at(1 + STRENGTH_SCATTER, self.damage)

    def _years_at(self, strength: float, damage: Floats) -> float:
        # The recent cycles go through the curve again, so that those just under a cut-off are not overlooked.
        yearly = replace(self.cycles, ranges_mpa=self.cycles.ranges_mpa / strength).damage(self.shaft) * self.repeats
        factor = strength**-self.shaft.sn_slope
        return life.years_left(self.method, damage * factor, self.book.prior_damage * factor, yearly)


def cost_in_running_hours(per_start: float | None, per_running_hour: float) -> float | None:
    """The hours of running that do the damage of one start. None if either is unknown or running does none."""
    return per_start / per_running_hour if per_start is not None and per_running_hour > 1e-200 else None
