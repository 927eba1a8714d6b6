import math

import numpy as np
import pytest
from msgspec.structs import replace

from tests.reference import T0, mill_table
from tests.rig import Rig, cut, running

# The table rounds 19,260 × (224.16 / 16.5)^4.517 = 2.53e9 to two digits.
LIFE_YEARS = {
    ("critical_plane", "extend"): (19_260, 25.11, 1.260, 0.02141),
    ("critical_plane", "haibach"): (2.53e9, 14_330, 62.06, 0.0375),
    ("combined_45", "extend"): (685_200, 893.4, 44.83, 0.7618),
}


@pytest.mark.parametrize(("method", "below_knee"), LIFE_YEARS)
@pytest.mark.parametrize(("column", "amplitude_mpa"), list(enumerate((7.5, 25, 43, 90))))
def test_the_life_table_is_reproduced_through_the_pipeline(sqlite, method, below_knee, column, amplitude_mpa):
    rig = Rig(sqlite, mill_table(shaft={"method": method, "below_knee": below_knee}))
    damage = rig.send(cut(running(120, amplitude_mpa), 1000)).drive("damage")
    assert damage["life_years"] == pytest.approx(LIFE_YEARS[method, below_knee][column], rel=0.01)
    assert (damage["method"], damage["samples"], damage["coverage_pct"]) == (method, 120_000, 100)
    assert (damage["life"] == "over 100 years") == (damage["life_years"] > 100)


def without(block, channel):
    return replace(block, channels={name: series for name, series in block.channels.items() if name != channel})


@pytest.mark.parametrize(
    ("block", "reason"),
    [
        (without(running(60), "pinion_bending"), "no pinion_bending"),
        (without(running(60), "pinion_torque"), "no torque"),
        (running(600, rate_hz=10), "samples a turn"),
        (running(60, amplitude_mpa=0), "no pinion_bending"),
        (running(5), "too little data"),
    ],
)
def test_a_method_that_lacks_an_input_gives_a_reason_and_no_life(sqlite, block, reason):
    damage = Rig(sqlite).send([block]).drive("damage")
    assert damage["life_years"] is None and reason in damage["reason"]


def test_a_gap_and_missing_samples_lower_the_share_of_time_that_is_covered(sqlite):
    blocks = cut(running(100), 10_000)
    blocks[5].channels["pinion_bending"][:] = math.nan
    damage = Rig(sqlite).send(blocks[:2] + blocks[4:]).drive("damage")
    assert damage["gaps"] == [{"time": "2026-01-01T00:00:20Z", "end": "2026-01-01T00:00:40Z", "samples": 20_000}]
    assert (damage["coverage_pct"], damage["methods"]["torsion"]["coverage_pct"]) == pytest.approx((70, 80))


def test_the_matrix_holds_every_closed_cycle_and_can_be_read_by_hour(database):
    rig = Rig(database).send([running(60, 10), running(60, 30, start=T0 + 3600)])
    whole, first_hour = rig.drive("rainflow"), rig.drive("rainflow", to="2026-01-01T01:00:00Z")
    assert whole["closed_cycles"] == sum(cell["count"] for cell in whole["matrix"])
    assert whole["closed_cycles"] + len(whole["residue"]) / 2 == pytest.approx(2 * 176, abs=2)
    (cell,) = first_hour["matrix"][:1]
    assert cell["range_bin_mpa"][0] <= cell["range_mpa"] == pytest.approx(20, rel=1e-3)
    assert first_hour["closed_cycles"] == pytest.approx(172, abs=5)


def test_rollups_of_every_level_are_those_of_the_samples(database):
    block = running(150, start=T0 + 30.25)
    rig = Rig(database, mill_table(despike=False)).send(cut(block, 777))
    times, bending = T0 + 30.25 + np.arange(150_000) / 1000, block.channels["pinion_bending"]
    for width in (1, 10, 60, 3600, 86_400):
        (series,) = rig.drive("trends", series="pinion_bending", resolution_s=width)["items"]
        parts = np.split(bending, np.flatnonzero(np.diff((times + 1e-6) // width)) + 1)
        expected = [(len(part), part.min(), part.max(), part.mean(), np.sqrt(np.mean(part**2))) for part in parts]
        found = [[point[key] for key in ("count", "min", "max", "mean", "rms")] for point in series["points"]]
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)
        (steps,) = rig.drive("trends", series="damage_critical_plane", resolution_s=width)["items"]
        total = sum(point["mean"] * point["count"] for point in steps["points"])
        assert total == pytest.approx(rig.drive("damage")["closed_damage"], rel=1e-6, abs=0)


def test_damage_past_its_limits_raises_fatigue_life(sqlite):
    shaft = {"endurance_limit_mpa": 10, "slope": 5, "notch_factor": 1, "mean_stress": "none"}
    # 176 cycles a minute, each of 1.6e-3.
    rig = Rig(sqlite, mill_table(shaft=shaft)).send([running(200, 43.7)])
    assert rig.timeline("fatigue_life") == [("raised", "warning"), ("escalated", "critical")]
    assert rig.alarms("fatigue_life")[0]["raised_at"] == "2026-01-01T00:02:00Z"


def test_a_short_life_raises_fatigue_life_once_an_hour_of_running_bears_it_out(sqlite):
    rig = Rig(sqlite).send([running(3500, 40, rate_hz=100)])
    assert not rig.alarms("fatigue_life")
    (alarm,) = rig.send([running(200, 40, start=T0 + 3500, rate_hz=100)]).alarms("fatigue_life")
    assert (alarm["severity"], alarm["unit"], alarm["limit"]) == ("warning", "years", 5)
    assert alarm["value"] == pytest.approx(1.260 * (43 / 40) ** 5.517, rel=0.02)
