"""What the declaration of an alarm rule holds, and the limits that follow from it for one drive."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from alarms.needs import Need
from drivetrain.description import Mill
from drivetrain.description.limits import Limit

Severity = Literal["warning", "critical"]


class Thresholds(NamedTuple):
    """None where a rule has no alarm of that severity."""

    warning: float | None = None
    critical: float | None = None


class Level(NamedTuple):
    severity: Severity
    limit: float


@dataclass(frozen=True)
class SecondFigure:
    """Another figure under the same alarm. Its thresholds follow from the rule's own and the mill's configuration."""

    figure: str
    unit: str
    thresholds: Callable[[Thresholds, Limit], Thresholds]
    detail: str = ""
    # It is low values that are bad.
    falling: bool = False


@dataclass(frozen=True, kw_only=True)
class Rule:
    """The declaration of an alarm rule: which figure it judges, against what, and what to do about it."""

    title: str
    # The name of a figure, or of a slow channel.
    figure: str
    unit: str
    # The defaults, or a function of the mill, the drive and the alarm's subject that gives them.
    thresholds: Thresholds | Callable[[Mill, str | None, str], Thresholds]
    # May use {value}, {limit} and {detail}.
    advice: str
    # For {detail}, where the figure brings none.
    detail: str = ""
    second: SecondFigure | None = None
    # "level": raised once the value has been past a limit for `delay_s`, and cleared `deadband_pct` inside it.
    # "latched": raised by each excursion, and ended only by a person.
    # "timeout": the value is a time without news. Raised as it passes a limit, and cleared only by a value of 0.
    # "decided": the figure's own stage has decided whether the condition holds, and gives a `Decision`.
    kind: Literal["level", "latched", "timeout", "decided"] = "level"
    delay_s: float = 0.0
    deadband_pct: float = 10.0
    # A level alarm eases or clears only once proved readings have been inside for this long. That outlasts the moment
    # in which a failing sensor reads well and is not yet suspected.
    proof_s: float = 10.0
    # Excursions of a latched rule that come this close together are one.
    joins_within_s: float = 0.0
    # At other times the delay starts afresh, and a standing alarm stays.
    during: Literal["always", "running", "steady"] = "always"
    # A value at the limit is already too much.
    inclusive: bool = False
    either_sign: bool = False
    # For `millward check`: what the drive must have, and what may hold the rule back.
    needs: tuple[Need, ...] = ()
    caveat: Need | None = None
    # The trends that show its alarms, if not those of its figures, and whether the limit is on their scale.
    plotted: tuple[str, ...] | None = None
    limit_is_plotted: bool = True

    @property
    def plotted_series(self) -> tuple[str, ...]:
        if self.plotted is not None:
            return self.plotted
        return (self.figure, self.second.figure) if self.second else (self.figure,)


@dataclass(frozen=True)
class Limits:
    """One figure's limits on one drive or mill: the rule's defaults, with the mill's own in their place."""

    name: str
    rule: Rule
    warning: float | None
    critical: float | None
    unit: str
    detail: str
    delay_s: float
    deadband_pct: float
    falling: bool = False

    @property
    def levels(self) -> list[Level]:
        """The limits that are set, the warning first."""
        pairs: list[tuple[Severity, float | None]] = [("warning", self.warning), ("critical", self.critical)]
        return [Level(severity, limit) for severity, limit in pairs if limit is not None]

    @property
    def first_limit(self) -> float:
        """The limit at which the rule begins to alarm."""
        limit = self.warning or self.critical
        assert limit is not None, f"{self.name} has no limits"
        return limit
