"""Alarms, the journal, and rejected messages."""

from typing import Any, Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from alarms import lifecycle, register
from alarms.finding import Reading
from alarms.rule import Severity
from alarms.rules import RULES, RuleName
from service.views.shapes import Time
from storage.schema import alarms, journal
from storage.tables.rejects import Kind


class Alarm(BaseModel):
    id: int
    mill: str
    drive: str | None = Field(description="Null for the whole mill.")
    rule: RuleName
    title: str
    subject: str | None = Field(description="The channel or part, where the rule has an alarm for each.")
    severity: Severity
    state: lifecycle.State
    active: bool = Field(description="The condition holds. A latched alarm is active until it is acknowledged.")
    latched: bool
    value: float = Field(
        description="The worst at this severity; once cleared, the worst of all. "
        "Of `sensor_fault`, which has no limit, the seconds until it was recognised."
    )
    limit: float
    unit: str
    occurrences: int
    raised_at: Time
    cleared_at: Time | None
    shelved_until: Time | None
    suppressed_by: int | None = Field(description="The id of the sensor fault, if that is what suppresses it.")
    advice: str
    bound: Literal["at least", "at most"] | None = Field(description="Set if `value` rests on a clipped signal.")


def has_limit(rule: str) -> bool:
    """Whether the rule holds a value against a limit. If not, the alarm's numbers mean nothing to a person."""
    return RULES[rule].kind != "decided"


def bound_of(reading: Reading) -> str | None:
    """The advice is what is stored of whether the value was a mere bound. A time that is left is an upper one."""
    words = "at most" if reading.unit in ("years", "days") else "at least"
    return words if words in reading.advice else None


def alarm_view(alarm: lifecycle.Alarm) -> Alarm:
    shown = {name: getattr(alarm.reading, name) for name in ("severity", "value", "limit", "unit", "advice")}
    derived = {"title": RULES[alarm.rule].title, "subject": alarm.subject or None, "bound": bound_of(alarm.reading)}
    return Alarm(**vars(alarm) | shown | derived)


class JournalEntry(BaseModel):
    id: int
    time: Time = Field(description="The data's time for what the data did, and the server's for what a person did.")
    mill: str
    drive: str | None
    alarm_id: int | None
    action: str
    who: str
    why: str
    details: dict[str, Any]


class AlarmEvent(JournalEntry):
    alarm: Alarm | None = Field(description="As it is now; `details` has how it was. Null for a change to a ledger.")


def events_after(connection: sa.Connection, entry_id: int, limit: int) -> list[AlarmEvent]:
    """Oldest first."""
    query = journal.select().where(journal.c.id > entry_id).order_by(journal.c.id).limit(limit)
    rows = connection.execute(query).mappings().all()
    found = register.select(connection, alarms.c.id.in_({row["alarm_id"] for row in rows} - {None}))
    views = {alarm.id: alarm_view(alarm) for alarm in found}
    return [AlarmEvent(**row, alarm=views.get(row["alarm_id"])) for row in rows]


def newest_entry_id(connection: sa.Connection) -> int:
    return connection.exec_driver_sql("SELECT max(id) FROM journal").scalar() or 0


class Rejected(BaseModel):
    id: int
    time: Time
    topic: str
    kind: Kind
    cause: str
    excerpt: str = Field(description="The first 200 bytes of the payload, with escapes.")
