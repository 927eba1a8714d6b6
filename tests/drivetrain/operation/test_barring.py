from dataclasses import replace

import numpy as np
import pytest

from drivetrain.operation.results import BarringReport, LockedCharge, StartReport, StartSeen, TorquePeak
from drivetrain.simulation import Barring, Behaviour, Pause, Rest, Run
from tests.drivetrain.operation.playing import MILL, Player, drawn
from tests.reference import T0, reference_mill

HEAVY = Behaviour(barring_peak_pct=238)


@pytest.mark.parametrize("events", [False, True])
@pytest.mark.parametrize("loads_motor", [False, True])
@pytest.mark.parametrize("speed", [[], ["pinion_speed"]])
def test_barring_is_no_start_and_no_torque_peak(events, loads_motor, speed):
    mill = reference_mill(channels=["motor_torque", "pinion_torque", "pinion_bending", *speed])
    steps = [Rest(3), Barring(110, replace(HEAVY, barring_loads_motor=loads_motor)), Rest(6)]
    player = Player(mill).play(steps, events=events, rate_hz=50)
    (barring,) = player.latest(BarringReport)
    assert player.states == ["stopped", "barring", "stopped"]
    assert player.all(TorquePeak) == player.all(LockedCharge) == []
    assert (barring.time - T0, barring.end - T0) == pytest.approx((3, 113), abs=3)
    assert (barring.peak_pct, barring.bending_range_mpa) == (pytest.approx(238, abs=1), pytest.approx(9.7, abs=0.4))
    assert any(early.end is None and early.peak_pct > 185 for early in player.all(BarringReport))


@pytest.mark.parametrize("ramp_s", [0.001, 2, 10])
def test_a_plain_barring_gives_its_peak_and_mean(ramp_s):
    torque, speed = [(3, 0), (3 + ramp_s, 240), (90, 240), (90.001, 0)], [(3, 0), (3.001, 2), (90, 2), (90.001, 0)]
    player = Player().feed(drawn(95, torque=torque, speed=speed, rate_hz=100), rate_hz=100)
    (barring,) = player.latest(BarringReport)
    assert (barring.peak_pct, barring.mean_pct) == pytest.approx((240, 240 * (1 - ramp_s / 2 / 87)), abs=1)
    assert player.all(TorquePeak) == player.all(StartSeen) == []


def test_a_start_straight_from_barring_keeps_its_peak_though_barring_off_never_comes():
    player = Player()
    player.feed(drawn(1, torque=[(0, 0)], speed=[(0, 0)]), at_s=-1, last=False)
    player.call("event", T0 + 2, "barring_on")
    player.play([Rest(2), Barring(20), Run(1, Behaviour(switch_on_pct=233))])
    assert player.states[:3] == ["stopped", "barring", "starting"]
    assert player.latest(TorquePeak)[0].peak_pct == pytest.approx(233, rel=0.01)
    assert player.latest(StartReport)[0].switch_on_peak_pct == pytest.approx(233, rel=0.01)
    assert player.latest(BarringReport)[0].peak_pct < 50


@pytest.mark.parametrize("drive", "ab")
def test_barring_ends_the_unbarred_time_of_both_drives(drive):
    steps = [Run(2, start=False), Pause(13 * 3600), Rest(3), Barring(30), Rest(36), Run(1)]
    (start,) = Player(reference_mill(dual=True), drive).play(steps, rate_hz=50).latest(StartReport)
    assert (start.standstill_h, start.unbarred_h) == pytest.approx((13.03, 0.01), abs=0.002)


def test_a_locked_charge_is_reported_as_the_mill_passes_each_angle():
    player = Player().play([Rest(2), Run(1, Behaviour(cascade_deg=110, hump_pct=145))])
    locked = next(report for report in player.all(LockedCharge) if report.angle_deg >= 75)
    # The mill gains 0.88 of its 68.9 °/s in 28 s.
    assert locked.time - T0 - 2 == pytest.approx((2 * 75 / (0.88 * 68.91 / 28)) ** 0.5, abs=0.3)
    assert 105 < player.all(LockedCharge)[-1].angle_deg < 118


def test_a_locked_charge_shows_in_barring():
    player = Player().play([Rest(2), Barring(130, Behaviour(cascade_deg=120))], rate_hz=50)
    assert max(report.angle_deg for report in player.all(LockedCharge)) > 85


@pytest.mark.parametrize("speed_ramp_s", [0.001, 2, 10, 30])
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


def test_a_run_ends_a_barring_whose_barring_off_never_came():
    player = Player()
    player.feed(drawn(1, torque=[(0, 0)], speed=[(0, 0)], rate_hz=100), at_s=-1, rate_hz=100, last=False)
    player.call("event", T0 + 2, "barring_on")
    torque = [(2, 0), (4, 60), (20, 60), (20.01, 150), (30, 100), (60, 100), (60.01, 0)]
    speed = [(2, 0), (2.01, 2), (20, 2), (30, 100), (60, 100), (70, 0)]
    player.feed(drawn(100, torque=torque, speed=speed, rate_hz=100), rate_hz=100)
    assert player.states == ["stopped", "barring", "starting", "steady", "stopping", "stopped"]
