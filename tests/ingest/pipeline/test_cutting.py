"""What is stored does not depend on the length of blocks, or on restarts."""

import pytest

from drivetrain.simulation import Barring, Behaviour, Rest, Run
from storage.database import Database
from storage.migrate import migrate
from tests.reference import mill_table
from tests.rig import Rig, simulated

SICK = Behaviour(switch_on_pct=270, bending_range_mpa=90, run_up_s=15, stop_s=15, load_difference_pct=15)
STEPS = [Rest(3), Barring(20), Rest(5), Run(35, SICK), Rest(2)]


def results(path, block_s, restart_every):
    database = Database(f"sqlite:///{path}")
    migrate(database)
    channels = ["motor_torque", "pinion_torque", "pinion_bending", "pinion_speed"]
    rig = Rig(database, mill_table(dual=True, channels=channels))
    messages = list(simulated(rig.mill, STEPS, block_s=block_s))
    for first in range(0, len(messages), restart_every):
        rig.send(messages[first : first + restart_every])
    keys = ("rule", "drive", "severity", "value", "raised_at")
    return {
        "damage": [share["damage"] for share in rig.drive("damage")["methods"].values()],
        "starts": rig.items("mills/sag1/starts"),
        "alarms": sorted([str(alarm[key]) for key in keys] for alarm in rig.alarms()),
        "cycles": [(cell["count"], cell["range_bin_mpa"]) for cell in rig.drive("rainflow", phase="steady")["matrix"]],
        **{name: rig.drive(name)["items"] for name in ("stops", "barrings", "spectra")},
    }


@pytest.mark.parametrize(("block_s", "restart_every"), [(0.137, 41), (7, 3)])
def test_other_blocks_and_restarts_in_the_middle_of_a_start_change_nothing(tmp_path, block_s, restart_every):
    expected, found = results(tmp_path / "whole", 200, 10**6), results(tmp_path / "cut", block_s, restart_every)
    assert all(expected.values())
    assert found == expected | {"damage": pytest.approx(expected["damage"], rel=1e-12, abs=0)}
