"""Simulated starts, each with a kind of load or error that is hard to tell. The clean signal is the reference."""

import numpy as np
import pytest

from benchmarks.radio_trials import LEFT_OVER, left_of_errors, mill_with, trial
from drivetrain.block import PINION_TORQUE
from tests.drivetrain.signals.feeding import condition

REAL = {
    "a motor shaft rattles while the pinion swings": (61422, 78.5),
    "a motor shaft follows the pinion's blow": (60164, 6.6),
    "a motor shaft goes slack after the pinion": (61183, 13.5),
    "a tooth's gentle answer is lost in the other shaft's ripple": (61005, 4.4),
    "a tooth's ringing is lost in a larger swing": (62411, 44.9),
    "a pinion swings alone behind a clutch": (62689, 13.6),
    "a tooth rebounds behind a clutch, and bends the shaft": (100184, 12.3),
    "a tooth rings down behind a clutch": (100199, 3.4),
    "both shafts swing through the backlash": (61880, 42.2),
    "a light load dips under noise": (63553, 73.4),
    "a noisy bending passes zero": (61228, 37.8),
    "noise throws one sample far out": (62407, 76.4),
}
ERRORS = {
    "a spike on the bending under a real blow": (60051, 20.48),
    "a spike on all channels under a real blow": (60411, 53.861),
    "a spike just before a real blow": (61640, 33.051),
    "a spike briefer than any impact, behind a clutch": (60294, 32.045),
    "a spike whose edge is a ramp at 500 Hz": (61186, 73.252),
    "low hash that the other shaft does not feel": (60324, 39.944),
    "hash that only the other channels give away": (61616, 32.788),
    "slow hash that breaks off, behind a clutch": (63064, 7.383),
    "hash that runs smoothly before its last edge": (63664, 18.037),
    "a rail that one shaft holds alone, after a blow": (63692, 48.138),
    "a rail just after a tooth's impact": (63667, 46.568),
    "a rail on one torque at the end of the samples": (63230, 94.048),
    "a rail on all channels at the end of the samples": (60217, 85.461),
}


def despiked_around(each, loads, at_s, *, is_cut=False):
    """The 3 s that lead up to this time, and the second after it, despiked within the rest.

    If it `is_cut`, the half second to either side comes in blocks of 23 ms, with a restart after each.
    """
    span, result = slice(max(round((at_s - 3) * each.rate_hz), 0), round((at_s + 1) * each.rate_hz)), loads.copy()
    times_s = np.arange(at_s - 0.5, min(at_s + 0.5, (loads.shape[1] - 1) / each.rate_hz), 0.023)
    cuts = [round(time_s * each.rate_hz) - span.start for time_s in times_s]
    options = {"cuts": cuts, "restart": True} if is_cut else {}
    result[:, span] = condition(loads[:, span], rate_hz=each.rate_hz, mill=mill_with(each.starter), **options)[0]
    return result


@pytest.mark.parametrize("kind", REAL)
def test_a_real_load_is_kept_however_the_samples_are_cut(kind):
    seed, at_s = REAL[kind]
    each = trial(seed)
    for is_cut in (False, True):
        assert np.array_equal(despiked_around(each, each.clean, at_s, is_cut=is_cut), each.clean)


@pytest.mark.parametrize("kind", ERRORS)
def test_an_error_is_removed_however_the_samples_are_cut(kind):
    seed, at_s = ERRORS[kind]
    each = trial(seed)
    despiked = despiked_around(each, each.dirty, at_s)
    assert np.array_equal(despiked_around(each, each.dirty, at_s, is_cut=True), despiked)
    lefts = left_of_errors(each, despiked, [0, 1, 2])
    (left,) = (left for left, span in lefts if span.start <= at_s * each.rate_hz < span.stop)
    assert left <= LEFT_OVER


def test_hash_that_follows_the_switch_on_shock_leaves_that_peak_whole():
    each = trial(61931)
    assert despiked_around(each, each.dirty, 2.0)[PINION_TORQUE, :2070].max() == each.clean[PINION_TORQUE].max()
