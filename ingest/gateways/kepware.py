"""Reads the standard message of Kepware's IoT Gateway: {"timestamp": ms, "values": [{"id", "v", "q", "t"}, ...]}."""

from ingest.gateways.entries import Entries, Entry, check_count, json_in
from ingest.messages import Refusal
from ingest.tags import is_good

_EXPECTED = 'expected Kepware\'s standard template, {"values": [{"id": ..., "v": ..., "q": ..., "t": ...}]}'


def kepware_entries(payload: bytes) -> Entries:
    """Several messages may come as one array."""
    document, entries, sent_at = json_in(payload), list[Entry](), None
    for message in document if isinstance(document, list) else [document]:
        if not (isinstance(message, dict) and isinstance(message.get("values"), list)):
            raise Refusal("invalid", f"the payload has no array `values`: {_EXPECTED}")
        check_count(len(entries) + len(message["values"]))
        sent_at = message.get("timestamp")
        for each in message["values"]:
            if not (isinstance(each, dict) and isinstance(each.get("id"), str)):
                raise Refusal("invalid", f"an entry of `values` has no `id`: {_EXPECTED}")
            entries.append(Entry(each["id"], each.get("v"), each.get("t", sent_at), is_good(each.get("q", True))))
    return Entries(entries, sent_at)
