"""Whether the charge is still locked: a rigid charge takes a torque that follows the sine of the mill's angle."""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats

# A charge cascades at 45° to 60° (published). The other limits are chosen.
REPORT_FROM_DEG = 60.0
_FIT_FROM_DEG = 10.0
_BIN_DEG = 3.0
_LEAST_LIFT_PCT = 20.0
# As shares of the lift, which is the height of the sine.
_OFF_CURVE = 0.04
_FALLEN = 0.2


class LockedChargeDetector(msgspec.Struct):
    """`bins` holds, for each step of angle, the number of ticks and their sums of time, angle and torque."""

    bins: list[list[float]] = []
    last: list[tuple[float, float]] = []
    fallen: bool = False

    def still_rigid(self, after_s: float, angle_deg: float, torque_pct: float) -> bool:
        """Take in one tick. True from REPORT_FROM_DEG on, while the torque is on the curve."""
        if self.fallen or math.isnan(angle_deg + torque_pct):
            return False
        if angle_deg > 170:
            return self._fall()
        # A mill that rolls back climbs the same curve again.
        while self.bins and self.bins[-1][2] / self.bins[-1][0] > angle_deg + _BIN_DEG:
            self.bins.pop()
        if angle_deg < _FIT_FROM_DEG:
            return False
        if not self.bins or self.bins[-1][2] / self.bins[-1][0] // _BIN_DEG < angle_deg // _BIN_DEG:
            self.bins.append([0.0, 0.0, 0.0, 0.0])
        self.bins[-1] = [a + b for a, b in zip(self.bins[-1], (1, after_s, angle_deg, torque_pct), strict=True)]
        self.last = [*self.last[-2:], (math.sin(math.radians(angle_deg)), torque_pct)]
        if angle_deg < REPORT_FROM_DEG:
            return False
        on_curve = len(self.bins) >= 5 and self._on_curve()
        # Past its top the sine comes down again, and would meet any torque that has left it.
        return on_curve or (angle_deg >= 85 and self._fall())

    def _on_curve(self) -> bool:
        sums = np.array(self.bins)
        seconds, angles_deg, torques_pct = (sums[:, 1:] / sums[:, :1]).T
        sines = np.sin(np.radians(angles_deg))
        # Fitted where a sound charge is rigid too, so that a fall afterwards cannot bend the curve towards itself.
        early = np.arange(len(sines)) < max(4, int((angles_deg <= REPORT_FROM_DEG).sum()))
        lift_pct, empty_pct = _line(sines[early], torques_pct[early])
        off_pct = sum(torque_pct - empty_pct - lift_pct * sine for sine, torque_pct in self.last) / len(self.last)
        # A torque that is simply ramped up can pass for a sine, but a straight line in time then fits it better.
        ramped = _misfit(seconds[early], torques_pct[early]) < 0.6 * _misfit(sines[early], torques_pct[early])
        if ramped or lift_pct < _LEAST_LIFT_PCT or off_pct < -_FALLEN * lift_pct:
            return self._fall()
        misfit = _misfit(sines, torques_pct)
        is_sine = misfit < 2 * _OFF_CURVE * lift_pct and misfit < 0.75 * _misfit(seconds, torques_pct)
        return is_sine and -_OFF_CURVE <= off_pct / lift_pct <= 2 * _OFF_CURVE

    def _fall(self) -> bool:
        self.bins, self.last, self.fallen = [], [], True
        return False


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """The slope and intercept of least squares."""
    centred = x - x.mean()
    slope = float(centred @ y) / (float(centred @ centred) or 1.0)
    return slope, float(y.mean() - slope * x.mean())


def _misfit(x: Floats, y: Floats) -> float:
    slope, intercept = _line(x, y)
    return float(np.std(y - intercept - slope * x))
