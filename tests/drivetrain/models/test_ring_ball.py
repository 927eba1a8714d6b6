import numpy as np
import pytest
from pytest import approx

from drivetrain.description.ring_ball import Motor, RingBall
from drivetrain.ring_ball import inertia
from drivetrain.ring_ball.clutch import ClutchStart, SlipTimer
from drivetrain.ring_ball.motor import Windings
from drivetrain.ring_ball.start import Drivetrain, simulate_start
from tests.other_mills import RING_BALL_RATIO, published_start


def test_the_inertias_are_the_published_ones():
    mill = RingBall()
    balls = inertia.ball_mass_kg(mill), inertia.ball_inertia_kgm2(mill), inertia.all_balls_kgm2(mill)
    assert balls == approx((420, 14.66, 593.2), rel=0.002)
    assert [inertia.grinding_inertia_kgm2(mill, RING_BALL_RATIO, full) for full in (0, 1)] == approx(
        [17.09, 34.24], rel=0.002
    )


@pytest.mark.parametrize(("phased", "slip_s", "peak_knm"), [(False, 12.7, 27.8), (True, 3.07, 23.9)])
def test_a_start_has_the_computed_slip_and_peak_and_balances_its_energy(phased, slip_s, peak_knm):
    start = published_start(phased)
    assert (start.slip_s, start.peak_knm) == approx((slip_s, peak_knm), rel=0.01)
    assert abs(start.imbalance_pct) < 0.01


@pytest.mark.parametrize(("frequency", "peak_knm"), [(15, 44), (18, 77)])
def test_a_loaded_start_passes_through_resonance(frequency, peak_knm):
    start = simulate_start(RingBall(load_frequency=frequency), RING_BALL_RATIO, phased=False)
    assert start.peak_knm == approx(peak_knm, rel=0.02) and abs(start.imbalance_pct) < 0.01


def test_neither_published_clutch_constant_gives_the_published_slip_time():
    from_shot = 2 * 42 * 0.2 * 0.23 * (0.23**3 - 0.14**3) / (3 * (0.23**2 - 0.14**2))
    at_full_grip_s = (27.26 + 17.09) / (0.292 * 78.5)
    assert (from_shot, at_full_grip_s) == approx((0.364, 1.9), rel=0.02)
    train = Drivetrain(RingBall(clutch_nm_s2=from_shot), RING_BALL_RATIO, phased=True)
    for _ in range(4):
        train.run_second()
    assert 1.67 < at_full_grip_s < train.slip_s < published_start(True).slip_s


def test_a_saturating_motor_follows_its_curve_and_balances_its_energy():
    motor = Motor(magnetisation=[[100, 0.66], [200, 0.95], [400, 1.1]])
    # With no rotor current, 150 A magnetise 0.805 Wb.
    copper_w = Windings(motor).rates(0.805 + 150 * motor.stator_leakage_h + 0j, 0.805 + 0j, 78.5)[4]
    assert copper_w == approx(1.5 * motor.stator_ohm * 150**2)
    train = Drivetrain(RingBall(motor=motor), RING_BALL_RATIO, phased=True)
    for _ in range(2):
        train.run_second()
    assert abs(train.imbalance_pct) < 0.01


def watched(times, motor, shaft):
    return SlipTimer().feed(times, motor, shaft, 20 + 0 * times)


def test_slip_is_timed_only_from_rest_and_without_a_gap():
    times = np.arange(0, 30, 0.01)
    motor, shaft = np.clip(times - 2, 0, 1), np.clip((times - 2) / 10, 0, 1)
    assert watched(times, motor, shaft) == [ClutchStart(2.0, approx(9.95, abs=0.011), 20)]
    assert watched(times[400:], motor[400:], shaft[400:]) == []
    heard = abs(times - 12) > 2
    assert watched(times[heard], motor[heard], shaft[heard]) == [ClutchStart(2.0, None, 20)]
    assert watched(times, motor, shaft / 2) == [ClutchStart(2.0, None, 20)]
