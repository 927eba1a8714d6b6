import math

import numpy as np
import pytest
from pydantic import ValidationError

from drivetrain.components import bearings, helical, review
from drivetrain.components.gears import relative_damage, tooth_fatigue
from drivetrain.components.load_table import LoadTable
from drivetrain.description import Mill
from drivetrain.description.parts import Bearing, Gear, GearCurves
from tests.reference import mill_table, reference_mill

SPUR = {
    "normal_module_mm": 30,
    "face_width_mm": 900,
    "helix_angle_deg": 0,
    "hardness_hb": 300,
    "form_factor": 4,
    "contact_load_factor": 1,
    "root_load_factor": 1,
}


def table(torques_knm, turns, rpm=100.0):
    turns = np.array(turns, dtype=float)
    return LoadTable(np.zeros(len(turns), int), np.array(torques_knm, dtype=float), turns, 60 * turns / rpm, 0 * turns)


def test_the_published_helical_stage_is_reproduced():
    stage = helical.Stage(3.55, 28, 98, 160, 245, 50, 2.5, 14.4, 20)
    assert helical.zone_factor(14.4, 20) == pytest.approx(1.74, abs=0.005)
    assert helical.contact_ratio(28, 98, 14.4) == pytest.approx(1.68, abs=0.005)
    assert stage.contact_mpa(456.5, 1.046 * 1.14) == pytest.approx(465, abs=1)
    assert stage.root_mpa(456.5, 0.81 * 1.17 * 1.15, 3.6) == pytest.approx(105, abs=0.5)
    assert (helical.allowable_contact_mpa(269), helical.allowable_root_mpa(269)) == pytest.approx((507, 315), abs=0.5)
    assert helical.centre_distance_needed_mm(456.5, 3.55, 1.07, 507, 0.315) == pytest.approx(153, abs=0.5)


def test_the_published_drive_is_sized():
    assert helical.motor_power_needed_kw(17.9, [0.99] * 3 + [0.97] * 2 + [0.95]) == pytest.approx(20.6, abs=0.05)


@pytest.mark.parametrize(
    ("keys", "teeth", "torque_knm", "meshes"),
    [
        ({"member": "pinion"}, 21, 281.97, 1),
        ({"member": "wheel"}, 21, 281.97, 2 * 21 / 322),
        ({"member": "pinion", "reducer_stage": 1}, 20, 49.906, 113 / 20),
        ({"member": "wheel", "reducer_stage": 1}, 20, 49.906, 1),
    ],
)
def test_each_gear_gets_the_force_and_the_meshes_of_its_stage(keys, teeth, torque_knm, meshes):
    _, root = tooth_fatigue(reference_mill(dual=True), Gear(**SPUR, **keys))
    force_n = torque_knm * 1e6 / (30 * teeth / 2)
    assert (root.rated_mpa, root.meshes_a_turn) == pytest.approx((4 * force_n / (900 * 30), meshes), rel=1e-4)


def test_contact_stress_is_that_of_hertz_and_goes_with_the_root_of_torque():
    flank, root = tooth_fatigue(reference_mill(), Gear(**SPUR, member="pinion"))
    angle, radii_mm = math.radians(20), np.array([21, 322]) * 15
    line_load = 281.97e6 / radii_mm[0] / math.cos(angle) / 900 / (1.88 - 3.2 * (1 / 21 + 1 / 322))
    hertz_mpa = math.sqrt(line_load * sum(1 / (radii_mm * math.sin(angle))) * 215_000 / (2 * math.pi * 0.91))
    assert flank.rated_mpa == pytest.approx(hertz_mpa, rel=0.01)
    assert (flank.stress_mpa(400) / flank.rated_mpa, root.stress_mpa(400) / root.rated_mpa) == pytest.approx((2, 4))


def test_gear_damage_follows_the_configured_line_over_and_under_its_knee():
    mill = reference_mill()
    _, root = tooth_fatigue(mill, Gear(**SPUR, member="pinion", root_slope=4, root_knee_cycles=1e6))
    at_knee_knm = mill.pinion_torque_knm * 1.8 * 300 * 1.1 * 1.035 / root.rated_mpa
    assert root.damage(table([2 * at_knee_knm, at_knee_knm / 2], [1000, 1e6])) == pytest.approx(0.016 + 0.5**7)


def test_a_switch_on_peak_loads_a_tooth_once_though_nothing_turns():
    shock = LoadTable.of(np.zeros((0, 4)), [200.0])
    assert relative_damage(shock, 100.0, GearCurves(contact_slope=6, root_slope=5)) == pytest.approx([8, 32])


@pytest.mark.parametrize(("kind", "power"), [("ball", 3), ("roller", 10 / 3)])
def test_a_bearing_lasts_as_the_sum_of_its_load_levels_says(kind, power):
    mill = reference_mill()
    bearing = Bearing(kind=kind, shaft="motor", dynamic_capacity_kn=1000, rated_load_kn=100, constant_load_kn=20)
    loads = table(np.array([1, 2]) * mill.pinion_torque_knm, [900, 100])
    turns = 1e6 / (0.9 / (1000 / 120) ** power + 0.1 / (1000 / 220) ** power)
    load_kn, rpm = bearings.equivalent_load_kn(mill, bearing, loads), bearings.mean_rpm(mill, bearing, loads)
    assert bearings.l10_hours(bearing, load_kn, rpm) == pytest.approx(turns / (60 * 565))


def test_no_part_is_passed_before_a_start_has_been_measured():
    cases = review.load_cases("pinion", 100.0, 30.0, [])
    assert cases == {"steady": 100, "oscillating": 115, "start": None}
    assert (review.needed_factor(cases), review.verdict(2.5, cases).adequate) == (None, None)
    assert review.verdict(1.1, cases) == review.Verdict(["oscillating"], False)
    assert [review.needed_factor(cases | {"start": peak}) for peak in (110.0, 230.0, 231.0)] == [1.15, 2.3, 2.35]
    assert review.RECOMMENDED_FACTOR == {"lrs": 2.5, "e-lrs": 1.75}


def test_a_gear_of_a_stage_that_is_not_there_is_refused():
    keys = mill_table()
    keys["drives"]["a"]["gears"] = {"second": SPUR | {"member": "wheel", "reducer_stage": 2}}
    with pytest.raises(ValidationError, match=r"drives\.a\.gears\.second\.reducer_stage: expected 1 to 1"):
        Mill.model_validate(keys)
