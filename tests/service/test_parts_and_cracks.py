"""Crack forecasts, inspections and the review of parts over REST, and what all answers say when they lack an input."""

import io
import math
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from drivetrain.simulation import Rest, Run, healthy
from ingest.ledger_edits import Author, edit
from ingest.messages import Samples
from service.analysis import analysis_of
from service.printing.life import print_life
from storage.tables import tokens
from tests.reference import T0, mill_table
from tests.rig import EMPTY_KNM, RATED_KNM, RATED_RPM, Rig, running

INSPECTIONS = "mills/sag1/drives/a/inspections"
TURNS_A_YEAR = RATED_RPM * 60 * 8766
PARTS = {
    "gears": {
        "pinion": {
            "member": "pinion",
            "normal_module_mm": 30,
            "face_width_mm": 900,
            "helix_angle_deg": 0,
            "hardness_hb": 300,
            "form_factor": 4,
            "contact_load_factor": 1,
            "root_load_factor": 1,
            "allowable_root_mpa": 200,
        }
    },
    "bearings": {"drive_end": {"kind": "ball", "dynamic_capacity_kn": 4000, "rated_load_kn": 400}},
    "ratings": {"reducer": {"shaft": "motor", "service_factor": 2.0}, "coupling": {"service_factor": 3.0}},
}


def mill_with(drive_keys, **keys):
    table = mill_table(despike=False, **keys)
    table["drives"]["a"] |= drive_keys
    return table


def cracking(database):
    """100 MPa at the notch, once a turn, and hardly any torque."""
    rig = Rig(database, mill_with({"crack_growth": {"threshold_mpa_sqrt_m": 0}}))
    return rig.send([running(60, 50 / 2.2, rate_hz=250, torque_knm=EMPTY_KNM)])


def summary(rig):
    out = Console(file=io.StringIO(), width=120)
    with rig.service.scope() as scope:
        analysis = analysis_of(scope, "sag1", "a")
    print_life(out, analysis)
    return analysis, out.file.getvalue()


def numbers(value):
    if isinstance(value, dict | list | tuple):
        return [each for part in (value.values() if isinstance(value, dict) else value) for each in numbers(part)]
    return [value] if isinstance(value, float) else []


def test_an_inspection_restarts_the_forecast_and_a_new_shaft_starts_afresh(database):
    rig = cracking(database)
    crack = rig.drive("crack")
    assert crack["years_to_critical"] == pytest.approx(1.5597e6 / TURNS_A_YEAR, rel=0.01)
    # That is 6.15 days, and the next inspection is halfway there.
    assert (crack["critical_at"][:10], crack["next_inspection_at"][:10]) == ("2026-01-07", "2026-01-04")
    assert crack["assumed"] and crack["depth_mm"] > 1 and not crack["inspection_overdue"]

    rig.now = T0 + 5 * 86_400
    assert rig.drive("crack")["inspection_overdue"]
    rig.post(INSPECTIONS, crack_depth_mm=None, time="2026-01-05T00:00:00Z")
    crack = rig.drive("crack")
    assert (crack["depth_mm"], crack["next_inspection_at"][:10]) == (1, "2026-01-08") and crack["assumed"]

    rig.post(INSPECTIONS, crack_depth_mm=0.1, who="Thandi", note="ultrasound")
    crack = rig.drive("crack")
    assert crack["years_to_critical"] == pytest.approx(2.6066e6 / TURNS_A_YEAR, rel=0.01) and not crack["assumed"]
    entry = rig.items("journal", action="shaft_inspected")[0]
    assert (entry["who"], entry["why"], entry["details"]["crack_depth_mm"]) == ("Thandi", "ultrasound", 0.1)
    page = rig.drive("inspections", limit=1)
    assert [each["crack_depth_mm"] for each in rig.items(INSPECTIONS, cursor=page["next_cursor"])] == [None]

    rig.now += 86_400
    with edit(rig.database, "sag1", rig.mill, Author("planner", "", rig.now)) as change:
        change.replace_shaft("a", rig.now - 3600)
    crack = rig.send([running(60, 50 / 2.2, start=rig.now, rate_hz=250, torque_knm=EMPTY_KNM)]).drive("crack")
    assert (crack["inspection"], crack["initial_depth_mm"], crack["since"]) == (None, 1, "2026-01-06T23:00:00Z")
    assert rig.drive("load-duration")["turns"] == pytest.approx(2 * RATED_RPM, rel=1e-3)


