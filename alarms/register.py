"""The stored alarms. Every change of state goes into the journal and the outbox in the same transaction."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import sqlalchemy as sa

from alarms import lifecycle, outbox
from alarms.finding import Finding, Reading, Retired
from alarms.lifecycle import Alarm
from drivetrain.times import rfc3339
from storage.database import Lock, hold
from storage.schema import alarms
from storage.tables import journal

OPEN = alarms.c.state.in_(("unacknowledged", "acknowledged", "returned", *lifecycle.SET_ASIDE))
_OPEN_OF_MILLS = (
    alarms.select().where(OPEN, alarms.c.mill.in_(sa.bindparam("mills", expanding=True))).order_by(alarms.c.id.desc())
)
_SHOWN = ("severity", "value", "limit", "unit", "advice")


def select(connection: sa.Connection, *where: sa.ColumnElement[bool], limit: int | None = None) -> list[Alarm]:
    """Newest first."""
    return _alarms_in(connection.execute(alarms.select().where(*where).order_by(alarms.c.id.desc()).limit(limit)))


def open_by_mill(connection: sa.Connection, mills: Collection[str]) -> dict[str, list[Alarm]]:
    """The open alarms of each of these mills, newest first."""
    found: dict[str, list[Alarm]] = {mill: [] for mill in mills}
    for alarm in _alarms_in(connection.execute(_OPEN_OF_MILLS, {"mills": list(mills)})):
        found[alarm.mill].append(alarm)
    return found


def _alarms_in(rows: sa.Result[Any]) -> list[Alarm]:
    found = []
    for row in rows.mappings():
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


def latest(connection: sa.Connection, mills: Sequence[str]) -> list[Alarm]:
    """The newest alarm of each key, be it open or finished."""
    newest = sa.select(sa.func.max(alarms.c.id)).where(alarms.c.mill.in_(mills))
    keys = (alarms.c.mill, alarms.c.drive, alarms.c.rule, alarms.c.subject)
    return select(connection, alarms.c.id.in_(newest.group_by(*keys).correlate(None)))


def details_of(alarm: Alarm) -> dict[str, Any]:
    """What the journal keeps of an alarm."""
    details = {"rule": alarm.rule, "subject": alarm.subject or None, "state": alarm.state, "active": alarm.active}
    details |= {name: getattr(alarm.reading, name) for name in ("severity", "value", "limit", "unit")}
    if alarm.shelved_until is not None:
        details["shelved_until"] = rfc3339(alarm.shelved_until)
    return details


def record(
    connection: sa.Connection, alarm: Alarm, time: float, action: str, who: str = journal.SYSTEM, why: str = ""
) -> Alarm:
    """The caller holds the journal's lock."""
    alarm = _store(connection, alarm)
    details = details_of(alarm)
    journal.write(connection, journal.Entry(time, alarm.mill, alarm.drive, action, who, why, alarm.id, details))
    outbox.write(connection, outbox.Notice(action, time, alarm, who, why))
    return alarm


def apply_findings(connection: sa.Connection, mill: str, findings: Sequence[Finding]) -> None:
    if not findings:
        return
    # The journal's lock also keeps an operator and the data from changing an alarm at the same time.
    hold(connection, Lock.JOURNAL)
    standing = {each.key: each for each in select(connection, OPEN, alarms.c.mill == mill)}
    unsaved = set()
    for finding in _by_time(findings):
        key = (finding.drive, finding.rule, finding.subject)
        before = standing.get(key)
        change: lifecycle.Change | None
        if before and before.state != "normal":
            alarm, change = lifecycle.follow(before, finding)
        elif finding.reading:
            alarm, change = lifecycle.begin(mill, finding, finding.reading), "raised"
        else:
            continue
        if change:
            standing[key] = record(connection, alarm, finding.time, change)
            unsaved.discard(key)
        else:
            standing[key] = alarm
            unsaved.add(key)
        if finding.rule == "sensor_fault":
            # Earlier releases let a fault suppress the alarms on its channel, and some may still be stored so.
            for other in [each for each in standing.values() if each.suppressed_by and each.suppressed_by == alarm.id]:
                why = "a sensor fault suppresses no alarm"
                standing[other.key] = record(connection, lifecycle.release(other), finding.time, "released", why=why)
    for key in unsaved:
        _store(connection, standing[key])


def retire(connection: sa.Connection, mill: str, retired: Sequence[Retired]) -> None:
    """End the open alarms of whatever has left the configuration."""
    if not retired:
        return
    hold(connection, Lock.JOURNAL)
    for alarm in reversed(select(connection, OPEN, alarms.c.mill == mill)):
        for each in retired:
            if all(
                want in (None, own) for want, own in zip((each.drive, each.rule, each.subject), alarm.key, strict=True)
            ):
                record(connection, lifecycle.retire(alarm, each.time), each.time, "retired", why=each.why)
                break


def _by_time(findings: Sequence[Finding]) -> list[Finding]:
    """Within a block, each stage reports in turn. The order of the journal must not depend on where blocks were cut."""
    reached: dict[tuple[str | None, str, str], float] = {}
    timed = []
    for finding in findings:
        # The findings of one alarm keep their order, whatever the sender's clock did.
        key = (finding.drive, finding.rule, finding.subject)
        reached[key] = max(finding.time, reached.get(key, finding.time))
        timed.append((reached[key], finding))
    return [finding for _, finding in sorted(timed, key=lambda pair: pair[0])]
