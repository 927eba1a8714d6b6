"""Life, what-if and reassessing, from simulated signals through the pipeline to REST."""

import itertools
from dataclasses import replace

import pytest

from drivetrain.simulation import Barring, Pause, Rest, Run, healthy
from ingest.ledger_edits import Author, edit
from tests.rainflow_twin import miner, reference_cycle
from tests.reference import T0, mill_table
from tests.rig import EMPTY_KNM, Rig, running, simulated

# The survey's grid starter on a well aligned mill, so that torque governs.
GRID = replace(healthy("grid"), switch_on_pct=543, short_circuit_pct=324, bending_range_mpa=4, run_up_s=12, stop_s=20)
GAUGES = ["pinion_torque", "pinion_bending", "pinion_speed"]
QUICK = {"rate_hz": 250, "block_s": 60}


@pytest.fixture(scope="module")
def new_rig(new_rig):
    return lambda **keys: new_rig(channels=GAUGES, despike=False, **keys)


def starting(rig, times, behaviour=GRID):
    return rig.play([Rest(5), Run(20, behaviour)] * times, **QUICK)


@pytest.fixture(scope="module")
def grid_mill(new_rig):
    return starting(new_rig(starter="grid"), 4)


def test_the_shares_add_up_to_the_total_and_restarts_change_nothing(new_rig):
    whole, restarted = new_rig(), new_rig()
    steps = [Rest(5), Barring(40), Rest(10), Run(30), Rest(5), Run(30, stop=False)]
    messages = list(simulated(whole.mill, steps, rate_hz=250, block_s=5))
    whole.send(messages)
    for first in range(0, len(messages), 11):
        restarted.send(messages[first : first + 11])
    bending = [value for _, each in messages for value in getattr(each, "channels", {}).get("pinion_bending", [])]
    for rig in (whole, restarted):
        with edit(rig.database, "sag1", rig.mill, Author("planner", "", rig.now)) as change:
            change.enter_prior_damage("a", 1e-9)
        shares, damage = rig.drive("life")["shares"], rig.drive("damage")
        assert min(shares.values()) > 0
        assert sum(shares.values()) == pytest.approx(damage["damage"], rel=1e-12, abs=0)
        assert damage["damage"] - 1e-9 >= miner(bending, reference_cycle, 0.5) * (1 - 1e-9)
        assert sum(rig.drive("life")["shares_45"].values()) == pytest.approx(
            damage["methods"]["combined_45"]["damage"], rel=1e-12, abs=0
        )
    assert restarted.drive("life")["shares"] == pytest.approx(whole.drive("life")["shares"], rel=1e-9, abs=0)


def test_a_what_if_for_more_starts_agrees_with_simulating_them(grid_mill, new_rig):
    answer = grid_mill.drive("what-if")
    assert [each["starts_a_month"] for each in answer["starts"]] == [1, 4, 28, 140]
    foreseen, played = answer["starts"][2], starting(new_rig(starter="grid"), 28).drive("life")
    assert played["recent_use"]["starts_a_month"] == pytest.approx(28)
    assert foreseen["life_years"] == pytest.approx(played["life_years"], rel=0.05)
    assert foreseen["life_years"] < answer["now"]["life_years"] / 5
    assert played["rates"]["plane_deg"] == 45 and played["shares"]["start_stop"] > 0.99 * played["damage"]


def test_a_what_if_for_less_bending_agrees_with_simulating_it(new_rig):
    def run(range_mpa):
        behaviour = replace(healthy("lrs"), bending_range_mpa=range_mpa)
        return new_rig().play([Rest(5), Run(120, behaviour)], **QUICK)

    answer, played = run(74).drive("what-if"), run(30).drive("damage")
    foreseen = answer["bending"][0]
    assert answer["now"]["bending_range_mpa"] == pytest.approx(74, rel=0.01)
    assert foreseen["life_years"] == pytest.approx(played["life_years"], rel=0.05)
    assert foreseen["life_years"] > 100 * answer["now"]["life_years"]
    assert foreseen["life_45_years"] == pytest.approx(played["methods"]["combined_45"]["life_years"], rel=0.05)
    assert [each["text"] for each in answer["actions"]] == [
        "Realign to 30 MPa: from 2.9 years to over 100 years",
        "Realign to 50 MPa: from 2.9 years to 25 years",
    ]


