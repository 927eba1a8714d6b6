"""Decodes Sparkplug B's topics and payloads, and encodes the request for a rebirth.

Only the fields that Millward reads are described here, by their numbers in the Sparkplug 3.0 specification.
"""

import zlib
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from ingest.gateways.entries import MOST_SPARKPLUG_BYTES, STEP_ENTRIES, check_bytes, check_count
from ingest.messages import MOST_NESTING, Refusal
from ingest.payloads import Steps

NAMESPACE = "spBv1.0"
_NODE_KINDS, _DEVICE_KINDS = ("NBIRTH", "NDATA", "NDEATH"), ("DBIRTH", "DDATA", "DDEATH")
_BOOLEAN, _GOOD = 11, 192
# By data type: the bits of a signed integer, which travels as an unsigned one.
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_VALUES = ("int", "long", "float", "double", "boolean", "string")
# By message: each field's name, number and type. Lists of metrics stay bytes, to be counted before they are decoded.
_FIELDS = {
    "Payload": "timestamp 1 uint64, metrics 2 bytes*, seq 3 uint64, uuid 4 bytes, body 5 bytes",
    "Metric": "name 1 bytes, alias 2 uint64, timestamp 3 uint64, datatype 4 uint32, is_historical 5 bool, "
    "is_null 7 bool, properties 9 bytes, int 10 uint32, long 11 uint64, float 12 float, double 13 double, "
    "boolean 14 bool, string 15 bytes, template 18 bytes",
    "Template": "metrics 2 bytes*, is_definition 5 bool",
    "Properties": "keys 1 bytes*, values 2 bytes*",
    "Property": "int 3 uint32, long 4 uint64",
}
_MOST_PROPERTIES = 256


class Address(NamedTuple):
    """What a topic says. `device` is empty for the node's own messages."""

    group: str
    kind: str
    node: str
    device: str = ""

    def topic(self, kind: str) -> str:
        """Of the node itself."""
        return f"{NAMESPACE}/{self.group}/{kind}/{self.node}"

    @property
    def data_topic(self) -> str:
        return f"{self.topic('DDATA')}/{self.device}" if self.device else self.topic("NDATA")


class Metric(NamedTuple):
    """A member of a template has that template's name or alias, and its own path after it as `member`."""

    name: str | None
    alias: int | None
    member: str
    time: float | None
    datatype: int | None
    # None if it is null, or has no value of a kind that Millward reads.
    value: int | float | bool | str | None
    is_null: bool
    is_good: bool
    is_historical: bool


class Payload(NamedTuple):
    time: float | None
    seq: int | None
    metrics: list[Metric]


def address_of(topic: str) -> Address | None:
    """None for any topic but a birth, data or a death."""
    namespace, *levels = topic.split("/")
    kinds = {3: _NODE_KINDS, 4: _DEVICE_KINDS}.get(len(levels), ())
    return Address(*levels) if namespace == NAMESPACE and kinds and levels[1] in kinds and all(levels) else None


@cache
def _classes() -> dict[str, Any]:
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    file = descriptor_pb2.FileDescriptorProto(name="sparkplug", syntax="proto2")
    kinds = descriptor_pb2.FieldDescriptorProto
    for message, fields in _FIELDS.items():
        described = file.message_type.add(name=message)
        for name, number, kind in map(str.split, fields.split(",")):
            label = kinds.LABEL_REPEATED if kind.endswith("*") else kinds.LABEL_OPTIONAL
            wire_type = getattr(kinds, f"TYPE_{kind.rstrip('*').upper()}")
            described.field.add(name=name, number=int(number), label=label, type=wire_type)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return {name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in _FIELDS}


def _parse(message: str, data: bytes) -> Any:
    from google.protobuf.message import DecodeError

    try:
        return _classes()[message].FromString(data)
    except DecodeError:
        is_json = message == "Payload" and data.lstrip()[:1] in (b"{", b"[")
        what = "JSON, and not Sparkplug B's protobuf" if is_json else "broken, or not Sparkplug B's protobuf"
        raise Refusal("invalid", f"the payload is {what}") from None


def _field(message: Any, name: str) -> Any:
    return getattr(message, name) if message.HasField(name) else None


