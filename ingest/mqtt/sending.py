"""Sends messages to a broker, in order and at a pace that it can pass on."""

import asyncio
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager, suppress

import aiomqtt

from drivetrain.errors import InputError
from ingest.messages import Message, Refusal, Samples
from ingest.mqtt.broker import Broker
from ingest.mqtt.connection import MqttConnection, client_for
from ingest.payloads import decode, encode
from ingest.pipeline.stages.streams import parts_of

# A broker accepts far more than it can queue, and drops the rest in silence. A worker counts several times this many.
MESSAGES_A_SECOND = 100
MOST_IN_FLIGHT = 20
# A block is sent in parts of at most this size, which a broker that allows packets of 128 KiB takes with any topic.
MOST_PAYLOAD_BYTES = 120_000


class Sender:
    """Publishes at QoS 1, slowly enough that the broker's queue for the worker does not overflow."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client
        self._free_at = 0.0
        # The connection was closed under a message, and did not merely fall silent.
        self.was_cut_off = False

    async def send(self, messages: Sequence[tuple[str, bytes]], most_bytes: int = MOST_PAYLOAD_BYTES) -> None:
        """Publish (topic, payload) pairs. Returns when the broker has acknowledged them all, or raises MqttError."""
        messages = [(topic, part) for topic, payload in messages for part in cut_payload(topic, payload, most_bytes)]
        for first in range(0, len(messages), MOST_IN_FLIGHT):
            some = messages[first : first + MOST_IN_FLIGHT]
            await asyncio.sleep(self._free_at - time.monotonic())
            self._free_at = time.monotonic() + len(some) / MESSAGES_A_SECOND
            # The time allowed grows with the size, for the sake of slow radio links.
            timeout_s = 10 + sum(len(payload) for _, payload in some) / 10_000
            sent = asyncio.gather(
                *(self._client.publish(*each, qos=1, timeout=timeout_s) for each in some), return_exceptions=True
            )
            lost = asyncio.ensure_future(anext(self._client.messages))
            try:
                await asyncio.wait((sent, lost), return_when=asyncio.FIRST_COMPLETED)
                self.was_cut_off = lost.done()
                for outcome in sent.result() if sent.done() else [lost.exception()]:
                    if outcome is not None:
                        raise outcome
            finally:
                sent.cancel()
                lost.cancel()
                await asyncio.gather(sent, lost, return_exceptions=True)


def cut_payload(topic: str, payload: bytes, most_bytes: int) -> list[bytes]:
    """A block of samples in parts of at most this size, as far as it can be cut. Anything else stays as it is."""
    if len(payload) > most_bytes and topic.endswith("/samples"):
        with suppress(Refusal):
            block = decode("samples", payload)
            if isinstance(block, Samples) and block.length > 1:
                parts = parts_of(block, max(1, int(0.95 * block.length * most_bytes / len(payload))))
                return [piece for part in parts for piece in cut_payload(topic, encode(part)[1], most_bytes)]
    return [payload]


@asynccontextmanager
async def sender_to(broker: Broker) -> AsyncIterator[Sender]:
    """Connect to the broker for publishing."""
    client = client_for(broker)
    client.pending_calls_threshold = 2 * MOST_IN_FLIGHT
    connection = MqttConnection(client, lambda _burst: None)
    try:
        async with client:
            yield Sender(client)
    finally:
        connection.close_socket()


async def send_all(
    broker: Broker, root: str, messages: Iterable[tuple[str, Message]], *, in_real_time: bool = False
) -> None:
    """Publish (drive, message) pairs under the topic `root`. In real time, each waits until its own time has passed."""
    try:
        async with sender_to(broker) as sender:
            ready: list[tuple[str, bytes]] = []
            for drive, message in messages:
                wait_s = (message.end if isinstance(message, Samples) else message.time) - time.time()
                if len(ready) >= MOST_IN_FLIGHT or (in_real_time and wait_s > 0):
                    await sender.send(ready)
                    ready = []
                    await asyncio.sleep(wait_s if in_real_time else 0)
                kind, payload = encode(message)
                ready.append((f"{root}/{drive}/{kind}", payload))
            await sender.send(ready)
    except aiomqtt.MqttError as error:
        raise InputError(f"cannot send to {broker}: {error}") from None
