"""Starts the parts of the service in order, and stops them cleanly."""

import asyncio
import gc
import logging
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import sqlalchemy as sa
from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics

from drivetrain.errors import InputError
from ingest.ledger_edits import judge_found_cracks
from ingest.mill_changes import retire_absent_mills
from ingest.mqtt.broker import Broker, embedded_broker
from ingest.warm_up import warm_up
from ingest.worker.metrics import WorkerMetrics
from ingest.worker.pace import Pace
from ingest.worker.server_clock import ServerClock
from ingest.worker.unknown_mills import UnknownMillListener
from ingest.worker.worker import SiteTask, Worker, WorkerSettings
from service.api.access import is_loopback
from service.api.app import create_app
from service.api.context import Service
from service.figures import Figures
from service.health import Health
from service.notifying import BacklogCollector, Notifier
from service.plant.interfaces import PlantInterfaces
from service.settings import Settings
from service.web_server import listen, serving
from storage import timescale
from storage.database import UNAVAILABLE, Database, cause_of
from storage.housekeeping import run_housekeeping
from storage.lookout import Lookout
from storage.migrate import migrate
from storage.tables import tokens

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """What to run, and where to listen, store and subscribe.

    `broker` is the one to connect to, or else the port of an embedded one.
    """

    settings: Settings
    database: Database
    broker: Broker | int
    host: str = "127.0.0.1"
    port: int = 8000
    role: Literal["all", "ingest", "api"] = "all"


def new_service(plan: Plan) -> Service:
    """The state that the API and the background tasks share, with its metrics registered."""
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    service = Service(plan.settings, plan.database, Health(plan.database), registry, is_loopback(plan.host))
    registry.register(backlogs := BacklogCollector(service))
    service.health.status_probes.append(backlogs.problems)
    if plan.role != "ingest":
        registry.register(Figures(service))
    return service


async def run_service(plan: Plan, service: Service, prepare: Callable[[], Awaitable[None]] | None = None) -> None:
    """Run the API and the worker, as the role says, until cancelled.

    `prepare` has the migrated database to itself, before the worker starts.
    """
    async with AsyncExitStack() as stack:
        stack.callback(plan.database.close)
        if not service.on_loopback:
            await _prepare_database(service, plan.role)
            _require_tokens(plan)
        listener = stack.enter_context(listen(plan.host, plan.port))
        await stack.enter_async_context(
            serving(create_app(service, probes_only=plan.role == "ingest"), listener, plan.settings.api)
        )
        log.info("listening on %s:%d, storing in %s", plan.host, plan.port, plan.database)
        if service.on_loopback:
            await _prepare_database(service, plan.role)
        if plan.role == "api":
            service.health.starting = None
            await asyncio.Event().wait()
        if prepare:
            await prepare()
        service.health.starting = "loading the counters; the first time, they are compiled"
        await asyncio.to_thread(warm_up, plan.settings.mills)
        broker = plan.broker
        if isinstance(broker, int):
            broker = await stack.enter_async_context(embedded_broker(broker))
            log.info("the embedded broker at %s is for trials: it loses messages over a restart", broker)
        worker = _new_worker(service, broker, _pace(plan))
        service.health.readiness_probes.append(worker.problems)
        service.health.status_probes.append(worker.warnings)
        service.health.starting = None
        # What start-up made lives for ever, and the collector need not walk through it again and again.
        gc.freeze()
        await worker.run()


def _pace(plan: Plan) -> Pace:
    """The embedded broker keeps no message over a crash, and SQLite's previews reach no API in another process."""
    mqtt = plan.settings.mqtt
    may_wait = isinstance(plan.broker, Broker) and not (plan.database.is_sqlite and plan.role == "ingest")
    return Pace(mqtt.checkpoint_s if may_wait else 0.0, mqtt.in_flight)


def _new_worker(service: Service, broker: Broker, pace: Pace) -> Worker:
    settings, database, mqtt = service.settings, service.database, service.settings.mqtt
    metrics = WorkerMetrics(service.registry, settings.mills)
    unknown_mills = UnknownMillListener(
        broker, mqtt.prefix, f"{mqtt.client_id}.strays", settings.mills, database, metrics
    )
    clock, lookout = ServerClock(), Lookout(database)
    housekeeping = partial(run_housekeeping, database, settings.retention, clock.sure_time)
    site_tasks: list[SiteTask] = [unknown_mills.run, housekeeping]
    # A clock that is a year ahead for a moment must not drop the mail that waits, or put off a year's reports.
    notifier = Notifier(replace(service, clock=lambda: clock.time_at(clock.moment())))
    site_tasks += [partial(notifier.run, lookout), PlantInterfaces(service, broker, lookout).run]
    return Worker(
        settings.mills,
        WorkerSettings(broker, mqtt.prefix, mqtt.client_id, mqtt.commit_s, pace),
        database,
        metrics,
        site_tasks,
        lookout,
        clock,
    )


async def _prepare_database(service: Service, role: str) -> None:
    """Migrate the database, waiting for one that is away, as it may be after a power cut."""
    database = service.database
    while True:
        try:
            await asyncio.to_thread(migrate, database)
            await asyncio.to_thread(timescale.prepare, database, service.settings.retention.rollup_days)
            if role != "api":
                await asyncio.to_thread(retire_absent_mills, database, service.settings.mills, service.clock())
            await asyncio.to_thread(judge_found_cracks, database, service.settings.mills, service.clock())
            return
        except (*UNAVAILABLE, sa.exc.DatabaseError) as error:
            if database.is_sqlite or not isinstance(error, UNAVAILABLE):
                raise InputError(f"cannot use {database}: {cause_of(error)}") from None
            if service.health.starting != (waiting := f"waiting for the database: {cause_of(error)}"):
                log.warning("%s", waiting)
            service.health.starting = waiting
        await asyncio.sleep(1)


def _require_tokens(plan: Plan) -> None:
    with plan.database.read() as connection:
        if not any(token["revoked_at"] is None for token in tokens.read(connection)):
            raise InputError(
                f"--host {plan.host} can be reached from other machines, so it needs a token: "
                "make one with `millward token create NAME --role admin`"
            )
    if not plan.settings.api.cert_file:
        log.warning("tokens cross the network unencrypted: set api.cert_file, or put a TLS proxy in front")
