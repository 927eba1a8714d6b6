"""Decodes and checks MQTT payloads in JSON or MessagePack, and encodes messages for sending."""

import math
import re
from collections.abc import Generator
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, Generic, TypeVar

import msgspec
import numpy as np
from msgspec import Meta

from drivetrain.arrays import Floats
from drivetrain.operation.results import EventType
from ingest import messages
from ingest.messages import Event, Message, Refusal, Samples, Values

Time = float | Annotated[datetime, Meta(tz=True)]
Name = Annotated[str, Meta(max_length=128)]
Numbers = Annotated[list[float | None], Meta(max_length=messages.MOST_SAMPLES)]
Series = TypeVar("Series")
Outcome = TypeVar("Outcome")
# Work that pauses now and then, so that its caller can do something else.
Steps = Generator[None, None, Outcome]
# A longer payload is read in steps: a channel, or about this many bytes, at a time.
STEP_BYTES = 2**18
KINDS = ("samples", "values", "events")


class _Samples(msgspec.Struct, Generic[Series]):
    """The wire format of a block of samples."""

    time: Time
    rate_hz: float
    channels: Annotated[dict[Name, Series], Meta(max_length=messages.MOST_CHANNELS)]
    stream: Name | int | None = None
    index: Annotated[int, Meta(ge=0, le=2**53)] | None = None
    last: bool = False


class _Values(msgspec.Struct):
    """The wire format of slow readings."""

    time: Time
    values: Annotated[dict[Name, float | None], Meta(min_length=1, max_length=messages.MOST_CHANNELS)]


class _Event(msgspec.Struct):
    """The wire format of an event."""

    time: Time
    type: EventType


class _Timed(msgspec.Struct):
    """What all three have in common."""

    time: Time


_JSON: dict[str, Any] = dict(zip(KINDS, map(msgspec.json.Decoder, (_Samples[Numbers], _Values, _Event)), strict=True))
_PACKED: dict[str, Any] = dict(
    zip(KINDS, map(msgspec.msgpack.Decoder, (_Samples[Numbers | bytes], _Values, _Event)), strict=True)
)
_MAP_BYTES = frozenset((*range(0x80, 0x90), 0xDE, 0xDF))
# Python's json module writes a missing sample as NaN, which JSON does not have.
_BARE_NAN = re.compile(rb"(?<=[\[,:\s])-?NaN(?=[\s,\]}])")
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def finished(steps: Steps[Outcome]) -> Outcome:
    """Take all steps at once."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome


def decode(kind: str, payload: bytes) -> Message:
    """The message in a payload; raises Refusal if there is none.

    `kind` is the last level of the topic. Fields that Millward does not know are stepped over.
    """
    return finished(decode_in_steps(kind, payload))


def decode_in_steps(kind: str, payload: bytes) -> Steps[Message]:
    if kind not in KINDS:
        raise Refusal("unknown", f"the topic must end in {', '.join(KINDS)}")
    is_packed = bool(payload) and payload[0] in _MAP_BYTES
    payload = check_size(payload) if is_packed else (yield from clean_json_in_steps(payload))
    try:
        if kind == "samples" and len(payload) > STEP_BYTES:
            parsed = yield from _samples_in_steps(payload, is_packed=is_packed)
        else:
            parsed = (_PACKED if is_packed else _JSON)[kind].decode(payload)
    except msgspec.ValidationError as error:
        raise Refusal("invalid", str(error).replace("$.", "")[:300]) from None
    except (msgspec.DecodeError, ValueError, OverflowError) as error:
        raise Refusal("invalid", f"not a JSON object or a MessagePack map: {error}"[:300]) from None
    except RecursionError:
        raise Refusal("too_large", f"nested more than {messages.MOST_NESTING} deep") from None
    time = seconds_of(parsed.time)
    if isinstance(parsed, _Event):
        return Event(time, parsed.type)
    if isinstance(parsed, _Values):
        values = {name: math.nan if value is None else value for name, value in parsed.values.items()}
        for name, value in values.items():
            if math.isinf(value):
                raise Refusal("invalid", f"{name!r} is infinite; send null for a missing value")
        return Values(time, values)
    stream = None if parsed.stream is None else str(parsed.stream)
    return check_block(Samples(time, parsed.rate_hz, _arrays(parsed.channels), stream, parsed.index, parsed.last))


def _samples_in_steps(payload: bytes, *, is_packed: bool) -> Steps[Any]:
    """Eight million small numbers fit into one message, and as Python's own would take a second and 250 MB."""
    read: Any = msgspec.msgpack.decode if is_packed else msgspec.json.decode
    parsed = read(payload, type=_Samples[msgspec.Raw])
    for name, raw in parsed.channels.items():
        yield
        try:
            series = read(raw, type=Numbers | bytes if is_packed else Numbers)
        except msgspec.ValidationError as error:
            words, _, place = str(error).partition(" - at `$")
            raise msgspec.ValidationError(f"{words} - at `$.channels[...]{place or '`'}") from None
        parsed.channels[name] = series if type(series) is bytes else np.array(series, dtype=np.float64)
    yield
    return parsed


def time_in(payload: bytes) -> float | None:
    """The time of a message of any kind, if that can be read at little cost."""
    with suppress(ValueError, msgspec.MsgspecError, OverflowError, RecursionError):
        if payload and payload[0] in _MAP_BYTES:
            return seconds_of(msgspec.msgpack.decode(payload, type=_Timed).time)
        text = clean_json(payload) if len(payload) <= STEP_BYTES else payload
        return seconds_of(msgspec.json.decode(text, type=_Timed).time)
    return None


