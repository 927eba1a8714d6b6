"""Finds the tags in any messages that a broker carries, and says how the configuration would read each."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from drivetrain.description.tag import Tag
from ingest.gateways.entries import MOST_JSON_BYTES, Entry, json_in
from ingest.gateways.kepware import kepware_entries
from ingest.gateways.sparkplug_payload import NAMESPACE, Address, address_of, payload_in_steps, typed_value
from ingest.gateways.thingsboard import full_name, thingsboard_entries
from ingest.messages import Refusal
from ingest.payloads import finished
from ingest.tags import is_good, number_for, time_of

MOST_TAGS, MOST_PROBLEMS = 5000, 200
_LONGEST_NAME = 500
_TIME_KEYS = ("ts", "time", "timestamp", "t", "sourcetimestamp", "datetime")
_QUALITY_KEYS = ("q", "quality", "qual")
# A smaller number under such a key is rather a temperature or a duration. This is in 2001.
_EARLIEST_S = 1e9


@dataclass(frozen=True, slots=True)
class SeenTag:
    """`keys` are those of a `Tag` that reads it, all but `channel` or `state`."""

    keys: dict[str, str]
    # A boolean can only be a state. None stands for null, and for a value whose source has died.
    value: float | bool | None
    is_good: bool


class Discovery:
    """Keeps the latest value of up to `most_tags` tags that Millward could read."""

    def __init__(self, most_tags: int = MOST_TAGS) -> None:
        self._most_tags = most_tags
        self._tags: dict[tuple[str, str], SeenTag] = {}
        # By a Sparkplug data topic and alias: the name. By such a topic and name: the data type.
        self._names: dict[tuple[str, int], str] = {}
        self._datatypes: dict[tuple[str, str], int] = {}
        # By topic: why its latest message could not be read.
        self.problems: dict[str, str] = {}
        # Whether there were more tags than are kept.
        self.is_full = False

    @property
    def tags(self) -> list[SeenTag]:
        """In the order of their topics and names."""
        return [self._tags[key] for key in sorted(self._tags)]

    def feed(self, topic: str, payload: bytes) -> None:
        """Take in any message. One that cannot be read is noted in `problems`."""
        topic = topic[: _LONGEST_NAME + 1]
        self.problems.pop(topic, None)
        try:
            if address := address_of(topic):
                self._feed_sparkplug(address, payload)
            elif not topic.startswith(f"{NAMESPACE}/"):
                self._feed_text(topic, payload)
        except Refusal as refusal:
            if len(self.problems) < MOST_PROBLEMS:
                self.problems[topic] = str(refusal)[:300]

    def _note(self, keys: dict[str, str], value: Any, *, good: bool) -> bool:
        """Returns whether the tag is kept."""
        key = (keys["topic"], keys.get("name") or keys.get("field") or "")
        if any(len(each) > _LONGEST_NAME for each in keys.values()):
            return False
        try:
            shown = _shown(value)
        except Refusal:
            return False
        if key not in self._tags:
            try:
                Tag.model_validate(keys | {"state": "running"})
            except ValueError:
                return False
            if len(self._tags) >= self._most_tags:
                self.is_full = True
                return False
        self._tags[key] = SeenTag(keys, shown, good and shown is not None)
        return True

    def _feed_text(self, topic: str, payload: bytes) -> None:
        try:
            document = json_in(payload)
        except Refusal:
            word = payload[:100].decode(errors="replace")
            if len(payload) < MOST_JSON_BYTES and self._note({"topic": topic}, word, good=True):
                return
            raise
        for format, read in (("kepware", kepware_entries), ("thingsboard", thingsboard_entries)):
            with suppress(Refusal):
                entries = read(payload).entries
                if entries and (format == "kepware" or _is_telemetry(topic, entries)):
                    for each in entries:
                        keys = {"topic": topic, "format": format, "name": full_name(each)}
                        self._note(keys, each.value, good=each.is_good)
                    return
        for keys, value, good in islice(_fields(document, "", {}), self._most_tags + 1):
            self._note({"topic": topic} | keys, value, good=good)

    def _feed_sparkplug(self, address: Address, payload: bytes) -> None:
        metrics, topic = finished(payload_in_steps(payload)).metrics, address.data_topic
        if address.kind.endswith("DEATH"):
            devices = address.topic("DDATA") + "/"
            for key, seen in self._tags.items():
                if key[0] == topic or (not address.device and key[0].startswith(devices)):
                    self._tags[key] = SeenTag(seen.keys, None, False)
            return
        is_birth, is_unknown = address.kind.endswith("BIRTH"), False
        if is_birth:
            self._names = {key: name for key, name in self._names.items() if key[0] != topic}
        for metric in metrics:
            stem = metric.name or self._names.get((topic, -1 if metric.alias is None else metric.alias))
            name = (stem or "") + metric.member
            is_unknown |= stem is None
            has_value = metric.value is not None or metric.is_null
            if not stem or not has_value or metric.is_historical or _is_sparkplugs_own(name):
                continue
            value = typed_value(metric, self._datatypes.get((topic, name)))
            is_kept = self._note({"topic": topic, "format": "sparkplug", "name": name}, value, good=metric.is_good)
            if is_kept and is_birth:
                self._datatypes[topic, name] = metric.datatype or 0
                if metric.alias is not None and len(self._names) < self._most_tags:
                    self._names[topic, metric.alias] = stem
        if is_unknown and not any(key[0] == topic for key in self._names):
            cure = "listen longer, and meanwhile restart the node or ask it for a rebirth"
            raise Refusal("unknown", f"its metrics go by aliases, whose names only the node's next birth tells; {cure}")


def _is_sparkplugs_own(name: str) -> bool:
    return name == "bdSeq" or name.startswith(("Node Control/", "Device Control/"))


def _is_telemetry(topic: str, entries: list[Entry]) -> bool:
    """Any flat object could be ThingsBoard's, so it needs that kind of topic, or `ts` beside `values`."""
    return topic.endswith(("/me/telemetry", "gateway/telemetry")) or all(each.time is not None for each in entries)


