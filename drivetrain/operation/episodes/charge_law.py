"""The law of a rigid charge as linear equations, with all else that may move the torque or the measured angle.

    T = J dω/dt + L sin θ + friction + drag ω

Each of two drives mostly carries half of the mill. But two grid starters may be on unlike steps, so that the motors
pull apart. One shaft then carries the whole mill, less what the other motor gives. That is its slip times its rotor's
conductance, which stays as it is from one step to the next.

Every unknown has a normal prior, so a way to explain the torque comes down to a mean and a covariance. Torques are in
% of rated, and J is in the seconds that rated torque takes to reach rated speed. Arrays are by the lag of the speed,
and then by equation. All priors are chosen.
"""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.operation.episodes.course import Course
from drivetrain.operation.episodes.lift import LAGS_S

T = TypeVar("T")

# Priors, as a mean and a standard deviation.
_WEIGHT_PCT, _FRICTION_PCT, _DRAG_PCT = (110.0, 50.0), (5.0, 4.0), (6.0, 4.0)
# The other motor's torque at standstill, where two pull apart.
_OTHER_PULL_PCT = (80.0, 100.0)
# Deviations: of the part of it that does not fall with the slip, as near breakdown, and of this drive's own effect.
_OTHER_LEVEL_PCT, _OWN_EFFECT = 40.0, 0.3
# The shafts' twist, as J over their stiffness.
_TWIST_S2 = (5e-4, 7e-4)
# By how much a speed's filter is sharper than one of first order: 1/3 for a moving mean, and 1/2 for a delay.
_SHARPER = (0.1, 0.25)
# Deviations: of the friction that is lost as the bearings' film builds up by this speed, of a reflector's place as a
# share of the pitch, and of the telemetry's delay.
_BREAKAWAY_PCT, _FILM_SPEED, _SPACING, _DELAY_S = 2.0, 0.03, 0.05, 0.008
# Where the mill may stand or turn round, the friction is anyone's guess.
_STANDING_PCT = 10.0
# How far the acceleration may wander in a lift, in % of rated speed a second.
_WANDER = 8.0
# The noise of the acceleration counts as if J were at least this.
_LEAST_INERTIA_S = 0.5
# The play of the angle that the twist leaves unexplained: always, and for each % of ringing.
_PLAY_DEG, _PLAY_DEG_PER_PCT = 3e-4, 3e-5
# The torque of a single drive wanders from the law by this share of what that of one of two may.
_ALONE = 0.1
# The bending's cross-talk, which does not grow with the torque, over the rest of the ripple.
_CROSS_TALK = 1 / 3
# A loose charge may bend the load away from the sine at each of these angles, by this share of L a degree. From the
# third on it may be striking the shell.
_BENDS_DEG, _BEND, _IMPACTS_FROM_DEG = np.arange(36.0, 186.0, 6.0), 0.004, 45.0

# A lag mixes earlier angles into a measured one. For a sine, two points stand for them, in deviations, with weights.
_MIXED, _MIXED_WEIGHTS = np.array([2**0.5 - 1, -(2**0.5) - 1]), np.array([2 + 2**0.5, 2 - 2**0.5]) / 4
# A cascade's kink needs five of equal weight, and shows whether the filter is of first order or a moving mean.
_MIXED_BY_FILTER = np.array([[0.95, 0.69, 0.32, -0.22, -1.74], [1.41, 0.71, 0.0, -0.71, -1.41]])


class Inertia(NamedTuple):
    """What is known of J."""

    seconds: float = 4.0
    deviation_s: float = 4.0


class Guess(NamedTuple):
    """The point about which the law is linearised.

    The charge began at `first_deg`, and a roll-back left the mill `rolled_deg` further on than its course has it.
    """

    weight_pct: float = _WEIGHT_PCT[0]
    inertia_s: float = 4.0
    first_deg: float = 0.0
    rolled_deg: float = 0.0
    speed_noise_pct: float = 0.06
    play: float = 4.0


class Disturbances(NamedTuple, Generic[T]):
    """One value for each thing that is not known even in size."""

    # Noise of the torque in each equation, and what a loose charge adds to that.
    scatter_pct: T
    impacts_pct: T
    # Noise of the speed over a second, and of the angle as a multiple of the usual play.
    speed_noise_pct: T
    play: T
    # As shares of the torque: its ripple once a turn, and how far it wanders from the other drive's.
    ripple: T
    sharing: T
    # The share of each step of a starter that one of two drives takes over its due.
    switching: T
    # The angle at which the charge began, and the error of the speed's scale.
    first_deg: T
    gain: T


