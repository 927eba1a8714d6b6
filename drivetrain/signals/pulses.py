"""Speed from a train of pulses: 60 / (pulses per turn × time between rising edges)."""

import math

import numpy as np

from drivetrain.arrays import Floats, kernel

# Slower pulses than this are standstill: 0.7 rpm with six reflectors.
LONGEST_INTERVAL_S = 15.0
# A run that begins without a pulse is taken to stand still after this long.
FIRST_WAIT_S = 2.0
# Whole samples make one interval coarse, so intervals are averaged over up to a turn, but no longer than this.
AVERAGE_S = 0.5
KEPT_INTERVALS = 32
HYSTERESIS = 0.1

SINCE_EDGE, HAS_EDGE, ARMED, PREVIOUS, SPEED, MISSED, MISSING, INTERVALS = range(8)


def new_pulse_memory() -> Floats:
    memory = np.zeros(INTERVALS + KEPT_INTERVALS)
    memory[SPEED] = math.nan
    return memory


@kernel
def pulses_to_rpm(
    levels: Floats, memory: Floats, rate_hz: float, pulses_per_turn: int, threshold: float
) -> list[float]:
    """Replace each level by the speed known at that sample. Times in `memory` are in samples, the newest first.

    Returns the offset of each rising edge, one sample late: so it falls within the sample that shows it.
    """
    intervals, edges = memory[INTERVALS:], [0.0 for _ in range(0)]
    rpm_samples = 60.0 * rate_hz / pulses_per_turn
    for i in range(len(levels)):
        level = levels[i]
        memory[SINCE_EDGE] += 1
        if not math.isfinite(level):
            memory[MISSING] += 1
            if memory[MISSING] > max(2.0, intervals[0]) and memory[SPEED] != 0:
                memory[:] = 0.0
                memory[SPEED] = math.nan
            levels[i] = math.nan
            continue
        memory[MISSING] = 0
        if level < threshold - HYSTERESIS * abs(threshold):
            memory[ARMED] = 1
        elif memory[ARMED] and level >= threshold:
            early = (level - threshold) / (level - memory[PREVIOUS])
            interval = memory[SINCE_EDGE] - early
            edges.append(i + 1 - min(max(early, 0.01), 0.99))
            if memory[HAS_EDGE] and interval <= LONGEST_INTERVAL_S * rate_hz:
                # A shaft cannot halve its speed from one reflector to the next. If it seems to twice, it has.
                steady = abs(intervals[0] - intervals[1]) < 0.2 * intervals[0] + 1
                missed = steady and 1.7 * intervals[0] < interval < 2.3 * intervals[0] and not memory[MISSED]
                memory[MISSED] = missed
                for k in range(KEPT_INTERVALS - 1, 0, -1):
                    intervals[k] = intervals[k - 1]
                intervals[0] = interval / 2 if missed else interval
                total, count = intervals[0], 1
                while count < min(pulses_per_turn, KEPT_INTERVALS) and intervals[count] > 0:
                    if total + intervals[count] > AVERAGE_S * rate_hz:
                        break
                    total += intervals[count]
                    count += 1
                memory[SPEED] = rpm_samples * count / total
            memory[SINCE_EDGE], memory[HAS_EDGE], memory[ARMED] = early, 1, 0
        memory[PREVIOUS] = level
        waited = memory[SINCE_EDGE]
        if intervals[0] == 0:
            if waited > FIRST_WAIT_S * rate_hz:
                memory[SPEED] = 0.0
        elif waited > min(max(5 * intervals[0], rate_hz), LONGEST_INTERVAL_S * rate_hz):
            memory[SPEED] = 0.0
            intervals[:] = 0.0
        elif waited > 2.3 * intervals[0]:
            # Too long for one missed reflector: the shaft is at most this fast.
            memory[SPEED] = min(memory[SPEED], rpm_samples / waited)
        levels[i] = memory[SPEED]
    return edges
