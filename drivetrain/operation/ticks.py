"""Samples summed up in ticks: tenths of a second of the clock, on which every decision is taken.

A tick holds the same samples however the signal is cut into blocks, so the decisions are the same too.
"""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats, Singles, kernel
from drivetrain.block import PINION_BENDING, PINION_SPEED, TIME_TOLERANCE_S

TICKS_A_SECOND = 10
# With ten samples a turn, the range of a sine reads 1.6 % low on average.
LEAST_SAMPLES_A_TURN = 10
# How long a speed sent as a value stands for.
VALUE_HOLD_S = 120.0
_NAN = math.nan


class Tick(msgspec.Struct, gc=False):
    """Torques are in % of rated and speeds are shares of rated. What is not measured is NaN, which fails every test."""

    start: float
    end: float
    # The number of the sample after the last, and the whole second of the clock that ends with the tick, or 0.
    stop: float = 0.0
    second: float = 0.0
    motor: float = _NAN
    motor_low: float = _NAN
    motor_high: float = _NAN
    pinion: float = _NAN
    pinion_low: float = _NAN
    pinion_high: float = _NAN
    bending_low: float = _NAN
    bending_high: float = _NAN
    # Without sign, on whichever shaft has more: the mean torque, the highest sample and the last sample.
    load: float = _NAN
    crest: float = _NAN
    final: float = _NAN
    # The mean speed with its sign and without, the sample nearest to rest, and when the speed was measured.
    velocity: float = _NAN
    speed: float = _NAN
    slowest: float = _NAN
    speed_time: float = _NAN
    # The turns that ended in the tick, and the sum of their bending ranges in MPa at the gauge.
    turns: float = 0.0
    ranges_mpa: float = 0.0
    # Swings of the bending in a turn at the assumed speed, while that is about one.
    swings: float = _NAN


_FIELDS = len(Tick.__struct_fields__)
# What the kernel carries from one call to the next.
_TURN, _LOW, _HIGH, _SEEN, _MISSED, _UNDER, _OVER, _ARMED, _PERIOD, _STEADY_SWINGS, _MEAN_PERIOD = range(11)


def new_turn() -> Floats:
    return np.array([0.0, np.inf, -np.inf, 0.0, 0.0, -np.inf, np.inf, 0.0, 0.0, 0.0, 1.0])


@kernel
def _follow_turns(bending: Singles, turns_a_sample: float, measured: bool, turn: Floats) -> tuple[float, float]:
    """Count whole turns and add up their ranges.

    Where the speed is only assumed, a turn counts only while the bending swings about once in it. A flat line never
    counts, because a dead gauge must not read as a well aligned shaft.
    """
    turns, ranges_mpa = 0.0, 0.0
    share, low, high, seen, period = turn[_TURN], turn[_LOW], turn[_HIGH], turn[_SEEN], turn[_PERIOD]
    for stress in bending:
        share += turns_a_sample
        period += turns_a_sample
        if math.isfinite(stress):
            low, high, seen = min(low, stress), max(high, stress), seen + 1
            if stress < turn[_UNDER]:
                turn[_ARMED] = 1.0
            elif stress > turn[_OVER] and turn[_ARMED]:
                turn[_STEADY_SWINGS] = turn[_STEADY_SWINGS] + 1 if 0.8 < period < 1.2 else 0.0
                turn[_MEAN_PERIOD] += (period - turn[_MEAN_PERIOD]) / min(max(turn[_STEADY_SWINGS], 1.0), 6.0)
                turn[_ARMED], period = 0.0, 0.0
        else:
            turn[_MISSED] += 1
        if period > 1.3:
            turn[_STEADY_SWINGS] = 0.0
        if share >= 1:
            whole = turn[_MISSED] <= 0.05 * seen and turns_a_sample * LEAST_SAMPLES_A_TURN <= 1
            if whole and high > low and (measured or turn[_STEADY_SWINGS] >= 3):
                turns, ranges_mpa = turns + 1, ranges_mpa + high - low
            turn[_UNDER], turn[_OVER] = low + 0.3 * (high - low), high - 0.3 * (high - low)
            share, low, high, seen, turn[_MISSED] = share % 1, np.inf, -np.inf, 0.0, 0.0
    turn[_TURN], turn[_LOW], turn[_HIGH], turn[_SEEN], turn[_PERIOD] = share, low, high, seen, period
    return turns, ranges_mpa


