"""A checkpoint that waits: what readers see meanwhile, and what a crash leaves."""

import itertools
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from drivetrain import checkpoint
from drivetrain.description import Mill
from drivetrain.simulation import Rest, Run
from ingest.commit import Committer
from ingest.messages import Event, Samples
from ingest.mqtt.connection import ReceivedMessage
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.stages.rollups import Rollups
from ingest.pipeline.summary import summarise
from ingest.worker import pace
from ingest.worker.consumer import MillConsumer
from storage.database import Database
from storage.tables import checkpoints
from tests.ingest.test_consumer import RecordingConnection
from tests.plant import packet_of
from tests.rainflow_twin import count, miner, reference_cycle
from tests.reference import T0, mill_table
from tests.rig import RATED_KNM, Rig, cut, running, simulated

MILL = Mill.model_validate(mill_table(despike=False))
# A minute ends after 30 s.
START = T0 + 30


class Served:
    """A consumer whose messages come a second apart, with the commit queue's part done by hand."""

    def __init__(self, database, monkeypatch, mill=MILL):
        self.database, self.must_commit, self._ids = database, False, itertools.count(1)
        self.ahead_s, monotonic = 0.0, pace.time.monotonic
        monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=lambda: monotonic() + self.ahead_s))
        with database.write() as connection:
            saved = checkpoints.claim(connection, "sag1", database.name)
        self.consumer = MillConsumer("mills", mill, saved, self._request, pace=pace.Pace(1000.0))
        self.consumer.connection = self.connection = RecordingConnection()
        self.update()

    def _request(self, _consumer):
        self.must_commit = True

    def receive(self, message, after_s=1, **changes):
        self.ahead_s += after_s
        received = ReceivedMessage(*packet_of("sag1", "a", message), False, self.connection, next(self._ids))
        self.consumer.receive([replace(received, **changes)])

    def update(self):
        batch, self.must_commit = self.consumer.begin_update(must_commit=self.must_commit), False
        if batch:
            assert Committer(self.database).commit([batch])
            self.consumer.finish_commit(batch)

    def play(self, blocks):
        for number, block in enumerate(blocks, 1):
            self.receive(block)
            if number % 2 == 0 or self.must_commit:
                self.update()
        return self


def blocks_of(seconds, amplitude_mpa=10.0):
    return cut(running(seconds, amplitude_mpa, START, last=False), 1000)


def counts(rig, resolution_s):
    span = {"series": "pinion_bending", "resolution_s": resolution_s}
    return sum(point["count"] for point in rig.drive("trends", **span)["items"][0]["points"])


def assert_shown_once(rig, seconds):
    bending = running(seconds).channels["pinion_bending"]
    damage = rig.drive("damage")
    assert damage["samples"] == 1000 * seconds
    assert damage["damage"] == pytest.approx(miner(bending, reference_cycle, 0.5), rel=1e-3)
    assert counts(rig, 1) == counts(rig, 10) == 1000 * seconds
    assert counts(rig, 60) == counts(rig, 3600) == 30_000
    cells = rig.drive("rainflow", signal="pinion_bending")["matrix"]
    assert sum(cell["count"] for cell in cells) == len(count(bending, 0.5)[0])


def test_readers_see_every_sample_once_while_the_checkpoint_waits_and_after_it(database, monkeypatch):
    served, rig = Served(database, monkeypatch).play(blocks_of(34)), Rig(database)
    assert len(served.connection.acknowledged) < 34
    assert_shown_once(rig, 34)
    if not database.is_sqlite:
        with database.read() as connection:
            query = "SELECT resolution_s, sum(count) FROM views.trends WHERE series = 'pinion_bending' GROUP BY 1"
            assert dict(connection.exec_driver_sql(query).all()) == {1: 34_000, 60: 30_000, 3600: 30_000}
            query = "SELECT count(*) FROM views.trends WHERE series = 'pinion_bending' AND resolution_s = 3600"
            assert connection.exec_driver_sql(query).scalar() == 1
    # The sender has paused.
    served.ahead_s += 2
    served.update()
    assert served.connection.acknowledged == list(range(1, 35))
    assert_shown_once(rig, 34)
    assert_shown_once(Rig(Database(str(database))), 34)


def test_a_preview_tells_readers_all_that_the_checkpoint_would():
    pipeline = MillPipeline("sag1", mill := Mill.model_validate(mill_table()))
    for drive, message in simulated(mill, [Rest(3), Run(20, stop=False)], START):
        pipeline.handle(drive, message, math.inf)
        if isinstance(message, Samples) and message.index % 5000 == 0:
            brief, whole = pipeline.take(for_readers=True)[1], pipeline.save()
            assert checkpoint.save(summarise(mill, brief)) == checkpoint.save(summarise(mill, whole))
    assert len(brief) < len(whole)


def test_after_a_crash_the_messages_that_were_only_previewed_count_once(database, monkeypatch):
    blocks = blocks_of(40)
    stored = len(Served(database, monkeypatch).play(blocks[:34]).connection.acknowledged)
    successor = Served(database, monkeypatch)
    assert Rig(database).drive("damage")["samples"] == 1000 * stored < 34_000
    successor.play(blocks[stored:])
    successor.update()
    assert_shown_once(Rig(database), 40)


