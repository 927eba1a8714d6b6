"""Follows the charge through one start or barring, until it has cascaded or proved to be locked.

A sound charge cascades at 45° to 60° (published). All other limits are chosen.
"""

import math
from itertools import pairwise

import msgspec
import numpy as np

from drivetrain.operation.episodes.charge_law import LAGS_S, Fit, Gearing, Inertia, Knots, fit_charge
from drivetrain.operation.results import Charge
from drivetrain.operation.ticks import Tick

# A knot is set after this angle and time, or sooner where the speed has changed by this share in the second time.
_KNOT_DEG, _KNOT_S = 2.0, 0.05
_CHANGED_SHARE, _CHANGING_KNOT_S, _LEAST_KNOT_DEG = 0.3, 0.45, 0.02
# Bounds the checkpoint, and the time of a fit.
_MOST_KNOTS = 150
# A pulse train shows no speed until its first pulses have come.
_FIRST_PULSES = 4
# The times between pulses that follow each other differ by less than this factor. One of twice that, within this
# share, has lost a pulse.
_LIKE_SPANS, _LOST_WITHIN = 1.5, 0.2
# So many samples show whether a speed comes in steps, each being a whole number of them within this share.
_FIRST_SPEEDS, _WHOLE_WITHIN = 20, 0.03
# A leap of this share of rated speed in one tick is no rounding.
_LARGEST_CHANGE = 0.1
# The law is fitted from the first angle on. By the second a charge has dropped, however hard it was.
_FIT_FROM_DEG, _LAST_DEG = 62.0, 185.0
# A charge is locked if the rigid law wins by the first number of variances, and has cascaded if it loses by the second.
# A fit that is not close needs more, and so does one before this angle, where a late cascade has hardly shown.
_LOCKED_EVIDENCE, _CASCADED_EVIDENCE, _EARLY_DEG = 7.0, 24.0, 81.0
# A rigid law that needs the charge to have begun outside these angles is only mimicking a cascade.
_LEAST_FIRST_DEG, _MOST_FIRST_DEG = -6.0, 8.0
# Past its top the sine comes down again, and would meet any torque that has left it.
_LATEST_DEG = 97.0
# A lighter charge is next to none, and a law that misses the torque by more than this share of it is not the mill's.
_LEAST_WEIGHT_PCT, _MOST_MISFIT_SHARE = 20.0, 0.035
# A fit within this share is close, and teaches the inertia. The fill changes it, so it stays this uncertain.
_CLOSE_MISFIT_SHARE, _INERTIA_SHARE, _INERTIA_S = 0.015, 0.2, 0.2


