"""Finding radio errors, and bridging them with a straight line.

A real shock takes several samples to rise, however high it is. An error arrives in one step and leaves in one. So
samples are repaired only if the signal jumps away, jumps back within LONGEST_ERROR samples, and then runs calmly on.
Jumps are measured as second differences, against the channel's own roughness. Every decision about sample i reads
only samples i - HISTORY to i + LOOK_AHEAD, so it does not depend on the cutting. All thresholds are chosen.
"""

import math

from drivetrain.arrays import Floats, kernel

LONGEST_ERROR = 110
CALM_SAMPLES = 8
LOOK_AHEAD = LONGEST_ERROR + CALM_SAMPLES + 2
HISTORY = 10
# At a lower rate a real shock of 10 ms is itself a jump.
LOWEST_RATE_HZ = 500.0

# A jump exceeds this many times the r.m.s. second difference, and this share of the rated value.
JUMP_OVER_ROUGHNESS = 7.0
LONE_OVER_ROUGHNESS = 16.0
SMALLEST_JUMP = 0.04
# No shock bends the signal by more than this many of the smallest jumps.
SHARPEST_SHOCK = 6.0
ROUGHNESS_SAMPLES = 256
# Repairs in about a minute.
MANY_REPAIRS, FEW_REPAIRS = 10.0, 5.0

# Columns of `memory` and of `limits`, which have a row for each channel.
ROUGHNESS, BRIDGED, STUCK, STUCK_AT, REPAIRS, TOO_MANY, MEMORY_SIZE = range(7)
DESPIKE, USUAL, LOWEST, HIGHEST = range(4)
KINDS = ("spike", "rail", "zero", "hash")
SPIKE, RAIL, ZERO, HASH, MANY_BEGIN, MANY_END = range(6)


@kernel
def _bend(x: Floats, i: int) -> float:
    """The second difference around sample i, or 0 where a sample is missing."""
    bend = abs(x[i + 1] - 2 * x[i] + x[i - 1])
    return 0.0 if math.isnan(bend) else bend


