import math
from functools import partial

import numpy as np
import pytest

from drivetrain import checkpoint
from drivetrain.block import Block
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting import matrix
from drivetrain.fatigue.counting.matrix import LOAD_SIGNAL, Matrix
from drivetrain.fatigue.counting.shaft_counter import CountingState, DamageStep, ShaftCounter, Tally
from drivetrain.fatigue.curve import reserve_factor
from drivetrain.fatigue.planes import PHASES, SEPARATE_BENDING, SEPARATE_SHEAR, TORSION
from tests.rainflow_twin import miner, reference_cycle
from tests.reference import T0, reference_mill

# N = 10⁶ (100 / amplitude)⁵, with no gate and no mean correction.
PLAIN = {"endurance_limit_mpa": 100, "slope": 5, "notch_factor": 1, "gate_mpa": 0, "mean_stress": "none"}
MPA_PER_KNM = 16e6 / (math.pi * 320**3)


class Rig:
    def __init__(self, **shaft):
        self.mill, self.state, self.sent, self.results = reference_mill(shaft=shaft), CountingState(), 0, []
        self.restart()

    def restart(self):
        self.state = checkpoint.restore(checkpoint.save(self.state), CountingState)
        self.counter = ShaftCounter(self.mill, self.mill.drives["a"].pinion_shaft, self.state)

    def feed(self, bending=np.nan, torque=np.nan, motor=np.nan, rpm=np.nan, state=None):
        loads = np.array(np.broadcast_arrays(motor, torque, bending, rpm), dtype=float)
        block = Block(T0 - 2.5, 100.0, self.sent, loads)
        if state:
            self.counter.change_state(state, block.start)
        self.results += self.counter.feed(block)
        self.sent += len(block)
        return self

    @property
    def damage(self):
        return self.state.book.damage.sum(axis=1)

    def matrix(self, signal=0):
        return Matrix.of(matrix.merge([c for r in self.results if isinstance(r, Tally) for c in r.cells]), signal)


def test_the_reference_shaft_has_its_published_curve_and_reserve():
    shaft = reference_mill().drives["a"].pinion_shaft
    assert (shaft.knee_mpa, shaft.sn_slope) == pytest.approx((224.16, 5.517), rel=1e-4)
    assert reserve_factor(shaft, 43, 281.97 * MPA_PER_KNM) == pytest.approx(2.00, abs=0.005)
    assert reserve_factor(shaft, 94.0, 281.97 * MPA_PER_KNM) == pytest.approx(1.00, abs=0.005)


def test_damage_is_in_amplitude_not_range():
    assert Rig(**PLAIN).feed([-100, 100, -100]).damage[0] == pytest.approx(1e-6)


def test_the_residue_counts_once_however_often_it_is_read():
    rig = Rig(**PLAIN).feed([0, 200, 50, 150, 0])
    assert [rig.damage[0], rig.damage[0]] == pytest.approx([1.03125e-6] * 2)
    assert usage.damage_of(rig.state.book.total)[0].sum() == pytest.approx(3.125e-8)


def test_the_residue_survives_a_restart():
    rig = Rig(**PLAIN).feed([0, 100, 40])
    rig.restart()
    rig.feed([60, 40, 60, 0])
    assert (rig.matrix().counts.tolist(), rig.matrix().ranges_mpa.tolist()) == ([2], [pytest.approx(20)])
    assert rig.state.book.residues.of(0).tolist() == [0, 100, 0]


@pytest.mark.parametrize("range_mpa", [2.5, 1e-5, 1e8])
def test_a_cycle_beyond_the_bins_is_kept_at_its_true_range(range_mpa):
    rig = Rig(**PLAIN).feed(np.array([0, 1, 0, 1]) * range_mpa)
    assert rig.matrix().ranges_mpa.tolist() == [pytest.approx(range_mpa)]
    assert usage.damage_of(rig.state.book.total)[0].sum() == pytest.approx(min(1, (range_mpa / 200) ** 5 / 1e6), abs=0)


@pytest.mark.parametrize("signal", [np.full(60_000, 5.0), np.linspace(100, 1, 60_000) * (-1) ** np.arange(60_000)])
def test_the_checkpoint_stays_bounded(signal):
    rig = Rig(**PLAIN).feed(signal[:30_000])
    size = len(checkpoint.save(rig.state))
    assert len(checkpoint.save(rig.feed(signal[30_000:]).state)) <= size + 500 < 200_000
    assert (rig.state.book.total[usage.OVERFLOWS] > 0) == (signal[0] != signal[1])


