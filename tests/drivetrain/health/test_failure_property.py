"""The rule that must always hold, on drawn mills and failures. benchmarks/sensor_failures.py is the long run."""

import math

import pytest

from tests.failure_run import deadline_s, draw_case, run_cases, why_unrecognisable

SEEDS = [(seed, 0) for seed in range(24) if not why_unrecognisable(draw_case(seed))]
# Kinds that the first seeds do not draw, by the mill's seed and the number of its failure.
RARE = {
    (20025, 0): "a torque shifts seconds before a start",
    (31118, 0): "a torque shifts while the mill rocks",
    (30152, 0): "the edge of a rail ends in the next frame",
    (31355, 0): "a clutch slips beside a dead gauge",
    (20011, 0): "the motor's oscillation has another phase than the pinion's",
    (31060, 0): "the bending fails in a run-up, after it has shown a low speed",
    (30001, 0): "the bending wanders under a surging load",
    (10133, 0): "a life is asked for while the bending is in doubt",
    (31575, 0): "the bending shifts by little more than its limit",
    (31211, 0): "a thermometer wanders from rest on, under its alarm",
    (31264, 0): "a thermometer is held, and seldom read",
    (10137, 0): "a trunnion's outer face falls at once",
    (31377, 0): "a speed that comes as values scatters",
    (31375, 0): "the motor's speed misses a stop",
    (31401, 0): "a speed leaps in barring",
    (31753, 0): "a torque shifts by twice its load",
    (31856, 0): "a mill rocks fast behind an open clutch",
    (31880, 0): "an alarm meets a run-up that only the torque shows",
    (31946, 0): "a speed value misses a stop that only the bending shows",
    (31678, 0): "a speed freezes just before a stop",
    (32013, 2): "the bending steps at rest, before it has ever swung",
    (32031, 1): "a speed shifts to half of the true one",
    (32042, 3): "a speed leaps while the mill rocks",
    (32086, 1): "a torque shifts behind an open clutch",
    (32102, 0): "a second speed holds its value",
    (32139, 6): "a torque drifts through a run-up",
    (32102, 4): "a torque goes to its rail as the teeth rattle",
    (40164, 0): "a torque drifts low between two runs",
    (40230, 0): "a torque drifts before the two have ever agreed in running",
    (40153, 1): "the bending shifts in the first run-up",
    (40328, 0): "the pinion's torque fails before it has measured any running",
    (40234, 0): "a mesh passes through a resonance late in a run-up",
    (40076, 1): "a torque drifts up as the load settles",
    (41027, 6): "a torque drifts through the end of a slow ramp",
    (40152, 2): "a torque fails a second after a clutch has closed",
    (40353, 2): "a tacho fails under a load that surges deeply",
    (41074, 5): "a speed falls silent in a run-up",
    (41080, 6): "the only torque loses its ripple as the first run-up ends",
    (41094, 4): "a torque drifts slowly through the first run-up",
    (41144, 2): "a torque that reads no load wanders up to one",
    (41167, 5): "speed values lag behind a quick run-down",
    (41168, 2): "a shifted torque shows ripple in a run-down",
    (41170, 0): "the bending fails in a slow ramp, beside speed values",
    (42049, 5): "the motor's torque shifts in the second of a stop",
    (42138, 2): "an inching drive begins with a jolt",
    (42160, 0): "a mill rocks behind an open clutch, with no pinion torque",
    (50030, 0): "a run-up rises as fast as a blamed torque drifts",
    (51138, 0): "a torque shifts far while the mill rocks, beside a second drive",
    (51148, 1): "a torque shifts by an inching drive's jolt while the mill rocks",
    (51275, 2): "a torque drifts beside a second drive, before either gauge is blamed",
    (51310, 0): "a drive's only torque dies as the run-up ends, beside a second drive",
    (51131, 2): "a mill rocks, and only speed values are left to show it",
    (51172, 0): "a torque shifts past the peak limit just after a clutch has opened",
    (51198, 1): "a tacho fails after an inching drive's jolt",
    (51202, 2): "the bending falls silent in a run-up that has a shock in its middle",
    (51211, 0): "a tacho sticks while a converter brakes",
    (51300, 0): "a tacho wanders as a converter begins to brake",
    (51205, 1): "the bending goes to its rail early in a run-up",
    (60057, 5): "a torque shifts in a run-up to the mirror image of the running load",
    (52109, 2): "the pinion's torque shifts at rest, five seconds before a start",
    (52351, 0): "the pinion's torque holds a small load from a run-down on, with no speed beside it",
    (52142, 0): "the pinion's torque drifts low by a few per cent in settled running",
    (53125, 1): "a torque drifts under a load that surges by more than the drift",
    (53180, 0): "the pinion's torque is dead while a clutch slips at a level load",
    (52193, 0): "the only torque dies beside speed values that lag",
    (52199, 0): "a dead torque wanders to a load of the other sign",
    (52268, 0): "the motor's torque shifts under an inching drive's load",
    (53206, 1): "the only torque wanders from rest on, and has never shown ripple",
    (53235, 0): "a trunnion's inner face falls in steps to below zero",
    (53244, 0): "a life is asked for while the samples of a held gauge wait",
    (53030, 0): "a life that rests on a few cycles is asked for while samples wait",
    (53063, 2): "a life that rests on a few cycles loses its torque gauge",
    (53339, 2): "a torque goes to its rail in the frame after a suspicion",
    (53347, 1): "the only torque goes to its rail just after a starter's last step",
    (53355, 0): "a quiet gauge has rattled while the mill rocked",
    (54040, 2): "only the bending shows a converter's slow ramp",
    (54055, 2): "a tacho fails in a converter's slow ramp",
    (54079, 1): "a torque holds a value while its level is already in doubt",
    (54258, 0): "speed values fall, and then wander about an inching drive's speed",
    (54279, 0): "the pinion's torque fails just short of enough running",
    (54318, 2): "a grid starter's steps and the meshes shake a drive that has no speed",
    (54366, 1): "the pinion's torque shifts far in barring",
    (55010, 1): "sound speed values lag behind a stop",
    (55012, 0): "a torque goes quiet four seconds before a stop",
    (55107, 1): "a tacho sticks while the mill rocks",
    (55249, 2): "the pinion's torque shifts to an overload while a clutch slips",
    (56301, 1): "the motor's torque shifts to an overload while a converter brakes",
    (56369, 2): "twenty seconds of running would have to stand for a longer blind time",
    (57082, 0): "a speed value from just after a switch-off agrees with the one before",
    (57283, 1): "the motor's torque holds its value from just before a stop",
    (40182, 0): "a silent speed hides a stop, and the pinion cools",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("failures")


@pytest.mark.parametrize("seed", [*SEEDS, *(pytest.param(seed, id=kind) for seed, kind in RARE.items())])
def test_no_failure_flatters_a_mill_or_alarms_a_sound_one_and_the_right_channel_is_blamed(seed, folder):
    (outcome,) = run_cases([case := draw_case(*seed)], folder)
    assert outcome.breaches == [], case
    assert outcome.is_blamed_in_time or (deadline_s(case) == math.inf and not outcome.blamed), (case, outcome.blamed)