class LockedChargeDetector(msgspec.Struct):
    """Sets knots along the mill's angle, and at each fits the law of a rigid charge."""

    verdict: Charge = "unknown"
    is_done: bool = False
    # The angle of a charge that the latest tick has shown to be locked.
    locked_deg: float | None = None
    # What is known of the inertia, from earlier starts and then from this one.
    inertia: Inertia = Inertia()
    learnt: Inertia | None = None
    # The time and the angle turned since the first tick, and the speed at the last knot.
    time_s: float = 0.0
    path_deg: float = 0.0
    pulses: int = 0
    knot_speed: float = 0.0
    # One sample of the speed from each of the first ticks in which the mill turned.
    first_speeds: list[float] = []
    # For each of LAGS_S: the filtered torque, and its first and second integrals.
    torques: list[tuple[float, float, float]] = []
    # Rows of time, angle and those second integrals.
    knots: list[list[float]] = []

    def add(self, tick: Tick, pulse_times: list[float], gearing: Gearing) -> None:
        """Take in a tick, with the times of the pulses within it."""
        self.locked_deg, seconds, torque_pct = None, tick.end - tick.start, tick.leading_pct
        if self.is_done:
            return
        has_angle = tick.has_speed or (gearing.pulse_deg > 0 and self.pulses < _FIRST_PULSES)
        if (
            math.isnan(torque_pct)
            or not has_angle
            or math.isnan(gearing.mill_deg_per_s)
            or len(self.knots) > _MOST_KNOTS
        ):
            self._finish()
            return
        count = len(self.knots)
        self.torques = self.torques or [(torque_pct, 0.0, 0.0)] * (1 if gearing.pulse_deg else len(LAGS_S))
        if gearing.pulse_deg:
            self._follow_pulses(seconds, torque_pct, [time - tick.start for time in pulse_times], gearing)
        else:
            self._follow_speed(tick, gearing)
        if len(self.knots) > count and self.path_deg >= _FIT_FROM_DEG and not self._may_have_lost_pulse(gearing):
            rows = np.array(self.knots)
            knots = Knots(rows[:, 0], rows[:, 1], rows[:, 2:])
            gearing = gearing._replace(step_pct=100 * _step_of(self.first_speeds))
            if fit := fit_charge(knots, gearing, self.inertia, is_locked=self.verdict == "locked"):
                self._judge(fit)
            if self.path_deg > _LAST_DEG + 2 * _FIT_FROM_DEG or (fit and fit.angle_deg > _LAST_DEG):
                self._finish()

    def _follow_speed(self, tick: Tick, gearing: Gearing) -> None:
        seconds, speed = tick.end - tick.start, tick.speed
        # A speed that is sent as values tells something new only as each one comes.
        if not self.knots or (
            tick.start <= tick.speed_time < tick.end and self.path_deg >= self.knots[-1][1] + _KNOT_DEG / 2
        ):
            self._set_knot()
        if tick.is_turning and len(self.first_speeds) < _FIRST_SPEEDS:
            self.first_speeds.append(tick.lowest_speed)
        self._advance(seconds, tick.leading_pct)
        self.path_deg += speed * seconds * gearing.mill_deg_per_s
        after_s, after_deg = self.time_s - self.knots[-1][0], self.path_deg - self.knots[-1][1]
        has_changed = abs(speed - self.knot_speed) > _CHANGED_SHARE * self.knot_speed and after_deg > _LEAST_KNOT_DEG
        is_due = (after_deg >= _KNOT_DEG and after_s >= _KNOT_S) or (has_changed and after_s >= _CHANGING_KNOT_S)
        if is_due and tick.speed_time == tick.end:
            self.knot_speed = speed
            self._set_knot()

    def _follow_pulses(self, seconds: float, torque_pct: float, pulses_s: list[float], gearing: Gearing) -> None:
        done_s = 0.0
        for pulse_s in pulses_s:
            self._advance(pulse_s - done_s, torque_pct)
            done_s, self.path_deg, self.pulses = pulse_s, (self.pulses + 0.5) * gearing.pulse_deg, self.pulses + 1
            if not self.knots or self.path_deg - self.knots[-1][1] >= _KNOT_DEG:
                self._set_knot()
                self._add_lost_pulse(gearing)
        self._advance(seconds - done_s, torque_pct)

    def _spans_s(self, count: int) -> list[float]:
        return [later[0] - earlier[0] for earlier, later in pairwise(self.knots[-count - 1 :])]

    def _may_have_lost_pulse(self, gearing: Gearing) -> bool:
        """Only the next pulse can tell whether the last was late because one was lost."""
        spans_s = self._spans_s(2)
        return gearing.pulse_deg >= _KNOT_DEG and spans_s[-1] > _LIKE_SPANS * spans_s[0]

    def _add_lost_pulse(self, gearing: Gearing) -> None:
        """A span as long as its two neighbours together holds a reflector that was missed."""
        if gearing.pulse_deg < _KNOT_DEG or len(spans_s := self._spans_s(3)) < 3:
            return
        before_s, span_s, after_s = spans_s
        is_smooth = 1 / _LIKE_SPANS < before_s / after_s < _LIKE_SPANS
        if is_smooth and abs(span_s / (before_s + after_s) - 1) < _LOST_WITHIN:
            self.pulses, self.path_deg = self.pulses + 1, self.path_deg + gearing.pulse_deg
            for knot in self.knots[-2:]:
                knot[1] += gearing.pulse_deg

    def _advance(self, seconds: float, torque_pct: float) -> None:
        """Exact for a torque that is level over this time."""
        self.time_s, advanced = self.time_s + seconds, []
        for lag_s, (lagged, once, twice) in zip(LAGS_S, self.torques, strict=False):
            behind, caught = lagged - torque_pct, -math.expm1(-seconds / lag_s) if lag_s else 1.0
            twice += once * seconds + torque_pct * seconds**2 / 2 + behind * lag_s * (seconds - lag_s * caught)
            advanced.append((lagged - behind * caught, once + torque_pct * seconds + behind * lag_s * caught, twice))
        self.torques = advanced

    def _set_knot(self) -> None:
        self.knots.append([self.time_s, self.path_deg, *(twice for *_, twice in self.torques)])

    def _judge(self, fit: Fit) -> None:
        is_telling = fit.weight_pct >= _LEAST_WEIGHT_PCT and fit.misfit_pct <= _MOST_MISFIT_SHARE * fit.weight_pct
        is_close = fit.misfit_pct <= _CLOSE_MISFIT_SHARE * fit.weight_pct
        # Noise can make a small inertia come out a little under zero.
        has_inertia = fit.inertia.seconds + 3 * fit.inertia.deviation_s > -2 * _INERTIA_S
        is_possible = has_inertia and _LEAST_FIRST_DEG < fit.first_deg < _MOST_FIRST_DEG
        # A torque that is simply ramped up can pass for a sine.
        needed = _LOCKED_EVIDENCE if is_close and fit.angle_deg >= _EARLY_DEG else _CASCADED_EVIDENCE
        is_rigid = is_possible and fit.evidence >= needed and fit.misfit_pct < fit.ramp_misfit_pct
        if self.verdict == "locked":
            if fit.evidence <= -_LOCKED_EVIDENCE or not is_telling:
                self._finish()
            else:
                self.locked_deg = fit.angle_deg
            return
        if is_telling and is_rigid and fit.angle_deg <= _LATEST_DEG:
            self.verdict, self.locked_deg = "locked", fit.angle_deg
        elif is_telling and fit.evidence <= -_CASCADED_EVIDENCE * (1 if is_close else 2):
            self.verdict = "cascaded"
            self._finish()
        else:
            return
        if is_close and (seconds := fit.inertia.seconds) > 0:
            self.learnt = Inertia(seconds, max(fit.inertia.deviation_s, _INERTIA_SHARE * seconds + _INERTIA_S))

    def _finish(self) -> None:
        self.is_done, self.torques, self.knots = True, [], []


def _step_of(speeds: list[float]) -> float:
    """The step of a speed that is rounded, as one from a PLC often is, or else 0."""
    changes = np.abs(np.diff(speeds))
    changes = changes[changes < _LARGEST_CHANGE]
    if not changes.any():
        return 0.0
    steps = changes / (least := float(changes[changes > 0].min()))
    # The changes of an even ramp are all alike, and no steps.
    return least if np.ptp(steps) > 0.5 and np.abs(steps - steps.round()).max() < _WHOLE_WITHIN else 0.0
