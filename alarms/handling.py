"""What people do to alarms, and the end of a shelving. Each returns None if there is no such alarm."""

from dataclasses import dataclass

import sqlalchemy as sa

from alarms import lifecycle, register
from alarms.lifecycle import Alarm, Aside, NotAllowed
from storage.database import Database, Lock, hold
from storage.schema import alarms
from storage.tables import journal


@dataclass(frozen=True)
class Act:
    alarm_id: int
    now: float
    who: str
    why: str


def _locked(connection: sa.Connection, act: Act) -> Alarm | None:
    hold(connection, Lock.JOURNAL)
    return register.find(connection, act.alarm_id)


def _journal_only(connection: sa.Connection, alarm: Alarm, act: Act, action: str) -> Alarm:
    details = register.details_of(alarm)
    journal.write(
        connection, journal.Entry(act.now, alarm.mill, alarm.drive, action, act.who, act.why, alarm.id, details)
    )
    return alarm


def acknowledge(connection: sa.Connection, act: Act) -> Alarm | None:
    if (alarm := _locked(connection, act)) is None:
        return None
    if (after := lifecycle.acknowledge(alarm, act.now)) == alarm:
        return _journal_only(connection, alarm, act, "acknowledged")
    return register.record(connection, after, act.now, "acknowledged", act.who, act.why)


def set_aside(connection: sa.Connection, act: Act, state: Aside, until: float | None = None) -> Alarm | None:
    """A finished alarm opens again, so that the next time its condition comes, it calls nobody."""
    if (alarm := _locked(connection, act)) is None:
        return None
    newest = next(each for each in register.latest(connection, [alarm.mill]) if each.key == alarm.key)
    if newest.id != alarm.id:
        raise NotAllowed(f"alarm {alarm.id} is finished, and alarm {newest.id} has taken its place: act on that one")
    return register.record(connection, lifecycle.set_aside(alarm, state, until=until), act.now, state, act.who, act.why)


def release(connection: sa.Connection, act: Act) -> Alarm | None:
    alarm = _locked(connection, act)
    return alarm and register.record(connection, lifecycle.release(alarm), act.now, "released", act.who, act.why)


def note(connection: sa.Connection, act: Act) -> Alarm | None:
    alarm = _locked(connection, act)
    return alarm and _journal_only(connection, alarm, act, "noted")


def end_shelving(database: Database, now: float) -> None:
    expired = (alarms.c.state == "shelved", alarms.c.shelved_until <= now)
    with database.read() as connection:
        if not register.select(connection, *expired, limit=1):
            return
    with database.write() as connection:
        hold(connection, Lock.JOURNAL)
        for alarm in register.select(connection, *expired):
            register.record(connection, lifecycle.release(alarm), now, "released", why="the shelving has expired")
