import itertools
import math

import numpy as np
import pytest

from drivetrain.errors import InputError
from drivetrain.simulation import (
    Barring,
    Behaviour,
    Mark,
    Pause,
    Rest,
    Run,
    drawn_blocks,
    duration_s,
    surveyed,
    true_start,
)
from tests.reference import T0, reference_mill

MILL = reference_mill()
STEPS = [Mark("aligned"), Rest(1.5), Barring(4), Pause(100), Run(3, stop="trip"), Mark("pinion_adjusted")]


def joined(blocks, name):
    return np.concatenate([block.channels[name] for block in blocks])


def test_the_signal_and_its_events_are_the_same_for_any_block_length():
    short, long = (list(drawn_blocks(MILL, STEPS, start_time=T0, block_s=block_s)) for block_s in (0.37, 50))
    assert all(np.array_equal(joined(short, name), joined(long, name)) for name in short[0].channels)
    for blocks in (short, long):
        assert [(time - T0, kind) for block in blocks for time, kind in block.events] == [
            (0, "aligned"), (1.5, "barring_on"), (5.5, "barring_off"), (105.5, "switch_on"),
            (140.5, "short_circuit"), (148.5, "trip"), (183.5, "pinion_adjusted"),
        ]  # fmt: skip
    assert [(block.time - T0, block.index) for block in long[:2]] == [(0, 0), (105.5, 105_500)]
    assert duration_s(MILL, STEPS) == 183.5


def test_another_seed_gives_other_noise():
    one, other = (joined(drawn_blocks(MILL, [Rest(1)], start_time=T0, seed=seed), "pinion_torque") for seed in (1, 2))
    assert not np.array_equal(one, other)


@pytest.mark.parametrize("steps", [[Run(math.inf, start=False)], itertools.cycle([Rest(1), Run(1)])])
def test_an_endless_timeline_is_played_as_it_is_asked_for(steps):
    blocks = itertools.islice(drawn_blocks(MILL, steps, start_time=T0, rate_hz=100), 200)
    assert [block.index for block in blocks] == list(range(0, 20_000, 100))


def test_only_configured_channels_are_sent_in_working_units():
    mill = reference_mill(channels={"motor_speed": {"unit": "rpm"}, "pinion_torque": {"unit": "kNm"}})
    (block,) = drawn_blocks(mill, [Run(52, start=False, stop=False)], start_time=T0, block_s=60)
    means = {name: samples.mean() for name, samples in block.channels.items()}
    assert (means, block.values) == (pytest.approx({"pinion_torque": 281.97, "motor_speed": 995}, rel=1e-3), {})


def test_bending_swings_once_a_turn_and_torque_stays_within_the_link_s_band():
    (block,) = drawn_blocks(MILL, [Run(60, Behaviour(noise_pct=0), start=False, stop=False)], start_time=T0, block_s=60)
    hz = np.fft.rfftfreq(60_000, 0.001)
    bending, torque = (
        abs(np.fft.rfft(block.channels[name] * np.hanning(60_000))) for name in ("pinion_bending", "pinion_torque")
    )
    assert hz[bending.argmax()] == pytest.approx(176.1 / 60, abs=0.02)
    assert np.ptp(block.channels["pinion_bending"]) == pytest.approx(15, abs=0.5)
    assert torque[hz > 250].max() < 1e-4 * torque[hz > 1].max()


def test_the_truth_is_what_was_asked_for_and_what_the_samples_show():
    behaviour = Behaviour(switch_on_pct=233, switch_on_rise_ms=12, short_circuit_pct=197, short_circuit_rise_ms=38)
    truth = true_start(MILL, behaviour, "a")
    (cut,) = truth.short_circuits
    assert (truth.switch_on.peak_pct, truth.switch_on.rise_ms) == pytest.approx((233, 12), abs=0.1)
    assert (cut.peak_pct, cut.rise_ms) == pytest.approx((197, 38), abs=0.1)
    torque_pct = joined(drawn_blocks(MILL, [Run(1, behaviour)], start_time=T0), "pinion_torque") / 2.8197
    assert (torque_pct[:1000].max(), torque_pct[1000:].max()) == pytest.approx((233, 197), abs=1)


def test_surveyed_mills_have_the_published_spread():
    rng = np.random.default_rng(0)
    scaled_pct = [100 * mill.switch_on_pct / mill.steady_pct for mill in (surveyed(MILL, rng) for _ in range(1000))]
    assert (np.mean(scaled_pct), np.std(scaled_pct)) == pytest.approx((233, 38), abs=4)


@pytest.mark.parametrize(("steps", "options"), [([Rest(-1)], {}), ([Rest(1)], {"rate_hz": 0})])
def test_impossible_input_is_refused(steps, options):
    with pytest.raises(InputError, match="cannot simulate"):
        list(drawn_blocks(MILL, steps, start_time=T0, **options))
