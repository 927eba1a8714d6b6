"""Detects a locked charge: a rigid charge takes a torque that follows the sine of the mill's angle."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from drivetrain.arrays import Floats

REPORT_FROM_DEG = 60.0  # A sound charge cascades at 45° to 60° (published). The other limits are chosen.
_FIT_FROM_DEG = 10.0  # Before this angle, the switch-on shock hides the sine.
_SINE_TOP_DEG = 85  # Past its top the sine comes down again, and would meet any torque that has left it.
_LAST_DEG = 170  # By here a charge has dropped, however hard it was.
_BIN_DEG = 3.0  # Ticks are summed by steps of angle, so that a slow barring keeps no more than a start.
_LEAST_BINS, _LEAST_FITTED_BINS = 5, 4  # Any curve fits fewer.
_LATEST_TICKS = 3  # The present torque is the mean of these, to calm its ripple.
_LEAST_LIFT_PCT = 20.0  # The lift is the height of the sine. With less, the mill is all but empty.
# As shares of the lift.
_UNDER_CURVE_SHARE, _OVER_CURVE_SHARE = 0.04, 0.08  # Still on the curve. Acceleration only adds torque.
_MISFIT_SHARE = 0.08  # A torque that scatters more about a sine is no sine.
_FALLEN_SHARE = 0.2  # This far under the curve, the charge has fallen for good.
# A torque that is simply ramped up can pass for a sine, but a straight line in time then fits it better.
_RAMP_MISFIT_RATIO = 0.6  # It is a ramp if the line's misfit is under this share of the sine's...
_SINE_MISFIT_RATIO = 0.75  # ...and a sine if the sine's is under this share of the line's.


class AngleBin(msgspec.Struct, array_like=True, gc=False):
    """The ticks within one step of the mill's angle: their number, and their sums."""

    ticks: float = 0.0
    sum_s: float = 0.0
    sum_deg: float = 0.0
    sum_pct: float = 0.0

    @property
    def angle_deg(self) -> float:
        """Their mean angle."""
        return self.sum_deg / self.ticks

    def add(self, after_s: float, angle_deg: float, torque_pct: float) -> None:
        """Take in a tick."""
        self.ticks += 1
        self.sum_s += after_s
        self.sum_deg += angle_deg
        self.sum_pct += torque_pct


class SinePoint(NamedTuple):
    """One tick's torque, against the sine of the mill's angle."""

    sine: float
    torque_pct: float


class LockedChargeDetector(msgspec.Struct):
    """Fits a sine to the torque of one start or barring, and tells for how long the torque stays on it."""

    bins: list[AngleBin] = []
    latest: list[SinePoint] = msgspec.field(default_factory=list, name="last")
    fallen: bool = False

    def still_rigid(self, after_s: float, angle_deg: float, torque_pct: float) -> bool:
        """Take in one tick. True from REPORT_FROM_DEG on, while the torque is on the curve."""
        if self.fallen or math.isnan(angle_deg) or math.isnan(torque_pct):
            return False
        if angle_deg > _LAST_DEG:
            return self._fall()
        # A mill that rolls back climbs the same curve again.
        while self.bins and self.bins[-1].angle_deg > angle_deg + _BIN_DEG:
            self.bins.pop()
        if angle_deg < _FIT_FROM_DEG:
            return False
        if not self.bins or self.bins[-1].angle_deg // _BIN_DEG < angle_deg // _BIN_DEG:
            self.bins.append(AngleBin())
        self.bins[-1].add(after_s, angle_deg, torque_pct)
        self.latest = [*self.latest[1 - _LATEST_TICKS :], SinePoint(math.sin(math.radians(angle_deg)), torque_pct)]
        if angle_deg < REPORT_FROM_DEG:
            return False
        if len(self.bins) >= _LEAST_BINS and self._on_curve():
            return True
        return self._fall() if angle_deg >= _SINE_TOP_DEG else False

    def _on_curve(self) -> bool:
        means = [(each.sum_s / each.ticks, each.angle_deg, each.sum_pct / each.ticks) for each in self.bins]
        seconds, angles_deg, torques_pct = np.array(means).T
        sines = np.sin(np.radians(angles_deg))
        # Fitted where a sound charge is rigid too, so that a fall afterwards cannot bend the curve towards itself.
        early = np.arange(len(sines)) < max(_LEAST_FITTED_BINS, int((angles_deg <= REPORT_FROM_DEG).sum()))
        lift_pct, empty_pct = _line(sines[early], torques_pct[early])
        off_pct = sum(torque_pct - empty_pct - lift_pct * sine for sine, torque_pct in self.latest) / len(self.latest)
        line_misfit = _misfit(seconds[early], torques_pct[early])
        is_ramp = line_misfit < _RAMP_MISFIT_RATIO * _misfit(sines[early], torques_pct[early])
        if is_ramp or lift_pct < _LEAST_LIFT_PCT or off_pct < -_FALLEN_SHARE * lift_pct:
            return self._fall()
        misfit = _misfit(sines, torques_pct)
        is_sine = misfit < _MISFIT_SHARE * lift_pct and misfit < _SINE_MISFIT_RATIO * _misfit(seconds, torques_pct)
        return is_sine and -_UNDER_CURVE_SHARE <= off_pct / lift_pct <= _OVER_CURVE_SHARE

    def _fall(self) -> bool:
        """Take the charge to have fallen for good. Returns False: it is not rigid."""
        self.bins, self.latest, self.fallen = [], [], True
        return False


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """The slope and intercept of least squares."""
    centred = x - x.mean()
    slope = float(centred @ y) / (float(centred @ centred) or 1.0)
    return slope, float(y.mean() - slope * x.mean())


def _misfit(x: Floats, y: Floats) -> float:
    """The standard deviation about the line of least squares."""
    slope, intercept = _line(x, y)
    return float(np.std(y - intercept - slope * x))
