"""The speed and power of a tumbling mill, and the fill that a power implies.

The charge is a circular segment, held at a fixed angle. Its moment about the axis is greatest at half fill, and the
same for a fill and for 100 % less that fill.
"""

import math
from dataclasses import dataclass

from drivetrain.description.charge import Charge

GRAVITY = 9.81
# Chosen: how far the model's power may be off.
POWER_DOUBT = 0.05


@dataclass(frozen=True, slots=True)
class Fill:
    """`fill_pct` is on the side of half fill that the configured fill is on; `other_pct` draws the same power.

    `range_pct` is what 5 % more or less net power gives. It is `ambiguous` when that range takes in both fills.
    """

    fill_pct: float | None
    other_pct: float | None
    range_pct: tuple[float, float] | None
    ambiguous: bool
    note: str


def critical_speed_rpm(diameter_m: float) -> float:
    return 42.305 / math.sqrt(diameter_m)


def _fill_pct(half_angle: float) -> float:
    return 100 * (half_angle - math.sin(2 * half_angle) / 2) / math.pi


def centroid_share(fill_pct: float) -> float:
    """The radius of the charge's centroid, as a share of the mill's."""
    low, high = 0.0, math.pi
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if _fill_pct(middle) < fill_pct else (low, middle)
    return 2 / 3 * math.sin(low) ** 3 / (math.pi * fill_pct / 100)


def net_power_kw(charge: Charge, fill_pct: float, mill_rpm: float) -> float:
    """M g rc sin γ ω."""
    radius_m = charge.diameter_m / 2
    mass_kg = charge.density_kg_per_m3 * fill_pct / 100 * math.pi * radius_m**2 * charge.length_m
    arm_m = centroid_share(fill_pct) * radius_m * math.sin(math.radians(charge.angle_deg))
    return mass_kg * GRAVITY * arm_m * mill_rpm * math.pi / 30 / 1000


def predicted_power_kw(charge: Charge, fill_pct: float, mill_rpm: float) -> float:
    return charge.no_load_kw + charge.net_power_factor * net_power_kw(charge, fill_pct, mill_rpm)


def _lower_fill_pct(share_of_most: float) -> float:
    """Net power goes with the cube of the sine of the segment's half angle."""
    return _fill_pct(math.asin(min(share_of_most, 1.0) ** (1 / 3)))


def estimate_fill(charge: Charge, power_kw: float, mill_rpm: float) -> Fill:
    if not 0 < mill_rpm < critical_speed_rpm(charge.diameter_m):
        return Fill(None, None, None, False, "the model holds only between rest and the critical speed")
    most_kw = predicted_power_kw(charge, 50, mill_rpm)
    share = (power_kw - charge.no_load_kw) / (most_kw - charge.no_load_kw)
    if share <= 0:
        return Fill(None, None, None, False, "the power is no more than no_load_kw")
    if share > 1:
        note = f"no fill draws over {most_kw:,.1f} kW at this speed: check the density and net_power_factor"
        return Fill(None, None, None, False, note)
    least, fill, most = (_lower_fill_pct(share * factor) for factor in (1 - POWER_DOUBT, 1, 1 + POWER_DOUBT))
    ambiguous = share * (1 + POWER_DOUBT) >= 1
    if ambiguous:
        most = 100 - least
    if charge.fill_pct > 50:
        least, fill, most = 100 - most, 100 - fill, 100 - least
    if ambiguous:
        note = f"ambiguous: near half fill the power hardly changes, and anything from {least:.0f} to {most:.0f} % fits"
    else:
        note = f"{least:.0f} to {most:.0f} % if the model is 5 % off; a fill of {100 - fill:.0f} % draws the same power"
    return Fill(fill, 100 - fill, (least, most), ambiguous, note)
