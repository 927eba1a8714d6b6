import numpy as np
import pytest

from drivetrain.block import Block
from drivetrain.figures import Figure
from drivetrain.operation.results import Spectrum, StartSeen, StateChange, TorquePeak
from drivetrain.simulation import Behaviour, Run
from tests.drivetrain.operation.playing import MILL, Player, drawn
from tests.reference import T0, reference_mill

RATED = [(0, 100)]


def with_sines(seconds, sines, rate_hz=1000, speed=RATED):
    loads = drawn(seconds, torque=RATED, speed=speed, rate_hz=rate_hz)
    for hz, amplitude_pct in sines.items():
        loads[1] += (
            amplitude_pct / 100 * MILL.pinion_torque_knm * np.sin(2 * np.pi * hz * np.arange(loads.shape[1]) / rate_hz)
        )
    return loads


@pytest.mark.parametrize(
    "signals",
    [
        {},
        {"torque": RATED},
        {"speed": RATED},
        {"torque": [(0, -100)], "speed": [(0, -100)]},
        {"torque": [(0, 80)], "speed": [(0, 60)]},
    ],
)
def test_the_bending_range_is_that_of_a_turn_whatever_else_is_measured(signals):
    player = Player().feed(drawn(12, bending_mpa=88, **signals))
    assert player.states == ["steady"]
    assert player.figures("bending_range") == pytest.approx([88] * len(player.figures("bending_range")), rel=1e-3)
    assert len(player.figures("bending_range")) >= 10
    assert all(figure.time % 1 == 0 for figure in player.all(Figure))


def test_the_bending_range_is_scaled_to_the_notch_and_averaged_over_ten_seconds():
    loads = drawn(30, speed=RATED, bending_mpa=40)
    loads[2, 15_000:] *= 2
    ranges = Player(reference_mill(shaft={"gauge_diameter_mm": 355})).feed(loads).figures("bending_range")
    assert np.array(ranges)[[13, 19, 27]] / (355 / 320) ** 3 == pytest.approx([40, 60, 80], abs=1.5)


@pytest.mark.parametrize(
    ("signals", "rate_hz"),
    [
        ({"speed": RATED, "bending_mpa": 88}, 20),
        ({"speed": RATED, "bending_mpa": 0}, 1000),
        ({"speed": [(0, 0)], "turning": RATED, "bending_mpa": 88}, 1000),
        ({"torque": RATED, "turning": [(0, 60)], "bending_mpa": 88}, 1000),
    ],
    ids=["too few samples", "dead gauge", "at rest", "slower than assumed"],
)
def test_no_bending_range_is_given_that_would_be_wrong(signals, rate_hz):
    assert Player().feed(drawn(20, rate_hz=rate_hz, **signals), rate_hz=rate_hz).figures("bending_range") == []


def test_bending_alone_that_fades_to_noise_gives_no_low_reading():
    loads = drawn(40, bending_mpa=88, turning=[(15, 100), (20, 0)])
    loads[2] += np.random.default_rng(1).normal(0, 0.2, 40_000)
    player = Player().feed(loads)
    assert min(player.figures("bending_range")) > 85
    assert player.states == ["steady", "unknown"]


def test_steady_running_begins_within_a_second_and_ends_within_a_third_of_one():
    player = Player().feed(drawn(12, torque=[(10.03, 100), (10.05, 0)], speed=[(10, 100), (30, 0)]))
    steady, stopping = player.all(StateChange)
    assert steady.offset <= 1000 and 10_030 < stopping.offset <= 10_350


@pytest.mark.parametrize(
    "signals",
    [
        {"torque": RATED, "speed": [(10, 100), (14, 60), (25, 60), (29, 100)]},
        {"torque": [(10, 100), (10.01, 0), (10.6, 0), (10.61, 100)], "speed": RATED},
        {"torque": [(10, 100), (10.01, 0), (10.6, 0), (10.61, 100)]},
        {"torque": [(10, 100), (10.01, 0), (25, 0), (25.01, 100)], "speed": RATED},
    ],
    ids=["change of speed", "dropout", "dropout without speed", "dead gauges"],
)
def test_a_mill_that_keeps_turning_makes_no_start(signals):
    player = Player(reference_mill(starter="vsd")).feed(drawn(40, **signals))
    assert (player.states[-1], player.all(StartSeen)) == ("steady", [])


def test_the_oscillation_is_the_steady_range_and_not_a_single_shock():
    loads = with_sines(31, {0.2: 5, 6: 10})
    loads[1, 15_500] *= 1.6
    player = Player().feed(loads)
    assert player.figures("pinion_oscillation") == pytest.approx([30] * 3, abs=0.7)
    assert player.figures("motor_oscillation") == [0] * 3


@pytest.mark.parametrize(("row", "channel", "sign"), [(0, "motor_torque", 1), (1, "pinion_torque", -1)])
def test_one_sample_over_the_limit_is_reported_by_the_call_that_brings_it(row, channel, sign):
    loads, player = drawn(2.031, torque=RATED, speed=RATED), Player()
    loads[row, -1] *= sign * 2.6
    (peak,) = player.feed(loads, last=False).all(TorquePeak)
    assert peak == TorquePeak(T0 + 2.03, channel, pytest.approx(260), False)


def test_a_sharp_switch_on_is_reported_before_the_start_is_decided():
    loads = drawn(2.08, torque=[(2, 0), (2.02, 260), (2.1, 100)], speed=[(2, 0), (32, 100)])
    player = Player().feed(loads, last=False)
    assert (player.states, player.all(TorquePeak)[-1].peak_pct) == (["stopped"], pytest.approx(260))


