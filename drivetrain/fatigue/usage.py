"""The usage vector: the damage, cycles and times of a stretch of a shaft's life, in one array that adds up.

Positions are part of the stored format: new ones go at the end, and a shorter vector is read with zeros there.
"""

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.fatigue.counting.kernels import CAPPED, DAMAGE_SIZE, STEADY
from drivetrain.fatigue.planes import COLUMNS, PHASES, SIGNALS, by_column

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
    # The parts of BLIND_S in which one of the two stresses was still measured.
    ONLY_BENDING_S,
    ONLY_TORQUE_S,
    # Steady time whose torque is in the load-duration table, but came from a gauge that proved wrong, or from coasting.
    FALSE_TORQUE_S,
    # Starts that the bending gauge, the torque gauge, or either of them did not see.
    STARTS_WITHOUT_BENDING,
    STARTS_WITHOUT_TORQUE,
    BLIND_STARTS,
    # Time in which a gauge was clipped: in steady running, and in the other phases.
    CLIPPED_BENDING_S,
    CLIPPED_TORQUE_S,
    CLIPPED_START_BENDING_S,
    CLIPPED_START_TORQUE_S,
    # Time under positive torque, less that under negative.
    FORWARD_S,
) = range(CYCLES.stop, CYCLES.stop + 22)
SIZE = 96
# With ten samples a turn, the missed crests of a sine hide a tenth of its damage; with fewer, quickly more.
LEAST_SAMPLES_A_TURN = 10
# The least running that tells a rate: about 50 turns of a pinion.
LEAST_STEADY_S = 15.0
# Less than any sample lasts. Time that was entered and then taken back leaves a rounding error.
NO_TIME_S = 1e-7


def nothing() -> Floats:
    """An empty usage vector."""
    return np.zeros(SIZE)


def widened(stored: Floats) -> Floats:
    """Usage vectors of any release, along the last axis, at today's size."""
    if stored.shape[-1] == SIZE:
        return stored
    return np.concatenate([stored, np.zeros((*stored.shape[:-1], SIZE - stored.shape[-1]))], axis=-1)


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


def seen_steady_s(usage: Floats) -> Floats:
    """For each column, the steady time in which all of its inputs were measured."""
    both_s = usage[STEADY_S] - usage[BLIND_S]
    torque_s = both_s + usage[ONLY_TORQUE_S]
    if not usage[BENDING_S]:
        # Format 1 has no ONLY_TORQUE_S, and entered all running of a drive without a bending gauge as blind.
        torque_s = max(torque_s, usage[STEADY_S] - (sampled_s(usage) - usage[TORQUE_S]))
    seen_s = by_column(both_s + usage[ONLY_BENDING_S], torque_s, both_s)
    return np.where(seen_s > NO_TIME_S, seen_s, 0.0)


def steady_rates(usage: Floats) -> Floats:
    """For each column, the damage of a measured second of steady running, or 0 if there is none."""
    seen_s = seen_steady_s(usage)
    return np.divide(damage_of(usage)[:, STEADY], seen_s, out=np.zeros(COLUMNS), where=seen_s > 0)


def uncounted_steady_s(usage: Floats) -> Floats:
    """For each column, the steady time whose cycles are not in its damage.

    Format 1 went on counting a gauge that was at fault, so its blind time is more than this.
    """
    no_bending_s, no_torque_s = sampled_s(usage) - usage[[BENDING_S, TORQUE_S]]
    missing_s = by_column(no_bending_s, no_torque_s, no_bending_s + no_torque_s)
    uncounted_s = np.minimum(usage[STEADY_S] - seen_steady_s(usage), missing_s)
    return np.where(uncounted_s > NO_TIME_S, uncounted_s, 0.0)


def blind_starts(usage: Floats) -> Floats:
    """For each column, the starts in which one of its inputs was not measured."""
    blind = by_column(*usage[[STARTS_WITHOUT_BENDING, STARTS_WITHOUT_TORQUE, BLIND_STARTS]])
    return np.minimum(blind, float(usage[STARTS]))


def seen_starts(usage: Floats) -> Floats:
    """For each column, the starts that were measured."""
    seen: Floats = usage[STARTS] - blind_starts(usage)
    return seen
