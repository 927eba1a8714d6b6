"""The stored alarms. Every change of state goes into the journal in the same transaction."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import msgspec
import sqlalchemy as sa

from alarms import lifecycle
from alarms.finding import Finding, Reading
from alarms.lifecycle import Alarm
from storage import journal
from storage.database import Lock, hold
from storage.schema import alarms

OPEN = alarms.c.state.in_(("unacknowledged", "acknowledged", "returned", *lifecycle.SET_ASIDE))
_SHOWN = ("severity", "value", "limit", "unit", "advice")


def select(connection: sa.Connection, *where: sa.ColumnElement[bool], limit: int | None = None) -> list[Alarm]:
    """Newest first."""
    rows = connection.execute(alarms.select().where(*where).order_by(alarms.c.id.desc()).limit(limit)).mappings()
    found = []
    for row in rows:
        fields: dict[str, Any] = dict(row)
        reading = Reading(**{name: fields.pop(name) for name in _SHOWN}, excess=0.0)
        found.append(Alarm(**fields | {"reading": reading, "worst": msgspec.convert(fields["worst"], Reading)}))
    return found


def find(connection: sa.Connection, alarm_id: int) -> Alarm | None:
    return next(iter(select(connection, alarms.c.id == alarm_id)), None)


def _store(connection: sa.Connection, alarm: Alarm) -> Alarm:
    row = {name: value for name, value in vars(alarm).items() if name not in ("id", "reading")}
    row |= {name: getattr(alarm.reading, name) for name in _SHOWN} | {"worst": msgspec.to_builtins(alarm.worst)}
    if alarm.id is None:
        return replace(alarm, id=connection.execute(alarms.insert().returning(alarms.c.id), row).scalar_one())
    connection.execute(alarms.update().where(alarms.c.id == alarm.id), row)
    return alarm


def _record(connection: sa.Connection, alarm: Alarm, time: float, action: str, who: str, why: str = "") -> Alarm:
    alarm = _store(connection, alarm)
    details = {"rule": alarm.rule, "state": alarm.state, "active": alarm.active}
    details |= {name: getattr(alarm.reading, name) for name in ("severity", "value", "limit", "unit")}
    journal.write(connection, journal.Entry(time, alarm.mill, alarm.drive, action, who, why, alarm.id, details))
    return alarm


def apply_findings(connection: sa.Connection, mill: str, findings: Sequence[Finding]) -> None:
    if not findings:
        return
    # The journal's lock also keeps an operator and the data from changing an alarm at the same time.
    hold(connection, Lock.JOURNAL)
    standing = {(each.drive, each.rule, each.subject): each for each in select(connection, OPEN, alarms.c.mill == mill)}
    unsaved = set()
    for finding in findings:
        key = (finding.drive, finding.rule, finding.subject)
        change: lifecycle.Change | None
        if key in standing and standing[key].state != "normal":
            alarm, change = lifecycle.follow(standing[key], finding)
        elif finding.reading:
            alarm, change = lifecycle.begin(mill, finding, finding.reading), "raised"
        else:
            continue
        standing[key] = _record(connection, alarm, finding.time, change, journal.SYSTEM) if change else alarm
        if change:
            unsaved.discard(key)
        else:
            unsaved.add(key)
    for key in unsaved:
        _store(connection, standing[key])


def acknowledge(connection: sa.Connection, alarm_id: int, now: float, who: str, why: str) -> Alarm | None:
    """None if there is no such alarm."""
    hold(connection, Lock.JOURNAL)
    alarm = find(connection, alarm_id)
    return alarm and _record(connection, lifecycle.acknowledge(alarm, now), now, "acknowledged", who, why)
