"""Turns a stream of values into findings: limits, delay and deadband, all on the data's own time."""

import msgspec

from alarms.finding import Finding, Reading, Severity
from alarms.rules import Limits

# Readings further apart than this do not show that a condition held between them.
LONGEST_PAUSE_S = 900.0
# A standing condition is reported again once it has got this much worse.
WORTH_REPORTING = 1.002


class Facet(msgspec.Struct):
    """One watched value. An alarm may have several, such as damage and remaining life, and shows the worst."""

    time: float
    past_since: dict[Severity, float] = {}
    reading: Reading | None = None


class Condition(msgspec.Struct):
    facets: dict[str, Facet] = {}
    reported: Reading | None = None


# By "rule/subject". A condition that is far from its limits takes no room.
Conditions = dict[str, Condition]


def _is_past(limits: Limits, value: float, limit: float, *, standing: bool) -> bool:
    rule = limits.rule
    margin = limit * rule.deadband_pct / 100 if standing else 0.0
    distance = limit - value if rule.falling else value - limit
    return distance + margin >= 0 if rule.inclusive else distance + margin > 0


def _reading(limits: Limits, severity: Severity, value: float, limit: float, what: str) -> Reading:
    advice = limits.rule.advice.format(value=value, limit=limit, what=what)
    excess = limit / max(value, 1e-9) if limits.rule.falling else value / limit
    return Reading(severity, value, limit, limits.rule.unit, advice, excess)


class Watch:
    """The rules of one drive, or of the whole mill if `drive` is None. Findings are appended to `found`."""

    def __init__(self, drive: str | None, conditions: Conditions, found: list[Finding]) -> None:
        self._drive = drive
        self._conditions = conditions
        self._found = found

    def observe(
        self, limits: Limits, time: float, value: float, what: str = "", subject: str = "", facet: str = ""
    ) -> None:
        key = f"{limits.name}/{subject}"
        first_limit = limits.warning or limits.critical
        if key not in self._conditions and not (first_limit and _is_past(limits, value, first_limit, standing=False)):
            return
        state = self._conditions.setdefault(key, Condition()).facets.setdefault(facet, Facet(time))
        if not 0 <= time - state.time <= max(LONGEST_PAUSE_S, limits.rule.delay_s):
            state.past_since.clear()
        state.time, before, reading, began = time, state.reading, None, time
        for severity, limit in limits.levels:
            standing = before is not None and (before.severity == "critical" or severity == "warning")
            if not _is_past(limits, value, limit, standing=standing):
                state.past_since.pop(severity, None)
            elif standing:
                reading = _reading(limits, severity, value, limit, what)
            elif (due := state.past_since.setdefault(severity, time) + limits.rule.delay_s) <= time + 1e-6:
                began = due if reading is None or before else began
                reading = _reading(limits, severity, value, limit, what)
        state.reading = reading
        self._report(limits, subject, began)

    def declare(self, limits: Limits, time: float, reading: Reading | None, subject: str, facet: str) -> None:
        """For a condition that was judged elsewhere."""
        condition = self._conditions.setdefault(f"{limits.name}/{subject}", Condition())
        condition.facets[facet] = Facet(time, reading=reading)
        self._report(limits, subject, time)

    def _report(self, limits: Limits, subject: str, time: float) -> None:
        key = f"{limits.name}/{subject}"
        condition = self._conditions[key]
        condition.facets = {
            name: facet for name, facet in condition.facets.items() if facet.reading or facet.past_since
        }
        worst, told = None, condition.reported
        for facet in condition.facets.values():
            if facet.reading and (worst is None or facet.reading.is_worse_than(worst)):
                worst = facet.reading
        if worst and told and (worst.severity, worst.limit) == (told.severity, told.limit):
            changed = worst.excess > told.excess * WORTH_REPORTING
        else:
            changed = worst != told
        if changed:
            condition.reported = worst
            self._found.append(Finding(limits.name, self._drive, subject, time, worst))
        if not condition.facets:
            del self._conditions[key]

    def pause(self, limits: Limits) -> None:
        """The rule does not apply for now. Its delay starts afresh, and a standing alarm stays."""
        if condition := self._conditions.get(f"{limits.name}/"):
            for facet in condition.facets.values():
                facet.past_since.clear()

    def trip(self, limits: Limits, time: float, value: float, what: str = "", joins_within_s: float = 0.0) -> None:
        """An excursion of a latched rule. One that follows the last within `joins_within_s` is the same, grown."""
        passed = [level for level in limits.levels if _is_past(limits, value, level[1], standing=False)]
        if not passed:
            return
        reading = _reading(limits, passed[-1][0], value, passed[-1][1], what)
        condition = self._conditions.setdefault(f"{limits.name}/", Condition())
        last = condition.facets.get("")
        continued = last is not None and abs(time - last.time) <= joins_within_s
        if last and continued:
            last.time = time
        if not (continued and last and last.reading and not reading.is_worse_than(last.reading)):
            condition.facets[""] = Facet(time, reading=reading)
            self._found.append(Finding(limits.name, self._drive, "", time, reading, latched=True, continued=continued))

    def holds(self, name: str, subject: str = "") -> bool:
        condition = self._conditions.get(f"{name}/{subject}")
        return condition is not None and condition.reported is not None
