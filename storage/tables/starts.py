"""The starts of each mill, one row for each however many drives and sources saw it."""

from dataclasses import dataclass

import sqlalchemy as sa

from storage.schema import starts
from storage.tables.records import within


@dataclass(frozen=True, slots=True)
class StartRow:
    """A start to store. `replaces` is the time that this start had before a better sighting.

    `same_within_s` is for a start older than the checkpoint remembers: it is new only if none is stored that close.
    """

    time: float
    replaces: float | None = None
    same_within_s: float = 0.0


def write(connection: sa.Connection, mill: str, start: StartRow) -> None:
    own = starts.c.mill == mill
    if start.replaces is not None:
        connection.execute(starts.update().where(own, starts.c.time == start.replaces).values(time=start.time))
    elif not read(connection, mill, since=start.time - start.same_within_s, until=start.time + start.same_within_s):
        connection.execute(starts.insert().values(mill=mill, time=start.time))


def read(
    connection: sa.Connection,
    mill: str,
    *,
    since: float | None = None,
    until: float | None = None,
    limit: int | None = None,
) -> list[tuple[int, float]]:
    """Id and time, newest first."""
    query = sa.select(starts.c.id, starts.c.time).where(starts.c.mill == mill, within(starts.c.time, since, until))
    return [(key, time) for key, time in connection.execute(query.order_by(starts.c.time.desc()).limit(limit))]
