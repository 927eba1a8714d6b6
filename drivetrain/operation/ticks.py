"""Sums up a drive's samples in ticks: tenths of a second of the clock, on which every decision is taken.

A tick holds the same samples however the signal is cut into blocks, so the decisions are the same too.
Throughout this package, torques are in % of rated, and speeds are shares of rated (1.0 is rated speed).
"""

import math
from math import isnan, nan

import numpy as np
from msgspec import Struct, field

from drivetrain.arrays import Floats, Singles, kernel
from drivetrain.block import MOTOR_TORQUE, PINION_BENDING, PINION_SPEED, PINION_TORQUE, TIME_TOLERANCE_S

TICKS_A_SECOND = 10
LEAST_SAMPLES_A_TURN = 10  # With ten samples a turn, the range of a sine reads 1.6 % low on average.
VALUE_HOLD_S = 120.0  # How long a speed that was sent as a value stands for.

LOADED_PCT = 12.0  # Torque this far above its level at rest is load. Less may be a drifting zero.
CREEPING_SPEED = 0.004  # A lower speed may be the sensor's zero error.
RUNNING_SPEED = 0.12  # An inching drive stays under this.


class Tick(Struct, gc=False):
    """What a drive's channels showed in one tenth of a second. What is not measured is NaN.

    Each `is_...` is true only if a measurement shows it. So `not tick.is_turning` includes a mill without a speed
    sensor, and `tick.is_still` does not.
    """

    start: float
    end: float
    # The number of the sample after the last, and the whole second of the clock that ends with the tick, or 0.
    end_sample: float = field(default=0.0, name="stop")
    second: float = 0.0
    # With sign: the mean, lowest and highest sample of each channel.
    motor_pct: float = field(default=nan, name="motor")
    motor_low_pct: float = field(default=nan, name="motor_low")
    motor_high_pct: float = field(default=nan, name="motor_high")
    pinion_pct: float = field(default=nan, name="pinion")
    pinion_low_pct: float = field(default=nan, name="pinion_low")
    pinion_high_pct: float = field(default=nan, name="pinion_high")
    bending_low_mpa: float = field(default=nan, name="bending_low")
    bending_high_mpa: float = field(default=nan, name="bending_high")
    # Without sign, on whichever shaft has more: the mean torque, the highest sample and the last sample.
    load_pct: float = field(default=nan, name="load")
    peak_pct: float = field(default=nan, name="crest")
    last_pct: float = field(default=nan, name="final")
    # The mean speed with its sign and without, the sample nearest to rest, and when the speed was measured.
    velocity: float = nan
    speed: float = nan
    lowest_speed: float = field(default=nan, name="slowest")
    speed_time: float = nan
    # The turns that ended in the tick, and the sum of their bending ranges in MPa at the gauge.
    turns: float = 0.0
    ranges_mpa: float = 0.0
    # The speed that the swings of the bending show, while they come about once in an assumed turn.
    swings: float = nan

    @property
    def has_torque(self) -> bool:
        """Torque is measured on at least one shaft."""
        return not isnan(self.load_pct)

    @property
    def has_speed(self) -> bool:
        """The speed is sampled, or a recent value stands in for it."""
        return not isnan(self.speed)

    @property
    def is_speed_value(self) -> bool:
        """The tick stands for one speed that was sent as a value, and so has no length."""
        return self.start == self.end

    @property
    def is_loaded(self) -> bool:
        """A shaft carries load."""
        return self.load_pct > LOADED_PCT

    @property
    def is_unloaded(self) -> bool:
        """No shaft carries load."""
        return self.load_pct <= LOADED_PCT

    @property
    def is_still(self) -> bool:
        """The mill stands."""
        return self.speed < CREEPING_SPEED

    @property
    def is_turning(self) -> bool:
        """The mill turns, however slowly."""
        return self.speed >= CREEPING_SPEED

    @property
    def is_running(self) -> bool:
        """The mill turns faster than an inching drive could turn it."""
        return self.speed > RUNNING_SPEED

    @property
    def is_swinging(self) -> bool:
        """The bending swings once a turn, which shows a turning shaft even without a speed."""
        return self.swings > 0

    @property
    def leading_shaft(self) -> int:
        """The shaft whose torque is reported, as a row of a block: the pinion's, where it is measured."""
        return MOTOR_TORQUE if isnan(self.pinion_pct) else PINION_TORQUE

    @property
    def leading_pct(self) -> float:
        """The mean torque of the leading shaft, with its sign."""
        return self.pinion_pct if self.leading_shaft == PINION_TORQUE else self.motor_pct


_FIELDS = len(Tick.__struct_fields__)
# The columns of the speeds that were sent as values.
_VALUE_TIME, _VALUE_VELOCITY = range(2)
# What the turn counter carries from one call to the next. It is an array, since numba takes no Struct.
(
    _TURN,  # How far the present turn has got, from 0 to 1.
    _LOW,  # Its lowest and highest bending.
    _HIGH,
    _SEEN,  # Its samples that are there, and that are missing.
    _MISSED,
    _UNDER,  # A swing of the bending goes under the one level, which arms it, and then over the other.
    _OVER,
    _ARMED,
    _PERIOD,  # Turns since the last swing.
    _STEADY_SWINGS,  # Swings in a row that took about a turn each, and their mean length in turns.
    _MEAN_PERIOD,
) = range(11)

