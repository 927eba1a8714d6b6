"""The compiled loops around the rainflow count: notch stresses, the load-duration table, and damage by second."""

import numpy as np

from drivetrain.arrays import Floats, Integers, kernel
from drivetrain.block import MOTOR_TORQUE, PINION_BENDING, PINION_SPEED, PINION_TORQUE
from drivetrain.fatigue.counting.kernels import (
    BARRING,
    BENDING,
    BINS_PER_OCTAVE,
    CHUNK,
    DAMAGE_SIZE,
    KEY,
    LOWEST_OCTAVE,
    MEAN_SHIFT,
    PHASE_SHIFT,
    RANGE_BINS,
    SHEAR,
    SIGNAL_SHIFT,
    START_STOP,
    STEADY,
)
from drivetrain.fatigue.counting.matrix import LOAD_SIGNAL, SECONDS, TORQUE5_SUM, TURNS
from drivetrain.fatigue.planes import COLUMNS, METHODS, PLANE_45, SEPARATE_BENDING, SEPARATE_SHEAR, TORSION

# What a drive remembers: the latest bending and pinion torque, and whether the pinion's own gauge has ever had a value.
HELD_BENDING, HELD_TORQUE, HAS_PINION_GAUGE = range(3)
# The columns of a damage step.
BY_CRITICAL_PLANE, BY_45, BY_TORSION, BY_SEPARATE = range(len(METHODS))
STEP_SIZE = len(METHODS)


@kernel
def notch_stresses(
    loads: Floats, scales: tuple[float, float, float], held: Floats, stresses: Floats, torque_knm: Floats
) -> tuple[tuple[int, int], int, int]:
    """Fill `stresses` with σ and τ at the notch, and `torque_knm` with the pinion's torque.

    A missing sample repeats the one before, which makes no cycle. The motor's torque stands in until the pinion's
    has been seen. Returns where σ and τ are first known, then how many samples of each were measured.
    """
    gauge_to_notch, shear_mpa_per_knm, reducer_ratio = scales
    bending_from = torque_from = CHUNK
    bending_samples = torque_samples = 0
    bending, torque, has_gauge = held[HELD_BENDING], held[HELD_TORQUE], held[HAS_PINION_GAUGE] > 0
    for at in range(loads.shape[1]):
        if not np.isnan(loads[PINION_BENDING, at]):
            bending = loads[PINION_BENDING, at]
            bending_samples += 1
        measured = loads[PINION_TORQUE, at]
        if not np.isnan(measured):
            has_gauge = True
        elif not has_gauge:
            measured = loads[MOTOR_TORQUE, at] * reducer_ratio
        torque_knm[at] = measured
        if not np.isnan(measured):
            torque = measured
            torque_samples += 1
        stresses[BENDING, at] = 0.0 if np.isnan(bending) else bending * gauge_to_notch
        stresses[SHEAR, at] = 0.0 if np.isnan(torque) else torque * shear_mpa_per_knm
        if bending_from == CHUNK and not np.isnan(bending):
            bending_from = at
        if torque_from == CHUNK and not np.isnan(torque):
            torque_from = at
    held[HELD_BENDING], held[HELD_TORQUE], held[HAS_PINION_GAUGE] = bending, torque, has_gauge
    return (bending_from, torque_from), bending_samples, torque_samples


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
        if slot >= used or cells[slot, KEY] != key:
            slot = slots[place] = used
            cells[slot, KEY], cells[slot, TURNS], cells[slot, TORQUE5_SUM], cells[slot, SECONDS] = key, 0.0, 0.0, 0.0
            used += 1
        square = torque * torque
        cells[slot, TURNS] += turns
        cells[slot, TORQUE5_SUM] += turns * square * square * torque
        cells[slot, SECONDS] += step_s
        work_kj += torque * turns * (2 * np.pi)
    return cells[:used].copy(), work_kj / 3600


@kernel
def over_phases(damage: Floats, at: int) -> float:
    """The damage of all phases of the column that begins at `at`."""
    total: float = damage[at + STEADY] + damage[at + START_STOP] + damage[at + BARRING]
    return total


@kernel
def damage_steps(damage: Floats, total: Floats, used: Floats) -> Floats:
    """The damage that each second adds, as [second, method].

    It also adds damage[second, column, phase] to the usage `used`. `total` is the usage that came before.

    A step of the critical plane is the growth of the worst sum, so the steps add up though that plane may change.
    """
    steps, added = np.zeros((len(damage), STEP_SIZE)), np.zeros(COLUMNS)
    for second in range(len(damage)):
        worst = 0.0
        for plane in range(TORSION):
            at = DAMAGE_SIZE * plane
            worst = max(worst, over_phases(total, at) + over_phases(used, at))
        for column in range(COLUMNS):
            at, new = DAMAGE_SIZE * column, damage[second, column]
            added[column] = over_phases(new, 0)
            if column < TORSION:
                before = over_phases(total, at) + over_phases(used, at)
                # Measured from the worst sum, or a small step would vanish in the rounding of a large total.
                steps[second, BY_CRITICAL_PLANE] = max(steps[second, BY_CRITICAL_PLANE], before - worst + added[column])
            for phase in range(DAMAGE_SIZE):
                used[at + phase] += new[phase]
        steps[second, BY_45], steps[second, BY_TORSION] = added[PLANE_45], added[TORSION]
        steps[second, BY_SEPARATE] = added[SEPARATE_BENDING] + added[SEPARATE_SHEAR]
    return steps