@pytest.mark.parametrize("below_knee", ["extend", "haibach", "cutoff"])
def test_every_plane_and_method_agrees_with_the_slow_twin_however_cut(below_knee):
    rng = np.random.default_rng(3)
    bending, torque = rng.normal(0, 60, 900), rng.normal(280, 400, 900)
    rig = Rig(below_knee=below_knee, gauge_diameter_mm=355)
    for part in np.split(np.arange(900), np.unique(rng.integers(1, 900, 25))):
        rig.feed(bending[part], torque[part]).restart()

    sigma, tau = bending * (355 / 320) ** 3, torque * MPA_PER_KNM
    angles = np.radians(np.arange(0, 180, 15))
    signals = [*(sigma * np.cos(angle) ** 2 + tau * np.sin(2 * angle) for angle in angles), tau]
    expected = [miner(signal, partial(reference_cycle, below_knee=below_knee), 0.5) for signal in signals]
    assert rig.damage[: TORSION + 1] == pytest.approx(expected, rel=1e-10, abs=0)
    assert rig.damage[SEPARATE_BENDING] == pytest.approx(
        miner(sigma, lambda span, _: (2.2 * span >= 117.89) * (2.2 * span / 160) ** 3 / 2e6, 0.5)
    )
    assert rig.damage[SEPARATE_SHEAR] == pytest.approx(
        miner(tau, lambda span, _: (2.2 * span >= 45.73) * (2.2 * span / 100) ** 5 / 2e6, 0.5)
    )
    steps = np.sum([result.by_method for result in rig.results if isinstance(result, DamageStep)], axis=0)
    closed = usage.damage_of(rig.state.book.total).sum(axis=1)
    assert steps == pytest.approx([closed[:12].max(), closed[3], closed[12], closed[13:].sum()], rel=1e-10)
    assert {result.hour for result in rig.results if isinstance(result, Tally)} == {T0 - 3600, T0}


def test_a_mean_at_the_ultimate_strength_does_damage_one_and_is_flagged():
    rig = Rig().feed([990, 1000, 990, 1000])
    assert rig.damage[0] == 1.5
    assert usage.capped_cycles(rig.state.book.total) == 1


def test_the_cycle_from_rest_to_the_start_peak_and_back_is_a_start_stop_cycle():
    rig = Rig(**PLAIN).feed([0] * 100, state="stopped").feed([200] * 100, state="starting")
    rig.feed([90, 110] * 100, state="steady").feed([0] * 200, state="stopped").feed([0, 50] * 50, state="barring")
    by_phase = dict(zip(PHASES, rig.state.book.damage[0], strict=True))
    assert by_phase["steady"] == pytest.approx(100 * 0.1**5 / 1e6, rel=0.011)
    assert by_phase["start_stop"] == pytest.approx(1e-6, rel=2e-3)
    assert by_phase["barring"] == pytest.approx(49.5 * 0.25**5 / 1e6, rel=0.03)


def test_missing_samples_make_no_cycles_and_are_not_measured_time():
    rig = Rig().feed([np.nan, 50, np.nan, 50, 50], [280, np.nan, 280, 280, 280])
    assert rig.state.book.residues.of(0).tolist() == [50]
    assert rig.state.book.total[[usage.BENDING_S, usage.TORQUE_S]] == pytest.approx([0.03, 0.04])


def test_the_motor_torque_stands_in_for_a_pinion_without_a_torque_gauge():
    residue = Rig().feed(motor=[0, 49.91]).state.book.residues.of(TORSION)
    assert residue == pytest.approx([0, 49.91 * 113 / 20 * MPA_PER_KNM])


def test_turns_and_work_are_booked_at_their_torque():
    rig = Rig().feed(torque=[100] * 6000 + [300] * 3000, rpm=120)
    levels = rig.matrix(LOAD_SIGNAL)
    assert (levels.ranges_mpa, levels.counts) == (pytest.approx([100, 300]), pytest.approx([120, 60]))
    assert rig.state.book.total[usage.ENERGY_KWH] == pytest.approx((100 * 60 + 300 * 30) * 4 * math.pi / 3600)


def test_forgetting_a_span_takes_its_points_out_of_the_residue():
    rig = Rig(**PLAIN).feed([0] * 50 + [10] * 100 + [900] * 100 + [20] * 100 + [30] * 100)
    rig.state.book.residues.forget(T0 - 1, T0)
    assert rig.state.book.residues.of(0).tolist() == [0, 30]
