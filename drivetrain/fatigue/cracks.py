"""Paris-law growth of a surface crack in a round shaft."""

from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Shaft
from drivetrain.description.crack import CrackGrowth
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.life import LONGEST_YEARS
from drivetrain.fatigue.planes import ANGLES_DEG

STEPS = 2000


def geometry_factor(depth_ratio: Floats) -> Floats:
    """The geometry factor Y of a surface crack in a bent round bar, at a/d."""
    beta = np.pi * depth_ratio / 2
    factor: Floats = 1.84 / np.pi * np.sqrt(np.tan(beta) / beta) / np.cos(beta)
    return factor * (0.923 + 0.199 * (1 - np.sin(beta)) ** 4)


def intensity_per_mpa(depths_mm: Floats, diameter_mm: float) -> Floats:
    """The stress intensity K for each MPa of stress: Y √(π a), in √m."""
    return geometry_factor(depths_mm / diameter_mm) * np.sqrt(np.pi * depths_mm / 1000)


def critical_depth_mm(growth: CrackGrowth, diameter_mm: float, highest_mpa: float) -> float:
    """The depth at which K at the highest stress reaches the toughness, or else half the diameter."""
    depths_mm = np.geomspace(1e-4, diameter_mm / 2, STEPS)
    bearable_mpa = growth.toughness_mpa_sqrt_m / intensity_per_mpa(depths_mm, diameter_mm)
    return float(np.interp(highest_mpa, bearable_mpa[::-1], depths_mm[::-1]))


def repeats_to_reach(
    growth: CrackGrowth, diameter_mm: float, depths_mm: Floats, ranges_mpa: Floats, counts: Floats
) -> Floats | None:
    """How often the cycles, well mixed, must come to grow a crack from the first depth to each.

    None if they all stay under the threshold. `ranges_mpa` include the notch factor.
    """
    order = np.argsort(-ranges_mpa)
    ranges_mpa, per_mpa = ranges_mpa[order], intensity_per_mpa(depths_mm, diameter_mm)
    sums = np.append(0.0, np.cumsum(counts[order] * ranges_mpa**growth.paris_n))
    growing = np.searchsorted(-ranges_mpa, -growth.threshold_mpa_sqrt_m / per_mpa)
    rates_mm = 1000 * growth.paris_c * per_mpa**growth.paris_n * sums[growing]
    if rates_mm[0] < 1e-100:
        return None
    return np.append(0.0, np.cumsum(np.diff(depths_mm) * (1 / rates_mm[1:] + 1 / rates_mm[:-1]) / 2))


@dataclass(frozen=True)
class CrackForecast:
    """How deep a crack is now, and how long it has until it is critical.

    `years` is LONGEST_YEARS for a crack that does not grow.

    A crack that became critical in the past did so after `past_share` of it, which else is 1.
    """

    plane_deg: int
    depth_mm: float
    critical_depth_mm: float
    years: float
    past_share: float


def grown_mm(shaft: Shaft, growth: CrackGrowth, depth_mm: float, cycles: Cycles) -> float:
    """The depth after one plane's cycles. Growth is followed up to half the diameter."""
    if depth_mm >= shaft.diameter_mm / 2:
        return depth_mm
    depths_mm, ranges_mpa = np.geomspace(depth_mm, shaft.diameter_mm / 2, STEPS), shaft.notch_factor * cycles.ranges_mpa
    repeats = repeats_to_reach(growth, shaft.diameter_mm, depths_mm, ranges_mpa, cycles.counts)
    return depth_mm if repeats is None else float(np.interp(1.0, repeats, depths_mm))


def repeats_left(shaft: Shaft, growth: CrackGrowth, depth_mm: float, critical_mm: float, cycles: Cycles) -> float:
    """How often one plane's cycles must come until the crack is critical. Infinite if they do not grow it."""
    if depth_mm >= critical_mm:
        return 0.0
    depths_mm, ranges_mpa = np.geomspace(depth_mm, critical_mm, STEPS), shaft.notch_factor * cycles.ranges_mpa
    repeats = repeats_to_reach(growth, shaft.diameter_mm, depths_mm, ranges_mpa, cycles.counts)
    return np.inf if repeats is None else float(repeats[-1])


def _on_plane(
    shaft: Shaft, growth: CrackGrowth, depth_mm: float, plane: int, past: Cycles, yearly: Cycles
) -> CrackForecast:
    highest_mpa = np.max(yearly.means_mpa + yearly.ranges_mpa / 2, initial=0.0)
    angle, critical_mm = (
        ANGLES_DEG[plane],
        critical_depth_mm(growth, shaft.diameter_mm, shaft.notch_factor * highest_mpa),
    )
    if depth_mm >= critical_mm:
        return CrackForecast(angle, depth_mm, critical_mm, 0.0, 0.0)

    def repeats(cycles: Cycles, from_mm: float) -> tuple[Floats, Floats | None]:
        depths_mm, ranges_mpa = np.geomspace(from_mm, critical_mm, STEPS), shaft.notch_factor * cycles.ranges_mpa
        return depths_mm, repeats_to_reach(growth, shaft.diameter_mm, depths_mm, ranges_mpa, cycles.counts)

    depths_mm, pasts = repeats(past, depth_mm)
    if pasts is not None:
        if pasts[-1] <= 1:
            return CrackForecast(angle, critical_mm, critical_mm, 0.0, float(pasts[-1]))
        depth_mm = float(np.interp(1.0, pasts, depths_mm))
    _, years = repeats(yearly, depth_mm)
    left = LONGEST_YEARS if years is None else min(float(years[-1]), LONGEST_YEARS)
    return CrackForecast(angle, depth_mm, critical_mm, left, 1.0)


def forecast(shaft: Shaft, growth: CrackGrowth, depth_mm: float, past: Cycles, yearly: Cycles) -> CrackForecast:
    """Forecast a crack's growth.

    A crack of this depth goes through the `past` cycles, then `yearly` ones, on the plane where it fails first.
    """
    planes = (
        _on_plane(shaft, growth, depth_mm, plane, past.of_signal(plane), yearly.of_signal(plane))
        for plane in range(len(ANGLES_DEG))
    )
    return min(planes, key=lambda each: (each.years, each.past_share, each.critical_depth_mm))
