"""The append-only audit log of what each alarm did, and what people did to alarms and ledgers."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import sqlalchemy as sa

from storage.database import Lock, hold
from storage.schema import journal, renames

# The `who` of what follows from the data or the configuration.
SYSTEM = "millward"


@dataclass(frozen=True)
class Entry:
    """One line of the journal."""

    time: float
    mill: str
    drive: str | None
    action: str
    who: str = SYSTEM
    why: str = ""
    alarm_id: int | None = None
    details: dict[str, Any] = field(default_factory=dict)


def write(connection: sa.Connection, entry: Entry) -> int:
    """Append an entry, and return its id.

    Entries become visible in the order of their ids, so a reader can resume from the last one that it saw.
    """
    hold(connection, Lock.JOURNAL)
    entry_id: int = connection.execute(journal.insert().values(asdict(entry)).returning(journal.c.id)).scalar_one()
    return entry_id


def read(
    connection: sa.Connection,
    *,
    before_id: int | None = None,
    limit: int | None = None,
    action: str | Collection[str] | None = None,
    **equal: str | int | None,
) -> Sequence[sa.RowMapping]:
    """Newest first. Each of `equal` that is not None must match its column. A mill's earlier keys match too."""
    mill = equal.pop("mill", None)
    query = journal.select().filter_by(**{name: value for name, value in equal.items() if value is not None})
    if mill is not None:
        query = query.where(of_mill(connection, str(mill)))
    if action:
        query = query.where(journal.c.action.in_([action] if isinstance(action, str) else action))
    if before_id is not None:
        query = query.where(journal.c.id < before_id)
    return connection.execute(query.order_by(journal.c.id.desc()).limit(limit)).mappings().all()


def of_mill(connection: sa.Connection, mill: str) -> sa.ColumnElement[bool]:
    """The entries of the mill that now has this key, and none of another mill that had it before."""
    spans, before = [], list[sa.ColumnElement[bool]]()
    for entry_id, old, new in connection.execute(renames.select().order_by(renames.c.entry_id.desc())):
        if mill in (old, new):
            spans.append(sa.and_(journal.c.mill == mill, journal.c.id >= entry_id, *before))
            if mill == old:
                return sa.or_(*spans)
            mill, before = old, [journal.c.id < entry_id]
    return sa.or_(*spans, sa.and_(journal.c.mill == mill, *before))
