"""The one place where rules are judged: figures in, findings out, all on the time that the figures carry."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import msgspec

from alarms.finding import Finding, Reading, Retired
from alarms.rule import Level, Limits, Severity
from alarms.rules import JUDGED_FIGURES, RULES, limits_for, limits_on
from drivetrain.description import Mill
from drivetrain.figures import Figure, Interruption

# Readings further apart than this do not show that a condition held between them.
LONGEST_PAUSE_S = 900.0
# A standing condition is reported again once it has got this much worse.
WORTH_REPORTING = 1.002
# Stands for zero under a falling limit, whose excess is a ratio.
_TINY = 1e-9
_TIME_TOLERANCE_S = 1e-6


@dataclass(frozen=True, slots=True)
class Decision:
    """A figure whose own stage has decided whether its condition holds. Its value is how many seconds that took."""

    figure: Figure
    holds: bool


RuleInput = Figure | Decision | Interruption


class Facet(msgspec.Struct):
    """How one figure stands against its limits. An alarm may have several, such as damage and remaining life."""

    time: float
    past_since: dict[Severity, float] = {}
    reading: Reading | None = None
    # For each severity that stands: since when proved readings have been back inside its limit.
    inside_since: dict[Severity, float] = {}
    # When a delay last ran out on a held value. Readings from before then may still come, and clear nothing.
    presumed_until: float = 0.0


class Condition(msgspec.Struct):
    """How one alarm's condition stands: it shows the worst of its facets. `reported` was in the last finding."""

    facets: dict[str, Facet] = {}
    reported: Reading | None = None


# By "rule/subject". A condition that is far from its limits takes no room.
Conditions = dict[str, Condition]


