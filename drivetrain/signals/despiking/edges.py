"""The cheap screen of despiking: where does a channel bend more sharply than it has been doing?

A bend is the second difference of three adjacent means of 2 ms. The drivetrain's own swing hardly shows in it, and the
edge of a radio error does, even behind a receiver's filter.
"""

import math

import numpy as np

from drivetrain.arrays import Floats, kernel

MEAN_S = 0.002
ROUGHNESS_S = 0.1
# An edge exceeds this many times the r.m.s. bend, and this share of the rated value.
EDGE_OVER_ROUGHNESS = 4.5
SMALLEST_EDGE = 0.03
# A channel may have dropped out if it loses this share of the rated value, and keeps less than that share of its own.
SMALLEST_DROP, NEAR_ZERO = 0.08, 0.35
# A run that opens above this many times rated may open on a rail.
OPENING_RAIL = 2.0

# Columns of `memory`, which has a row for each channel. Up to sample JUDGED_UNTIL, an edge must exceed JUDGED_EDGE.
# The latest doubt reaches to DOUBTED_UNTIL, and the latest repair to REPAIRED_UNTIL.
ROUGHNESS, DOUBTED_UNTIL, REPAIRED_UNTIL, JUDGED_UNTIL, JUDGED_EDGE, MEMORY_SIZE = range(6)


def mean_samples(rate_hz: float) -> int:
    return max(1, round(MEAN_S * rate_hz))


def bends(values: Floats, width: int) -> Floats:
    """The bend at each sample, with means of `width` samples. It is 0 at both ends."""
    inner = np.convolve(values, np.repeat([1 / width, -2 / width, 1 / width], width), "valid")
    sizes = np.zeros(len(values))
    sizes[3 * width // 2 :][: len(inner)] = inner
    return sizes


@kernel
def next_edge(
    loads: Floats, begin: int, end: int, first: int, usual: Floats, memory: Floats, width: int, weight: float
) -> int:
    """The first column from `begin` whose sample completes an edge or a drop to zero on a channel, or else `end`.

    Column 0 is sample `first` of the run. `usual` is 0 for a channel that is not screened. The mean square bend in
    `memory` is brought up to the column before the one returned.
    """
    for at in range(begin, end):
        for row in range(len(usual)):
            if usual[row] == 0:
                continue
            newest = middle = oldest = 0.0
            for back in range(width):
                newest += loads[row, at - back]
                middle += loads[row, at - width - back]
                oldest += loads[row, at - 2 * width - back]
            scale = 1 / (width * usual[row])
            square = ((newest - 2 * middle + oldest) * scale) ** 2
            is_new = first + at >= memory[row, JUDGED_UNTIL]
            if not square < math.inf:
                if is_new and math.isnan(loads[row, at - 1]) and abs(loads[row, at]) > OPENING_RAIL * usual[row]:
                    return at
                continue
            limit = max(EDGE_OVER_ROUGHNESS**2 * memory[row, ROUGHNESS], SMALLEST_EDGE**2)
            if square > limit and (is_new or square > memory[row, JUDGED_EDGE] ** 2):
                return at
            # A step has a third of the noise's variance that a bend has, so a small one to zero shows sooner.
            step = (oldest - newest) * scale
            if step * step > max(limit / 3, SMALLEST_DROP**2) and is_new and abs(newest) < NEAR_ZERO * abs(oldest):
                # A large bending passes zero as fast, but along the slope that it had before.
                sloping = (loads[row, at - 12 * width] - loads[row, at - 2 * width]) / (5 * usual[row])
                if abs(step) > 3 * abs(sloping):
                    return at
            memory[row, ROUGHNESS] += weight * (min(square, limit) - memory[row, ROUGHNESS])
    return end
