"""The messages of Kepware and ThingsBoard in the forms that their manuals give, any other JSON, and broken ones."""

import json
import math
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivetrain.description import Mill
from ingest.gateways.discovery import Discovery
from ingest.gateways.memory import GatewayMemory
from ingest.gateways.topics import PlantTopics
from ingest.messages import Refusal
from ingest.payloads import finished
from tests.gateway_site import GatewaySite, bare_mill

MS, DEVICE, GATEWAY = 1_767_225_600_512, "v1/devices/me/telemetry", "v1/gateway/telemetry"
AT = MS / 1000
SPARKPLUG = {"topic": "spBv1.0/plant/NDATA/edge", "format": "sparkplug", "name": "v"}
KEPWARE = {"topic": "iotgateway", "format": "kepware", "name": "Channel1.Device1.Tag1"}
PLAIN = {"topic": "plant/de", "field": "v", "time_field": "t", "quality_field": "q"}


def telemetry(topic, name="temperature"):
    return {"topic": topic, "format": "thingsboard", "name": name}


def entry(value, tag="Tag1", **more):
    return {"id": f"Channel1.Device1.{tag}", "v": value, "q": True, "t": MS} | more


def topics_for(keys):
    return PlantTopics(Mill.model_validate(bare_mill([keys | {"channel": "pinion_temp_de"}])), 600)


def read(keys, payload):
    body = payload if isinstance(payload, bytes) else json.dumps(payload, indent=2).encode()
    report = finished(topics_for(keys).read(keys["topic"], body, GatewayMemory()))
    if report.refusals:
        raise report.refusals[0]
    return [(each.time, None if math.isnan(each.value) else each.value) for each in report.readings]


def record(after_ms, celsius):
    return {"ts": MS + after_ms, "values": {"temperature": celsius, "humidity": 61}}


MESSAGES = [
    (KEPWARE, {"timestamp": MS + 90, "values": [entry(88, "Tag2"), entry(61.5), entry("on", "Tag3")]}, [(AT, 61.5)]),
    (KEPWARE, {"timestamp": MS, "values": [entry(62, t=MS + 1000), entry("61.5")]}, [(AT, 61.5), (AT + 1, 62)]),
    (KEPWARE, [{"timestamp": MS, "values": [entry(0, q=False)]}], [(AT, None)]),
    (telemetry(DEVICE), {"temperature": 22.5, "enabled": True, "more": {"a": [1]}}, [(None, 22.5)]),
    (telemetry(DEVICE), [{"humidity": 61}, {"temperature": 22.5}], [(None, 22.5)]),
    (telemetry(DEVICE), record(0, 22.5), [(AT, 22.5)]),
    (telemetry(DEVICE), [record(0, 22.5), record(1000, 22.7)], [(AT, 22.5), (AT + 1, 22.7)]),
    (
        telemetry(GATEWAY, "Device B/temperature"),
        {"Device A": [record(0, 42)], "Device B": [record(0, 43)]},
        [(AT, 43)],
    ),
    ({"topic": "plant/de"}, 61.5, [(None, 61.5)]),
    *((PLAIN, {"v": 61.5, "t": MS, "q": good}, [(AT, 61.5)]) for good in (True, "Good", "GOOD_LOCAL", 192, "192")),
    *((PLAIN, {"v": 0, "t": MS, "q": bad}, [(AT, None)]) for bad in (False, "Bad_Stale", "uncertain", 0, 24, 64, None)),
]


@pytest.mark.parametrize(("keys", "payload", "readings"), MESSAGES)
def test_a_tag_is_found_with_its_own_time_and_quality_and_discovery_gives_its_keys(keys, payload, readings):
    assert read(keys, payload) == readings
    found = Discovery()
    found.feed(keys["topic"], json.dumps(payload).encode())
    (seen,) = (each for each in found.tags if each.keys == keys)
    assert seen.is_good == (readings[0][1] is not None)


