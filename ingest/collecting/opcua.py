"""Subscribes to the nodes of an OPC UA server. It sends no request that writes or calls."""

import asyncio
import logging
import math
from collections.abc import AsyncGenerator
from contextlib import suppress
from datetime import UTC
from pathlib import Path
from time import monotonic
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.crypto.uacrypto import CertProperties
from cryptography import x509
from cryptography.hazmat.primitives import serialization

from drivetrain.description.source import NODE_ID, OpcUaServer, OpcUaTag
from ingest.collecting.plc import Reading, SourceError

ANSWER_S = 5.0
# The server publishes this often, and samples this often. It queues so many changes of a node in between.
_PUBLISH_S, _SAMPLE_S, _QUEUED = 0.5, 0.25, 10
# A server that has just started may not have all its nodes yet.
_MISSING_NODES_AGAIN_S = 10.0
# A server keeps a lost session for this long, and may allow only a few.
_SESSION_S = 30.0
# The most widely used first.
_POLICIES = (
    security_policies.SecurityPolicyBasic256Sha256,
    security_policies.SecurityPolicyAes128Sha256RsaOaep,
    security_policies.SecurityPolicyAes256Sha256RsaPss,
)
_CURES = {
    "BadUserAccessDenied": "check username and the password",
    "BadIdentityTokenRejected": "check username and the password",
    "BadIdentityTokenInvalid": "check username and the password",
    "BadSecurityChecksFailed": "have the server trust the certificate in cert_file",
    "BadCertificateUntrusted": "have the server trust the certificate in cert_file",
    "BadTooManySessions": "close other clients, or allow more",
}


def reading_of(tag: OpcUaTag, data: Any) -> Reading:
    """The reading in a DataValue. Only the status Good gives a value: an uncertain one may be long out of date."""
    stamp, status = data.SourceTimestamp or data.ServerTimestamp, data.StatusCode or ua.StatusCode()
    time = stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp() if stamp and stamp.year > 1970 else None
    value = data.Value.Value if data.Value else None
    if not status.is_good():
        return Reading(tag, math.nan, time, f"{tag.node} has the status {status.name}")
    if not isinstance(value, int | float) or not math.isfinite(value) or (tag.channel and isinstance(value, bool)):
        expected = "a number" if tag.channel else "a Boolean or a number"
        return Reading(tag, math.nan, time, f"{tag.node} holds {repr(value)[:40]}, where {expected} is expected")
    return Reading(tag, float(value), time)


async def readings(server: OpcUaServer, password: str | None) -> AsyncGenerator[list[Reading]]:
    """First all tags, and then those that change, until the connection fails. An empty list is a sign of life."""
    # Each failure is reported once, by the caller.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
    client = Client(server.url, timeout=ANSWER_S, watchdog_intervall=ANSWER_S)
    client.name = client.description = "Millward"
    client.application_uri, client.session_timeout = "urn:millward:collect", int(_SESSION_S * 1000)
    try:
        await _secure(client, server, password)
        try:
            await client.connect()
        except ConnectionError:
            if server.cert_file is None:
                raise
            # It has just listed its endpoints, and need not say why it refuses a certificate.
            raise SourceError(f"the server hangs up; {_CURES['BadCertificateUntrusted']}") from None
        subscription = _Subscription(client, server.tags)
        yield await subscription.begin()
        while True:
            await asyncio.sleep(_PUBLISH_S)
            yield await subscription.changes()
    except SourceError:
        raise
    except ua.UaStatusCodeError as error:
        name = ua.StatusCode(error.code).name
        raise SourceError(f"the server answers {name}" + (f"; {_CURES[name]}" if name in _CURES else "")) from None
    except ConnectionRefusedError:
        raise SourceError("nothing accepts a connection there; check the url's host and port") from None
    except TimeoutError:
        raise SourceError(f"it does not answer within {ANSWER_S:.0f} s") from None
    except Exception as error:
        # asyncua lists no errors for an answer that it cannot parse.
        raise SourceError(f"the connection failed: {error or type(error).__name__}") from None
    finally:
        with suppress(Exception):
            await asyncio.wait_for(client.disconnect(), ANSWER_S)
        client.disconnect_socket()


async def _secure(client: Any, server: OpcUaServer, password: str | None) -> None:
    """Choose the endpoint, and say what is missing if the server offers none that fits."""
    if server.username:
        if password is None:
            raise SourceError(f"there is no password for {server.username}; set {server.password_variable}")
        client.set_user(server.username)
        client.set_password(password)
    own = _own_certificate(server.cert_file, server.key_file) if server.cert_file and server.key_file else None
    endpoints, modes = await client.connect_and_get_server_endpoints(), ua.MessageSecurityMode
    if own is None:
        if not any(each.SecurityMode == modes.None_ for each in endpoints):
            raise SourceError("the server asks for a certificate; give cert_file and key_file")
        return
    offered = {each.SecurityPolicyUri: each for each in endpoints if each.SecurityMode == modes.SignAndEncrypt}
    if (policy := next((each for each in _POLICIES if each.URI in offered), None)) is None:
        raise SourceError("the server offers no encryption with Basic256Sha256 or a newer policy")
    client.application_uri, certificate, key = own
    if server.server_cert_file:
        # A server may send its issuers' certificates after its own.
        expected = _certificate(server.server_cert_file).public_bytes(serialization.Encoding.DER)
        if not offered[policy.URI].ServerCertificate.startswith(expected):
            raise SourceError("the server's certificate is not the one in server_cert_file")
    known = CertProperties(expected, "der") if server.server_cert_file else None
    await client.set_security(policy, certificate, key, server_certificate=known, mode=modes.SignAndEncrypt)


