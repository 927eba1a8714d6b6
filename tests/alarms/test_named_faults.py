"""Each fault that `millward simulate` offers raises its own alarm on the dynamic model, and no other."""

import pytest

from drivetrain.simulation import FAULTS, scenario
from drivetrain.simulation.dynamics import simulate
from ingest.playback import simulated_messages
from tests.reference import T0, mill_table
from tests.rig import Rig


def rules_raised(sqlite, faults, **changes):
    rig = Rig(sqlite, mill_table(**changes))
    blocks = simulate(rig.mill, scenario(rig.mill, faults, 130), start_time=T0, rate_hz=500, block_s=5)
    return {each["rule"] for each in rig.send(simulated_messages(rig.mill, blocks, "simulated")).alarms()}


@pytest.mark.parametrize("name", FAULTS)
def test_each_named_fault_raises_its_own_alarm_and_no_other(sqlite, name):
    dual = name == "uneven_load"
    rule = FAULTS[name](Rig(sqlite, mill_table(dual=dual)).mill).rule
    assert rules_raised(sqlite, [name], dual=dual) == {rule} - {None}


@pytest.mark.parametrize("starter", ["lrs", "e-lrs", "grid", "vsd", "clutch"])
def test_a_healthy_mill_raises_none(sqlite, starter):
    assert rules_raised(sqlite, [], starter=starter, dual=starter in ("e-lrs", "grid")) == set()
