"""Neither the shock of a stop nor the rest after it is counted as steady running."""

import numpy as np
import pytest

from tests.rig import RATED_KNM, Rig
from tests.untidy import Signals

MPA_PER_PCT = RATED_KNM / 100 * 16e6 / (np.pi * 320**3)


def cycles(rig, phase):
    return rig.drive("rainflow", phase=phase, signal="pinion_torque")["matrix"]


@pytest.mark.parametrize(("off_s", "block_s"), [(40.0, 5), (40.97, 0.033), (40.43, 60)])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_ringing_of_a_switch_off_is_the_stops_though_the_stop_is_clear_only_later(sqlite, off_s, block_s, sign):
    torque, speed = [(off_s, 100), (off_s + 0.001, 50), (48, 50), (50, 0)], [(off_s, 100), (50, 0)]
    signals = Signals(60, torque_pct=torque, speed_pct=speed).only("pinion_torque", "pinion_bending")
    after_s = signals.time_s - off_s
    ringing_pct = 50 * np.exp(-2 * after_s.clip(0)) * np.cos(2 * np.pi * 15 * after_s) * (after_s > 0)
    signals.channels["pinion_torque"] = sign * (signals.channels["pinion_torque"] + ringing_pct / 100 * RATED_KNM)
    rig = Rig(sqlite).send(signals.blocks(block_s=block_s))
    # The ripple spans 14 % and its noise 2 % more.
    assert 12 < max(cell["range_mpa"] for cell in cycles(rig, "steady")) / MPA_PER_PCT < 17


def test_a_rest_that_only_the_bending_shows_does_not_thin_out_the_running(sqlite):
    signals = Signals(300, bending_mpa=86, speed_pct=[(100, 100), (103, 0)]).only("pinion_bending", "pinion_torque")
    rig = Rig(sqlite).send(signals.fail("pinion_torque", np.nan, 60).blocks())
    # The reference shaft at an amplitude of 43 MPa.
    assert rig.drive("damage")["life_years"] == pytest.approx(1.260, rel=0.05)


def test_a_torque_that_dips_again_and_again_is_steady_running(sqlite):
    signals = Signals(200).only("pinion_torque", "pinion_bending", "pinion_speed")
    signals.channels["pinion_torque"] -= (
        0.5 * RATED_KNM * np.sin(np.pi * signals.time_s / 4).clip(0) ** 40 * (signals.time_s > 20)
    )
    rig = Rig(sqlite).send(signals.blocks())
    steady, others = (
        sum(cell["count"] for cell in cycles(rig, phase) if cell["range_mpa"] > 45 * MPA_PER_PCT)
        for phase in ("steady", "start_stop")
    )
    # Of the 22 dips, the first may be a stop, and a few are still open.
    assert others <= 1 and steady > 11
