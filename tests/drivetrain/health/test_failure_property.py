"""The rule that must always hold, on drawn mills and failures. benchmarks/sensor_failures.py is the long run."""

import math

import pytest

from tests.failure_run import deadline_s, draw_case, run_cases, why_unrecognisable

SEEDS = [seed for seed in range(24) if not why_unrecognisable(draw_case(seed))]
# Kinds that the first seeds do not draw.
RARE = {
    20025: "a torque shifts seconds before a start",
    31118: "a torque shifts while the mill rocks",
    30152: "the edge of a rail ends in the next frame",
    31355: "a clutch slips beside a dead gauge",
    20011: "the motor's oscillation has another phase than the pinion's",
    31060: "the bending fails in a run-up, after it has shown a low speed",
    30001: "the bending wanders under a surging load",
    10133: "a life is asked for while the bending is in doubt",
    31575: "the bending shifts by little more than its limit",
    31211: "a thermometer wanders from rest on, under its alarm",
    31264: "a thermometer is held, and seldom read",
    10137: "a trunnion's outer face falls at once",
    31377: "a speed that comes as values scatters",
    31375: "the motor's speed misses a stop",
    31401: "a speed leaps in barring",
    31753: "a torque shifts by twice its load",
    31856: "a mill rocks fast behind an open clutch",
    31880: "an alarm meets a run-up that only the torque shows",
    31946: "a speed value misses a stop that only the bending shows",
    31678: "a speed freezes just before a stop",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("failures")


@pytest.mark.parametrize("seed", [*SEEDS, *(pytest.param(seed, id=kind) for seed, kind in RARE.items())])
def test_no_failure_flatters_a_mill_or_alarms_a_sound_one_and_the_right_channel_is_blamed(seed, folder):
    (outcome,) = run_cases([case := draw_case(seed)], folder)
    assert outcome.breaches == [], case
    assert outcome.is_blamed_in_time or (deadline_s(case) == math.inf and not outcome.blamed), (case, outcome.blamed)
