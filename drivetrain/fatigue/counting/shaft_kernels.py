"""From loads to the stresses at the notch, and to the turns made at each level of torque."""

import numpy as np

from drivetrain.arrays import Floats, Integers, kernel
from drivetrain.block import MOTOR_TORQUE, PINION_BENDING, PINION_SPEED, PINION_TORQUE
from drivetrain.fatigue.counting.kernels import (
    BINS_PER_OCTAVE,
    CHUNK,
    LOWEST_OCTAVE,
    MEAN_SHIFT,
    PHASE_SHIFT,
    RANGE_BINS,
    SIGNAL_SHIFT,
)
from drivetrain.fatigue.planes import COLUMNS, PLANE_45, SEPARATE_BENDING, SEPARATE_SHEAR, TORSION

# The load-duration table shares the layout of the matrices, as the signal with this number. Its cells are
# [key, turns, sum of turns × torque⁵, seconds], with |torque| in kNm as the range and mean bin 1 for the back flanks.
LOAD_SIGNAL = 15
# What a drive remembers: the latest bending and pinion torque, and whether the pinion's own gauge has ever spoken.
HELD_BENDING, HELD_TORQUE, HAS_PINION_GAUGE = range(3)


@kernel
def notch_stresses(loads: Floats, scales: Floats, held: Floats, stresses: Floats, torque_knm: Floats) -> Integers:
    """Fill `stresses` with σ and τ. `scales` are gauge to notch, MPa per kNm, and the reducer's ratio.

    A missing sample repeats the one before, which makes no cycle. The motor's torque stands in until the pinion's
    has been seen. Returns where σ and τ are first known, then how many samples of each were measured.
    """
    found = np.array([CHUNK, CHUNK, 0, 0])
    bending, torque, has_gauge = held[HELD_BENDING], held[HELD_TORQUE], held[HAS_PINION_GAUGE] > 0
    for at in range(loads.shape[1]):
        if not np.isnan(loads[PINION_BENDING, at]):
            bending = loads[PINION_BENDING, at]
            found[2] += 1
        measured = loads[PINION_TORQUE, at]
        if not np.isnan(measured):
            has_gauge = True
        elif not has_gauge:
            measured = loads[MOTOR_TORQUE, at] * scales[2]
        torque_knm[at] = measured
        if not np.isnan(measured):
            torque = measured
            found[3] += 1
        stresses[0, at] = 0.0 if np.isnan(bending) else bending * scales[0]
        stresses[1, at] = 0.0 if np.isnan(torque) else torque * scales[1]
        if found[0] == CHUNK and not np.isnan(bending):
            found[0] = at
        if found[1] == CHUNK and not np.isnan(torque):
            found[1] = at
    held[HELD_BENDING], held[HELD_TORQUE], held[HAS_PINION_GAUGE] = bending, torque, has_gauge
    return found


@kernel
def load_levels(
    loads: Floats, torque_knm: Floats, assumed_rpm: float, step_s: float, phase: int, slots: Integers, cells: Floats
) -> tuple[Floats, float]:
    """The load-duration cells of a block, and the work done in kWh. `assumed_rpm` stands in for a missing speed."""
    bits = torque_knm.view(np.int64)
    used, work_kj = 0, 0.0
    for at in range(loads.shape[1]):
        torque, rpm = abs(torque_knm[at]), loads[PINION_SPEED, at]
        turns = abs(assumed_rpm if np.isnan(rpm) else rpm) * (step_s / 60)
        if np.isnan(torque) or turns == 0:
            continue
        level = min(max(((bits[at] >> 48) & 0x7FFF) - (1023 + LOWEST_OCTAVE) * BINS_PER_OCTAVE, 0), RANGE_BINS - 1)
        place = phase << PHASE_SHIFT | int(bits[at] < 0) << MEAN_SHIFT | level
        slot, key = slots[place], LOAD_SIGNAL << SIGNAL_SHIFT | place
        if slot >= used or cells[slot, 0] != key:
            slot = slots[place] = used
            cells[slot, 0], cells[slot, 1], cells[slot, 2], cells[slot, 3] = key, 0.0, 0.0, 0.0
            used += 1
        square = torque * torque
        cells[slot, 1] += turns
        cells[slot, 2] += turns * square * square * torque
        cells[slot, 3] += step_s
        work_kj += torque * turns * (2 * np.pi)
    return cells[:used].copy(), work_kj / 3600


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
