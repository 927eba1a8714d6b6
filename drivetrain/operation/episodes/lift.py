"""Keeps what the law of the charge needs of a start or barring: the mill's angle and the torque's integrals, at knots.

The integrals are taken over the samples themselves, so the shafts' ringing is not aliased into the law.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.operation.ticks import Tick

# A speed signal may lag by these times. The torque is filtered alike.
LAGS_S = np.array([0.0, 0.04, 0.09, 0.15, 0.21, 0.28, 0.36, 0.47, 0.6])
# Pulses that lie further apart are too few before 90°. The errors of those that lie closer are too small to fit.
WIDEST_PULSE_DEG, _LEAST_SPACED_DEG = 6.0, 1.8
# A mill that is slower than this share of rated through a span may have stood or turned round in it.
HIGHEST_DIP = 0.08

# A knot is set after this angle and time, or sooner where the speed has changed by this share in the second time.
_KNOT_DEG, _KNOT_S = 2.0, 0.05
_CHANGED_SHARE, _CHANGING_KNOT_S, _LEAST_KNOT_DEG = 0.3, 0.45, 0.02
# Bounds the checkpoint, and the time of a fit.
_MOST_KNOTS = 70
# The times between pulses that follow each other differ by less than this factor. One of twice that, within this
# share, has lost a pulse.
_LIKE_SPANS, _LOST_WITHIN = 1.5, 0.2


class Gearing(NamedTuple):
    """How a drive turns its mill. `pulse_deg` is 0 unless the speed is a pulse train, which is sampled each `sample_s`.

    `reflectors` is 0 unless they are few enough for the spacing of each to be fitted.
    """

    mill_deg_per_s: float
    pinion_turn_deg: float
    dual: bool
    reflectors: int = 0
    pulse_deg: float = 0.0
    sample_s: float = 0.0
    has_two_grids: bool = False


def gearing_of(mill: Mill, drive: str) -> Gearing:
    """The speed of a mill that lifts no charge is NaN, since its angle means nothing."""
    channels, turn_deg = mill.drives[drive].channels, 360 / mill.girth_ratio
    deg_per_s = math.nan if mill.ring_ball else turn_deg * mill.pinion_speed_rpm / 60
    speed = channels.get("pinion_speed") or channels.get("motor_speed")
    is_dual = len(mill.drives) == 2
    gearing = Gearing(deg_per_s, turn_deg, is_dual, has_two_grids=is_dual and mill.starter == "grid")
    if not (speed and speed.pulses_per_turn):
        return gearing
    pulse_deg = turn_deg / speed.pulses_per_turn / (1 if "pinion_speed" in channels else mill.reducer_ratio)
    reflectors = speed.pulses_per_turn if pulse_deg >= _LEAST_SPACED_DEG else 0
    return gearing._replace(reflectors=reflectors, pulse_deg=pulse_deg)


class Knots(NamedTuple):
    """At each knot: the angle, and the torque's deviation within the tick, its integrals and a row for its lags.

    Angle and torque are positive in the direction of the lift.
    """

    times: Floats
    angles_deg: Floats
    ringing_pct: Floats
    once: Floats
    twice: Floats
    lagged_pct: Floats


class Lift(msgspec.Struct):
    """Angle and torque since the first tick. The angle has a sign if the speed has one."""

    time_s: float = 0.0
    angle_deg: float = 0.0
    pulses: int = 0
    knot_speed: float = 0.0
    ringing_pct: float = 0.0
    # The torque's first and second integrals, and the torque behind each of LAGS_S.
    once: float = 0.0
    twice: float = 0.0
    lagged_pct: list[float] = msgspec.field(default_factory=lambda: [0.0] * len(LAGS_S))
    # The fields of Knots.
    rows: list[list[float]] = []

    def add(self, tick: Tick, torques_pct: Floats, pulse_times: list[float], gearing: Gearing) -> bool:
        """Take in a tick, with its samples of the torque and its pulses. True if a knot is new and can be trusted."""
        before_s = self.rows[-1][0] if self.rows else math.inf
        self.ringing_pct = float(torques_pct.std())
        if gearing.pulse_deg:
            self._follow_pulses(tick, torques_pct, pulse_times, gearing)
        else:
            self._follow_speed(tick, torques_pct, gearing)
        if len(self.rows) > _MOST_KNOTS:
            del self.rows[1 : _MOST_KNOTS // 2 : 2]
        return bool(self.rows) and self.rows[-1][0] > before_s and not self._may_have_lost_pulse(gearing)

    def knots(self) -> Knots:
        rows = np.array(self.rows)
        rows[:, 1] *= math.copysign(1, self.angle_deg)
        rows[:, 3:] *= math.copysign(1, self.once)
        return Knots(rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3], rows[:, 4], rows[:, 5:])

    def _follow_speed(self, tick: Tick, torques_pct: Floats, gearing: Gearing) -> None:
        seconds, speed = tick.end - tick.start, tick.speed
        # A speed that is sent as values tells something new only as each one comes.
        if not self.rows or (tick.start <= tick.speed_time < tick.end and self._since_knot_deg >= _KNOT_DEG / 2):
            self._set_knot()
        self._advance(torques_pct, seconds, 0.0, seconds)
        self.angle_deg += tick.velocity * seconds * gearing.mill_deg_per_s
        after_s, after_deg = self.time_s - self.rows[-1][0], self._since_knot_deg
        has_changed = abs(speed - self.knot_speed) > _CHANGED_SHARE * self.knot_speed and after_deg > _LEAST_KNOT_DEG
        is_due = (after_deg >= _KNOT_DEG and after_s >= _KNOT_S) or (has_changed and after_s >= _CHANGING_KNOT_S)
        if is_due and tick.speed_time == tick.end:
            self.knot_speed = speed
            self._set_knot()

    def _follow_pulses(self, tick: Tick, torques_pct: Floats, pulse_times: list[float], gearing: Gearing) -> None:
        done_s, seconds = 0.0, tick.end - tick.start
        for time in pulse_times:
            self.angle_deg, self.pulses = (self.pulses + 0.5) * gearing.pulse_deg, self.pulses + 1
            if not self.rows or self._since_knot_deg >= _KNOT_DEG:
                self._advance(torques_pct, seconds, done_s, done_s := time - tick.start)
                self._set_knot()
                self._add_lost_pulse(gearing)
        self._advance(torques_pct, seconds, done_s, seconds)

    @property
    def _since_knot_deg(self) -> float:
        return abs(self.angle_deg - self.rows[-1][1])

    def _spans_s(self, count: int) -> list[float]:
        return [later[0] - earlier[0] for earlier, later in pairwise(self.rows[-count - 1 :])]

    def _may_have_lost_pulse(self, gearing: Gearing) -> bool:
        """Only the next pulse can tell whether the last was late because one was lost."""
        spans_s = self._spans_s(2)
        return gearing.pulse_deg >= _KNOT_DEG and spans_s[-1] > _LIKE_SPANS * spans_s[0]

    def _add_lost_pulse(self, gearing: Gearing) -> None:
        """A span as long as both its neighbours holds a missed reflector, unless the mill may have turned round."""
        if gearing.pulse_deg < _KNOT_DEG or len(spans_s := self._spans_s(3)) < 3:
            return
        before_s, span_s, after_s = spans_s
        is_smooth = 1 / _LIKE_SPANS < before_s / after_s < _LIKE_SPANS
        may_be_dip = gearing.pulse_deg / span_s < HIGHEST_DIP * gearing.mill_deg_per_s
        if is_smooth and not may_be_dip and abs(span_s / (before_s + after_s) - 1) < _LOST_WITHIN:
            self.pulses, self.angle_deg = self.pulses + 1, self.angle_deg + gearing.pulse_deg
            for row in self.rows[-2:]:
                row[1] += gearing.pulse_deg

    def _advance(self, torques_pct: Floats, tick_s: float, begin_s: float, end_s: float) -> None:
        """Integrate over this part of a tick, with each sample held until the next."""
        seconds = end_s - begin_s
        ages_s = np.clip(end_s - np.linspace(0, tick_s, len(torques_pct) + 1), 0, seconds)
        self.time_s += seconds
        self.twice += self.once * seconds - float(np.diff(ages_s**2) @ torques_pct) / 2
        self.once -= float(np.diff(ages_s) @ torques_pct)
        fading = np.exp(-ages_s / np.maximum(LAGS_S, 1e-9)[:, None])
        self.lagged_pct = (self.lagged_pct * fading[:, 0] + np.diff(fading) @ torques_pct).tolist()

    def _set_knot(self) -> None:
        self.rows.append([self.time_s, self.angle_deg, self.ringing_pct, self.once, self.twice, *self.lagged_pct])
