import numpy as np
import pytest

from drivetrain.block import PINION_SPEED, Block
from drivetrain.signals.calibrator import Calibrator, CalibratorState, ChannelSamples
from tests.drivetrain.signals.feeding import condition, noise, rows
from tests.reference import reference_mill

PULSES = {"unit": "V", "pulses_per_turn": 6, "pulse_threshold": 2.5}
MILL = reference_mill(channels={"pinion_speed": PULSES, "motor_speed": PULSES})


def train(rpm, missing=()):
    reflectors = np.cumsum(rpm) / 60_000 * 6
    return 5.0 * ((reflectors % 1 > 0.7) & ~np.isin(reflectors // 1, missing)) + noise(len(rpm), 0.05)


def speed_of(volts, **options):
    return condition(rows(pinion_speed=volts), MILL, **options)[0][PINION_SPEED]


@pytest.mark.parametrize("rpm", [1.76, 20, 176.1])
def test_a_steady_train_gives_its_speed(rpm):
    assert speed_of(train(np.full(20_000, rpm)))[12_000:] == pytest.approx(rpm, rel=0.005)


def test_a_reflector_that_is_missed_in_every_turn_does_not_show():
    volts = train(np.full(10_000, 176.1), missing=range(10, 200, 6))
    assert speed_of(volts)[1000:] == pytest.approx(176.1, rel=0.01)


def test_speed_follows_a_start_and_a_stop_to_standstill_however_it_is_cut():
    rpm = np.interp(np.arange(70_000), [5000, 25_000, 30_000, 50_000], [0, 176, 176, 0])
    speed = speed_of(train(rpm))
    assert np.isnan(speed[0])
    assert not speed[2100:5000].any()
    assert np.abs(speed - rpm)[9000:47_000].max() < 7
    assert not speed[60_000:].any()
    cut = speed_of(train(rpm), cuts=range(997, 70_000, 997), restart=True)
    assert np.array_equal(cut, speed, equal_nan=True)


def test_missing_samples_give_no_speed_and_no_false_one_after():
    volts = train(np.full(6000, 176.1))
    volts[2000:3000] = np.nan
    speed = speed_of(volts)
    assert np.isnan(speed[2000:3000]).all()
    assert speed[np.isfinite(speed)] == pytest.approx(176.1, rel=0.02)


def test_the_motor_may_send_pulses_too():
    raw = ChannelSamples(
        Block(0.0, 1000.0, 0, rows(pinion_speed=np.zeros(900))), {"motor_speed": train(np.full(900, 995))}
    )
    speed = Calibrator(MILL, "a", CalibratorState()).feed(raw).others["motor_speed"]
    assert speed[200:] == pytest.approx(995, rel=0.02)
