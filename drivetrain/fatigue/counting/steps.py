"""The damage that each second adds, by method."""

import numpy as np

from drivetrain.arrays import Floats, kernel
from drivetrain.fatigue.planes import COLUMNS, PLANE_45, SEPARATE_BENDING, SEPARATE_SHEAR, TORSION


@kernel
def damage_steps(damage: Floats, total: Floats, used: Floats) -> Floats:
    """Adds damage[second, column, phase] to the usage `used`, and returns [second, method]. `total` came before.

    A step of the critical plane is the growth of the worst sum, so the steps add up though that plane may change.
    """
    steps, added = np.zeros((len(damage), 4)), np.zeros(COLUMNS)
    for second in range(len(damage)):
        worst = 0.0
        for plane in range(TORSION):
            at = 4 * plane
            worst = max(worst, total[at] + total[at + 1] + total[at + 2] + (used[at] + used[at + 1] + used[at + 2]))
        for column in range(COLUMNS):
            at, new = 4 * column, damage[second, column]
            added[column] = new[0] + new[1] + new[2]
            if column < TORSION:
                before = total[at] + total[at + 1] + total[at + 2] + (used[at] + used[at + 1] + used[at + 2])
                # Measured from the worst sum, or a small step would vanish in the rounding of a large total.
                steps[second, 0] = max(steps[second, 0], before - worst + added[column])
            for phase in range(4):
                used[at + phase] += new[phase]
        steps[second, 1], steps[second, 2] = added[PLANE_45], added[TORSION]
        steps[second, 3] = added[SEPARATE_BENDING] + added[SEPARATE_SHEAR]
    return steps
