"""The two MQTT 3.1.1 packets that each message costs. paho takes longer for them than Millward does to decode it."""

from collections.abc import Iterable
from typing import NamedTuple

PUBLISH, PUBACK = 0x30, 0x40
_REDELIVERED, _QOS_2, _QOS_1, _RETAINED = 8, 4, 2, 1


class Publish(NamedTuple):
    """`packet_id` is 0 with QoS 0. `end` is where the next packet begins."""

    topic: bytes
    payload: bytes
    retained: bool
    packet_id: int
    redelivered: bool
    end: int


def whole_publish(data: bytes, at: int) -> Publish | None:
    """The message that begins at `at`. None for any other packet, and for one that is cut short or malformed."""
    if (first := data[at]) & (0xF0 | _QOS_2) != PUBLISH:
        return None
    length = 0
    for count, byte in enumerate(data[at + 1 : at + 5]):
        length |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            break
    else:
        return None
    body = at + count + 2
    end, topic_end = body + length, body + 2 + int.from_bytes(data[body : body + 2])
    payload = topic_end + (2 if first & _QOS_1 else 0)
    if not (body + 2 < topic_end and payload <= end <= len(data)):
        return None
    topic, packet_id = data[body + 2 : topic_end], int.from_bytes(data[topic_end:payload])
    return Publish(topic, data[payload:end], bool(first & _RETAINED), packet_id, bool(first & _REDELIVERED), end)


def acknowledgements(packet_ids: Iterable[int]) -> bytes:
    return b"".join((PUBACK << 24 | 2 << 16 | packet_id).to_bytes(4) for packet_id in packet_ids)
