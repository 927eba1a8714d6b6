"""Runs the interfaces to the control system."""

import asyncio
import importlib.util
import logging
import threading
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Any

from prometheus_client import Gauge

from drivetrain.errors import InputError
from ingest.mqtt.broker import Broker
from service.api.context import Service
from service.plant.mqtt_out import TagPublisher
from service.plant.registers import stored_slots
from service.plant.settings import Modbus, OpcUa
from service.plant.tag_cache import TagCache
from storage.database import UNAVAILABLE, cause_of
from storage.lookout import STEP_S, Lookout

log = logging.getLogger(__name__)
RETRY_S = 5.0
Serve = Callable[[Callable[[], None]], Coroutine[Any, Any, None]]


class PlantInterfaces:
    """The background task that refreshes the tag cache and runs the MQTT, Modbus and OPC UA interfaces.

    One that fails shows in health, and is tried again.
    """

    def __init__(self, service: Service, broker: Broker, lookout: Lookout) -> None:
        self._service, self._lookout, settings = service, lookout, service.settings
        self._cache = TagCache(settings, service.database, service.clock)
        self._mqtt = TagPublisher(self._cache, broker)
        self._servers: dict[str, Serve] = {}
        self._problems: dict[str, str] = {}
        if settings.modbus:
            self._servers["modbus"] = partial(self._modbus, settings.modbus)
        if settings.opcua:
            if not importlib.util.find_spec("asyncua"):
                raise InputError("opcua: this needs the extra of the same name: pip install '.[opcua]'")
            self._servers["opcua"] = partial(self._opcua, settings.opcua)
        failing = Gauge(
            "millward_interface_failing", "1 while it does not work.", ["interface"], registry=service.registry
        )
        for name in ("mqtt_out", *self._servers):
            failing.labels(name).set_function(partial(self._is_failing, name))
        service.health.status_probes.append(self.problems)

    def problems(self) -> dict[str, str]:
        return dict(self._problems) | ({"mqtt_out": cause} if (cause := self._mqtt.problem()) else {})

    def _is_failing(self, name: str) -> bool:
        return name in self.problems()

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(self._refresh())
                group.create_task(self._mqtt.run())
                for name, serve in self._servers.items():
                    group.create_task(_on_own_thread(name, partial(self._keep_serving, name, serve)))
        finally:
            self._problems.clear()

    async def _refresh(self) -> None:
        while True:
            # If the database hangs, the tags run out, and MQTT must be woken to say so.
            refreshing = asyncio.ensure_future(asyncio.to_thread(self._refresh_cache))
            while not (await asyncio.wait([refreshing], timeout=STEP_S))[0]:
                self._mqtt.wake()
            refreshing.result()
            self._mqtt.wake()
            await self._lookout.until(self._cache.has_work, self._cache.round_s + 2 * STEP_S)

    def _refresh_cache(self) -> None:
        with suppress(*UNAVAILABLE):
            self._cache.refresh()

    async def _keep_serving(self, name: str, serve: Serve) -> None:
        def listening() -> None:
            self._problems.pop(name, None)
            log.info("%s is listening", name)

        while True:
            try:
                await serve(listening)
            except Exception as error:
                if self._problems.get(name) != (cause := f"cannot serve: {cause_of(error)}"):
                    log.warning("%s %s; trying again", name, cause)
                self._problems[name] = cause
            await asyncio.sleep(RETRY_S)

    async def _modbus(self, modbus: Modbus, listening: Callable[[], None]) -> None:
        from service.plant.modbus import serve_modbus

        with self._service.database.write() as connection:
            slots = stored_slots(connection, self._service.settings.mills)
        await serve_modbus(modbus, self._cache, slots, listening)

    async def _opcua(self, opcua: OpcUa, listening: Callable[[], None]) -> None:
        from service.plant.opcua import serve_opcua

        await serve_opcua(opcua, self._cache, listening)


async def _on_own_thread(name: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Run `work` on a thread with its own event loop, so that it and ingest never keep each other waiting."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(work())

    def run() -> None:
        with suppress(asyncio.CancelledError), asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.get_loop().run_until_complete(task)

    thread = threading.Thread(target=run, name=name, daemon=True)
    thread.start()
    try:
        await asyncio.Event().wait()
    finally:
        loop.call_soon_threadsafe(task.cancel)
        await asyncio.to_thread(thread.join, 3)
