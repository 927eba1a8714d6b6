"""The recent pattern of use: what an hour of running and a start each cost, and how sure the life is."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Shaft
from drivetrain.fatigue import life, usage
from drivetrain.fatigue.counting.kernels import START_STOP, STEADY
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.planes import COLUMNS, PHASES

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


def cycles_of_a_start(book: Book, since: float, cells: Floats, starts: Floats) -> Cycles:
    """The mean start with its stop, from the open ledger's `cells` since a time, and the `starts` of each column.

    In a span that begins later than the ledger, the stop still to come is made up for by that of an earlier start.
    """
    whole = since <= (book.ledgers[-1].since or 0.0)
    rest = Cycles.closed_by_repeating(book.residues) if whole else Cycles.still_open(book.residues, since)
    return Cycles.joined([Cycles.closed(cells), rest]).of_phase(START_STOP).repeated(life.ratio(1.0, starts)[:, None])


@dataclass(frozen=True)
class Pattern:
    """A shaft's use in the recent weeks, projected forward to give its life and the cost of a start.

    Only for a method that `life.lacking` finds no fault with. `cycles` are those of the recent weeks.
    """

    wear: life.Wear
    book: Book
    cycles: Cycles
    start: Cycles | None

    @cached_property
    def shaft(self) -> Shaft:
        return self.book.shaft

    @property
    def recent(self) -> Floats:
        return self.wear.recent

    @cached_property
    def yearly_cycles(self) -> Cycles:
        """The cycles of a year. The mean start stands in on a signal that saw none of the recent starts."""
        parts = [self.cycles.repeated(self.wear.repeats)]
        if self.start and (unseen := life.unseen_starts_a_year(self.recent)).any():
            parts.append(self.start.repeated(unseen[:, None]))
        return Cycles.joined(parts)

    @property
    def starts_a_month(self) -> float:
        return float(self.recent[usage.STARTS] * life.spans_a_year(self.recent) / MONTHS_A_YEAR)

    @cached_property
    def first_to_fail(self) -> int:
        """Which of the method's sums reaches 1 first."""
        wear = self.wear
        left = np.maximum(1 - wear.prior_damage - wear.sums(wear.damage + wear.blind), 0)
        return int(np.argmax(wear.sums(wear.yearly) / np.maximum(left, 1e-12)))

    def governing(self, damage: Floats) -> float:
        """Of damage as [column, phase], the sum that fails first."""
        return float(self.wear.sums(damage)[self.first_to_fail])

    @property
    def damage_per_running_hour(self) -> float:
        return self.governing(self.wear.per_running_second[:, None]) * 3600

    @property
    def damage_per_start(self) -> float | None:
        return self.governing(self.start.damage(self.shaft)) if self.start else None

    def unmeasured(self) -> Unmeasured:
        """Gaps are taken to be like the recent weeks, and running without a gauge like running with it."""
        total = self.wear.total
        gap_s, blind_s = total[usage.GAP_S], total[usage.STEADY_S] - life.seen_steady_s(self.wear.method, total)
        running_s = float(gap_s * life.running_share(self.recent) + max(blind_s, 0))
        return Unmeasured(running_s, self._gap_damage + self.wear.blind)

    @property
    def _gap_damage(self) -> Floats:
        return self.wear.yearly * float(self.wear.total[usage.GAP_S]) / life.YEAR_S

    def cycles_in(self, used: Floats, unsampled_s: float) -> Cycles:
        """The cycles that stand in for what a span with this usage did not count, and for time without samples."""
        blind = np.zeros((COLUMNS, len(PHASES)))
        blind[:, STEADY] = life.ratio(usage.uncounted_steady_s(used), usage.seen_steady_s(self.recent))
        parts = [self.yearly_cycles.repeated(unsampled_s / life.YEAR_S), self.cycles.repeated(blind)]
        return Cycles.joined([*parts, self.start.repeated(usage.blind_starts(used)[:, None])] if self.start else parts)

    def life_range_years(self) -> tuple[float, float]:
        """The life of a weak shaft that also suffered damage in the gaps, and of a strong one that did not."""
        return self._years_at(1 - STRENGTH_SCATTER, self._gap_damage), self._years_at(1 + STRENGTH_SCATTER, 0.0)

    def _years_at(self, strength: float, more: Floats | float) -> float:
        # The recent cycles go through the curve again, so that those just under a cut-off are not overlooked.
        yearly = replace(self.yearly_cycles, ranges_mpa=self.yearly_cycles.ranges_mpa / strength).damage(self.shaft)
        return self.wear.years_left(yearly, more, strength**-self.shaft.sn_slope)


def cost_in_running_hours(per_start: float | None, per_running_hour: float) -> float | None:
    """The hours of running that do the damage of one start. None if either is unknown or running does none."""
    return per_start / per_running_hour if per_start is not None and per_running_hour > 1e-200 else None
