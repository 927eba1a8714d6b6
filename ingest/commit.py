"""One transaction for all that some mills have produced, their checkpoints included."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import sqlalchemy as sa

from alarms import register
from ingest.pipeline.output import DriveOutput, Output
from storage.database import Database
from storage.tables import checkpoints, journal, records, rejects, rollups, starts, tallies, waveforms
from storage.tables.checkpoints import Checkpoint
from storage.tables.names import Names
from storage.tables.rejects import Reject


@dataclass(frozen=True)
class Batch:
    """All that one mill has to store. `checkpoint` has the revision after the one that this work began from."""

    checkpoint: Checkpoint
    output: Output
    rejects: list[Reject] = field(default_factory=list)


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
                stored = checkpoints.lock_revisions(connection, [batch.checkpoint.mill for batch in batches])
                ours = [batch for batch in batches if stored[batch.checkpoint.mill] == batch.checkpoint.revision - 1]
                # 2. Write the results and the checkpoints. 3. Commit; only then may the caller acknowledge.
                write_batches(connection, self._names, ours)
        except BaseException:
            self._names = Names()
            raise
        return {batch.checkpoint.mill for batch in ours}


def write_batches(connection: sa.Connection, names: Names, batches: Sequence[Batch]) -> None:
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
    seconds: list[rollups.Bucket] = []
    minutes: list[rollups.Bucket] = []
    late: list[tuple[int, float, float]] = []
    for drive_id, drive in drives.items():
        used = {name for rollup in (*drive.seconds, *drive.minutes) for name in rollup.buckets}
        ids = names.series(connection, drive_id, used.union(each.series for each in drive.late_readings))
        for rows, closed in ((seconds, drive.seconds), (minutes, drive.minutes)):
            rows += [
                (ids[name], rollup.time, each.count, each.lowest, each.highest, each.total, each.squares)
                for rollup in closed
                for name, each in rollup.buckets.items()
            ]
        late += [(ids[each.series], each.time, each.value) for each in drive.late_readings]
    rollups.append_seconds(connection, seconds)
    rollups.merge_minutes(connection, minutes)
    rollups.add_late_readings(connection, late)
