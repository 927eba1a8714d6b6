import time
from datetime import datetime

import numpy as np
import pytest

from drivetrain.errors import InputError
from ingest import Publisher
from tests.rainflow_twin import count
from tests.reference import mill_table
from tests.servers import free_port, wait_for

SIGNAL = np.random.default_rng(5).normal(0, 20, 30_000)


def send(publisher, began, first, end):
    return [
        publisher.send_samples({"pinion_bending": SIGNAL[at : at + 1000]}, time=began + at / 1000, rate_hz=1000)
        for at in range(first, end, 1000)
    ]


def test_nothing_is_lost_over_an_outage_of_the_broker_and_a_restart_of_the_publisher(plant, tmp_path):
    plant.configure({"sag1": mill_table(despike=False, shaft={"gate_mpa": 0})})
    service, began = plant.serve(), int(time.time()) - 600
    publisher = Publisher(plant.broker.url, "sag1", spool=tmp_path / "spool")
    send(publisher, began, 0, 10_000)
    assert publisher.flush(30)
    plant.broker.stop()
    send(publisher, began, 10_000, 20_000)
    publisher.send_event("switch_on", time=began)
    publisher.send_values({"pinion_temp_de": np.float32(61.5)})
    assert not publisher.flush(0.1) and publisher.waiting == 12
    publisher.close(timeout_s=0)

    with Publisher(plant.broker.url, "sag1", spool=tmp_path / "spool") as publisher:
        send(publisher, began, 20_000, 30_000)
        plant.broker.start()
        assert publisher.flush(30)
    damage = service.wait_for_samples(30_000)
    assert (damage["samples"], damage["gaps"], service.items("rejects")) == (30_000, [], [])
    cycles, (closed, residue) = service.get("mills/sag1/drives/a/rainflow"), count(SIGNAL)
    assert (cycles["closed_cycles"], cycles["residue"]) == (len(closed), residue)
    assert len(service.items("mills/sag1/starts")) == 1
    wait_for(lambda: "pinion_temp_de" in service.get("mills/sag1")["drives"]["a"]["latest"])


@pytest.fixture
def offline(tmp_path):
    publisher = Publisher(f"mqtt://127.0.0.1:{free_port()}", "sag1", spool=tmp_path / "spool", spool_mb=0.03)
    yield publisher
    publisher.close(timeout_s=0)


def test_a_full_spool_says_so_and_still_takes_events(offline, caplog):
    assert send(offline, 1e9, 0, 5000) == [True] * 3 + [False] * 2
    offline.send_event("trip")
    assert offline.waiting == 4 and "spool is full" in caplog.text


def test_what_the_service_would_refuse_is_refused_at_once(offline, tmp_path):
    for cause, action in {
        "same length": lambda: offline.send_samples({"a": [1], "b": [1, 2]}, time=0, rate_hz=1),
        "infinite": lambda: offline.send_samples({"a": [np.inf]}, time=0, rate_hz=1),
        "rate_hz": lambda: offline.send_samples({"a": [1]}, time=0, rate_hz=0),
        "time zone": lambda: offline.send_values({"a": 1}, time=datetime(2026, 1, 1)),
        "type": lambda: offline.send_event("started"),
        "another publisher": lambda: Publisher("mqtt://127.0.0.1:1", "sag1", spool=tmp_path / "spool"),
    }.items():
        with pytest.raises(InputError, match=cause):
            action()
    assert offline.waiting == 0


def test_a_value_of_none_is_a_missing_one(offline):
    assert offline.send_values({"pinion_temp_de": None, "pinion_temp_nde": 52.0})
    assert offline.waiting == 1
