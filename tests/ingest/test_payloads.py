import json
import math
from datetime import UTC, datetime

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import astuple

from drivetrain.description.tag import Tag
from ingest.messages import Event, Refusal, Samples
from ingest.payloads import KINDS, decode, encode
from ingest.pipeline.mill import MillPipeline
from ingest.tags import read_tag
from tests.reference import T0, reference_mill

BLOCK = {"time": T0, "rate_hz": 1000, "stream": "boot", "index": 0, "channels": {"pinion_torque": [1, 2.5, None]}}
seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)


def as_json(**changes):
    return json.dumps(BLOCK | changes).encode()


@pytest.mark.parametrize(
    "payload",
    [
        as_json(),
        as_json(time="2026-01-01T02:00:00+02:00", comment={"made by": ["a logger"]}),
        as_json(channels={"pinion_torque": [1, 2.5, math.nan]}),
        b"\xef\xbb\xbf " + as_json() + b"\r\n",
        msgspec.msgpack.encode(BLOCK | {"time": "2026-01-01T00:00:00Z"}),
        msgspec.msgpack.encode(BLOCK | {"time": datetime(2026, 1, 1, tzinfo=UTC)}),
        msgspec.msgpack.encode(BLOCK | {"channels": {"pinion_torque": np.array([1, 2.5, math.nan], "<f4").tobytes()}}),
    ],
)
def test_every_form_of_a_block_gives_the_same_samples(payload):
    block = decode("samples", payload)
    assert (block.time, block.rate_hz, block.stream, block.index) == (T0, 1000, "boot", 0)
    np.testing.assert_array_equal(block.channels["pinion_torque"], [1, 2.5, math.nan])


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"{}", "missing required field `time`"),
        (b"", "not a JSON object"),
        (as_json()[:-5], "not a JSON object"),
        (as_json(time="2026-01-01T00:00:00"), "timezone"),
        (as_json(time=T0 * 1000), "milliseconds"),
        (as_json(rate_hz=0), "rate_hz"),
        (as_json(index=-1), "index"),
        (as_json(channels={"a": [1], "b": [1, 2]}), "differ in length"),
        (as_json(channels={"a": ["1"]}), "Expected `float"),
        (as_json(channels={"a": [True]}), "Expected `float"),
        (as_json(channels={"a": []}), "no samples"),
        (as_json(channels={str(n): [1] for n in range(33)}), "32"),
        (as_json(channels={"a": [1] * 250_001}), "250000"),
        (as_json(extra=json.loads("[" * 17 + "]" * 17)), "nested"),
        (b"[" * 1_000_000, "nested"),
        (b"\x81\xa1x" + b"\x91" * 1_000_000, "nested"),
        (b" " * 9_000_000, "limit"),
        (msgspec.msgpack.encode(BLOCK | {"channels": {"a": b"12345"}}), "float32"),
        (msgspec.msgpack.encode(BLOCK | {"channels": {"a": [math.inf]}}), "infinite"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_block_is_refused_with_its_cause(payload, cause):
    with pytest.raises(Refusal, match=cause):
        decode("samples", payload)


def test_encoding_changes_no_sample():
    block = Samples(T0, 10.0, {"single": np.array([0.5, math.nan]), "double": np.array([0.1, 1e300])}, "s", 3, True)
    back = decode(*encode(block))
    np.testing.assert_equal(msgspec.structs.asdict(back), msgspec.structs.asdict(block))
    assert decode(*encode(Event(T0, "trip"))) == Event(T0, "trip")


numbers = st.floats() | st.integers(-(2**63), 2**63) | st.sampled_from([0, 1, 1000, T0, 1e-300, 1e300])
documents = st.recursive(
    st.none() | st.booleans() | numbers | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=5), inner, max_size=4),
    max_leaves=8,
)
names = st.sampled_from(["pinion_torque", "motor_torque", "pinion_bending", "pinion_speed", "pinion_temp_de", "x"])
near_misses = st.fixed_dictionaries(
    {
        "time": st.floats(0, T0 + 1000),
        "rate_hz": st.floats(0.005, 2e5) | st.just(1000),
        "channels": st.dictionaries(names, st.lists(numbers | st.none(), min_size=6, max_size=6), max_size=4),
        "values": st.dictionaries(names, numbers | st.none(), max_size=3),
        "type": st.sampled_from(["switch_on", "switch_off", "trip", "aligned", "barring_on", "x"]),
    },
    optional={"stream": st.sampled_from("ab"), "index": st.integers(0, 30) | numbers, "last": st.booleans()},
)


@seeded
@given(
    st.sampled_from(KINDS),
    st.binary(max_size=60) | documents.map(msgspec.msgpack.encode) | documents.map(msgspec.json.encode),
)
def test_whatever_is_not_a_message_is_refused_and_never_crashes(kind, payload):
    with pytest.raises(Refusal):
        decode(kind, payload)


@seeded
@given(st.lists(st.tuples(st.sampled_from([*KINDS, "samples"]), near_misses), max_size=6))
def test_whatever_is_accepted_leaves_a_finite_ledger_and_a_readable_checkpoint(messages):
    mill = reference_mill()
    pipeline = MillPipeline("sag1", mill)
    for kind, document in messages:
        before = pipeline.save()
        try:
            pipeline.handle("a", decode(kind, msgspec.msgpack.encode(document)), T0)
        except Refusal:
            assert pipeline.save() == before
    pipeline.finish()
    assert np.isfinite(MillPipeline("sag1", mill, pipeline.save()).state.drives["a"].counting.book.damage).all()
    assert np.isfinite(
        [astuple(each) for row in pipeline.out.drives["a"].minutes for each in row.buckets.values()]
    ).all()


@pytest.mark.parametrize(
    ("keys", "payload", "expected"),
    [
        ({"channel": "t"}, b" 61.5\n", (None, 61.5)),
        ({"channel": "t"}, b'"61.5"', (None, 61.5)),
        (
            {"channel": "t", "field": "d.1.v", "time_field": "ts"},
            b'{"d": [0, {"v": 7}], "ts": 1767225600500}',
            (T0 + 0.5, 7),
        ),
        ({"state": "running"}, b"true", (None, 1)),
        ({"state": "running"}, b"OFF", (None, 0)),
        ({"state": "running", "invert": True}, b"0", (None, 1)),
    ],
)
def test_a_plant_tag_is_read_as_a_number_a_word_or_a_field(keys, payload, expected):
    assert read_tag(Tag(topic="t", **keys), payload) == expected


@pytest.mark.parametrize(
    ("field", "payload"), [(None, b"hot"), (None, b'{"v": 1}'), ("w", b'{"v": 1}'), (None, b"1e999")]
)
def test_a_plant_tag_that_holds_no_number_is_refused(field, payload):
    with pytest.raises(Refusal, match="expected a number|no field"):
        read_tag(Tag(topic="t", channel="t", field=field), payload)
