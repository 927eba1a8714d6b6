"""Thermal stress in a trunnion: a thick tube with free ends, and steady conduction through its wall.

Tension is positive. Stresses depend only on the difference between the two surface temperatures.
"""

import math
from dataclasses import dataclass

from drivetrain.description.trunnion import Trunnion

# Chosen: strains count from the size at this temperature.
UNSTRAINED_C = 20.0


@dataclass(frozen=True, slots=True)
class WallPoint:
    """Strains include the free expansion from 20 °C."""

    radius_mm: float
    temperature_c: float
    radial_mpa: float
    hoop_mpa: float
    axial_mpa: float
    radial_microstrain: float
    hoop_microstrain: float
    axial_microstrain: float


def _log_ratio(tube: Trunnion) -> float:
    return math.log(tube.outer_radius_mm / tube.inner_radius_mm)


def _restrained_mpa_per_k(tube: Trunnion) -> float:
    """α E / (1 − ν)."""
    return tube.expansion_per_k * tube.elastic_modulus_gpa * 1000 / (1 - tube.poisson_ratio)


def conducted_k(tube: Trunnion, heat_flow_kw: float) -> float:
    """How much hotter the inside is while this heat flows outwards: Q L / (2π λ l)."""
    assert tube.conductivity_w_per_m_k and tube.length_mm
    return 1000 * heat_flow_kw * _log_ratio(tube) / (2 * math.pi * tube.conductivity_w_per_m_k * tube.length_mm / 1000)


def surface_stresses_mpa(tube: Trunnion, inner_c: float, outer_c: float) -> tuple[float, float]:
    """Inside and outside. Hoop and axial stress are equal there, and the inside is always the larger."""
    inner2, outer2 = tube.inner_radius_mm**2, tube.outer_radius_mm**2
    full_mpa, mean = _restrained_mpa_per_k(tube) * (outer_c - inner_c), 1 / (2 * _log_ratio(tube))
    return full_mpa * (outer2 / (outer2 - inner2) - mean), full_mpa * (inner2 / (outer2 - inner2) - mean)


def wall_point(tube: Trunnion, inner_c: float, outer_c: float, radius_mm: float) -> WallPoint:
    inner2, outer2, radius2 = tube.inner_radius_mm**2, tube.outer_radius_mm**2, radius_mm**2
    slope_k = (outer_c - inner_c) / _log_ratio(tube)

    def rise_k(at_mm: float) -> float:
        return slope_k * math.log(at_mm / tube.inner_radius_mm)

    def integral(to_mm: float) -> float:
        """∫ (T − T1) r dr from the inner radius."""
        return rise_k(to_mm) * to_mm**2 / 2 - slope_k * (to_mm**2 - inner2) / 4

    whole, part, per_k = (
        integral(tube.outer_radius_mm) / (outer2 - inner2),
        integral(radius_mm),
        _restrained_mpa_per_k(tube),
    )
    radial = per_k * ((radius2 - inner2) * whole - part) / radius2
    hoop = per_k * (((radius2 + inner2) * whole + part) / radius2 - rise_k(radius_mm))
    axial = per_k * (2 * whole - rise_k(radius_mm))
    temperature_c = inner_c + rise_k(radius_mm)

    def microstrain(along_mpa: float) -> float:
        elastic = (along_mpa - tube.poisson_ratio * (radial + hoop + axial - along_mpa)) / tube.elastic_modulus_gpa
        return 1e3 * elastic + 1e6 * tube.expansion_per_k * (temperature_c - UNSTRAINED_C)

    return WallPoint(radius_mm, temperature_c, radial, hoop, axial, *map(microstrain, (radial, hoop, axial)))
