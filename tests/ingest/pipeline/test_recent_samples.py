import numpy as np
import pytest

from ingest.messages import Samples
from ingest.pipeline.mill import MillPipeline
from tests.reference import T0, reference_mill
from tests.rig import cut

CHANNELS = {"pinion_bending": {"unit": "kPa", "despike": True}, "pinion_torque": {"unit": "kNm"}}


def latest_after(blocks):
    pipeline = MillPipeline("sag1", reference_mill(channels=CHANNELS))
    for block in blocks:
        pipeline.handle("a", block, T0 + 1000)
        pipeline.settle()
    pipeline.finish()
    return pipeline.drives["a"].recent.latest()


def bending(seconds, rate_hz, start=T0):
    kpa = 30_000 * np.sin(18.4 * np.arange(seconds * rate_hz) / rate_hz)
    kpa[-700] = 390_000
    return Samples(start, float(rate_hz), {"pinion_bending": kpa}, str(start), 0)


@pytest.mark.parametrize("block_length", [137, 1000, 9000])
def test_the_last_four_seconds_are_calibrated_and_keep_their_radio_error(block_length):
    sent = bending(9, 1000)
    live = latest_after(cut(sent, block_length))
    assert (live.time, live.rate_hz, list(live.channels)) == (T0 + 5, 1000, ["pinion_bending"])
    assert live.channels["pinion_bending"] == pytest.approx(sent.channels["pinion_bending"][5000:] / 1000)


def test_samples_from_before_a_gap_are_not_joined_to_those_after_it():
    live = latest_after([bending(3, 1000), bending(1, 1000, T0 + 60)])
    assert (live.time, len(live.channels["pinion_bending"])) == (T0 + 60, 1000)


def test_a_fast_logger_gets_fewer_seconds():
    live = latest_after([bending(3, 10_000)])
    assert (live.time, len(live.channels["pinion_bending"])) == (T0 + 1, 20_000)
