"""Commits the mills' results to the database, many to a transaction, while the event loop goes on counting."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from ingest.commit import Batch, Committer
from ingest.mqtt.poller import SLICE_S
from ingest.worker.consumer import MillConsumer
from ingest.worker.metrics import WorkerMetrics
from storage.database import UNAVAILABLE, Database, cause_of
from storage.tables import checkpoints

log = logging.getLogger(__name__)
# Waiting a moment lets a backlog's messages and other mills join the transaction. An alarm does not wait.
GATHER_S = 0.02
RETRY_S = 0.25
# Long work pauses for the commit of an alarm, but no longer than this, or a mill with many could halt it.
RIGHT_OF_WAY_S = 0.1
# In one transaction. More would take more memory, and keep the next alarm waiting longer.
MOST_MILLS = 25


class CommitQueue:
    """Collects the mills that have asked for a commit, and commits them together on a thread.

    After a commit, each mill's messages are acknowledged; after a failure, it is rewound to its stored checkpoint.
    `on_lost` is called for a mill that another worker has taken, or that cannot be stored.
    """

    def __init__(self, database: Database, metrics: WorkerMetrics, on_lost: Callable[[MillConsumer], None]) -> None:
        self._database, self._metrics, self._on_lost = database, metrics, on_lost
        self._committer = Committer(database)
        # For each: whether it must be committed, or a preview would do.
        self._due: dict[MillConsumer, bool] = {}
        self._wanted, self._urgent = asyncio.Event(), asyncio.Event()
        self._one_at_a_time = asyncio.Lock()
        self._no_alarm_waits = asyncio.Event()
        self._no_alarm_waits.set()
        self.failure: str | None = None

    def request_commit(self, consumer: MillConsumer) -> None:
        """Put a mill into the next transaction. If it has a finding for an alarm, that begins at once."""
        self._due[consumer] = True
        self._wanted.set()
        if consumer.has_findings:
            self._urgent.set()
            self._no_alarm_waits.clear()

    def request_update(self, consumer: MillConsumer) -> None:
        """Let readers see what a mill has counted, by a preview or else by a commit."""
        self._due.setdefault(consumer, False)
        self._wanted.set()

    async def alarms_stored(self) -> None:
        """Returns once the findings that wait have been committed, or if that takes long."""
        if not self._no_alarm_waits.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(RIGHT_OF_WAY_S):
                    await self._no_alarm_waits.wait()

    def discard(self, consumer: MillConsumer) -> None:
        self._due.pop(consumer, None)

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            with suppress(TimeoutError):
                async with asyncio.timeout(GATHER_S):
                    await self._urgent.wait()
            await asyncio.shield(self.flush())

    async def flush(self) -> None:
        """Commit all mills that are queued now, those with findings first."""
        async with self._one_at_a_time:
            self._wanted.clear()
            self._urgent.clear()
            queued = list(self._due)
            for first in range(0, len(queued), MOST_MILLS):
                group = queued[first : first + MOST_MILLS]
                await self._end_lulls(group)
                await self._commit_findings()
                await self._update([each for each in group if each in self._due])
            if not self._urgent.is_set():
                self._no_alarm_waits.set()

    async def _end_lulls(self, consumers: list[MillConsumer]) -> None:
        """Counting is most of an update, so meanwhile messages are read and their alarms committed."""
        slice_ends = 0.0
        for consumer in consumers:
            if time.monotonic() > slice_ends:
                await self._commit_findings()
                slice_ends = time.monotonic() + SLICE_S
            if consumer in self._due:
                consumer.end_lull()
            if time.monotonic() > slice_ends:
                await asyncio.sleep(0)

    async def _commit_findings(self) -> None:
        await self._update([consumer for consumer in self._due if consumer.has_findings][:MOST_MILLS])

    async def _update(self, consumers: list[MillConsumer]) -> None:
        begun = [(consumer, consumer.begin_update(must_commit=self._due.pop(consumer))) for consumer in consumers]
        if work := [(consumer, batch) for consumer, batch in begun if batch]:
            await self._commit(work)

    async def _commit(self, work: Sequence[tuple[MillConsumer, Batch]]) -> None:
        began, stored = time.monotonic(), set[str]()
        try:
            stored = await self._store([batch for _, batch in work])
            self._metrics.commit_seconds.observe(time.monotonic() - began)
            self.failure = None
        except Exception as error:
            self._metrics.failed_commits.inc()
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
        for consumer, batch in work:
            if consumer.name in stored:
                self._metrics.committed(batch, consumer.finish_commit(batch))
        if behind := [consumer for consumer, _ in work if consumer.name not in stored]:
            await self._rewind(behind)

    async def _store(self, batches: list[Batch]) -> set[str]:
        """For an alarm, the readers of this process pause a moment, and so does the event loop."""
        if not any(batch.output.findings for batch in batches):
            return await asyncio.to_thread(self._committer.commit, batches)
        release = self._database.clear_way()

        def commit() -> set[str]:
            try:
                return self._committer.commit(batches)
            finally:
                release()

        stored = asyncio.get_running_loop().run_in_executor(None, commit)
        self._database.make_way()
        return await stored

    async def _rewind(self, consumers: list[MillConsumer]) -> None:
        """Take mills whose commit failed back to their stored checkpoints.

        The checkpoint tells what became of a commit, also of one whose answer was lost.
        """
        try:
            owned = await asyncio.to_thread(self._owned_checkpoints, [consumer.name for consumer in consumers])
        except UNAVAILABLE:
            owned = {}
        for consumer in consumers:
            if consumer.name in owned:
                consumer.rewind(owned[consumer.name])
            else:
                self._on_lost(consumer)

    def _owned_checkpoints(self, mills: list[str]) -> dict[str, checkpoints.Checkpoint]:
        with self._database.read() as connection:
            return checkpoints.read(connection, mills, writer=self._database.name)
