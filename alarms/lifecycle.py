"""The states of an alarm, after ISA-18.2. Each step returns the alarm after it, and a name for the journal."""

from dataclasses import dataclass, replace
from typing import Literal

from alarms.finding import Finding, Reading
from alarms.rules import RuleName

State = Literal["normal", "unacknowledged", "acknowledged", "returned", "shelved", "suppressed", "out_of_service"]
Change = Literal["raised", "escalated", "eased", "cleared"]
Aside = Literal["shelved", "suppressed", "out_of_service"]
SET_ASIDE: tuple[State, ...] = ("shelved", "suppressed", "out_of_service")


class NotAllowed(Exception):
    """The action does not apply to an alarm in this state."""


@dataclass(frozen=True)
class Alarm:
    """While the condition holds, `reading` is the worst at the present severity; after it, the worst of all.

    `suppressed_by` is None, unless an earlier release let the sensor fault with this id suppress it.
    """

    id: int | None
    mill: str
    drive: str | None
    rule: RuleName
    subject: str
    state: State
    active: bool
    latched: bool
    reading: Reading
    worst: Reading
    occurrences: int
    raised_at: float
    cleared_at: float | None = None
    shelved_until: float | None = None
    suppressed_by: int | None = None

    @property
    def key(self) -> tuple[str | None, RuleName, str]:
        """A mill has at most one open alarm for each key."""
        return self.drive, self.rule, self.subject

    @property
    def is_calling(self) -> bool:
        return self.active and self.state not in SET_ASIDE


def begin(mill: str, finding: Finding, reading: Reading) -> Alarm:
    """An alarm that is back to normal is finished, so the next condition begins a new one."""
    identity = (mill, finding.drive, finding.rule, finding.subject)
    return Alarm(None, *identity, "unacknowledged", True, finding.latched, reading, reading, 1, finding.time)


def follow(alarm: Alarm, finding: Finding) -> tuple[Alarm, Change | None]:
    reading = finding.reading
    if reading is None:
        if not alarm.active:
            return alarm, None
        after: dict[State, State] = {"unacknowledged": "returned", "acknowledged": "normal"}
        state = after.get(alarm.state, alarm.state)
        return replace(alarm, state=state, active=False, reading=alarm.worst, cleared_at=finding.time), "cleared"

    worst = reading if reading.is_worse_than(alarm.worst) else alarm.worst
    again = not alarm.active or (alarm.latched and not finding.continued)
    shown = worst if alarm.latched and alarm.active else reading
    change: Change | None = "raised" if again else None
    if alarm.active and shown.severity != alarm.reading.severity:
        change = "escalated" if shown.severity == "critical" else "eased"
    calls_operator = change in ("raised", "escalated") and alarm.state not in SET_ASIDE
    return replace(
        alarm,
        state="unacknowledged" if calls_operator else alarm.state,
        active=True,
        reading=shown,
        worst=worst,
        occurrences=alarm.occurrences + again,
        cleared_at=None,
    ), change


def acknowledge(alarm: Alarm, now: float) -> Alarm:
    """Acknowledging twice changes nothing, so two operators cannot get in each other's way."""
    if alarm.state in SET_ASIDE:
        raise NotAllowed(f"the alarm is {alarm.state.replace('_', ' ')}: release it first")
    if alarm.latched and alarm.active:
        return replace(alarm, state="normal", active=False, cleared_at=max(now, alarm.raised_at))
    return replace(alarm, state="acknowledged" if alarm.active else "normal")


def set_aside(alarm: Alarm, state: Aside, *, until: float | None = None) -> Alarm:
    """The alarm goes on following its condition, but calls nobody."""
    return replace(alarm, state=state, shelved_until=until, suppressed_by=None)


def release(alarm: Alarm) -> Alarm:
    if alarm.state not in SET_ASIDE:
        raise NotAllowed(f"the alarm is {alarm.state}: only one that is set aside can be released")
    return replace(alarm, state="unacknowledged" if alarm.active else "normal", shelved_until=None, suppressed_by=None)


def retire(alarm: Alarm, now: float) -> Alarm:
    """Nothing watches its condition any more, so it is finished, whatever its state."""
    cleared_at = max(now, alarm.raised_at) if alarm.active else alarm.cleared_at
    ended = replace(alarm, state="normal", active=False, reading=alarm.worst, cleared_at=cleared_at)
    return replace(ended, shelved_until=None, suppressed_by=None)