def _own_certificate(cert_file: str, key_file: str) -> tuple[str, Any, Any]:
    """The application's URI, which a server compares with the certificate's, the certificate and its key."""
    certificate = _certificate(cert_file)
    names = (each.value for each in certificate.extensions if isinstance(each.value, x509.SubjectAlternativeName))
    if not (uris := [uri for each in names for uri in each.get_values_for_type(x509.UniformResourceIdentifier)]):
        raise SourceError(f"{cert_file} has no URI among its alternative names, which OPC UA needs")
    key = _read(key_file)
    is_pem = b"-----BEGIN" in key
    try:
        loaded = (serialization.load_pem_private_key if is_pem else serialization.load_der_private_key)(key, None)
    except (ValueError, TypeError):
        raise SourceError(f"{key_file} holds no private key without a password, in PEM or DER") from None
    if loaded.public_key() != certificate.public_key():
        raise SourceError(f"{key_file} is not the key of {cert_file}")
    der = certificate.public_bytes(serialization.Encoding.DER)
    return uris[0], CertProperties(der, "der"), CertProperties(key, "pem" if is_pem else "der")


def _certificate(file: str) -> x509.Certificate:
    data = _read(file)
    try:
        return x509.load_pem_x509_certificate(data) if b"-----BEGIN" in data else x509.load_der_x509_certificate(data)
    except ValueError:
        raise SourceError(f"{file} holds no certificate in PEM or DER") from None


def _read(file: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except OSError as error:
        raise SourceError(f"cannot read {file}: {error.strerror}") from None


class _Subscription:
    """The monitored items of one session. asyncua calls the two methods that end in `_notification`."""

    def __init__(self, client: Any, tags: list[OpcUaTag]) -> None:
        self._client, self._missing = client, list(tags)
        self._subscription: Any = None
        self._tags: dict[Any, list[OpcUaTag]] = {}
        self._changes: list[Reading] = []
        self._tried_at, self._has_ended = 0.0, False

    def datachange_notification(self, node: Any, _value: Any, data: Any) -> None:
        self._changes += [reading_of(tag, data.monitored_item.Value) for tag in self._tags.get(node.nodeid, ())]

    def status_change_notification(self, _status: Any) -> None:
        self._has_ended = True

    async def begin(self) -> list[Reading]:
        """A server sends each node's value once at the beginning."""
        tags = list(self._missing)
        self._subscription = await self._client.create_subscription(1000 * _PUBLISH_S, self)
        await self._monitor_missing()
        deadline = monotonic() + ANSWER_S
        while (unheard := [tag for tag in tags if all(each.tag is not tag for each in self._changes)]) and (
            monotonic() < deadline
        ):
            await asyncio.sleep(_SAMPLE_S / 5)
        silent = [Reading(tag, math.nan, problem=f"{tag.node} has sent no value") for tag in unheard]
        return silent + await self.changes()

    async def changes(self) -> list[Reading]:
        """Those since the last call, once the server has shown that it still runs."""
        state = await self._client.nodes.server_state.read_value()
        if state != ua.ServerState.Running:
            raise SourceError(f"the server is in the state {ua.ServerState(state).name}")
        if self._has_ended:
            raise SourceError("the server has ended the subscription")
        if self._missing and monotonic() - self._tried_at >= _MISSING_NODES_AGAIN_S:
            await self._monitor_missing()
        changes, self._changes = self._changes, []
        return changes

    async def _monitor_missing(self) -> None:
        tags, self._missing, self._tried_at = self._missing, [], monotonic()
        namespaces = await self._client.get_namespace_array()
        for tag in tags:
            if problem := await self._monitor(tag, namespaces):
                self._missing.append(tag)
                self._changes.append(Reading(tag, math.nan, problem=f"{tag.node} {problem}"))

    async def _monitor(self, tag: OpcUaTag, namespaces: list[str]) -> str | None:
        """Returns what prevents it."""
        parts = NODE_ID.fullmatch(tag.node)
        assert parts
        if parts["uri"] and parts["uri"] not in namespaces:
            return "is in a namespace that the server does not have"
        index = namespaces.index(parts["uri"]) if parts["uri"] else int(parts["index"] or 0)
        try:
            node = self._client.get_node(_node_id(parts["identifier"], index))
        except (ValueError, ua.UaError):
            return "is no valid id"
        self._tags.setdefault(node.nodeid, []).append(tag)
        try:
            await self._subscription.subscribe_data_change(node, queuesize=_QUEUED, sampling_interval=1000 * _SAMPLE_S)
        except ua.UaStatusCodeError as error:
            self._tags[node.nodeid].remove(tag)
            return f"is refused with {ua.StatusCode(error.code).name}"
        return None


def _node_id(identifier: str, index: int) -> Any:
    # asyncua's own parser would cut a name at a semicolon.
    if identifier.startswith("s="):
        return ua.NodeId(identifier[2:], index, ua.NodeIdType.String)
    return ua.NodeId.from_string(f"ns={index};{identifier}")
