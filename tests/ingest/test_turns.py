"""A long block is counted in turns, with commits in between, and that changes nothing."""

import json

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from drivetrain.description import Mill
from drivetrain.description.tag import Tag
from ingest.messages import Refusal
from ingest.payloads import STEP_BYTES, decode, decode_in_steps
from ingest.tags import read_tag
from ingest.worker import consumer as consumer_module
from ingest.worker.consumer import MillConsumer
from storage.tables import checkpoints
from tests.ingest.test_consumer import RecordingConnection, commit, received
from tests.reference import mill_table
from tests.rig import Rig, cut, running


@pytest.fixture(autouse=True)
def one_step_a_turn(monkeypatch):
    monkeypatch.setattr(consumer_module, "TURN_S", 0)


def start(database):
    with database.write() as connection:
        saved = checkpoints.claim(connection, "sag1", database.name)
    turns, mill = [], Mill.model_validate(mill_table(despike=False))
    consumer = MillConsumer("mills", mill, saved, lambda _consumer: None, request_turn=turns.append)
    consumer.connection = RecordingConnection()
    return consumer, turns


def work_off(consumer, turns, database, most=10**6):
    """Returns the samples that each turn has counted."""
    totals, counted = consumer.pipeline.state.drives["a"].totals, []
    while turns and len(counted) < most:
        turns.clear()
        before = totals.samples
        consumer.work()
        counted.append(totals.samples - before)
        commit(consumer, database)
    return counted


def totals_of(rig):
    (trend,) = rig.drive("trends", series="pinion_bending", resolution_s=3600, **{"from": "2026-01-01T00:00:00Z"})[
        "items"
    ]
    cycles, damage = rig.drive("rainflow"), rig.drive("damage")
    return damage["samples"], damage["gaps"], sum(each["count"] for each in trend["points"]), cycles["closed_cycles"]


@pytest.mark.parametrize("indexed", [True, False])
def test_a_long_block_outlives_a_crash_in_its_middle_and_is_acknowledged_at_its_end(sqlite, new_rig, indexed):
    block = running(400, rate_hz=30)
    block = block if indexed else replace(block, stream=None, index=None)
    consumer, turns = start(sqlite)
    consumer.receive(received(consumer, [block]))
    if not indexed:
        # The first block of a stream without an index waits, whole, for any before it.
        work_off(consumer, turns, sqlite)
        consumer.advance_timers(3)
    work_off(consumer, turns, sqlite, most=6)
    assert 0 < Rig(sqlite).drive("damage")["samples"] < 12_000
    assert consumer.connection.acknowledged == ([] if indexed else [1])

    consumer, turns = start(sqlite)
    consumer.receive(received(consumer, [block]))
    assert max(work_off(consumer, turns, sqlite)) <= 2 * 32 * 30
    assert consumer.connection.acknowledged == [1] and Rig(sqlite).items("rejects") == []
    assert totals_of(Rig(sqlite)) == totals_of(new_rig(despike=False).send([block]))
    assert totals_of(Rig(sqlite))[:3] == (12_000, [], 12_000)


def test_blocks_that_waited_for_a_missing_one_are_counted_in_turns_too(sqlite):
    consumer, turns = start(sqlite)
    first, missing, *later = cut(running(600, rate_hz=10), 100)
    consumer.receive(received(consumer, [first, *later, missing]))
    assert max(work_off(consumer, turns, sqlite)) <= 2 * 32 * 10
    assert Rig(sqlite).drive("damage")["samples"] == 6000


def test_a_day_of_slow_samples_is_stored_by_its_samples(new_rig):
    block = running(86_400, rate_hz=0.01)
    block.channels["pinion_torque"][:] += np.arange(864) % 7
    rig = new_rig(despike=False).send([block])
    span = {"from": "2026-01-01T00:00:00Z", "to": "2026-01-01T00:10:00Z"}
    (trend,) = rig.drive("trends", series="pinion_torque", resolution_s=1, **span)["items"]
    assert [point["time"][14:19] for point in trend["points"]] == ["00:00", "01:40", "03:20", "05:00", "06:40", "08:20"]
    assert [point["mean"] for point in trend["points"]] == pytest.approx(block.channels["pinion_torque"][:6])


@pytest.mark.parametrize("write", [lambda each: json.dumps(each).encode(), msgspec.msgpack.encode])
def test_a_large_payload_is_read_in_steps_to_the_same_samples_and_the_same_complaints(write):
    series = np.arange(60_000.0)
    series[::3] = np.nan
    note = '\\"[[[[{{{{' * 40_000
    body = {"time": 5, "rate_hz": 10, "note": note, "channels": dict.fromkeys("abcd", series.tolist())}
    payload = write(body)
    assert len(payload) > 4 * STEP_BYTES and len(list(decode_in_steps("samples", payload))) > 4
    np.testing.assert_array_equal(list(decode("samples", payload).channels.values()), [series] * 4)
    with pytest.raises(Refusal, match=r"got `str` - at `channels\[\.\.\.\]\[1\]`"):
        decode("samples", write(body | {"channels": {"a": series.tolist(), "b": [1, "x"]}}))


@pytest.mark.parametrize(
    ("field", "value"),
    [("top", 1), ("a.b", 2), ("deep.rows.1.v", 3), ("deep.rows.-1", 4), ('say "5"', 5), ("deep.rows.0.70000", 6)],
)
def test_a_tag_is_picked_out_of_a_large_payload(field, value):
    filling = [6] * 200_000
    document = {"top": 1, "a.b": 2, "deep": {"rows": [filling, {"v": 3, "more": filling}, 4]}, 'say "5"': 5, "at": 9}
    payload = json.dumps(document).encode()
    assert read_tag(Tag(topic="t", channel="pinion_temp_de", field=field, time_field="at"), payload) == (9, value)
    for wrong, cause in (("deep.rows.3", "no field"), ("deep.none", "no field"), ("deep", "name it with `field`")):
        with pytest.raises(Refusal, match=cause):
            read_tag(Tag(topic="t", channel="pinion_temp_de", field=wrong), payload)