def test_a_what_if_for_a_gentler_starter_agrees_with_simulating_it(grid_mill, new_rig):
    foreseen = grid_mill.drive("what-if", starts_a_month=4, start_peak_pct=233)["combined"]
    gentler = starting(new_rig(starter="grid"), 4, replace(GRID, switch_on_pct=233, short_circuit_pct=197))
    assert foreseen["life_years"] == pytest.approx(gentler.drive("life")["life_years"], rel=0.05)
    assert foreseen["life_years"] > 50 * grid_mill.drive("life")["life_years"] and foreseen["gear_damage_ratio"] < 1


def test_a_start_costs_nearly_the_same_whether_or_not_its_stop_was_recorded(grid_mill, new_rig):
    rig = new_rig(starter="grid").play([Rest(5), Run(20, GRID, stop=False)], **QUICK)
    one, four = rig.drive("life"), grid_mill.drive("life")
    assert one["rates_45"]["damage_per_start"] == pytest.approx(four["rates_45"]["damage_per_start"], rel=0.15)
    # One mesh at 543 % is worth 5.43^6.6 turns at rated torque, of which an hour has 10,566.
    assert four["gear_start_cost"]["contact_h"] == pytest.approx(5.43**6.6 / 10_566, rel=0.1)


def test_pure_bending_gives_the_reference_life_its_range_and_its_goodman_point(new_rig):
    life = new_rig().send([running(60, 43, rate_hz=250)]).drive("life")
    assert life["life_years"] == pytest.approx(1.260, rel=0.01)
    assert life["rates"]["damage_per_running_hour"] == pytest.approx(1 / 1.260 / 8766, rel=0.01)
    ends = life["range"]["shortest_years"], life["range"]["longest_years"]
    assert ends == pytest.approx((1.260 * 0.84**5.517, 1.260 * 1.16**5.517), rel=0.01)
    assert (life["reserve_factor"], life["goodman"]["amplitude_mpa"]) == pytest.approx((2.00, 94.6), rel=0.005)
    assert life["goodman"]["mean_mpa"] == pytest.approx(75.9, rel=0.005)
    assert life["rates"]["damage_per_start"] is None and life["provisional"]


def test_stress_just_under_a_cut_off_still_gives_a_finite_short_end(new_rig):
    life = (
        new_rig(shaft={"below_knee": "cutoff"}).send([running(30, 90, rate_hz=250, torque_knm=EMPTY_KNM)]).drive("life")
    )
    assert life["life"] == "over 100 years" and life["range"]["shortest_years"] < 0.1


def test_unmeasured_time_is_estimated_apart_and_shortens_only_the_range(new_rig):
    run = Run(30, replace(healthy("lrs"), bending_range_mpa=86), start=False, stop=False)
    life = new_rig().play([run, Pause(3600 * 1000), run], **QUICK).drive("life")
    unmeasured = life["unmeasured"]
    assert (unmeasured["hours"], unmeasured["estimated_running_hours"]) == pytest.approx((1000, 1000), rel=1e-3)
    assert unmeasured["estimated_damage"] == pytest.approx(1000 / 8766 / 1.260, rel=0.03)
    assert life["damage"] < 1e-5 and life["life_years"] == pytest.approx(1.260, rel=0.03)
    assert life["range"]["shortest_years"] == pytest.approx(1.260 * 0.84**5.517 - 1000 / 8766, rel=0.04)
    assert "1,000.0 h were not measured" in life["range"]["reasons"][1]


