"""Follows the charge through one start or barring, until it has cascaded or proved to be locked.

A sound charge cascades at 45° to 60° (published). All other limits are chosen.
"""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.operation.episodes.charge_fit import Fit, fit_charge
from drivetrain.operation.episodes.charge_law import Inertia
from drivetrain.operation.episodes.lift import Gearing, Lift
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import Charge
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import Tick

# A pulse train shows no speed until its first pulses have come.
_FIRST_PULSES = 4
# The law is fitted from the first angle on. By the second a charge has dropped, however hard it was.
_FIT_FROM_DEG, _LAST_DEG = 62.0, 185.0
# A charge can be found locked from the first angle on. By the second, all that can be told has been.
_EARLIEST_DEG, _UNTOLD_DEG = 72.0, 125.0
# A charge is locked if the rigid law wins by the first number of variances, and has cascaded if it loses by the second.
# Before the top, or if the angles are in doubt, it must lose by the third.
_LOCKED_EVIDENCE, _CASCADED_EVIDENCE, _EARLY_CASCADED_EVIDENCE, _TOP_DEG = 10.0, 20.0, 100.0, 90.0
# A sine that is further on than the charge mimics a cascade. So more evidence is needed if it begins beyond this angle,
# by this deviation, and for each degree that it is past its top, or that a roll-back has left unsure.
_FIRST_DEG, _FIRST_DEVIATION_DEG, _EVIDENCE_PER_DEG = 4.0, 2.0, 1.5
# A rigid law may lose to a load of any shape by this share of what it wins, since no mill keeps to it exactly.
_MISFIT_SHARE = 0.25
# A lighter charge is next to none.
_LEAST_WEIGHT_PCT = 20.0
# The fill changes the inertia, so it stays this uncertain.
_INERTIA_SHARE, _INERTIA_S = 0.2, 0.2


class LockedChargeDetector(msgspec.Struct):
    """Fits the law of a rigid charge at each knot of the `lift`. Without one, there is nothing more to tell."""

    verdict: Charge = "unknown"
    # The angle of a charge that the latest tick has shown to be locked.
    locked_deg: float | None = None
    # What is known of the inertia, from earlier starts and then from this one.
    inertia: Inertia = Inertia()
    learnt: Inertia | None = None
    lift: Lift | None = None

    def add(self, tick: Tick, ratings: Ratings, samples: SampleBuffer, events: EventLog) -> None:
        """Take in a tick, whose samples are the last in the buffer."""
        self.locked_deg = None
        if self.lift is None:
            return
        shaft = tick.leading_shaft
        torques_knm = samples.between(samples.sample_at(tick.start), samples.done)[shaft].astype(np.float64)
        torques_pct = np.where(
            np.isfinite(torques_knm), torques_knm * (100 / ratings.torques_knm[shaft]), tick.leading_pct
        )
        gearing = ratings.gearing._replace(sample_s=1 / samples.rate_hz)
        self._follow(self.lift, tick, torques_pct, events.pulses_within(tick.start, tick.end), gearing)

    def _follow(self, lift: Lift, tick: Tick, torques_pct: Floats, pulse_times: list[float], gearing: Gearing) -> None:
        has_angle = tick.has_speed or (gearing.pulse_deg > 0 and lift.pulses < _FIRST_PULSES)
        if math.isnan(tick.leading_pct) or not has_angle or math.isnan(gearing.mill_deg_per_s):
            self.lift = None
        elif lift.add(tick, torques_pct, pulse_times, gearing) and abs(lift.angle_deg) >= _FIT_FROM_DEG:
            fit = fit_charge(lift.knots(), gearing, self.inertia, is_locked=self.verdict == "locked")
            if fit and self.verdict == "locked":
                self._await_drop(fit)
            elif fit:
                self._judge(fit)
            # A speed without a sign counts a roll-back twice.
            if abs(lift.angle_deg) > _LAST_DEG + 2 * _FIT_FROM_DEG:
                self.lift = None

    def _judge(self, fit: Fit) -> None:
        is_telling = fit.is_telling and fit.weight_pct >= _LEAST_WEIGHT_PCT
        needed = _LOCKED_EVIDENCE + (max(fit.first_deg - _FIRST_DEG, 0) / _FIRST_DEVIATION_DEG) ** 2
        needed += _EVIDENCE_PER_DEG * (max(fit.angle_deg - _TOP_DEG, 0) + fit.unsure_deg)
        is_rigid = (
            fit.evidence >= needed and fit.misfit <= _MISFIT_SHARE * fit.evidence and fit.angle_deg >= _EARLIEST_DEG
        )
        is_past_top = fit.turned_deg > _TOP_DEG and fit.begins_at_bottom
        has_cascaded = -fit.evidence >= (_CASCADED_EVIDENCE if is_past_top else _EARLY_CASCADED_EVIDENCE)
        if is_telling and is_rigid and not fit.is_ramp:
            self.verdict, self.locked_deg = "locked", fit.angle_deg
        elif is_telling and has_cascaded:
            self.verdict, self.lift = "cascaded", None
        elif fit.turned_deg > _UNTOLD_DEG:
            self.lift = None
        seconds, deviation_s = fit.inertia
        if self.verdict != "unknown" and deviation_s < _INERTIA_SHARE * seconds:
            self.learnt = Inertia(seconds, _INERTIA_SHARE * seconds + _INERTIA_S)

    def _await_drop(self, fit: Fit) -> None:
        if fit.evidence <= -_LOCKED_EVIDENCE or fit.misfit > _CASCADED_EVIDENCE or fit.angle_deg > _LAST_DEG:
            self.lift = None
        else:
            self.locked_deg = fit.angle_deg
