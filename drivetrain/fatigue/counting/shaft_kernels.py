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
    PAIRED_BENDING,
    PAIRED_SHEAR,
    PHASE_SHIFT,
    RANGE_BINS,
    SHEAR,
    SIGNAL_SHIFT,
    START_STOP,
    STEADY,
)
from drivetrain.fatigue.counting.matrix import LOAD_SIGNAL, SECONDS, TORQUE5_SUM, TURNS
from drivetrain.fatigue.planes import COLUMNS, METHODS, PLANE_45, PLANE_135, SEPARATE_BENDING, SEPARATE_SHEAR, TORSION

# What a drive remembers: the latest bending and pinion torque, whether the pinion's own gauge has ever had a value,
# and the two loads at the latest sample in which neither was missing.
HELD_BENDING, HELD_TORQUE, HAS_PINION_GAUGE, HELD_PAIRED_BENDING, HELD_PAIRED_TORQUE = range(5)
# Samples of a block: with bending, with torque, with both, with the pinion's own torque; with bending and with torque
# since the last that had both; and with the motor's torque since the last that had the pinion's.
SampleCounts = tuple[int, int, int, int, int, int, int]
# The columns of a damage step.
BY_CRITICAL_PLANE, BY_45, BY_TORSION, BY_SEPARATE = range(len(METHODS))
STEP_SIZE = len(METHODS)


@kernel
def complete_stresses(loads: Floats, scales: tuple[float, float, float], stresses: Floats, torque_knm: Floats) -> bool:
    """`notch_stresses` for the usual block, in which the pinion's gauges miss nothing. Returns whether it is one."""
    gauge_to_notch, shear_mpa_per_knm, _ = scales
    bending, torque, missing = loads[PINION_BENDING], loads[PINION_TORQUE], 0
    for at in range(len(bending)):
        missing += np.isnan(bending[at] + torque[at])
    if missing:
        return False
    for row in (BENDING, PAIRED_BENDING):
        stress = stresses[row]
        for at in range(len(bending)):
            stress[at] = bending[at] * gauge_to_notch
    for row in (SHEAR, PAIRED_SHEAR):
        stress = stresses[row]
        for at in range(len(torque)):
            stress[at] = torque[at] * shear_mpa_per_knm
    for at in range(len(torque)):
        torque_knm[at] = torque[at]
    return True


