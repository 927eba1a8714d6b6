"""The profile of a cam that moves its ring on by one roller in each turn.

ψ is the cam's angle. A point is u + iv in mm, in the cam's own frame. The profile runs clockwise from the cusp at
ψ = −Δ, through the blunt point at π, and back to the cusp at 2π + Δ. Convex curvature is positive.
"""

import math
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from drivetrain.arrays import Floats

Points = NDArray[np.complex128]


class CamGeometry(Protocol):
    """The dimensions that fix a profile. The configuration's `Cam` has them, and is checked with this module."""

    @property
    def rollers(self) -> int: ...
    @property
    def centre_distance_mm(self) -> float: ...
    @property
    def roller_circle_radius_mm(self) -> float: ...
    @property
    def roller_radius_mm(self) -> float: ...


def _roller_from_ring_axis(cam: CamGeometry, psi: Floats) -> Points:
    phi = -(math.pi * (1 - 1 / cam.rollers) + psi / cam.rollers)
    return np.asarray(cam.roller_circle_radius_mm * np.exp(1j * phi))


def _pitch_radius_mm(cam: CamGeometry) -> float:
    return cam.centre_distance_mm / (cam.rollers + 1)


def _normal(cam: CamGeometry, psi: Floats) -> Points:
    """From the pitch point to the roller's centre, in the fixed frame: b3 at the angle δ."""
    return _roller_from_ring_axis(cam, psi) + cam.centre_distance_mm - _pitch_radius_mm(cam)


def points_mm(cam: CamGeometry, psi: Floats) -> Points:
    """The points of the profile at these cam angles."""
    normal = _normal(cam, psi)
    return np.asarray(np.exp(-1j * psi) * (_pitch_radius_mm(cam) + normal * (1 - cam.roller_radius_mm / abs(normal))))


def tangents(cam: CamGeometry, psi: Floats) -> Points:
    """The profile's unit tangents, in the direction of rising ψ."""
    normal = _normal(cam, psi)
    return np.asarray(-1j * np.exp(-1j * psi) * normal / abs(normal))


def pressure_angle_deg(cam: CamGeometry, psi: Floats) -> Floats:
    arm_mm = (cam.centre_distance_mm - _pitch_radius_mm(cam)) * np.sin(np.angle(_normal(cam, psi)))
    return np.asarray(np.degrees(np.arccos(np.minimum(abs(arm_mm) / cam.roller_circle_radius_mm, 1))))


def _pitch_curvature_per_mm(cam: CamGeometry, psi: Floats) -> Floats:
    """Of the path of the roller's centre round the cam."""
    roller, rate = _roller_from_ring_axis(cam, psi), 1 + 1 / cam.rollers
    first, second = cam.centre_distance_mm + rate * roller, cam.centre_distance_mm + rate**2 * roller
    return np.asarray((first.conjugate() * second).real / abs(first) ** 3)


def curvature_per_mm(cam: CamGeometry, psi: Floats) -> Floats:
    pitch = _pitch_curvature_per_mm(cam, psi)
    return pitch / (1 - cam.roller_radius_mm * pitch)


def extension_rad(cam: CamGeometry) -> float:
    """The extension angle Δ, at which the profile closes: v(−Δ) = 0. NaN if it does not."""
    low, high = 0.0, math.pi
    for _ in range(6):
        grid = np.linspace(low, high, 200)
        past = int(np.argmax(points_mm(cam, -grid).imag >= 0))
        if past == 0:
            return math.nan
        low, high = float(grid[past - 1]), float(grid[past])
        if high - low < 1e-10:
            break
    return high


def is_convex(cam: CamGeometry) -> bool:
    return cam.roller_circle_radius_mm / cam.centre_distance_mm <= (cam.rollers / (cam.rollers + 1)) ** 2


def geometry_error(cam: CamGeometry) -> str | None:
    """Why this cam cannot be made, as "key: what was expected"."""
    largest_mm = cam.centre_distance_mm * cam.rollers / (cam.rollers + 1)
    if cam.roller_circle_radius_mm >= largest_mm:
        return f"roller_circle_radius_mm: expected less than {largest_mm:.6g}, or the cam is undercut"
    sharpest = float(_pitch_curvature_per_mm(cam, np.linspace(-math.pi, math.pi, 4000)).max())
    limit_mm, why = min(
        (1 / sharpest, "the cam is undercut"),
        (cam.roller_circle_radius_mm * math.sin(math.pi / cam.rollers), "the rollers touch each other"),
        (cam.centre_distance_mm - cam.roller_circle_radius_mm, "the rollers reach the cam's axis"),
    )
    if cam.roller_radius_mm >= limit_mm:
        return f"roller_radius_mm: expected less than {limit_mm:.4g}, or {why}"
    if math.isnan(extension_rad(cam)):
        return "roller_radius_mm: expected a smaller roller, as the profile does not close"
    return None
