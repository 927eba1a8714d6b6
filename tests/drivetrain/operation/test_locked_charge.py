"""A locked charge is found before 90°, and a sound one never, on drawn curves and on mills with inertia."""

import gzip
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from alarms.capabilities import capabilities
from drivetrain.operation.episodes.lift import Gearing, Lift
from drivetrain.operation.results import LockedCharge
from drivetrain.operation.ticks import Tick
from drivetrain.simulation import Barring, Behaviour, Rest, Run, healthy, scenario
from drivetrain.simulation.dynamics import Instruments, Machine, Truth, simulate
from ingest.pipeline.mill import MillPipeline
from ingest.playback import simulated_messages
from tests.drivetrain.operation.playing import MILL, Player, drawn
from tests.plant import millward
from tests.reference import T0, data_file, reference_mill
from tests.rig import Rig
from tests.start_run import draw_case, run_case, simulate_case

PULSES = {"unit": "V", "pulses_per_turn": 6, "pulse_threshold": 2.5}
STARTERS = ["lrs", "e-lrs", "grid", "vsd", "clutch"]


def mill_with(speed=None, **keys):
    return reference_mill(channels={"pinion_torque": {"unit": "kNm"}, "pinion_speed": speed or {"unit": "rpm"}}, **keys)


def start(mill, behaviour, *, block_s=2.0, restarts=False, spoil=None, **options):
    """The true angle at the alarm or None, what the start's report says of the charge, and the pipeline."""
    truth, pipeline, findings, records = Truth(), MillPipeline("sag1", mill), [], []
    steps = [Rest(3, behaviour), Run(0, behaviour, stop=False)]
    blocks = simulate(mill, steps, start_time=T0, rate_hz=1000, block_s=block_s, truth=truth, **options)
    for drive, message in simulated_messages(mill, map(spoil, blocks) if spoil else blocks, "simulated"):
        pipeline.handle(drive, message, math.inf)
        pipeline.settle()
        output, saved = pipeline.take()
        pipeline = MillPipeline("sag1", mill, saved) if restarts else pipeline
        findings, records = findings + output.findings, records + output.drives["a"].records
        if abs(truth.angle_deg(message.time)) > 200:
            break
    times = [each.time for each in findings if each.rule == "locked_charge" and each.reading]
    charge = [each.data["charge"] for each in records if each.kind == "start"][-1]
    return abs(float(truth.angle_deg(times[0]))) if times else None, charge, pipeline


@pytest.mark.parametrize("speed", [None, PULSES], ids=["analogue", "pulses"])
@pytest.mark.parametrize("starter", STARTERS)
def test_a_mill_with_inertia_alarms_before_90_degrees_only_if_its_charge_is_locked(starter, speed):
    mill, usual = mill_with(speed, starter=starter), healthy(starter)
    angle_deg, charge, _ = start(mill, replace(usual, cascade_deg=130, hump_pct=140))
    assert (72 < angle_deg < 90, charge) == (True, "locked")
    assert start(mill, replace(usual, cascade_deg=60))[:2] == (None, "cascaded")


@pytest.mark.parametrize("cascade_deg", [55, 60, 130])
def test_a_roll_back_is_followed_though_the_speed_has_no_sign(cascade_deg):
    behaviour = replace(healthy("e-lrs"), roll_back=True, cascade_deg=cascade_deg)
    angle_deg, charge, _ = start(mill_with(starter="e-lrs"), behaviour, instruments=Instruments(speed_is_signed=False))
    assert (angle_deg is not None and angle_deg < 90, charge) == (
        (True, "locked") if cascade_deg > 90 else (False, "cascaded")
    )


@pytest.mark.parametrize("cascade_deg", [60, 130])
def test_a_speed_in_steps_of_2_rpm_changes_no_verdict(cascade_deg):
    def rounded(block):
        return replace(
            block, channels=block.channels | {"pinion_speed": 2 * (block.channels["pinion_speed"] / 2).round()}
        )

    behaviour = Behaviour(cascade_deg=cascade_deg, hump_pct=130)
    assert start(mill_with(), behaviour, spoil=rounded)[1] == ("locked" if cascade_deg > 90 else "cascaded")


def test_a_locked_charge_is_found_though_a_pulse_is_lost():
    def without_ninth_pulse(block):
        levels = block.channels["pinion_speed"]
        number = np.cumsum(np.diff(levels > 2.5, prepend=True) & (levels > 2.5))
        return replace(block, channels=block.channels | {"pinion_speed": np.where(number == 9, 0.0, levels)})

    behaviour = Behaviour(cascade_deg=130, hump_pct=140)
    assert start(mill_with(PULSES), behaviour, block_s=20.0, spoil=without_ninth_pulse)[0] < 90


