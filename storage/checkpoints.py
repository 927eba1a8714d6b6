"""Each mill's saved state, and the revision that lets only one writer change it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import sqlalchemy as sa

from storage.database import on_postgresql, upsert
from storage.schema import checkpoints


@dataclass(frozen=True)
class Checkpoint:
    mill: str
    revision: int
    state: bytes | None


def claim(connection: sa.Connection, mill: str, writer: str) -> Checkpoint:
    """Take the checkpoint over. Whoever had it before can no longer commit."""
    insert = upsert(connection, checkpoints).values(mill=mill, revision=1, writer=writer)
    taken = insert.on_conflict_do_update(["mill"], set_={"revision": checkpoints.c.revision + 1, "writer": writer})
    revision, state = connection.execute(taken.returning(checkpoints.c.revision, checkpoints.c.state)).one()
    return Checkpoint(mill, revision, state)


def lock_revisions(connection: sa.Connection, mills: Collection[str]) -> dict[str, tuple[int, str]]:
    """Revision and writer of each mill, which stay so until the transaction ends."""
    query = sa.select(checkpoints.c.mill, checkpoints.c.revision, checkpoints.c.writer)
    rows = connection.execute(query.where(checkpoints.c.mill.in_(mills)).order_by(checkpoints.c.mill).with_for_update())
    return {mill: (revision, writer) for mill, revision, writer in rows}


def write(connection: sa.Connection, saved: Sequence[Checkpoint]) -> None:
    mark = "%s" if on_postgresql(connection) else "?"
    statement = f"UPDATE checkpoints SET revision = {mark}, state = {mark} WHERE mill = {mark}"
    if saved:
        connection.exec_driver_sql(statement, [(each.revision, each.state, each.mill) for each in saved])


def read(connection: sa.Connection, mills: Collection[str]) -> dict[str, Checkpoint]:
    query = sa.select(checkpoints.c.mill, checkpoints.c.revision, checkpoints.c.state)
    return {row.mill: Checkpoint(*row) for row in connection.execute(query.where(checkpoints.c.mill.in_(mills)))}


def revisions(connection: sa.Connection) -> dict[str, int]:
    return dict(connection.execute(sa.select(checkpoints.c.mill, checkpoints.c.revision)).tuples().all())