def test_an_untuned_broker_never_has_to_wait_and_few_checkpoints_are_written(sqlite, monkeypatch):
    served, in_flight = Served(sqlite, monkeypatch).play(blocks_of(2)), []
    for number, block in enumerate(blocks_of(60)[2:], 3):
        served.receive(block)
        in_flight.append(number - len(served.connection.acknowledged))
        if number % 2 or served.must_commit:
            served.update()
    assert 17 <= max(in_flight) < 20 and in_flight.count(1) <= 5


def test_a_broker_with_a_smaller_window_is_held_up_only_twice(sqlite, monkeypatch):
    served, held_up = Served(sqlite, monkeypatch), 0
    for number, block in enumerate(blocks_of(70), 1):
        if is_full := number - len(served.connection.acknowledged) > 10:
            served.ahead_s += 2
            served.update()
        held_up += is_full
        served.receive(block, after_s=0 if is_full else 1)
        if number % 2 == 0 or served.must_commit:
            served.update()
    assert held_up == 2 and len(served.connection.acknowledged) > 60


def test_a_sender_of_rare_bursts_is_acknowledged_within_seconds(sqlite, monkeypatch):
    """The burst may have filled a small window, behind which an alarm waits."""
    served = Served(sqlite, monkeypatch)
    for number, block in enumerate(blocks_of(20), 1):
        served.receive(block, after_s=12 if number % 4 == 1 else 0)
        if number % 4 == 0:
            served.ahead_s += 3
            served.update()
            assert len(served.connection.acknowledged) == number


def test_a_minute_that_has_ended_is_stored_with_the_next_update(sqlite, monkeypatch):
    assert len(Served(sqlite, monkeypatch).play(blocks_of(34)).connection.acknowledged) >= 30


def test_no_samples_wait_while_a_channel_is_absent(sqlite, monkeypatch):
    blocks = blocks_of(49)
    served, waited = Served(sqlite, monkeypatch).play(blocks[:34]), []
    for block in blocks[34:]:
        del block.channels["pinion_bending"]
        served.receive(block)
        waited.append(served.consumer.pipeline.has_waiting_samples)
    assert not any(waited)


@pytest.mark.parametrize("what", ["an event", "QoS 0", "a refusal", "another connection"])
def test_what_no_preview_shows_or_the_broker_cannot_send_again_is_committed(sqlite, monkeypatch, what):
    *blocks, last = blocks_of(9)
    served = Served(sqlite, monkeypatch).play(blocks)
    assert 8 not in served.connection.acknowledged
    changes = {
        "QoS 0": {"packet_id": 0},
        "a refusal": {"payload": b"{}"},
        "another connection": {"connection": RecordingConnection()},
    }
    served.receive(Event(START + 8, "aligned") if what == "an event" else last, **changes.get(what, {}))
    served.update()
    assert 8 in served.connection.acknowledged


def test_samples_wait_in_a_lull_but_a_shock_is_counted_as_it_comes(sqlite, monkeypatch):
    *blocks, quiet, shaken = blocks_of(22)
    served = Served(sqlite, monkeypatch).play(blocks)
    served.receive(quiet)
    assert served.consumer.pipeline.has_waiting_samples and not served.must_commit
    shaken.channels["pinion_torque"][400:440] += 1.6 * RATED_KNM * np.sin(np.linspace(0, np.pi, 40)) ** 2
    served.receive(shaken)
    assert served.consumer.has_findings and served.must_commit


def test_a_delay_runs_out_with_the_same_block_as_if_no_samples_waited(sqlite, monkeypatch):
    """The range creeps past the warning's limit without ever leaving its band."""
    whole = running(90, 1.0, START, last=False)
    whole.channels["pinion_bending"][:] *= np.linspace(11.5, 14, 90_000)
    mill = Mill.model_validate(mill_table(despike=False, limits={"bending_range": {"warning": 25}}))
    served, waited = Served(sqlite, monkeypatch, mill), 0
    eager = MillConsumer("mills", mill, checkpoints.Checkpoint("sag1", 1, None), lambda _consumer: None)
    for number, block in enumerate(cut(whole, 1000)):
        served.receive(block)
        eager.receive([ReceivedMessage(*packet_of("sag1", "a", block), False, RecordingConnection(), 1)])
        waited += served.consumer.pipeline.has_waiting_samples
        assert served.consumer.has_findings == eager.has_findings
        if eager.has_findings:
            break
        if number % 3 == 0:
            served.update()
    assert eager.has_findings and waited > 10


def test_samples_that_waited_and_break_the_pipeline_are_set_aside(sqlite, monkeypatch):
    blocks, add_samples = blocks_of(24), Rollups.add_samples
    marked = blocks[20].channels["pinion_bending"][500] = blocks[20].channels["pinion_bending"][500] + 1e-3

    def fail(self, names, rows, *rest):
        if (rows == marked).any():
            raise ZeroDivisionError
        add_samples(self, names, rows, *rest)

    monkeypatch.setattr(Rollups, "add_samples", fail)
    served, rig = Served(sqlite, monkeypatch).play(blocks), Rig(sqlite)
    served.consumer.advance_timers(11)
    served.update()
    assert (rig.drive("damage")["samples"], [each["kind"] for each in rig.items("rejects")]) == (23_000, ["internal"])
