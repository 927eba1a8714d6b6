import numpy as np
import pytest

from drivetrain.block import PINION_TORQUE
from drivetrain.fatigue import RainflowCounter
from tests.drivetrain.signals.feeding import RATED, condition, rows
from tests.reference import reference_mill

VOLTS = {"pinion_torque": {"unit": "V", "scale": 100, "range": [-10, 10]}, "pinion_speed": {"unit": "rpm"}}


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