def _seconds(message: Any) -> float | None:
    return message.timestamp / 1000 or None


def payload_in_steps(data: bytes) -> Steps[Payload]:
    check_bytes(data, MOST_SPARKPLUG_BYTES)
    parsed = _parse("Payload", data)
    if parsed.uuid == b"SPBV1.0_COMPRESSED":
        parsed = _parse("Payload", _inflated(parsed.body))
    if not (parsed.HasField("timestamp") or parsed.HasField("seq") or parsed.metrics):
        raise Refusal("invalid", "the payload is not Sparkplug B: it has no timestamp, sequence number or metric")
    metrics: list[Metric] = []
    for count, metric in enumerate(_metrics(parsed.metrics, None, 0), 1):
        check_count(count)
        metrics.append(metric)
        if count % STEP_ENTRIES == 0:
            yield
    return Payload(_seconds(parsed), _field(parsed, "seq"), metrics)


def _inflated(body: bytes) -> bytes:
    """Eclipse Tahu and Ignition can pack a payload into another, with DEFLATE or GZIP."""
    inflater = zlib.decompressobj(32 + zlib.MAX_WBITS)
    try:
        data = inflater.decompress(body, MOST_SPARKPLUG_BYTES + 1)
    except zlib.error as error:
        raise Refusal("invalid", f"the compressed payload is broken: {error}") from None
    check_bytes(data, MOST_SPARKPLUG_BYTES)
    if not inflater.eof:
        raise Refusal("invalid", "the compressed payload is cut short")
    return data


def _metrics(encoded: Any, within: Metric | None, depth: int) -> Iterator[Metric]:
    if depth > MOST_NESTING:
        raise Refusal("too_large", f"templates are nested more than {MOST_NESTING} deep")
    for data in encoded:
        parsed = _parse("Metric", data)
        # Members repeat their template's name, so a long one would multiply.
        name = parsed.name[:2000].decode(errors="replace") or None
        metric = Metric(
            name,
            _field(parsed, "alias"),
            "",
            _seconds(parsed),
            parsed.datatype or None,
            None if parsed.is_null else _value(parsed),
            parsed.is_null,
            _is_good(parsed.properties),
            parsed.is_historical,
        )
        if within:
            metric = metric._replace(
                name=within.name,
                alias=within.alias,
                member=f"{within.member}/{name or ''}"[:600],
                time=metric.time or within.time,
                is_good=metric.is_good and within.is_good,
                is_historical=metric.is_historical or within.is_historical,
            )
        yield metric
        if parsed.template and not (template := _parse("Template", parsed.template)).is_definition:
            yield from _metrics(template.metrics, metric, depth + 1)


def _value(metric: Any) -> int | float | bool | str | None:
    kind = next((kind for kind in _VALUES if metric.HasField(kind)), None)
    if kind == "float":
        # Or 60.1 would be 60.099998.
        return float(f"{metric.float:.7g}")
    if kind == "string":
        return str(metric.string[:100].decode(errors="replace"))
    return getattr(metric, kind) if kind else None


def _is_good(properties: bytes) -> bool:
    if b"Quality" not in properties:
        return True
    parsed = _parse("Properties", properties)
    for key, value in zip(parsed.keys[:_MOST_PROPERTIES], parsed.values[:_MOST_PROPERTIES], strict=False):
        if key == b"Quality":
            code = _parse("Property", value)
            return bool((code.int or code.long) == _GOOD)
    return True


def typed_value(metric: Metric, datatype: int | None) -> int | float | bool | str | None:
    """`datatype` is that of its birth, since data need not repeat it."""
    value, bits = metric.value, _SIGNED_BITS.get(metric.datatype or datatype or 0)
    if type(value) is not int or bits is None:
        return value
    return int((value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1))


def rebirth_request(time: float) -> bytes:
    classes = _classes()
    stamp = round(1000 * time)
    metric = classes["Metric"](name=b"Node Control/Rebirth", timestamp=stamp, datatype=_BOOLEAN, boolean=True)
    return bytes(classes["Payload"](timestamp=stamp, metrics=[metric.SerializeToString()]).SerializeToString())
