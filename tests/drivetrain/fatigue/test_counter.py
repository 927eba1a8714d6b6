from collections import Counter

import numpy as np
import pytest

from drivetrain import checkpoint
from drivetrain.errors import InputError
from drivetrain.fatigue import RainflowCounter
from drivetrain.fatigue.counting.counter import CounterState, feed_residue
from tests import rainflow_twin
from tests.reference import data_file


def ranges_of(*blocks, gate=0.0):
    state, counts = CounterState(), Counter()
    for block in blocks:
        counts.update(abs(a - b) for a, b in feed_residue(state, np.array(block, dtype=float), float(gate)))
    for half in np.abs(np.diff(state.residue)):
        counts[half] += 0.5
    return dict(counts)


def in_order(cycles):
    return sorted(map(sorted, cycles))


def test_the_astm_example_gives_its_published_counts():
    assert ranges_of([-2, 1, -3, 5, -1, 3, -4, 4, -2]) == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


def test_the_long_series_gives_its_reference_counts():
    series = np.loadtxt(data_file("long_series.csv"))
    ungated, gated = RainflowCounter(), RainflowCounter(gate=50)
    ungated.feed(series)
    gated.feed(series)
    assert (ungated.closed_cycles, gated.closed_cycles) == (2358, 639)
    assert gated.residue.tolist() == [0, 142, -609, 2950, -2000, 2170, 1845, 2159, 1894, 2101, 1991, 2061]
    closed = np.sum((np.abs(np.diff(feed_residue(CounterState(), series, 50.0))) / 2000) ** 5 / 1e7)
    halves = np.sum((np.abs(np.diff(gated.residue)) / 2000) ** 5 / 1e7) / 2
    assert (closed, closed + halves) == pytest.approx((1.184368e-7, 7.624679e-6), rel=1e-6)


def test_end_points_are_kept():
    assert ranges_of([0, 10, 0, 10, 0]) == {10: 2.0}


@pytest.mark.parametrize("cut", range(10))
def test_a_plateau_is_one_point_wherever_it_is_cut(cut):
    signal = [0, 80, 80, 80, 20, 20, 60, 60, 0]
    assert ranges_of(signal[:cut], signal[cut:]) == {40: 1, 80: 1.0}


@pytest.mark.parametrize(("signal", "expected"), [([], {}), ([7], {}), ([7, 7, 7], {}), ([2, 4, 9], {7: 0.5})])
def test_too_little_input_closes_nothing(signal, expected):
    assert ranges_of(signal) == expected


def test_a_reversal_counts_only_when_it_exceeds_the_gate():
    assert ranges_of([0, 10, 5, 20], gate=5) == {20: 0.5}
    assert ranges_of([0, 10, 4.5, 20], gate=5) == {5.5: 1, 20: 0.5}


def test_a_swing_around_the_first_sample_is_counted_though_neither_side_passes_the_gate():
    assert ranges_of([0, 4, -4, 4, -4, 4], gate=5) == {4: 0.5, 8: 2.0}


@pytest.mark.parametrize("seed", range(30))
def test_cycles_are_those_of_pylife_however_cut_and_restored(seed):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=int(rng.choice([300, 20_000]))).cumsum() + rng.normal()
    signal = signal.round() if seed % 2 else signal
    state, closed = CounterState(), []
    for block in np.split(signal, np.sort(rng.integers(0, len(signal), rng.integers(0, 40)))):
        closed += map(tuple, feed_residue(state, block, 0.0))
        state = checkpoint.restore(checkpoint.save(state), CounterState)
    assert in_order(closed) == in_order(rainflow_twin.pylife_cycles(signal))


@pytest.mark.parametrize("seed", range(20))
def test_gated_cycles_are_those_of_the_slow_twin_at_every_cut(seed):
    signal = np.random.default_rng(seed).integers(-6, 7, 250).cumsum().astype(float)
    closed, residue = rainflow_twin.count(signal, gate=4)
    for cut in range(len(signal)):
        state = CounterState()
        found = [cycle for part in np.split(signal, [cut]) for cycle in feed_residue(state, part, 4.0)]
        assert (in_order(found), state.residue.tolist()) == (in_order(closed), residue)


@pytest.mark.parametrize("gate", [0, 4])
@pytest.mark.parametrize("length", [1, 7, 1000, 20_000])
def test_the_counter_hands_out_the_range_and_mean_of_each_cycle_that_a_block_closes(gate, length):
    signal = np.random.default_rng(length).integers(-6, 7, min(500 * length, 20_000)).cumsum().astype(float)
    closed, residue = rainflow_twin.count(signal, gate)
    counter = RainflowCounter(gate)
    gappy = np.insert(signal, [0, 300], np.nan)
    found = np.concatenate([counter.feed(gappy[at : at + length]) for at in range(0, len(gappy), length)])
    assert sorted(found.tolist()) == sorted([abs(a - b), (a + b) / 2] for a, b in closed)
    assert (counter.closed_cycles, counter.residue.tolist()) == (len(closed), residue)
    assert counter.feed([]).shape == (0, 2)


def test_one_sample_can_close_all_open_cycles():
    counter = RainflowCounter()
    assert len(counter.feed(np.arange(1000, 0, -1) * (-1) ** np.arange(1000))) == 0
    assert sorted(counter.feed([5000])[:, 0]) == list(range(3, 1996, 4))


@pytest.mark.parametrize("growing", [False, True])
def test_a_swing_that_never_closes_stays_bounded_and_loses_no_cycle(growing):
    swing = np.linspace(100, 1, 20_001) * (-1) ** np.arange(20_001)
    counter = RainflowCounter()
    counter.feed(swing[::-1] if growing else swing)
    assert len(counter.residue) <= 1024
    assert counter.closed_cycles + (len(counter.residue) - 1) / 2 == 10_000
    assert counter.residue.max() == 100


def test_missing_samples_are_stepped_over_and_any_real_array_will_do():
    gappy = RainflowCounter()
    gappy.feed(np.array([3, 1, np.nan, 2, 4, np.nan]))
    assert gappy.residue.tolist() == [3, 1, 4]
    counter = RainflowCounter()
    counter.feed(np.array([0, 9, 5, 9, 2, 9, 7], dtype=np.int16)[::2])
    assert (counter.closed_cycles, counter.residue.tolist()) == (1, [0, 7])


@pytest.mark.parametrize(("block", "cause"), [([1, np.inf], "infinite"), ([[1, 2]], "one dimension")])
def test_a_bad_block_is_refused_and_changes_nothing(block, cause):
    counter = RainflowCounter()
    with pytest.raises(InputError, match=cause):
        counter.feed(np.array(block))
    assert len(counter.residue) == 0
