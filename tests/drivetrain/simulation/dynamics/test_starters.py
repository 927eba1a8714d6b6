from dataclasses import replace

import numpy as np
import pytest

from drivetrain.simulation import Rest, Run
from drivetrain.simulation.dynamics import Machine, draw
from tests.drivetrain.simulation.dynamics.playing import Played, quiet
from tests.reference import reference_mill

# Diering's means and deviations: each drive's switch-on and short-circuit peak, then the two shafts' oscillation.
SINGLE, DUAL = [(23.6, 7.8), (16.4, 6.0)], [(23.9, 6.6), (18.4, 5.2)]
SURVEY = {
    ("grid", False): [(543, 332), (324, 60), *SINGLE],
    ("lrs", False): [(233, 38), (197, 21), *SINGLE],
    ("e-lrs", False): [(92, 20), (119, 4), *SINGLE],
    ("lrs", True): [(167, 34), (211, 28), (144, 24), (184, 26), *DUAL],
    ("e-lrs", True): [(56, 20), (143, 10), (60, 19), (153, 27), *DUAL],
}


@pytest.mark.parametrize(("starter", "dual"), SURVEY)
def test_drawn_mills_have_the_surveyed_peaks_rise_times_and_oscillation(starter, dual):
    mill, rng, figures, rises_ms = reference_mill(starter=starter, dual=dual), np.random.default_rng(7), [], []
    for seed in range(20):
        specimen = draw(mill, rng)
        behaviour = replace(specimen.behaviour, noise_pct=0)
        played = Played(mill, [Run(10, behaviour, stop=False)], machine=specimen.machine, seed=seed)
        (start,) = played.truth.starts
        own = [start.shocks[drive, "pinion"] for drive in mill.drives]
        shocks = [shock for each in own for shock in (each.switch_on, each.short_circuits[-1])]
        ranges_pct = [np.ptp(played.pct(name, start.end)) for name in ("motor_torque", "pinion_torque")]
        figures.append(np.array([*(shock.peak_pct for shock in shocks), *ranges_pct]) * 100 / behaviour.steady_pct)
        rises_ms += [shock.rise_ms for shock in shocks]
    means, deviations = np.array(SURVEY[starter, dual]).T
    assert np.all(np.abs(np.mean(figures, axis=0) - means) < deviations)
    assert np.mean([10 <= rise_ms <= 40 for rise_ms in rises_ms]) > 0.75


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("starter", ["lrs", "e-lrs", "grid", "vsd", "clutch"])
def test_a_healthy_mill_starts_with_its_peaks_and_runs_at_its_rating(starter, reverse):
    behaviour, sign = quiet(starter, reverse=reverse), -1 if reverse else 1
    played = Played(reference_mill(starter=starter), [Rest(1, behaviour), Run(10, behaviour, stop=False)])
    (start,) = played.truth.starts
    shocks = start.shocks["a", "pinion"]
    assert shocks.switch_on.peak_pct == pytest.approx(behaviour.switch_on_pct, rel=0.01)
    assert np.abs(played.pct("pinion_torque", 1, 1.3)).max() == pytest.approx(behaviour.switch_on_pct, rel=0.02)
    assert all(cut.peak_pct == pytest.approx(behaviour.short_circuit_pct, abs=7) for cut in shocks.short_circuits[-1:])
    assert (len(shocks.short_circuits) > 2) == (starter == "grid")
    assert max(start.highest_pct.values()) < 150 and not start.rolled_back
    assert played.pct("pinion_torque", start.end).mean() == pytest.approx(100 * sign, abs=0.5)
    assert played.pct("pinion_speed", start.end).mean() == pytest.approx(100 * sign, abs=0.05)


def test_a_switch_on_leaves_a_swing_at_mains_frequency_that_dies_away():
    played = Played(reference_mill(), [Run(0, quiet(), stop=False)], machine=Machine(mains_hz=60, backlash_pct=0))
    early, late = (played.pct("motor_torque", since_s, since_s + 0.3) * np.hanning(300) for since_s in (0, 1))
    assert abs(np.fft.rfft(early)[18]) > 20 * abs(np.fft.rfft(late)[18])


def test_a_weak_electronic_starter_lets_the_mill_roll_back_before_it_cascades():
    played = Played(reference_mill(starter="e-lrs"), [Run(0, quiet("e-lrs", roll_back=True), stop=False)])
    (start,) = played.truth.starts
    assert start.rolled_back and played.pct("pinion_speed", 0, start.cascade_time).min() < -2


def test_the_motor_that_is_shorted_first_takes_the_others_load_and_then_they_share_by_their_rotors():
    played = Played(reference_mill(dual=True), [Run(10, quiet(load_difference_pct=15), stop=False)])
    a, b = (played.pct("pinion_torque", drive=drive) for drive in "ab")
    assert (
        a[35_200:35_300].mean() > a[34_000:35_000].mean() + 10
        and b[35_200:35_300].mean() < b[34_000:35_000].mean() - 10
    )
    assert (a[40_000:].mean(), b[40_000:].mean()) == pytest.approx((107.5, 92.5), abs=0.5)


@pytest.mark.parametrize("ramp_pct_per_s", [0.5, 8])
def test_a_converter_changes_speed_with_the_torque_that_the_inertia_takes(ramp_pct_per_s):
    slow = quiet("vsd", speed_pct=60, steady_pct=45, hump_pct=55, pinion_oscillation_pct=0, motor_oscillation_pct=0)
    fast = replace(slow, speed_pct=90, steady_pct=45 + 0.08 * 30, speed_ramp_pct_per_s=ramp_pct_per_s)
    steps = [Run(5, slow, start=False, stop=False), Run(70, fast, start=False, stop=False)]
    played, halfway_s = Played(reference_mill(starter="vsd"), steps), 5 + 15 / ramp_pct_per_s
    assert played.truth.speed_pct(np.array([4, halfway_s, 74])) == pytest.approx([60, 75, 90], abs=0.7)
    torque_pct = played.pct("pinion_torque", halfway_s - 0.2, halfway_s + 0.2).mean()
    assert torque_pct == pytest.approx(46.2 + 4 * ramp_pct_per_s, abs=0.7)
    assert not played.truth.starts and not played.truth.stops


def test_a_failed_start_trips_and_a_quick_restart_finds_the_mill_still_moving():
    played = Played(reference_mill(), [Run(60, quiet(fails_after_s=20, stop_s=2)), Run(1, quiet(), stop=False)])
    failed, again = played.truth.starts
    assert [kind for _, kind in played.events] == ["switch_on", "trip", "switch_on", "short_circuit"]
    assert failed.has_failed and failed.at_speed_time is None and played.truth.stops[0].rest_time is None
    assert again.from_speed_pct > 30 and again.cascade_time is None and again.at_speed_time
