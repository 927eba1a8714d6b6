import itertools
import math
import tracemalloc

import numpy as np
import pytest

from drivetrain.errors import InputError
from drivetrain.simulation import Barring, Behaviour, Mark, Pause, Rest, Run
from drivetrain.simulation.dynamics import Instruments, Machine, draw, duration_s, simulate
from tests.drivetrain.simulation.dynamics.playing import Played, quiet
from tests.reference import reference_mill

MILL = reference_mill()
PINION_HZ = 995 * 20 / 113 / 60
STEPS = [Rest(1.3), Barring(10), Mark("aligned"), Run(3.21), Pause(4000.5), Rest(0), Rest(2)]


def running(seconds, **changes):
    return [Run(seconds, quiet(**changes), start=False, stop=False)]


@pytest.mark.parametrize("rate_hz", [1, 200, 2400])
def test_nothing_depends_on_the_block_length(rate_hz):
    instruments = Instruments(radio_errors_per_min=30, speed_lag_s=0.1, hum_pct=1)
    short, long = (Played(MILL, STEPS, rate_hz, block_s=block_s, instruments=instruments) for block_s in (1, 7))
    assert all(np.array_equal(short.series(name), long.series(name)) for name in short.blocks[0].channels)
    assert short.events == long.events and short.blocks[14].values == long.blocks[2].values
    last = short.blocks[-1]
    assert last.index + len(last.channels["pinion_torque"]) == pytest.approx(duration_s(MILL, STEPS) * rate_hz, abs=1)


def test_the_seed_alone_decides_the_signal():
    one, same, other = (Played(MILL, [Rest(1)], seed=seed).series("pinion_torque") for seed in (1, 1, 2))
    assert np.array_equal(one, same) and not np.array_equal(one, other)


@pytest.mark.parametrize("step", [Run(math.inf), Rest(math.inf), Barring(math.inf)])
def test_an_endless_step_streams_in_bounded_memory(step):
    blocks = simulate(MILL, [step], start_time=0, block_s=10)
    next(blocks)
    tracemalloc.start()
    assert sum(1 for _ in itertools.islice(blocks, 100)) == 100
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8e6


def test_steady_running_has_the_ranges_and_lines_asked_for():
    played = Played(MILL, running(30, bending_range_mpa=40, sideband_ratio=0.5))
    ranges_pct = [np.ptp(played.pct(name)) for name in ("motor_torque", "pinion_torque")]
    assert ranges_pct == pytest.approx([20, 14], rel=0.15)
    mesh_pct, sideband_pct = (played.amplitude_pct("pinion_torque", order * PINION_HZ) for order in (21, 22))
    assert sideband_pct == pytest.approx(mesh_pct / 2, rel=0.15)
    assert played.amplitude_pct("pinion_torque", 30 * 21 / 322 * PINION_HZ) > 2
    turns = played.series("pinion_bending", 0, 0.341 * 80).reshape(80, 341)
    assert np.ptp(turns, axis=1).mean() == pytest.approx(played.truth.runs[0].bending_range_mpa["a"], rel=0.003)
    assert played.truth.runs[0].bending_range_mpa["a"] == pytest.approx(40, rel=0.02)


def test_resonance_run_out_and_damaged_teeth_have_their_sizes():
    smooth = {"pinion_oscillation_pct": 0, "motor_oscillation_pct": 0}
    resonant = Played(MILL, running(20, resonance_hz=11, resonance_amplitude_pct=4, **smooth))
    assert resonant.amplitude_pct("pinion_torque", 11) == pytest.approx(4, rel=0.05)
    assert np.ptp(Played(MILL, running(5, run_out_pct=16, **smooth)).pct("motor_torque")) == pytest.approx(16, rel=0.15)
    damaged = Played(MILL, running(10, tooth_impact_pct=60, **smooth)).pct("pinion_torque")
    assert damaged.max() == pytest.approx(160, abs=6)
    assert np.diff(np.flatnonzero(np.diff(1 * (damaged > 145)) > 0)) / 1000 == pytest.approx(1 / PINION_HZ, abs=0.002)


@pytest.mark.parametrize("loads_motor", [True, False])
@pytest.mark.parametrize(
    ("ends", "left_pct", "rocks"), [("lowered", 0, False), ("held", 60, False), ("released", 0, True)]
)
def test_a_barring_lifts_the_charge_and_leaves_it_as_asked(loads_motor, ends, left_pct, rocks):
    behaviour = quiet(barring_loads_motor=loads_motor, barring_ends=ends)
    played = Played(MILL, [Barring(150, behaviour), Rest(60, behaviour)], 200)
    (barring,) = played.truth.barrings
    assert played.events == [(0, "barring_on"), (barring.end, "barring_off")]
    assert barring.peak_pct == pytest.approx(84, rel=0.06)
    assert played.pct("motor_torque", 10, 140).max() == pytest.approx(84 * loads_motor, abs=10)
    assert played.pct("pinion_torque", barring.end + 55).mean() == pytest.approx(left_pct, abs=10)
    assert (np.abs(played.pct("pinion_speed", barring.end + 0.5)).max() > 5) == rocks


def test_temperatures_follow_a_start_with_a_lag():
    played = Played(MILL, [Rest(2), Run(60, Behaviour(delta_t_k=11), stop=False)], 10, block_s=1)
    delta_k = [block.values["pinion_temp_de"] - block.values["pinion_temp_nde"] for block in played.blocks]
    assert [delta_k[second] for second in (1, 22, 100)] == pytest.approx([0, 5, 11], abs=0.5)


@pytest.mark.parametrize("starter", ["lrs", "e-lrs", "grid", "vsd", "clutch"])
def test_every_drawn_mill_comes_to_speed_and_to_rest(starter):
    rng = np.random.default_rng(3)
    for number in range(12):
        mill = reference_mill(starter=starter, dual=number % 2 == 1)
        specimen = draw(mill, rng, is_healthy=number % 3 == 0, is_locked=number % 3 == 1)
        steps = [Run(5, specimen.behaviour), Pause(600)]
        played = Played(mill, steps, specimen.rate_hz, machine=specimen.machine, instruments=specimen.instruments)
        (start,), (stop,) = played.truth.starts, played.truth.stops
        assert start.time < start.cascade_time < stop.time < stop.run_down_time < stop.rest_time
        assert start.at_speed_time and start.is_locked == (number % 3 == 1)


@pytest.mark.parametrize(
    ("steps", "options"),
    [
        ([Rest(-1)], {}),
        ([Rest(1)], {"rate_hz": 0}),
        ([Run(1, Behaviour(run_up_s=0))], {}),
        ([Rest(1)], {"machine": Machine(reducer_inertia_s=0.001)}),
    ],
)
def test_what_cannot_be_played_is_refused(steps, options):
    with pytest.raises(InputError, match="simulate"):
        Played(MILL, steps, **options)