def test_a_crack_grows_on_through_time_that_was_not_measured(sqlite):
    rig = cracking(sqlite).send([running(60, 50 / 2.2, start=T0 + 3 * 86_400, rate_hz=250, torque_knm=EMPTY_KNM)])
    assert rig.drive("crack")["years_to_critical"] == pytest.approx(1.5597e6 / TURNS_A_YEAR - 3 / 365.25, rel=0.02)


def test_a_flaw_that_does_not_grow_gets_the_longest_interval_and_a_deep_crack_none(sqlite):
    rig = Rig(sqlite).send([running(30, 10, rate_hz=250)])
    crack = rig.drive("crack")
    assert (crack["growing"], crack["critical_at"], crack["next_inspection_at"][:10]) == (False, None, "2027-01-01")
    rig.post(INSPECTIONS, crack_depth_mm=200)
    crack = rig.drive("crack")
    assert (crack["years_to_critical"], crack["time_to_critical"], crack["inspection_overdue"]) == (0, "reached", True)


def test_a_wrong_inspection_or_one_from_a_viewer_is_refused(sqlite):
    rig = Rig(sqlite)
    for body, refusal in (
        ({"crack_depth_mm": 400}, "crack_depth_mm: expected 0.01 to 320"),
        ({"crack_depth_mm": None, "time": "2030-01-01T00:00:00Z"}, "time: expected 1970 to now"),
        ({"depth_mm": 4}, "crack_depth_mm: Field required"),
    ):
        assert rig.http.post(f"/api/v1/{INSPECTIONS}", json=body).json()["detail"].startswith(refusal)
    assert not rig.items(INSPECTIONS)
    with sqlite.write() as connection:
        headers = {"Authorization": f"Bearer {tokens.create(connection, tokens.Holder('guest', 'viewer'), T0)}"}
    assert rig.http.post(f"/api/v1/{INSPECTIONS}", json={"crack_depth_mm": 2}, headers=headers).status_code == 403


def test_parts_described_later_are_judged_from_the_stored_loads_in_the_same_ledger(sqlite):
    rig = Rig(sqlite).send([running(60, rate_hz=250)])
    rig.configure(mill_with(PARTS | {"crack_growth": {"flaw_mm": 2}}))
    assert len(rig.send([]).drive("damage")["ledgers"]) == 1
    (level,) = rig.drive("load-duration")["levels"]
    assert (level["torque_knm"], level["turns"], level["hours"]) == pytest.approx((RATED_KNM, RATED_RPM, 1 / 60))
    answer = rig.drive("components")
    assert answer["bearings"]["drive_end"]["l10_h"] == pytest.approx(1e9 / (60 * RATED_RPM), rel=1e-3)
    root, stress_mpa = answer["gears"]["pinion"]["root"], 4 * RATED_KNM * 1e6 / 315 / (900 * 30)
    meshes = 3e6 * (200 * 1.75 / stress_mpa) ** 11.4
    assert root["stress_mpa"]["steady"] == pytest.approx(stress_mpa, rel=1e-3)
    assert (root["damage"], root["life_years"]) == pytest.approx((RATED_RPM / meshes, meshes / TURNS_A_YEAR), rel=1e-3)
    assert answer["review"]["needed_factor"] is None


