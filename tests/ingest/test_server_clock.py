"""A mill's consumer under a server's clock that is wrong. The test moves both the system's and the monotonic clock."""

import json
from dataclasses import replace

import numpy as np
import pytest

from drivetrain.description import Mill
from ingest.commit import Committer
from ingest.messages import Event, Samples, Values
from ingest.mqtt.connection import ReceivedMessage
from ingest.worker.consumer import MillConsumer
from ingest.worker.server_clock import ServerClock
from storage.tables import checkpoints
from tests.ingest.test_consumer import RecordingConnection
from tests.plant import packet_of
from tests.reference import T0, mill_table
from tests.rig import Rig, cut, running

HOUR_S, YEAR_S = 3600, 365 * 86_400
TAGS = [{"topic": "plc/run", "state": "running"}, {"topic": "plc/de", "channel": "pinion_temp_de"}]


class Server:
    """The true time is `now`, and the system's clock is `off_s` from it."""

    def __init__(self, database, off_s=0.0):
        self.database, self.now, self.off_s, self.packets = database, T0, off_s, 0
        self.rig = Rig(database, mill_table(despike=False, tags=TAGS))
        self.boot()

    def boot(self, off_s=None):
        self.off_s = self.off_s if off_s is None else off_s
        self.clock = ServerClock(lambda: self.now + self.off_s, lambda: self.now - T0)
        with self.database.write() as connection:
            saved = checkpoints.claim(connection, "sag1", self.database.name)
        mill = Mill.model_validate(mill_table(despike=False, tags=TAGS))
        self.consumer = MillConsumer("mills", mill, saved, lambda _consumer: None, clock=self.clock)
        self.consumer.connection = self.link = RecordingConnection()
        return self

    def message(self, content, **flags):
        self.packets += 1
        packet = content if isinstance(content, tuple) else packet_of("sag1", "a", content)
        return ReceivedMessage(*packet, False, self.link, self.packets, **flags)

    def send(self, *contents):
        self.consumer.receive([self.message(each) for each in contents])
        return self.commit()

    def wait(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.consumer.advance_timers(1)
        return self.commit()

    def hear_live_sender(self):
        for _ in range(2):
            self.wait(6).send(Values(self.now, {"pinion_temp_nde": 50.0}))
        return self

    def commit(self):
        batch = self.consumer.begin_commit()
        assert Committer(self.database).commit([batch])
        self.consumer.finish_commit(batch)
        return self

    @property
    def samples(self):
        return self.rig.drive("damage")["samples"]

    @property
    def rejects(self):
        return [each["kind"] for each in self.rig.items("rejects")]

    @property
    def starts(self):
        return [each["time"][11:19] for each in self.rig.items("mills/sag1/starts")][::-1]


def blocks(seconds, end):
    return cut(running(seconds, start=end - seconds, rate_hz=100), 100)


@pytest.mark.parametrize(
    ("outage_s", "cause"), [(100, "behind its own last commit"), (5 * HOUR_S, "behind its senders")]
)
def test_a_backlog_waits_unacknowledged_for_a_clock_that_boots_behind(sqlite, outage_s, cause):
    server = Server(sqlite).commit()
    server.now += outage_s
    server.boot(-HOUR_S).send(*blocks(20, server.now), Event(server.now - 5, "switch_on")).wait(40)
    assert (server.samples, server.link.acknowledged) == (0, []) and cause in server.clock.problem()
    assert server.clock.sure_time() is None and server.rig.timeline("clock") == [("raised", "warning")]
    server.off_s = 0
    server.wait(1)
    assert (server.samples, len(server.link.acknowledged), len(server.starts), server.rejects) == (2000, 21, 1, [])
    assert server.clock.problem() is None and server.wait(1).rig.timeline("clock")[-1][0] == "cleared"


def test_a_database_that_is_ahead_makes_even_one_message_wait(sqlite):
    server = Server(sqlite, -HOUR_S)
    server.clock.hear_database(T0, 0)
    assert server.send(Event(T0, "switch_on")).link.acknowledged == []
    assert "60 minutes behind the database's" in server.clock.problem()


def test_a_lone_message_that_was_refused_is_counted_once_the_clock_is_set_even_after_a_restart(sqlite):
    server = Server(sqlite, -HOUR_S).send(Event(T0, "switch_on"))
    assert (server.rejects, server.link.acknowledged, server.starts) == (["future"], [1], [])
    assert server.boot(0).wait(1).starts == ["00:00:00"]
    assert server.boot().wait(1).starts == ["00:00:00"]


def test_a_clock_that_is_never_set_holds_the_data_up_for_ten_minutes_and_loses_none(sqlite):
    server = Server(sqlite, -YEAR_S)
    sent = blocks(20, T0)
    for block in sent[:10]:
        server.send(block)
    assert server.wait(599).samples == 0 and server.wait(2).samples == 1000
    assert server.send(*sent[10:]).samples == 2000
    assert "counted on their own times" in server.wait(1).rig.alarms("clock")[0]["advice"]


def test_once_a_live_sender_agrees_it_is_the_other_sender_that_is_wrong_and_nothing_waits(sqlite):
    server = Server(sqlite).hear_live_sender()
    server.send(*(Event(server.now + HOUR_S + second, "trip") for second in range(5)), *blocks(3, server.now))
    assert (server.samples, server.rejects, server.clock.problem()) == (300, ["future"] * 5, None)


def test_a_wrong_sender_does_not_hold_up_a_right_one_after_a_restart(sqlite):
    server = Server(sqlite)
    server.send(*(Event(T0 + HOUR_S + second, "trip") for second in range(5)), *blocks(3, T0))
    assert (server.samples, server.clock.problem()) == (300, None)


@pytest.mark.parametrize("off_s", [YEAR_S, -HOUR_S, -T0])
def test_a_clock_that_is_wrong_for_some_seconds_dates_nothing_and_refuses_nothing(sqlite, off_s):
    server = Server(sqlite).send(("plc/run", b"off")).wait(10)
    server.off_s = off_s
    server.wait(1).send(("plc/run", b"on"), *blocks(3, server.now)).wait(2)
    assert "has stepped" in server.clock.problem() and server.clock.sure_time() is None
    server.off_s = 0
    server.wait(1).boot()
    assert (server.starts, server.samples, server.rejects, server.clock.problem()) == (["00:00:11"], 300, [], None)


def test_a_step_is_followed_after_a_minute_unless_a_sender_keeps_to_the_old_time(sqlite):
    server = Server(sqlite)
    server.off_s = -HOUR_S
    for _ in range(10):
        server.hear_live_sender()
    assert server.clock.now() == server.now
    assert server.wait(61).clock.now() == server.now - HOUR_S


def test_a_boot_a_year_ahead_deletes_nothing_and_is_left_as_soon_as_the_clock_is_set(sqlite):
    server = Server(sqlite).send(("plc/run", b"off")).boot(YEAR_S).send(("plc/run", b"off"), ("plc/de", b"50")).wait(3)
    assert server.clock.sure_time() is None
    server.off_s = 0
    assert server.wait(1).send(("plc/run", b"on")).starts == ["00:00:04"]
    assert server.boot().clock.problem() is None


@pytest.mark.parametrize("restarts", [False, True])
def test_an_untimed_run_bit_that_the_broker_sends_again_is_one_start(sqlite, restarts):
    server = Server(sqlite).send(("plc/run", b"off")).wait(10).send(("plc/run", b"on")).wait(100)
    server.send(("plc/run", b"off")).wait(100)
    server.packets = 1
    again = server.boot() if restarts else server
    again.consumer.receive([server.message(("plc/run", bit), redelivered=True) for bit in (b"on", b"off")])
    assert server.commit().starts == ["00:00:10"]
    # One that was in flight, but had never arrived, is news.
    server.consumer.receive([server.message(("plc/run", b"on"), redelivered=True)])
    assert server.commit().starts == ["00:00:10", "00:03:30"]


def test_changes_of_an_untimed_bit_that_arrive_together_keep_their_order(sqlite):
    server = Server(sqlite).send(*(("plc/run", json.dumps(bit).encode()) for bit in (0, 1, 0, 1))).wait(20)
    assert server.rig.get("mills/sag1")["state"] == "starting" and not server.rig.alarms()


def test_data_from_ahead_of_the_servers_clock_does_not_pass_for_fresh(sqlite):
    rig = Rig(sqlite).send([running(5)])
    rig.now = T0 + 10
    assert not rig.status()[0].stale
    rig.now = T0 - HOUR_S
    status, tags = rig.status()
    assert status.stale and tags.values["fit_reason"] == "no_data"


def test_the_backlog_of_a_machine_that_was_suspended_is_not_taken_for_the_future(sqlite):
    server = Server(sqlite).hear_live_sender()
    # The monotonic clock has stood still meanwhile.
    server.off_s = HOUR_S
    server.send(*(Event(server.now + 600 * number, "switch_on") for number in range(1, 6)))
    assert (len(server.starts), server.rejects, server.clock.problem()) == (5, [], None)


def test_untimed_values_are_counted_once_if_the_answer_to_their_commit_is_lost(sqlite):
    server = Server(sqlite)
    server.consumer.receive([server.message(("plc/de", b"50")), server.message(("plc/de", b"51"))])
    batch = server.consumer.begin_commit()
    assert Committer(sqlite).commit([batch])
    server.consumer.rewind(batch.checkpoint)
    (trend,) = server.wait(5).rig.drive("trends", series="pinion_temp_de", resolution_s=3600)["items"]
    assert [point["count"] for point in trend["points"]] == [2]


def standing_figures(server):
    server.rig.now = server.now
    mill = server.rig.get("mills/sag1")
    return mill["starts_30d"], mill["drives"]["a"]["unbarred_since"]


@pytest.mark.parametrize("off_s", [-5 * HOUR_S, -40 * 86_400, 1e6 - T0], ids=["hours", "weeks", "1970"])
def test_untimed_tags_wait_for_a_clock_that_boots_behind_and_keep_the_standstill(sqlite, off_s):
    server = Server(sqlite).send(("plc/run", b"true")).wait(10).send(("plc/run", b"false"))
    server.now += 13 * HOUR_S
    server.commit().boot(off_s).send(("plc/de", b"50"), ("plc/run", b"true")).wait(35)
    (alarm,) = server.rig.alarms()
    assert "behind its own last commit" in alarm["advice"] and not server.starts
    server.off_s = 0
    server.wait(2)
    assert server.starts == ["13:00:10"]
    (alarm,) = server.rig.alarms("unbarred_start")
    assert alarm["value"] == pytest.approx(13) and not server.rig.alarms("clock")[0]["active"]


@pytest.mark.parametrize("off_s", [-40 * 86_400, 1e6 - T0], ids=["weeks", "1970"])
def test_a_sender_that_shares_a_clock_which_boots_behind_does_not_take_the_mills_time_back(sqlite, off_s):
    def stand(start, index=0, stream="before"):
        channels = {name: np.zeros(1000) for name in ("pinion_bending", "pinion_torque", "pinion_speed")}
        for name, series in channels.items():
            series += np.random.default_rng(index).normal(0, 0.1, 1000) * (name != "pinion_speed")
        return Samples(start, 100.0, channels, stream, index)

    server = Server(sqlite)
    server.send(Event(T0 - 100, "switch_on"), Event(T0 - 20, "switch_off")).wait(10).send(stand(T0)).wait(3)
    server.now += 13 * HOUR_S
    before = standing_figures(server.send(stand(server.now - 10, 1000)).wait(3))
    server.boot(off_s)
    for index in range(4):
        server.off_s = off_s * (index < 2)
        time = server.wait(10).now + server.off_s
        server.send(stand(time - 10, 1000 * index, "after"), Values(time, {"pinion_temp_nde": 50 + index / 10}))
        assert standing_figures(server) == before
    assert standing_figures(server.wait(5)) == before and before[0] == 1 and before[1]
    assert server.samples == 6000


def test_untimed_tags_go_on_after_ten_minutes_if_the_clock_is_never_set(sqlite):
    server = Server(sqlite).send(("plc/run", b"false")).boot(-HOUR_S)
    assert not server.wait(1).send(("plc/run", b"true")).wait(590).starts
    assert len(server.wait(15).starts) == 1 and server.clock.problem() is None


def test_a_tag_is_heard_by_a_rejected_message_but_not_again_by_a_retained_one(sqlite):
    def heard():
        return [each["last_heard"] for each in server.rig.get("mills/sag1")["drives"]["a"]["tags"]]

    server = Server(sqlite).send(("plc/de", b"warm"))
    assert heard() == [None, "2026-01-01T00:00:00Z"]
    retained = [replace(server.wait(5).message((topic, b"1")), retained=True) for topic in ("plc/de", "plc/run")]
    server.boot().consumer.receive(retained)
    server.commit()
    assert heard() == ["2026-01-01T00:00:10Z", "2026-01-01T00:00:00Z"]
