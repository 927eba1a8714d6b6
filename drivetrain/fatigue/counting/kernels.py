"""The compiled loops of fatigue counting: turning points, the four-point stack, damage and matrix cells.

The top of a residue is the latest extreme. It may still move outwards, which can only close more cycles, so a cycle
is booked as soon as the samples show it and no result depends on where a block ends.
"""

import threading
from typing import Any, cast

import numpy as np

from drivetrain.arrays import Floats, Integers, kernel
from drivetrain.fatigue.planes import SIGNALS

# A real signal leaves some tens of points open; only a swing that dies away for ever comes near this.
RESIDUE_CAP = 1024
# Samples in one call, which keeps the work space in the processor's cache.
CHUNK = 8192
MOST_CYCLES = CHUNK // 2 + RESIDUE_CAP

# The head of a counter. LOWEST and HIGHEST matter only until the signal first moves by more than the gate.
DEPTH, OVERFLOWS, LOWEST, HIGHEST = range(4)
HEAD_SIZE = 4
# Rows of the workspace's floats and of its integers. The kept residues of all signals take the last two of each.
POINTS, BEGINS, ENDS, RANGES, MEANS, RATIOS, SIGNAL, STACK, KEPT_POINTS = range(9)
CYCLE_PHASES, STACK_MARKS, KEPT_MARKS = range(3)
# The two stresses at the notch: rows of `stresses`, columns of the weights, and the curves of the `separate` method.
BENDING, SHEAR = range(2)
# Two more rows of `stresses`, for the planes that carry both: the same, but standing still while either is missing.
PAIRED_BENDING, PAIRED_SHEAR = 2, 3

# A point's mark is: second << SECOND_SHIFT | number of the run << 2 | phase.
SECOND_SHIFT = 24
RUN_MASK = (1 << SECOND_SHIFT) - 1
STEADY, START_STOP, BARRING = range(3)
PHASE_MASK = 3
# Damage is kept by phase, followed by the number of cycles whose damage was capped at 1.
CAPPED, DAMAGE_SIZE = 3, 4

# The columns of a matrix cell: its key, its cycles, and their sums of range⁵ and of mean.
KEY, COUNT, RANGE5_SUM, MEAN_SUM = range(4)
CELL_SIZE = 4
# A cell's key is: signal << 19 | phase << 17 | mean bin << 9 | range bin.
SIGNAL_SHIFT, PHASE_SHIFT, MEAN_SHIFT = 19, 17, 9
BINS_PER_OCTAVE, LOWEST_OCTAVE, RANGE_BINS = 16, -10, 512
# Under 4 MPa, where gauge noise makes most of the cycles and none of the damage, bins are four times as wide.
FIRST_FINE_BIN = (2 - LOWEST_OCTAVE) * BINS_PER_OCTAVE
MEAN_BIN_MPA, MEAN_BINS = 16.0, 256

# Positions in the table of an S-N curve; see curve.kernel_table.
RANGE_TO_RATIO, PER_STRENGTH, OCTAVES, SIDES = 0, 1, 2, 258
SIDE_SIZE = 4 + 256
INVERSES = SIDES + 2 * SIDE_SIZE
# The columns of a curve of the `separate` method; see curve.SEPARATE_CURVES.
NOTCH_FACTOR, REFERENCE_MPA, SLOPE, CUTOFF_MPA = range(4)
# An unsigned index spares numba the test for a negative one.
ONE = np.uint64(1)
# A count that begins as a plain 0 has a type of its own, for which numba would compile each kernel once more.
ZERO = cast(int, np.int64(0))

# Arguments that belong together. They are plain tuples, since numba takes longer to type a named one at each call.
ResidueArrays = tuple[Floats, Floats, Integers]  # of all signals: heads, points end to end, their marks
SignalScratch = tuple[Floats, Integers, Integers]  # work, integers, slots
ShaftScratch = tuple[Floats, Integers, Integers, Floats]  # work, integers, slots, cells
ShaftConstants = tuple[float, Floats, Floats, Floats]  # gate, S-N table, `separate` curves, weights of the planes


class _Workspace(threading.local):
    """Scratch arrays for the kernels, shared by all counters of a thread so that they stay in the processor's cache."""

    def __init__(self) -> None:
        # Rows are not a power of two long, or they would all fall on the same cache lines.
        self.work = np.zeros((KEPT_POINTS + 2, CHUNK + 72))
        self.integers = np.zeros((KEPT_MARKS + 2, CHUNK + 72), dtype=np.int64)
        self.stresses = np.zeros((4, CHUNK + 72))
        self.slots = np.zeros(1 << SIGNAL_SHIFT, dtype=np.int64)
        self.cells = np.zeros((len(SIGNALS) * MOST_CYCLES, CELL_SIZE))
        self.shaft_scratch: ShaftScratch = (self.work, self.integers, self.slots, self.cells)


