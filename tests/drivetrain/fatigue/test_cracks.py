import math

import numpy as np
import pytest

from drivetrain.description.crack import CrackGrowth
from drivetrain.fatigue import cracks
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.life import LONGEST_YEARS
from tests.reference import reference_mill

SHAFT = reference_mill().drives["a"].pinion_shaft
NO_THRESHOLD = CrackGrowth(threshold_mpa_sqrt_m=0)


def cycles(notch_ranges_mpa, counts, plane=0):
    zeros = np.zeros(len(counts), dtype=int)
    return Cycles(zeros + plane, zeros, np.array(notch_ranges_mpa) / 2.2, 0.0 * zeros, np.array(counts, dtype=float))


def intensity(depth_mm, stress_mpa):
    beta = math.pi * depth_mm / 640
    shape = 1.84 / math.pi * math.sqrt(math.tan(beta) / beta) / math.cos(beta)
    return shape * (0.923 + 0.199 * (1 - math.sin(beta)) ** 4) * stress_mpa * math.sqrt(math.pi * depth_mm / 1000)


def test_the_geometry_factor_has_its_reference_value():
    assert cracks.geometry_factor(np.array([0.1])) == pytest.approx([0.6096], abs=5e-5)


@pytest.mark.parametrize(("flaw_mm", "expected"), [(1, 1.5597e6), (0.1, 2.6066e6), (0.01, 3.999e6)])
def test_growth_to_half_the_diameter_takes_the_reference_cycles(flaw_mm, expected):
    crack = cracks.forecast(SHAFT, NO_THRESHOLD, flaw_mm, cycles([], []), cycles([100], [1]))
    assert (crack.years, crack.critical_depth_mm) == pytest.approx((expected, 160), rel=2e-4)


@pytest.mark.parametrize(("range_mpa", "grows"), [(54, False), (56, True)])
def test_steady_bending_starts_to_grow_the_flaw_at_about_55_mpa(range_mpa, grows):
    crack = cracks.forecast(SHAFT, CrackGrowth(), 1.0, cycles([], []), cycles([2.2 * range_mpa], [1e8]))
    assert (crack.years < LONGEST_YEARS) == grows


def test_a_mixed_spectrum_agrees_with_growing_the_crack_step_by_step():
    ranges_mpa, counts = [400, 60], [20, 2000]
    depth_mm, depths = 1.0, []
    while intensity(depth_mm, 200) < 50:
        depths.append(depth_mm)
        swings = [intensity(depth_mm, each) for each in ranges_mpa]
        depth_mm += sum(n * 1.36e-7 * k**2.25 for n, k in zip(counts, swings, strict=True) if k > 4.4)
    past, yearly = (cycles(ranges_mpa, np.array(counts) * times, plane=3) for times in (500, 1))
    crack = cracks.forecast(SHAFT, CrackGrowth(), 1.0, past, yearly)
    assert (crack.depth_mm, crack.years) == pytest.approx((depths[500], len(depths) - 500), rel=5e-3)
    assert (crack.plane_deg, crack.critical_depth_mm) == (45, pytest.approx(depth_mm, rel=0.01))


def test_a_crack_that_became_critical_in_the_past_says_when():
    crack = cracks.forecast(SHAFT, NO_THRESHOLD, 1.0, cycles([100], [4 * 1.5597e6]), cycles([100], [1]))
    assert (crack.years, crack.past_share) == (0, pytest.approx(0.25, rel=1e-3))
