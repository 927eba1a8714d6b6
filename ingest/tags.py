"""Reads values from the plant's own MQTT topics: a bare number, a boolean, or a field in some JSON."""

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import msgspec

from drivetrain.description.tag import Tag
from drivetrain.operation.results import EventType
from ingest.messages import Refusal
from ingest.payloads import STEP_BYTES, Steps, Time, clean_json_in_steps, finished, seconds_of

# The events when a state comes on and when it goes off.
EDGES: dict[str, tuple[EventType, EventType | None]] = {
    "running": ("switch_on", "switch_off"),
    "barring": ("barring_on", "barring_off"),
    "short_circuited": ("short_circuit", None),
    "tripped": ("trip", None),
}
# The codes of a good quality in OPC DA, which Sparkplug and most gateways have taken over.
_GOOD_CODES = range(192, 220)
# The places in a large array that are picked out of it. For any other, all of it is read.
_INDEXES = [str(index) for index in range(1000)]
_WORDS = dict.fromkeys(("true", "on", "run", "running", "closed"), 1.0) | dict.fromkeys(
    ("false", "off", "stop", "stopped", "open"), 0.0
)


class Word(NamedTuple):
    """A payload that is not JSON: its text, and why it is not."""

    text: str
    cause: str


def not_json(payload: bytes, error: Exception) -> Word:
    text = payload[:100].decode(errors="replace")
    if not "".join(text.split()).isprintable() or "\ufffd" in text[:-1]:
        return Word(text, 'the payload is binary, and not JSON or text. For Sparkplug B, set format = "sparkplug"')
    return Word(text, f"the payload is not valid JSON: {error}"[:300] if payload else "the payload is empty")


def place_of(tag: Tag) -> str:
    """Where a tag's value stands, as a key to remember it by."""
    return f"{tag.topic}#{tag.name or tag.field}"


def key_of_tag(tag: Tag) -> str:
    """Under which a state tag is remembered."""
    return f"{place_of(tag)}#{tag.state}"


def read_tag(tag: Tag, payload: bytes) -> tuple[float | None, float]:
    """The time, if the tag has one, and the value: NaN if it is null, and 0 or 1 for a state."""
    return read_field(tag, finished(document_in_steps([tag], payload)))


def document_in_steps(tags: Iterable[Tag], payload: bytes) -> Steps[Any]:
    """What a payload holds, for all the tags of its topic: JSON, or else a `Word`."""
    text = yield from clean_json_in_steps(payload)
    try:
        if len(text) <= STEP_BYTES:
            return msgspec.json.decode(text)
        paths = {path for tag in tags for path in (tag.field, tag.time_field, tag.quality_field) if path}
        return (yield from _wanted_of(text, paths))
    except (msgspec.DecodeError, ValueError) as error:
        return not_json(text, error)


def _wanted_of(text: bytes, paths: set[str]) -> Steps[Any]:
    """Of a large document, only what lies on these paths. All of it could be millions of objects, made in one step."""
    yield
    rests: dict[str, set[str]] = {path: set() for path in paths}
    for first, _, rest in (path.partition(".") for path in paths):
        rests.setdefault(first, set()).update([rest] if rest else [])
    opening = text.lstrip()[:1]
    if opening == b"{":
        keys = list(rests)
    elif opening == b"[" and all(key in _INDEXES for key in rests if "." not in key):
        keys = _INDEXES[: max((int(key) + 1 for key in rests if "." not in key), default=0)]
    else:
        return msgspec.json.decode(text)
    fields = [
        (f"at_{number}", msgspec.Raw, msgspec.field(default=msgspec.Raw(), name=key)) for number, key in enumerate(keys)
    ]
    try:
        shape = msgspec.defstruct("Wanted", fields, array_like=opening == b"[")
        found = msgspec.structs.astuple(msgspec.json.decode(text, type=shape))
    except ValueError:
        # msgspec takes no key with a quote in it.
        return msgspec.json.decode(text)
    wanted = {}
    for key, raw in zip(keys, found, strict=True):
        if len(raw) > STEP_BYTES:
            wanted[key] = yield from _wanted_of(bytes(raw), rests.get(key, set()))
        elif len(raw):
            wanted[key] = msgspec.json.decode(raw) if key in rests else None
    return wanted if opening == b"{" else list(wanted.values())


def read_field(tag: Tag, document: Any) -> tuple[float | None, float]:
    if isinstance(document, Word):
        text = document.text.strip()
        is_word = text.isprintable() and "\ufffd" not in text and not text.startswith(("{", "["))
        if tag.field or tag.time_field or tag.quality_field or not is_word:
            raise Refusal("invalid", document.cause)
        document = document.text
    is_bad = tag.quality_field is not None and not is_good(_field(document, tag.quality_field))
    value = math.nan if is_bad else number_for(tag, _field(document, tag.field))
    return time_of(_field(document, tag.time_field), "time_field") if tag.time_field else None, value


def lacks_value(tag: Tag, document: Any) -> bool:
    """Whether this JSON is about other tags. A bad quality of the tag's own needs no value beside it."""
    with suppress(Refusal):
        if tag.quality_field and not is_good(_field(document, tag.quality_field)):
            return False
    try:
        _field(document, tag.field)
    except Refusal:
        return isinstance(document, dict | list)
    return False


def time_in_document(tag: Tag, document: Any) -> list[float]:
    """The tag's time, if that can be read."""
    with suppress(Refusal):
        return [time_of(_field(document, tag.time_field))] if tag.time_field else []
    return []


def is_good(quality: Any) -> bool:
    """Whatever is not known to mean good is bad."""
    if isinstance(quality, str):
        word = quality.strip().lower()
        return word.startswith("good") or word in ("true", "ok", "1", *map(str, _GOOD_CODES))
    return isinstance(quality, int | float) and (quality == 1 or quality in _GOOD_CODES)


def number_for(tag: Tag, value: Any) -> float:
    """A value as it was sent, as a number: NaN if it is null, and 0 or 1 for a state."""
    number = _number(value, words=tag.state is not None)
    return float(bool(number) != tag.invert) if tag.state and not math.isnan(number) else number


def _field(document: Any, path: str | None) -> Any:
    if path is None:
        return document
    if isinstance(document, dict) and path in document:
        return document[path]
    for step in path.split("."):
        try:
            document = document[int(step)] if isinstance(document, list) else document[step]
        except (LookupError, TypeError, ValueError):
            raise Refusal("invalid", f"the payload has no field {path!r}") from None
    return document


def _number(value: Any, *, words: bool) -> float:
    if value is None:
        return math.nan
    if words and isinstance(value, str) and value.strip().lower() in _WORDS:
        return _WORDS[value.strip().lower()]
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.inf
    if math.isinf(number) or (isinstance(value, bool) and not words):
        cure = ": name it with `field`" if isinstance(value, dict | list) else ""
        raise Refusal("invalid", f"expected {'true or false' if words else 'a number'}, got {repr(value)[:60]}{cure}")
    return number


def time_of(value: Any, key: str = "time") -> float:
    try:
        time: float | datetime = msgspec.convert(value, Time)
    except msgspec.ValidationError as error:
        raise Refusal("invalid", f"{key}: {error}") from None
    # Plant gateways often count in milliseconds. In seconds, such a number would lie after the year 5000.
    return seconds_of(time / 1000 if isinstance(time, float) and time >= 1e11 else time)