class RuleEngine:
    """Judges the figures of one drive, or those of the whole mill if `drive` is None."""

    def __init__(self, mill: Mill, drive: str | None, conditions: Conditions) -> None:
        self._mill, self._drive, self._conditions = mill, drive, conditions
        self._limits: dict[tuple[str, str], list[Limits]] = {}

    def judge(self, inputs: Iterable[RuleInput]) -> list[Finding]:
        """A finding for each condition that began, changed or ended. A figure that no rule names is passed over."""
        findings = []
        for each in inputs:
            if isinstance(each, Interruption):
                self._restart_delays(name for name, rule in RULES.items() if rule.during == "steady")
                continue
            figure = each.figure if isinstance(each, Decision) else each
            for limits in self._limits_on(figure) if figure.name in JUDGED_FIGURES else ():
                if limits.rule.during != "always" and not figure.running:
                    self._restart_delays([limits.name])
                    continue
                if isinstance(each, Decision):
                    finding = self._adopt(limits, each)
                elif limits.rule.kind == "latched":
                    finding = self._judge_excursion(limits, figure)
                elif limits.rule.kind == "timeout":
                    finding = self._judge_timeout(limits, figure)
                else:
                    finding = self._judge_level(limits, figure)
                if finding:
                    findings.append(finding)
        return findings

    def presume(self, figures: Iterable[Figure]) -> list[Finding]:
        """Let the delays run out on figures that presumably still hold at their times. This clears no alarm."""
        findings = []
        for figure in figures:
            for limits in self._limits_on(figure) if figure.name in JUDGED_FIGURES else ():
                condition = self._conditions.get(_key_of(limits, figure))
                facet = condition.facets.get(_facet_of(limits, figure)) if condition else None
                if facet is None or not (figure.running or limits.rule.during == "always"):
                    continue
                for level in limits.levels:
                    due = facet.past_since.get(level.severity, math.inf) + limits.delay_s
                    is_new = facet.reading is None or facet.reading.severity not in ("critical", level.severity)
                    if is_new and due <= figure.time and _is_past(limits, _value_of(limits, figure), level.limit):
                        facet.reading, facet.presumed_until = _reading(limits, level, figure), due
                        facet.inside_since.clear()
                if facet.presumed_until and (finding := self._report(limits, figure, facet.presumed_until)):
                    findings.append(finding)
        return findings

    def retire_facets(self, is_judged: Callable[[str, str], bool], now: float, why: str) -> list[Finding | Retired]:
        """Forget each facet for which `is_judged(rule, facet)` is false. Its alarm shows the others, or is retired."""
        results: list[Finding | Retired] = []
        for key, condition in list(self._conditions.items()):
            rule, _, subject = key.partition("/")
            kept = {name: facet for name, facet in condition.facets.items() if is_judged(rule, name)}
            if len(kept) == len(condition.facets):
                continue
            condition.facets = kept
            if not any(facet.reading for facet in kept.values()):
                del self._conditions[key]
                results.append(Retired(now, why, self._drive, rule, subject))
            elif finding := self._report(
                limits_for(rule, self._mill, self._drive, subject), Figure(now, "", 0.0, subject=subject), now
            ):
                results.append(finding)
        return results

    def _limits_on(self, figure: Figure) -> list[Limits]:
        key = (figure.name, figure.subject)
        if key not in self._limits:
            self._limits[key] = limits_on(figure.name, self._mill, self._drive, figure.subject)
        return self._limits[key]

    def _judge_level(self, limits: Limits, figure: Figure) -> Finding | None:
        """The value must stay past a limit for the delay, and come back past the deadband."""
        key, time, value = _key_of(limits, figure), figure.time, _value_of(limits, figure)
        if key not in self._conditions and not _is_past(limits, value, limits.first_limit):
            return None
        facet = self._conditions.setdefault(key, Condition()).facets.setdefault(_facet_of(limits, figure), Facet(time))
        if not 0 <= time - facet.time <= max(LONGEST_PAUSE_S, limits.delay_s):
            facet.past_since.clear()
        before, reading, began = facet.reading, None, time
        for level in limits.levels:
            standing = before is not None and (before.severity == "critical" or level.severity == "warning")
            if _is_past(limits, value, level.limit, standing=standing):
                facet.inside_since.pop(level.severity, None)
                due = time if standing else facet.past_since.setdefault(level.severity, time) + limits.delay_s
                if due <= time + _TIME_TOLERANCE_S:
                    began = due if not standing and (reading is None or before) else began
                    reading = _reading(limits, level, figure)
            elif not standing:
                facet.past_since.pop(level.severity, None)
            elif (since := _proved_inside_since(facet, level.severity, limits, figure)) is None:
                reading = before
            elif reading is not before:
                facet.past_since.pop(level.severity, None)
                began = since if began == time else max(began, since)
        if reading is not before and before and reading and reading.severity != before.severity:
            facet.inside_since.clear()
        facet.time, facet.reading = time, reading
        return self._report(limits, figure, began)

    def _judge_excursion(self, limits: Limits, figure: Figure) -> Finding | None:
        """Each excursion is reported, and one that joins the last only if it is worse."""
        passed = [level for level in limits.levels if _is_past(limits, _value_of(limits, figure), level.limit)]
        if not passed:
            return None
        reading, time = _reading(limits, passed[-1], figure), figure.time
        facets = self._conditions.setdefault(_key_of(limits, figure), Condition()).facets
        last = facets.get("")
        continued = last is not None and abs(time - last.time) <= limits.rule.joins_within_s
        if last and continued:
            last.time = time
            if last.reading and not reading.is_worse_than(last.reading):
                return None
        facets[""] = Facet(time, reading=reading)
        return Finding(limits.name, self._drive, figure.subject, time, reading, latched=True, continued=continued)

    def _judge_timeout(self, limits: Limits, figure: Figure) -> Finding | None:
        """The wait is timed anew after a restart, so a short one clears nothing. Only news does, as a value of 0."""
        condition = self._conditions.get(_key_of(limits, figure))
        if condition is None and figure.value <= limits.first_limit:
            return None
        if figure.value == 0:
            return self._set_facet(limits, figure, None)
        passed = [level for level in limits.levels if figure.value > level.limit]
        facet = condition.facets.get(figure.place) if condition else None
        if not passed or (facet and facet.reading and facet.reading.severity in ("critical", passed[-1].severity)):
            return None
        return self._set_facet(limits, figure, _reading(limits, passed[-1], figure, excess=1.0))

    def _adopt(self, limits: Limits, decision: Decision) -> Finding | None:
        figure = decision.figure
        advice = limits.rule.advice.format(detail=figure.detail)
        reading = Reading("warning", figure.value, 0.0, "s", advice, 1.0)
        return self._set_facet(limits, figure, reading if decision.holds else None)

    def _set_facet(self, limits: Limits, figure: Figure, reading: Reading | None) -> Finding | None:
        condition = self._conditions.setdefault(_key_of(limits, figure), Condition())
        condition.facets[_facet_of(limits, figure)] = Facet(figure.time, reading=reading)
        return self._report(limits, figure, figure.time)

    def _report(self, limits: Limits, figure: Figure, time: float) -> Finding | None:
        """A finding, if the worst facet differs enough from what was last reported."""
        key = _key_of(limits, figure)
        condition = self._conditions[key]
        condition.facets = {name: each for name, each in condition.facets.items() if each.reading or each.past_since}
        if not condition.facets:
            del self._conditions[key]
        worst, reported = None, condition.reported
        for facet in condition.facets.values():
            if facet.reading and (worst is None or facet.reading.is_worse_than(worst)):
                worst = facet.reading
        is_same = worst and reported and (worst.severity, worst.limit) == (reported.severity, reported.limit)
        if worst and reported and is_same and limits.rule.kind != "decided":
            changed = worst.excess > reported.excess * WORTH_REPORTING
        else:
            changed = worst != reported
        if not changed:
            return None
        condition.reported = worst
        return Finding(limits.name, self._drive, figure.subject, time, worst)

    def _restart_delays(self, rules: Iterable[str]) -> None:
        """These rules do not apply for now. A standing alarm stays."""
        paused = set(rules)
        for key, condition in self._conditions.items():
            if key.partition("/")[0] in paused:
                for facet in condition.facets.values():
                    facet.past_since.clear()
                    facet.inside_since.clear()


