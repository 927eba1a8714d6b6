"""Changes of alarms on their way out. A row is written in the alarm's own transaction, so neither exists alone."""

from collections.abc import Collection
from dataclasses import dataclass

import msgspec
import sqlalchemy as sa

from alarms.lifecycle import Alarm
from storage.schema import outbox
from storage.tables.journal import SYSTEM

MOST_AT_ONCE = 5000


@dataclass(frozen=True)
class Notice:
    """`action` and `time` are those of the journal, and `alarm` is how the alarm stood just after."""

    action: str
    time: float
    alarm: Alarm
    who: str = SYSTEM
    why: str = ""


def _plain(number: float) -> float:
    return float(number)


def write(connection: sa.Connection, notice: Notice) -> None:
    # A figure may still be one of numpy's numbers.
    connection.execute(outbox.insert(), {"notice": msgspec.to_builtins(notice, enc_hook=_plain)})


def read(connection: sa.Connection) -> dict[int, Notice]:
    """By id, oldest first."""
    rows = connection.execute(outbox.select().order_by(outbox.c.id).limit(MOST_AT_ONCE))
    return {row.id: msgspec.convert(row.notice, Notice) for row in rows}


def take(connection: sa.Connection, ids: Collection[int]) -> list[Notice]:
    """Removes them. If two workers try at once, only one gets each notice."""
    rows = connection.execute(outbox.delete().where(outbox.c.id.in_(ids)).returning(outbox))
    return [msgspec.convert(row.notice, Notice) for row in sorted(rows, key=lambda row: row.id)]
