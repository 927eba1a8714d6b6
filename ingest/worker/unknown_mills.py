"""Finds messages for mills that are not configured, which no mill's own connection would ever see."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress

import aiomqtt

from ingest.mqtt.broker import Broker
from ingest.mqtt.connection import ReceivedMessage, connect
from ingest.worker.consumer import reject_of
from ingest.worker.metrics import NO_MILL, WorkerMetrics
from storage.database import UNAVAILABLE, Database
from storage.tables import rejects

# This connection gets a copy of every message. To bound that cost, it listens each minute only until it has seen
# this many bytes, in which each message counts for 2,000 more than its payload.
BUDGET_BYTES, BYTES_A_MESSAGE, BUDGET_PERIOD_S = 16_000_000, 2000, 60.0


class UnknownMillListener:
    """Subscribes to all mills' topics, and stores a reject for each message whose mill is not configured."""

    def __init__(
        self,
        broker: Broker,
        prefix: str,
        client_id: str,
        mills: Collection[str],
        database: Database,
        metrics: WorkerMetrics,
    ) -> None:
        self._broker, self._prefix, self._client_id = broker, prefix, client_id
        self._mills, self._database, self._metrics = mills, database, metrics
        self._found: list[rejects.Reject] = []
        self._seen = 0

    async def run(self) -> None:
        while True:
            began, self._seen = time.monotonic(), 0
            try:
                topics = [f"{self._prefix}/+/+/{kind}" for kind in ("samples", "values", "events")]
                async with connect(self._broker, self._client_id, topics, self._receive, durable=False) as connection:
                    while self._seen < BUDGET_BYTES and connection.is_open:
                        if time.monotonic() - began > BUDGET_PERIOD_S:
                            began, self._seen = time.monotonic(), 0
                        await asyncio.sleep(0.25)
                        await self._store()
            except aiomqtt.MqttError:
                self._seen = 0
            await asyncio.sleep(began + BUDGET_PERIOD_S - time.monotonic() if self._seen >= BUDGET_BYTES else 2.0)

    def _receive(self, burst: list[ReceivedMessage]) -> None:
        for message in burst:
            self._check_topic(message)

    def _check_topic(self, message: ReceivedMessage) -> None:
        self._seen += (message.size or len(message.payload)) + BYTES_A_MESSAGE
        if self._seen >= BUDGET_BYTES:
            message.connection.pause()
        mill = message.topic.removeprefix(self._prefix + "/").partition("/")[0]
        if mill not in self._mills:
            cause = f"the configuration has no mill {mill[:50]!r}"
            self._found.append(reject_of(time.time(), message.topic, "unknown", cause, message.payload))

    async def _store(self) -> None:
        found, self._found = self._found, []
        if found:
            self._metrics.rejected(NO_MILL, found)
            with suppress(*UNAVAILABLE):
                await asyncio.to_thread(self._write, found)

    def _write(self, found: list[rejects.Reject]) -> None:
        with self._database.write() as connection:
            rejects.write(connection, NO_MILL, found)