workspace = _Workspace()


@kernel
def turning_points(signal: Floats, points: Floats) -> Any:
    """Copy every local extreme, and both ends, to `points`. There is no branch, as noise would defeat prediction."""
    before = signal[0]
    points[0] = before
    found = ONE
    rising = len(signal) > 1 and signal[1] > before
    for value in signal[1:]:
        rises = value > before
        points[found] = before
        found += np.uint64(rises != rising)
        rising, before = rises, value
    points[found] = before
    return np.int64(found) + 1


@kernel
def sweep(points: Floats, count: int, gate: float, begins: Floats, ends: Floats, closed: int) -> tuple[Any, Any]:
    """Take out every pair that lies within both of its neighbours. Returns the points left and the cycles closed.

    The stack would close just these pairs too, but it must guess a branch for each. In noise they are most of all.
    """
    if count < 4:
        return count, closed
    kept, found, taken = ONE, np.uint64(closed), False
    b, c = points[1], points[2]
    before, own = abs(points[0] - b), abs(b - c)
    for d in points[3:count]:
        after = abs(c - d)
        # Strict on one side, so that two pairs that share a point are never both taken.
        inner = (own < before) & (own <= after)
        begins[found], ends[found], points[kept] = b, c, b
        found += np.uint64(inner & (own > gate))
        kept += np.uint64(not (inner | taken))
        b, c, before, own, taken = c, d, own, after, inner
    points[kept] = b
    kept += np.uint64(not taken)
    points[kept] = c
    return np.int64(kept) + 1, np.int64(found)


@kernel
def open_residue(points: Floats, gate: float, head: Floats, stack: Floats, marks: Integers, mark: int) -> int:
    """Wait for the first move over the gate, which gives the residue a direction. Returns the points used up."""
    for used in range(len(points)):
        point = points[used]
        if head[DEPTH] == 0:
            stack[0], marks[0] = point, mark
            head[DEPTH], head[LOWEST], head[HIGHEST] = 1, point, point
        head[LOWEST], head[HIGHEST] = min(head[LOWEST], point), max(head[HIGHEST], point)
        if head[HIGHEST] - head[LOWEST] > gate:
            turn = head[LOWEST] if point == head[HIGHEST] else head[HIGHEST]
            depth = 1 if turn == stack[0] else 2
            stack[depth - 1], marks[depth - 1] = turn, marks[0]
            stack[depth], marks[depth] = point, mark
            head[DEPTH] = depth + 1
            return used + 1
    return len(points)


@kernel
def close_cycles(
    signal: Floats, gate: float, head: Floats, stack: Floats, marks: Integers, mark: int, work: Floats, phases: Integers
) -> int:
    """Feed at most CHUNK finite samples to a residue. The cycles that close are in work[BEGINS] and work[ENDS]."""
    begins, ends = work[BEGINS], work[ENDS]
    points = work[POINTS]
    count, closed, first = turning_points(signal, points), ZERO, 0
    if head[DEPTH] < 2:
        first = open_residue(points[:count], gate, head, stack, marks, mark)
        if head[DEPTH] < 2:
            return 0
    while count > 32 and not first:
        before = count
        count, closed = sweep(points, count, gate, begins, ends, closed)
        if count > 0.8 * before:
            break
    for at in range(closed):
        phases[at] = mark & PHASE_MASK
    top = int(head[DEPTH]) - 1
    direction = 1.0 if stack[top] > stack[top - 1] else -1.0
    for point in points[first:count]:
        advance = (point - stack[top]) * direction
        if advance < -gate:
            top += 1
            direction = -direction
        elif advance <= 0:
            continue
        while top >= 3:
            a, b, c = stack[top - 3], stack[top - 2], stack[top - 1]
            if abs(b - c) > abs(c - point) or abs(b - c) > abs(a - b):
                break
            same_run = (marks[top - 2] ^ marks[top - 1]) & RUN_MASK == 0
            begins[closed], ends[closed] = b, c
            phases[closed] = marks[top - 1] & PHASE_MASK if same_run else START_STOP
            closed += 1
            top -= 2
        stack[top], marks[top] = point, mark
        if top >= RESIDUE_CAP:
            inner = 1
            for at in range(2, top - 1):
                if abs(stack[at] - stack[at + 1]) < abs(stack[inner] - stack[inner + 1]):
                    inner = at
            begins[closed], ends[closed], phases[closed] = stack[inner], stack[inner + 1], START_STOP
            closed += 1
            top -= 2
            for at in range(inner, top + 1):
                stack[at], marks[at] = stack[at + 2], marks[at + 2]
            head[OVERFLOWS] += 1
    head[DEPTH] = top + 1
    return closed


