import pytest

from drivetrain.description import Mill
from ingest.commit import Committer
from ingest.mqtt.connection import ReceivedMessage
from ingest.pipeline.stages.rollups import Rollups
from ingest.worker.consumer import MOST_UNCOMMITTED_MESSAGES, MillConsumer
from storage.tables import checkpoints
from tests.plant import packet_of
from tests.reference import mill_table
from tests.rig import Rig, cut, running


class RecordingConnection:
    paused = False

    def __init__(self):
        self.acknowledged, self.unsubscribed = [], []

    def unsubscribe(self, topic):
        self.unsubscribed.append(topic)

    def acknowledge(self, packets):
        self.acknowledged += packets

    def pause(self):
        self.paused = True

    def resume(self):
        self.paused = False


@pytest.fixture
def consumer(sqlite):
    with sqlite.write() as connection:
        saved = checkpoints.claim(connection, "sag1", sqlite.name)
    consumer = MillConsumer("mills", Mill.model_validate(mill_table(despike=False)), saved, lambda _consumer: None)
    consumer.connection = RecordingConnection()
    return consumer


def received(consumer, blocks):
    return [
        ReceivedMessage(*packet_of("sag1", "a", block), False, consumer.connection, number)
        for number, block in enumerate(blocks, 1)
    ]


def commit(consumer, database, batch=None):
    batch = batch or consumer.begin_commit()
    assert Committer(database).commit([batch]) == {"sag1"}
    consumer.finish_commit(batch)


def test_a_message_is_acknowledged_only_after_the_commit_that_holds_it(consumer, sqlite):
    first, second = received(consumer, cut(running(2), 1000))
    consumer.receive([first])
    batch = consumer.begin_commit()
    consumer.receive([second])
    assert consumer.connection.acknowledged == []
    commit(consumer, sqlite, batch)
    assert (consumer.connection.acknowledged, Rig(sqlite).drive("damage")["samples"]) == ([1], 1000)


def test_a_refused_message_is_acknowledged_at_once_unless_a_good_one_is_before_it(consumer, sqlite):
    first, last = (
        ReceivedMessage("mills/sag1/a/samples", b"{}", False, consumer.connection, packet) for packet in (7, 8)
    )
    consumer.receive([first, *received(consumer, [running(1)]), last])
    assert consumer.connection.acknowledged == [7]
    commit(consumer, sqlite)
    assert (consumer.connection.acknowledged, len(Rig(sqlite).items("rejects"))) == ([7, 1, 8], 2)


def test_reading_stops_while_too_much_is_uncommitted(consumer, sqlite):
    consumer.receive(received(consumer, [running(0.01)] * MOST_UNCOMMITTED_MESSAGES))
    assert consumer.connection.paused
    commit(consumer, sqlite)
    assert not consumer.connection.paused


@pytest.mark.parametrize("during_a_commit", [False, True])
def test_a_message_that_breaks_the_pipeline_is_set_aside_and_spoils_nothing(
    consumer, sqlite, monkeypatch, during_a_commit
):
    blocks, add_samples = cut(running(5), 1000), Rollups.add_samples
    blocks[2].channels["pinion_speed"][0] = 176.666

    def fail_halfway(self, names, rows, *rest):
        add_samples(self, names, rows, *rest)
        if (rows == 176.666).any():
            raise ZeroDivisionError

    monkeypatch.setattr(Rollups, "add_samples", fail_halfway)
    messages = received(consumer, blocks)
    consumer.receive(messages[:1])
    batch = consumer.begin_commit() if during_a_commit else None
    consumer.receive(messages[1:])
    commit(consumer, sqlite, batch)
    consumer.advance_timers(60)
    commit(consumer, sqlite)
    rig = Rig(sqlite)
    assert (rig.drive("damage")["samples"], rig.drive("damage")["lost_samples"]) == (4000, 1000)
    assert rig.get("mills/sag1")["drives"]["a"]["latest"] and consumer.connection.acknowledged == [1, 2, 3, 4, 5]
    assert [reject["kind"] for reject in rig.items("rejects")] == ["internal"]


def test_samples_that_health_held_back_and_that_break_the_pipeline_cost_no_later_message(consumer, sqlite, monkeypatch):
    blocks, add_samples = cut(running(8), 1000), Rollups.add_samples
    blocks[2].channels["pinion_bending"][500:] += 666

    def fail(self, names, rows, *rest):
        if (rows > 600).any():
            raise ZeroDivisionError
        add_samples(self, names, rows, *rest)

    monkeypatch.setattr(Rollups, "add_samples", fail)
    for block in blocks:
        consumer.receive(received(consumer, [block]))
        commit(consumer, sqlite)
    rig = Rig(sqlite)
    assert (rig.drive("damage")["samples"], [each["kind"] for each in rig.items("rejects")]) == (8000, ["internal"])


def test_a_held_block_that_breaks_the_pipeline_is_set_aside_too(consumer, sqlite, monkeypatch):
    blocks, add_samples = cut(running(5), 1000), Rollups.add_samples
    blocks[2].channels["pinion_bending"][0] = 666

    def fail(self, names, rows, *rest):
        if (rows == 666).any():
            raise ZeroDivisionError
        add_samples(self, names, rows, *rest)

    monkeypatch.setattr(Rollups, "add_samples", fail)
    for arriving in (blocks[0:3:2], blocks[3:]):
        consumer.receive(received(consumer, arriving))
        commit(consumer, sqlite)
        consumer.advance_timers(11)
    commit(consumer, sqlite)
    rig = Rig(sqlite)
    assert (rig.drive("damage")["samples"], [each["kind"] for each in rig.items("rejects")]) == (3000, ["internal"])


@pytest.mark.parametrize("field", ["de", "nde"])
def test_a_tag_that_is_missing_from_a_payload_does_not_cost_the_others_their_value(sqlite, field):
    tags = [{"topic": "plant/temps", "field": end, "channel": f"pinion_temp_{end}"} for end in ("de", "nde")]
    with sqlite.write() as connection:
        saved = checkpoints.claim(connection, "sag1", sqlite.name)
    consumer = MillConsumer("mills", Mill.model_validate(mill_table(tags=tags)), saved, lambda _consumer: None)
    consumer.connection = RecordingConnection()
    consumer.receive([ReceivedMessage("plant/temps", f'{{"{field}": 61}}'.encode(), False, consumer.connection, 1)])
    assert consumer.connection.acknowledged == []
    consumer.advance_timers(1)
    batch = consumer.begin_commit()
    assert [(name, each.mean) for row in batch.output.drives["a"].seconds for name, each in row.buckets.items()] == [
        (f"pinion_temp_{field}", 61)
    ]
    assert [reject.kind for reject in batch.rejects] == ["invalid"]


def test_the_topic_of_a_tag_that_was_removed_is_unsubscribed(consumer):
    consumer.receive(
        [
            ReceivedMessage(topic, b"5", False, consumer.connection, 1)
            for topic in ("plant/old", "mills/sag1", "mills/sag1/a")
        ]
    )
    assert consumer.connection.unsubscribed == ["plant/old"]
