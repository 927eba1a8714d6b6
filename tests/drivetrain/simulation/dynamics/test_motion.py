"""The integrator, against calculations that share no code with it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import eigh

from drivetrain.simulation import Rest, Run
from drivetrain.simulation.dynamics import Machine, motion
from drivetrain.simulation.dynamics.body import Body
from drivetrain.simulation.dynamics.controls import Controls
from drivetrain.simulation.dynamics.machine import duty_of, train_of
from drivetrain.simulation.dynamics.motion import STEP_S, STEPS_PER_S
from tests.drivetrain.simulation.dynamics.playing import Played, quiet
from tests.reference import reference_mill

MILL = reference_mill()
RAD_PER_S = 995 * 20 / 113 * 21 / 322 * math.pi / 30
SMOOTH = np.zeros((6, motion.RIPPLE_POINTS + 1))
LOSSLESS = Machine(damping_ratio=0, backlash_pct=0, friction_pct=0, drag_pct=0)


def body_of(machine, sides=1, cascade_deg=50.0, **train):
    duty = duty_of(machine, quiet(cascade_deg=cascade_deg), 1.2, 1.0, 1.0)
    return Body(train_of(MILL, machine)._replace(**train), sides, duty, SMOOTH)


def motor_on(breakdown_slip):
    knots = {motion.SUPPLY: 1.0, motion.BREAKDOWN_SLIP: breakdown_slip, motion.FIELD_SPEED: 1.01}
    return Controls({row: [(0.0, value)] for row, value in knots.items()})


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("natural_hz", [8.0, 20.0])
def test_a_plucked_train_rings_at_its_eigenvalues(sides, natural_hz):
    body = body_of(replace(LOSSLESS, natural_hz=natural_hz), sides, shaft_friction=0.0)
    a, b = body.train.motor_stiffness, body.train.pinion_stiffness
    if sides == 1:
        springs, inertias = [[a, -a, 0], [-a, a + b, -b], [0, -b, b]], [2, 0.25, 4]
    else:
        springs = [
            [a, -a, 0, 0, 0],
            [-a, a + b, -b, 0, 0],
            [0, -b, 2 * b, -b, 0],
            [0, 0, -b, a + b, -a],
            [0, 0, 0, -a, a],
        ]
        inertias = [2, 0.25, 8, 0.25, 2]
    expected_hz = np.sqrt(eigh(springs, np.diag(inertias), eigvals_only=True)[1:]) / (2 * math.pi)
    assert expected_hz[sides - 1] == pytest.approx(natural_hz)

    body.drives[0, motion.PINION_TWIST] = 1 / b
    torque = body.advance(Controls(), 0, 100 * STEPS_PER_S)[0, motion.PINION_TORQUE]
    spectrum, hz = np.abs(np.fft.rfft(torque * np.hanning(len(torque)))), np.fft.rfftfreq(len(torque), STEP_S)
    is_peak = (spectrum > np.roll(spectrum, 1)) & (spectrum > np.roll(spectrum, -1)) & (spectrum > spectrum.max() / 50)
    assert hz[is_peak] == pytest.approx(expected_hz, rel=0.005)


def test_the_motors_work_goes_into_speed_height_and_friction():
    body = body_of(replace(LOSSLESS, friction_pct=5, drag_pct=10), cascade_deg=170, shaft_friction=0.0)
    trace = body.advance(motor_on(3.0), 0, 3 * STEPS_PER_S)[0]
    work = np.sum(trace[motion.AIR_GAP] * trace[motion.MOTOR_SPEED]) * STEP_S
    speeds, (*_, end) = trace[motion.MILL_SPEED], trace.T
    kinetic = (2 * end[motion.MOTOR_SPEED] ** 2 + 0.25 * end[motion.PINION_SPEED] ** 2 + 4 * speeds[-1] ** 2) / 2
    lifted = body.duty.weight * (1 - math.cos(end[motion.CHARGE_RAD])) / RAD_PER_S
    rubbed = np.sum(0.05 * np.abs(speeds) + 0.1 * speeds**2) * STEP_S
    assert min(kinetic, lifted, rubbed) > 0.03 * work
    assert kinetic + lifted + rubbed == pytest.approx(work, rel=0.002)


def test_a_switch_on_through_backlash_and_a_cascade_match_an_adaptive_solver():
    body = body_of(Machine(friction_pct=0), shaft_friction=0.0)
    train, duty = body.train, body.duty

    def shaft(twist, twisting, stiffness, gap):
        strain = math.copysign(max(abs(twist) - gap, 0), twist)
        return stiffness * (strain + np.clip(train.damping_s * twisting, -abs(strain), abs(strain)))

    def slopes(_, state):
        air_gap, motor, reducer, mill, first_twist, second_twist, charge, loose = state
        first = shaft(first_twist, motor - reducer, train.motor_stiffness, train.motor_gap)
        second = shaft(second_twist, reducer - mill, train.pinion_stiffness, train.pinion_gap)
        kloss = 2 * duty.breakdown / ((1.01 - motor) / 2.5 + 2.5 / (1.01 - motor))
        flow = min(loose, 1) * max(1 + (charge - duty.repose_rad) / duty.slump_rad, 0)
        return [
            (kloss - air_gap) / 0.005,
            (air_gap - first) / 2,
            (first - second) / 0.25,
            (second - duty.weight * math.sin(charge) - 0.08 * mill) / 4,
            motor - reducer,
            reducer - mill,
            RAD_PER_S * mill * (1 - flow),
            RAD_PER_S * mill / math.radians(6) * (loose > 0 or charge > math.radians(50)),
        ]

    seconds = np.arange(5 * STEPS_PER_S) * STEP_S
    twin = solve_ivp(slopes, (0, 5), np.zeros(8), t_eval=seconds, rtol=1e-7, atol=1e-10, max_step=0.002).y
    torque = [
        shaft(*each, train.pinion_stiffness, train.pinion_gap) for each in zip(twin[5], twin[2] - twin[3], strict=True)
    ]
    trace = body.advance(motor_on(2.5), 0, len(seconds))[0]
    assert twin[7, -1] > 1
    assert trace[motion.PINION_TORQUE].max() == pytest.approx(max(torque), rel=0.005)
    assert np.sqrt(np.mean((trace[motion.PINION_TORQUE] - torque) ** 2)) < 0.01
    assert trace[motion.MILL_SPEED] == pytest.approx(twin[3], abs=0.001)
    assert trace[motion.CHARGE_RAD] == pytest.approx(twin[6], abs=0.002)


@pytest.mark.parametrize(("cascade_deg", "hump_pct", "obeys"), [(120, 150, True), (50, 117, False)])
def test_only_a_locked_charge_obeys_the_law_of_a_rigid_one(cascade_deg, hump_pct, obeys):
    behaviour = quiet(cascade_deg=cascade_deg, hump_pct=hump_pct, pinion_oscillation_pct=0, motor_oscillation_pct=0)
    played = Played(MILL, [Run(0, behaviour, stop=False)])
    seconds = np.arange(0, 10, 0.001)
    speed, angle_deg = played.pct("pinion_speed", 0, 10), played.truth.angle_deg(seconds)

    def smooth(series):
        return np.convolve(series, np.hanning(500) / np.hanning(500).sum(), "same")

    law_pct = 4 * np.gradient(speed, 0.001) + 142 * np.sin(np.radians(angle_deg)) + 8 + 0.08 * speed
    misfit_pct = smooth(played.pct("pinion_torque", 0, 10) - law_pct)
    assert np.abs(misfit_pct[(angle_deg > 8) & (angle_deg < 45)]).max() < 1
    assert (np.abs(misfit_pct[(angle_deg > 45) & (angle_deg < 100)]).max() < 1) == obeys
    (start,) = played.truth.starts
    assert start.is_locked == obeys and played.truth.angle_deg(start.cascade_time) == pytest.approx(
        cascade_deg, abs=0.1
    )


def test_a_coasting_motor_keeps_torque_on_the_shaft_and_the_mill_rocks_like_a_pendulum():
    played = Played(MILL, [Run(5, quiet(), start=False), Rest(20, quiet())])
    (stop,), truth = played.truth.stops, played.truth
    assert played.pct("pinion_torque", 6, 7).mean() == pytest.approx(98 * 2.25 / 6.25, abs=1.5)
    assert stop.run_down_time - stop.time == pytest.approx(6.25 / 0.96, rel=0.03)

    seconds = np.arange(stop.run_down_time + 0.1, stop.rest_time - 0.1, 0.01)
    reversals_s = seconds[1:][np.diff(np.sign(truth.speed_pct(seconds))) != 0]
    weight = (1.2 - 0.08) / math.sin(math.radians(50))
    assert np.diff(reversals_s)[-1] == pytest.approx(math.pi * math.sqrt(6.25 / weight / RAD_PER_S), rel=0.02)
    assert not truth.speed_pct(np.arange(stop.rest_time + 0.02, 60)).any()
