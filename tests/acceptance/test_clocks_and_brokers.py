"""Wrong clocks, heavy messages, awkward brokers and a changed plant, with the real service on Mosquitto."""

import asyncio
import glob
import json
import socket
import threading
import time
from contextlib import AsyncExitStack, suppress
from datetime import datetime

import numpy as np
import paho.mqtt.client as mqtt
import psutil
import pytest

from ingest import Publisher
from ingest.messages import Samples
from ingest.mqtt import connection
from ingest.mqtt.broker import parse_broker
from tests.plant import Plant, millward, packet_of
from tests.reference import mill_table, missing
from tests.rig import cut, running
from tests.servers import Mosquitto, free_port, wait_for

HOUR_S, YEAR_S = 3600, 365 * 86_400
TAGS = [
    {"topic": "plc/run", "state": "running"},
    *({"topic": f"plc/{end}", "channel": f"pinion_temp_{end}"} for end in ("de", "nde")),
]


def blocks(seconds, **options):
    return [("a", each) for each in cut(running(seconds, start=int(time.time()) - seconds, **options), 1000)]


def test_a_backlog_waits_for_a_server_that_boots_an_hour_behind(tmp_path, mosquitto, database_url, preloaded):
    with Plant(tmp_path, mosquitto, database_url, preloaded) as plant:
        plant.serve().stop()
        plant.send(blocks(100))
        plant.clock.set(-HOUR_S)
        service = plant.serve()
        assert "the server's clock reads" in wait_for(lambda: service.problems().get("clock"))
        assert service.damage()["samples"] == 0
        plant.clock.set(0)
        damage = service.wait_for_samples(100_000)
        assert (damage["samples"], damage["gaps"], service.items("rejects")) == (100_000, [], [])
        wait_for(lambda: service.problems() == {})


def test_untimed_tags_raise_alarms_and_count_starts_after_the_server_was_a_year_ahead(quick_plant):
    plant = quick_plant
    plant.configure({"sag1": mill_table(tags=TAGS, limits={"delta_t": {"delay_s": 0}})})
    service = plant.serve()
    plant.clock.set(YEAR_S)
    plant.publish(("plc/run", False), ("plc/de", 55), ("plc/nde", 50))
    wait_for(lambda: service.get("mills/sag1")["drives"]["a"]["delta_t_k"] == 5)
    plant.clock.set(0)
    service.stop()
    service = plant.serve()
    plant.publish(("plc/run", True), ("plc/de", 61), ("plc/nde", 50))
    (alarm,), (start,) = wait_for(lambda: service.items("alarms")), service.items("mills/sag1/starts")
    assert (alarm["rule"], alarm["value"]) == ("delta_t", 11)
    assert abs(datetime.fromisoformat(start["time"]).timestamp() - time.time()) < HOUR_S


class Link:
    """A way to the broker that can lose what the service says, and be cut."""

    def __init__(self, broker):
        self.port, self.loses, self._sockets = broker.port, False, []
        self._listener = socket.create_server(("127.0.0.1", free_port()))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                far = socket.create_connection(("127.0.0.1", self.port))
                self._sockets += [near, far]
                for way in ((near, far, True), (far, near, False)):
                    threading.Thread(target=self._carry, args=way, daemon=True).start()

    def _carry(self, source, sink, may_lose):
        with suppress(OSError), source:
            while data := source.recv(65_536):
                sink.sendall(b"" if may_lose and self.loses else data)

    def cut(self):
        sockets, self._sockets = self._sockets, []
        for each in sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        self.loses = False

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()


def test_an_untimed_run_bit_that_is_delivered_again_after_a_cut_is_one_start(
    tmp_path, mosquitto, sqlite_url, preloaded
):
    link = Link(mosquitto)
    with Plant(tmp_path, link, sqlite_url, preloaded) as plant:
        plant.configure({"sag1": mill_table(tags=TAGS)}, mqtt={"commit_s": 0.25})
        service = plant.serve()
        link.loses = True
        plant.publish(("plc/run", False), ("plc/run", True), ("plc/run", False))
        wait_for(lambda: service.metric("millward_messages_total") == 3)
        service.kill()
        link.cut()
        # Later than a contact may bounce.
        plant.clock.set(30)
        service = plant.serve()
        wait_for(lambda: service.metric("millward_messages_total") == 3)
        assert len(service.items("mills/sag1/starts")) == 1
    link.close()


