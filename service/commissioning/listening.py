"""Listens to a broker for a while, and notes its topics and the tags in them."""

import asyncio
import sys
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field

import aiomqtt

from drivetrain.errors import InputError
from ingest.gateways.discovery import Discovery
from ingest.mqtt.broker import Broker
from ingest.mqtt.connection import client_for
from service.commissioning.connecting import broker_problem
from service.settings import Mqtt

MOST_TOPICS = 5000
# Messages that come faster than they are read are dropped beyond this many.
_MOST_QUEUED = 1000


@dataclass
class Heard:
    """The number of messages on each topic, and the tags in those that are not Millward's own."""

    topics: Counter[str] = field(default_factory=Counter)
    discovery: Discovery = field(default_factory=Discovery)


def hear(broker: Broker, filters: list[str], seconds: float, own: Mqtt) -> Heard:
    heard = Heard()
    for each in filters:
        try:
            aiomqtt.Wildcard(each)
        except ValueError:
            raise InputError(f"--topic: expected a topic or a filter, such as plant/#; got {each!r}") from None

    async def listen() -> None:
        async with client_for(broker, max_queued_incoming_messages=_MOST_QUEUED) as client:
            if any(
                getattr(code, "is_failure", False) for code in await client.subscribe([(each, 0) for each in filters])
            ):
                raise InputError(f"{broker} refuses a subscription to {' or '.join(filters)}; name less with --topic")
            print(f"Listening to {broker} for {seconds:g} s.", file=sys.stderr, flush=True)
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    async for message in client.messages:
                        _note(heard, message.topic.value, message.payload, own)

    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(listen())
    except aiomqtt.MqttError as error:
        if not heard.topics:
            raise InputError(f"cannot listen to {broker}: {broker_problem(error)}") from None
        print(f"The connection was lost: {error}", file=sys.stderr)
    return heard


def _note(heard: Heard, topic: str, payload: bytes, own: Mqtt) -> None:
    if topic in heard.topics or len(heard.topics) < MOST_TOPICS:
        heard.topics[topic] += 1
    if not topic.startswith((f"{own.prefix}/", f"{own.out_prefix}/")):
        heard.discovery.feed(topic, payload)
