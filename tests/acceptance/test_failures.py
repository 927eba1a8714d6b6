"""Pulled plugs, full queues and bad senders."""

import signal
import time

import pytest

from drivetrain.times import rfc3339
from ingest.messages import Values
from tests import fault_run
from tests.plant import Plant, packet_of
from tests.reference import mill_table
from tests.rig import cut, running
from tests.servers import Mosquitto, Postgres, wait_for


def blocks(seconds):
    return [("a", block) for block in cut(running(seconds, start=int(time.time()) - 3600, last=False), 1000)]


def test_a_short_fault_run_ends_with_the_totals_of_a_calm_one(tmp_path):
    made, difference = fault_run.run(tmp_path, runs=2, faults=12, seed=3)
    assert len(made) == 12 and difference < 1e-9


def test_unusable_messages_are_counted_logged_and_stepped_over(plant):
    # The queue holds them all, so that the test does not depend on how busy the machine is.
    plant.broker.stop()
    plant.broker.settings["max_queued_messages"] = 2000
    plant.broker.start()
    service = plant.serve()
    now = time.time()
    plant.publish(*[("mills/sag1/a/samples", {})] * 1100)
    causes = {
        "mills/sag1/b/events": ({"time": now, "type": "trip"}, "no drive 'b'"),
        "mills/sag1/a/events": ({"time": now + 400, "type": "switch_on"}, "minutes ahead"),
        "mills/sag1/a/values": ({"time": now, "values": {"oil\0\n": 1}}, "not among the channels"),
        "mills/sag1/a/status": (b"\xff\x00", "must end in samples"),
        "mills/sag9/a/values": ({}, "no mill 'sag9'"),
    }
    plant.publish(*((topic, body) for topic, (body, _) in causes.items()))
    plant.send(blocks(1))
    assert service.wait_for_samples(1000)["samples"] == 1000
    wait_for(lambda: service.metric("millward_rejected_messages_total") == 1105, what=service.log)
    rejects = service.items("rejects", limit=1000)
    assert len(rejects) == 201 and service.items("mills/sag1/starts") == []
    for topic, (_, cause) in causes.items():
        assert any(each["topic"] == topic and cause in each["cause"] for each in rejects)
    assert "mills/sag1/a/samples: Object missing required field `time`" in service.log()


def test_what_was_sent_while_the_database_was_down_is_counted_once(tmp_path, mosquitto):
    with Postgres() as postgres, Plant(tmp_path, mosquitto, postgres.url) as plant:
        service, messages = plant.serve(), blocks(10)
        postgres.stop()
        plant.send(messages[:5])
        wait_for(lambda: not service.is_ready())
        assert service.http.get("/api/v1/mills").status_code == 503
        assert "database" in service.http.get("/healthz").json()["problems"]
        service.kill()
        plant.send(messages[5:])
        service = plant.serve(wait=False)
        wait_for(lambda: "waiting for the database" in service.log())
        postgres.start()
        damage = service.wait_until_ready().wait_for_samples(10_000)
        assert (damage["samples"], damage["gaps"]) == (10_000, [])


def test_what_an_overflowing_queue_dropped_is_a_gap_of_exactly_those_blocks(tmp_path, sqlite_url):
    with Mosquitto(max_queued_messages=10) as broker, Plant(tmp_path, broker, sqlite_url) as plant:
        assert plant.serve().stop() == 0
        messages = blocks(51)
        plant.send(messages[:50])
        service = plant.serve()
        assert service.wait_for_samples(10_000)["samples"] == 10_000
        plant.send(messages[50:])
        damage = service.wait_for_samples(11_000)
        assert damage["gaps"] == [
            {"time": rfc3339(messages[10][1].time), "end": rfc3339(messages[50][1].time), "samples": 40_000}
        ]
        assert damage["coverage_pct"] == pytest.approx(100 * 11 / 51, abs=0.5)
        plant.send(messages[20:21])
        assert wait_for(lambda: service.items("rejects"))[0]["kind"] == "late"


def test_the_service_hears_again_after_a_broker_that_keeps_no_sessions_is_killed(tmp_path, sqlite_url):
    with Mosquitto(persistence="false") as broker, Plant(tmp_path, broker, sqlite_url) as plant:
        service = plant.serve()
        broker.stop(signal.SIGKILL)
        wait_for(lambda: not service.is_ready())
        assert service.http.get("/healthz").json()["problems"].keys() == {"broker"}
        broker.start()
        service.wait_until_ready()
        plant.send(blocks(3))
        assert service.wait_for_samples(3000)["samples"] == 3000


def test_an_old_backlog_alarms_at_its_own_time_and_silence_by_the_wall_clock(plant):
    plant.configure({"sag1": mill_table(limits={"stale_data": {"warning": 2}})})
    service, began = plant.serve(), int(time.time()) - 3600
    hot = [("a", Values(began + second, {"pinion_temp_de": 62.0, "pinion_temp_nde": 52.0})) for second in range(90)]
    plant.send(hot[:-1])
    (alarm,) = wait_for(lambda: service.items("alarms", rule="delta_t"))
    assert alarm["raised_at"] == rfc3339(began + 60)
    wait_for(lambda: service.items("alarms", rule="stale_data", active=True))
    assert service.get("mills/sag1")["stale"]
    plant.send(hot[-1:])
    wait_for(lambda: service.items("journal", action="cleared"))


def test_a_flood_in_one_mill_does_not_hold_up_the_alarm_of_another(tmp_path, sqlite_url):
    with Mosquitto(max_queued_messages=0) as broker, Plant(tmp_path, broker, sqlite_url) as plant:
        plant.configure({"loud": mill_table(), "sag1": mill_table(despike=False)})
        plant.serve().stop()
        flood = cut(running(3000, start=time.time() - 4000, rate_hz=10), 5)
        plant.send([("a", block) for block in flood], "loud")
        plant.publish(packet_of("sag1", "a", running(1, start=time.time() - 60, torque_knm=900)))
        service = plant.serve()
        wait_for(lambda: service.items("alarms", rule="peak_torque"))
        assert service.metric('millward_messages_total{mill="loud"}') < len(flood)


def test_the_plants_own_topics_give_values_and_starts(plant):
    tags = [
        {"topic": "plc/temps", "channel": "pinion_temp_de", "field": "de"},
        {"topic": "plc/temps", "channel": "pinion_temp_nde", "field": "nde"},
        {"topic": "plc/running", "state": "running", "field": "on", "time_field": "at"},
    ]
    plant.configure({"sag1": mill_table(tags=tags)})
    service, began = plant.serve(), int(time.time()) - 1000
    states = [
        ("plc/running", {"on": on, "at": began + at}) for at, on in ((0, True), (100, False), (200, True), (300, True))
    ]
    plant.publish(*states, *states, ("plc/temps", {"de": 61.5, "nde": 55}))
    wait_for(lambda: service.get("mills/sag1")["drives"]["a"]["delta_t_k"] == 6.5)
    assert [start["time"] for start in service.items("mills/sag1/starts")] == [rfc3339(began + 200)]
