"""Reads the crack inspections of a drive's shaft, which are stored as records."""

from datetime import datetime

import sqlalchemy as sa

from storage.schema import drives
from storage.schema import records as stored
from storage.tables import journal, records
from storage.tables.names import find_drive


def fitted_at(connection: sa.Connection, mill: str, drive: str) -> float | None:
    """When the shaft was last replaced."""
    replaced = journal.read(connection, limit=1, mill=mill, drive=drive, action="shaft_replaced")
    return datetime.fromisoformat(replaced[0]["details"]["at"]).timestamp() if replaced else None


def latest(connection: sa.Connection, mill: str, drive: str, fitted: float | None) -> records.Record | None:
    """The last inspection of the shaft that was fitted at this time."""
    found = records.read(connection, find_drive(connection, mill, drive), "inspection", limit=1)
    return next((each for each in found if fitted is None or each.time > fitted), None)


def inspected_mills(connection: sa.Connection) -> set[str]:
    inspected = sa.exists().where(stored.c.drive_id == drives.c.id, stored.c.kind == "inspection")
    return set(connection.scalars(sa.select(drives.c.mill).where(inspected)))
