import math

import numpy as np
import pytest
from pytest import approx

from drivetrain.trunnion import conducted_k, surface_stresses_mpa, wall_point
from tests.reference import reference_mill

TUBE = reference_mill().trunnions["feed"]


def test_the_reference_trunnion_has_the_reference_stresses():
    assert surface_stresses_mpa(TUBE, 100, 50) == approx((-95.256, 76.173), abs=1e-3)
    middle = wall_point(TUBE, 100, 50, 600)
    assert (middle.radial_mpa, middle.hoop_mpa, middle.axial_mpa) == approx((-7.027, 4.662, -2.365), abs=1e-3)


@pytest.mark.parametrize(("radius_mm", "celsius", "stress_mpa"), [(500, 100, -95.256), (700, 50, 76.173)])
def test_a_surface_is_free_of_radial_stress(radius_mm, celsius, stress_mpa):
    point = wall_point(TUBE, 100, 50, radius_mm)
    found = point.temperature_c, point.radial_mpa, point.hoop_mpa, point.axial_mpa
    assert found == approx((celsius, 0, stress_mpa, stress_mpa), abs=1e-3)


def test_the_strains_fit_together_and_the_ends_carry_no_force():
    radii = np.linspace(500, 700, 401)
    wall = [wall_point(TUBE, 100, 50, radius) for radius in radii]
    growth = np.gradient(radii * [each.hoop_microstrain for each in wall], radii, edge_order=2)
    assert growth == approx([each.radial_microstrain for each in wall], abs=0.01)
    assert np.ptp([each.axial_microstrain for each in wall]) < 1e-6
    assert np.trapezoid(radii * [each.axial_mpa for each in wall], radii) / 120_000 == approx(0, abs=1e-3)


def test_an_evenly_warm_trunnion_grows_without_stress():
    point = wall_point(TUBE, 120, 120, 600)
    assert (point.hoop_mpa, point.hoop_microstrain) == approx((0, 1200))


def test_a_heat_flow_gives_the_difference_that_fouriers_law_needs():
    tube = TUBE.model_copy(update={"length_mm": 800, "conductivity_w_per_m_k": 45})
    inner_c = 50 + conducted_k(tube, 30)
    k_per_m = (
        wall_point(tube, inner_c, 50, 599.5).temperature_c - wall_point(tube, inner_c, 50, 600.5).temperature_c
    ) * 1e3
    assert 45 * 2 * math.pi * 0.6 * 0.8 * k_per_m == approx(30_000, rel=1e-5)