def test_after_a_roll_back_pulses_find_a_locked_charge_and_leave_a_late_cascade_unknown():
    mill, behaviour = mill_with(PULSES, starter="e-lrs"), replace(healthy("e-lrs"), roll_back=True)
    assert start(mill, replace(behaviour, cascade_deg=58))[:2] == (None, "unknown")
    assert start(mill, replace(behaviour, cascade_deg=130, hump_pct=140))[1] == "locked"


def test_the_long_span_in_which_a_mill_turns_round_is_no_lost_pulse():
    assert not run_case(draw_case(60236)).false_alarms


def with_channel(name, change):
    return lambda block: replace(block, channels=block.channels | {name: change(block.channels[name])})


def converted(rpm):
    """What a converter makes of six pulses a turn: the speed between the last two, held until the next."""
    pulses = np.flatnonzero(np.diff(np.floor(np.cumsum(np.abs(rpm)) / 60_000 * 6)))
    return np.r_[0, 0, 10_000 / np.diff(pulses)][np.searchsorted(pulses, np.arange(len(rpm)))]


POOR_SPEEDS = {
    "10 % high": lambda rpm: 1.1 * rpm,
    "mean of 1 s": lambda rpm: np.convolve(rpm, np.full(1000, 0.001))[: len(rpm)],
    "0.3 s late": lambda rpm: np.r_[np.zeros(300), rpm[:-300]],
    "converter": converted,
}


@pytest.mark.parametrize("fault", POOR_SPEEDS)
def test_a_poor_speed_gives_no_wrong_verdict(fault):
    options = {"block_s": 20.0, "spoil": with_channel("pinion_speed", POOR_SPEEDS[fault])}
    late = Behaviour(cascade_deg=60, hump_pct=104)
    assert start(mill_with(), late, machine=Machine(loosening_deg=12, slump_deg=35), **options)[0] is None
    assert start(mill_with(), Behaviour(cascade_deg=130, hump_pct=140), **options)[1] != "cascaded"


def test_a_torque_beyond_all_reason_tells_nothing():
    options = {"block_s": 20.0, "spoil": with_channel("pinion_torque", lambda knm: knm * 1e20)}
    assert start(mill_with(), Behaviour(cascade_deg=130, hump_pct=140), **options)[:2] == (None, "unknown")


@pytest.mark.parametrize("seed", [20197, 20285, 30021, 30387, 30421, 30467, 30477])
def test_a_locked_charge_is_found_behind_grid_steps_roll_backs_and_lags(seed):
    assert run_case(draw_case(seed)).locked_at_deg < 90


@pytest.mark.parametrize("seed", [30682, 80112, 81862, 82492])
def test_a_locked_charge_is_found_where_two_grid_starters_pull_apart(seed):
    assert run_case(draw_case(seed)).locked_at_deg < 90


def test_a_motor_that_the_other_drags_along_is_no_locked_charge():
    """Its shaft bears the motor's own inertia, and next to none of the charge, which cascades at 53°."""
    case = draw_case(81417)
    assert case.kind != "locked"
    # The kind only says how a case is played and scored. The mill stays the sound one that was drawn.
    case = replace(case, kind="locked")
    assert run_case(case, simulate_case(case, until_deg=135)).locked_at_deg == math.inf


def test_the_integrals_of_a_ringing_torque_are_exact_at_each_knot():
    lift, gearing, rad_per_s = Lift(), Gearing(70.0, 23.5, dual=False), 2 * np.pi * 11
    for number in range(20):
        begin, end = number / 10, (number + 1) / 10
        tick = Tick(begin, end, velocity=0.5, speed=0.5, speed_time=end)
        lift.add(tick, 100 + 50 * np.sin(rad_per_s * (begin + (np.arange(200) + 0.5) / 2000)), [], gearing)
    knots = lift.knots()
    phases = rad_per_s * knots.times
    assert knots.angles_deg == pytest.approx(35 * knots.times)
    assert knots.once == pytest.approx(100 * knots.times + 50 * (1 - np.cos(phases)) / rad_per_s, abs=1e-3)
    assert knots.twice == pytest.approx(50 * knots.times**2 + 50 * (phases - np.sin(phases)) / rad_per_s**2, abs=1e-3)


def test_a_locked_charge_shows_under_16_percent_of_ripple_once_a_turn():
    assert start(mill_with(), Behaviour(cascade_deg=130, hump_pct=140, run_out_pct=16))[0] < 90


@pytest.mark.parametrize("inertia_s", [2, 9])
def test_a_start_teaches_the_mills_inertia(inertia_s):
    pipeline = start(mill_with(), Behaviour(), machine=Machine(mill_inertia_s=inertia_s))[2]
    assert pipeline.state.drives["a"].operation.sampled.episodes.inertia.seconds == pytest.approx(inertia_s, abs=0.4)


def test_the_alarm_comes_at_the_same_pulse_however_the_signal_is_cut_and_restarted():
    behaviour = Behaviour(cascade_deg=130, hump_pct=140)
    whole, cut = (start(mill_with(PULSES), behaviour, block_s=each, restarts=True)[0] for each in (3.0, 0.173))
    assert whole == cut < 90


