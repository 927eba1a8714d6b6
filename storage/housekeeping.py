"""Periodic maintenance of the database: folding the tallies' inbox, and dropping old detail."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from functools import partial

from storage import timescale
from storage.database import Database, cause_of
from storage.retention import Retention, apply_retention
from storage.tables import tallies

log = logging.getLogger(__name__)
FOLD_EVERY_S, RETAIN_EVERY_S = 900.0, 1800.0
# Between two drives, since the thread that commits alarms shares the interpreter with this work.
FOLD_PAUSE_S = 0.1


def fold_tallies(database: Database) -> None:
    """Add every drive's inbox to its stored tallies, and refresh TimescaleDB's days."""
    for step in _fold_steps(database):
        step()


def _fold_steps(database: Database) -> list[Callable[[], None]]:
    def fold(drive_id: int) -> None:
        database.make_way()
        with database.write() as connection:
            tallies.fold(connection, drive_id)

    with database.read() as connection:
        steps: list[Callable[[], None]] = [partial(fold, each) for each in tallies.unfolded_drives(connection)]
    return steps if database.is_sqlite else [*steps, partial(timescale.refresh_days, database)]


async def run_housekeeping(
    database: Database, retention: Retention, clock: Callable[[], float | None] = time.time
) -> None:
    """Fold tallies and apply retention at their intervals, until cancelled.

    `clock` gives None while the time is in doubt, and then nothing is deleted.
    """

    def retain() -> None:
        if (now := clock()) is not None:
            apply_retention(database, retention, now)

    async def fold() -> None:
        for step in await asyncio.to_thread(_fold_steps, database):
            await asyncio.to_thread(step)
            await asyncio.sleep(FOLD_PAUSE_S)

    await asyncio.gather(_every(FOLD_EVERY_S, fold), _every(RETAIN_EVERY_S, partial(asyncio.to_thread, retain)))


async def _every(seconds: float, job: Callable[[], Awaitable[None]]) -> None:
    # The first round comes early, or a gateway that is often restarted would never have one.
    await asyncio.sleep(seconds / 15)
    while True:
        try:
            await job()
        except Exception as error:
            log.warning("housekeeping failed, and will be tried again: %s", cause_of(error))
        await asyncio.sleep(seconds)