@kernel
def ranges_and_means(signal: Floats, gate: float, residue: Floats, work: Floats, integers: Integers) -> Any:
    """Feed any number of samples to a residue, which is its head and then its points.

    Returns a row of range and mean for each cycle that closes; or None, with nothing fed, if a sample is not finite.
    """
    head, stack, all_finite = residue[:HEAD_SIZE], residue[HEAD_SIZE:], True
    for at in range(len(signal)):
        all_finite &= abs(signal[at]) < np.inf
    if not all_finite:
        return None
    cycles, found = np.empty((len(signal) + int(head[DEPTH])) // 2 * 2), 0
    begins, ends, marks, phases = work[BEGINS], work[ENDS], integers[STACK_MARKS], integers[CYCLE_PHASES]
    for begin in range(0, len(signal), CHUNK):
        closed = close_cycles(signal[begin : begin + CHUNK], gate, head, stack, marks, ZERO, work, phases)
        rows = cycles[2 * found :]
        for at in range(closed):
            rows[2 * at], rows[2 * at + 1] = abs(begins[at] - ends[at]), 0.5 * (begins[at] + ends[at])
        found += closed
    # A caller that keeps a few cycles of a long block must not keep the room for all that it might have had.
    return (cycles[: 2 * found] if 8 * found > len(cycles) else cycles[: 2 * found].copy()).reshape(found, 2)


@kernel
def book_cycles(
    closed: int,
    work: Floats,
    phases: Integers,
    curve: Floats,
    damage: Floats,
    slots: Integers,
    cells: Floats,
    used: int,
) -> int:
    """Add closed cycles to `damage` (by phase, then the count of capped cycles) and to the matrix cells.

    The power is put together from the bits of the amplitude: a table for the octave, a table for the first eight bits
    and a short series for the rest. That is exact to 1e-11, at a fifth of the cost of `pow`.
    `slots` leads from a key to its cell, of which `used` are in use. Returns how many are in use afterwards.
    """
    begins, ends, ranges, means, ratios = work[BEGINS], work[ENDS], work[RANGES], work[MEANS], work[RATIOS]
    ratio_bits, range_bits, keys = ratios.view(np.int64), ranges.view(np.int64), work[POINTS].view(np.int64)
    range_to_ratio, per_strength = curve[RANGE_TO_RATIO], curve[PER_STRENGTH]
    for at in range(closed):
        ranges[at], means[at] = abs(begins[at] - ends[at]), 0.5 * (begins[at] + ends[at])
    for at in range(closed):
        margin = 1.0 - max(means[at], 0.0) * per_strength
        ratios[at] = min(max(ranges[at] * range_to_ratio / margin, 2.0**-127), 2.0**127) if margin > 0 else 2.0**127
    for at in range(closed):
        range_bin = min(max((range_bits[at] >> 48) - (1023 + LOWEST_OCTAVE) * BINS_PER_OCTAVE, 0), RANGE_BINS - 1)
        range_bin &= -1 if range_bin >= FIRST_FINE_BIN else -4
        mean_bin = np.int32(min(max(means[at] * (1 / MEAN_BIN_MPA) + MEAN_BINS // 2, 0.0), MEAN_BINS - 1.0))
        keys[at] = phases[at] << PHASE_SHIFT | mean_bin << MEAN_SHIFT | range_bin
    for at in range(closed):
        bits = ratio_bits[at]
        octave, first_bits = (bits >> 52) - 1023, (bits >> 44) & 255
        side = SIDES + (SIDE_SIZE if octave < 0 else 0)
        rest = ((bits & (2**44 - 1)) - 2**43) * curve[INVERSES + first_bits]
        series = 1 + rest * (curve[side] + rest * (curve[side + 1] + rest * (curve[side + 2] + rest * curve[side + 3])))
        share = curve[np.uint64(OCTAVES + 128 + octave)] * curve[side + 4 + first_bits] * series
        if share >= 1:
            share = 1.0
            damage[CAPPED] += 1
        damage[phases[at] & PHASE_MASK] += share
    # The masks change no value. They show the compiler that an index is not negative.
    flat = cells.reshape(-1)
    for at in range(closed):
        key = keys[at] & (2**SIGNAL_SHIFT - 1)
        slot = slots[key] & (2**32 - 1)
        if slot >= used or flat[CELL_SIZE * slot + KEY] != key:
            slot = slots[key] = used & (2**32 - 1)
            new = CELL_SIZE * slot
            flat[new + KEY], flat[new + COUNT], flat[new + RANGE5_SUM], flat[new + MEAN_SUM] = key, 0.0, 0.0, 0.0
            used += 1
        square = ranges[at] * ranges[at]
        flat[CELL_SIZE * slot + COUNT] += 1
        flat[CELL_SIZE * slot + RANGE5_SUM] += square * square * ranges[at]
        flat[CELL_SIZE * slot + MEAN_SUM] += means[at]
    return used


@kernel
def count_signal(
    signal: Floats,
    mark: int,
    gate: float,
    curve: Floats,
    head: Floats,
    damage: Floats,
    cells: Floats,
    used: int,
    scratch: SignalScratch,
) -> tuple[int, int]:
    """Count a signal of any length into its damage and its cells. Returns the cycles closed and the cells used.

    The signal's residue is `head`, with its open points and their marks in the rows STACK and STACK_MARKS.
    """
    work, integers, slots = scratch
    stack, marks, phases = work[STACK], integers[STACK_MARKS], integers[CYCLE_PHASES]
    cycles = 0
    for begin in range(0, len(signal), CHUNK):
        closed = close_cycles(signal[begin : begin + CHUNK], gate, head, stack, marks, mark, work, phases)
        used = book_cycles(closed, work, phases, curve, damage, slots, cells, used)
        cycles += closed
    return cycles, used


@kernel
def book_separate(closed: int, work: Floats, phases: Integers, curve: Floats, damage: Floats) -> None:
    """Add the cycles that `book_cycles` has just booked to `damage`, by one curve of the `separate` method."""
    for at in range(closed):
        notch_range = curve[NOTCH_FACTOR] * work[RANGES, at]
        if notch_range >= curve[CUTOFF_MPA]:
            damage[phases[at]] += min((notch_range / curve[REFERENCE_MPA]) ** curve[SLOPE] / 2e6, 1.0)


@kernel
def count_planes(
    stresses: Floats,
    known_from: tuple[int, int],
    piece_ends: Integers,
    first_mark: int,
    constants: ShaftConstants,
    residues: ResidueArrays,
    scratch: ShaftScratch,
) -> tuple[Floats, Floats, Floats, Floats, Integers]:
    """Count every signal of a shaft, each a weighted sum of σ and τ, in pieces that are successive seconds.

    `known_from` is the first sample at which each stress is known. Returns damage[piece, column, phase or capped], the
    closed cycles of each signal, the cells, and the new residues. The two columns after the signals are `separate`.
    """
    gate, curve, separate, weights = constants
    heads, points, point_marks = residues
    work, integers, slots, cells = scratch
    signals = len(weights)
    damage = np.zeros((len(piece_ends), signals + len(separate), DAMAGE_SIZE))
    cycles = np.zeros(signals)
    signal, stack, phases, marks = work[SIGNAL], work[STACK], integers[CYCLE_PHASES], integers[STACK_MARKS]
    kept, kept_marks = work[KEPT_POINTS:].reshape(-1), integers[KEPT_MARKS:].reshape(-1)
    signal_scratch = (work, integers, slots)
    read = written = filled = 0
    for s in range(signals):
        head, of_bending, of_shear = heads[s], weights[s, BENDING], weights[s, SHEAR]
        for at in range(int(head[DEPTH])):
            stack[at], marks[at] = points[read + at], point_marks[read + at]
        read += int(head[DEPTH])
        begin = min(known_from[BENDING] if of_bending else CHUNK, known_from[SHEAR] if of_shear else CHUNK)
        mixed = of_bending != 0 and of_shear != 0
        bending, shear = stresses[PAIRED_BENDING if mixed else BENDING], stresses[PAIRED_SHEAR if mixed else SHEAR]
        for at in range(piece_ends[-1]):
            signal[at] = of_bending * bending[at] + of_shear * shear[at]
        own, used = cells[filled:], ZERO
        for piece, end in enumerate(piece_ends):
            if end > begin:
                mark = first_mark + (piece << SECOND_SHIFT)
                closed, used = count_signal(
                    signal[begin:end], mark, gate, curve, head, damage[piece, s], own, used, signal_scratch
                )
                # The first signal is pure bending, and the last pure shear.
                if s == 0 or s == signals - 1:
                    stress = BENDING if s == 0 else SHEAR
                    book_separate(closed, work, phases, separate[stress], damage[piece, signals + stress])
                cycles[s] += closed
                begin = end
        for at in range(used):
            own[at, KEY] += s << SIGNAL_SHIFT
        filled += used
        for at in range(int(head[DEPTH])):
            kept[written + at], kept_marks[written + at] = stack[at], marks[at]
        written += int(head[DEPTH])
    return damage, cycles, cells[:filled].copy(), kept[:written].copy(), kept_marks[:written].copy()
