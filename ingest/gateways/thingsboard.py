"""Reads ThingsBoard's telemetry, as a device sends it and as a gateway does for several devices."""

from collections.abc import Iterator
from typing import Any

from ingest.gateways.entries import Entries, Entry, check_count, json_in
from ingest.messages import Refusal

_TELEMETRY = "gateway/telemetry"
_EXPECTED = 'expected ThingsBoard\'s telemetry, such as {"ts": ..., "values": {"key": ...}} or {"key": ...}'


def thingsboard_entries(payload: bytes) -> Entries:
    entries: list[Entry] = []
    for entry in _entries(json_in(payload), None):
        entries.append(entry)
        check_count(len(entries))
    return Entries(entries)


def _entries(document: Any, device: str | None) -> Iterator[Entry]:
    for record in document if isinstance(document, list) else [document]:
        if not isinstance(record, dict):
            raise Refusal("invalid", _EXPECTED)
        if isinstance(record.get("values"), dict):
            yield from (Entry(key, value, record.get("ts"), device=device) for key, value in record["values"].items())
            continue
        for key, value in record.items():
            if device is None and record is document and _are_records(value):
                yield from _entries(value, key)
            else:
                yield Entry(key, value, device=device)


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, dict) for each in value)


def full_name(entry: Entry) -> str:
    """The name that tells a key from the same key of another device."""
    return entry.name if entry.device is None else f"{entry.device}/{entry.name}"


def disconnect_topic(topic: str) -> str | None:
    """Where the gateway of this telemetry topic says that it has lost a device."""
    return topic.removesuffix("telemetry") + "disconnect" if topic.endswith(_TELEMETRY) else None


def disconnected_device(payload: bytes) -> str:
    document = json_in(payload)
    if not (isinstance(document, dict) and isinstance(device := document.get("device"), str)):
        raise Refusal("invalid", 'expected ThingsBoard\'s {"device": ...}')
    return device
