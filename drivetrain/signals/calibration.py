"""From a gauge's reading to a load (Diering, 5.2).

A strain here is that of the whole bridge read as one gauge, which is also what a shunt imitates. The bridge factor
says how many times the strain of one active gauge that is.
"""

import math

STEEL_MODULUS_GPA = 207.0
STEEL_POISSON_RATIO = 0.3
FULL_TORQUE_BRIDGE = 4.0


def full_bending_bridge(poisson_ratio: float) -> float:
    """Two gauges along the shaft and two across it."""
    return 2 * (1 + poisson_ratio)


def shunt_strain(gauge_factor: float, gauge_ohm: float, shunt_ohm: float) -> float:
    """ε = R / (k (R + R_shunt))."""
    return gauge_ohm / (gauge_factor * (gauge_ohm + shunt_ohm))


def shear_stress_mpa(strain: float, modulus_gpa: float, poisson_ratio: float, bridge_factor: float) -> float:
    """A gauge at 45° sees τ / 2G, so a full bridge gives τ = ε G / 2."""
    shear_modulus_mpa = modulus_gpa * 1e3 / (2 * (1 + poisson_ratio))
    return 2 * shear_modulus_mpa * strain / bridge_factor


def bending_stress_mpa(strain: float, modulus_gpa: float, bridge_factor: float) -> float:
    """A full bridge gives σ = ε E / (2 (1 + ν))."""
    return modulus_gpa * 1e3 * strain / bridge_factor


def torque_knm(shear_mpa: float, diameter_mm: float) -> float:
    """T = τ π d³ / 16."""
    return shear_mpa * math.pi * diameter_mm**3 / 16e6


def bending_moment_knm(stress_mpa: float, diameter_mm: float) -> float:
    """M = σ π d³ / 32."""
    return stress_mpa * math.pi * diameter_mm**3 / 32e6
