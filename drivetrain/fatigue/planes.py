"""The signals that are counted, and which of their sums each damage method reads."""

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description.shaft import Method

ANGLES_DEG = tuple(range(0, 180, 15))
# The plane at 0° carries the bending stress alone.
SIGNALS = ("pinion_bending", *(f"plane_{angle}" for angle in ANGLES_DEG[1:]), "pinion_torque")
PURE_BENDING, PLANE_45, TORSION = ANGLES_DEG.index(0), ANGLES_DEG.index(45), len(ANGLES_DEG)
# Negative torque puts this plane in tension, as positive torque does that at 45°.
PLANE_135 = ANGLES_DEG.index(135)
# The planes that carry both stresses.
MIXED = slice(PURE_BENDING + 1, TORSION)
# Damage has a column for each signal, then one for each half of the `separate` method.
SEPARATE_BENDING, SEPARATE_SHEAR = TORSION + 1, TORSION + 2
COLUMNS = SEPARATE_SHEAR + 1

PHASES = ("steady", "start_stop", "barring")
METHODS: tuple[Method, ...] = ("critical_plane", "combined_45", "torsion", "separate")

# Stress on the plane at θ: σ cos²θ + τ sin 2θ. Rounded, so that 0°, 45° and 90° are exact.
_angles = np.radians(ANGLES_DEG)
WEIGHTS = np.vstack([np.column_stack([np.cos(_angles) ** 2, np.sin(2 * _angles)]).round(15), [0.0, 1.0]])


def by_column(bending: float, torque: float, both: float) -> Floats:
    """A value for each column, by the stresses that it is counted from."""
    values = np.full(COLUMNS, float(both))
    values[PURE_BENDING] = values[SEPARATE_BENDING] = bending
    values[TORSION] = values[SEPARATE_SHEAR] = torque
    return values


def sums_of(method: Method, columns: Floats, tension_plane: int) -> Floats:
    """The Miner sums of a method, from an array whose first axis is the columns. The largest of them governs.

    `tension_plane` is the one that `combined_45` reads: PLANE_45 or PLANE_135.
    """
    if method == "critical_plane":
        return columns[:TORSION]
    if method == "separate":
        return columns[SEPARATE_BENDING : SEPARATE_BENDING + 1] + columns[SEPARATE_SHEAR:]
    column = tension_plane if method == "combined_45" else TORSION
    return columns[column : column + 1]


def governing(method: Method, damage: Floats, tension_plane: int) -> float:
    """The method's largest sum, from damage as [column, phase]."""
    return float(sums_of(method, damage, tension_plane).sum(axis=1).max())
