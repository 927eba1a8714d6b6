"""The ingest worker: takes its share of the mills, and serves each over a connection of its own."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from drivetrain.description import Mill
from ingest.gateways.rebirths import RebirthPace
from ingest.mqtt.broker import Broker
from ingest.worker.commit_queue import CommitQueue
from ingest.worker.connections import Connections
from ingest.worker.consumer import MillConsumer
from ingest.worker.live_requests import answer_live_requests
from ingest.worker.metrics import WorkerMetrics
from ingest.worker.pace import Pace
from ingest.worker.server_clock import ServerClock
from ingest.worker.turns import Turns
from storage.database import UNAVAILABLE, Database, cause_of
from storage.leases import Leases
from storage.lookout import Lookout
from storage.tables import checkpoints

log = logging.getLogger(__name__)
TICK_S, RENEW_S = 0.25, 1.0
# A database that is away is asked again after this long, and then ever less often.
FIRST_RETRY_S = 0.1
# The lease for what only one worker of a site may do. No mill can have this name.
SITE = "(site)"
SiteTask = Callable[[], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class WorkerSettings:
    """The worker's broker, topic prefix and client id, and how long results may wait to be shown and stored."""

    broker: Broker
    prefix: str = "mills"
    client_id: str = "millward"
    commit_s: float = 2.0
    pace: Pace = Pace()