def _shown(value: Any) -> float | bool | None:
    """Raises Refusal for what is neither a number nor a state."""
    if isinstance(value, bool):
        return value
    try:
        number = number_for(Tag.model_construct(topic=""), value)
    except Refusal:
        return bool(number_for(Tag.model_construct(topic="", state="running"), value))
    return None if math.isnan(number) else number


def _is_time(value: Any) -> bool:
    with suppress(Refusal):
        return time_of(value) >= _EARLIEST_S
    return False


def _fields(document: Any, path: str, around: dict[str, Any]) -> Iterator[tuple[dict[str, str], Any, bool]]:
    """Each value in some JSON, with the keys that read it and its quality. The nearest time and quality are its own."""
    if not isinstance(document, dict | list):
        keys = {"field": path[:-1]} if path else {}
        keys |= {key: around[key] for key in ("time_field", "quality_field") if key in around}
        yield keys, document, around.get("is_good", True)
        return
    items = list(
        document.items() if isinstance(document, dict) else ((str(at), each) for at, each in enumerate(document))
    )
    around, taken = dict(around), set()
    for key, value in items if isinstance(document, dict) else ():
        if key.lower() in _TIME_KEYS and _is_time(value):
            around["time_field"] = path + key
            taken.add(key)
        elif key.lower() in _QUALITY_KEYS and not isinstance(value, dict | list):
            around["quality_field"], around["is_good"] = path + key, is_good(value)
            taken.add(key)
    for key, value in items:
        # A path cannot lead through a key with a dot in it.
        is_reachable = "." not in key or (not path and not isinstance(value, dict | list))
        if key and key not in taken and is_reachable and len(path + key) <= _LONGEST_NAME:
            yield from _fields(value, f"{path}{key}.", around)
