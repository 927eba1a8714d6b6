import numpy as np
import pytest

from tests.reference import mill_table
from tests.rig import Rig, running

CHANNELS = ["pinion_torque", "pinion_bending", "pinion_speed"]


def noisy_rig(database, noise_mpa, amplitude_mpa=8.0, **shaft):
    block = running(40, amplitude_mpa)
    block.channels["pinion_bending"] += np.random.default_rng(1).normal(0, noise_mpa, block.length)
    return Rig(database, mill_table(channels=CHANNELS, shaft=shaft)).send([block])


def test_the_life_names_the_noise_that_shortens_it_while_the_count_keeps_it(sqlite):
    rig = noisy_rig(sqlite, 1.0)
    life, damage = rig.drive("life"), rig.drive("damage")
    assert life["noise"] == damage["noise"] == pytest.approx({"bending_mpa": 1, "gate_mpa": 7}, rel=0.06)
    advice = f"gate_mpa = {life['noise']['gate_mpa']:g} would leave out"
    assert advice in life["reason"] and advice in damage["reason"]
    assert (
        advice
        in rig.http.get("/api/v1/report", params={"from": "2026-01-01T00:00:00Z", "to": "2026-01-02T00:00:00Z"}).text
    )
    assert damage["methods"]["torsion"]["noise"] is None
    assert rig.drive("rainflow", signal="pinion_bending")["closed_cycles"] > 5000


def test_the_advised_gate_leaves_one_cycle_a_turn(sqlite):
    rig = noisy_rig(sqlite, 1.0, gate_mpa=7.2)
    assert rig.drive("rainflow", signal="pinion_bending")["closed_cycles"] == pytest.approx(40 * 176.1 / 60, abs=6)
    assert "gate_mpa already leaves out" in rig.drive("life")["reason"]


def test_no_gate_is_advised_that_would_drop_the_real_cycles(sqlite):
    life = noisy_rig(sqlite, 1.0, amplitude_mpa=4).drive("life")
    assert life["noise"]["gate_mpa"] is None and "mend the signal" in life["reason"]


def test_a_quiet_gauge_gets_no_note(sqlite):
    life = noisy_rig(sqlite, 0.05).drive("life")
    assert life["life_years"] and life["noise"] is None and "noise" not in life["reason"]
