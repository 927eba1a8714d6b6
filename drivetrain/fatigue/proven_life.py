"""The life that the alarm judges. It shortens with the calculated one, but only measured running lengthens it."""

import math

import msgspec

from drivetrain.fatigue import life, usage
from drivetrain.fatigue.counting.kernels import BARRING, START_STOP, STEADY
from drivetrain.fatigue.ledger import RECENT_WEEKS, WEEK_S

# After this much running, no standing from before it is left in the recent weeks.
LASTING_S = RECENT_WEEKS * WEEK_S
# Chosen: a rate of use that has fallen by less than a tenth still holds.
STILL_HOLDS = 0.9


class HeldRate(msgspec.Struct):
    """A rate of use, which falls only once LASTING_S of running have borne the lower one out."""

    rate: float = 0.0
    at_running_s: float = 0.0

    def follow(self, rate: float, running_s: float) -> float:
        """Returns the held rate over the present one."""
        if rate >= self.rate or running_s - self.at_running_s > LASTING_S:
            self.rate = rate
        if rate >= STILL_HOLDS * self.rate:
            self.at_running_s = running_s
        return self.rate / rate if rate else 1.0


class ProvenLife(msgspec.Struct):
    """Standing lowers the share of running and so lengthens the calculated life, but it mends no shaft.

    So a longer life must hold also at the share of running and the starts that the mill had when its life was shortest.
    """

    years: float = math.inf
    running_s: float = 0.0
    running_share: HeldRate = msgspec.field(default_factory=HeldRate)
    starts_a_year: HeldRate = msgspec.field(default_factory=HeldRate)

    def follow(self, wear: life.Wear, *, may_lengthen: bool) -> float:
        """The proven years, given the present wear, which must tell a life."""
        running_s, recent = life.seen_steady_s(wear.method, wear.total), wear.recent
        has_run, self.running_s = running_s > self.running_s + usage.NO_TIME_S, running_s
        if (years := wear.years_left(wear.yearly)) <= self.years:
            self.years, self.running_share, self.starts_a_year = years, HeldRate(), HeldRate()
        yearly, starts_a_year = wear.yearly.copy(), float(recent[usage.STARTS]) * life.spans_a_year(recent)
        yearly[:, STEADY] *= self.running_share.follow(life.running_share(recent), running_s)
        yearly[:, [START_STOP, BARRING]] *= self.starts_a_year.follow(starts_a_year, running_s)
        if has_run and may_lengthen:
            self.years = max(self.years, wear.years_left(yearly))
        return self.years
