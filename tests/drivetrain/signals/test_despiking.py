import numpy as np
import pytest

from drivetrain.block import PINION_TORQUE, Block
from drivetrain.checkpoint import restore, save
from drivetrain.signals.despiking.despiker import Despiker, DespikerState, ManyRepairs, Repair
from drivetrain.signals.radio_errors import inject_errors
from tests.drivetrain.signals.feeding import MILL, RATED, condition, noise, rows, shock
from tests.reference import T0, data_file, reference_mill

SAMPLES = np.arange(3000)


def pulse(shape, rate_hz, phase):
    share = (SAMPLES - 1500 + phase) / rate_hz / 0.01
    return np.where((share > 0) & (share < 1), shape(share), 0)


def real_signals(rate_hz):
    yield np.zeros(3000)
    yield np.full(3000, RATED)
    yield np.where(SAMPLES < 1000, 0, 2 * RATED)
    yield np.where(SAMPLES < 1000, RATED + noise(3000), 0)
    yield np.repeat(np.arange(60.0), 50) * 20
    yield np.interp(1000 * (SAMPLES - 500) / rate_hz, [0, 10.4, 60, 70.7], [0, 3 * RATED, 3 * RATED, 0])
    yield noise(3000, RATED)
    yield np.round(noise(3000, 0.3))
    for samples_a_cycle in (2.5, 3, 4, 7, 20):
        yield RATED * np.sin(2 * np.pi * SAMPLES / samples_a_cycle) * (SAMPLES > 700)
    yield RATED * np.sin(SAMPLES * 1.2) * np.exp(-np.abs(SAMPLES - 700) / 15) * (SAMPLES > 700)
    for background in (0, RATED + noise(3000)):
        for phase in (0, 0.3, 0.5, 0.9):
            yield background + 8 * RATED * pulse(lambda share: np.sin(np.pi * share), rate_hz, phase)
            yield background + 8 * RATED * pulse(lambda share: 1 - np.abs(2 * share - 1), rate_hz, phase)
            yield background + 8 * RATED * pulse(lambda share: np.sin(np.pi * share) ** 2, rate_hz, phase)
        for rise_ms in (10, 25, 40):
            yield background + shock(3000, 1000, 8 * RATED, rise_ms)
        yield background + 5 * RATED * np.sin((SAMPLES - 900) * 0.157) * np.exp(-SAMPLES / 900) * (SAMPLES > 900)


@pytest.mark.parametrize("rate_hz", [50.0, 100.0, 250.0, 500.0, 1000.0, 5000.0])
def test_real_and_made_up_loads_pass_unchanged(rate_hz):
    for number, signal in enumerate(real_signals(rate_hz)):
        clean, notes = condition(rows(pinion_torque=signal), rate_hz=rate_hz)
        assert np.array_equal(clean[PINION_TORQUE], signal), number
        assert not [note for note in notes if isinstance(note, Repair)], number


@pytest.mark.parametrize(
    ("name", "header"), [("long_series.csv", 0), ("catman_strain.asc", 38), ("three_channels.lvm", 22)]
)
def test_nothing_in_a_measured_file_is_repaired(name, header):
    for signal in np.loadtxt(data_file(name), skiprows=header, encoding="latin-1", ndmin=2).T:
        loads = rows(motor_torque=signal, pinion_torque=signal, pinion_bending=signal)
        clean, notes = condition(loads)
        assert np.array_equal(clean, loads, equal_nan=True)
        assert not notes


@pytest.mark.parametrize("background", [np.full(3000, RATED), RATED + noise(3000)], ids=["smooth", "noisy"])
@pytest.mark.parametrize(
    ("kind", "error"),
    [
        ("spike", [4 * RATED]),
        ("spike", [1e12]),
        ("rail", [-10 * RATED] * 100),
        ("zero", [0.0] * 40),
        ("hash", list(noise(100, 5 * RATED))),
        ("hash", [RATED * value for value in (2, 4, 6, 7, 9, 10, -3, 8, -9, 5, -7, 9)]),
        ("hash", [RATED * value for value in (9, -3, 8, -9, 5, -7, 9, 7, 5, 3)]),
        ("hash", [10 * RATED] * 30 + [-10 * RATED] * 30),
    ],
)
def test_an_error_is_bridged_by_a_line_and_recorded(background, kind, error):
    signal, end = background.copy(), 1200 + len(error)
    signal[1200:end] = error
    clean, notes = condition(rows(pinion_torque=signal))
    expected = background.copy()
    expected[1199 : end + 1] = np.linspace(background[1199], background[end], len(error) + 2)
    assert clean[PINION_TORQUE] == pytest.approx(expected)
    assert [(note.time, note.channel, note.samples, note.kind) for note in notes] == [
        (T0 + 1.2, "pinion_torque", len(error), kind)
    ]


