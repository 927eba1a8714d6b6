"""What a blind or clipped gauge, standing and the direction of the torque do to a life."""

import numpy as np
import pytest

from drivetrain import checkpoint
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.shaft_counter import DamageStep
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.planes import PLANE_45, PLANE_135
from storage.database import Database
from storage.migrate import migrate
from tests.rainflow_twin import miner, reference_cycle
from tests.reference import mill_table
from tests.rig import RATED_KNM, RATED_RPM, Rig
from tests.service.test_parts_and_cracks import PARTS, mill_with
from tests.shaft_run import MPA_PER_KNM, ShaftRun, steady_loads, twin_years

BENDING, TORQUE = ["pinion_bending"], ["pinion_torque"]
SAMPLE = steady_loads(100, 35)
SIGMA, TAU = SAMPLE[2], SAMPLE[1] * MPA_PER_KNM
TRUE_YEARS = {
    "critical_plane": twin_years(SIGMA),
    "combined_45": twin_years(SIGMA / 2 + TAU),
    "torsion": twin_years(TAU),
}


@pytest.fixture
def stored_run(tmp_path):
    databases = []

    def make(**keys):
        databases.append(Database(f"sqlite:///{tmp_path / f'{len(databases)}.db'}"))
        migrate(databases[-1])
        return ShaftRun(mill_with(PARTS, **keys), Rig(databases[-1], mill_with(PARTS, **keys)))

    yield make
    for database in databases:
        database.close()


def lives(rig):
    """Every life that REST gives, but for those of the methods."""
    parts, what_if = rig.drive("components"), rig.drive("what-if")
    return {
        "flank": parts["gears"]["pinion"]["contact"]["life_years"],
        "root": parts["gears"]["pinion"]["root"]["life_years"],
        "l10": parts["bearings"]["drive_end"]["l10_h"],
        "realigned": what_if["bending"][0]["life_years"],
        "longest": rig.drive("life")["range"]["longest_years"],
        "crack": rig.drive("crack")["years_to_critical"],
    }


@pytest.mark.parametrize("blind", [BENDING, TORQUE, BENDING + TORQUE])
@pytest.mark.parametrize("before_s", [0, 50, 110])
def test_a_gauge_that_is_dead_for_45_pct_leaves_each_life_and_gives_55_pct_measured(blind, before_s):
    run = ShaftRun(mill_table()).run(before_s, 35) if before_s else ShaftRun(mill_table())
    run.run(90, 35, blind=[*blind, "motor_torque"])
    if before_s < 110:
        run.run(110 - before_s, 35)
    assert {method: run.years(method) for method in TRUE_YEARS} == pytest.approx(TRUE_YEARS, rel=0.05)
    assert run.estimate().coverage_pct == pytest.approx(55)
    assert run.estimate().proves_improvement == (before_s < 110)
    assert "45 % of the running had no gauge" in run.estimate().life.reason


@pytest.mark.parametrize("blind", [BENDING, TORQUE])
def test_gears_bearings_what_if_and_cracks_are_unchanged_by_a_blind_gauge(stored_run, blind):
    sound, failed = stored_run().run(200, 35), stored_run().run(110, 35).run(90, 35, blind=blind)
    assert lives(failed.store()) == pytest.approx(lives(sound.store()), rel=0.02)


def test_gauges_that_are_blind_in_turn_measure_only_the_time_that_they_share():
    run = ShaftRun(mill_table()).run(40, 35).run(30, 35, blind=BENDING).run(30, 35, blind=TORQUE)
    assert run.estimate().coverage_pct == pytest.approx(40)


def test_running_without_a_gauge_uses_life_though_it_adds_no_measured_damage():
    run = ShaftRun(mill_table()).run(600, 60).go_on(24).run(60, 60, blind=BENDING).go_on(24 * 20)
    whole_years = twin_years(steady_loads(600, 60)[2])
    assert run.estimate().damage == pytest.approx(24.17 / 8766 / whole_years, rel=0.01)
    assert run.years() == pytest.approx(whole_years - 21 / 365.25, rel=0.01)


def test_a_few_seconds_of_gauge_do_not_stand_for_days():
    assert ShaftRun(mill_table()).run(20, 5).run(60, 60, blind=BENDING).go_on(48).years() is None


@pytest.mark.parametrize("sign", [1, -1])
def test_the_motor_stands_in_with_the_sign_that_it_is_given(sign):
    loads = steady_loads(100, 35, seed=1)
    loads[0] *= sign
    run = ShaftRun(mill_table()).feed(SAMPLE).feed(loads, blind=TORQUE, motor_stands_in=sign)
    torque_knm = np.append(SAMPLE[1], sign * loads[0] * 113 / 20)
    assert run.years("torsion") == pytest.approx(twin_years(torque_knm * MPA_PER_KNM), rel=1e-3)
    assert run.estimate().coverage_pct == 100 and not run.estimate().proves_improvement


