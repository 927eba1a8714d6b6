"""The address and login of the MQTT broker, and an embedded broker for trials."""

import logging
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from drivetrain.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    """Where an MQTT broker is, and how to log in to it."""

    host: str
    port: int
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.host}:{self.port}"


def parse_broker(
    url: str, *, password: str | None = None, ca_file: str | Path | None = None, cert_file: str | Path | None = None
) -> Broker:
    """The broker that an mqtt:// or mqtts:// URL names.

    `cert_file` holds the client's certificate and its key. No message repeats the URL, which may hold a password.
    """
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port or _PORTS[parts.scheme]
        if not host or parts.scheme not in _PORTS or parts.path.strip("/") or parts.query or parts.fragment:
            raise ValueError
    except (ValueError, KeyError):
        raise InputError(
            "broker: expected mqtt://host:port or mqtts://user@host:port, with %-escapes in a password"
        ) from None
    tls = None
    if parts.scheme == "mqtts":
        try:
            tls = ssl.create_default_context(cafile=ca_file)
            if cert_file:
                tls.load_cert_chain(cert_file)
        except OSError as error:
            raise InputError(
                f"broker: cannot load {' or '.join(str(f) for f in (ca_file, cert_file) if f)}: {error}"
            ) from None
    elif ca_file or cert_file:
        raise InputError("broker: a certificate is given, so the URL must begin with mqtts://")
    username = unquote(parts.username) if parts.username else None
    return Broker(host, port, username, unquote(parts.password) if parts.password else password, tls)


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator[Broker]:
    """Run a broker inside the process, for the demo and for trials.

    It keeps nothing over a restart or a reconnect. It listens on loopback only, as it asks for no login.
    """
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