def test_a_day_of_slow_history_lets_another_mills_alarm_pass_and_is_counted_once_by_two_workers(quick_plant):
    plant = quick_plant
    plant.configure({name: mill_table(despike=False) for name in ("loud", "sag1", "m3", "m4")})
    bending = np.random.default_rng(0).normal(0, 10, 250_000).astype(np.float32).astype(float)
    day = Samples(int(time.time()) - 90_000, 2.9, {"pinion_bending": bending}, "day", 0, True)
    service = plant.serve()
    plant.publish(packet_of("loud", "a", day), packet_of("sag1", "a", running(1, start=time.time(), torque_knm=900)))
    wait_for(lambda: service.items("alarms", mill="sag1"))
    assert service.damage("loud")["samples"] < 250_000
    other = plant.serve("--role", "ingest")
    wait_for(lambda: all(each.metric("millward_served_mills") == 2 for each in (service, other)))
    damage = service.wait_for_samples(250_000, "loud", timeout_s=180)
    assert (damage["samples"], damage["gaps"], service.items("rejects")) == (250_000, [], [])
    assert "no database" not in service.log() + other.log()


def test_a_connection_that_is_not_read_for_longer_than_its_keep_alive_stays_open(mosquitto, monkeypatch):
    monkeypatch.setattr(connection, "KEEPALIVE_S", 1)

    async def pause_both():
        broker = parse_broker(mosquitto.url)
        async with AsyncExitStack() as stack:
            kept, left = [
                await stack.enter_async_context(connection.connect(broker, name, ["t"], list)) for name in "ab"
            ]
            kept.pause()
            left.pause()
            # The one that began later, and is left to itself, times out.
            while left.is_open:
                kept.keep_alive()
                await asyncio.sleep(0.1)
            return kept.is_open

    assert asyncio.run(pause_both()) and "Client a has exceeded" not in mosquitto.log()


def test_a_message_of_200_mb_is_refused_without_being_held_in_memory(quick_plant):
    plant = quick_plant
    service = plant.serve()
    process = psutil.Process(service.process.pid)
    before, topic = process.memory_info().rss, b"mills/sag1/a/samples"
    # A PUBLISH at QoS 1, written by hand so that the test need not hold it either.
    length = 2 + len(topic) + 2 + 200_000_000
    header = bytes([0x32, *(length >> shift & 127 | 128 * (shift < 21) for shift in (0, 7, 14, 21)), 0, len(topic)])
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", plant.broker.port)
    with client.socket() as stream:
        stream.setblocking(True)
        assert stream.recv(4)[0] == 0x20
        stream.sendall(header + topic + b"\0\1")
        for _ in range(200):
            stream.sendall(bytes(1_000_000))
        assert stream.recv(4)[0] == 0x40
    plant.send(blocks(2))
    service.wait_for_samples(2000)
    (reject,) = service.items("rejects")
    assert reject["kind"] == "too_large" and reject["cause"].startswith("200,000,000 bytes")
    with open(f"/proc/{process.pid}/status") as status:
        (peak_kb,) = (int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    assert 1024 * peak_kb - before < 100e6


@pytest.mark.parametrize("most_bytes", [128 * 1024, 40_000])
def test_large_blocks_and_the_trip_behind_them_get_through_a_broker_that_takes_only_small_packets(
    tmp_path, sqlite_url, preloaded, most_bytes
):
    with Mosquitto(max_packet_size=most_bytes) as broker, Plant(tmp_path, broker, sqlite_url, preloaded) as plant:
        service, block = plant.serve(), running(20, start=int(time.time()) - 60)
        # It is in the spool already, as after a restart.
        offline = Publisher(f"mqtt://127.0.0.1:{free_port()}", "sag1", spool=tmp_path / "spool")
        offline.send_samples(block.channels, time=block.time, rate_hz=1000)
        offline.send_event("switch_on", time=block.end)
        offline.close(timeout_s=0)
        with Publisher(broker.url, "sag1", spool=tmp_path / "spool") as publisher:
            assert publisher.flush(60)
        damage = service.wait_for_samples(20_000)
        assert (damage["samples"], damage["gaps"], service.items("rejects")) == (20_000, [], [])
        wait_for(lambda: service.items("mills/sag1/starts"))


def test_a_message_that_the_broker_will_never_take_stays_in_the_spool_and_holds_up_no_other(tmp_path, caplog):
    with Mosquitto(max_packet_size=300) as broker:
        publisher = Publisher(broker.url, "sag1", spool=tmp_path / "spool")
        publisher.send_values({f"a_long_name_of_channel_{number}": 1.0 for number in range(30)})
        publisher.send_event("trip")
        wait_for(lambda: publisher.waiting == 1)
        publisher.close(timeout_s=0)
    assert "hangs up on a message" in caplog.text and "mills/sag1/a/values" in caplog.text


def test_a_second_client_with_the_same_id_is_named(quick_plant):
    service = quick_plant.serve()
    rival = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "millward-sag1", clean_session=False)
    rival.reconnect_delay_set(0.1, 0.1)
    rival.connect("127.0.0.1", quick_plant.broker.port)
    rival.loop_start()
    try:
        cause = wait_for(lambda: service.problems().get("session of sag1"), what=service.log)
    finally:
        rival.loop_stop()
    assert "another client uses the id millward-sag1" in cause and "message iteration" not in service.log()


