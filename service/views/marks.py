"""What happened on a drive within a span, for a trend to mark."""

from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from alarms.rule import Severity
from alarms.rules import RULES, RuleName
from drivetrain.health.status import BLIND
from service.views.alignment import work_events
from service.views.health import spells_within
from service.views.scope import Scope
from service.views.shapes import Time
from storage import schema
from storage.tables import journal, records, starts

MOST_OF_A_KIND = 200
Kind = Literal["start", "alarm", "aligned", "pinion_adjusted", "inspection", "blind"]


class Mark(BaseModel):
    kind: Kind
    time: Time
    text: str
    id: int | None = Field(None, description="Of the start or the alarm.")
    end: Time | None = Field(None, description="Of a blind span. Null while it lasts.")
    channel: str | None = Field(None, description="That was blind.")
    rule: RuleName | None = None
    severity: Severity | None = Field(None, description="Of the alarm, at that time.")


class Marks(BaseModel):
    items: list[Mark] = Field(description="Oldest first.")
    cut_short: list[Kind] = Field(description=f"The kinds of which only the latest {MOST_OF_A_KIND} are given.")


def _inspected(record: records.Record) -> Mark:
    depth_mm = record.data["crack_depth_mm"]
    found = "no crack" if depth_mm is None else f"a crack of {depth_mm:g} mm"
    return Mark(kind="inspection", time=record.time, text=f"Inspected: {found}")


def _alarms(scope: Scope, mill: str, drive: str, since: float, until: float) -> list[Mark]:
    """Each time that one was raised or became critical, newest first."""
    entries = schema.journal.c
    query = sa.select(entries.time, entries.alarm_id, entries.details).where(
        journal.of_mill(scope.connection, mill),
        (entries.drive == drive) | entries.drive.is_(None),
        entries.action.in_(("raised", "escalated")),
        records.within(entries.time, since, until),
    )
    marks = []
    for time, key, details in scope.connection.execute(query.order_by(entries.time.desc()).limit(MOST_OF_A_KIND + 1)):
        text = RULES[details["rule"]].title + f" ({details['subject']})" * bool(details["subject"])
        marks.append(
            Mark(kind="alarm", time=time, text=text, id=key, rule=details["rule"], severity=details["severity"])
        )
    return marks


def marks_view(scope: Scope, mill: str, drive: str, since: float, until: float) -> Marks:
    connection, drive_id, limit = scope.connection, scope.drive_id(mill, drive), MOST_OF_A_KIND + 1
    work = work_events(scope, drive_id, since, until)
    newest_first: dict[Kind, list[Mark]] = {
        "start": [
            Mark(kind="start", time=time, text="Start", id=key)
            for key, time in starts.read(connection, mill, since=since, until=until, limit=limit)
        ],
        "alarm": _alarms(scope, mill, drive, since, until),
        "aligned": [Mark(kind="aligned", time=each.time, text="Aligned") for each in work if each.name == "aligned"],
        "pinion_adjusted": [
            Mark(kind="pinion_adjusted", time=each.time, text="Pinion adjusted")
            for each in work
            if each.name == "pinion_adjusted"
        ],
        "inspection": [
            _inspected(each)
            for each in records.read(connection, drive_id, "inspection", since=since, until=until, limit=limit)
        ],
        "blind": [
            Mark(kind="blind", time=each.fault.since, text=each.fault.words, end=each.until, channel=each.fault.channel)
            for each in reversed(spells_within(scope, mill, drive, since, until))
            if each.fault.status in BLIND
        ],
    }
    shown = [mark for marks in newest_first.values() for mark in marks[:MOST_OF_A_KIND]]
    return Marks(
        items=sorted(shown, key=lambda mark: mark.time),
        cut_short=[kind for kind, marks in newest_first.items() if len(marks) > MOST_OF_A_KIND],
    )