@kernel
def _first_roughness(x: Floats, i: int) -> float:
    """The mean square bend of the samples ahead, so that a signal that is rough from its start is known as such."""
    total, count = 0.0, 0
    for k in range(i + LONGEST_ERROR // 2, min(i + LOOK_AHEAD, len(x) - 1)):
        total += min(_bend(x, k), 1e30) ** 2
        count += 1
    near = 0.0
    for k in range(i + 1, min(i + CALM_SAMPLES + 1, len(x) - 1)):
        near += min(_bend(x, k), 1e30) ** 2 / CALM_SAMPLES
    # An error may lie in one of the two windows.
    return min(total / count, 4 * near) if count else near


@kernel
def _jumps_away(x: Floats, i: int, slope: float, steepness: float) -> bool:
    """Is the step to sample i out of keeping with the samples before, and too steep for the height that follows?"""
    before = 0.0
    for k in range(i - HISTORY + 1, i - 1):
        before += _bend(x, k) / (HISTORY - 2)
    if abs(x[i] - x[i - 1] - slope) < 5 * before:
        return False
    if x[i] == 0 and x[i - 1] * slope > 0:
        return True
    # Hash may begin like a rise by chance, but then swings about as no rise does.
    swings, size = 0, abs(x[i] - x[i - 1] - slope)
    for k in range(i + 1, min(i + 14, len(x) - 1)):
        swings += (x[k] - x[k - 1]) * (x[k + 1] - x[k]) < 0 and _bend(x, k) > size
    if swings >= 3 and _bend(x, i) + _bend(x, i + 1) + _bend(x, i + 2) + _bend(x, i + 3) > 0.6 * size:
        return True
    if i + 3 < len(x) and max(_bend(x, i), _bend(x, i + 1), _bend(x, i + 2)) < 0.45 * abs(x[i] - x[i - 1]):
        return False  # it goes on as it began
    steepest = height = 0.0
    for k in range(i, min(i + 6, len(x))):
        if not math.isnan(x[k] - x[k - 1]):
            steepest = max(steepest, abs(x[k] - x[k - 1] - slope))
            height = max(height, abs(x[k] - x[i - 1] - slope * (k - i + 1)))
    return steepest > steepness * height


@kernel
def _end_of_error(x: Floats, i: int, jump: float) -> int:
    """The first good sample after an error that begins at i, or 0 if the signal never jumps back."""
    height, equal, fallback, swings = 0.0, 1, 0, 0
    low = high = x[i]
    for j in range(i + 1, min(i + LONGEST_ERROR + 1, len(x) - 1)):
        if not math.isnan(x[j - 1]):
            height = max(height, abs(x[j - 1] - x[i - 1]))
            low, high = min(low, x[j - 1]), max(high, x[j - 1])
        if equal == j - i and x[j] == x[i]:
            equal += 1
        bend = _bend(x, j)
        if bend <= jump:
            continue
        swings += bend > SHARPEST_SHOCK * jump and (x[j] - x[j - 1]) * (x[j + 1] - x[j]) < 0
        after = 0.0
        for k in range(j + 1, min(j + CALM_SAMPLES, len(x) - 1)):
            after = max(after, _bend(x, k))
        if after > max(jump, bend / 4) or 3 * after > max(bend, _bend(x, j - 1)):
            continue
        # The corner at the foot of a real ramp is no jump back, but hash may end like one by chance.
        step, last_step = x[j] - x[j - 1], x[j - 1] - x[j - 2]
        if j > i + 3 and swings < 3 and _bend(x, j - 1) + _bend(x, j - 2) < 0.3 * min(abs(step), abs(last_step)):
            continue
        # The last samples of hash may lie near the truth by chance.
        good, calm = j, 0.0
        for k in range(j + 5, min(j + CALM_SAMPLES + 1, len(x) - 1)):
            calm = max(calm, _bend(x, k))
        if calm > SHARPEST_SHOCK * jump:
            continue
        for k in range(j + 1, min(j + 5, len(x) - 1)):
            if (equal < 3 or equal < j - i) and _bend(x, k) > max(jump, 3 * calm):
                good = k
        if abs(x[good] - x[i - 1]) < 0.5 * height:
            return good
        # The load has moved on meanwhile. Steps of a staircase lie between their neighbours, and are left alone.
        outside = high > max(x[i - 1], x[j]) + jump or low < min(x[i - 1], x[j]) - jump
        if outside and not fallback:
            fallback = good
        if x[good + 1] != x[good]:
            break
    if fallback:
        return fallback
    # In the thick of a shock no end is calm, but a live signal that stands exactly still is no load.
    j = i + equal
    if j + 1 < len(x) and equal <= LONGEST_ERROR and x[i - 1] != x[i - 2] and abs(x[j + 1] - x[j]) > 0:
        sticks_out = (x[i] - x[i - 1]) * (x[i] - x[j]) > 0 and abs(x[i] - x[j]) > jump
        if sticks_out and (equal >= 3 or x[i] == 0) and _bend(x, j) > jump:
            return j
    return 0


@kernel
def _may_be_real(x: Floats, i: int, roughness: float) -> bool:
    """One sample alone is weak evidence. It stays if it is not far out, or if the logger's filter rings around it."""
    if x[i] != 0 and (x[i] - (x[i - 1] + x[i + 1]) / 2) ** 2 < LONE_OVER_ROUGHNESS**2 * roughness:
        return True
    if i + CALM_SAMPLES + 1 >= len(x):
        return False
    ringing = 0.0
    for k in range(2, CALM_SAMPLES + 1):
        for at in (i - k, i + k):
            if not (x[at + 1] - x[at]) * (x[at] - x[at - 1]) < 0:
                return False
            ringing += _bend(x, at) ** 2 / (2 * CALM_SAMPLES - 2)
    return ringing > 3 * roughness


@kernel
def _is_one_swing(x: Floats, i: int, j: int, jump: float, steepness: float) -> bool:
    """Do these samples, with their neighbours, swing out and back no faster than a shock can?"""
    low = high = x[i - 4]
    steepest, direction, turns = 0.0, 0.0, 0
    for k in range(i - 3, min(j + 4, len(x))):
        step = x[k] - x[k - 1]
        if not math.isfinite(step):
            return False
        low, high, steepest = min(low, x[k]), max(high, x[k]), max(steepest, abs(step))
        if abs(step) > jump:
            turns += step * direction < 0
            direction = step
    return turns <= 1 and steepest < steepness * (high - low)


@kernel
def _end_of_opening_rail(x: Floats, i: int, usual: float) -> int:
    """With no sample before it, a rail shows only by its height and by the live signal that it drops to. Else 0."""
    j = i + 1
    while j < min(i + LONGEST_ERROR, len(x)) and x[j] == x[i]:
        j += 1
    if j + CALM_SAMPLES >= len(x) or not abs(x[i]) > max(2 * usual, 2 * abs(x[j])):
        return 0
    after = 0.0
    for k in range(j + 1, j + CALM_SAMPLES):
        after = max(after, _bend(x, k), abs(x[k] - x[k - 1]))
    return j if 0 < after < abs(x[i] - x[j]) / 10 else 0


@kernel
def despike(
    loads: Floats, end: int, memory: Floats, limits: Floats, rate_hz: float
) -> list[tuple[int, int, int, int, float]]:
    """Repair in place the errors that begin from column HISTORY up to `end`.

    Returns (offset from HISTORY, row, what, samples, value) for each repair and each change of the fault.
    """
    notes = [(0, 0, 0, 0, 0.0) for _ in range(0)]
    fading = math.exp(-1 / (60 * rate_hz))
    # A half sine of 10 ms climbs at most 314 / rate_hz of its height in one step.
    steepness = max(0.45, 400 / rate_hz)
    for row in range(len(memory)):
        x, kept = loads[row], memory[row]
        if not limits[row, DESPIKE] or rate_hz < LOWEST_RATE_HZ:
            if kept[TOO_MANY]:
                notes.append((0, row, MANY_END, 0, 0.0))
            kept[:] = 0.0
            continue
        usual, lowest, highest = limits[row, USUAL], limits[row, LOWEST], limits[row, HIGHEST]
        floor = (SMALLEST_JUMP * usual) ** 2
        roughness, bridged, repairs, stuck = kept[ROUGHNESS], int(kept[BRIDGED]), kept[REPAIRS], kept[STUCK] > 0
        for i in range(HISTORY, end):
            if repairs > 0:
                repairs = repairs * fading if repairs > 0.01 else 0.0
                if kept[TOO_MANY] and repairs < FEW_REPAIRS:
                    kept[TOO_MANY] = 0
                    notes.append((i - HISTORY, row, MANY_END, 0, repairs))
            if bridged:
                bridged -= 1
                continue
            if stuck:
                stuck = x[i] == kept[STUCK_AT] or x[i] <= lowest or x[i] >= highest
                if stuck:
                    x[i] = math.inf
                    continue
            slope = x[i - 1] - x[i - 2]
            square = (x[i] - x[i - 1] - slope) ** 2
            if not square < math.inf or roughness == 0:
                if math.isnan(x[i]):
                    continue
                if not math.isfinite(x[i - 1]):
                    j = _end_of_opening_rail(x, i, usual)
                    if j:
                        notes.append((i - HISTORY, row, RAIL if j - i > 3 else SPIKE, j - i, x[i]))
                        for k in range(i, j):
                            x[k] = x[j]
                        bridged = j - i
                    continue
                if roughness == 0:
                    roughness = _first_roughness(x, i) + 1e-12 * floor
                slope = slope if math.isfinite(slope) else 0.0
                square = (x[i] - x[i - 1] - slope) ** 2
            limit = max(JUMP_OVER_ROUGHNESS**2 * roughness, floor)
            if square > limit and _jumps_away(x, i, slope, steepness):
                j = _end_of_error(x, i, math.sqrt(limit))
                if j == i + 1 and lowest < x[i] < highest and _may_be_real(x, i, roughness):
                    j = 0
                if j and _is_one_swing(x, i, j, math.sqrt(limit), steepness):
                    j = 0
                worst, constant = x[i], True
                for k in range(i, j or min(i + LOOK_AHEAD, len(x))):
                    constant = constant and x[k] == x[i]
                    if j and abs(x[k] - x[i - 1]) > abs(worst - x[i - 1]):
                        worst = x[k]
                if j:
                    kind = (RAIL if constant else HASH) if j - i > 3 else SPIKE
                    notes.append((i - HISTORY, row, ZERO if constant and worst == 0 else kind, j - i, worst))
                    for k in range(i, j):
                        if not math.isnan(x[k]):
                            x[k] = x[i - 1] + (x[j] - x[i - 1]) * (k - i + 1) / (j - i + 1)
                    bridged = j - i + 1
                    repairs += 1
                    if repairs > MANY_REPAIRS and not kept[TOO_MANY]:
                        kept[TOO_MANY] = 1
                        notes.append((i - HISTORY, row, MANY_BEGIN, 0, repairs))
                    continue
                # A rail too long to bridge is marked as an impossible value, which the next stage takes out.
                frozen = constant and _bend(x, i - 2) > 0 and abs(x[i]) > max(3 * usual, 2 * abs(x[i - 1]))
                if frozen or x[i] <= lowest or x[i] >= highest:
                    stuck, kept[STUCK_AT] = True, x[i]
                    x[i] = math.inf
                    continue
                square = limit
            # The small constant keeps a perfectly smooth signal away from 0, which means "not known yet".
            roughness = roughness * (1 - 1 / ROUGHNESS_SAMPLES) + (min(square, limit) + 1e-12 * floor) * (
                1 / ROUGHNESS_SAMPLES
            )
        kept[ROUGHNESS], kept[BRIDGED], kept[REPAIRS], kept[STUCK] = roughness, bridged, repairs, stuck
    return notes
