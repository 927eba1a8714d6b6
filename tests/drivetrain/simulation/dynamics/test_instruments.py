from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from drivetrain.errors import InputError
from drivetrain.simulation import Pause, Rest, Run
from drivetrain.simulation.dynamics import Instruments
from drivetrain.simulation.dynamics.filters import HeldFilter, poles_of
from drivetrain.simulation.dynamics.telemetry import convert
from ingest.playback import simulated_messages
from tests.drivetrain.simulation.dynamics.playing import Played, quiet
from tests.reference import reference_mill

MILL = reference_mill()
LOADS = ("motor_torque", "pinion_torque", "pinion_bending")


def running(seconds, **changes):
    return [Run(seconds, quiet(**changes), start=False, stop=False)]


@pytest.mark.parametrize("order", [1, 2, 5, 8])
def test_the_filters_are_the_textbook_ones(order):
    for kind, (_, poles, _) in {
        "butterworth": signal.buttap(order),
        "bessel": signal.besselap(order, norm="mag"),
        "chebyshev": signal.cheb1ap(order, 0.5),
    }.items():
        own = poles_of(kind, order, 120.0)
        assert abs(np.prod(own / (own - 2j * np.pi * 120))) == pytest.approx(0.5**0.5, rel=1e-3)
        scaled = own * np.abs(poles).max() / np.abs(own).max()
        assert scaled[np.argsort(scaled.imag)] == pytest.approx(poles[np.argsort(poles.imag)], rel=1e-6)


@pytest.mark.parametrize("hz", [13, 61, 250, 400])
def test_a_sine_comes_through_with_the_gain_and_phase_of_hold_filter_and_delay(hz):
    link, seconds = HeldFilter(poles_of("butterworth", 4, 250), 1276, 0.0054), np.arange(2400, 4800) / 2400
    sent = np.cos(2 * np.pi * hz * np.arange(2 * 1276) / 1276)[np.newaxis]
    link.read(sent[:, :1276], 0, seconds[:0])
    found = 2 * np.mean(link.read(sent[:, 1276:], 1276, seconds) * np.exp(-2j * np.pi * hz * seconds))
    _, (filtered,) = signal.freqs(*signal.butter(4, 2 * np.pi * 250, analog=True), [2 * np.pi * hz])
    after_filter_s = 0.0054 - 2.6131 / (2 * np.pi * 250)
    assert found == pytest.approx(filtered * np.sinc(hz / 1276) * np.exp(-2j * np.pi * hz * after_filter_s), abs=0.003)


def test_the_converter_clips_rounds_and_slews():
    volts = np.array([[0.26, 30.0, 30.0, 30.0, -1.0]])
    convert(volts, np.zeros(1), 0.5, 4.0)
    assert volts.tolist() == [[0.5, 4.5, 8.5, 10.0, 6.0]]


@pytest.mark.parametrize(("share", "cutoff_hz"), [(0, 250), (0.5, 80), (1, 500)])
def test_the_logged_noise_is_that_asked_for_wherever_it_arises(share, cutoff_hz):
    instruments = Instruments(gauge_noise_share=share, cutoff_hz=cutoff_hz)
    played = Played(MILL, [Rest(30, quiet(noise_pct=2))], instruments=instruments)
    assert played.pct("pinion_torque").std() == pytest.approx(2, rel=0.03)


def test_hum_drift_and_cross_talk_have_their_sizes():
    played = Played(MILL, [Rest(36, quiet())], instruments=Instruments(hum_pct=1, drift_pct_per_h=300))
    assert played.amplitude_pct("motor_torque", 50.02) == pytest.approx(1, rel=0.01)
    assert abs(played.pct("motor_torque", 35).mean()) == pytest.approx(2.96, abs=0.05)
    talking = Played(MILL, running(20), instruments=Instruments(cross_talk_pct=4))
    assert talking.series("pinion_bending").mean() == pytest.approx(0.04 * 50, abs=0.1)


def test_radio_errors_are_where_the_truth_says_and_change_nothing_else():
    steps, instruments = running(60, noise_pct=0.3), Instruments(radio_errors_per_min=90)
    spoilt, clean = Played(MILL, steps, instruments=instruments), Played(MILL, steps)
    errors, seconds = spoilt.truth.radio_errors, np.arange(60_000) / 1000
    assert {error.kind for error in errors} == {"spike", "rail", "zero", "hash"}
    assert {len(error.channels) for error in errors} == {1, 3} and 60 < len(errors) < 110
    for name in LOADS:
        differs, is_told = spoilt.series(name) != clean.series(name), np.zeros(60_000, bool)
        for error in (error for error in errors if name in error.channels):
            own = (seconds > error.time - 0.003) & (seconds < error.settled + 0.003)
            assert differs[own].any()
            is_told |= own
        assert not differs[~is_told].any()


def test_a_rail_reaches_the_logger_with_edges_of_two_to_four_samples():
    instruments = Instruments(radio_errors_per_min=30, radio_error_kinds=("rail",))
    played = Played(MILL, [Rest(60, quiet())], instruments=instruments)
    long = [each for each in played.truth.radio_errors if each.end - each.time > 0.02 and LOADS[1] in each.channels]
    assert long
    for error in long:
        edge_pct = np.abs(played.pct("pinion_torque", error.time - 0.01, error.time + 0.01))
        assert 2 <= np.sum((edge_pct > 50) & (edge_pct < 950)) <= 4 and edge_pct.max() == pytest.approx(1000)


def test_no_radio_error_is_told_of_a_pause():
    played = Played(MILL, [Rest(5), Pause(60), Rest(5)], instruments=Instruments(radio_errors_per_min=120))
    assert not [error for error in played.truth.radio_errors if 5.1 < error.time < 65]


def test_a_configured_range_clips_the_channel():
    mill = reference_mill(channels={"pinion_bending": {"unit": "MPa", "range": [-50, 50]}})
    assert np.abs(Played(mill, running(3, bending_range_mpa=180)).series("pinion_bending")).max() == 50


def test_an_unsigned_speed_hides_the_direction_and_lags():
    steps, instruments = [Run(0, quiet("vsd", reverse=True), stop=False)], Instruments(speed_noise_pct=0)
    mill, slow = reference_mill(starter="vsd"), replace(instruments, speed_is_signed=False, speed_lag_s=0.3)
    signed, unsigned = (
        Played(mill, steps, instruments=each).pct("pinion_speed", 20, 30) for each in (instruments, slow)
    )
    assert np.mean(-signed - unsigned) == pytest.approx(0.3 * 100 / 35, rel=0.05)


def test_uneven_reflectors_give_uneven_pulses_that_repeat_each_turn():
    mill = reference_mill(channels={"pinion_speed": {"unit": "V", "pulses_per_turn": 6, "pulse_threshold": 2.5}})
    played = Played(mill, running(20), rate_hz=2400, instruments=Instruments(reflector_error=0.08))
    (_, samples), _ = simulated_messages(mill, played.blocks, "pulses")
    intervals_s = np.diff(np.flatnonzero(np.diff(1 * (samples.channels["pinion_speed"] > 2.5)) > 0)) / 2400
    assert 60 / (6 * intervals_s.mean()) == pytest.approx(176.1, rel=0.002)
    assert np.ptp(intervals_s) > 0.004 and intervals_s[6:] == pytest.approx(intervals_s[:-6], abs=0.001)


def test_instruments_that_cannot_be_are_refused():
    with pytest.raises(InputError, match="filter_order = 12: give 1 to 8"):
        Instruments(filter_order=12)