def test_turns_without_a_tacho_follow_the_speed_that_is_shown(stored_run):
    rig = stored_run().run(60, 35, blind=["pinion_speed"], shown_speed=0.8).store()
    assert rig.drive("load-duration")["turns"] == pytest.approx(0.8 * RATED_RPM, rel=1e-3)


def dying(run, channel, seconds):
    loads = steady_loads(seconds, 35, seed=2)
    loads[2 if channel == "pinion_bending" else 1] = np.random.default_rng(3).normal(0, 0.05, loads.shape[1])
    return run.feed(loads)


@pytest.mark.parametrize("channel", BENDING + TORQUE)
def test_the_seconds_before_a_death_was_known_lengthen_no_life(stored_run, channel):
    sound, failed = stored_run().run(300, 35), dying(stored_run().run(200, 35), channel, 30)
    failed.retract(channel, 30)
    failed.run(70, 35, blind=[channel])
    assert failed.estimate().coverage_pct == pytest.approx(100 * 200 / 300)
    for method in ("critical_plane", "torsion"):
        assert failed.years(method) == pytest.approx(TRUE_YEARS[method], rel=0.02)
    # The planes that carry both stresses keep what the other gauge did to them in those seconds.
    assert 0.85 < failed.years("combined_45") / TRUE_YEARS["combined_45"] < 1.01
    found, expected = lives(failed.store()), lives(sound.store())
    assert 0.9 < found.pop("realigned") / expected.pop("realigned") < 1.01
    assert found == pytest.approx(expected, rel=0.02)


def test_a_gauge_that_gave_only_noise_from_the_outset_gives_no_life():
    run = dying(ShaftRun(mill_table()), "pinion_bending", 40)
    run.retract("pinion_bending", 60)
    assert (run.years(), run.estimate().coverage_pct) == (None, 0)
    assert run.years("torsion") == pytest.approx(TRUE_YEARS["torsion"], rel=0.05)


def test_no_more_is_retracted_than_this_run_entered_for_that_channel():
    run = ShaftRun(mill_table()).run(50, 35).stand(5)
    assert not run.retract("pinion_bending", 10).usage.any()
    run.run(20, 35)
    assert not run.retract("motor_torque", 10).usage.any()
    run.retract("pinion_bending", 10)
    run.run(5, 35, blind=BENDING)
    run.retract("pinion_torque", 15)
    assert usage.seen_steady_s(run.book.total)[[0, PLANE_45, 12]] == pytest.approx([60, 60, 60])
    run.retract("pinion_torque", 1000)
    assert usage.seen_steady_s(run.book.total)[[0, PLANE_45, 12]] == pytest.approx([60, 50, 50])


@pytest.mark.parametrize("blind", [BENDING, TORQUE])
def test_a_start_in_blind_time_costs_what_a_measured_one_does(stored_run, blind):
    sound, failed = stored_run(), stored_run()
    for number in range(8):
        sound.start(5).run(10, 1)
        failed.start(5, blind=blind * (number % 2)).run(10, 1)
    sound.stand(2), failed.stand(2)
    peak_mpa = steady_loads(4, 1)[1, 10] * 5 * MPA_PER_KNM
    assert sound.years("torsion") == pytest.approx(28 / 365.25 / 8 / reference_cycle(peak_mpa, peak_mpa / 2), rel=0.05)
    for method in ("critical_plane", "torsion"):
        assert failed.years(method) == pytest.approx(sound.years(method), rel=0.02)
    for key, path in (("rates", "damage_per_start"), ("gear_start_cost", "root_h")):
        found, expected = (each.store().drive("life")[key][path] for each in (failed, sound))
        assert found == pytest.approx(expected, rel=0.02)


def test_starts_that_no_gauge_has_seen_are_not_taken_to_be_free():
    run = ShaftRun(mill_table()).start(5, blind=[*TORQUE, "motor_torque"]).run(30, 10)
    assert run.years("torsion") is None and run.estimate().life.at_most


def test_a_clipped_life_is_at_most_in_every_text_and_raises_the_alarm(stored_run):
    loads = steady_loads(60, 90)
    loads[2] = loads[2].clip(-50, 50)
    run = stored_run().feed(loads, bending_clipped=True).go_on(2)
    rig, estimate = run.store(), run.estimate()
    assert estimate.life.years == pytest.approx(twin_years(loads[2]), rel=0.01) and not estimate.proves_improvement
    for view in (rig.drive("life"), rig.drive("damage"), rig.get("mills/sag1")["drives"]["a"]["fatigue"]):
        assert view["at_most"] and view["life"] == "at most 7 months" and view["reason"].startswith("at most")
    assert not rig.drive("damage")["methods"]["torsion"]["at_most"]
    texts = [rig.drive("life")["range"]["text"], rig.drive("crack")["time_to_critical"]]
    texts += [each["life"] for each in rig.drive("what-if")["bending"]]
    assert all(text.startswith("at most") and "over" not in text for text in texts)
    assert "at most 7 months of life left" in rig.alarms("fatigue_life")[0]["advice"]