@kernel
def notch_stresses(
    loads: Floats,
    scales: tuple[float, float, float],
    motor_stands_in: float,
    held: Floats,
    stresses: Floats,
    torque_knm: Floats,
) -> tuple[tuple[int, int], SampleCounts]:
    """Fill `stresses` with σ and τ at the notch, and `torque_knm` with the pinion's torque.

    A missing sample repeats the one before, which makes no cycle. The paired rows repeat both stresses, unless the
    missing one has never been seen. The motor's torque stands in with the sign `motor_stands_in`; if that is 0, only
    until the pinion's has been seen. Returns where σ and τ are first known, and what was measured.
    """
    if complete_stresses(loads, scales, stresses, torque_knm):
        held[HELD_BENDING] = held[HELD_PAIRED_BENDING] = loads[PINION_BENDING, -1]
        held[HELD_TORQUE] = held[HELD_PAIRED_TORQUE] = loads[PINION_TORQUE, -1]
        held[HAS_PINION_GAUGE], samples = True, loads.shape[1]
        return (0, 0), (samples, samples, samples, samples, 0, 0, 0)
    gauge_to_notch, shear_mpa_per_knm, reducer_ratio = scales
    bending_from = torque_from = CHUNK
    with_bending = with_torque = with_both = with_pinion = last_bending = last_torque = last_motor = 0
    bending, torque, has_gauge = held[HELD_BENDING], held[HELD_TORQUE], held[HAS_PINION_GAUGE] > 0
    paired_bending, paired_torque = held[HELD_PAIRED_BENDING], held[HELD_PAIRED_TORQUE]
    motor_to_pinion = reducer_ratio * (motor_stands_in if motor_stands_in else 1.0)
    for at in range(loads.shape[1]):
        measured = loads[PINION_TORQUE, at]
        if not np.isnan(measured):
            has_gauge, with_pinion, last_motor = True, with_pinion + 1, 0
        elif motor_stands_in or not has_gauge:
            measured = loads[MOTOR_TORQUE, at] * motor_to_pinion
            last_motor += not np.isnan(measured)
        torque_knm[at] = measured
        has_bending, has_torque = not np.isnan(loads[PINION_BENDING, at]), not np.isnan(measured)
        if has_bending and has_torque:
            bending = paired_bending = loads[PINION_BENDING, at]
            torque = paired_torque = measured
            with_both, last_bending, last_torque = with_both + 1, 0, 0
        elif has_bending:
            bending, with_bending, last_bending = loads[PINION_BENDING, at], with_bending + 1, last_bending + 1
            if np.isnan(torque):
                paired_bending = bending
        elif has_torque:
            torque, with_torque, last_torque = measured, with_torque + 1, last_torque + 1
            if np.isnan(bending):
                paired_torque = torque
        stresses[BENDING, at] = 0.0 if np.isnan(bending) else bending * gauge_to_notch
        stresses[SHEAR, at] = 0.0 if np.isnan(torque) else torque * shear_mpa_per_knm
        stresses[PAIRED_BENDING, at] = 0.0 if np.isnan(paired_bending) else paired_bending * gauge_to_notch
        stresses[PAIRED_SHEAR, at] = 0.0 if np.isnan(paired_torque) else paired_torque * shear_mpa_per_knm
        if bending_from == CHUNK and not np.isnan(bending):
            bending_from = at
        if torque_from == CHUNK and not np.isnan(torque):
            torque_from = at
    held[HELD_BENDING], held[HELD_TORQUE], held[HAS_PINION_GAUGE] = bending, torque, has_gauge
    held[HELD_PAIRED_BENDING], held[HELD_PAIRED_TORQUE] = paired_bending, paired_torque
    with_bending, with_torque = with_bending + with_both, with_torque + with_both
    counts = (with_bending, with_torque, with_both, with_pinion, last_bending, last_torque, last_motor)
    return (bending_from, torque_from), counts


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
def forward_samples(torque_knm: Floats, least_knm: float) -> int:
    """The samples over `least_knm`, less those under its negative."""
    count = 0
    for at in range(len(torque_knm)):
        count += int(torque_knm[at] > least_knm) - int(torque_knm[at] < -least_knm)
    return count


@kernel
def damage_steps(
    damage: Floats,
    total: Floats,
    used: Floats,
    torque_knm: Floats,
    second_ends: Integers,
    direction: tuple[float, float, float],
) -> tuple[Floats, float]:
    """The damage that each second adds, as [second, method], and the time under positive torque less negative.

    It also adds damage[second, column, phase] to the usage `used`. `total` is the usage that came before.
    `direction` holds that time so far, the least torque that has a direction, and the length of a sample.

    A step of the critical plane is the growth of the worst sum, so the steps add up though that plane may change.
    """
    steps, added = np.zeros((len(damage), STEP_SIZE)), np.zeros(COLUMNS)
    forward_s, least_knm, step_s = direction
    forward = begin = 0
    for second in range(len(damage)):
        forward += forward_samples(torque_knm[begin : second_ends[second]], least_knm)
        worst, begin = 0.0, second_ends[second]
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
        steps[second, BY_45] = added[PLANE_135 if forward_s + forward * step_s < 0 else PLANE_45]
        steps[second, BY_TORSION] = added[TORSION]
        steps[second, BY_SEPARATE] = added[SEPARATE_BENDING] + added[SEPARATE_SHEAR]
    return steps, forward * step_s