@pytest.mark.parametrize(
    ("changes", "available", "words"),
    [
        ({"speed": PULSES | {"pulses_per_turn": 2}}, False, "one for every 11.7°"),
        ({"speed": PULSES}, True, "cannot tell"),
    ],
)
def test_check_says_where_the_pulses_cannot_tell(changes, available, words):
    (rule,) = (each for each in capabilities(mill_with(**changes), "a").alarms if each.name == "locked_charge")
    assert rule.available is available and words in rule.note


@pytest.mark.parametrize(
    ("name", "charge"),
    [("locked_missed_lrs", "locked"), ("locked_missed_pulse_train", "locked"), ("locked_false_lrs", "cascaded")],
)
def test_the_starts_of_another_model(tmp_path, name, charge):
    (tmp_path / "start.csv").write_bytes(gzip.decompress(data_file(f"dynamics/{name}.csv.gz").read_bytes()))
    options = ["--config", data_file(f"dynamics/{name}.toml"), "--mill", "sag1", "--json"]
    result = json.loads(millward("analyze", tmp_path / "start.csv", *options).stdout)
    assert [each["drives"]["a"]["charge"] for each in result["starts"]] == [charge]
    severities = [each["severity"] for each in result["alarms"] if each["rule"] == "locked_charge"]
    assert severities == ["critical"] * (charge == "locked")


def test_a_locked_charge_is_reported_as_the_mill_passes_each_angle():
    player = Player().play([Rest(2), Run(1, Behaviour(cascade_deg=110, hump_pct=145))])
    locked = next(report for report in player.all(LockedCharge) if report.angle_deg >= 75)
    # The mill gains 0.88 of its 68.9 °/s in 28 s.
    assert locked.time - T0 - 2 == pytest.approx((2 * 75 / (0.88 * 68.91 / 28)) ** 0.5, abs=0.3)
    assert 105 < player.all(LockedCharge)[-1].angle_deg < 118


def test_a_locked_charge_shows_in_barring():
    player = Player().play([Rest(2), Barring(130, Behaviour(cascade_deg=120))], rate_hz=50)
    assert max(report.angle_deg for report in player.all(LockedCharge)) > 85


@pytest.mark.parametrize("speed_ramp_s", [0.001, 1, 2, 10, 30])
def test_a_sine_of_the_angle_under_a_switch_on_shock_and_a_ripple_is_a_locked_charge(speed_ramp_s):
    loads = drawn(15, torque=[(2, 0), (2.02, 120), (2.1, 0)], speed=[(2, 0), (2 + speed_ramp_s, 100)])
    angle = np.cumsum(loads[3]) / 60_000 * 2 * np.pi * 21 / 322
    ripple = 0.03 * np.sin(np.arange(15_000) / 13) * (angle > 0)
    loads[:2] += np.outer([MILL.motor_torque_knm, MILL.pinion_torque_knm], 1.5 * np.sin(np.minimum(angle, 2)) + ripple)
    assert any(75 <= report.angle_deg <= 85 for report in Player().feed(loads).all(LockedCharge))


@pytest.mark.parametrize("speed_ramp_s", [0.001, 1, 2, 5, 20])
def test_a_torque_that_is_ramped_flat_or_falling_is_no_locked_charge(speed_ramp_s):
    ramps = [[(2, 0), (2 + ramp_s, 100)] for ramp_s in (0.02, 0.5, 0.8, 1, 1.3, 1.5, 1.8, 2, 2.5, 3, 4, 5, 6, 8, 10)]
    for torque in [*ramps, [(2, 0), (2.02, 200), (12, 100)]]:
        loads = drawn(12, torque=torque, speed=[(2, 0), (2 + speed_ramp_s, 100)], rate_hz=100)
        assert [r for r in Player().feed(loads, rate_hz=100).all(LockedCharge) if r.angle_deg >= 70] == [], torque


@pytest.mark.parametrize("cascade_deg", [45, 52, 60])
def test_a_charge_that_cascades_in_time_is_not_reported_beyond_it(cascade_deg):
    behaviour = Behaviour(cascade_deg=cascade_deg, hump_pct=105, noise_pct=2)
    player = Player().play([Rest(2), Run(0, behaviour, stop=False)], rate_hz=250)
    assert max((report.angle_deg for report in player.all(LockedCharge)), default=0) < 68


def test_the_landing_of_a_locked_charge_is_no_short_circuit(sqlite):
    rig = Rig(sqlite)
    blocks = simulate(rig.mill, scenario(rig.mill, ["locked_charge"], 15), start_time=T0, rate_hz=500, block_s=10)
    (report,) = rig.send(simulated_messages(rig.mill, blocks, "simulated")).items("mills/sag1/starts")
    shocks = report["drives"]["a"]["shafts"]["pinion"]["short_circuits"]
    assert [shock["after_s"] for shock in shocks] == [pytest.approx(healthy("lrs").run_up_s, abs=0.2)]
