"""Stores the latest messages that could not be used, for the integrator who has to mend them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Literal

import sqlalchemy as sa

from storage.schema import rejects

KEPT_PER_MILL = 200
# `clock` and `channel` are about a message that was counted, with another time or without one of its channels.
Kind = Literal["invalid", "too_large", "unknown", "future", "late", "clock", "channel", "internal"]


@dataclass(frozen=True, slots=True)
class Reject:
    """A message that could not be used as it came, and why. `time` is when it arrived."""

    time: float
    topic: str
    kind: Kind
    cause: str
    excerpt: str


def write(connection: sa.Connection, mill: str, new: Sequence[Reject]) -> None:
    """Add a mill's rejects, and drop its oldest past the limit."""
    if not new:
        return
    connection.execute(rejects.insert(), [asdict(reject) | {"mill": mill} for reject in new[-KEPT_PER_MILL:]])
    newest_first = sa.select(rejects.c.id).where(rejects.c.mill == mill).order_by(rejects.c.id.desc())
    too_old = newest_first.offset(KEPT_PER_MILL).limit(1).scalar_subquery()
    connection.execute(rejects.delete().where(rejects.c.mill == mill, rejects.c.id <= too_old))


def read(connection: sa.Connection, mill: str | None, before_id: int | None, limit: int) -> Sequence[sa.RowMapping]:
    query = rejects.select().order_by(rejects.c.id.desc()).limit(limit)
    if mill is not None:
        query = query.where(rejects.c.mill == mill)
    if before_id is not None:
        query = query.where(rejects.c.id < before_id)
    return connection.execute(query).mappings().all()