def test_the_review_names_the_part_that_the_start_overloads_unless_it_is_voided(sqlite):
    behaviour = replace(healthy("lrs"), switch_on_pct=233, steady_pct=90, bending_range_mpa=74)
    rig = Rig(sqlite, mill_with(PARTS)).play([Rest(5), Run(60, behaviour)], block_s=60)
    answer = rig.drive("components")
    review, cases = answer["review"], answer["review"]["load_cases_pct"]
    assert list(cases["pinion"].values()) == pytest.approx([90, 90 + 14 / 2, 233], rel=0.015)
    assert cases["motor"]["oscillating"] == pytest.approx(90 + 20 / 2, rel=0.015)
    assert (review["needed_factor"], review["recommended_factor"]) == (2.35, 2.5)
    assert [part["adequate"] for part in review["parts"].values()] == [False, True]
    assert answer["gears"]["pinion"]["root"]["over_allowable"] == ["start"]
    analysis, text = summary(rig)
    assert analysis.model_dump(mode="json")["what_if"] == rig.drive("what-if")
    assert "reducer has a service factor of 2.00, which the start peak exceeds" in text and "1. Realign to 30" in text

    with edit(rig.database, "sag1", rig.mill, Author("planner", "", rig.now)) as change:
        change.void("a", T0, T0 + 1)
    assert not any(rig.drive("components")["review"]["load_cases_pct"]["pinion"].values())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("drive_keys", "channels", "seconds", "reason"),
    [
        ({}, None, 0, "no samples have been counted"),
        ({"pinion_shaft": None}, None, 20, "no pinion_shaft"),
        ({}, ["pinion_bending"], 20, "no torque was measured"),
        ({}, ["pinion_torque"], 20, "no pinion_bending was measured"),
        ({}, None, 5, "too little data"),
    ],
)
def test_a_missing_input_gives_a_reason_and_never_a_life(sqlite, drive_keys, channels, seconds, reason):
    rig = Rig(sqlite, mill_with(PARTS | drive_keys, channels=channels))
    rig.send([running(seconds, rate_hz=250)] if seconds else [])
    life, what_if, crack = (rig.drive(path) for path in ("life", "what-if", "crack"))
    assert all(reason in each["reason"] for each in (life, what_if, crack))
    assert (life["life_years"], what_if["now"], crack["next_inspection_at"]) == (None, None, None)
    analysis, _ = summary(rig)
    assert all(map(math.isfinite, numbers(analysis.model_dump())))
    has_loads = reason == "no pinion_bending was measured"
    assert (analysis.components.bearings["drive_end"].l10_h is not None) == has_loads
    assert (analysis.components.reason is None) == has_loads


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("amplitude_mpa", "torque_knm"), [(1500, 1000.0), (1, EMPTY_KNM), (10, -RATED_KNM)])
def test_wild_idle_and_reversed_loads_give_finite_numbers(sqlite, amplitude_mpa, torque_knm):
    rig = Rig(sqlite, mill_with(PARTS)).send([running(30, amplitude_mpa, rate_hz=250, torque_knm=torque_knm)])
    analysis, _ = summary(rig)
    assert all(map(math.isfinite, numbers(analysis.model_dump())))
    assert analysis.load_duration.levels[0].torque_knm == pytest.approx(torque_knm)


def test_each_shaft_is_reviewed_with_its_own_start_peak(sqlite):
    time_s, noise = np.arange(60_000) / 1000, np.random.default_rng(0).normal(0, 0.002, (2, 60_000))
    motor, pinion = noise + [np.interp(time_s, [5, 5.025, 5.5], [0, peak, 1]) for peak in (1.87, 1.40)]
    channels = {
        "motor_torque": motor * RATED_KNM * 20 / 113,
        "pinion_torque": pinion * RATED_KNM,
        "pinion_speed": np.interp(time_s, [5, 25], [0, RATED_RPM]),
    }
    rig = Rig(sqlite, mill_with(PARTS)).send([Samples(T0, 1000.0, channels, "start", 0, True)])
    cases = rig.drive("components")["review"]["load_cases_pct"]
    assert (cases["motor"]["start"], cases["pinion"]["start"]) == pytest.approx((187, 140), abs=1)


@pytest.mark.parametrize(("seconds", "has_lives"), [(30, False), (60, True)])
def test_a_pinion_gauge_that_reads_a_little_low_delays_the_lives_of_parts_and_says_why(sqlite, seconds, has_lives):
    rig, block = Rig(sqlite, mill_with(PARTS)), running(seconds, rate_hz=250)
    torque_knm = RATED_KNM * (1 + block.channels["pinion_bending"] / 200)
    torques = {"pinion_torque": 0.96 * torque_knm, "motor_torque": torque_knm * 20 / 113}
    block.channels.update(torques)
    parts = summary(rig.send([block]))[0].components
    assert (parts.bearings["drive_end"].l10_h is not None) == has_lives
    assert (parts.gears["pinion"].root.life_years is not None) == has_lives
    assert (parts.reason is None) == has_lives
    assert has_lives or "compare the two torques" in parts.reason


@pytest.mark.parametrize(("gain", "words"), [(0.85, "15 % of rated less"), (1.1, "10 % of rated more"), (0.97, None)])
def test_the_review_names_two_torques_that_differ_from_the_outset(sqlite, gain, words):
    rig, block = Rig(sqlite, mill_with(PARTS)), running(60, rate_hz=250)
    torque_knm = RATED_KNM * (1 + block.channels["pinion_bending"] / 200)
    block.channels.update({"pinion_torque": gain * torque_knm, "motor_torque": torque_knm * 20 / 113})
    named = [each for each in rig.send([block]).drive("components")["review"]["findings"] if "calibration" in each]
    assert [words in each for each in named] == [True] * bool(words)