class Worker:
    """Leases a share of the site's mills, and runs an MQTT connection and a MillConsumer for each.

    `site_tasks`, such as sending mail, run on only one worker of the site at a time.
    """

    def __init__(
        self,
        mills: Mapping[str, Mill],
        settings: WorkerSettings,
        database: Database,
        metrics: WorkerMetrics,
        site_tasks: list[SiteTask],
        lookout: Lookout,
        clock: ServerClock | None = None,
    ) -> None:
        self._mills, self._settings, self._database, self._metrics, self._site_tasks = (
            mills,
            settings,
            database,
            metrics,
            site_tasks,
        )
        self._leases, self._lookout = Leases(database, list(mills), SITE), lookout
        self._commits = CommitQueue(database, metrics, self._drop)
        self._clock, self._turns = clock or ServerClock(), Turns(self._commits.alarms_stored)
        self._connections = Connections(settings.broker, settings.client_id)
        self._rebirths = RebirthPace()
        self._consumers: dict[str, MillConsumer] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._unreadable: dict[str, str] = {}
        self._database_problem: str | None = "not reached yet"
        self._clock_problem: str | None = None

    def problems(self) -> dict[str, str]:
        """What keeps the worker from being ready, by part. May be called from any thread."""
        found = {f"mill {name}": cause for name, cause in list(self._unreadable.items())}
        if problem := self._database_problem or self._commits.failure:
            found["database"] = problem
        if any(consumer.connection is None for consumer in list(self._consumers.values())):
            found["broker"] = self._connections.problem
        return found | self._connections.deaf_mills()

    def warnings(self) -> dict[str, str]:
        """What is wrong though the worker is ready, by part. May be called from any thread."""
        clock = self._clock.problem()
        return self._connections.warnings() | ({"clock": clock} if clock else {})

    async def run(self) -> None:
        """Serve until cancelled. Then commit, so that a clean stop leaves the broker nothing to send again."""
        try:
            async with asyncio.TaskGroup() as group:
                for loop in (self._renew_leases, self._tick, self._commits.run, self._turns.run, self._connections.run):
                    group.create_task(loop())
                answer = partial(answer_live_requests, self._database, self._lookout, self._consumers)
                for job in (self._lookout.run, answer):
                    group.create_task(_restart_on_failure(job))
        finally:
            tasks = list(self._tasks.values())
            with suppress(TimeoutError):
                await asyncio.wait_for(self._hand_over(list(self._consumers)), 5)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await asyncio.to_thread(self._leases.close)

    async def _renew_leases(self) -> None:
        retry_s = FIRST_RETRY_S
        while True:
            try:
                serve, surplus = await asyncio.to_thread(self._leases.renew)
                if self._leases.database_clock:
                    self._clock.hear_database(*self._leases.database_clock)
                await self._hand_over(surplus)
                for name in surplus:
                    await asyncio.to_thread(self._leases.release, name)
                await self._take([name for name in serve if name not in self._tasks and name not in self._unreadable])
                self._database_problem, retry_s = None, FIRST_RETRY_S
                await asyncio.sleep(RENEW_S)
            except UNAVAILABLE as error:
                if self._database_problem != cause_of(error):
                    log.warning("no database, so messages wait in the broker: %s", cause_of(error))
                self._database_problem = cause_of(error)
                await asyncio.to_thread(self._leases.close)
                for name in list(self._tasks):
                    self._stop(name)
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, RENEW_S)

    async def _take(self, names: list[str]) -> None:
        """Begin to serve newly leased mills, each from its stored checkpoint."""
        if SITE in names:
            self._tasks[SITE] = asyncio.create_task(self._run_site_tasks())
        mills = [name for name in names if name != SITE]
        # A few at a time, since the leases must be renewed even if there are a thousand.
        for first in range(0, len(mills), 50):
            for saved in await asyncio.to_thread(self._claim, mills[first : first + 50]):
                try:
                    consumer = MillConsumer(
                        self._settings.prefix,
                        self._mills[saved.mill],
                        saved,
                        self._commits.request_commit,
                        len(self._mills),
                        request_turn=self._turns.request_turn,
                        clock=self._clock,
                        rebirths=self._rebirths,
                        pace=self._settings.pace,
                    )
                except ValueError as error:
                    log.error("%s is not served, as its checkpoint cannot be read: %s", saved.mill, error)
                    self._unreadable[saved.mill] = f"its checkpoint cannot be read: {error}"
                    continue
                self._consumers[consumer.name], self._tasks[consumer.name] = (
                    consumer,
                    asyncio.create_task(self._connections.serve(consumer)),
                )
                self._commits.request_commit(consumer)
            await asyncio.to_thread(self._leases.renew)

    def _claim(self, mills: list[str]) -> list[checkpoints.Checkpoint]:
        with self._database.write() as connection:
            return [checkpoints.claim(connection, mill, self._database.name) for mill in sorted(mills)]

    async def _hand_over(self, names: list[str]) -> None:
        """Commit what these mills have received and stop serving them, so that another worker can."""
        consumers = [self._consumers[name] for name in names if name in self._consumers]
        for consumer in consumers:
            if consumer.connection:
                consumer.connection.pause()
            self._commits.request_commit(consumer)
        if consumers:
            await self._commits.flush()
        for name in names:
            self._stop(name)

    def _drop(self, consumer: MillConsumer) -> None:
        """Stop serving a lost mill. What is not committed is not acknowledged, so the next owner gets it."""
        if self._consumers.get(consumer.name) is consumer:
            self._stop(consumer.name)

    def _stop(self, name: str) -> None:
        if task := self._tasks.pop(name, None):
            task.cancel()
        if consumer := self._consumers.pop(name, None):
            consumer.close()
            self._commits.discard(consumer)

    async def _run_site_tasks(self) -> None:
        await asyncio.gather(*map(_restart_on_failure, self._site_tasks))

    async def _tick(self) -> None:
        """Advance the mills' timers, request the updates that are due, and update the gauges.

        Time is told in fixed steps, so a process that was frozen does not take the pause for silence.
        """
        update_at = 0.0
        while True:
            await asyncio.sleep(TICK_S)
            # All mills at once, which costs far less.
            if is_due := (now := time.monotonic()) > update_at - TICK_S / 2:
                update_at = max(update_at, now - TICK_S / 2) + self._settings.commit_s
            for consumer in self._consumers.values():
                consumer.advance_timers(TICK_S)
                if is_due and consumer.changed_at is not None:
                    self._commits.request_update(consumer)
            self._log_clock()
            self._metrics.database_failing.set("database" in self.problems())
            self._metrics.mills.set(len(self._consumers))
            self._metrics.unconnected.set(sum(consumer.connection is None for consumer in self._consumers.values()))

    def _log_clock(self) -> None:
        self._clock.now()
        if (problem := self._clock.problem()) and not self._clock_problem:
            log.warning("%s", problem)
        self._clock_problem = problem


async def _restart_on_failure(task: SiteTask) -> None:
    while True:
        try:
            await task()
        except Exception:
            log.exception("a background task failed, and will be started again")
        await asyncio.sleep(5)
