"""The expected bytes are laid out by hand, from sections 3.3 and 3.4 of MQTT 3.1.1."""

import pytest

from ingest.mqtt.packets import Publish, acknowledgements, whole_publish

SHORT = b"\x31\x06\x00\x03a/bx"
# 321 bytes follow the header, which is written as 65 + 2 × 128.
LONG = b"\x3a\xc1\x02\x00\x01t\x01\x02" + bytes(316)


def test_messages_are_read_one_after_the_other():
    assert whole_publish(SHORT + LONG, 0) == Publish(b"a/b", b"x", True, 0, False, 8)
    assert whole_publish(SHORT + LONG, 8) == Publish(b"t", bytes(316), False, 258, True, 332)


def test_a_message_that_is_cut_anywhere_is_not_read():
    assert {whole_publish(LONG[:length], 0) for length in range(1, len(LONG))} == {None}


@pytest.mark.parametrize(
    "packet",
    [
        pytest.param(b"\xd0\x00", id="the answer to a ping"),
        pytest.param(b"\x34\x05\x00\x01t\x00\x01", id="QoS 2"),
        pytest.param(b"\x30\x03\x00\x00x", id="no topic"),
        pytest.param(b"\x30\x03\x00\x02t", id="a topic that is longer than the packet"),
        pytest.param(b"\x32\x03\x00\x01t", id="no packet id"),
        pytest.param(b"\x30\x80\x80\x80\x80\x01", id="a length of five bytes"),
    ],
)
def test_any_other_packet_is_left_to_paho(packet):
    assert whole_publish(packet + SHORT, 0) is None


def test_each_acknowledgement_is_a_packet_of_its_own():
    assert acknowledgements([1, 65_534]) == b"\x40\x02\x00\x01\x40\x02\xff\xfe"
