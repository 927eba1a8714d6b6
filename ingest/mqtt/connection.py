"""One MQTT connection with manual acknowledgement and back-pressure.

aiomqtt offers neither, so this file, and no other, reaches for the paho client inside it.
"""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

import aiomqtt
from paho.mqtt.client import MQTTMessage

from ingest.messages import MOST_BYTES
from ingest.mqtt import packets
from ingest.mqtt.broker import Broker
from ingest.mqtt.poller import SocketPoller

KEEPALIVE_S = 30
ANSWER_S = 5.0
# After this many messages or bytes, the other connections have their turn.
BURST_MESSAGES, BURST_BYTES = 32, 2**20
BACKLOG_MESSAGES = 8
# A packet that is longer than the longest payload with the longest topic is read in pieces, of which only the first is
# kept. That is enough to acknowledge it, and to say what it was.
_HEAD_BYTES = 2**16 + 2**10
_MOST_PACKET_BYTES, _PIECE_BYTES = MOST_BYTES + _HEAD_BYTES, 2**17
_READ_AHEAD_BYTES = 2**16
_NOT_UTF_8 = "(a topic that is not UTF-8)"


@dataclass(frozen=True, slots=True)
class ReceivedMessage:
    """An MQTT message as it arrived.

    `packet_id` is what to acknowledge on `connection`; 0 for a message that needs no acknowledgement. The broker
    marks it as `redelivered` if it may have sent it before. `size` is given for a payload that was too large to keep.
    """

    topic: str
    payload: bytes
    retained: bool
    connection: "MqttConnection"
    packet_id: int
    redelivered: bool = False
    size: int | None = None


class _Client(aiomqtt.Client):
    async def _misc_loop(self) -> None:
        """A broker waits half as long again for a ping, so there is no need to look every second if one is due."""
        while not self._client.loop_misc():
            await asyncio.sleep(KEEPALIVE_S / 8)


def client_for(broker: Broker, **options: Any) -> aiomqtt.Client:
    """An aiomqtt client, not yet connected, with the settings that all of Millward's connections share."""
    return _Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        tls_context=broker.tls,
        keepalive=KEEPALIVE_S,
        timeout=ANSWER_S,
        # Small packets such as acknowledgements must not wait for the ones before them to be confirmed.
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **options,
    )


