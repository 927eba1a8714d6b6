"""Maps the names of drives and series to the integer ids that the large tables use."""

import sqlalchemy as sa

from storage.database import upsert
from storage.schema import drives, series


def find_drives(connection: sa.Connection, mill: str) -> dict[str, int]:
    return dict(connection.execute(sa.select(drives.c.drive, drives.c.id).where(drives.c.mill == mill)).all())


def find_drive(connection: sa.Connection, mill: str, drive: str) -> int:
    """A drive's id; or 0, which no row has, if it has stored nothing yet."""
    return find_drives(connection, mill).get(drive, 0)


def find_series(connection: sa.Connection, drive_id: int) -> dict[str, int]:
    query = sa.select(series.c.name, series.c.id).where(series.c.drive_id == drive_id).order_by(series.c.name)
    return dict(connection.execute(query).all())


class Names:
    """A cache of the ids of drives and series, which inserts those that are new.

    Throw it away when a transaction that used it fails.
    """

    def __init__(self) -> None:
        self._drives: dict[tuple[str, str], int] = {}
        self._series: dict[int, dict[str, int]] = {}

    def drive(self, connection: sa.Connection, mill: str, drive: str) -> int:
        if (mill, drive) not in self._drives:
            if not (drive_id := find_drive(connection, mill, drive)):
                connection.execute(
                    upsert(connection, drives).on_conflict_do_nothing(), {"mill": mill, "drive": drive, "status": {}}
                )
                drive_id = find_drive(connection, mill, drive)
            self._drives[mill, drive] = drive_id
        return self._drives[mill, drive]

    def series(self, connection: sa.Connection, drive_id: int, names: set[str]) -> dict[str, int]:
        if drive_id not in self._series:
            self._series[drive_id] = find_series(connection, drive_id)
        if new := names - self._series[drive_id].keys():
            rows = [{"drive_id": drive_id, "name": name} for name in sorted(new)]
            connection.execute(upsert(connection, series).on_conflict_do_nothing(), rows)
            self._series[drive_id] = find_series(connection, drive_id)
        return self._series[drive_id]
