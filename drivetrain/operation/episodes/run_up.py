"""Finds the features of a run-up in its ticks: shocks, the hump of the charge, a resonance, a torque exchange.

All limits here are chosen.
"""

from math import isfinite, isnan
from statistics import median

import msgspec
import numpy as np

from drivetrain.block import PINION_TORQUE
from drivetrain.operation.results import Hump, PassedResonance
from drivetrain.operation.ticks import LOADED_PCT, Tick

# A shock.
SHOCK_LAG_TICKS = 5  # It is known for one this long after its top.
_SHOCK_PCT = 8.0  # The least leap that counts.
_RISE_TICKS = 4  # Its top is the highest since this long before.
_LEAP_TICKS, _LEAP_SHARE = 3, 0.65  # Most of its leap comes within this long, which a hump's does not.
_LEVEL_TICKS = 12  # The level that it leaps from is taken from this long before, up to the leap.
_LEAST_LEVEL_PCT = 1.5 * LOADED_PCT  # A leap from less is the drive taking hold again.
_RIPPLE_SHARE = 0.75  # It stands out of the ripple by this share of the ripple's range.
_SLOW_RIPPLE_TICKS, _FALL_SHARE = 20, 0.5  # A ripple that rises like a leap falls within this long, by this share.
_SWING_SHARE, _SWINGING_TICKS = 0.25, 2  # Ticks that swing both ways by this share of the leap show a resonance.

# The hump.
_HUMP_PCT, _HUMP_RIPPLE_RATIO = 3.0, 3  # It stands this clear of both sides, and of the ripple.
_HUMP_WITHIN_DEG = 180  # Any charge has fallen within half a turn.
_LEAST_HUMP_TICKS = 5  # Fewer show no rise and fall.

# A resonance.
_RESONANCE_RANGE_PCT, _RESONANCE_RATIO = 8.0, 2  # The least swing that counts, and how many times the usual one.
_RESONANCE_TICKS = 5  # It lasts about this long, which a shock does not.
_LEAST_RESONANCE_TICKS = 20  # Fewer show no usual swing to compare with.

# A torque exchange between two drives.
_EXCHANGE_PCT = 5.0  # The least dip that counts.
_EXCHANGE_WITHIN_S = 2.5  # The two starters short-circuit within this long of each other.
_DIP_TICKS, _SIDE_TICKS = 2, 8  # The dip reaches this far to either side, and the levels beside it this far.

# The end of the run-up.
_SETTLED_S = 1  # The settled speed is the median of this long.
_RUN_UP_READINGS = 3
_RUN_UP_SHARE = 0.99  # The speed nears it ever more slowly, so the last 1 % is left out.


class Point(msgspec.Struct, array_like=True, gc=False):
    """What a start keeps of one tick. Torques have no sign, and what is not measured is NaN."""

    after_s: float
    velocity: float
    angle_deg: float
    # By shaft: MOTOR_TORQUE and PINION_TORQUE.
    means_pct: tuple[float, float]
    highs_pct: tuple[float, float]
    # Of the leading shaft.
    mean_pct: float
    high_pct: float
    low_pct: float

    @property
    def swing_pct(self) -> float:
        """The range of the leading shaft's torque within the tick."""
        return self.high_pct - self.low_pct


def point_of(tick: Tick, after_s: float, angle_deg: float) -> Point:
    """Cut a tick down to what a start keeps of it."""
    means = abs(tick.motor_pct), abs(tick.pinion_pct)
    highs = max(tick.motor_high_pct, -tick.motor_low_pct), max(tick.pinion_high_pct, -tick.pinion_low_pct)
    lead = tick.leading_shaft
    if lead == PINION_TORQUE:
        swing_pct = tick.pinion_high_pct - tick.pinion_low_pct
    else:
        swing_pct = tick.motor_high_pct - tick.motor_low_pct
    return Point(after_s, tick.velocity, angle_deg, means, highs, means[lead], highs[lead], highs[lead] - swing_pct)


def is_shock(points: list[Point], top: int) -> bool:
    """Whether the torque leapt to a top at this point from a loaded level, as neither a hump nor a resonance does."""
    if top < _RISE_TICKS:
        return False
    high = points[top].high_pct
    gain = high - points[top - _LEAP_TICKS].high_pct
    if isnan(gain) or gain < _LEAP_SHARE * _SHOCK_PCT:
        return False
    rise = points[top - _RISE_TICKS : top]
    if any(point.high_pct > high for point in points[top:]) or any(point.high_pct >= high for point in rise):
        return False
    level = [p for p in points[max(0, top - _LEVEL_TICKS) : top - _LEAP_TICKS + 1] if not isnan(p.high_pct)]
    usual_high, usual_low = median(point.high_pct for point in level), median(point.low_pct for point in level)
    leap = high - usual_high
    if usual_high < _LEAST_LEVEL_PCT or leap < max(_SHOCK_PCT, _RIPPLE_SHARE * (usual_high - usual_low)):
        return False
    swing = _SWING_SHARE * leap
    swinging = sum(point.high_pct > usual_high + swing and point.low_pct < usual_low - swing for point in rise)
    return swinging < _SWINGING_TICKS and gain >= _LEAP_SHARE * leap and not _is_next_crest(points, top, gain)


