"""The rule that must always hold, on drawn mills and failures. benchmarks/sensor_failures.py is the long run."""

import math

import pytest

from tests.failure_run import deadline_s, draw_case, run_case, why_unrecognisable

SEEDS = [seed for seed in range(24) if not why_unrecognisable(draw_case(seed))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("failures")


@pytest.mark.parametrize("seed", SEEDS)
def test_no_failure_flatters_a_mill_or_alarms_a_sound_one_and_the_right_channel_is_blamed(seed, folder):
    outcome = run_case(case := draw_case(seed), folder)
    assert outcome.breaches == [], case
    assert outcome.is_blamed_in_time or (deadline_s(case) == math.inf and not outcome.blamed), (case, outcome.blamed)
