"""A read-only OPC UA server for the tags."""

import asyncio
import gc
import logging
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.crypto.permission_rules import USER_TYPES, User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from service.plant.settings import OpcUa
from service.plant.tag_cache import TagCache
from service.plant.tags import DRIVE_TAGS, MILL_TAGS, OPCUA_NAMESPACE, MillTags, Tag, Value, node_name

POLL_S = 0.25
TYPES = {
    "bool": ua.VariantType.Boolean,
    "uint16": ua.VariantType.UInt16,
    "uint32": ua.VariantType.UInt32,
    "float32": ua.VariantType.Double,
    "code": ua.VariantType.String,
    "text": ua.VariantType.String,
}
# For each unit: its code in UNECE Recommendation 20, as OPC UA part 8 asks, and its name.
UNITS = {
    "MPa": ("MPA", "megapascal"),
    "%": ("P1", "percent"),
    "K": ("KEL", "kelvin"),
    "1": ("C62", "one"),
    "y": ("ANN", "year"),
}
ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]
_WRITING = (ua.ObjectIds.WriteRequest_Encoding_DefaultBinary, ua.ObjectIds.CallRequest_Encoding_DefaultBinary)
READING = {ua.NodeId(request) for request in USER_TYPES if request not in _WRITING}
Variables = dict[tuple[str | None, Tag], Any]


class _Access:
    """Decides which clients may connect, and lets them only read. With `clients` None, any certificate will do.

    It serves asyncua as both user manager and permission rules.
    """

    def __init__(self, encrypted: bool, clients: set[bytes] | None) -> None:
        self._encrypted, self._clients = encrypted, clients

    def get_user(self, _server: Any, certificate: bytes | None = None, **_login: Any) -> Any:
        known = certificate and (self._clients is None or certificate in self._clients)
        return User(role=UserRole.User) if known or not self._encrypted else None

    def check_validity(self, _user: Any, request: Any, _body: Any) -> bool:
        return request in READING


def _certificates(path: str) -> list[x509.Certificate]:
    data = Path(path).read_bytes()
    return x509.load_pem_x509_certificates(data) if b"-----BEGIN" in data else [x509.load_der_x509_certificate(data)]


async def _new_server(opcua: OpcUa) -> Any:
    clients = opcua.clients_file and {each.public_bytes(Encoding.DER) for each in _certificates(opcua.clients_file)}
    access = _Access(bool(opcua.cert_file), clients or None)
    server = Server(user_manager=access)
    await server.init()
    server.set_endpoint(f"opc.tcp://{f'[{opcua.host}]' if ':' in opcua.host else opcua.host}:{opcua.port}")
    server.set_server_name("Millward")
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.set_security_policy(ENCRYPTED if opcua.cert_file else [ua.SecurityPolicyType.NoSecurity], access)
    uris = []
    if opcua.cert_file and opcua.key_file:
        own, key = _certificates(opcua.cert_file)[0], Path(opcua.key_file).read_bytes()
        await server.load_certificate(own.public_bytes(Encoding.DER), format="der")
        await server.load_private_key(key, format="pem" if b"-----BEGIN" in key else "der")
        # Clients refuse a server whose application URI is not the one in its certificate.
        for extension in own.extensions:
            if isinstance(extension.value, x509.SubjectAlternativeName):
                uris = extension.value.get_values_for_type(x509.UniformResourceIdentifier)
    await server.set_application_uri(uris[0] if uris else "urn:millward:server")
    return server


async def _add_mill(server: Any, space: int, mill: str, drives: list[str]) -> Variables:
    top = await server.nodes.objects.add_object(ua.NodeId(mill, space), ua.QualifiedName(mill, space))
    variables = {}
    for drive in (None, *drives):
        parent = top
        if drive:
            parent = await top.add_object(ua.NodeId(node_name(mill, drive), space), ua.QualifiedName(drive, space))
        for tag in DRIVE_TAGS if drive else MILL_TAGS:
            node_id = variables[drive, tag] = ua.NodeId(node_name(mill, drive, tag.name), space)
            await _add_variable(parent, node_id, tag)
    return variables


