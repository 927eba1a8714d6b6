"""The five starters. Each one's settings are solved for the peaks of a Behaviour, by trying them on the model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from drivetrain.description import Mill
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.curves import time_to_peak_s
from drivetrain.simulation.dynamics import motion
from drivetrain.simulation.dynamics.body import Body
from drivetrain.simulation.dynamics.controls import Controls, Knots, Transient, breakdown_slip
from drivetrain.simulation.dynamics.machine import Machine
from drivetrain.simulation.dynamics.motion import STEP_S, STEPS_PER_S
from drivetrain.simulation.start import ROLL_BACK_S, steady_pct

# A shock is the highest torque within this time of its switching.
SHOCK_S = 0.3
# All chosen. Beyond this torque at standstill, a higher switch-on peak comes from the transient alone.
_STRONGEST_START = 2.2
# The electrodes reach the lifting torque in this time, and stand at the end of their travel for this long.
_LIFTING_S, _DWELL_S = 1.5, 1.5
_MOST_GRID_STEPS, _WEAK_STEP_S = 16, 0.5
_CUT_SWING = 0.15
_CLOSED_CLUTCH = 6.0


@dataclass(frozen=True, slots=True)
class Start:
    """`cuts_s` holds, for each drive, when its rotor resistance is cut. The last is the short circuit."""

    controls: Controls
    cuts_s: list[list[float]]
    shock_s: float = SHOCK_S


def solve(result: Callable[[float], float], wanted: float, low: float, high: float) -> float:
    """Where a rising function reaches `wanted`, or else the nearer end."""
    for _ in range(11):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if result(middle) < wanted else (low, middle)
    return math.sqrt(low * high)


class Starter:
    """The motors of one run. `body` has that run's duty already, and is left as it is."""

    def __init__(self, mill: Mill, machine: Machine, behaviour: Behaviour, body: Body) -> None:
        self._mill, self._machine, self._behaviour, self._body = mill, machine, behaviour, body
        self._sides = range(len(mill.drives))
        self.direction = -1.0 if behaviour.reverse else 1.0
        self.torques = [max(steady_pct(mill, behaviour, side) / 100, 1e-3) for side in self._sides]
        self._slip = machine.rated_slip_pct / 100 * max(behaviour.steady_pct / 100, 0.05)
        self.speed = self.direction * behaviour.speed_pct / 100
        self.field_speed = self.speed + self.direction * self._slip
        # Motors on one shaft have one slip, so they share the load by their rotors' resistance.
        self._shorted = [breakdown_slip(self._slip, torque, body.duty.breakdown) for torque in self.torques]
        # The highest torque that the charge takes to lift slowly.
        self._hump = body.duty.weight * math.sin(min(body.duty.cascade_rad, math.pi / 2)) + body.train.friction

    def running(self, from_field_speed: float | None = None) -> Controls:
        """Steady running, after a ramp from another speed."""
        begin = self.field_speed if from_field_speed is None else from_field_speed
        ramp_s = abs(self.field_speed - begin) * 100 / self._behaviour.speed_ramp_pct_per_s
        return self._controls({motion.FIELD_SPEED: [(0.0, begin), (ramp_s, self.field_speed)]})

    def idle(self) -> Controls:
        """Only behind a clutch does the motor run on."""
        return self._controls({motion.CLUTCH: [(0.0, 0.0)]}) if self._mill.starter == "clutch" else Controls()

    def start(self) -> Start:
        no_cuts: list[list[float]] = [[] for _ in self._sides]
        if self._mill.starter == "vsd":
            (boost, *_) = self._switch_on(lambda boosts: self._ramp(boosts[0]), 1e-5, 0.2, SHOCK_S)
            return Start(self._ramp(boost, self._body.speed), no_cuts)
        if self._mill.starter == "clutch":
            shock_s = time_to_peak_s(self._behaviour.switch_on_rise_ms) + 0.1
            (bite, *_) = self._switch_on(lambda bites: self._engagement(bites[0]), 0.05, _CLOSED_CLUTCH, shock_s)
            return Start(self._engagement(bite), no_cuts, shock_s)
        residual, lags_s = self._short_circuit()
        pulls = self._switch_on(lambda pulls: self._run_up(pulls, residual, lags_s).controls, 0.03, 30.0, SHOCK_S)
        return self._run_up(pulls, residual, lags_s)

    def _controls(self, knots: dict[int, Knots], transients: tuple[Transient, ...] = ()) -> Controls:
        usual: dict[int, Knots] = {motion.FIELD_SPEED: [(0.0, self.field_speed)]}
        for side in self._sides:
            usual |= {motion.SUPPLY + side: [(0.0, 1.0)], motion.BREAKDOWN_SLIP + side: [(0.0, self._shorted[side])]}
        return Controls(usual | knots, transients)

    def _ramp(self, boost: float, caught_speed: float = 0.0) -> Controls:
        """A converter catches the motor at its speed, leaps by `boost`, and then ramps its frequency."""
        leap_s, ramp_s = time_to_peak_s(self._behaviour.switch_on_rise_ms) / 2, self._behaviour.run_up_s
        leapt = caught_speed + self.direction * boost
        knots = [(0.0, caught_speed), (min(leap_s, ramp_s), leapt), (ramp_s, self.field_speed)]
        return self._controls({motion.FIELD_SPEED: knots})

    def _engagement(self, bite: float) -> Controls:
        """The clutch bites, and its pressure goes on rising to what brings the mill to speed in time."""
        behaviour, train = self._behaviour, self._body.train
        bite_s = time_to_peak_s(behaviour.switch_on_rise_ms)
        speeding = (train.mill_s + train.reducer_s) * abs(self.speed) / behaviour.run_up_s
        slipping = max(bite, 1.05 * self._hump, behaviour.steady_pct / 100 + speeding)
        locked_s = max(behaviour.run_up_s, bite_s + _LIFTING_S)
        knots = [(0.0, 0.0), (bite_s, bite), (bite_s + _LIFTING_S, slipping), (locked_s, slipping)]
        return self._controls({motion.CLUTCH: [*knots, (locked_s + 4, _CLOSED_CLUTCH)]})

    def _run_up(self, pulls: list[float], residual: float, lags_s: list[float]) -> Start:
        """`pulls` are the torques at standstill, and `residual` the last resistance over that of the rotor alone."""
        machine, behaviour = self._machine, self._behaviour
        cut_s = behaviour.run_up_s + ROLL_BACK_S * behaviour.roll_back
        standstill = partial(breakdown_slip, abs(self.field_speed), breakdown=self._body.duty.breakdown)
        lifting = standstill(machine.lifting_margin * self._hump)
        knots: dict[int, Knots] = {}
        transients, cuts_s = [], []
        for side, pull in zip(self._sides, pulls, strict=True):
            first, last = standstill(min(pull, _STRONGEST_START)), residual * self._shorted[side]
            if self._mill.starter == "grid":
                own = self._grid(first, lifting, last, cut_s)
                steps_s = [at_s for at_s, _ in own[1:-1:2]]
            else:
                own, steps_s = self._electrodes(first, min(first, lifting), last, cut_s), []
            own_cut_s = cut_s + lags_s[side]
            knots[motion.BREAKDOWN_SLIP + side] = [*own, (own_cut_s, last), (own_cut_s + STEP_S, self._shorted[side])]
            cuts_s.append([*steps_s, own_cut_s])
            surge = max(pull / _STRONGEST_START - 1, 0)
            swing = machine.mains_transient * (1 + surge)
            transients.append(Transient(side, 0.0, surge, swing, machine.mains_hz, machine.transient_s))
            transients += [self._cut_transient(side, at_s) for at_s in cuts_s[-1]]
        return Start(self._controls(knots, tuple(transients)), cuts_s)

    def _cut_transient(self, side: int, at_s: float) -> Transient:
        machine = self._machine
        return Transient(side, at_s, 0.0, _CUT_SWING * machine.mains_transient, machine.mains_hz, machine.transient_s)

    def _electrodes(self, first: float, lifting: float, last: float, cut_s: float) -> Knots:
        """For a roll-back, they wait until the charge has swung up and is on its way down again."""
        train, wait_s = self._body.train, SHOCK_S
        if self._behaviour.roll_back:
            swing_per_s2 = self._body.duty.weight * 2 * math.pi * train.pinion_hz / train.girth_ratio
            wait_s = 0.7 * 2 * math.pi * math.sqrt(self._machine.inertia_s / swing_per_s2)
        wait_s = min(wait_s, cut_s - 0.75 * self._behaviour.run_up_s)
        lifting_s, end_s = wait_s + min(_LIFTING_S, 0.2 * cut_s), cut_s - min(_DWELL_S, 0.2 * cut_s)
        knots = [(0.0, first)]
        # The conductance of a liquid grows evenly with the depth of the electrodes.
        for share in np.linspace(0, 1, 8, endpoint=False).tolist():
            knots.append((wait_s + share * (lifting_s - wait_s), 1 / (1 / first + share * (1 / lifting - 1 / first))))
        for share in np.linspace(0, 1, 33).tolist():
            left = (1 - share) ** self._machine.electrode_curve
            knots.append((lifting_s + share * (end_s - lifting_s), last + left * (lifting - last)))
        return knots

    def _grid(self, first: float, lifting: float, last: float, cut_s: float) -> Knots:
        """Steps of one ratio, so many that none outdoes the short circuit. Each lasts as the mill takes to follow."""
        machine, behaviour = self._machine, self._behaviour
        excess = max(behaviour.short_circuit_pct / max(behaviour.steady_pct, 1.0) - 1, 0.1)
        ratio = 1 + excess * machine.inertia_s / (2.2 * machine.mill_inertia_s)
        steps = min(max(math.ceil(math.log(first / last) / math.log(ratio)), 2), _MOST_GRID_STEPS)
        values = np.geomspace(first, last, steps + 1)
        lasting = 1 + machine.inertia_s * values / self._body.duty.breakdown
        lasting[values > lifting] = _WEAK_STEP_S
        ends_s = (np.cumsum(lasting) / lasting.sum() * cut_s).tolist()
        begins_s = [0.0, *(end_s + STEP_S for end_s in ends_s[:-1])]
        return [(at_s, value) for *span, value in zip(begins_s, ends_s, values.tolist(), strict=True) for at_s in span]

    def _peaks(self, body: Body, controls: Controls, seconds: float) -> list[float]:
        trace = body.copy().advance(controls, 0, round(seconds * STEPS_PER_S))
        peaks: list[float] = (100 * self.direction * trace[:, motion.PINION_TORQUE]).max(axis=1).tolist()
        return peaks

    def _switch_on(
        self, controls: Callable[[list[float]], Controls], low: float, high: float, seconds: float
    ) -> list[float]:
        """Each drive's setting. A starter is set for a mill at rest, whatever a quick restart then makes of it."""
        behaviour, body = self._behaviour, self._body
        if body.speed or body.mill[motion.LOOSE] or abs(body.drives[0, motion.PINION_TORQUE]) > 0.1:
            body = Body(body.train, len(self._sides), body.duty, body.ripple)
            body.open_backlash(self._machine.backlash_open, self.direction)
            body.drives[:, motion.MOTOR_SPEED] = self.field_speed * (self._mill.starter == "clutch")
        wanted = [behaviour.switch_on_pct, behaviour.other_switch_on_pct or behaviour.switch_on_pct]
        settings = [math.sqrt(low * high) for _ in self._sides]

        def peak(side: int, setting: float) -> float:
            settings[side] = setting
            return self._peaks(body, controls(settings), seconds)[side]

        has_one_setting = len(settings) == 1 or self._mill.starter in ("vsd", "clutch")
        for side in (0,) if has_one_setting else (0, 1, 0, 1):
            settings[side] = solve(partial(peak, side), wanted[side], low, high)
        return settings

    def _short_circuit(self) -> tuple[float, list[float]]:
        """The residual resistance, and each drive's lag.

        The motor that is shorted first takes load from the other, so the longer the lag, the lower the other's peak.
        """
        behaviour, other_pct = self._behaviour, self._behaviour.other_short_circuit_pct
        leader = int(len(self._sides) == 2 and (other_pct or 0) > behaviour.short_circuit_pct)
        # The peaks ride on the ripple, at a phase that cannot be known beforehand.
        riding_pct = behaviour.pinion_oscillation_pct / 8
        wanted = [pct - riding_pct for pct in (behaviour.short_circuit_pct, other_pct or 0.0)]
        body = self._body.copy()
        body.ripple, body.duty = np.zeros_like(body.ripple), body.duty._replace(tone=0.0)

        def lags_s(lag_s: float) -> list[float]:
            return [lag_s * (side != leader) for side in self._sides]

        def peaks(residual: float, lag_s: float) -> list[float]:
            body.set_running(self.field_speed - self.direction * residual * self._slip, self.torques)
            knots: dict[int, Knots] = {
                motion.BREAKDOWN_SLIP + side: [(at_s, residual * shorted), (at_s + STEP_S, shorted)]
                for side, (at_s, shorted) in enumerate(zip(lags_s(lag_s), self._shorted, strict=True))
            }
            transients = tuple(self._cut_transient(*cut) for cut in enumerate(lags_s(lag_s)))
            return self._peaks(body, self._controls(knots, transients), max(lags_s(lag_s)) + SHOCK_S)

        def residual_for(lag_s: float) -> float:
            return solve(lambda residual: peaks(residual, lag_s)[leader], wanted[leader], 1.0, 12.0)

        def shortfall(residual: float, lag_s: float) -> float:
            return -peaks(residual, lag_s)[1 - leader]

        lag_s = self._machine.brush_lag_s
        if len(self._sides) == 2 and other_pct and lag_s > 1e-3:
            for _ in range(2):
                lag_s = solve(partial(shortfall, residual_for(lag_s)), -wanted[1 - leader], 1e-3, lag_s)
        return residual_for(lag_s), lags_s(lag_s)