def _proved_inside_since(facet: Facet, severity: Severity, limits: Limits, figure: Figure) -> float | None:
    """Take in a value inside a standing limit. Returns since when the values have been, once that is proof enough."""
    if not figure.proved or figure.at_least or 0 < facet.presumed_until - figure.time <= limits.delay_s:
        facet.inside_since.pop(severity, None)
        return None
    since = facet.inside_since[severity] = min(facet.inside_since.get(severity, figure.time), figure.time)
    return since if figure.time - since >= limits.rule.proof_s - _TIME_TOLERANCE_S else None


class _AtLeast(float):
    """A lower bound, which says so wherever it stands in a text."""

    def __format__(self, spec: str) -> str:
        return f"at least {float(self):{spec}}"


def _key_of(limits: Limits, figure: Figure) -> str:
    return f"{limits.name}/{figure.subject}"


def _facet_of(limits: Limits, figure: Figure) -> str:
    return figure.place or (figure.name if limits.rule.second else "")


def _value_of(limits: Limits, figure: Figure) -> float:
    return abs(figure.value) if limits.rule.either_sign else figure.value


def _is_past(limits: Limits, value: float, limit: float, *, standing: bool = False) -> bool:
    margin = limit * limits.deadband_pct / 100 if standing else 0.0
    distance = limit - value if limits.falling else value - limit
    return distance + margin >= 0 if limits.rule.inclusive else distance + margin > 0


def _reading(limits: Limits, level: Level, figure: Figure, excess: float | None = None) -> Reading:
    value = _value_of(limits, figure)
    shown = _AtLeast(value) if figure.at_least else value
    advice = limits.rule.advice.format(value=shown, limit=level.limit, detail=figure.detail or limits.detail)
    if excess is None:
        excess = level.limit / max(value, _TINY) if limits.falling else value / level.limit
    return Reading(level.severity, value, level.limit, limits.unit, advice, excess)
