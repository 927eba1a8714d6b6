"""Keeps each of a worker's mills connected to the broker, and says why one is not."""

import asyncio
import logging
import time

import aiomqtt

from ingest.mqtt.broker import Broker
from ingest.mqtt.connection import connect
from ingest.mqtt.poller import SocketPoller
from ingest.worker.consumer import MillConsumer

log = logging.getLogger(__name__)
# A broker that is away is tried again after the first of these, and then ever less often.
FIRST_RETRY_S, RECONNECT_S = 0.1, 1.0
# A broker that closes so many connections within this time, and takes each new one at once, has another such client.
TAKEN_TIMES, TAKEN_WITHIN_S = 3, 60.0
NOT_YET = "not connected yet"


class Connections:
    """`problem` is why the last attempt failed. All that is read here may be read from any thread."""

    def __init__(self, broker: Broker, client_id: str) -> None:
        self._broker, self._client_id = broker, client_id
        self._poller = SocketPoller()
        self.problem = NOT_YET
        # By mill: what the broker has denied, whether that is the mill's own topics, and when its session was taken.
        self._denied: dict[str, tuple[str, bool]] = {}
        self._taken_at: dict[str, float] = {}

    async def run(self) -> None:
        await self._poller.run()

    def deaf_mills(self) -> dict[str, str]:
        """The mills whose own topics are denied."""
        return {f"topics of {mill}": words for mill, (words, is_deaf) in list(self._denied.items()) if is_deaf}

    def warnings(self) -> dict[str, str]:
        found = {f"topics of {mill}": words for mill, (words, _) in list(self._denied.items())}
        for mill, taken_at in list(self._taken_at.items()):
            if time.monotonic() - taken_at < TAKEN_WITHIN_S:
                found[f"session of {mill}"] = self._second_client(mill)
        return found

    async def serve(self, consumer: MillConsumer) -> None:
        """Keep one mill connected until cancelled."""
        name, retry_s, lost_at = consumer.name, FIRST_RETRY_S, list[float]()
        try:
            while True:
                if not consumer.is_full:
                    began = time.monotonic()
                    was_open = await self._connect(consumer)
                    lost_at = [*lost_at[1 - TAKEN_TIMES :], time.monotonic()] if was_open else []
                    if len(lost_at) == TAKEN_TIMES and lost_at[-1] - lost_at[0] < TAKEN_WITHIN_S:
                        self._note_taken(name)
                    if time.monotonic() - began > RECONNECT_S:
                        retry_s = FIRST_RETRY_S
                await asyncio.sleep(retry_s)
                retry_s = min(2 * retry_s, RECONNECT_S)
        finally:
            self._denied.pop(name, None)
            self._taken_at.pop(name, None)

    async def _connect(self, consumer: MillConsumer) -> bool:
        """Returns when the connection has ended, and says whether there was one."""
        client_id, topics = f"{self._client_id}-{consumer.name}", consumer.topics
        try:
            async with connect(self._broker, client_id, topics, consumer.receive, poller=self._poller) as connection:
                consumer.connection, self.problem = connection, NOT_YET
                self._note_denied(consumer.name, connection.denied, topics[0])
                await connection.closed()
        except (aiomqtt.MqttError, OSError) as error:
            was_open = consumer.connection is not None or "Disconnected" in str(error)
            closed = f"{self._broker} closed the connection: it has stopped, or another client has the id"
            problem = f"{closed} {client_id}" if was_open else f"{self._broker}: {error}"
            # All mills lose a broker at once, and one line in the log is enough.
            is_known = self.problem.startswith(closed if was_open else problem)
            if not is_known and f"session of {consumer.name}" not in self.warnings():
                log.warning("no broker, trying again: %s", problem)
            self.problem = problem
            return was_open
        finally:
            consumer.connection = None
        return True

    def _note_denied(self, mill: str, denied: dict[str, str], own_topics: str) -> None:
        before = self._denied.pop(mill, None)
        if denied:
            words = f"{self._broker} {', and '.join(f'{answer} {topic}' for topic, answer in denied.items())}"
            self._denied[mill] = (f"{words}: check its access list", own_topics in denied)
            if self._denied[mill] != before:
                log.warning("%s", self._denied[mill][0])

    def _note_taken(self, mill: str) -> None:
        if f"session of {mill}" not in self.warnings():
            log.warning("%s", self._second_client(mill))
        self._taken_at[mill] = time.monotonic()

    def _second_client(self, mill: str) -> str:
        return (
            f"{self._broker} keeps closing the connection, as it does when another client uses the id "
            f"{self._client_id}-{mill}. That client takes this mill's messages: stop it, or change its mqtt.client_id"
        )
