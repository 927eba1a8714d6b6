from dataclasses import replace

import pytest

from drivetrain.operation.results import BarringReport, LockedCharge, StartReport, StartSeen, TorquePeak
from drivetrain.simulation import Barring, Behaviour, Pause, Rest, Run
from tests.drivetrain.operation.playing import Player, drawn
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


def test_a_run_ends_a_barring_whose_barring_off_never_came():
    player = Player()
    player.feed(drawn(1, torque=[(0, 0)], speed=[(0, 0)], rate_hz=100), at_s=-1, rate_hz=100, last=False)
    player.call("event", T0 + 2, "barring_on")
    torque = [(2, 0), (4, 60), (20, 60), (20.01, 150), (30, 100), (60, 100), (60.01, 0)]
    speed = [(2, 0), (2.01, 2), (20, 2), (30, 100), (60, 100), (70, 0)]
    player.feed(drawn(100, torque=torque, speed=speed, rate_hz=100), rate_hz=100)
    assert player.states == ["stopped", "barring", "starting", "steady", "stopping", "stopped"]