class MqttConnection:
    """A connection to the broker that acknowledges only when told to, and whose reading can be paused.

    It hands messages to `receive` as they are read, a burst at a time, so that nothing piles up in a queue.
    """

    def __init__(
        self,
        client: aiomqtt.Client,
        receive: Callable[[list[ReceivedMessage]], None],
        poller: SocketPoller | None = None,
    ) -> None:
        self._client, self._paho, self._receive = client, client._client, receive
        self._loop = asyncio.get_running_loop()
        self._reader = poller or self._loop
        self._polled_descriptor: int | None = None
        self._burst: list[ReceivedMessage] = []
        # Bytes that have been taken from the socket, and how many of them have been read.
        self._ahead, self._read_to = b"", 0
        # The topics that the broker has not granted as they were asked for, each with what it answered.
        self.denied: dict[str, str] = {}
        self._receive_from_socket = self._paho._sock_recv
        self._paho._sock_recv = self._receive_bytes  # type: ignore[method-assign, assignment]
        self._paho.manual_ack_set(True)
        self._paho.disable_logger()
        self._paho.on_message = self._on_message
        # aiomqtt would log the answer to a request that it did not make itself.
        self._paho.on_unsubscribe = None
        self._paho.on_socket_register_write = self._on_wish_to_write

    def _on_wish_to_write(self, _client: Any, _data: Any, stream: Any) -> None:
        """May be called from the thread that connects, so the socket is watched only in the loop's next turn."""
        self._loop.call_soon_threadsafe(self._watch_for_writing, stream)

    def _watch_for_writing(self, stream: Any) -> None:
        # aiomqtt would watch a socket that has been closed meanwhile, whose number may be another's by now.
        if stream is self._paho.socket() and stream is not None:
            self._loop.add_writer(stream.fileno(), self._write)

    def _write(self) -> None:
        try:
            self._paho.loop_write()
        except Exception as error:
            if not self._client._disconnected.done():
                self._client._disconnected.set_exception(error)

    def _on_message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = _NOT_UTF_8
        payload, size, packet_bytes = message.payload, None, self._paho._in_packet["remaining_length"]
        if packet_bytes > _MOST_PACKET_BYTES:
            payload, size = payload[:200], packet_bytes - len(self._paho._in_packet["packet"]) + len(payload)
        packet_id = message.mid if message.qos else 0
        self._burst.append(
            ReceivedMessage(topic, bytes(payload), bool(message.retain), self, packet_id, bool(message.dup), size)
        )

    def _receive_bytes(self, wanted: int) -> bytes:
        """paho gathers a whole packet in memory, whatever its size. MQTT 3.1.1 cannot tell the broker of a limit."""
        packet = self._paho._in_packet
        if packet["remaining_length"] > _MOST_PACKET_BYTES:
            del packet["packet"][_HEAD_BYTES:]
            wanted = min(wanted, _PIECE_BYTES)
        return self._take_ahead(wanted) if self._ahead else self._receive_from_socket(wanted)

    def _take_ahead(self, wanted: int) -> bytes:
        taken = self._ahead[self._read_to : self._read_to + wanted]
        self._move_to(self._read_to + len(taken))
        return taken

    def _move_to(self, position: int) -> None:
        self._ahead, self._read_to = (self._ahead, position) if position < len(self._ahead) else (b"", 0)

    @property
    def is_open(self) -> bool:
        return self._paho.socket() is not None

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        """Send PUBACKs. Does nothing once the connection is gone: the broker sends those messages again."""
        if self.is_open and (joined := packets.acknowledgements(packet_ids)):
            self._paho._packet_queue(packets.PUBACK, joined, 0, 1)

    def unsubscribe(self, topic: str) -> None:
        if self.is_open:
            self._paho.unsubscribe(topic)

    def publish(self, topic: str, payload: bytes) -> None:
        """Send with QoS 0, if the connection is still there. Only for one on which aiomqtt publishes nothing."""
        if self.is_open:
            # aiomqtt would log the end of a message that it did not send itself.
            self._paho.on_publish = None
            self._paho.publish(topic, payload)

    def pause(self) -> None:
        """Stop reading, so that the backlog waits in the broker."""
        if self._polled_descriptor is not None:
            self._reader.remove_reader(self._polled_descriptor)
        self._polled_descriptor = None

    def resume(self) -> None:
        if (stream := self._paho.socket()) and self._polled_descriptor is None:
            self._polled_descriptor = stream.fileno()
            self._reader.add_reader(self._polled_descriptor, self._read)
            if self._ahead:
                self._loop.call_soon(self._read)

    def keep_alive(self) -> None:
        """While paused, the answer to a ping cannot be read. So await none, and paho goes on sending them."""
        self._paho._ping_t = 0

    @property
    def paused(self) -> bool:
        return self._polled_descriptor is None

    def take_over_reading(self) -> None:
        """Read the socket here, since aiomqtt's own reader takes only one packet in each turn of the event loop."""
        if stream := self._paho.socket():
            self._loop.remove_reader(stream.fileno())
        self._paho.on_socket_close = self._on_socket_close
        self.resume()
        self._loop.call_soon(self._read)

    def _on_socket_close(self, *arguments: Any) -> None:
        self.pause()
        self._client._on_socket_close(*arguments)

    def _read(self) -> bool:
        """Read one burst and hand it on. Returns whether the broker seems to have a backlog."""
        size = 0
        while not self.paused:
            before, has_more = len(self._burst), self._read_packet()
            size += sum(len(message.payload) for message in self._burst[before:])
            # TLS may have decrypted more than has been read, of which the socket then shows nothing.
            if (pending := getattr(self._paho.socket(), "pending", None)) and pending():
                continue
            if not has_more or len(self._burst) >= BURST_MESSAGES or size >= BURST_BYTES:
                break
        if self._ahead and not self.paused:
            self._loop.call_soon(self._read)
        burst, self._burst = self._burst, []
        if burst:
            self._receive(burst)
        return len(burst) >= BACKLOG_MESSAGES or self._paho._in_packet["to_process"] > BURST_BYTES

    def _read_packet(self) -> bool:
        """Returns whether another may have come. paho reads all but whole messages, and meets the socket's errors."""
        if not self._paho._in_packet["command"]:
            if not self._ahead:
                with suppress(OSError):
                    self._ahead = self._receive_from_socket(_READ_AHEAD_BYTES)
            if self._ahead and (found := packets.whole_publish(self._ahead, self._read_to)):
                try:
                    topic = found.topic.decode()
                except UnicodeDecodeError:
                    topic = _NOT_UTF_8
                self._burst.append(
                    ReceivedMessage(topic, found.payload, found.retained, self, found.packet_id, found.redelivered)
                )
                has_more = found.end < len(self._ahead) or found.end == _READ_AHEAD_BYTES
                self._move_to(found.end)
                return has_more
        before = len(self._burst)
        self._paho.loop_read()
        return len(self._burst) > before or bool(self._ahead)

    async def closed(self) -> None:
        """Waits until the connection is lost, and raises MqttError."""
        async for _never in self._client.messages:
            pass

    def close_socket(self) -> None:
        """Close the socket, which aiomqtt leaves open if connecting is refused, times out or is cancelled."""
        self._paho.on_message = None
        # aiomqtt may have queued a call that watches the socket, which must find it open.
        self._loop.call_soon(self._paho._sock_close)


@asynccontextmanager
async def connect(
    broker: Broker,
    client_id: str,
    topics: Sequence[str],
    receive: Callable[[list[ReceivedMessage]], None],
    *,
    poller: SocketPoller | None = None,
    durable: bool = True,
) -> AsyncIterator[MqttConnection]:
    """Connect and subscribe. Yields once the broker has confirmed the subscriptions.

    A durable connection has QoS 1 and a persistent session. A topic that is denied is named in the connection's
    `denied`, and the others go on.
    """
    client = client_for(broker, identifier=client_id, clean_session=not durable)
    connection = MqttConnection(client, receive, poller)
    try:
        await client.__aenter__()
        connection.take_over_reading()
        try:
            # The confirmation queues behind any backlog, so it may take long. The keep-alive finds a dead broker.
            subscribing = asyncio.ensure_future(
                client.subscribe([(topic, int(durable)) for topic in topics], timeout=3600)
            )
            losing = asyncio.ensure_future(connection.closed())
            try:
                await asyncio.wait((subscribing, losing), return_when=asyncio.FIRST_COMPLETED)
                granted = (losing if losing.done() else subscribing).result()
            finally:
                subscribing.cancel()
                losing.cancel()
            for topic, code in zip(topics, granted or (), strict=False):
                if code != int(durable):
                    connection.denied[topic] = "grants only QoS 0 for" if code == 0 else "denies"
            yield connection
        finally:
            with suppress(aiomqtt.MqttError):
                await client.__aexit__(None, None, None)
    finally:
        connection.close_socket()