def test_excursions_close_together_are_one_and_the_limit_itself_is_none():
    loads = drawn(30, torque=RATED, speed=RATED)
    loads[1, [2000, 4000, 6000, 14_000, 25_000]] *= [2.1, 2.7, 2.2, 2.3, 2.0]
    peaks = Player().feed(loads).all(TorquePeak)
    assert [(peak.time - T0, round(peak.peak_pct)) for peak in peaks] == [(2, 210), (2, 270), (14, 230)]


def test_peaks_are_named_from_the_tooth_counts():
    # 995 rpm / 60; × 20/113; × 21 teeth; ÷ 322 teeth × 30 rows; 995 rpm / 60 × 20 teeth.
    true = {("motor", 1): 16.583, ("pinion", 1): 2.935, ("pinion_mesh", 1): 61.637, ("liner", 2): 11.485}
    true |= {("reducer_mesh_1", 1): 331.667, ("reducer_mesh_1", 2): 663.333}
    player = Player().feed(with_sines(25, dict.fromkeys(true.values(), 2.0)))
    (spectrum,) = player.all(Spectrum)
    shown = {(peak.name, peak.harmonic): peak.frequency_hz for peak in spectrum.peaks}
    assert shown == pytest.approx(true | {("reducer_mesh_1", 2): 336.667}, abs=0.01)
    assert [peak.harmonic for peak in spectrum.peaks if peak.aliased] == [2]
    assert [peak.amplitude_pct for peak in spectrum.peaks] == pytest.approx([2] * 6, rel=0.01)
    assert (spectrum.unexplained, spectrum.sidebands) == ((), ())
    assert player.figures("spectrum_pinion") == [pytest.approx(2, rel=0.01)]


def test_the_amplitudes_are_those_of_scipy_s_welch():
    from scipy.signal import welch

    loads = with_sines(22, {7.3: 3}, rate_hz=200)
    loads[1] += np.random.default_rng(2).normal(0, 3, loads.shape[1])
    (spectrum,) = Player().feed(loads, rate_hz=200).all(Spectrum)
    end = round((spectrum.time - T0) * 200)
    _, powers = welch(loads[1, end - 4000 : end] / MILL.pinion_torque_knm * 100, 200, nperseg=1600, scaling="spectrum")
    assert spectrum.amplitudes_pct[2:-1] == pytest.approx(np.sqrt(2 * powers)[2:-1], rel=1e-3)


def test_an_unexplained_peak_is_confirmed_at_once_and_then_watched_every_five_minutes():
    spectra = Player().feed(with_sines(400, {13.0: 4}, rate_hz=200), rate_hz=200).all(Spectrum)
    assert [spectrum.time - T0 for spectrum in spectra] == pytest.approx([21, 42, 63, 363], abs=2)
    assert [[(p.frequency_hz, p.spectra) for p in spectrum.unexplained] for spectrum in spectra] == [
        [(13.0, count)] for count in (1, 2, 3, 4)
    ]


@pytest.mark.parametrize("tacho_pct", [99.5, 100.5, 104])
@pytest.mark.parametrize("resonances_hz", [[], [13.0], [63.0]])
def test_a_tacho_that_is_a_little_off_neither_makes_a_resonance_nor_hides_one(tacho_pct, resonances_hz):
    sines = dict.fromkeys([2.935, 61.637, 331.667, *resonances_hz], 3.0)
    (spectrum,) = Player().feed(with_sines(22, sines, speed=[(0, tacho_pct)])).all(Spectrum)
    assert [peak.name for peak in spectrum.peaks] == ["pinion", "pinion_mesh", "reducer_mesh_1"]
    assert [peak.frequency_hz for peak in spectrum.unexplained] == pytest.approx(resonances_hz, abs=0.01)


def test_a_lone_resonance_near_a_mesh_is_not_taken_for_a_wrong_tacho():
    (spectrum,) = Player().feed(with_sines(22, {1.03 * 61.637: 3.0})).all(Spectrum)
    assert (spectrum.peaks, len(spectrum.unexplained)) == ((), 1)


def test_names_follow_the_measured_speed_and_are_withheld_without_it():
    mill = reference_mill(starter="vsd")
    (named,) = Player(mill).feed(with_sines(25, {0.6 * 61.637: 3}, speed=[(0, 60)])).all(Spectrum)
    (unnamed,) = Player(mill).feed(with_sines(25, {0.6 * 61.637: 3}, speed=None)).all(Spectrum)
    assert [peak.name for peak in named.peaks] == ["pinion_mesh"]
    assert unnamed.peaks == unnamed.unexplained == named.unexplained == ()


@pytest.mark.parametrize("rate_hz", [1, 7, 100 / 3, 50_000])
def test_any_rate_gives_the_mean_torque_each_second(rate_hz):
    player = Player().play([Run(6, Behaviour(steady_pct=80), start=False, stop=False)], rate_hz=rate_hz)
    assert player.figures("torque_mean") == pytest.approx([80] * 6, abs=8)


def test_samples_that_are_all_missing_tell_nothing_after_a_while():
    loads, player = drawn(30, torque=RATED, speed=RATED, bending_mpa=20), Player()
    loads[:, 5000:] = np.nan
    player.call("feed", Block(T0, 1000.0, 0, loads))
    assert player.states == ["steady", "unknown"]
    assert [player.operation.state_at(T0 + seconds) for seconds in (3, 25)] == ["steady", "unknown"]
