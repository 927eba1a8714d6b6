"""The named values in a gateway's message, whatever its format, and the limits on such a message."""

from typing import Any, NamedTuple

import msgspec

from ingest.messages import Refusal
from ingest.payloads import clean_json
from ingest.tags import not_json

MOST_JSON_BYTES, MOST_SPARKPLUG_BYTES, MOST_ENTRIES = 2**20, 4 * 2**20, 50_000
# A long message is read so many entries at a time.
STEP_ENTRIES = 2000


class Entry(NamedTuple):
    """One value of one tag, as it was sent. Its time is read only if the tag is wanted."""

    name: str
    value: Any
    time: Any = None
    is_good: bool = True
    device: str | None = None


class Entries(NamedTuple):
    """All entries of a message, and the time at which it was sent, if it says so."""

    entries: list[Entry]
    sent_at: Any = None


def check_bytes(payload: bytes, most: int) -> None:
    if len(payload) > most:
        cure = "let the gateway send fewer tags in each message"
        raise Refusal("too_large", f"{len(payload):,} bytes, over the limit of {most:,}: {cure}")


def check_count(entries: int) -> None:
    if entries > MOST_ENTRIES:
        raise Refusal("too_large", f"over {MOST_ENTRIES:,} values: let the gateway send fewer in each message")


def json_in(payload: bytes) -> Any:
    check_bytes(payload, MOST_JSON_BYTES)
    text = clean_json(payload)
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, ValueError) as error:
        raise Refusal("invalid", not_json(text, error).cause) from None
