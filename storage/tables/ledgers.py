"""Stores the open rainflow cycles that each closed ledger ended with.

They are kept out of the checkpoint, which is written all the time.
"""

import base64

import sqlalchemy as sa

from drivetrain import checkpoint
from drivetrain.fatigue.counting.residues import Residues
from storage.tables import records


def record_of(ledger: int, residues: Residues) -> records.Record:
    return records.Record(
        "ledger", 0.0, str(ledger), {"residues": base64.b64encode(checkpoint.save(residues)).decode()}
    )


def write_residues(connection: sa.Connection, drive_id: int, ledger: int, residues: Residues) -> None:
    records.write(connection, [(drive_id, record_of(ledger, residues))])


def read_residues(connection: sa.Connection, drive_id: int, ledger: int) -> Residues:
    (record,) = (each for each in records.read(connection, drive_id, "ledger") if each.name == str(ledger))
    return checkpoint.restore(base64.b64decode(record.data["residues"]), Residues)