@pytest.mark.parametrize(
    ("keys", "payload", "cause"),
    [
        (PLAIN, b'{"v": 61.5, "t": 17', "not valid JSON: Input data was truncated"),
        ({"topic": "plant/de"}, b'{"v": 61.5,}', "not valid JSON"),
        (PLAIN, bytes.fromhex("08e887a5b9b733120610075a02c3281801"), 'binary.*format = "sparkplug"'),
        (KEPWARE, bytes.fromhex("08e887a5b9b7331206"), "binary"),
        (PLAIN, b"", "empty"),
        (PLAIN, {"v": 1, "t": MS}, "no field 'q'"),
        (KEPWARE, {"tagname": "a", "value": 1}, "Kepware's standard template"),
        (KEPWARE, {"values": [entry([1, 2])]}, "Tag1: expected a number"),
        (KEPWARE, {"values": [entry(1, t="noon")]}, "Tag1: time"),
        (KEPWARE, {"values": [entry(10**400, t=10**400)]}, "Tag1: expected a number"),
        (KEPWARE, {"values": [entry(1, t="0001-01-01T00:00:00+23:00")]}, "Tag1: time"),
        (telemetry(DEVICE), [1], "ThingsBoard's telemetry"),
        (telemetry(GATEWAY), {"A": [record(0, 42)], "B": [record(0, 43)]}, 'A and B both send.*"A/temperature"'),
        (KEPWARE, b" " * (2**20 + 1), "over the limit of 1,048,576"),
        (KEPWARE, b"[" * 17 + b"]" * 17, "nested more than 16"),
        (telemetry(DEVICE), json.dumps([{"a": 1}] * 50_001).encode(), "over 50,000 values"),
        (SPARKPLUG, b"\x12\x00" * 50_001, "over 50,000 values"),
        (SPARKPLUG, bytes(4 * 2**20 + 1), "over the limit of 4,194,304"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_a_message_that_cannot_be_read_names_the_true_cause(keys, payload, cause):
    with pytest.raises(Refusal, match=cause):
        read(keys, payload)


def test_a_compressed_payload_is_not_unpacked_beyond_the_limit():
    body = zlib.compress(bytes(10 * 2**20))
    payload = b"\x22\x12SPBV1.0_COMPRESSED\x2a" + bytes([len(body) & 127 | 128, len(body) >> 7]) + body
    with pytest.raises(Refusal, match="4,194,305 bytes, over the limit"):
        read(SPARKPLUG, payload)


def test_a_thingsboard_device_lives_and_dies_apart_from_the_others_of_its_gateway(sqlite):
    names = {"pinion_temp_de": "DE/t", "pinion_temp_nde": "NDE/t", "motor_power": "kW"}
    tags = [
        telemetry(GATEWAY, name) | {"channel": key, "on_change": True, "silence_s": 50} for key, name in names.items()
    ]
    site = GatewaySite(sqlite, bare_mill(tags)).send(GATEWAY, {"DE": [{"t": 52}], "NDE": [{"t": 50}], "M": [{"kW": 9}]})
    for _ in range(3):
        site.wait(20).send(GATEWAY, {"DE": [{"other": 1}], "M": [{"other": 1}]})
    site.send("v1/gateway/disconnect", {"device": "M"}).wait(2)
    assert site.drive.health == {"pinion_temp_de": "good", "pinion_temp_nde": "missing", "motor_power": "missing"}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"topic": "t", "format": "kepware"}, "name: expected what the tag is called"),
        ({"topic": "t", "name": "a"}, "name: expected only beside format"),
        (KEPWARE | {"field": "v"}, "field: expected none beside format"),
        (SPARKPLUG | {"topic": "spBv1.0/plant/DBIRTH/edge/mill"}, "topic: expected spBv1.0/<group>/DDATA"),
        (KEPWARE | {"rebirth": False}, "rebirth: expected only"),
        (KEPWARE | {"on_change": False, "silence_s": 60}, "silence_s: expected only"),
    ],
)
def test_keys_that_do_not_fit_each_other_are_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        topics_for(keys)


def test_discovery_keeps_no_more_than_it_was_told():
    found = Discovery(most_tags=10)
    for number in range(300):
        found.feed(f"plant/{number}", b"1")
        found.feed(f"broken/{number}", b"{")
    assert (len(found.tags), found.is_full, len(found.problems)) == (10, True, 200)


WORDS = st.sampled_from(["v", "t", "q", "ts", "id", "values", "timestamp", "temperature", KEPWARE["name"], "", "a.b"])
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.just(MS) | WORDS | st.text(max_size=4)
DOCUMENTS = st.recursive(LEAVES, lambda each: st.lists(each, max_size=3) | st.dictionaries(WORDS, each), max_leaves=8)
NEARLY = st.builds(lambda *each: {"ts": each[2], "values": [entry(each[0], q=each[1], t=each[2])]}, *[DOCUMENTS] * 3)
# A metric named v with an alias, a time, a type, a quality and a template, and a sequence number.
PROTOBUF = bytes.fromhex(
    "08808080f4b63312290a0176100718808080f4b63320034a100a075175616c697479120518c0012800500592010412020a001801"
)
MUTATED = st.builds(
    lambda at, new, more: PROTOBUF[:at] + new + PROTOBUF[at + more :],
    st.integers(0, len(PROTOBUF)),
    st.binary(max_size=3),
    st.integers(0, 3),
)
JSON = (DOCUMENTS | NEARLY).map(lambda each: json.dumps(each).encode()) | st.binary(max_size=20)


@pytest.mark.parametrize("keys", [PLAIN | {"on_change": True}, KEPWARE, telemetry(GATEWAY), SPARKPLUG])
def test_no_payload_crashes_a_decoder_the_pipeline_or_discovery(sqlite, keys):
    site, found = GatewaySite(sqlite, bare_mill([keys | {"channel": "pinion_temp_de"}])), Discovery()
    topics = [keys["topic"].replace("NDATA", kind) for kind in ("NDATA", "NBIRTH", "NDEATH")]

    @settings(max_examples=200, derandomize=True, deadline=None, database=None)
    @given(st.sampled_from(topics), MUTATED if keys is SPARKPLUG else JSON)
    def send(topic, payload):
        site.send(topic, payload).wait(1)
        found.feed(topic, payload)

    send()
    kinds = {each["kind"] for each in site.commit().items("rejects", limit=200)}
    assert "invalid" in kinds and "internal" not in kinds and found.tags