def _is_next_crest(points: list[Point], top: int, gain_pct: float) -> bool:
    """A ripple that is slower than a tick has just been nearly as high, and has fallen about as fast as it rises.

    Its top is round, while a shock comes and goes within one tick.
    """
    if points[top].swing_pct > _FALL_SHARE * gain_pct:
        return False
    before = points[max(0, top - _SLOW_RIPPLE_TICKS) : top - _LEAP_TICKS + 1]
    return any(
        points[top].high_pct - crest.high_pct < _SHOCK_PCT and crest.mean_pct - later.mean_pct > _FALL_SHARE * gain_pct
        for crest, later in zip(before, before[_LEAP_TICKS:], strict=False)
    )


def find_hump(points: list[Point], shaft: int) -> Hump | None:
    """The top of the mean torque that stands clear of what comes before and after it, within half a turn."""
    points = [
        point
        for point in points
        if not isnan(point.means_pct[shaft]) and (isnan(point.angle_deg) or abs(point.angle_deg) <= _HUMP_WITHIN_DEG)
    ]
    if len(points) < _LEAST_HUMP_TICKS:
        return None
    means = np.array([point.means_pct[shaft] for point in points])
    clear = np.minimum(means - np.minimum.accumulate(means), means - np.minimum.accumulate(means[::-1])[::-1])
    needed_pct = max(_HUMP_PCT, _HUMP_RIPPLE_RATIO * float(np.median(np.abs(np.diff(means)))))
    top = int(np.argmax(np.where(clear >= needed_pct, means, -1)))
    if clear[top] < needed_pct:
        return None
    return Hump(round(points[top].after_s, 3), round(float(means[top]), 2), rounded(abs(points[top].angle_deg), 1))


def find_resonance(points: list[Point]) -> PassedResonance | None:
    """Where the swing within a tick grows to twice what it is on either side."""
    points = [point for point in points if not isnan(point.mean_pct)]
    if len(points) < _LEAST_RESONANCE_TICKS:
        return None
    # A torque that merely climbs also spans a range within each tick.
    swings = np.array([p.swing_pct for p in points]) - np.abs(np.gradient([p.mean_pct for p in points]))
    lasting = np.median(np.lib.stride_tricks.sliding_window_view(swings, _RESONANCE_TICKS), axis=1)
    sides = np.maximum(np.minimum.accumulate(lasting), np.minimum.accumulate(lasting[::-1])[::-1])
    stands_out = (lasting >= _RESONANCE_RATIO * sides) & (lasting >= _RESONANCE_RATIO * np.median(lasting))
    passed = np.where(stands_out, lasting, 0)
    top = int(np.argmax(passed))
    if passed[top] < _RESONANCE_RANGE_PCT:
        return None
    point = max(points[top : top + _RESONANCE_TICKS], key=lambda point: point.swing_pct)
    return PassedResonance(round(point.after_s, 3), round(point.swing_pct, 2), rounded(100 * abs(point.velocity), 1))


def find_exchange_pct(points: list[Point], short_circuit_s: float) -> float | None:
    """How far the torque dips around a short circuit, under its level on both sides."""
    near = [
        p.mean_pct for p in points if abs(p.after_s - short_circuit_s) <= _EXCHANGE_WITHIN_S and not isnan(p.mean_pct)
    ]
    dips = []
    for n in range(_DIP_TICKS + 1, len(near) - _DIP_TICKS - 1):
        before, after = near[max(0, n - _SIDE_TICKS) : n - _DIP_TICKS], near[n + _DIP_TICKS + 1 : n + _SIDE_TICKS + 1]
        dips.append(min(median(before), median(after)) - near[n])
    return round(max(dips), 2) if dips and max(dips) >= _EXCHANGE_PCT else None


def find_run_up_s(points: list[Point], steady_after_s: float) -> float | None:
    """How long it took until the speed first came within 1 % of that at which it settled."""
    points = [point for point in points if point.after_s <= steady_after_s and not isnan(point.velocity)]
    if not points:
        return None
    settled = median(abs(point.velocity) for point in points if point.after_s >= points[-1].after_s - _SETTLED_S)
    reached = next(point for point in points if abs(point.velocity) >= _RUN_UP_SHARE * settled)
    # Readings that are minutes apart show only that the run-up lay between two of them.
    if len({point.velocity for point in points if point.after_s <= reached.after_s}) < _RUN_UP_READINGS:
        return None
    return round(max(0.0, reached.after_s), 2)


def rounded(value: float, digits: int) -> float | None:
    """A figure as it is reported: rounded, or None if it was not measured."""
    return round(value, digits) if isfinite(value) else None
