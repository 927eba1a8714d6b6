import numpy as np
import pytest
from drivetrain.signals.sensor_check import SensorCheck, SensorState

from drivetrain.block import PINION_TORQUE, Block
from drivetrain.fatigue import RainflowCounter
from drivetrain.signals.despiker import Clipping, SensorFault
from tests.drivetrain.signals.feeding import RATED, condition, noise, rows, shock
from tests.reference import T0, reference_mill

VOLTS = {"pinion_torque": {"unit": "V", "scale": 100, "range": [-10, 10]}, "pinion_speed": {"unit": "rpm"}}


def faults(notes):
    return [
        (round(note.time - T0, 1), note.channel, note.kind, note.active)
        for note in notes
        if isinstance(note, SensorFault)
    ]


@pytest.mark.parametrize("speed", [176.0, np.nan])
def test_a_noisy_channel_that_freezes_while_running_is_a_flat_line(speed):
    torque = RATED + noise(20_000)
    torque[3000:15_000] = torque[3000]
    notes = condition(rows(pinion_torque=torque, pinion_speed=speed), cuts=range(777, 20_000, 777), restart=True)[1]
    assert faults(notes) == [(8, "pinion_torque", "flat_line", True), (15, "pinion_torque", "flat_line", False)]


def test_still_bending_is_a_fault_only_on_a_turning_shaft_and_a_smooth_torque_never():
    speed = np.repeat([0.0, 176.0], 10_000)
    torque = np.interp(np.arange(20_000), [9000, 10_000], [0, 1.5 * RATED])
    notes = condition(rows(pinion_torque=torque, pinion_bending=3.0, pinion_speed=speed))[1]
    assert len(notes) == 1
    assert faults(notes) == [(15, "pinion_bending", "flat_line", True)]


def test_the_fault_of_a_channel_that_is_no_longer_configured_ends():
    state, loads = SensorState(), rows(pinion_bending=np.zeros(1000), pinion_speed=176.0)
    assert SensorCheck(reference_mill(), "a", state).feed(Block(T0, 100.0, 0, loads))[0].active
    after = SensorCheck(reference_mill(channels=["pinion_speed"]), "a", state)
    notes = after.feed(Block(T0, 100.0, 1000, rows(pinion_speed=np.full(10, 176.0))))
    assert faults(notes) == [(10, "pinion_bending", "flat_line", False)]


@pytest.mark.parametrize("stated", [{"range": [-800, 800]}, {}], ids=["range", "no range"])
def test_a_clipped_peak_is_kept_and_marked(stated):
    torque = np.minimum(shock(3000, 1000, 900, rise_ms=25) + noise(3000), 800)
    mill = reference_mill(channels={"pinion_torque": {"unit": "kNm", "despike": True} | stated})
    clean, notes = condition(rows(pinion_torque=torque), mill)
    assert np.array_equal(clean[PINION_TORQUE], torque)
    assert all(isinstance(note, Clipping) for note in notes)
    assert notes[0].time - T0 == pytest.approx(np.argmax(torque) / 1000, abs=0.005)


def test_a_long_stay_at_the_end_of_the_range_is_saturation():
    volts = np.interp(np.arange(4000), [100, 200, 500, 600], [2, 10, 10, 2])
    notes = condition(rows(pinion_torque=volts), reference_mill(channels=VOLTS), rate_hz=100.0)[1]
    assert faults(notes) == [(2.5, "pinion_torque", "saturation", True), (25, "pinion_torque", "saturation", False)]


def test_an_impossible_value_is_a_fault_and_no_load():
    clean, notes = condition(rows(pinion_torque=[RATED, 1e9, -np.inf, RATED]), rate_hz=10.0)
    assert np.array_equal(clean[PINION_TORQUE], [RATED, np.nan, np.nan, RATED], equal_nan=True)
    assert faults(notes) == [(0.1, "pinion_torque", "saturation", True)]


def at_rest(knm, speed=0.0, **options):
    loads = rows(pinion_torque=np.broadcast_to(knm, 12_000) / 100, pinion_speed=speed)
    return condition(loads, reference_mill(channels=VOLTS), rate_hz=10.0, **options)[0][PINION_TORQUE]


def test_drift_at_rest_is_taken_off_without_a_cycle():
    clean = at_rest(8.0)
    assert clean[598] == 8.0
    assert clean[1200] == pytest.approx(8 / np.e, rel=0.01)
    assert abs(clean[-1]) < 1e-6
    counter = RainflowCounter()
    counter.feed(clean)
    assert (counter.closed_cycles, len(counter.residue)) == (0, 2)
    assert np.array_equal(at_rest(8.0, cuts=range(333, 12_000, 333), restart=True), clean)


@pytest.mark.parametrize(("knm", "speed"), [(8.0, 1.76), (8.0, np.nan), (50.0, 0.0)])
def test_the_zero_stays_while_barring_without_speed_or_under_a_held_load(knm, speed):
    assert at_rest(knm, speed) == pytest.approx(knm)


def test_the_zero_moves_by_a_tenth_of_rated_at_most():
    assert at_rest(np.linspace(0, 60, 12_000))[-1] == pytest.approx(60 - 0.1 * RATED)
