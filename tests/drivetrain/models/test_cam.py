import math

import numpy as np
import pytest
from pytest import approx

from drivetrain.cam import profile
from drivetrain.cam.blend import blend_between, outline
from drivetrain.cam.contact import worst_contact
from drivetrain.description.cam import Cam
from drivetrain.errors import InputError
from tests.other_mills import CAM

PUBLISHED, DELTA = Cam(**CAM), 1.12889


def measured(points):
    """Position, unit tangent and curvature at the middle of three close points that run clockwise."""
    a, b, c = points
    return b, (c - a) / abs(c - a), -2 * ((b - a).conjugate() * (c - b)).imag / abs((b - a) * (c - b) * (c - a))


def around(psi):
    return profile.points_mm(PUBLISHED, psi + np.array([-1e-4, 0, 1e-4]))


def test_the_profile_has_the_published_points():
    assert profile.extension_rad(PUBLISHED) == approx(DELTA, abs=1e-5)
    points = outline(PUBLISHED, 400, 6, 45, None, None).points_mm
    assert points[[0, 1, 2, 7, -1]] == approx([90.63, 90.18 - 1.78j, 89.69 - 3.54j, 86.74 - 12.01j, 90.63], abs=0.007)
    assert profile.pressure_angle_deg(PUBLISHED, np.array([0, math.pi])) == approx([9.16, 90], abs=0.005)


@pytest.mark.parametrize("psi", [-1, 0.5, 2, math.pi, 5])
def test_curvature_is_that_of_the_circle_through_neighbouring_points(psi):
    assert profile.curvature_per_mm(PUBLISHED, np.array([psi]))[0] == approx(measured(around(psi))[2], rel=1e-4)


@pytest.mark.parametrize(("radius_mm", "convex"), [(862, True), (863, False)])
def test_the_cam_is_convex_up_to_the_published_limit(radius_mm, convex):
    cam = Cam(**CAM | {"roller_circle_radius_mm": radius_mm})
    assert profile.is_convex(cam) == convex == (profile.curvature_per_mm(cam, np.linspace(0, math.pi, 99)).min() >= 0)


@pytest.mark.parametrize("depth_mm", [None, 0.8])
@pytest.mark.parametrize(
    ("joins", "tip"), [((0.1 - DELTA, 2 * math.pi + DELTA - 0.15), -DELTA), ((math.pi - 0.8, math.pi + 0.6), math.pi)]
)
def test_a_blend_keeps_position_slope_and_curvature_at_its_joins(joins, tip, depth_mm):
    blend = blend_between(PUBLISHED, np.array(joins), tip, depth_mm)
    assert blend.radius_mm.degree() == (5 if depth_mm is None else 6)
    for psi in joins:
        angles = blend.angles(around(psi))
        assert measured(blend.points_mm(angles)) == approx(measured(around(psi)), abs=2e-6)
        assert blend.curvature_per_mm(angles)[1] == approx(measured(around(psi))[2], abs=2e-6)
    if depth_mm:
        assert blend.radius_mm(0) == approx((90.634 if tip < 0 else 906 - 870 - 11) - depth_mm, abs=1e-3)


def test_the_blended_outline_has_no_corner_left():
    shape = outline(PUBLISHED, 4000, 6, 45, None, 0.8)

    def sharpest_turn_deg(closed):
        sides = np.diff(closed)
        return np.degrees(abs(np.angle(sides / np.roll(sides, 1))).max())

    assert sharpest_turn_deg(shape.points_mm) > 25 and sharpest_turn_deg(shape.blended_mm) < 1
    assert shape.proud_mm < 1e-3


def test_blends_that_would_leave_neither_cam_driving_are_refused():
    with pytest.raises(InputError, match="neither cam"):
        outline(PUBLISHED, 400, 10, 60, None, None)


def test_contact_force_balances_the_cams_torque_where_the_other_cam_takes_over():
    point, tangent, curvature = measured(around(math.pi - DELTA))
    force_n = 30_000 / abs((point.conjugate() * tangent).real)
    hertz_mpa = math.sqrt(force_n / 20 * (curvature + 1 / 11) * 207_000 / (2 * (1 - 0.3**2)) / math.pi)
    contact = worst_contact(PUBLISHED)
    assert contact.force_kn(-0.03) == approx(force_n / 1000, rel=1e-4)
    assert contact.stress_mpa(0.03) == approx(hertz_mpa, rel=3e-3)
