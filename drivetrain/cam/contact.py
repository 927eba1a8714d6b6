"""The force and stress between cam and roller."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drivetrain.cam.profile import CamGeometry, curvature_per_mm, extension_rad, pressure_angle_deg


class CamStage(CamGeometry, Protocol):
    """A cam's geometry, with the width and the material that its contact stress also depends on."""

    @property
    def width_mm(self) -> float: ...
    @property
    def elastic_coefficient_sqrt_mpa(self) -> float: ...


@dataclass(frozen=True, slots=True)
class Contact:
    """The highest pressure angle, force and Hertz stress within a turn, under 1 kNm on the cam shaft."""

    pressure_angle_deg: float
    unit_force_kn: float
    unit_stress_mpa: float

    def force_kn(self, cam_torque_knm: float) -> float:
        return self.unit_force_kn * abs(cam_torque_knm)

    def stress_mpa(self, cam_torque_knm: float) -> float:
        return self.unit_stress_mpa * math.sqrt(abs(cam_torque_knm))


def worst_contact(cam: CamStage) -> Contact:
    """Find the worst contact in a turn.

    The cams are half a turn apart, and the one with the lower pressure angle carries all.

    Only the flank from the cusp to the blunt point pushes the ring forwards; the other flank would brake it.
    """
    one = np.linspace(0, math.pi, 2001) - extension_rad(cam)
    other = one + math.pi
    takes_over = (other < math.pi) & (pressure_angle_deg(cam, other) < pressure_angle_deg(cam, one))
    psi = np.where(takes_over, other, one)
    angle_deg = pressure_angle_deg(cam, psi)
    force_n = cam.rollers * 1e6 / (cam.roller_circle_radius_mm * np.cos(np.radians(angle_deg)))
    curvatures = curvature_per_mm(cam, psi) + 1 / cam.roller_radius_mm
    stress_mpa = cam.elastic_coefficient_sqrt_mpa * np.sqrt(force_n * curvatures / cam.width_mm)
    return Contact(float(angle_deg.max()), float(force_n.max()) / 1000, float(stress_mpa.max()))