class Equations:
    """`left_pct` is what the torque leaves over the means of the priors, and `known` is their covariance.

    `weight_pct` and `inertia` are the priors of L and J as this shaft feels them.
    """

    def __init__(self, course: Course, inertia: Inertia, guess: Guess | None, *, pulls_apart: bool) -> None:
        self.course, self.pulls_apart, self._shares = course, pulls_apart, 2 if pulls_apart else 1
        self.weight_pct, self.inertia = (self._shares * _WEIGHT_PCT[0], self._shares * _WEIGHT_PCT[1]), inertia
        self.guess = guess = guess or Guess(self.weight_pct[0], self.inertia.seconds)
        self._slips = 1 - np.abs(course.deg_per_s) / course.gearing.mill_deg_per_s
        # Pulses have no lag.
        self.lags_s = LAGS_S[: 1 if course.gearing.pulse_deg else None]
        self.last_deg, self.pct_per_deg = course.last_deg + guess.rolled_deg, math.radians(guess.weight_pct)
        self._angles_deg = course.angles_deg + guess.rolled_deg * course.is_after_roll
        self._spread_deg = course.deg_per_s * np.sqrt(self.lags_s[:, None] ** 2 + course.half_s**2 / 6)
        mixed_rad = np.radians(self._angles_deg + _MIXED[:, None, None] * self._spread_deg)
        self.sines, self.cosines = (np.tensordot(_MIXED_WEIGHTS, each(mixed_rad), 1) for each in (np.sin, np.cos))
        self._slopes_pct = self.pct_per_deg * np.cos(np.radians(self._angles_deg + guess.first_deg))
        self.rolling_pct = self._slopes_pct * course.is_after_roll

        # The noise of the acceleration, in % of rated speed a second.
        self._inertia_s2 = max(guess.inertia_s, _LEAST_INERTIA_S) ** 2
        self._of_speed = (course.of_spans / course.spans_s) @ course.of_spans.T
        self._of_play = self._of_angle(np.diag(_PLAY_DEG + _PLAY_DEG_PER_PCT * course.knots.ringing_pct))
        of_pulses = self._of_angle(self._pulse_errors_deg())
        # A fit could be rid of that noise by making J too small, so J is fitted to what is no noise.
        measured = course.deg_per_s2 * 100 / course.gearing.mill_deg_per_s
        noise = of_pulses + guess.play**2 * self._of_play + guess.speed_noise_pct**2 * self._of_speed
        wander = _WANDER**2 * (1 + np.minimum.outer(course.ages, course.ages))
        self.acceleration = wander @ np.linalg.solve(wander + noise, measured)

        self._torques_pct, terms = self._state_law()
        self._usual_pct = max(guess.weight_pct, float(np.abs(self._torques_pct[0]).mean()))
        self.left_pct = self._torques_pct - guess.inertia_s * (measured - self.acceleration)
        self.left_pct -= sum(mean * column for column, mean, _ in terms)
        self.known = _covariance(*(deviation * column for column, _, deviation in terms))
        self.known += np.diag((_STANDING_PCT * course.may_stand) ** 2) + self._inertia_s2 * of_pulses

    def _state_law(self) -> tuple[Floats, list[tuple[Floats, float, float]]]:
        """The torque, lagged like the speed, and each term that makes it up with the prior of its coefficient."""
        course, knots, lags_s = self.course, self.course.knots, self.lags_s[:, None]
        curving = knots.lagged_pct.T[: len(lags_s)] @ course.of_knots.T
        rising = course.of_knots @ knots.once - lags_s * curving
        speeds = course.deg_per_s / course.gearing.mill_deg_per_s
        # The true lag lies between two of those that are tried.
        lag_error_s = np.hypot(_DELAY_S, np.gradient(LAGS_S)[:, None] / 3) if len(lags_s) > 1 else _DELAY_S
        blurring = (curving + self.guess.weight_pct * self.sines * np.radians(course.deg_per_s) ** 2) * lags_s**2
        torques_pct = course.of_knots @ knots.twice - lags_s * rising
        other_motor = [
            (-self._slips, *_OTHER_PULL_PCT),
            (np.ones_like(speeds), 0.0, _OTHER_LEVEL_PCT),
            (torques_pct, 0.0, _OWN_EFFECT),
        ]
        return torques_pct, [
            *(other_motor if self.pulls_apart else []),
            (self.sines, *self.weight_pct),
            (self.acceleration, *self.inertia),
            (self._shares * np.sign(speeds), *_FRICTION_PCT),
            (self._shares * speeds, *_DRAG_PCT),
            (np.exp(-np.abs(speeds) / _FILM_SPEED), 0.0, _BREAKAWAY_PCT),
            (self.rolling_pct, -self.guess.rolled_deg, course.rolled_deviation_deg),
            (-curving, *_TWIST_S2),
            (rising * lag_error_s, 0.0, 1.0),
            (blurring, *_SHARPER),
        ]

    def _of_angle(self, errors_deg: Floats) -> Floats:
        """The acceleration's covariance, from a column of errors at the knots for each cause."""
        errors = self.course.of_knots @ errors_deg * (100 / self.course.gearing.mill_deg_per_s)
        return errors @ errors.T

    def _pulse_errors_deg(self) -> Floats:
        """From the timing of each pulse, and from the place of each reflector."""
        gearing, knots = self.course.gearing, self.course.knots
        timing_s = gearing.sample_s / math.sqrt(12) if gearing.pulse_deg else 0.0
        errors_deg = np.diag(np.gradient(knots.angles_deg, knots.times) * timing_s)
        if not gearing.reflectors:
            return errors_deg
        # After a roll-back, the count no longer tells which reflector is passing.
        reflector = knots.angles_deg // gearing.pulse_deg % gearing.reflectors
        reflector += gearing.reflectors * np.pad(self.course.is_after_roll, 1, "edge")
        places = reflector[:, None] == np.arange(2 * gearing.reflectors)
        return np.hstack([errors_deg, places * _SPACING * gearing.pulse_deg])

    def disturbances(self, *, is_rigid: bool) -> Disturbances[Floats]:
        """The covariance that each gives at a size of 1. A rigid charge makes no impacts."""
        course, guess, is_dual = self.course, self.guess, self.course.gearing.dual
        may_strike = (self._angles_deg + guess.first_deg > _IMPACTS_FROM_DEG) & (not is_rigid)
        return Disturbances(
            scatter_pct=np.eye(len(course.ages)),
            impacts_pct=np.diag(may_strike.astype(float)),
            speed_noise_pct=self._inertia_s2 * self._of_speed,
            play=self._inertia_s2 * self._of_play,
            ripple=self._of_ripple(),
            sharing=np.minimum.outer(course.ages, course.ages) * (self._usual_pct * (1 if is_dual else _ALONE)) ** 2,
            switching=self._of_switching() * is_dual,
            first_deg=_covariance(self.cosines * self.pct_per_deg),
            gain=_covariance(self._slopes_pct * self._angles_deg),
        )

    def _of_switching(self) -> Floats:
        """A starter's step shows as a kink in the torque or, if it is the other drive's, in the acceleration.

        Where the two pull apart, this drive's own steps are all in the law.
        """
        own, speeding = np.diff(self._torques_pct, 2), np.diff(self.guess.inertia_s * self.acceleration, 2)
        kinks = (own - speeding) ** 2 if self.pulls_apart else own**2 + speeding**2
        switched = np.cumsum(np.pad(kinks, ((0, 0), (1, 1))) + np.pad(kinks, ((0, 0), (2, 0))), axis=1)
        covariance: Floats = np.minimum(switched[:, :, None], switched[:, None, :])
        return covariance * np.outer(self._slips, self._slips) if self.pulls_apart else covariance

    def _of_ripple(self) -> Floats:
        """Averaging and lag weaken the ripple, and shift it from the angle that is measured."""
        course, turn_deg = self.course, self.course.gearing.pinion_turn_deg
        lag_rad = 2 * np.pi * course.deg_per_s * self.lags_s[:, None] / turn_deg
        ripple = np.exp(1j * (2 * np.pi * self._angles_deg / turn_deg + lag_rad)) / (1 + 1j * lag_rad)
        ripple *= np.sinc(course.deg_per_s * course.half_s / turn_deg) ** 2
        loaded, level = ripple * self._torques_pct, ripple * self.guess.weight_pct * _CROSS_TALK
        return _covariance(loaded.real, loaded.imag, level.real, level.imag)

    def ramp_misfit_pct(self) -> float:
        """How far the torque lies from a straight line in time, if it climbs one to twice what it began with."""
        ages, torques_pct = self.course.ages, self._torques_pct[0]
        slope, first_pct = np.polyfit(ages, torques_pct, 1)
        return float(np.std(torques_pct - slope * ages)) if slope > first_pct else math.inf

    def looseness(self) -> Floats:
        """The covariance of a load that may go any way once the charge can have cascaded."""
        bends = np.maximum(self._angles_deg[:, None] + self.guess.first_deg - _BENDS_DEG, 0)
        covariance: Floats = bends @ bends.T * (_BEND * self._usual_pct) ** 2
        return covariance

    def cascades(self, at_deg: Floats, within_deg: float, falls: Floats) -> Floats:
        """How far the load falls short of the sine: by lag, equation, kind of filter, angle of the cascade and fall.

        The charge loosens around `at_deg` of the measured angle. Its load then falls by a share of L a degree.
        """
        mixed = _MIXED_BY_FILTER[: len(self.lags_s)].T[:, None, None]
        angles_deg = (self._angles_deg[:, None] + mixed * self._spread_deg[..., None])[..., None]
        loosening_deg = np.clip(angles_deg - at_deg + within_deg, 0, 2 * within_deg)
        flowed_deg = loosening_deg**2 / (4 * within_deg) + np.maximum(angles_deg - at_deg - within_deg, 0)
        rigid_deg = angles_deg + self.guess.first_deg
        held_back = (np.sin(np.radians(rigid_deg)) - np.sin(np.radians(rigid_deg - flowed_deg))).mean(axis=0)
        shortfalls: Floats = held_back[..., None] + flowed_deg.mean(axis=0)[..., None] * falls
        return self.guess.weight_pct * shortfalls


def _covariance(*columns: Floats) -> Floats:
    """Of the sum of these columns, each times a number with a deviation of 1."""
    stacked = np.stack(np.broadcast_arrays(*columns), axis=-1)
    covariance: Floats = stacked @ stacked.mT
    return covariance
