"""Stores what happened on a drive, such as starts, stops, spectra and gaps, each as a small JSON document."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import sqlalchemy as sa

from storage.database import on_postgresql, upsert
from storage.schema import Json, drives, records

Kind = Literal[
    "state",
    "start",
    "stop",
    "barring",
    "spectrum",
    "event",
    "repair",
    "raw_samples",
    "doubtful",
    "gap",
    "ledger",
    "inspection",
    "clutch",
    "health",
]


@dataclass(frozen=True, slots=True)
class Record:
    """One document about a drive at one time. `name` tells records of the same kind and time apart."""

    kind: Kind
    time: float
    name: str
    data: dict[str, Any]


def write(connection: sa.Connection, entries: Iterable[tuple[int, Record]]) -> None:
    """Store (drive id, record) pairs. A record replaces an earlier one of the same kind, time and name."""
    latest = {(drive_id, record.kind, round(record.time, 6), record.name): record.data for drive_id, record in entries}
    if latest:
        insert = upsert(connection, records)
        connection.execute(
            insert.on_conflict_do_update(index_elements=list(records.primary_key), set_={"data": insert.excluded.data}),
            [dict(zip(records.columns.keys(), (*key, data), strict=True)) for key, data in latest.items()],
        )


def read(
    connection: sa.Connection,
    drive_id: int,
    kind: Kind,
    *,
    name: str | None = None,
    since: float | None = None,
    until: float | None = None,
    before: tuple[float, str] | None = None,
    limit: int | None = None,
) -> list[Record]:
    """Newest first. `before` is the time and name of the last record of the page before."""
    query = sa.select(records.c.time, records.c.name, records.c.data).filter_by(drive_id=drive_id, kind=kind)
    query = query if name is None else query.filter_by(name=name)
    query = query.where(within(records.c.time, since, until), follows(records.c.time, records.c.name, before))
    rows = connection.execute(query.order_by(records.c.time.desc(), records.c.name.desc()).limit(limit))
    return [Record(kind, *row) for row in rows]


def last_of_each_name(connection: sa.Connection, drive_id: int, kind: Kind, until: float) -> list[Record]:
    own = (records.c.drive_id == drive_id) & (records.c.kind == kind)
    last = sa.select(sa.func.max(records.c.time), records.c.name).where(own, records.c.time < until)
    is_last = sa.tuple_(records.c.time, records.c.name).in_(last.group_by(records.c.name).correlate(None))
    rows = connection.execute(sa.select(records.c.time, records.c.name, records.c.data).where(own, is_last))
    return [Record(kind, *row) for row in rows]


def within(time: sa.ColumnElement[Any], since: float | None, until: float | None) -> sa.ColumnElement[bool]:
    """The condition `since <= time < until`, where None leaves an end open."""
    return sa.and_(sa.true() if since is None else time >= since, sa.true() if until is None else time < until)


def follows(
    time: sa.ColumnElement[Any], name: sa.ColumnElement[Any], before: tuple[float, str] | None
) -> sa.ColumnElement[bool]:
    """The rows after a cursor, in a list that has the newest first."""
    return sa.true() if before is None else (time <= before[0]) & ((time < before[0]) | (name < before[1]))


def write_status(connection: sa.Connection, statuses: dict[int, dict[str, Any]]) -> None:
    """Update the status that SQL readers see of each drive. Keys that are not given keep their values."""
    if statuses:
        new = sa.bindparam("new", type_=Json)
        merged = (
            drives.c.status.op("||")(new) if on_postgresql(connection) else sa.func.json_patch(drives.c.status, new)
        )
        update = drives.update().where(drives.c.id == sa.bindparam("drive_id")).values(status=merged)
        connection.execute(update, [{"drive_id": drive_id, "new": status} for drive_id, status in statuses.items()])
