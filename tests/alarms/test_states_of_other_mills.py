"""Recordings of another dynamic model and of a real motor, and a few drawn mills, through the whole pipeline."""

import tomllib

import numpy as np
import pytest

from drivetrain.description import Mill
from ingest.messages import Samples, Values
from ingest.pipeline.mill import MillPipeline
from tests.reference import T0, data_file, mill_table
from tests.rig import Rig
from tests.start_run import draw_case, run_case, simulate_case
from tests.untidy import Signals, in_order


def recorded(name, config, key):
    mill = Mill.model_validate(tomllib.loads(data_file(f"dynamics/{config}.toml").read_text())["mills"][key])
    table = np.genfromtxt(data_file(f"dynamics/{name}"), delimiter=",", names=True)
    channels = {channel: table[channel].copy() for channel in table.dtype.names[1:]}
    return mill, Samples(T0, round(1 / table["time"][1]), channels, "file", 0, last=True)


def played(mill, samples):
    """The times of each state's beginnings, and the rules that alarmed."""
    pipeline = MillPipeline("mill", mill)
    pipeline.handle("a", samples, now=T0 + 86_400)
    pipeline.finish()
    output, _ = pipeline.take()
    states = {}
    for record in output.drives["a"].records:
        if record.kind == "state":
            states.setdefault(record.data["state"], []).append(record.time - T0)
    return states, {finding.rule for finding in output.findings if finding.reading}


def test_rocking_that_a_pulse_train_shows_is_no_barring():
    states, _ = played(*recorded("rocking_taken_for_barring.csv.gz", "rocking_taken_for_barring", "sag1"))
    assert "barring" not in states
    assert (states["starting"], states["stopping"]) == ([pytest.approx(5, abs=0.3)], [pytest.approx(51, abs=0.3)])


def test_a_motor_that_coasts_with_torque_on_the_shaft_has_stopped_at_its_switch_off():
    states, _ = played(*recorded("stop_dated_late.csv.gz", "stop_dated_late", "sag1"))
    assert (len(states["starting"]), states["stopping"]) == (1, [pytest.approx(75, abs=0.3)])


def test_a_motor_without_load_that_keeps_changing_its_speed_has_started_once():
    states, alarms = played(*recorded("vsd_light_load.csv", "vsd", "m"))
    assert len(states["starting"]) == 1 and "stopping" not in states
    assert alarms == set()


def test_gentle_steps_of_speed_are_steady_running():
    states, alarms = played(*recorded("vsd_steps_gentle.csv", "vsd", "m"))
    assert (list(states), alarms) == (["steady"], set())


def test_an_oscillation_on_top_of_those_steps_alarms():
    mill, samples = recorded("vsd_steps_gentle.csv", "vsd", "m")
    samples.channels["pinion_torque"] += 15 * np.sin(2 * np.pi * 1.1 * np.arange(samples.length) / samples.rate_hz)
    assert "torque_oscillation" in played(mill, samples)[1]


@pytest.mark.parametrize("seed", [1, 5, 6, 19, 21, 23, 27, 28])
def test_a_dynamic_mill_starts_once_and_stops_when_it_is_switched_off(seed):
    outcome = run_case(draw_case(seed))
    assert (outcome.starts, outcome.barrings, outcome.false_alarms) == (1, 0, set())
    assert outcome.stop_error_s < 0.5
    assert all(abs(pct) < 3 for pct in outcome.bending_errors_pct)


@pytest.mark.parametrize("seed", [20186, 20206])
def test_a_shallow_roll_back_and_a_long_coasting_raise_no_alarm_and_no_second_start(seed):
    outcome = run_case(draw_case(seed))
    assert (outcome.starts, outcome.false_alarms) == (1, set())


def test_the_slow_ripple_of_a_run_up_is_no_short_circuit_and_does_not_end_the_start():
    case = draw_case(20275)
    outcome = run_case(case)
    began_s, steady_s = (at_s for at_s, state, _ in outcome.states["a"] if state in ("starting", "steady"))
    assert steady_s - began_s >= case.specimen.behaviour.run_up_s and not outcome.false_alarms


def test_a_grid_step_soon_after_another_is_no_crest_of_the_ripple():
    assert run_case(draw_case(32012)).missed_peaks == 0


@pytest.mark.parametrize("seed", [20241, 50121, 50311])
def test_the_slow_pulses_of_a_roll_back_are_no_barring(seed):
    outcome = run_case(draw_case(seed))
    assert (outcome.starts, outcome.barrings) == (1, 0)


def test_a_vsd_that_is_set_to_a_resonance_alarms_as_its_torque_really_swings_past_the_limit():
    case = draw_case(20213)
    simulated = simulate_case(case)
    last = [each for _, each in simulated[0] if isinstance(each, Samples) and 210 <= each.time - T0 < 220]
    assert min(np.ptp(each.channels["motor_torque"]) for each in last) > 0.35 * case.mill.motor_torque_knm
    assert run_case(case, simulated).false_alarms == {"torque_oscillation"}


def test_a_speed_value_that_catches_a_swing_of_the_charge_behind_an_open_clutch_is_no_start(sqlite):
    signals = Signals(
        90, torque_pct=[(30, 90), (30.1, 0)], speed_pct=[(30, 100), (36, 0)], ripple_pct=[(30, 14), (30.1, 0)]
    )
    rpm = {2.0 * at: float(each) for at, each in enumerate(signals.channels["pinion_speed"][::1000])} | {52.0: 30.0}
    values = [Values(T0 + at_s, {"pinion_speed": each}) for at_s, each in rpm.items()]
    rig = Rig(sqlite, mill_table(starter="clutch")).send(
        in_order(signals.only("pinion_torque").blocks(block_s=1), values)
    )
    assert (rig.items("mills/sag1/starts"), len(rig.drive("stops")["items"])) == ([], 1)


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(70197, id="one of two motors pulls ahead"),
        pytest.param(70271, id="a heavy motor coasts for 20 s"),
        pytest.param(70028, id="the backlash opens as the mill rocks"),
    ],
)
def test_without_a_speed_a_start_is_counted_once_and_its_stop_is_dated(seed):
    outcome = run_case(draw_case(seed))
    assert outcome.starts == 1 and outcome.stop_error_s < 2, outcome.states