def test_reassessing_with_an_unchanged_curve_is_within_2_pct_of_the_ledger(grid_mill):
    damage = grid_mill.drive("damage")["methods"]
    for method, each in grid_mill.drive("reassess")["methods"].items():
        assert each["ledger_damage"] == pytest.approx(damage[method]["damage"], rel=1e-5, abs=0)
        assert each["damage"] == pytest.approx(damage[method]["damage"], rel=0.02, abs=0)
        assert each["binning_error_pct"] == pytest.approx(100 * (each["damage"] / each["ledger_damage"] - 1))


@pytest.mark.parametrize(
    "changes",
    [{"below_knee": "haibach", "ultimate_strength_mpa": 700}, {"slope": 3, "notch_factor": 3, "mean_stress": "none"}],
)
def test_reassessing_agrees_with_counting_again_with_the_other_curve(grid_mill, new_rig, changes):
    counted = starting(new_rig(starter="grid", shaft=changes), 4).drive("damage")["methods"]
    for method, each in grid_mill.drive("reassess", **changes)["methods"].items():
        assert each["damage"] == pytest.approx(counted[method]["damage"], rel=0.02, abs=0)
        assert each["damage_bounds"][0] <= counted[method]["damage"] * (1 + 1e-6)
        assert each["damage_bounds"][1] >= counted[method]["damage"] * (1 - 1e-6)


def test_each_ledger_is_reassessed_with_its_own_data_and_only_within_the_span(database):
    rig = Rig(database).send([running(20, 40, rate_hz=200)])
    rig.configure(mill_table(shaft={"notch_factor": 4.4}))
    damage = rig.send([running(20, 40, start=T0 + 7200, rate_hz=200)]).drive("damage")
    first = damage["ledgers"][0]["damage"]

    def reassessed(**query):
        return rig.drive("reassess", **query)["methods"]["critical_plane"]["damage"]

    assert reassessed() == pytest.approx(damage["damage"], rel=1e-3)
    assert reassessed(notch_factor=2.2) == pytest.approx(2 * first, rel=1e-3)
    assert reassessed(to="2026-01-01T00:30:00Z") == pytest.approx(first, rel=1e-3)
    assert rig.drive("reassess", to="2025-01-01T00:00:00Z")["reason"] == "no samples have been counted in the span"
    assert rig.drive("what-if")["now"]["life_years"] == damage["life_years"]
    assert sum(rig.drive("life")["shares"].values()) == pytest.approx(damage["damage"])


@pytest.mark.parametrize(
    ("path", "refusal"),
    [
        ("what-if?starts_a_month=-1", "starts_a_month: expected 0 to 10000"),
        ("what-if?bending_range_mpa=nan", "bending_range_mpa: expected 0 to 2000"),
        ("what-if?start_peak_pct=inf", "start_peak_pct: expected 100 to 2000"),
        ("reassess?notch_factor=0.5", "notch_factor: expected 1 to 20"),
        ("reassess?endurance_limit_mpa=900", "endurance_limit_mpa: expected at most 623"),
        ("reassess?below_knee=flat", "below_knee: Input should be 'extend', 'haibach' or 'cutoff'"),
    ],
)
def test_an_impossible_parameter_is_refused_with_its_name_and_range(grid_mill, path, refusal):
    answer = grid_mill.http.get(f"/api/v1/mills/sag1/drives/a/{path}")
    assert answer.status_code == 422 and answer.json()["detail"].startswith(refusal)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_parameters_at_their_limits_give_numbers(grid_mill):
    for starts, bending, peak in itertools.product((0, 10_000), (0, 2000), (100, 2000)):
        answer = grid_mill.drive("what-if", starts_a_month=starts, bending_range_mpa=bending, start_peak_pct=peak)
        assert 0 <= answer["combined"]["life_years"] <= 1e12
    for strength, limit, slope in itertools.product((50, 100_000), (1, 100_000), (1, 30)):
        answer = grid_mill.drive("reassess", ultimate_strength_mpa=strength, endurance_limit_mpa=limit, slope=slope)
        assert 0 <= answer["methods"]["critical_plane"]["damage"] < 1e9