@kernel
def _summary(samples: Singles, scale: float) -> tuple[float, float, float, float]:
    """The mean, lowest, highest and last of the samples that are there."""
    total, count, low, high, last = 0.0, 0, np.inf, -np.inf, 0.0
    for sample in samples:
        if math.isfinite(sample):
            last = sample * scale
            total, count = total + last, count + 1
            low, high = (last if last < low else low), (last if last > high else high)
    return (total / count, low, high, last) if count else (_NAN, _NAN, _NAN, _NAN)


@kernel
def _larger(one: float, other: float) -> float:
    return abs(one) if abs(one) >= abs(other) or math.isnan(other) else abs(other)


@kernel
def sum_up(
    loads: Singles, first: int, begin: int, origin: float, rate_hz: float, rated: Floats, values: Floats,
    turn: Floats, flush: bool,
) -> Floats:  # fmt: skip
    """One row of Tick's fields for each whole tick from sample `begin` on; with `flush`, for the unfinished one too.

    `loads` begins with sample `first`. `rated` is motor kNm, pinion kNm and pinion rpm. `values` has rows of time and
    share of rated speed, in order, which stand in where no speed is sampled.
    """
    end, whole_s = first + loads.shape[1], math.floor(origin)
    lead_s = origin - whole_s + TIME_TOLERANCE_S
    rows = np.empty((min(end - begin, int((end - begin) / rate_hz * TICKS_A_SECOND) + 2), _FIELDS))
    count, value = 0, -1
    while begin < end and count < len(rows):
        number = math.floor((lead_s + begin / rate_hz) * TICKS_A_SECOND)
        stop = max(begin + 1, math.ceil(((number + 1) / TICKS_A_SECOND - lead_s) * rate_hz))
        if stop > end and not flush:
            break
        stop = min(stop, end)
        start_time, end_time = origin + begin / rate_hz, origin + stop / rate_hz
        second = math.floor(lead_s + stop / rate_hz)
        ends_second = whole_s + second if second > math.floor(lead_s + begin / rate_hz) else 0
        a, b = begin - first, stop - first
        motor, motor_low, motor_high, motor_last = _summary(loads[0][a:b], 100 / rated[0])
        pinion, pinion_low, pinion_high, pinion_last = _summary(loads[1][a:b], 100 / rated[1])
        _, bending_low, bending_high, _ = _summary(loads[PINION_BENDING][a:b], 1.0)
        velocity, low, high, _ = _summary(loads[PINION_SPEED][a:b], 1 / rated[2])
        measured, slowest, speed_time = not math.isnan(velocity), max(low, -high, 0.0), end_time
        if not measured:
            while value + 1 < len(values) and values[value + 1, 0] < end_time:
                value += 1
            held = value >= 0 and end_time - values[value, 0] <= VALUE_HOLD_S
            speed_time, velocity = (values[value, 0], values[value, 1]) if held else (_NAN, _NAN)
            slowest = abs(velocity)
        load = _larger(motor, pinion)
        # A loaded shaft whose bending swings at rated speed is turning, though a dead speed sensor reads zero.
        doubted = abs(velocity) < 0.001 and load > 40
        turns_a_sample = (1.0 if doubted or math.isnan(velocity) else abs(velocity)) * rated[2] / 60 / rate_hz
        turns, ranges_mpa = _follow_turns(loads[PINION_BENDING][a:b], turns_a_sample, measured and not doubted, turn)
        swinging = turn[_STEADY_SWINGS] >= 3 and turns_a_sample * LEAST_SAMPLES_A_TURN <= 1
        if doubted and swinging:
            velocity = slowest = speed_time = _NAN
        fields = (
            start_time, end_time, float(stop), float(ends_second),
            motor, motor_low, motor_high, pinion, pinion_low, pinion_high, bending_low, bending_high,
            load, _larger(_larger(motor_low, motor_high), _larger(pinion_low, pinion_high)),
            _larger(motor_last, pinion_last), velocity, abs(velocity), slowest, speed_time,
            turns, ranges_mpa, 1 / turn[_MEAN_PERIOD] if swinging else _NAN,
        )  # fmt: skip
        for column in range(_FIELDS):
            rows[count, column] = fields[column]
        count, begin = count + 1, stop
    return rows[:count]
