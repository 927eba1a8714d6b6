"""The ingest worker: takes its share of the mills, and serves each over a connection of its own."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import aiomqtt

from drivetrain.description import Mill
from ingest.mqtt.broker import Broker
from ingest.mqtt.connection import connect
from ingest.mqtt.poller import Pump
from ingest.worker.commit_queue import Writer
from ingest.worker.consumer import Desk
from ingest.worker.metrics import Meters
from storage.database import UNAVAILABLE, Database, cause_of
from storage.leases import Leases
from storage.tables import checkpoints

log = logging.getLogger(__name__)
TICK_S, RENEW_S, RECONNECT_S = 0.25, 1.0, 1.0
# The lease for what only one worker of a site may do. No mill can have this name.
SITE = "(site)"
Duty = Callable[[], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class Intake:
    broker: Broker
    prefix: str = "mills"
    client_id: str = "millward"
    commit_s: float = 2.0


class Worker:
    """`duties` run on one worker of the site at a time."""

    def __init__(
        self, mills: Mapping[str, Mill], intake: Intake, database: Database, meters: Meters, duties: list[Duty]
    ) -> None:
        self._mills, self._intake, self._database, self._meters, self._duties = mills, intake, database, meters, duties
        self._leases = Leases(database, list(mills), SITE)
        self._writer = Writer(database, meters, self._drop)
        self._pump = Pump()
        self._desks: dict[str, Desk] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._unreadable: dict[str, str] = {}
        self._database_problem: str | None = "not reached yet"
        self._broker_problem = "not connected yet"

    def problems(self) -> dict[str, str]:
        """What keeps the worker from being ready, by part. May be called from any thread."""
        found = {f"mill {name}": cause for name, cause in list(self._unreadable.items())}
        if problem := self._database_problem or self._writer.failure:
            found["database"] = problem
        if any(desk.link is None for desk in list(self._desks.values())):
            found["broker"] = self._broker_problem
        return found

    async def run(self) -> None:
        """Until cancelled. Then it commits what it has, so that a clean stop leaves nothing to send again."""
        try:
            async with asyncio.TaskGroup() as group:
                for loop in (self._keep_leases(), self._tick(), self._writer.run(), self._pump.run()):
                    group.create_task(loop)
        finally:
            tasks = list(self._tasks.values())
            with suppress(TimeoutError):
                await asyncio.wait_for(self._hand_over(list(self._desks)), 5)
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            await asyncio.to_thread(self._leases.close)

    async def _keep_leases(self) -> None:
        while True:
            try:
                serve, surplus = await asyncio.to_thread(self._leases.renew)
                await self._hand_over(surplus)
                for name in surplus:
                    await asyncio.to_thread(self._leases.release, name)
                await self._take([name for name in serve if name not in self._tasks and name not in self._unreadable])
                self._database_problem = None
            except UNAVAILABLE as error:
                if self._database_problem != cause_of(error):
                    log.warning("no database, so messages wait in the broker: %s", cause_of(error))
                self._database_problem = cause_of(error)
                await asyncio.to_thread(self._leases.close)
                for name in list(self._tasks):
                    self._stop(name)
            await asyncio.sleep(RENEW_S)

    async def _take(self, names: list[str]) -> None:
        if SITE in names:
            self._tasks[SITE] = asyncio.create_task(self._do_duties())
        mills = [name for name in names if name != SITE]
        # A few at a time, since the leases must be renewed even if there are a thousand.
        for first in range(0, len(mills), 50):
            for saved in await asyncio.to_thread(self._claim, mills[first : first + 50]):
                try:
                    desk = Desk(
                        self._intake.prefix, self._mills[saved.mill], saved, self._writer.hurry, len(self._mills)
                    )
                except ValueError as error:
                    log.error("%s is not served, as its checkpoint cannot be read: %s", saved.mill, error)
                    self._unreadable[saved.mill] = f"its checkpoint cannot be read: {error}"
                    continue
                self._desks[desk.name], self._tasks[desk.name] = desk, asyncio.create_task(self._serve(desk))
                self._writer.hurry(desk)
            await asyncio.to_thread(self._leases.renew)

    def _claim(self, mills: list[str]) -> list[checkpoints.Checkpoint]:
        with self._database.write() as connection:
            return [checkpoints.claim(connection, mill, self._database.name) for mill in sorted(mills)]

    async def _hand_over(self, names: list[str]) -> None:
        desks = [self._desks[name] for name in names if name in self._desks]
        for desk in desks:
            if desk.link:
                desk.link.pause()
            self._writer.hurry(desk)
        if desks:
            await self._writer.flush()
        for name in names:
            self._stop(name)

    def _drop(self, desk: Desk) -> None:
        """What the desk has not committed is not acknowledged, so the broker gives it to the next owner."""
        if self._desks.get(desk.name) is desk:
            self._stop(desk.name)

    def _stop(self, name: str) -> None:
        if task := self._tasks.pop(name, None):
            task.cancel()
        if desk := self._desks.pop(name, None):
            desk.close()
            self._writer.forget(desk)

    async def _serve(self, desk: Desk) -> None:
        intake, client_id = self._intake, f"{self._intake.client_id}-{desk.name}"
        while True:
            try:
                if not desk.is_full:
                    async with connect(
                        intake.broker, client_id, desk.topics, desk.receive, pump=self._pump
                    ) as desk.link:
                        self._broker_problem = "not connected yet"
                        await desk.link.closed()
            except (aiomqtt.MqttError, OSError) as error:
                if self._broker_problem != (problem := f"{intake.broker}: {error}"):
                    log.warning("no broker, trying again: %s", problem)
                self._broker_problem = problem
            finally:
                desk.link = None
            await asyncio.sleep(RECONNECT_S)

    async def _do_duties(self) -> None:
        await asyncio.gather(*map(_keep_alive, self._duties))

    async def _tick(self) -> None:
        """Time is told in fixed steps, so a process that was frozen does not take the pause for silence."""
        while True:
            await asyncio.sleep(TICK_S)
            # A little early, or commits would fall on the arrival of whole-second blocks and look like a backlog.
            due_before = time.monotonic() - self._intake.commit_s + 2 * TICK_S
            for desk in self._desks.values():
                desk.age(TICK_S)
                if desk.changed_at is not None and desk.changed_at <= due_before:
                    self._writer.hurry(desk)
            self._meters.database_failing.set("database" in self.problems())
            self._meters.mills.set(len(self._desks))
            self._meters.unconnected.set(sum(desk.link is None for desk in self._desks.values()))


async def _keep_alive(duty: Duty) -> None:
    while True:
        try:
            await duty()
        except Exception:
            log.exception("a background task failed, and will be started again")
        await asyncio.sleep(5)
