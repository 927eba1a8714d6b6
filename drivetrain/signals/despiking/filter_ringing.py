"""How far a receiver's filter has spread an error to either side."""

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.signals.despiking.edges import SMALLEST_EDGE
from drivetrain.signals.despiking.trace import EDGE_S, Trace

# How long a filter may ring before an edge, and after it.
LEAD_S, RINGING_S = 0.015, 0.07
# Ringing under this share of the sharpest bend is left.
RINGING_SHARE = 0.003


def with_ringing(trace: Trace, begin: int, end: int, sharpest: float) -> tuple[int, int]:
    """Widen an excursion for as long as its bends die away towards the channel's own."""
    calm, width, values = trace.count(EDGE_S), trace.width, trace.values
    floor = max(SMALLEST_EDGE / 2, 1.3 * trace.background, RINGING_SHARE * sharpest)
    earliest = trace.at - trace.count(LEAD_S)
    before = _rings_for(trace.signed_bends[:begin][::-1], begin - earliest, calm, floor, sharpest)
    after = _rings_for(trace.signed_bends[end:], trace.count(RINGING_S), calm, floor, sharpest)
    # The means of a bend hide what rings at the pace of their own length.
    if width > 1:
        turns = np.diff(values, 2) / 4
        least = max(floor, 2 * trace.noise)
        after = max(after, _rings_for(turns[end:], trace.count(RINGING_S), calm, least, sharpest))
    first, last = max(begin - before - width // 2, earliest), end + after + width // 2
    # What follows the ringing is evidence too.
    last = min(last, len(values) - 4 * calm)
    # The means of a bend reach beyond an edge that no filter has rounded.
    least = max(4 * trace.noise, min(0.01 * sharpest, SMALLEST_EDGE + trace.background))
    spared_before = _calm_before_jump(values[first - 2 : min(begin + 3 * width, end)], least)
    spared_after = _calm_before_jump(values[max(end - 3 * width, begin) : last + 2][::-1], least)
    if first + spared_before < last - spared_after:
        return first + spared_before, last - spared_after
    return first, last


def _rings_for(bends: Floats, longest: int, calm: int, floor: float, sharpest: float) -> int:
    """How many of these bends, which lead away from an edge, are the filter's."""
    length, previous = 0, sharpest
    while length < longest:
        ahead = bends[length : length + calm]
        size = float(np.abs(ahead).max())
        # A real swing is too slow to bend both ways in this time, and one that grows is not the filter's.
        if size <= floor or min(ahead.max(), -ahead.min()) < size / 6 or size > 1.5 * previous:
            break
        length, previous = length + calm // 2, min(size, previous)
    if np.abs(bends[length : length + calm + calm // 3]).max() > 1.5 * previous:
        return length
    fading = np.flatnonzero(np.abs(bends[length : length + calm]) > max(floor, 0.02 * sharpest))
    length += int(fading[-1]) + 1 if len(fading) else 0
    faint = np.flatnonzero(np.abs(bends[length : length + calm // 3]) > floor)
    return length + (int(faint[-1]) + 1 if len(faint) else 0)


def _calm_before_jump(values: Floats, least: float) -> int:
    """How many samples, after the first two, run calmly up to a jump that comes unannounced. Else 0."""
    sizes = np.abs(np.diff(values, 2))
    jump = int(np.argmax(sizes > least)) if len(sizes) else 0
    return jump if jump and sizes[jump] > 20 * np.abs(np.diff(values[: jump + 2])).max() else 0
