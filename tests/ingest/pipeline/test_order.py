import random

import numpy as np
import pytest

from drivetrain import checkpoint
from ingest.messages import Refusal, Samples
from ingest.pipeline.stages.order import HOLD_S, MOST_HELD_BLOCKS, Gap, OrderState, Remark, ReorderBuffer
from ingest.pipeline.stages.runs import Run
from tests.reference import T0

NOW = T0 + 10_000


def block(first, length=100, stream="s", clock_s=0.0, rate_hz=100.0, last=False, index=None):
    """Each sample's value is its number, and sample 0 is at T0."""
    values = np.arange(first, first + length, dtype=float)
    index = (first if index is None else index) if stream else None
    return Samples(T0 + first / 100 + clock_s, rate_hz, {"x": values}, stream, index, last)


class Receiver:
    """Restarts from its checkpoint after every step."""

    def __init__(self, *blocks):
        self.state, self.out = OrderState(), []
        self.offer(*blocks)

    def _step(self, action):
        self.out += action(ReorderBuffer(self.state))
        self.state = checkpoint.restore(checkpoint.save(self.state), OrderState)

    def offer(self, *blocks):
        for each in blocks:
            self._step(lambda order, each=each: order.offer(each, NOW))
        return self

    def wait(self, seconds=HOLD_S):
        self._step(lambda order: order.wait(seconds))
        return self

    def of(self, kind):
        return [each for each in self.out if isinstance(each, kind)]

    @property
    def samples(self):
        return [int(value) for run in self.of(Run) for value in run.channels["x"]]

    @property
    def times(self):
        return [run.origin + run.first / run.rate_hz - T0 for run in self.of(Run)]


@pytest.mark.parametrize("stream", ["s", None])
@pytest.mark.parametrize("seed", range(10))
def test_repeated_reordered_and_overlapping_blocks_give_each_sample_once(stream, seed):
    rng = random.Random(seed)
    blocks = [block(first, stream=stream) for first in range(0, 3000, 100)]
    blocks += rng.choices(blocks, k=10) + [block(rng.randrange(2700), rng.randrange(1, 300), stream) for _ in range(10)]
    blocks.sort(key=lambda each: each.time + rng.uniform(0, 6))
    receiver = Receiver(*blocks).wait()
    assert receiver.samples == list(range(3000))
    assert not receiver.of(Gap) and not receiver.of(Remark)


@pytest.mark.parametrize("stream", ["s", None])
def test_a_block_that_never_comes_is_a_gap_and_is_reported_if_it_comes_after_all(stream):
    receiver = Receiver(block(0, stream=stream)).wait().offer(block(200, stream=stream)).wait(HOLD_S - 1)
    assert len(receiver.samples) == 100
    assert receiver.wait(1).of(Gap) == [Gap(T0 + 1, T0 + 2, 100)]
    receiver.offer(block(100, stream=stream), block(0, stream=stream))
    assert len(receiver.samples) == 200
    assert [(each.kind, each.cause[:11]) for each in receiver.of(Remark)] == [("late", "100 samples")]


def test_a_backlog_behind_a_missing_block_is_not_held_without_bound():
    state = OrderState()
    for number in (0, *range(2, MOST_HELD_BLOCKS + 3)):
        out = ReorderBuffer(state).offer(block(number * 100), NOW)
    assert not state.held and sum(isinstance(each, Gap) for each in out) == 1


def test_jitter_in_time_stamps_is_neither_a_gap_nor_an_overlap():
    rng = random.Random(1)
    receiver = Receiver(*(block(first, stream=None, clock_s=rng.uniform(-0.02, 0.02)) for first in range(0, 5000, 100)))
    assert receiver.wait().samples == list(range(5000))
    assert not receiver.of(Gap)


@pytest.mark.parametrize("step_s", [-3600, 120])
def test_a_step_of_the_clock_loses_no_sample_and_is_followed(step_s):
    receiver = Receiver(block(0), block(100, clock_s=step_s), block(0), block(200, clock_s=step_s))
    assert (receiver.samples, receiver.times) == (list(range(300)), [0, 1 + step_s, 2 + step_s])
    assert [each.kind for each in receiver.of(Remark)] == ["clock"]
    assert receiver.of(Gap) == [Gap(T0 + 1, T0 + 1 + step_s, 0)] * (step_s > 0)


@pytest.mark.parametrize("stream", ["s", None])
def test_a_clock_that_is_set_for_the_first_time_leaves_no_gap(stream):
    receiver = Receiver(block(0, stream=stream, clock_s=-T0)).wait().offer(block(100, stream=stream)).wait()
    assert (receiver.samples, receiver.of(Gap)) == (list(range(200)), [])


def test_a_known_stream_whose_clock_runs_ahead_is_timed_by_its_index():
    receiver = Receiver(block(0), block(100, clock_s=1e6), block(200, clock_s=1e6))
    assert receiver.times == [0, 1, 2]
    assert [each.kind for each in receiver.of(Remark)] == ["clock"]


@pytest.mark.parametrize(
    "bad", [block(0, stream="new", clock_s=1e6), block(100, stream=None, clock_s=1e6), block(100, index=10**12)]
)
def test_what_lies_in_the_future_is_refused_and_spoils_nothing(bad):
    receiver = Receiver(block(0))
    with pytest.raises(Refusal, match="ahead|future"):
        receiver.offer(bad)
    assert receiver.offer(block(100)).wait().samples == list(range(200))


@pytest.mark.parametrize(("clock_s", "gaps"), [(30, [Gap(T0 + 2, T0 + 32, 3000)]), (0, []), (-500, [])])
def test_a_rebooted_sender_is_counted_whatever_its_clock_says(clock_s, gaps):
    after = [block(200 + index, stream="next", index=index, clock_s=clock_s) for index in (0, 100)]
    receiver = Receiver(block(0), after[1], after[0], block(100)).wait().offer(block(100), after[0])
    assert (receiver.samples, receiver.of(Gap), receiver.of(Remark)) == (list(range(400)), gaps, [])


def test_the_rate_may_change_within_a_stream():
    receiver = Receiver(block(0), block(100, rate_hz=50.0), block(200, rate_hz=50.0, clock_s=1))
    assert (receiver.samples, receiver.times, receiver.of(Remark)) == (list(range(300)), [0, 1, 3], [])


def test_a_restarted_sender_that_keeps_its_stream_name_is_told():
    receiver = Receiver(block(0), block(100), block(0, clock_s=60))
    assert len(receiver.samples) == 200
    assert "name a new stream" in receiver.of(Remark)[0].cause


def test_two_senders_for_one_drive_cannot_count_the_same_time_again_and_again():
    receiver = Receiver()
    for first in range(0, 1000, 100):
        receiver.offer(block(first), block(first, stream="twin")).wait()
    assert len(receiver.samples) == 1100
    assert {each.kind for each in receiver.of(Remark)} == {"late"}


def test_blocks_behind_one_that_a_wrong_rate_stretched_into_the_future_are_reported():
    order, channels = ReorderBuffer(OrderState()), {"pinion_torque": np.zeros(1000)}
    order.offer(Samples(T0, 0.1, channels), T0)
    order.wait(3)
    with pytest.raises(Refusal, match="check its rate_hz"):
        order.offer(Samples(T0 + 1, 1000.0, channels), T0 + 1)