_SWING_MARGIN = 0.3  # The two levels lie this share of the last range inside it, clear of noise.
_SHORTEST_SWING_TURNS, _LONGEST_SWING_TURNS = 0.8, 1.2  # About once a turn.
_OVERDUE_SWING_TURNS = 1.3  # With no swing for this long, the swinging has ended.
_LEAST_STEADY_SWINGS = 3  # Fewer in a row may be chance.
_AVERAGED_SWINGS = 6.0  # Enough to even out the jitter of single swings.
_MOST_MISSED_SHARE = 0.05  # A turn that misses more of its samples may have missed its extremes.


def new_turn() -> Floats:
    """The memory of the turn counter before its first sample."""
    turn = np.zeros(_MEAN_PERIOD + 1)
    turn[[_LOW, _OVER]], turn[[_HIGH, _UNDER]], turn[_MEAN_PERIOD] = np.inf, -np.inf, 1.0
    return turn


@kernel
def follow_turns(bending: Singles, turns_a_sample: float, measured: bool, turn: Floats) -> tuple[float, float]:
    """Count whole turns and add up their ranges.

    Where the speed is only assumed, a turn counts only while the bending swings about once in it.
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
                once_a_turn = _SHORTEST_SWING_TURNS < period < _LONGEST_SWING_TURNS
                turn[_STEADY_SWINGS] = turn[_STEADY_SWINGS] + 1 if once_a_turn else 0.0
                averaged = min(max(turn[_STEADY_SWINGS], 1.0), _AVERAGED_SWINGS)
                turn[_MEAN_PERIOD] += (period - turn[_MEAN_PERIOD]) / averaged
                turn[_ARMED], period = 0.0, 0.0
        else:
            turn[_MISSED] += 1
        if period > _OVERDUE_SWING_TURNS:
            turn[_STEADY_SWINGS] = 0.0
        if share >= 1:
            whole = turn[_MISSED] <= _MOST_MISSED_SHARE * seen and turns_a_sample * LEAST_SAMPLES_A_TURN <= 1
            if whole and high > low and (measured or turn[_STEADY_SWINGS] >= _LEAST_STEADY_SWINGS):
                turns, ranges_mpa = turns + 1, ranges_mpa + high - low
            turn[_UNDER], turn[_OVER] = low + _SWING_MARGIN * (high - low), high - _SWING_MARGIN * (high - low)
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
    return (total / count, low, high, last) if count else (nan, nan, nan, nan)


@kernel
def _larger(one: float, other: float) -> float:
    """The larger of the two without sign, or the one that is measured."""
    return abs(one) if abs(one) >= abs(other) or isnan(other) else abs(other)


@kernel
def sum_up(
    loads: Singles, first: int, begin: int, origin: float, rate_hz: float, rated_motor_knm: float,
    rated_pinion_knm: float, rated_rpm: float, values: Floats, assumed_speed: float, turn: Floats, flush: bool,
) -> Floats:  # fmt: skip
    """Sum up samples: a row of Tick's fields for each whole tick, and with `flush` for the unfinished one too.

    `loads` begins with sample `first`, and the first tick with sample `begin`. `values` has rows of time and share of
    rated speed, in order, which stand in where no speed is sampled. Without either, the turns are counted at
    `assumed_speed`. The turn counter's `turn` is updated.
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
        motor, motor_low, motor_high, motor_last = _summary(loads[MOTOR_TORQUE][a:b], 100 / rated_motor_knm)
        pinion, pinion_low, pinion_high, pinion_last = _summary(loads[PINION_TORQUE][a:b], 100 / rated_pinion_knm)
        _, bending_low, bending_high, _ = _summary(loads[PINION_BENDING][a:b], 1.0)
        velocity, low, high, _ = _summary(loads[PINION_SPEED][a:b], 1 / rated_rpm)
        measured, lowest_speed, speed_time = not isnan(velocity), max(low, -high, 0.0), end_time
        if not measured:
            while value + 1 < len(values) and values[value + 1, _VALUE_TIME] < end_time:
                value += 1
            held = value >= 0 and end_time - values[value, _VALUE_TIME] <= VALUE_HOLD_S
            speed_time, velocity = (values[value, _VALUE_TIME], values[value, _VALUE_VELOCITY]) if held else (nan, nan)
            lowest_speed = abs(velocity)
        load = _larger(motor, pinion)
        turns_a_sample = (assumed_speed if isnan(velocity) else abs(velocity)) * rated_rpm / 60 / rate_hz
        turns, ranges_mpa = follow_turns(loads[PINION_BENDING][a:b], turns_a_sample, measured, turn)
        swinging = turn[_STEADY_SWINGS] >= _LEAST_STEADY_SWINGS and turns_a_sample * LEAST_SAMPLES_A_TURN <= 1
        fields = (
            start_time, end_time, float(stop), float(ends_second),
            motor, motor_low, motor_high, pinion, pinion_low, pinion_high, bending_low, bending_high,
            load, _larger(_larger(motor_low, motor_high), _larger(pinion_low, pinion_high)),
            _larger(motor_last, pinion_last), velocity, abs(velocity), lowest_speed, speed_time,
            turns, ranges_mpa, (assumed_speed if isnan(velocity) else 1.0) / turn[_MEAN_PERIOD] if swinging else nan,
        )  # fmt: skip
        for column in range(_FIELDS):
            rows[count, column] = fields[column]
        count, begin = count + 1, stop
    return rows[:count]