def check_size(payload: bytes) -> bytes:
    check_length(len(payload))
    return payload


def check_length(size: int) -> None:
    if size > messages.MOST_BYTES:
        raise Refusal("too_large", f"{size:,} bytes, over the limit of {messages.MOST_BYTES:,}: send shorter blocks")


def clean_json(payload: bytes) -> bytes:
    """The payload as strict JSON: no byte order mark, and null for NaN. Refuses one too large or too deep."""
    return finished(clean_json_in_steps(payload))


def clean_json_in_steps(payload: bytes) -> Steps[bytes]:
    payload = check_size(payload).removeprefix(b"\xef\xbb\xbf")
    if payload.count(b"[") + payload.count(b"{") > messages.MOST_NESTING:
        yield from _check_nesting(payload)
    if b"NaN" not in payload:
        return payload
    parts, begin = [], 0
    while (comma := payload.find(b",", begin + STEP_BYTES)) >= 0:
        # The comma is in both parts, since it shows where a NaN ends and where one begins.
        parts.append(_BARE_NAN.sub(b"null", payload[begin : comma + 1])[:-1])
        begin = comma
        yield
    return b"".join([*parts, _BARE_NAN.sub(b"null", payload[begin:])])


def _check_nesting(payload: bytes) -> Steps[None]:
    """Count the brackets that are not within a string."""
    unescaped = payload.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in payload else payload
    structure, quotes, depth = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8), 0, 0
    for begin in range(0, len(structure), STEP_BYTES):
        if begin:
            yield
        part = structure[begin : begin + STEP_BYTES]
        quoted = (part == ord('"')).cumsum(dtype=np.int32) + quotes
        steps = (part | 0x20 == ord("{")).astype(np.int8) - (part | 0x20 == ord("}"))
        depths = np.where(quoted & 1, 0, steps).cumsum(dtype=np.int32) + depth
        if depths.max() > messages.MOST_NESTING:
            raise Refusal("too_large", f"nested more than {messages.MOST_NESTING} deep")
        quotes, depth = int(quoted[-1]), int(depths[-1])


def seconds_of(time: float | datetime) -> float:
    """A message's time as seconds since 1970. Refuses one that is out of range."""
    seconds = time.timestamp() if isinstance(time, datetime) else time
    if not 0 <= seconds < 1e11:
        hint = " (is it in milliseconds?)" if 1e11 <= seconds < 1e14 else ""
        raise Refusal("invalid", f"time: expected RFC 3339 with a zone, or seconds since 1970; got {seconds:g}{hint}")
    return seconds


def _arrays(channels: dict[str, Any]) -> dict[str, Floats]:
    """The rows of one array, so that they are converted and checked in one go."""
    lengths = {name: len(series) / 4 if type(series) is bytes else len(series) for name, series in channels.items()}
    length = next(iter(lengths.values()), 0)
    for name, own in lengths.items():
        if own % 1:
            raise Refusal("invalid", f"{name!r} has {own * 4:.0f} bytes, which is no whole number of float32")
        if own != length:
            raise Refusal("invalid", f"the channels differ in length: {name!r} has {own:.0f}, the first {length:.0f}")
    rows = np.empty((len(channels), int(length)))
    with np.errstate(invalid="ignore"):
        for row, series in enumerate(channels.values()):
            rows[row] = np.frombuffer(series, "<f4") if type(series) is bytes else series
    if np.count_nonzero(np.isinf(rows)):
        name = list(channels)[np.isinf(rows).any(axis=1).argmax()]
        raise Refusal("invalid", f"{name!r} holds an infinite value; send null or NaN for a missing sample")
    return dict(zip(channels, rows, strict=True))


def check_block(block: Samples) -> Samples:
    """Refuse a block whose rate or length is out of range."""
    length = block.length
    if not messages.RATES_HZ[0] <= block.rate_hz <= messages.RATES_HZ[1]:
        raise Refusal(
            "invalid", f"rate_hz: expected {messages.RATES_HZ[0]} to {messages.RATES_HZ[1]:,.0f}, got {block.rate_hz:g}"
        )
    if length > messages.MOST_SAMPLES or length / block.rate_hz > messages.LONGEST_BLOCK_S:
        limit = f"{messages.MOST_SAMPLES:,} samples and {messages.LONGEST_BLOCK_S:,} s"
        raise Refusal("too_large", f"a block of {length:,} samples, over the limit of {limit}: send shorter blocks")
    if not length and not block.last:
        raise Refusal("invalid", "the block has no samples; only one that ends a stream with `last` may be empty")
    return block


def encode(message: Message) -> tuple[str, bytes]:
    """The last level of a message's topic, and its payload in MessagePack.

    A channel goes as float32 only if that changes no sample.
    """
    if not isinstance(message, Samples):
        return "values" if isinstance(message, Values) else "events", msgspec.msgpack.encode(message)
    channels: dict[str, bytes | list[float]] = {}
    for name, series in message.channels.items():
        with np.errstate(over="ignore"):
            singles = series.astype("<f4")
        channels[name] = singles.tobytes() if np.array_equal(singles, series, equal_nan=True) else series.tolist()
    return "samples", msgspec.msgpack.encode(msgspec.structs.asdict(message) | {"channels": channels})
