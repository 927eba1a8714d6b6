"""A broker inside the process, for the demo and for trials. It keeps nothing over a restart or a reconnect."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from drivetrain.errors import InputError
from ingest.mqtt.broker import Broker


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[Broker]:
    """On loopback only, as it asks for no login."""
    from amqtt import broker, errors

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    server = broker.Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    try:
        await server.start()
    except errors.BrokerError:
        raise InputError(
            f"the embedded broker cannot have port {port}; if a broker is there, give --broker mqtt://127.0.0.1:{port}"
        ) from None
    try:
        yield Broker("127.0.0.1", port)
    finally:
        await server.shutdown()
