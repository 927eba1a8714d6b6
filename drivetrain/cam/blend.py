"""Rounds off the cam's cusp and blunt point, with polar polynomials about its axis.

The fifth order meets the profile's position, slope and curvature at both joins. The sixth also passes through a point
at a chosen depth under the one that it replaces.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from drivetrain.arrays import Floats
from drivetrain.cam import profile
from drivetrain.cam.profile import CamGeometry
from drivetrain.errors import InputError


@dataclass(frozen=True, slots=True)
class Blend:
    """The curve that replaces one corner of the profile.

    `radius_mm` is a polynomial in the polar angle from `axis`, which is 1 at the cusp and −1 at the blunt point.
    """

    axis: float
    radius_mm: Polynomial

    def angles(self, points_mm: profile.Points) -> Floats:
        return np.asarray(np.angle(points_mm * self.axis))

    def points_mm(self, angles: Floats) -> profile.Points:
        return np.asarray(self.axis * self.radius_mm(angles) * np.exp(1j * angles))

    def curvature_per_mm(self, angles: Floats) -> Floats:
        radius, slope, bend = (self.radius_mm.deriv(order)(angles) for order in range(3))
        return np.asarray((radius**2 + 2 * slope**2 - radius * bend) / (radius**2 + slope**2) ** 1.5)


@dataclass(frozen=True, slots=True)
class Outline:
    """The profile at equal steps of ψ, and the blended one at the same polar angles."""

    psi: Floats
    points_mm: profile.Points
    pressure_angle_deg: Floats
    curvature_per_mm: Floats
    blended_mm: profile.Points
    blended_curvature_per_mm: Floats

    @property
    def proud_mm(self) -> float:
        """How far the blends stand outside the profile, where they would bind on a roller."""
        return float((abs(self.blended_mm) - abs(self.points_mm)).max())


def blend_between(cam: CamGeometry, joins: Floats, tip_psi: float, depth_mm: float | None) -> Blend:
    """Fit the blend that replaces one corner.

    `joins` are the ψ of the two ends, and `tip_psi` that of the point between them.
    """
    tip = complex(profile.points_mm(cam, np.array([tip_psi]))[0])
    axis, points = math.copysign(1, tip.real), profile.points_mm(cam, joins)
    heading = profile.tangents(cam, joins) / points
    angles, radius = np.angle(points * axis), abs(points)
    slope = radius * heading.real / heading.imag
    bend = (radius**2 + 2 * slope**2 - profile.curvature_per_mm(cam, joins) * (radius**2 + slope**2) ** 1.5) / radius
    wanted = [(order, angles[end], values[end]) for order, values in enumerate((radius, slope, bend)) for end in (0, 1)]
    if depth_mm is not None:
        wanted.append((0, 0.0, abs(tip) - depth_mm))
    span = [angles.min(), angles.max()]
    terms = [Polynomial.basis(power, domain=span) for power in range(len(wanted))]
    rows = [[term.deriv(order)(angle) for term in terms] for order, angle, _ in wanted]
    return Blend(axis, Polynomial(np.linalg.solve(rows, [value for *_, value in wanted]), domain=span))


def outline(
    cam: CamGeometry,
    steps: int,
    cusp_deg: float,
    blunt_deg: float,
    cusp_depth_mm: float | None,
    blunt_depth_mm: float | None,
) -> Outline:
    """The whole profile, with both corners blended.

    Each blend reaches so many degrees of cam angle to either side. A depth makes it one of the sixth order.
    """
    delta, cusp, blunt = profile.extension_rad(cam), math.radians(cusp_deg), math.radians(blunt_deg)
    if not (cusp > 0 and blunt > 0 and cusp + blunt < delta):
        raise InputError(
            f"expected blends that reach less than {math.degrees(delta):.1f}° together, or neither cam would drive "
            "for part of each turn: lower --cusp-deg or --blunt-deg"
        )
    psi = np.linspace(-delta, 2 * math.pi + delta, steps + 1)
    points, curvature = profile.points_mm(cam, psi), profile.curvature_per_mm(cam, psi)
    if ((profile.tangents(cam, psi) / points).imag >= 0).any():
        raise InputError("this profile turns back on itself, so it has no polar blend: use a smaller roller_radius_mm")
    blended, blended_curvature, from_blunt = points.copy(), curvature.copy(), abs(psi - math.pi)
    for reach, tip_psi, depth_mm, inside in (
        (math.pi + delta - cusp, -delta, cusp_depth_mm, from_blunt > math.pi + delta - cusp),
        (blunt, math.pi, blunt_depth_mm, from_blunt < blunt),
    ):
        blend = blend_between(cam, np.array([math.pi - reach, math.pi + reach]), tip_psi, depth_mm)
        angles = blend.angles(points[inside])
        if not (blend.radius_mm(angles) > 0).all():
            raise InputError("a blend this deep reaches the cam's axis: give a smaller depth")
        blended[inside], blended_curvature[inside] = blend.points_mm(angles), blend.curvature_per_mm(angles)
    return Outline(psi, points, profile.pressure_angle_deg(cam, psi), curvature, blended, blended_curvature)