@pytest.mark.parametrize("first", [985, 1005, 1015, 1027, 1030, 1060])
def test_an_error_beside_a_shock_leaves_its_peak_whole(first):
    truth = shock(3000, 1000, 9 * RATED) + noise(3000)
    signal = truth.copy()
    signal[first : first + 8] = -10 * RATED
    clean = condition(rows(pinion_torque=signal))[0][PINION_TORQUE]
    assert clean.max() == truth.max()
    assert clean.min() > -0.02 * RATED


@pytest.mark.parametrize("first", [0, 3, 30, 70, 2970])
def test_an_error_near_either_end_of_a_run_is_removed(first):
    signal = RATED + noise(3000)
    signal[first : first + 20] = 10 * RATED
    assert condition(rows(pinion_torque=signal))[0][PINION_TORQUE].max() < 1.02 * RATED


def test_a_rail_too_long_to_bridge_is_left_for_the_health_stage():
    signal = RATED + noise(3000)
    signal[1000:1500] = 10 * RATED
    clean, notes = condition(rows(pinion_torque=signal))
    assert np.array_equal(clean[PINION_TORQUE], signal)
    assert notes == []


def test_many_repairs_are_a_fault_until_they_cease():
    signal = RATED + noise(90_000)
    signal[1000:13_000:1000] = 5 * RATED
    faults = [note for note in condition(rows(pinion_torque=signal))[1] if isinstance(note, ManyRepairs)]
    assert [fault.begins for fault in faults] == [True, False]
    assert faults[0].time == T0 + 11


def test_samples_and_notes_do_not_depend_on_cuts_or_restarts():
    torque = shock(2500, 800, 9 * RATED) + noise(2500)
    loads = rows(motor_torque=torque / 5.65, pinion_torque=np.minimum(torque, 8 * RATED), pinion_bending=noise(2500))
    inject_errors(loads, {0: 500, 1: 2800, 2: 500}, 16, seed=3)
    loads[1, 300:305] = np.nan
    whole, notes = condition(loads)
    assert len(notes) > 15
    random = np.random.default_rng(1)
    for cuts in [range(1, 2500), *(sorted(random.integers(0, 2500, count).tolist()) for count in (1, 5, 40, 200))]:
        cut, cut_notes = condition(loads, cuts=cuts, restart=len(cuts) < 1000)
        assert np.array_equal(cut, whole, equal_nan=True)
        assert repr(cut_notes) == repr(notes)


def test_held_samples_come_out_after_despiking_is_switched_off():
    state, loads = DespikerState(), rows(pinion_torque=RATED + noise(1000))
    assert len(Despiker(MILL, "a", state).feed(Block(T0, 1000.0, 0, loads.copy())).block) == 750
    plain = Despiker(reference_mill(despike=False), "a", restore(save(state), DespikerState))
    block = plain.feed(Block(T0, 1000.0, 1000, loads.copy())).block
    assert (block.first, len(block)) == (750, 1250)
    assert plain.end_run() is None


def test_a_new_run_owes_nothing_to_the_one_before():
    despiker = Despiker(MILL, "a", DespikerState())
    despiker.feed(Block(T0, 1000.0, 0, rows(pinion_torque=np.full(500, RATED))))
    despiker.end_run()
    second = np.repeat([0.0, RATED], [50, 450])
    out = despiker.feed(Block(T0 - 100, 1000.0, 0, rows(pinion_torque=second)))
    assert (out.block.start, out.notes) == (T0 - 100, [])
    assert np.array_equal(out.block.loads[PINION_TORQUE], second[:250])


@pytest.mark.parametrize("rate_hz", [500.0, 749.0, 2400.0])
def test_wild_samples_and_gaps_come_out_the_same_however_they_are_cut(rate_hz):
    random, length = np.random.default_rng(round(rate_hz)), round(20 * rate_hz)
    loads = rows(
        motor_torque=50 + noise(length, 0.2), pinion_torque=RATED + noise(length), pinion_bending=noise(length)
    )
    for _ in range(150):
        first, samples = random.integers(length), random.integers(1, 0.2 * rate_hz)
        ringing = RATED * np.sin(np.arange(samples) * random.uniform(0.3, 3)) * np.geomspace(30, 0.1, samples)
        wild = (np.nan, np.inf, 0.0, 1e25, 9 * RATED, ringing, noise(samples, 4 * RATED))[random.integers(7)]
        span = loads[random.integers(3), first : first + samples]
        span[:] = np.broadcast_to(wild, samples)[: len(span)]
    whole, notes = condition(loads, rate_hz=rate_hz)
    cut, cut_notes = condition(loads, rate_hz=rate_hz, cuts=range(97, length, 97), restart=True)
    assert np.array_equal(cut, whole, equal_nan=True)
    assert repr(cut_notes) == repr(notes) != "[]"
