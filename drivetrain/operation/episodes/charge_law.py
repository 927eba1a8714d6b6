"""Fits the law of a rigid charge, and its rivals in which the charge cascades, to the torque and angle of a mill.

    T = J dω/dt + L sin θ + friction + drag ω

Each side is averaged with a triangular weight from one knot of the angle to the next but one. The mean of dω/dt is
then exactly a second difference of the angle, so a few pulses a turn are enough. Torques are in % of rated, and J is in
the seconds that rated torque takes to reach rated speed. All priors are chosen.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill

# A speed signal may lag by these times. The torque is filtered alike, and the best fit counts.
LAGS_S = (0.0, 0.04, 0.09, 0.15, 0.21, 0.28, 0.36, 0.47, 0.6)
# The rivals: around one of these angles the charge loosens, and its load then falls by this share of L a degree.
_CASCADES_DEG, _FALLS, _LOOSENING_DEG = (36, 42, 47, 51, 55, 58, 61, 64), (0.001, 0.003, 0.006, 0.01, 0.016), 2.0
_RIVALS = np.array(list(product(_CASCADES_DEG, _FALLS))).T[:, :, None]
# Once it is known to be locked, the rivals are that it has dropped within the last degrees.
_DROPS = np.array(list(product((-6, -11, -18), (0.01, 0.025, 0.06)))).T[:, :, None]

# Priors, as a mean and a standard deviation. Friction holds a charge at rest only a few degrees off the bottom.
_WEIGHT_PCT, _FRICTION_PCT, _DRAG_PCT, _FIRST_DEG = (110.0, 50.0), (5.0, 4.0), (6.0, 4.0), 3.0
# Once-a-turn ripple as a share of the torque, a reflector's error as a share of the pitch, and the share by which one
# of two drives may gain on the other.
_RIPPLE, _SPACING, _SHARING = 0.06, 0.05, 0.05
# What no fit gets under, the noise of a speed in % of rated over a second, and the twist of the shafts.
_LEAST_MISFIT_PCT, _SPEED_NOISE_PCT, _TWIST_DEG = 0.25, 0.01, 0.002
# Rounding adds this share of its step to that noise.
_STEP_SHARE = 0.1
# The law is less exact by this share of a shock, and by this factor until the mill has last turned round.
_SHOCK_SHARE, _BEFORE_DIP = 0.05, 4.0
# A mill may have rolled back where its speed fell under this share of that before and after, and under this speed.
# Pulses show only the mean speed between them, and so a shallower dip.
_DIP, _DIP_OF_PULSES, _MOST_DIPS = (0.45, 8.0), (0.8, 5.0), 4
# Any curve fits fewer knots. The fit uses up about so many of them.
_LEAST_KNOTS, _FITTED = 11, 4
# Pulses that lie further apart are too few before 90°. The errors of those that lie closer are too small to fit.
WIDEST_PULSE_DEG, _LEAST_SPACED_DEG = 6.0, 1.8
# Where the first pass begins, and a weight that is safe to divide by.
_FIRST_MISFIT_PCT, _LEAST_WEIGHT_PCT = 0.5, 15.0


class Gearing(NamedTuple):
    """How a drive turns its mill. `pulse_deg` is 0 unless the speed is a pulse train, which is sampled each `sample_s`.

    `reflectors` is 0 unless they are few enough for the spacing of each to be fitted. `step_pct` is 0 unless the
    speed is rounded.
    """

    mill_deg_per_s: float
    pinion_turn_deg: float
    dual: bool
    reflectors: int = 0
    pulse_deg: float = 0.0
    sample_s: float = 0.0
    step_pct: float = 0.0


def gearing_of(mill: Mill, drive: str) -> Gearing:
    """The speed of a mill that lifts no charge is NaN, since its angle means nothing."""
    channels, turn_deg = mill.drives[drive].channels, 360 / mill.girth_ratio
    deg_per_s = math.nan if mill.ring_ball else turn_deg * mill.pinion_speed_rpm / 60
    speed = channels.get("pinion_speed") or channels.get("motor_speed")
    if not (speed and speed.pulses_per_turn):
        return Gearing(deg_per_s, turn_deg, len(mill.drives) == 2)
    pulse_deg = turn_deg / speed.pulses_per_turn / (1 if "pinion_speed" in channels else mill.reducer_ratio)
    reflectors = speed.pulses_per_turn if pulse_deg >= _LEAST_SPACED_DEG else 0
    return Gearing(deg_per_s, turn_deg, len(mill.drives) == 2, reflectors, pulse_deg)


class Inertia(NamedTuple):
    """What is known of J."""

    seconds: float = 4.0
    deviation_s: float = 4.0


@dataclass(frozen=True, slots=True)
class Fit:
    """`evidence` is by how many variances the rigid law fits better than its best rival. It is negative if worse.

    `angle_deg` is where a rigid charge would be now, and `first_deg` where it would have begun.
    """

    angle_deg: float
    first_deg: float
    evidence: float
    weight_pct: float
    misfit_pct: float
    ramp_misfit_pct: float
    inertia: Inertia


class Knots(NamedTuple):
    """For each: its time, the angle that the mill has turned in either direction, and a row of the torque's second
    integral for each of LAGS_S."""

    times: Floats
    path_deg: Floats
    sums: Floats


class _Solution(NamedTuple):
    """Of one shape of the load. `squares` is in variances."""

    squares: float
    weight_pct: float
    first_deg: float
    inertia: Inertia
    lag: int = 0


class _Equations:
    """One for each knot but the two ends, for one way in which the mill may have gone back and forth."""

    def __init__(self, knots: Knots, gearing: Gearing, dips: list[int], turned_round: tuple[bool, ...]) -> None:
        spans, steps_deg, kept = np.diff(knots.times), np.diff(knots.path_deg), np.ones(len(knots.times) - 2, bool)
        for dip, has_turned in zip(dips, turned_round, strict=True):
            # Every way leaves out the same spans, so that their misfits can be compared.
            kept[dip - 1 : dip + 1] = False
            if has_turned:
                steps_deg[:dip], steps_deg[dip] = -steps_deg[:dip], 0.0
        before, after, to_pct = spans[:-1], spans[1:], 100 / gearing.mill_deg_per_s
        # From the mean of each span to the weighted mean of its derivative.
        derive = np.diff(np.eye(len(spans)), axis=0) * (2 / (before + after))[:, None]
        turning = derive @ (steps_deg / spans)
        leaning = (steps_deg[1:] * after - steps_deg[:-1] * before) / 3 - turning * (before**3 + after**3) / 12
        self.last_deg, derive = float(steps_deg.sum()), derive[kept]
        self.last_deg_per_s = float(steps_deg[-1] / spans[-1])
        self._angles_deg = (np.cumsum(steps_deg)[:-1] + leaning / (before + after))[kept]
        self._ages = ((knots.times[1:-1] + (after - before) / 3 - knots.times[0]) / spans.sum())[kept]
        self._torques_pct = (
            derive @ (np.diff(knots.sums, axis=0) / spans[:, None]) * math.copysign(1, knots.sums[-1, 0])
        )
        self._scatter = np.where(np.arange(len(kept)) <= max(dips, default=-1) + 1, _BEFORE_DIP, 1.0)[kept]
        self._scatter = np.hypot(
            self._scatter, _SHOCK_SHARE * np.diff(np.pad(self._torques_pct[:, 0], 1, "edge"), 2) / _LEAST_MISFIT_PCT
        )
        # The noise of the acceleration: from a pulse's timing and the shafts' twist, or from that of a speed.
        of_angle = derive @ (np.diff(np.eye(len(knots.times)), axis=0) / spans[:, None]) * to_pct
        jitter_deg = np.gradient(knots.path_deg, knots.times) * gearing.sample_s / math.sqrt(12)
        self._noise = of_angle * (_TWIST_DEG**2 + jitter_deg**2 * (gearing.pulse_deg > 0)) @ of_angle.T
        speed_noise_pct = max(_SPEED_NOISE_PCT, _STEP_SHARE * gearing.step_pct)
        self._noise += (derive / spans) @ derive.T * speed_noise_pct**2 * (gearing.pulse_deg == 0)

        speeds = ((steps_deg[:-1] + steps_deg[1:]) / (before + after))[kept] / gearing.mill_deg_per_s
        phase, torque_pct = 2 * np.pi * self._angles_deg / gearing.pinion_turn_deg, self._torques_pct[:, 0]
        # After the first three comes what else moves the torque, each scaled to a prior of 1.
        self._columns = [turning[kept] * to_pct, np.sign(speeds), speeds]
        self._columns += [_RIPPLE * torque_pct * np.sin(phase), _RIPPLE * torque_pct * np.cos(phase)]
        self._columns += [_SHARING * torque_pct * (self._ages - 0.5)] * gearing.dual
        self._spacing = np.zeros((len(derive), 0))
        if gearing.reflectors:
            reflector = knots.path_deg // gearing.pulse_deg % gearing.reflectors
            shifts_deg = (reflector[:, None] == np.arange(gearing.reflectors)) * _SPACING * gearing.pulse_deg
            self._spacing = of_angle @ shifts_deg

    def __len__(self) -> int:
        return len(self._ages)

    def ramp_misfit_pct(self) -> float:
        """How far the torque lies from a straight line in time, if it climbs one to twice what it began with."""
        slope, first_pct = np.polyfit(self._ages, torques_pct := self._torques_pct[:, 0], 1)
        return float(np.std(torques_pct - slope * self._ages)) if slope > first_pct else math.inf

    def solve(
        self, is_locked: bool, inertia: Inertia, near: _Solution, misfit_pct: float
    ) -> tuple[_Solution, _Solution]:
        """The rigid law and its best rival, by least squares. Both are linearised about `near`."""
        angles_deg, (cascades_deg, falls) = self._angles_deg + near.first_deg, _DROPS if is_locked else _RIVALS
        cascades_deg = cascades_deg + is_locked * angles_deg[-1]
        past_deg = _LOOSENING_DEG * np.logaddexp(0, (angles_deg - cascades_deg) / _LOOSENING_DEG)
        held = np.radians(np.vstack([angles_deg, angles_deg - past_deg]))
        shapes, tilts = np.sin(held), np.cos(held)
        shapes[1:] -= falls * past_deg

        inertia_s, per_deg = max(near.inertia.seconds, 1.0), math.radians(max(near.weight_pct, _LEAST_WEIGHT_PCT))
        # The true lag lies between two of those that are tried.
        beside = self._torques_pct[:, max(near.lag - 1, 0) : near.lag + 2]
        lagging_pct = (beside[:, -1] - beside[:, 0]) / 4
        columns = np.column_stack([*self._columns, lagging_pct, inertia_s * self._spacing])
        design = np.empty((*shapes.shape, 2 + columns.shape[1]))
        design[:, :, 0], design[:, :, 1], design[:, :, 2:] = shapes, tilts, columns
        priors = [_WEIGHT_PCT, (-near.first_deg * per_deg, _FIRST_DEG * per_deg), inertia, _FRICTION_PCT, _DRAG_PCT]
        means, deviations = np.array(priors + [(0, 1)] * (design.shape[2] - len(priors))).T

        noise = np.diag(self._scatter**2) + self._noise * (inertia_s / _LEAST_MISFIT_PCT) ** 2
        whiten = np.linalg.inv(np.linalg.cholesky(noise)) / misfit_pct
        left, design = whiten @ (self._torques_pct - (design @ means)[:, :, None]), whiten @ design * deviations
        normal, along = design.mT @ design + np.eye(len(means)), design.mT @ left
        steps = np.linalg.solve(normal, along)
        squares = (left * left).sum(axis=1) - (along * steps).sum(axis=1)

        def solution(shape: int) -> _Solution:
            lag = squares[shape].argmin()
            weight_pct, tilt_pct, found_s = (means + deviations * steps[shape, :, lag])[:3].tolist()
            first_deg = near.first_deg + math.degrees(math.atan2(tilt_pct, max(weight_pct, _LEAST_WEIGHT_PCT)))
            deviation_s = float(deviations[2]) * math.sqrt(np.linalg.inv(normal[shape])[2, 2])
            return _Solution(
                max(float(squares[shape, lag]), 0.0), weight_pct, first_deg, Inertia(found_s, deviation_s), int(lag)
            )

        return solution(0), solution(1 + int(squares[1:].min(axis=1).argmin()))


def fit_charge(knots: Knots, gearing: Gearing, inertia: Inertia, *, is_locked: bool) -> Fit | None:
    """None if the knots are too few, or if the mill may have turned round between two pulses."""
    speeds_pct = 100 * np.diff(knots.path_deg) / np.diff(knots.times) / gearing.mill_deg_per_s
    dips = _dips(speeds_pct, *(_DIP_OF_PULSES if gearing.pulse_deg else _DIP))
    if len(dips) > (0 if gearing.pulse_deg else _MOST_DIPS) or len(knots.times) - 2 * len(dips) < _LEAST_KNOTS:
        return None
    ways = [_Equations(knots, gearing, dips, turned) for turned in product((False, True), repeat=len(dips))]
    freedom = len(ways[0]) - _FITTED - gearing.reflectors / 2

    # A first pass finds the size of the misfit, and for each way the point about which the law is linearised.
    first = [way.solve(is_locked, inertia, _Solution(0.0, 100.0, 0.0, inertia), _FIRST_MISFIT_PCT) for way in ways]
    best = min(each for pair in first for each in pair)
    misfit_pct = max(_FIRST_MISFIT_PCT * math.sqrt(best.squares / freedom), _LEAST_MISFIT_PCT)
    solved = [
        way.solve(
            is_locked,
            inertia,
            best._replace(first_deg=max(-2 * _FIRST_DEG, min(rigid.first_deg, 2 * _FIRST_DEG))),
            misfit_pct,
        )
        for way, (rigid, _) in zip(ways, first, strict=True)
    ]
    rigids = sorted((rigid, way.last_deg + rigid.first_deg) for way, (rigid, _) in zip(ways, solved, strict=True))
    (rigid, angle_deg), others = rigids[0], [each for each, deg in rigids[1:] if deg < _CASCADES_DEG[-1]]
    rival = min(*(each for _, each in solved), *others, rigid._replace(squares=math.inf))
    best = min(rigid, rival)
    scale = max(1.0, best.squares / freedom)
    angle_deg += LAGS_S[rigid.lag] * ways[0].last_deg_per_s
    return Fit(
        angle_deg,
        rigid.first_deg,
        (rival.squares - rigid.squares) / scale,
        best.weight_pct,
        misfit_pct * scale**0.5,
        ways[0].ramp_misfit_pct(),
        best.inertia,
    )


def _dips(speeds_pct: Floats, share: float, under_pct: float) -> list[int]:
    """The spans in which the mill may have turned round. Many speed signals have no sign to tell."""
    dips: list[int] = []
    top_pct, lowest = 0.0, None
    for span, pct in enumerate(speeds_pct.tolist()):
        if lowest is not None and share * pct > speeds_pct[lowest]:
            dips.append(lowest)
            top_pct, lowest = pct, None
        elif pct < (min(share * top_pct, under_pct) if lowest is None else speeds_pct[lowest]):
            lowest = span
        top_pct = max(top_pct, pct)
    return dips