def test_a_tag_that_the_broker_denies_is_named_and_the_other_topics_go_on(tmp_path, sqlite_url, preloaded):
    # An `acl_file` grants every subscription. This plugin, which comes with Mosquitto, can deny one.
    (plugin, *_) = glob.glob("/usr/lib/*/mosquitto_dynamic_security.so") or missing("its plugin")
    broker = Mosquitto(plugin=plugin, plugin_opt_config_file="access.json")
    access = {
        "defaultACLAccess": dict.fromkeys(("publishClientSend", "publishClientReceive", "subscribe"), True),
        "roles": [{"rolename": "r", "acls": [{"acltype": "subscribeLiteral", "topic": "plc/de", "allow": False}]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "r"}]}],
        "anonymousGroup": "all",
    }
    (broker.folder / "access.json").write_text(json.dumps(access))
    with broker, Plant(tmp_path, broker, sqlite_url, preloaded) as plant:
        plant.configure({"sag1": mill_table(tags=TAGS)})
        service = plant.serve()
        assert service.problems() == {"topics of sag1": f"{broker.url} denies plc/de: check its access list"}
        plant.publish(("plc/run", False), ("plc/run", True))
        plant.send(blocks(3))
        assert service.wait_for_samples(3000)["samples"] == 3000 and len(service.items("mills/sag1/starts")) == 1


def test_a_mill_is_retired_at_the_next_start_and_can_be_renamed_with_its_history(quick_plant):
    plant = quick_plant
    plant.configure(dict.fromkeys(("sag1", "ball1"), mill_table(despike=False)))
    service = plant.serve()
    for mill in ("sag1", "ball1"):
        plant.send(blocks(2, torque_knm=900), mill)
        service.wait_for_samples(2000, mill)
    service.stop()
    plant.configure({"primary": mill_table(despike=False)})
    options = ["--config", plant.config, "--database", plant.database_url, "--why", "new names"]
    millward("ledger", "rename-mill", "--from", "sag1", "--to", "primary", *options)
    service = plant.serve()
    assert [(each["mill"], each["rule"]) for each in service.items("alarms")] == [("primary", "peak_torque")]
    assert [each["mill"] for each in service.items("journal", action="retired")] == ["ball1"]
    assert service.damage("primary")["samples"] == 2000
