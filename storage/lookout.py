"""Looks into the database for all background tasks at once, so that an idle service runs one query and not five."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import sqlalchemy as sa

from storage.database import Database
from storage.schema import alarms, deliveries, journal, live_samples, outbox

STEP_S = 0.5
_SIGHT = sa.select(
    sa.select(sa.func.max(journal.c.id)).scalar_subquery(),
    sa.select(sa.func.min(alarms.c.shelved_until)).where(alarms.c.state == "shelved").scalar_subquery(),
    sa.exists(outbox.select()),
    sa.exists().where(~deliveries.c.refused),
    sa.exists().where(live_samples.c.asked > live_samples.c.answered),
)


class Sight(NamedTuple):
    """What waits to be done. Any process may have written it."""

    newest_entry_id: int | None
    first_shelving_ends: float | None
    has_notices: bool
    has_deliveries: bool
    has_live_requests: bool


class Lookout:
    """Looks every STEP_S while it runs, and wakes the tasks that have work."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiting: dict[asyncio.Event, Callable[[Sight], bool]] = {}

    async def until(self, has_work: Callable[[Sight], bool], at_most_s: float | None = None) -> None:
        """Returns after the next look that shows work, or that fails."""
        self._waiting[seen := asyncio.Event()] = has_work
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(at_most_s):
                    await seen.wait()
        finally:
            del self._waiting[seen]

    async def run(self) -> None:
        while True:
            await asyncio.sleep(STEP_S)
            sight = await asyncio.to_thread(self.look) if self._waiting else None
            for seen, has_work in self._waiting.items():
                if sight is None or has_work(sight):
                    seen.set()

    def look(self) -> Sight | None:
        """None if the database gives no answer. Each task then meets the cause itself, and deals with it."""
        with suppress(sa.exc.SQLAlchemyError), self._database.engine.connect() as connection:
            return Sight(*connection.execute(_SIGHT).one())
        return None
