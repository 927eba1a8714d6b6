"""Commits the mills that are due, many to a transaction, while the event loop goes on counting."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from ingest.commit import Batch, Committer
from ingest.worker.consumer import Desk
from ingest.worker.metrics import Meters
from storage.database import UNAVAILABLE, Database, cause_of
from storage.tables import checkpoints

log = logging.getLogger(__name__)
# Waiting a moment lets a backlog's messages and other mills join the transaction. An alarm does not wait.
GATHER_S = 0.02
RETRY_S = 1.0
# In one transaction. More would take more memory, and keep the next alarm waiting longer.
MOST_MILLS = 50


class Writer:
    """`lose` is told of a mill that another worker has taken, or that cannot be stored."""

    def __init__(self, database: Database, meters: Meters, lose: Callable[[Desk], None]) -> None:
        self._database, self._meters, self._lose = database, meters, lose
        self._committer = Committer(database)
        self._due: dict[Desk, None] = {}
        self._wanted, self._urgent = asyncio.Event(), asyncio.Event()
        self._one_at_a_time = asyncio.Lock()
        self.failure: str | None = None

    def hurry(self, desk: Desk) -> None:
        self._due[desk] = None
        self._wanted.set()
        if desk.has_news:
            self._urgent.set()

    def forget(self, desk: Desk) -> None:
        self._due.pop(desk, None)

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            with suppress(TimeoutError):
                async with asyncio.timeout(GATHER_S):
                    await self._urgent.wait()
            await asyncio.shield(self.flush())

    async def flush(self) -> None:
        async with self._one_at_a_time:
            self._wanted.clear()
            self._urgent.clear()
            for _ in range(0, len(self._due), MOST_MILLS):
                desks = sorted(self._due, key=lambda desk: not desk.has_news)[:MOST_MILLS]
                for desk in desks:
                    del self._due[desk]
                if work := [(desk, desk.begin_commit()) for desk in desks if desk.changed_at is not None]:
                    await self._commit(work)

    async def _commit(self, work: Sequence[tuple[Desk, Batch]]) -> None:
        began, stored = time.monotonic(), set[str]()
        try:
            stored = await asyncio.to_thread(self._committer.commit, [batch for _, batch in work])
            self._meters.commit_seconds.observe(time.monotonic() - began)
            self.failure = None
        except Exception as error:
            self._meters.failed_commits.inc()
            if len(work) > 1 and not isinstance(error, UNAVAILABLE):
                # What one mill cannot store must not hold up the others.
                for one in work:
                    await self._commit([one])
                return
            self.failure = cause_of(error)
            log.warning(
                "commit failed, and will be tried again: %s", self.failure, exc_info=not isinstance(error, UNAVAILABLE)
            )
            await asyncio.sleep(RETRY_S if isinstance(error, UNAVAILABLE) else 0)
        for desk, batch in work:
            if desk.name in stored:
                self._meters.committed(batch, desk.finish_commit(batch))
        if behind := [desk for desk, _ in work if desk.name not in stored]:
            await self._rewind(behind)

    async def _rewind(self, desks: list[Desk]) -> None:
        """The stored checkpoint tells what became of a commit, also of one whose answer was lost."""
        try:
            ours = await asyncio.to_thread(self._still_ours, [desk.name for desk in desks])
        except UNAVAILABLE:
            ours = {}
        for desk in desks:
            if desk.name in ours:
                desk.rewind(ours[desk.name])
            else:
                self._lose(desk)

    def _still_ours(self, mills: list[str]) -> dict[str, checkpoints.Checkpoint]:
        with self._database.read() as connection:
            return checkpoints.read(connection, mills, writer=self._database.name)
