"""Periodic maintenance of the database: folding the tallies' inbox, and dropping old detail."""

import asyncio
import logging
import time
from collections.abc import Callable

from storage import timescale
from storage.database import Database, cause_of
from storage.retention import Retention, apply_retention
from storage.tables import tallies

log = logging.getLogger(__name__)
FOLD_EVERY_S, RETAIN_EVERY_S = 300.0, 1800.0


def fold_tallies(database: Database) -> None:
    """Add every drive's inbox to its stored tallies, and refresh TimescaleDB's days."""
    with database.read() as connection:
        drive_ids = tallies.unfolded_drives(connection)
    for drive_id in drive_ids:
        with database.write() as connection:
            tallies.fold(connection, drive_id)
    if not database.is_sqlite:
        timescale.refresh_days(database)


async def run_housekeeping(
    database: Database, retention: Retention, clock: Callable[[], float | None] = time.time
) -> None:
    """Fold tallies and apply retention at their intervals, until cancelled.

    `clock` gives None while the time is in doubt, and then nothing is deleted.
    """

    def retain() -> None:
        if (now := clock()) is not None:
            apply_retention(database, retention, now)

    await asyncio.gather(
        _every(FOLD_EVERY_S, lambda: fold_tallies(database)),
        _every(RETAIN_EVERY_S, retain),
    )


async def _every(seconds: float, job: Callable[[], None]) -> None:
    # The first round comes early, or a gateway that is often restarted would never have one.
    await asyncio.sleep(seconds / 5)
    while True:
        try:
            await asyncio.to_thread(job)
        except Exception as error:
            log.warning("housekeeping failed, and will be tried again: %s", cause_of(error))
        await asyncio.sleep(seconds)