@pytest.mark.parametrize(("amplitude_mpa", "at_most"), [(35, False), (1, True)])
def test_a_clipped_start_peak_marks_only_a_life_that_starts_govern(amplitude_mpa, at_most):
    run = ShaftRun(mill_table()).start(2.5, torque_clipped=True).run(60, amplitude_mpa)
    assert run.estimate().life.at_most == at_most


def short_lived():
    """Four days at a life of 4.1 years."""
    run = ShaftRun(mill_table()).run(60, 34.9).go_on(96)
    assert run.years() == pytest.approx(4.1, abs=0.1) and run.severities == {"fatigue_life": ["warning"]}
    return run


@pytest.mark.parametrize("days", [3, 20, 60])
def test_standing_mends_no_shaft_but_running_with_less_bending_does(days):
    run = short_lived().stand(60).go_on(24 * days)
    assert (run.years() or 99) > 5.5
    run.run(60, 34.9).go_on(24 * 10)
    assert run.severities == {"fatigue_life": ["warning"]}
    assert run.run(60, 8).go_on(24 * 21).severities == {"fatigue_life": ["warning", None]}


def test_the_alarm_stays_when_the_bad_weeks_roll_over_while_the_mill_stands():
    run = short_lived().go_on(24 * 4).run(60, 8).go_on(3).stand(60).go_on(24 * 31)
    assert run.years() > 100 and run.severities == {"fatigue_life": ["warning"]}


def test_a_mill_that_really_runs_less_clears_once_five_weeks_of_running_bear_that_out():
    run = short_lived()
    for _ in range(12):
        run.stand(60).go_on(84).run(60, 34.9).go_on(84)
    assert run.severities == {"fatigue_life": ["warning", None]}


@pytest.mark.parametrize("failure", [{"bending_clipped": True}, {"blind": TORQUE}, {"blind": BENDING}])
def test_less_bending_from_a_failed_gauge_clears_nothing(failure):
    assert short_lived().run(60, 8, **failure).go_on(24 * 50).severities == {"fatigue_life": ["warning"]}


def test_negative_torque_gives_the_same_lives_views_and_trend(stored_run):
    forward, backward = (
        stored_run(shaft={"method": "combined_45"}).start(2, sign).run(100, 35, sign) for sign in (1, -1)
    )
    steps = [sum(s.by_method[1] for s in run.results if isinstance(s, DamageStep)) for run in (forward, backward)]
    assert steps == pytest.approx([miner(SIGMA / 2 + TAU, reference_cycle, 0.5)] * 2, rel=0.03)
    for method in ("critical_plane", "combined_45", "separate"):
        assert backward.years(method) == pytest.approx(forward.years(method), rel=1e-3)

    def figures(rig):
        view, reassessed = rig.drive("life"), rig.drive("reassess")["methods"]["combined_45"]
        return [view["damage"], view["rates_45"]["start_cost_h"], reassessed["damage"], *lives(rig).values()]

    assert figures(backward.store()) == pytest.approx(figures(forward.store()), rel=0.01)
    assert [run.rig.drive("life")["rates"]["plane_deg"] for run in (forward, backward)] == [45, 135]


def as_released(book):
    """The book with its usage cut to what format 1 knew."""
    for ledger in book.ledgers:
        ledger.total = np.append(ledger.total[:84], np.zeros(4))
    book.weeks = np.hstack([book.weeks[:, :84], np.zeros((5, 4))])
    return checkpoint.restore(checkpoint.save(book), Book)


@pytest.mark.parametrize(("sign", "plane"), [(1, PLANE_45), (-1, PLANE_135)])
def test_history_of_the_first_release_tells_its_direction(sign, plane):
    assert as_released(ShaftRun(mill_table()).start(2, sign).run(30, 35, sign).stand(5).book).tension_plane == plane


def test_a_torque_only_history_of_the_first_release_keeps_its_life():
    run = ShaftRun(mill_table()).feed(SAMPLE, blind=BENDING)
    run.book = as_released(run.book)
    assert run.years("torsion") == pytest.approx(TRUE_YEARS["torsion"], rel=1e-6)


@pytest.mark.parametrize(("every_s", "stands_for_blind_time"), [(5, False), (0.1, True)])
def test_a_few_cycles_over_the_cut_off_do_not_stand_for_blind_running(every_s, stands_for_blind_time):
    """Jolts of 50 MPa at the notch, where the `separate` curve for shear begins at 45.73 MPa."""
    run, loads = ShaftRun(mill_table()), steady_loads(120, 5)
    notch_factor = run.mill.drives["a"].pinion_shaft.notch_factor
    loads[1] = RATED_KNM + np.random.default_rng(0).normal(0, 0.02, loads.shape[1])
    loads[1, 10 :: round(every_s * 200)] += 50 / notch_factor / MPA_PER_KNM
    years = every_s * 2e6 / 0.5**5 / (8766 * 3600)
    assert run.feed(loads).years("separate") == pytest.approx(years, rel=0.05)

    run.run(60, 5, blind=["motor_torque", "pinion_torque"])
    assert run.years("separate") == (pytest.approx(years, rel=0.05) if stands_for_blind_time else None)
    assert run.years() is not None
