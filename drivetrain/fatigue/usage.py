"""The usage vector: the damage, cycles and times of a stretch of a shaft's life, in one array that adds up.

Positions are part of the stored format: new ones go into the spare room at the end.
"""

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.fatigue.counting.kernels import CAPPED, DAMAGE_SIZE
from drivetrain.fatigue.planes import COLUMNS, PHASES, SIGNALS

# DAMAGE holds, for each column, the damage of each phase and then the number of cycles that were capped at 1.
DAMAGE = slice(0, COLUMNS * DAMAGE_SIZE)
CYCLES = slice(DAMAGE.stop, DAMAGE.stop + len(SIGNALS))
(
    # Time with samples, by phase. Rest belongs to the start-stop phase, and an unknown state to the steady one.
    STEADY_S,
    START_STOP_S,
    BARRING_S,
    GAP_S,
    BENDING_S,
    TORQUE_S,
    # Time sampled too slowly to follow a turn of the shaft.
    SLOW_S,
    # Steady time in which a gauge was missing or at fault.
    BLIND_S,
    STARTS,
    OVERFLOWS,
    ENERGY_KWH,
) = range(CYCLES.stop, CYCLES.stop + 11)
SIZE = 88


def nothing() -> Floats:
    """An empty usage vector."""
    return np.zeros(SIZE)


def damage_of(usage: Floats) -> Floats:
    """Closed damage as [column, phase]; a view."""
    return usage[DAMAGE].reshape(COLUMNS, DAMAGE_SIZE)[:, : len(PHASES)]


def capped_cycles(usage: Floats) -> int:
    """Cycles that alone used up the whole life, on the signal that has most of them."""
    return int(usage[DAMAGE].reshape(COLUMNS, DAMAGE_SIZE)[:, CAPPED].max())


def sampled_s(usage: Floats) -> float:
    """The time for which there were samples."""
    return float(usage[STEADY_S] + usage[START_STOP_S] + usage[BARRING_S])


def elapsed_s(usage: Floats) -> float:
    """The time with samples, and the gaps between them."""
    return sampled_s(usage) + float(usage[GAP_S])