async def _add_variable(parent: Any, node_id: Any, tag: Tag) -> None:
    kind, space = TYPES[tag.kind], node_id.NamespaceIndex
    node = await parent.add_variable(node_id, ua.QualifiedName(tag.name, space), ua.get_default_value(kind), kind)
    # A code is given as its word, so its number would mislead.
    description = f"{tag.meaning}: {', '.join(tag.codes)}" if tag.codes else tag.description
    await node.write_attribute(ua.AttributeIds.Description, ua.DataValue(ua.Variant(ua.LocalizedText(description))))
    if tag.unit:
        code, name = UNITS[tag.unit]
        unit = ua.EUInformation(
            "http://www.opcfoundation.org/UA/units/un/cefact",
            int.from_bytes(code.encode()),
            ua.LocalizedText(tag.unit),
            ua.LocalizedText(name),
        )
        await node.delete_reference(ua.ObjectIds.BaseDataVariableType, ua.ObjectIds.HasTypeDefinition, True, False)
        await node.add_reference(ua.ObjectIds.AnalogUnitType, ua.ObjectIds.HasTypeDefinition, True, False)
        await node.add_property(
            ua.NodeId(f"{node_id.Identifier}.EngineeringUnits", space),
            ua.QualifiedName("EngineeringUnits"),
            unit,
            datatype=ua.ObjectIds.EUInformation,
        )


def _value(tags: MillTags, drive: str | None, tag: Tag) -> Value:
    return (tags.values if drive is None else tags.drives[drive]).get(tag.name)


def _data_time(tags: MillTags, drive: str | None, tag: Tag) -> float | None:
    """None for a tag that rests on no recent data."""
    return tags.data_times.get((drive, tag.name), tags.data_times.get((drive, None)))


async def _write_changes(server: Any, variables: Variables, tags: MillTags, before: MillTags | None) -> None:
    now = datetime.now(UTC)
    for (drive, tag), node_id in variables.items():
        value, data_time = _value(tags, drive, tag), _data_time(tags, drive, tag)
        if before is None or (value, data_time) != (_value(before, drive, tag), _data_time(before, drive, tag)):
            status = ua.StatusCode(ua.StatusCodes.BadNoCommunication if value is None else ua.StatusCodes.Good)
            variant = ua.Variant() if value is None else ua.Variant(value, TYPES[tag.kind])
            source = now if value is None or data_time is None else datetime.fromtimestamp(data_time, UTC)
            await server.write_attribute_value(
                node_id, ua.DataValue(variant, status, SourceTimestamp=source, ServerTimestamp=now)
            )


async def serve_opcua(opcua: OpcUa, cache: TagCache, listening: Callable[[], None]) -> None:
    """Serve until cancelled. Raises OSError or ValueError if it cannot listen or load a certificate."""
    # It would log a traceback for each attempt to take a port that is in use, which health shows anyway.
    logging.getLogger("asyncua.server.server").setLevel(logging.CRITICAL)
    server = await _new_server(opcua)
    space = await server.register_namespace(OPCUA_NAMESPACE)
    mills = {
        name: await _add_mill(server, space, name, list(each.drives)) for name, each in cache.settings.mills.items()
    }
    shown: dict[str, MillTags] = {}

    async def update() -> None:
        for name, variables in mills.items():
            if (tags := cache.tags(name)) is not shown.get(name):
                await _write_changes(server, variables, tags, shown.get(name))
                shown[name] = tags

    await update()
    # The nodes are some hundred thousand young objects, which the collector would else go through at a worse time.
    gc.collect()
    async with server:
        listening()
        while True:
            await asyncio.sleep(POLL_S)
            await update()
