"""Shows readers what a mill has counted since its checkpoint, without writing it to disk.

A preview is worth nothing after a crash, since the broker sends its messages again. It stands only while the checkpoint
has the revision that it names, and the commit that stores the same results for good changes that revision. So nothing
is ever read twice. PostgreSQL keeps previews in a table that has no log; with SQLite they stay in the process.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import msgspec
import numpy as np
import sqlalchemy as sa

from storage import bulk
from storage.database import on_postgresql
from storage.packing import deflate, inflate
from storage.schema import checkpoints, drives, previews, series
from storage.tables.checkpoints import read as read_checkpoints


@dataclass(frozen=True)
class Preview:
    """One step of a mill beyond its checkpoint at `revision`. The steps are numbered from 0, and their rows add up.

    `state` is the newest, as far as readers need it. `rollups` is JSON, so that SQL can read it: a list of
    PreviewedSecond for each drive's key. `tallies` is a list of PreviewedTally, in MessagePack.
    """

    mill: str
    revision: int
    number: int
    state: bytes
    rollups: str
    tallies: bytes


class PreviewedSecond(msgspec.Struct):
    """For each series: count, minimum, maximum, sum and sum of squares. JSON has null for one that is not finite."""

    time: int
    buckets: dict[str, list[Any]]


class PreviewedTally(msgspec.Struct, array_like=True):
    """A row as the inbox of the tallies will have it."""

    drive_id: int
    ledger: int
    hour: int
    usage: bytes
    cells: bytes


# By mill. A list is replaced whole, since other threads read it.
_in_process: WeakKeyDictionary[sa.Engine, dict[str, list[Preview]]] = WeakKeyDictionary()
_STANDS = (previews.c.mill == checkpoints.c.mill) & (previews.c.revision == checkpoints.c.revision)
_NEWEST = sa.select(previews.c.state).where(_STANDS).order_by(previews.c.number.desc()).limit(1).scalar_subquery()
_STATES = sa.select(checkpoints.c.mill, sa.func.coalesce(_NEWEST, checkpoints.c.state)).where(
    checkpoints.c.mill.in_(sa.bindparam("mills", expanding=True))
)
_OF_DRIVE = (drives.c.id == sa.bindparam("drive_id")) & (checkpoints.c.mill == drives.c.mill)
_TALLIES = sa.select(previews.c.tallies).where(_OF_DRIVE, _STANDS)
_OWNER = sa.select(checkpoints.c.mill, checkpoints.c.revision).where(_OF_DRIVE)
_SERIES = sa.select(checkpoints.c.mill, checkpoints.c.revision, drives.c.drive, series.c.name, series.c.id).where(
    series.c.id.in_(sa.bindparam("ids", expanding=True)),
    drives.c.id == series.c.drive_id,
    checkpoints.c.mill == drives.c.mill,
)
_ROLLUPS = sa.select(previews.c.rollups).filter_by(mill=sa.bindparam("mill"), revision=sa.bindparam("revision"))


def write(connection: sa.Connection, steps: Sequence[Preview]) -> None:
    """A step with the number 0 takes the place of all that its mill had."""
    if not on_postgresql(connection):
        kept = _in_process.setdefault(connection.engine, {})
        kept.update({step.mill: [*kept.get(step.mill, [])[: step.number], step] for step in steps})
        return
    firsts = [step for step in steps if not step.number]
    bulk.execute(
        connection,
        "DELETE FROM previews USING {new} WHERE previews.mill = new.mill AND previews.revision <= new.revision",
        mill=[step.mill for step in firsts],
        revision=np.array([step.revision for step in firsts], dtype=np.int64),
    )
    bulk.execute(
        connection,
        "INSERT INTO previews (mill, revision, number, state, rollups, tallies) SELECT * FROM {new}",
        mill=[step.mill for step in steps],
        revision=np.array([step.revision for step in steps], dtype=np.int64),
        number=np.array([step.number for step in steps], dtype=np.int64),
        state=[deflate(step.state) for step in steps],
        rollups=[step.rollups for step in steps],
        tallies=[step.tallies for step in steps],
    )


def newest_states(connection: sa.Connection, mills: Collection[str]) -> dict[str, bytes | None]:
    """Each mill's state for readers: that of its last preview, or else its checkpoint."""
    if on_postgresql(connection):
        return {mill: state and inflate(state) for mill, state in connection.execute(_STATES, {"mills": list(mills)})}
    return {
        mill: steps[-1].state if (steps := _kept(connection, mill, saved.revision)) else saved.state
        for mill, saved in read_checkpoints(connection, mills).items()
    }


def read_tallies(connection: sa.Connection, drive_id: int) -> list[PreviewedTally]:
    packed: Sequence[bytes] = []
    if on_postgresql(connection):
        packed = connection.scalars(_TALLIES, {"drive_id": drive_id}).all()
    elif connection.engine in _in_process:
        owners = connection.execute(_OWNER, {"drive_id": drive_id})
        packed = [step.tallies for mill, revision in owners for step in _kept(connection, mill, revision)]
    tallies = (tally for each in packed for tally in msgspec.msgpack.decode(each, type=list[PreviewedTally]))
    return [tally for tally in tallies if tally.drive_id == drive_id]


def read_seconds(connection: sa.Connection, series_ids: Collection[int]) -> list[tuple[int, int, list[float]]]:
    """Series, time and figures of each previewed second."""
    if not (on_postgresql(connection) or connection.engine in _in_process):
        return []
    ids: dict[tuple[str, int, str], dict[str, int]] = {}
    for mill, revision, drive, name, series_id in connection.execute(_SERIES, {"ids": [*series_ids]}):
        ids.setdefault((mill, revision, drive), {})[name] = series_id
    return [
        (named[name], rollup.time, figures)
        for (mill, revision, drive), named in ids.items()
        for text in _rollups(connection, mill, revision)
        for rollup in msgspec.json.decode(text, type=dict[str, list[PreviewedSecond]]).get(drive, ())
        for name, figures in rollup.buckets.items()
        if name in named and None not in figures
    ]


def _rollups(connection: sa.Connection, mill: str, revision: int) -> Sequence[str]:
    if on_postgresql(connection):
        return connection.scalars(_ROLLUPS, {"mill": mill, "revision": revision}).all()
    return [step.rollups for step in _kept(connection, mill, revision)]


def _kept(connection: sa.Connection, mill: str, revision: int) -> list[Preview]:
    steps = _in_process.get(connection.engine, {}).get(mill, [])
    return steps if steps and steps[0].revision == revision else []
