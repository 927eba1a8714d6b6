import math
from fractions import Fraction

import numpy as np
import pytest

from drivetrain.operation.ticks import Tick, new_turn, sum_up
from tests.reference import T0

RATED = 50.0, 280.0, 180.0


def ticks_of(loads, origin, rate_hz):
    rows = sum_up(loads, 0, 0, origin, rate_hz, *RATED, np.empty((0, 2)), 1.0, new_turn(), True)
    return [Tick(*row) for row in rows.tolist()]


@pytest.mark.parametrize("rate_hz", [1, 3, 10, 64, 1000])
def test_a_tick_sums_up_the_samples_of_its_tenth_of_a_second(rate_hz):
    loads = np.random.default_rng(rate_hz).normal(0, 100, (4, 5 * rate_hz)).astype(np.float32)
    tenths = np.array([math.floor(10 * (Fraction(1, 4) + Fraction(n, rate_hz))) for n in range(5 * rate_hz)])
    ticks = ticks_of(loads, T0 + 0.25, float(rate_hz))
    assert [tick.second - T0 for tick in ticks if tick.second] == [1, 2, 3, 4, 5]
    for tick, tenth in zip(ticks, np.unique(tenths), strict=True):
        motor, pinion, bending, rpm = loads[:, tenths == tenth].astype(float)
        assert (tick.motor_pct, tick.pinion_low_pct, tick.bending_high_mpa, tick.velocity) == pytest.approx(
            (motor.mean() / 0.5, pinion.min() / 2.8, bending.max(), rpm.mean() / 180)
        )
        assert tick.peak_pct == pytest.approx(max(abs(motor).max() / 0.5, abs(pinion).max() / 2.8))


def test_the_ranges_are_those_of_each_turn_cut_out_by_hand():
    loads = np.random.default_rng(5).normal(0, 10, (4, 4000)).astype(np.float32)
    loads[3] = np.linspace(100, 200, 4000)
    ticks = ticks_of(loads, T0, 1000.0)
    held_rpm = np.repeat(loads[3].reshape(40, 100).mean(axis=1, dtype=float), 100)
    turn = np.floor(np.concatenate([[0], np.cumsum(held_rpm)[:-1]]) / 60_000)
    ranges = [np.ptp(loads[2, turn == number]) for number in range(9)]
    assert [tick.ranges_mpa for tick in ticks if tick.turns][:9] == pytest.approx(ranges)
