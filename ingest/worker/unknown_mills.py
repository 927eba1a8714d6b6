"""Finds messages for mills that are not configured, which no mill's own connection would ever see."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress

import aiomqtt

from ingest.mqtt.broker import Broker
from ingest.mqtt.connection import Delivery, connect
from ingest.worker.consumer import reject_of
from ingest.worker.metrics import NO_MILL, Meters
from storage.database import UNAVAILABLE, Database
from storage.tables import rejects

# This connection gets a copy of every message. To bound that cost, it listens each minute only until it has seen
# this many bytes, in which each message counts for 2,000 more than its payload.
LOOK_AT_BYTES, BYTES_A_MESSAGE, LOOK_EVERY_S = 16_000_000, 2000, 60.0


class Strays:
    def __init__(
        self, broker: Broker, prefix: str, client_id: str, mills: Collection[str], database: Database, meters: Meters
    ) -> None:
        self._broker, self._prefix, self._client_id = broker, prefix, client_id
        self._mills, self._database, self._meters = mills, database, meters
        self._found: list[rejects.Reject] = []
        self._seen = 0

    async def run(self) -> None:
        while True:
            began, self._seen = time.monotonic(), 0
            try:
                topics = [f"{self._prefix}/+/+/{kind}" for kind in ("samples", "values", "events")]
                async with connect(self._broker, self._client_id, topics, self._receive, durable=False) as link:
                    while self._seen < LOOK_AT_BYTES and link.is_open:
                        if time.monotonic() - began > LOOK_EVERY_S:
                            began, self._seen = time.monotonic(), 0
                        await asyncio.sleep(0.25)
                        await self._store()
            except aiomqtt.MqttError:
                self._seen = 0
            await asyncio.sleep(began + LOOK_EVERY_S - time.monotonic() if self._seen >= LOOK_AT_BYTES else 2.0)

    def _receive(self, burst: list[Delivery]) -> None:
        for delivery in burst:
            self._look_at(delivery)

    def _look_at(self, delivery: Delivery) -> None:
        self._seen += len(delivery.payload) + BYTES_A_MESSAGE
        if self._seen >= LOOK_AT_BYTES:
            delivery.link.pause()
        mill = delivery.topic.removeprefix(self._prefix + "/").partition("/")[0]
        if mill not in self._mills:
            cause = f"the configuration has no mill {mill[:50]!r}"
            self._found.append(reject_of(time.time(), delivery.topic, "unknown", cause, delivery.payload))

    async def _store(self) -> None:
        found, self._found = self._found, []
        if found:
            self._meters.rejected(NO_MILL, found)
            with suppress(*UNAVAILABLE):
                await asyncio.to_thread(self._write, found)

    def _write(self, found: list[rejects.Reject]) -> None:
        with self._database.write() as connection:
            rejects.write(connection, NO_MILL, found)
