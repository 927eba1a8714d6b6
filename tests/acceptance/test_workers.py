"""Several processes on one database."""

import signal
import time

import pytest

from tests.plant import millward
from tests.reference import mill_table
from tests.rig import Rig, cut, running
from tests.servers import wait_for

MILLS = {f"m{number}": mill_table() for number in range(4)}


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_the_mills_of_a_lost_worker_are_served_by_the_other_and_nothing_is_lost(plant, sqlite, how):
    plant.configure(MILLS)
    api, lost, other = (plant.serve("--role", role, wait=False) for role in ("api", "ingest", "ingest"))
    for process in (api, lost, other):
        process.wait_until_ready()
    assert lost.http.get("/api/v1/mills").status_code == 404
    wait_for(lambda: all(each.metric("millward_served_mills") == 2 and each.is_ready() for each in (lost, other)))
    blocks = [("a", block) for block in cut(running(90, 30, start=int(time.time()) - 600), 1000)]

    def send(part):
        for mill in MILLS:
            plant.send(part, mill)

    send(blocks[:30])
    lost.process.send_signal(how)
    send(blocks[30:60])
    for mill in MILLS:
        api.wait_for_samples(60_000, mill)
    assert other.metric("millward_served_mills") == 4
    lost.process.send_signal(signal.SIGCONT)
    send(blocks[60:])
    expected = Rig(sqlite).send(blocks).drive("damage")
    for mill in MILLS:
        damage = api.wait_for_samples(90_000, mill)
        assert (damage["samples"], damage["gaps"]) == (90_000, [])
        assert damage["damage"] == pytest.approx(expected["damage"], rel=1e-9, abs=0)
        (series,) = api.items(f"mills/{mill}/drives/a/trends", series="pinion_bending")
        assert sum(point["count"] for point in series["points"]) == 90_000


def test_a_command_changes_the_ledger_under_a_running_worker(plant):
    service = plant.serve()
    blocks = [("a", block) for block in cut(running(20, start=int(time.time()) - 600), 1000)]
    plant.send(blocks[:10])
    options = ["--config", plant.config, "--mill", "sag1", "--database", plant.database_url]
    millward("ledger", "prior-damage", 0.6, *options, "--who", "planner", "--why", "twelve years in service")
    plant.send(blocks[10:])
    damage = service.wait_for_samples(20_000)
    assert (damage["samples"], damage["prior_damage"], damage["gaps"]) == (20_000, 0.6, [])
    assert service.items("journal", action="prior_damage_entered")[0]["who"] == "planner"
    assert [alarm["rule"] for alarm in service.items("alarms")] == ["fatigue_life"]
