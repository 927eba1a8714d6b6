"""What the course of a run-up shows: shocks, the hump of the charge, a resonance, a torque exchange."""

import math
from statistics import median

import msgspec
import numpy as np

from drivetrain.operation.results import Hump, PassedResonance
from drivetrain.operation.state.onset import LOADED_PCT
from drivetrain.operation.ticks import Tick

SHAFTS = ("motor", "pinion")
# A shock is known for one this many ticks after its top.
SHOCK_LAG = 5
# Chosen: the least that counts, in % of rated.
_SHOCK_PCT = 8.0
_HUMP_PCT = 3.0
_RESONANCE_RANGE_PCT = 8.0
_EXCHANGE_PCT = 5.0


class Point(msgspec.Struct, array_like=True, gc=False):
    """One tick of a start. Torques have no sign; `means` and `highs` are by shaft, the rest of the leading shaft."""

    after_s: float
    velocity: float
    angle_deg: float
    means: tuple[float, float]
    highs: tuple[float, float]
    mean: float
    high: float
    low: float


def leading_shaft(tick: Tick) -> int:
    """The pinion shaft, unless its gauge is absent or dead."""
    return 0 if math.isnan(tick.pinion_pct) or abs(tick.pinion_pct) < 0.3 * abs(tick.motor_pct) else 1


def point_of(tick: Tick, after_s: float, angle_deg: float) -> Point:
    means = abs(tick.motor_pct), abs(tick.pinion_pct)
    highs = max(tick.motor_high_pct, -tick.motor_low_pct), max(tick.pinion_high_pct, -tick.pinion_low_pct)
    lead = leading_shaft(tick)
    swing = tick.pinion_high_pct - tick.pinion_low_pct if lead else tick.motor_high_pct - tick.motor_low_pct
    return Point(after_s, tick.velocity, angle_deg, means, highs, means[lead], highs[lead], highs[lead] - swing)


def is_shock(points: list[Point], top: int) -> bool:
    """Whether the torque leapt to a top at this point from a loaded level, as neither a hump nor a resonance does."""
    if top < 4:
        return False
    high = points[top].high
    if not high - points[top - 3].high >= 0.65 * _SHOCK_PCT:
        return False
    if any(point.high > high for point in points[top:]) or any(point.high >= high for point in points[top - 4 : top]):
        return False
    before = [point for point in points[max(0, top - 12) : top - 2] if not math.isnan(point.high)]
    usual_high, usual_low = median(point.high for point in before), median(point.low for point in before)
    leap = high - usual_high
    if usual_high < 1.5 * LOADED_PCT or leap < max(_SHOCK_PCT, 0.75 * (usual_high - usual_low)):
        return False
    swinging = sum(p.high > usual_high + leap / 4 and p.low < usual_low - leap / 4 for p in points[top - 4 : top])
    return swinging < 2 and high - points[top - 3].high >= 0.65 * leap


def find_hump(points: list[Point], shaft: int) -> Hump | None:
    """The top of the mean torque that stands clear of what comes before and after it, within half a turn."""
    points = [p for p in points if not math.isnan(p.means[shaft]) and not abs(p.angle_deg) > 180]
    if len(points) < 5:
        return None
    means = np.array([point.means[shaft] for point in points])
    clear = np.minimum(means - np.minimum.accumulate(means), means - np.minimum.accumulate(means[::-1])[::-1])
    ripple = float(np.median(np.abs(np.diff(means))))
    top = int(np.argmax(np.where(clear >= max(_HUMP_PCT, 3 * ripple), means, -1)))
    if clear[top] < max(_HUMP_PCT, 3 * ripple):
        return None
    return Hump(round(points[top].after_s, 3), round(float(means[top]), 2), known(abs(points[top].angle_deg), 1))


def find_resonance(points: list[Point]) -> PassedResonance | None:
    """Where the swing within a tick grows to twice what it is on either side."""
    points = [point for point in points if not math.isnan(point.mean)]
    if len(points) < 20:
        return None
    # A torque that merely climbs also spans a range within each tick.
    swings = np.array([p.high - p.low for p in points]) - np.abs(np.gradient([p.mean for p in points]))
    lasting = np.median(np.lib.stride_tricks.sliding_window_view(swings, 5), axis=1)
    sides = np.maximum(np.minimum.accumulate(lasting), np.minimum.accumulate(lasting[::-1])[::-1])
    passed = np.where((lasting >= 2 * sides) & (lasting >= 2 * np.median(lasting)), lasting, 0)
    top = int(np.argmax(passed))
    if passed[top] < _RESONANCE_RANGE_PCT:
        return None
    point = max(points[top : top + 5], key=lambda point: point.high - point.low)
    speed_pct = known(100 * abs(point.velocity), 1)
    return PassedResonance(round(point.after_s, 3), round(point.high - point.low, 2), speed_pct)


def find_exchange_pct(points: list[Point], short_circuit_s: float) -> float | None:
    """How far the torque dips around a short circuit, under its level on both sides."""
    near = [point.mean for point in points if abs(point.after_s - short_circuit_s) <= 2.5 and point.mean >= 0]
    dips = [
        min(median(near[max(0, n - 8) : n - 2]), median(near[n + 3 : n + 9])) - near[n] for n in range(3, len(near) - 3)
    ]
    return round(max(dips), 2) if dips and max(dips) >= _EXCHANGE_PCT else None


def find_run_up_s(points: list[Point], steady_after_s: float) -> float | None:
    """Until the speed first comes within 1 % of that at which it settled."""
    speeds = [
        (p.after_s, abs(p.velocity)) for p in points if p.after_s <= steady_after_s and not math.isnan(p.velocity)
    ]
    if not speeds:
        return None
    settled = median(speed for after_s, speed in speeds if after_s >= speeds[-1][0] - 1)
    return round(max(0.0, next(after_s for after_s, speed in speeds if speed >= 0.99 * settled)), 2)


def known(value: float, digits: int) -> float | None:
    return round(value, digits) if math.isfinite(value) else None
