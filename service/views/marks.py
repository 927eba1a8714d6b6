"""What happened on a drive within a span, for a trend to mark."""

from typing import Literal

from pydantic import BaseModel, Field

from alarms import register
from alarms.rule import Severity
from alarms.rules import RULES, RuleName
from drivetrain.health.status import BLIND
from service.views.alignment import work_events
from service.views.health import spells_within
from service.views.scope import Scope
from service.views.shapes import Time
from storage.schema import alarms
from storage.tables import records, starts
from storage.tables.records import within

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
    severity: Severity | None = Field(None, description="The worst that the alarm has reached.")


class Marks(BaseModel):
    items: list[Mark] = Field(description="Oldest first.")
    cut_short: list[Kind] = Field(description=f"The kinds of which only the latest {MOST_OF_A_KIND} are given.")


def _inspected(record: records.Record) -> Mark:
    depth_mm = record.data["crack_depth_mm"]
    found = "no crack" if depth_mm is None else f"a crack of {depth_mm:g} mm"
    return Mark(kind="inspection", time=record.time, text=f"Inspected: {found}")


def marks_view(scope: Scope, mill: str, drive: str, since: float, until: float) -> Marks:
    connection, drive_id, limit = scope.connection, scope.drive_id(mill, drive), MOST_OF_A_KIND + 1
    own = (alarms.c.mill == mill) & ((alarms.c.drive == drive) | alarms.c.drive.is_(None))
    work = work_events(scope, drive_id, since, until)
    newest_first: dict[Kind, list[Mark]] = {
        "start": [
            Mark(kind="start", time=time, text="Start", id=key)
            for key, time in starts.read(connection, mill, since=since, until=until, limit=limit)
        ],
        "alarm": [
            Mark(
                kind="alarm",
                time=each.raised_at,
                text=RULES[each.rule].title + f" ({each.subject})" * bool(each.subject),
                id=each.id,
                rule=each.rule,
                severity=each.worst.severity,
            )
            for each in register.select(connection, own, within(alarms.c.raised_at, since, until), limit=limit)
        ],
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
