"""The damage of one cycle, from the shaft's S-N curve."""

import math
from functools import lru_cache

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Shaft

KNEE_CYCLES = 1e6
SEPARATE_CYCLES = 2e6
# For bending, then shear: the range at that many cycles, the slope, and the range under which nothing counts.
SEPARATE_CURVES = ((160.0, 3.0, 117.89), (100.0, 5.0, 45.73))


def slope_below_knee(shaft: Shaft) -> float:
    return 2 * shaft.sn_slope - 1 if shaft.below_knee == "haibach" else shaft.sn_slope


def cycle_damage(shaft: Shaft, range_mpa: Floats, mean_mpa: Floats) -> Floats:
    """The damage 1 / N of full cycles of nominal stress, with notch factor and Goodman's correction. At most 1."""
    margin = 1 - np.maximum(mean_mpa, 0) * _per_strength(shaft)
    with np.errstate(over="ignore"):
        ratio = shaft.notch_factor * range_mpa / 2 / np.maximum(margin, 1e-300) / shaft.knee_mpa
        damage = ratio ** np.where(ratio < 1, slope_below_knee(shaft), shaft.sn_slope) / KNEE_CYCLES
    if shaft.below_knee == "cutoff":
        damage = np.where(ratio < 1, 0.0, damage)
    return np.minimum(damage, 1.0)


def separate_damage(shaft: Shaft, range_mpa: Floats, *, shear: bool) -> Floats:
    """The damage 1 / N by the `separate` method: in range, with no mean correction."""
    reference_mpa, slope, cutoff_mpa = SEPARATE_CURVES[shear]
    notch_range_mpa = shaft.notch_factor * range_mpa
    damage = np.minimum((notch_range_mpa / reference_mpa) ** slope / SEPARATE_CYCLES, 1)
    return np.where(notch_range_mpa < cutoff_mpa, 0.0, damage)


def reserve_factor(shaft: Shaft, bending_amplitude_mpa: float, shear_mean_mpa: float) -> float | None:
    """The fatigue reserve factor 1 / (Kf σa / Se + √3 τm / Sut), or None for a shaft without load."""
    used = shaft.notch_factor * bending_amplitude_mpa / shaft.knee_mpa + _shear_share(shaft, shear_mean_mpa)
    return 1 / used if used > 1e-9 else None


def amplitude_at_reserve_mpa(shaft: Shaft, reserve: float, shear_mean_mpa: float) -> float:
    """The bending amplitude that leaves this reserve factor. Negative if the torque alone leaves less."""
    return (1 / reserve - _shear_share(shaft, shear_mean_mpa)) * shaft.knee_mpa / shaft.notch_factor


def _shear_share(shaft: Shaft, shear_mean_mpa: float) -> float:
    return math.sqrt(3) * abs(shear_mean_mpa) / shaft.ultimate_strength_mpa


def _per_strength(shaft: Shaft) -> float:
    return 1 / shaft.ultimate_strength_mpa if shaft.mean_stress == "goodman" else 0.0


@lru_cache(maxsize=256)
def kernel_table(shaft: Shaft) -> Floats:
    """`cycle_damage` laid out for `kernels.book_cycles`."""
    above, below = shaft.sn_slope, slope_below_knee(shaft)
    octaves = np.arange(-128, 128)
    by_octave = np.exp2(np.clip(octaves * np.where(octaves < 0, below, above), -900, 100)) / KNEE_CYCLES
    if shaft.below_knee == "cutoff":
        by_octave[octaves < 0] = 0
    centres = 1 + (np.arange(256) + 0.5) / 256
    sides = [[*np.cumprod((slope - np.arange(4)) / np.arange(1, 5)), *centres**slope] for slope in (above, below)]
    range_to_ratio = shaft.notch_factor / 2 / shaft.knee_mpa
    return np.concatenate([[range_to_ratio, _per_strength(shaft)], by_octave, *sides, 2.0**-52 / centres])
