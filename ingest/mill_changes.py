"""What happens to a whole mill's history: it is retired when it leaves the configuration, or given another key."""

import logging
from collections.abc import Collection

import sqlalchemy as sa

from drivetrain import checkpoint
from drivetrain.errors import InputError
from ingest.commit import Batch, write_batches
from ingest.ledger_edits import Author
from ingest.pipeline.checkpoint import restore_state
from ingest.pipeline.retirement import retire_mill
from storage import leases, schema
from storage.database import Database, Lock, hold
from storage.tables import checkpoints, journal
from storage.tables.names import Names

log = logging.getLogger(__name__)
# The tables that name a mill by its key. All others go by the id of its drive, and the journal is never changed.
_KEYED = (schema.checkpoints, schema.drives, schema.starts, schema.rejects, schema.alarms)


def retire_absent_mills(database: Database, configured: Collection[str], now: float) -> None:
    """End the alarms of each stored mill that is no longer configured. All else of it is kept.

    A mill that a worker is counting is in that worker's configuration, and is left alone.
    """
    with database.read() as connection:
        absent = set(connection.scalars(sa.select(schema.checkpoints.c.mill))) - set(configured)
    for name in sorted(absent):
        try:
            with database.write() as connection, leases.unserved(connection, database, [name]) as is_unserved:
                if not is_unserved:
                    log.warning("%s is not in this configuration, but is not retired: another worker counts it", name)
                    continue
                saved = checkpoints.claim(connection, name, writer=None)
                state = restore_state(saved.state)
                if output := retire_mill(name, state, now):
                    retired = checkpoints.Checkpoint(name, saved.revision, checkpoint.save(state))
                    write_batches(connection, Names(), [Batch(retired, output)])
                    log.warning("%s has left the configuration, so its alarms have ended; its history is kept", name)
        except ValueError as error:
            log.error("%s cannot be retired, as its checkpoint cannot be read: %s", name, error)


def rename_mill(database: Database, old: str, new: str, author: Author) -> None:
    """Move all that is stored of a mill to a key that has no history of its own, in one transaction."""
    with database.write() as connection, leases.unserved(connection, database, [old, new]) as is_unserved:
        if not is_unserved:
            raise InputError(f"the service is still counting {old} or {new}: stop it first")
        if old not in checkpoints.lock_revisions(connection, [old, new]):
            known = ", ".join(sorted(connection.scalars(sa.select(schema.checkpoints.c.mill)))) or "none"
            raise InputError(f"--from: {database} has no mill {old[:50]!r}; it has {known[:500]}")
        hold(connection, Lock.JOURNAL)
        _clear_unused_key(connection, new)
        for table in _KEYED:
            connection.execute(table.update().where(table.c.mill == old).values(mill=new))
        checkpoints.claim(connection, new, writer=None)
        _swap_register_slots(connection, old, new)
        for key, notice in connection.execute(schema.outbox.select()).all():
            if notice["alarm"]["mill"] == old:
                notice["alarm"]["mill"] = new
                connection.execute(schema.outbox.update().where(schema.outbox.c.id == key).values(notice=notice))
        details = {"from": old, "to": new}
        entry = journal.Entry(author.now, new, None, "mill_renamed", author.who, author.why, details=details)
        connection.execute(schema.renames.insert().values(entry_id=journal.write(connection, entry), old=old, new=new))


def _clear_unused_key(connection: sa.Connection, mill: str) -> None:
    """The service may have been started with the new key already. That does no harm while nothing has been counted."""
    drive_ids = sa.select(schema.drives.c.id).where(schema.drives.c.mill == mill)
    by_drive = (schema.series, schema.records, schema.tally_inbox, schema.tallies)
    used: list[sa.ColumnElement[bool]] = [table.c.drive_id.in_(drive_ids) for table in by_drive]
    used += [schema.starts.c.mill == mill, schema.alarms.c.mill == mill]
    used.append(journal.of_mill(connection, mill) & (schema.journal.c.who != journal.SYSTEM))
    if any(connection.scalar(sa.select(sa.exists().where(condition))) for condition in used):
        raise InputError(
            f"--to: {mill} has a history of its own, and two cannot be joined: first rename {mill} to a spare key"
        )
    for table in (schema.checkpoints, schema.drives):
        connection.execute(table.delete().where(table.c.mill == mill))


def _swap_register_slots(connection: sa.Connection, old: str, new: str) -> None:
    """The mill keeps its Modbus addresses. Any that the new key had been given stay taken."""
    slots = schema.register_slots
    for before, after in ((new, ""), (old, new), ("", old)):
        connection.execute(slots.update().where(slots.c.mill == before).values(mill=after))
