"""Stops of a mill with inertia. The signals come from one equation of motion, and not from the simulator."""

import numpy as np
import pytest

from drivetrain.operation.results import BarringReport, StartSeen, StopReport, WaveformPart
from tests.drivetrain.operation.playing import MILL, Player, drawn
from tests.drivetrain.operation.test_tracker import results_when_cut
from tests.reference import T0, reference_mill

RATE_HZ, OFF_S, STEP_S = 100.0, 20.0, 0.01
RAD_PER_S = 2 * np.pi * MILL.pinion_speed_rpm / 60 / MILL.girth_ratio
REPOSE_RAD = np.radians(40)


def swinging(seconds, inertia_s, load, speed):
    """J dω/dt = -L sin α - friction, from a charge at its angle of repose. Rows of time, speed and moment."""
    angle, rows = REPOSE_RAD, []
    for time in np.arange(0, seconds, STEP_S):
        moment = load * np.sin(angle) / np.sin(REPOSE_RAD) + 0.04 * np.tanh(speed / 0.002)
        speed -= moment / inertia_s * STEP_S
        angle = np.clip(angle + speed * RAD_PER_S * STEP_S, -REPOSE_RAD, REPOSE_RAD)
        rows.append((time, 100 * speed, 100 * moment))
    return np.array(rows).T


def coasting(inertia_s, motor_share, *, with_speed, load=0.9, seconds=150):
    time, speed_pct, moment_pct = swinging(seconds - OFF_S, inertia_s, load, 1.0)
    torque = [(OFF_S - STEP_S, 100 * load), *zip(OFF_S + time, motor_share * moment_pct, strict=True)]
    speed = list(zip(OFF_S + time, speed_pct, strict=True))
    return drawn(seconds, torque=torque, speed=speed if with_speed else None, rate_hz=RATE_HZ)


@pytest.mark.parametrize("starter", ["lrs", "vsd"])
@pytest.mark.parametrize("with_speed", [False, True])
@pytest.mark.parametrize(("inertia_s", "motor_share"), [(2.5, 0.6), (8, 0.32), (8, 0.72), (16, 0.45)])
def test_a_stop_is_dated_at_the_switch_off_and_its_rocking_is_no_restart(starter, with_speed, inertia_s, motor_share):
    player = Player(reference_mill(starter=starter))
    player.feed(coasting(inertia_s, motor_share, with_speed=with_speed), rate_hz=RATE_HZ)
    assert player.states[:2] == ["steady", "stopping"] and set(player.states[2:]) <= {"stopped"}
    assert [stop.time - T0 for stop in player.latest(StopReport)] == [pytest.approx(OFF_S, abs=0.3)]


def test_a_stop_that_is_clear_late_keeps_its_switch_off_and_clears_no_alarm_meanwhile():
    player = Player().feed(coasting(8, 0.6, with_speed=False), rate_hz=RATE_HZ)
    assert player.all(WaveformPart)[0].start < T0 + OFF_S
    means = [each for each in player.results if getattr(each, "name", "") == "torque_mean"]
    assert {each.proved for each in means if each.time <= T0 + OFF_S} == {True}
    assert {each.proved for each in means if each.time > T0 + OFF_S} == {False}


def test_a_stop_that_is_dated_back_depends_neither_on_the_cutting_nor_on_restarts():
    loads = coasting(8, 0.6, with_speed=False, seconds=60)
    cuts = list(range(37, 6000, 61))
    assert results_when_cut(loads, cuts, RATE_HZ, restarts=True) == results_when_cut(loads, [], RATE_HZ, restarts=False)


@pytest.mark.parametrize("speed", [None, [(0, 100)]])
def test_a_load_that_falls_and_stays_is_no_stop_and_does_not_date_the_next(speed):
    torque = [(10, 100), (10.02, 55), (100, 55), (101, 0)]
    player = Player().feed(drawn(105, torque=torque, speed=speed, rate_hz=RATE_HZ), rate_hz=RATE_HZ)
    assert [stop.time - T0 for stop in player.latest(StopReport)] == ([] if speed else [pytest.approx(100.5, abs=0.5)])
    assert len(player.figures("torque_mean")) >= 99


def test_a_speed_that_a_pulse_train_holds_after_a_stop_is_no_barring():
    speed = [(10, 100), (14, 0), (20, 0), (20.01, 2), (48, 2), (48.01, 0)]
    player = Player().feed(drawn(60, torque=[(10, 100), (10.02, 0)], speed=speed, rate_hz=RATE_HZ), rate_hz=RATE_HZ)
    assert player.states == ["steady", "stopping", "stopped"]


def test_barring_soon_after_a_stop_is_still_found_from_its_beginning():
    torque, speed = [(10, 100), (10.02, 0), (30, 0), (90, 90)], [(10, 100), (14, 0), (30, 0), (30.5, 1)]
    player = Player().feed(drawn(90, torque=torque, speed=speed, rate_hz=RATE_HZ), rate_hz=RATE_HZ)
    assert [barring.time - T0 for barring in player.latest(BarringReport)] == [pytest.approx(30, abs=0.5)]


def test_a_charge_that_swings_free_after_barring_makes_no_start():
    time, speed_pct, moment_pct = swinging(90, 6, 0.9, 0.0)
    assert abs(speed_pct).max() > 25
    torque = [(2, 0), (59.99, 90), *zip(60 + time, 0.4 * moment_pct, strict=True)]
    speed = [(2, 0), (2.5, 1), (59.99, 1), *zip(60 + time, speed_pct, strict=True)]
    player = Player().feed(drawn(150, torque=torque, speed=speed, rate_hz=RATE_HZ), rate_hz=RATE_HZ)
    assert (player.states[:2], player.all(StartSeen)) == (["stopped", "barring"], [])
