"""Sound dynamic mills whose signals resemble a failure or another state."""

from dataclasses import replace

import numpy as np
import pytest

from drivetrain.description import Mill
from drivetrain.simulation import Rest, Run
from drivetrain.simulation.dynamics import Truth, draw, simulate
from ingest.messages import Values
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.summary import summarise
from ingest.playback import simulated_messages
from tests.reference import T0, mill_table
from tests.start_run import draw_case, run_case

TORQUES = ["motor_torque", "pinion_torque"]
ALL = [*TORQUES, "pinion_bending", "pinion_speed"]


def simulated(starter, channels, seed, seconds, **behaviour):
    """The mill, its blocks without events, and the truth, for the `seconds` of a rest, a run and a rest."""
    mill, truth = Mill.model_validate(mill_table(starter=starter, channels=channels, trunnions={})), Truth()
    specimen = draw(mill, np.random.default_rng(seed), is_healthy=True)
    own = replace(specimen.behaviour, **behaviour)
    steps = [kind(each, own) for kind, each in zip((Rest, Run, Rest), seconds, strict=True)]
    options = {"machine": specimen.machine, "instruments": specimen.instruments, "truth": truth, "seed": seed}
    blocks = simulate(mill, steps, start_time=T0, rate_hz=500, block_s=2, **options)
    return mill, [replace(block, events=[]) for block in blocks], truth


def output_of(mill, messages):
    pipeline = MillPipeline("sag1", mill)
    for drive, message in messages:
        pipeline.handle(drive, message, now=T0 + 86_400)
    pipeline.finish()
    return pipeline.take()[0]


def faults(output):
    return [each.reading.advice for each in output.findings if each.rule == "sensor_fault" and each.reading]


def states(output):
    return [(each.time, each.data["state"]) for each in output.drives["a"].records if each.kind == "state"]


@pytest.mark.parametrize(("seed", "run_up_s"), [(5, 150), (1, 180)])
def test_a_converters_slowest_ramp_is_one_start_with_no_barring_and_no_fault(seed, run_up_s):
    mill, blocks, _ = simulated("vsd", ALL, seed, (8, 30, 1), run_up_s=run_up_s)
    output = output_of(mill, simulated_messages(mill, blocks, "simulated"))
    assert [state for _, state in states(output)][:2] == ["stopped", "starting"]
    assert "barring" not in dict(states(output)).values() and faults(output) == []


@pytest.mark.parametrize(("starter", "channels"), [("vsd", ALL), ("lrs", TORQUES)])
def test_the_torque_of_a_coasting_mill_is_no_steady_torque(starter, channels):
    mill, blocks, truth = simulated(starter, channels, 0, (8, 60, 1), stop_s=60, steady_pct=90)
    pipeline = MillPipeline("sag1", mill)
    for drive, message in simulated_messages(mill, blocks, "simulated"):
        pipeline.handle(drive, message, now=T0 + 86_400)
    last = summarise(mill, pipeline.take()[1]).drives["a"].latest["torque_mean"]
    assert truth.stops[0].time - 3 < last.time <= truth.stops[0].time
    assert last.value == pytest.approx(90, abs=8)


@pytest.mark.parametrize(("starter", "seed"), [("vsd", 3), ("lrs", 5), ("grid", 2)])
def test_the_noise_of_a_speed_that_is_sent_every_30_s_is_no_creeping(starter, seed):
    mill, blocks, _ = simulated(starter, ALL, seed, (40, 150, 60), stop_s=90)
    for number, block in enumerate(blocks):
        rpm = abs(float(block.channels.pop("pinion_speed")[0]))
        block.values.update({"pinion_speed": rpm} if number % 15 == seed else {})
    assert faults(output_of(mill, simulated_messages(mill, blocks, "simulated"))) == []


@pytest.mark.parametrize("every_s", [20, 60])
def test_a_speed_value_that_has_aged_in_a_run_up_is_no_fault(every_s):
    mill, blocks, _ = simulated("lrs", ALL, 7, (70, 90, 1))
    for number, block in enumerate(blocks):
        rpm = abs(float(block.channels.pop("pinion_speed")[0]))
        block.values.update({"pinion_speed": rpm} if 2 * number % every_s == 0 else {})
    assert faults(output_of(mill, simulated_messages(mill, blocks, "simulated"))) == []


def test_a_trunnion_may_warm_quickly_in_frost():
    noise = np.random.default_rng(0).normal(0, 0.1, (240, 2))
    messages = [
        ("a", Values(T0 + 5 * at, {"feed_trunnion_temp_inner": inner_c, "feed_trunnion_temp_outer": outer - 23}))
        for at, (inner, outer) in enumerate(noise.tolist())
        for inner_c in [inner + float(np.interp(5 * at, [600, 615], [-25, -3]))]
    ]
    assert faults(output_of(Mill.model_validate(mill_table()), messages)) == []


RAISED_LATE = pytest.mark.xfail(strict=True, reason="despiking holds the samples until the mill is just past 90°")


@pytest.mark.parametrize("seed", [120030, 120045, 120155, pytest.param(120090, marks=RAISED_LATE)])
def test_the_health_check_does_not_hold_back_the_alarm_on_a_locked_charge(seed):
    assert run_case(draw_case(seed)).alarmed_at_deg < 90
