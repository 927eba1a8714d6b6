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


def claim(connection: sa.Connection, mill: str, writer: str | None) -> Checkpoint:
    """Take the checkpoint over, so that whoever had it can no longer commit. With no `writer`, they may reload."""
    insert = upsert(connection, checkpoints).values(mill=mill, revision=1, writer=writer or "")
    changes = {"revision": checkpoints.c.revision + 1, "writer": writer or checkpoints.c.writer}
    taken = insert.on_conflict_do_update(index_elements=["mill"], set_=changes)
    revision, state = connection.execute(taken.returning(checkpoints.c.revision, checkpoints.c.state)).one()
    return Checkpoint(mill, revision, state)


def lock_revisions(connection: sa.Connection, mills: Collection[str]) -> dict[str, int]:
    """The revision of each mill, which stays so until the transaction ends."""
    query = sa.select(checkpoints.c.mill, checkpoints.c.revision)
    rows = connection.execute(query.where(checkpoints.c.mill.in_(mills)).order_by(checkpoints.c.mill).with_for_update())
    return dict(rows.all())


def write(connection: sa.Connection, saved: Sequence[Checkpoint]) -> None:
    mark = "%s" if on_postgresql(connection) else "?"
    statement = f"UPDATE checkpoints SET revision = {mark}, state = {mark} WHERE mill = {mark}"
    if saved:
        connection.exec_driver_sql(statement, [(each.revision, each.state, each.mill) for each in saved])


def read(connection: sa.Connection, mills: Collection[str], writer: str | None = None) -> dict[str, Checkpoint]:
    query = sa.select(checkpoints.c.mill, checkpoints.c.revision, checkpoints.c.state)
    query = query if writer is None else query.where(checkpoints.c.writer == writer)
    return {row.mill: Checkpoint(*row) for row in connection.execute(query.where(checkpoints.c.mill.in_(mills)))}


def revisions(connection: sa.Connection) -> dict[str, int]:
    return dict(connection.execute(sa.select(checkpoints.c.mill, checkpoints.c.revision)).all())
