"""One transaction for all that some mills have produced, their checkpoints included."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import msgspec
import sqlalchemy as sa

from alarms import register
from ingest.pipeline.output import DriveOutput, Output
from storage.database import Database, on_postgresql
from storage.tables import (
    checkpoints,
    drive_seconds,
    journal,
    previews,
    records,
    rejects,
    rollups,
    starts,
    tallies,
    waveforms,
)
from storage.tables.checkpoints import Checkpoint
from storage.tables.names import Names
from storage.tables.previews import Preview
from storage.tables.rejects import Reject


@dataclass(frozen=True)
class Batch:
    """All that one mill has to store. `checkpoint` has the revision after the one that this work began from.

    With a `preview_number`, it is only shown to readers, and its checkpoint holds no more than they need.
    """

    checkpoint: Checkpoint
    output: Output
    rejects: list[Reject] = field(default_factory=list)
    preview_number: int | None = None


class Committer:
    """Stores batches, unless another writer has moved on from the checkpoint that one began from."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._names = Names()

    def commit(self, batches: Sequence[Batch]) -> set[str]:
        """Returns the mills that were stored. Another writer has changed the checkpoint of each of the others."""
        try:
            with self._database.write() as connection:
                # 1. Lock the checkpoints, and leave out each mill whose revision is not the one that we know.
                revisions = checkpoints.lock_revisions if any(map(_lasts, batches)) else checkpoints.read_revisions
                stored = revisions(connection, [batch.checkpoint.mill for batch in batches])
                ours = [batch for batch in batches if stored[batch.checkpoint.mill] == batch.checkpoint.revision - 1]
                # 2. Write the results and the checkpoints. 3. Commit; only then may the caller acknowledge.
                write_batches(connection, self._names, [batch for batch in ours if batch.preview_number is None])
                _write_previews(connection, self._names, [batch for batch in ours if batch.preview_number is not None])
        except BaseException:
            self._names = Names()
            raise
        return {batch.checkpoint.mill for batch in ours}


def _lasts(batch: Batch) -> bool:
    """Whether any of it is written for good."""
    return batch.preview_number is None or any(drive.status for drive in batch.output.drives.values())


def _write_previews(connection: sa.Connection, names: Names, batches: Sequence[Batch]) -> None:
    if not batches:
        return
    steps, statuses = [], {}
    for batch in batches:
        saved, rollups_by_drive, rows = batch.checkpoint, {}, []
        for key, drive in batch.output.drives.items():
            drive_id, rollups_by_drive[key] = names.drive(connection, saved.mill, key), drive.seconds
            names.series(connection, drive_id, {name for rollup in drive.seconds for name in rollup.buckets})
            rows += [tallies.inbox_row(drive_id, tally) for tally in drive.tallies.values()]
            if drive.status:
                statuses[drive_id] = drive.status
        results = msgspec.json.encode(rollups_by_drive).decode(), msgspec.msgpack.encode(rows)
        steps.append(Preview(saved.mill, saved.revision - 1, batch.preview_number or 0, saved.state or b"", *results))
    previews.write(connection, steps)
    # A status adds nothing up, so it does no harm to write it again. Only PostgreSQL has views that read it.
    records.write_status(connection, statuses if on_postgresql(connection) else {})


def write_batches(connection: sa.Connection, names: Names, batches: Sequence[Batch]) -> None:
    if not batches:
        return
    drives = {
        names.drive(connection, batch.checkpoint.mill, drive): output
        for batch in batches
        for drive, output in batch.output.drives.items()
    }
    _write_rollups(connection, names, drives)
    tallies.append(connection, ((key, tally) for key, drive in drives.items() for tally in drive.tallies.values()))
    records.write(connection, ((key, record) for key, drive in drives.items() for record in drive.records))
    records.write_status(connection, {key: drive.status for key, drive in drives.items() if drive.status})
    waveforms.write(connection, ((key, part) for key, drive in drives.items() for part in drive.waveforms))
    checkpoints.write(connection, [batch.checkpoint for batch in batches])
    # Alarms come last, as they take the journal's lock, which operators wait for.
    for batch in batches:
        mill, output = batch.checkpoint.mill, batch.output
        for start in output.starts:
            starts.write(connection, mill, start)
        rejects.write(connection, mill, batch.rejects)
        for entry in output.entries:
            journal.write(connection, entry)
        register.apply_findings(connection, mill, output.findings)
        register.retire(connection, mill, output.retired)


def _write_rollups(connection: sa.Connection, names: Names, drives: dict[int, DriveOutput]) -> None:
    ids: dict[int, dict[str, int]] = {}
    minutes: list[rollups.Bucket] = []
    late: list[tuple[int, float, float]] = []
    for drive_id, drive in drives.items():
        used = {each.series for each in drive.late_readings}.union(*(each.buckets for each in drive.seconds))
        own = ids[drive_id] = names.series(connection, drive_id, used.union(*(each.buckets for each in drive.minutes)))
        minutes += [
            (own[name], rollup.time, each.count, each.lowest, each.highest, each.total, each.squares)
            for rollup in drive.minutes
            for name, each in rollup.buckets.items()
        ]
        late += [(own[each.series], each.time, each.value) for each in drive.late_readings]
    closed = ((key, rollup.time, rollup.buckets) for key, drive in drives.items() for rollup in drive.seconds)
    seconds = [
        (ids[drive_id][name], time, each.count, each.lowest, each.highest, each.total, each.squares)
        for drive_id, time, name, each in drive_seconds.append(connection, closed)
    ]
    rollups.append_seconds(connection, seconds)
    rollups.merge_minutes(connection, minutes)
    rollups.add_late_readings(connection, late)
