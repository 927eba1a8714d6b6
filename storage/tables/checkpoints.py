"""Stores each mill's pipeline state, with a revision that lets only one writer change it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from storage import bulk
from storage.database import upsert
from storage.packing import deflate, inflate
from storage.schema import checkpoints, previews


@dataclass(frozen=True)
class Checkpoint:
    """A mill's serialised pipeline state at one revision. `state` is None before its first commit."""

    mill: str
    revision: int
    state: bytes | None


def claim(connection: sa.Connection, mill: str, writer: str | None) -> Checkpoint:
    """Take the checkpoint over, so that whoever had it can no longer commit. With no `writer`, they may reload."""
    insert = upsert(connection, checkpoints).values(mill=mill, revision=1, writer=writer or "")
    changes = {"revision": checkpoints.c.revision + 1, "writer": writer or checkpoints.c.writer}
    taken = insert.on_conflict_do_update(index_elements=["mill"], set_=changes)
    revision, state = connection.execute(taken.returning(checkpoints.c.revision, checkpoints.c.state)).one()
    connection.execute(previews.delete().where(previews.c.mill == mill))
    return Checkpoint(mill, revision, state and inflate(state))


def read_revisions(connection: sa.Connection, mills: Collection[str]) -> dict[str, int]:
    """Without a lock, which PostgreSQL would write to its log."""
    query = sa.select(checkpoints.c.mill, checkpoints.c.revision)
    return dict(connection.execute(query.where(checkpoints.c.mill.in_(mills))).all())


def lock_revisions(connection: sa.Connection, mills: Collection[str]) -> dict[str, int]:
    """The revision of each mill, which stays so until the transaction ends."""
    query = sa.select(checkpoints.c.mill, checkpoints.c.revision)
    rows = connection.execute(query.where(checkpoints.c.mill.in_(mills)).order_by(checkpoints.c.mill).with_for_update())
    return dict(rows.all())


def write(connection: sa.Connection, saved: Sequence[Checkpoint]) -> None:
    bulk.execute(
        connection,
        "UPDATE checkpoints SET revision = new.revision, state = new.state "
        "FROM {new} WHERE checkpoints.mill = new.mill",
        mill=[each.mill for each in saved],
        revision=np.array([each.revision for each in saved], dtype=np.int64),
        state=[deflate(each.state or b"") for each in saved],
    )


def read(connection: sa.Connection, mills: Collection[str], writer: str | None = None) -> dict[str, Checkpoint]:
    """The checkpoints of these mills; with `writer`, only those that it still owns."""
    query = sa.select(checkpoints.c.mill, checkpoints.c.revision, checkpoints.c.state)
    query = query if writer is None else query.where(checkpoints.c.writer == writer)
    rows = connection.execute(query.where(checkpoints.c.mill.in_(mills)))
    return {mill: Checkpoint(mill, revision, state and inflate(state)) for mill, revision, state in rows}
