"""Finds hash that is wilder than any motion of the train, whatever lies under it. Values are shares of rated."""

from dataclasses import replace

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.signals.despiking.excursions import EDGE_SHARE, LONGEST_S, Stretch
from drivetrain.signals.despiking.filter_ringing import LEAD_S, with_ringing
from drivetrain.signals.despiking.real_loads import COUPLING, LOADED, SHARPEST_BLOW
from drivetrain.signals.despiking.trace import EDGE_S, Trace

# One blow bends the course four times: up, over its top, through its undershoot, and back to the level.
BENDS_OF_A_BLOW = 4
# A shaft that rings down does not bend this much more sharply than a period earlier.
GROWTH = 1.3
# Hash that the other shaft does not feel is known from this bend on, which no rattle keeps up.
LEAST_LONE_BEND = 1.4
# An error's edges stand this far out of the bends on either side.
STANDS_OUT = 4.0


def burst(trace: Trace, other_bends: Floats | None) -> Stretch | None:
    """The hash that begins with this edge, if it bends too often, and more sharply than the train could.

    That is more than any blow, or more than a shaft can while the other, with `other_bends`, feels next to nothing.
    """
    if found := _hash(trace, SHARPEST_BLOW):
        return found
    if other_bends is None or not (found := _hash(trace, LEAST_LONE_BEND / 2)):
        return None
    is_alone = other_bends[found.begin : found.end].max() < 1.5 * COUPLING * found.sharpest
    # Behind a clutch that slips the pinion does swing alone, but at the pace of a shaft.
    is_quick = found.sharpest > 0.6 * abs(trace.values[found.peak] - trace.values[found.begin - 1])
    return found if is_alone and is_quick and _has_edges(trace, found) else None


def shared_burst(trace: Trace, errors: list[Stretch]) -> Stretch | None:
    """Hash that begins and ends with an error on another channel, whatever its own shape."""
    for error in errors:
        found = _stretch(trace, error.begin, error.end)
        is_long = error.end - error.begin > trace.count(2 * EDGE_S)
        if is_long and found.sharpest > LEAST_LONE_BEND and _has_edges(trace, found):
            return found
    return None


def with_tail(found: Stretch, trace: Trace) -> Stretch:
    """Hash may by chance run smoothly before its last edge. It has ended only when the channel is back."""
    calm, gaps = trace.count(EDGE_S), np.abs(trace.values - trace.values[found.first - 1])
    sharp = np.flatnonzero(trace.bends[found.last : found.last + 2 * calm] > EDGE_SHARE / 2 * found.sharpest)
    last = found.last + int(sharp[-1]) + 1 + trace.width if len(sharp) else found.last
    is_back = gaps[found.last] > 2 * LOADED and gaps[last] < gaps[found.last] / 3
    return replace(found, last=last) if is_back and last < len(gaps) - 4 * calm else found


def _has_edges(trace: Trace, found: Stretch) -> bool:
    """It begins at once, and comes back at once, while a real swing dies away."""
    calm, bends = trace.count(EDGE_S), trace.bends
    first, last = bends[found.begin : found.begin + calm].max(), bends[found.end - calm : found.end].max()
    before = bends[found.begin - 2 * calm : found.begin - calm // 2].max()
    after = bends[found.end + calm // 2 : found.end + 2 * calm].max()
    is_whole = trace.is_measured[found.begin : found.end + 2 * calm].all()
    gap, height = np.abs(trace.values[[found.last, found.peak]] - trace.values[found.first - 1])
    return bool(is_whole and gap < height / 2 and first > STANDS_OUT * before and last > STANDS_OUT * after)


def _stretch(trace: Trace, begin: int, end: int) -> Stretch:
    sharpest = float(trace.bends[begin:end].max())
    peak = begin + int(np.abs(trace.values[begin:end] - trace.values[begin - 1]).argmax())
    return Stretch(begin, end, *with_ringing(trace, begin, end, sharpest), peak, sharpest)


def _hash(trace: Trace, bend: float) -> Stretch | None:
    """Hash that goes beyond this bend again and again, and once beyond twice that."""
    calm, earliest = trace.count(EDGE_S), trace.at - trace.count(LEAD_S)
    if trace.bends[earliest : trace.at + calm].max() <= bend / 2:
        return None
    sharp = np.flatnonzero(trace.bends > bend / 2)
    sharp = sharp[sharp >= earliest - 2 * calm]
    sharp = np.split(sharp, 1 + np.flatnonzero(np.diff(sharp) > 2 * calm))[0]
    begin, end = int(sharp[0]) - trace.width // 2, int(sharp[-1]) + 1 + trace.width // 2
    if begin < earliest or end > begin + trace.count(LONGEST_S) or not trace.is_measured[begin : end + calm].all():
        return None
    is_hash = trace.bends[begin:end].max() > 2 * bend and _is_hash(trace.signed_bends[begin:end], bend)
    return _stretch(trace, begin, end) if is_hash else None


def _is_hash(bends: Floats, bend: float) -> bool:
    lobes = np.split(bends, 1 + np.flatnonzero(bends[1:] * bends[:-1] < 0))
    sizes = np.array([np.abs(lobe).max() for lobe in lobes])
    # The first lobe is only the onset.
    grows_again = (sizes[3:] > np.maximum(GROWTH * sizes[1:-2], bend)).any()
    return bool(grows_again and np.count_nonzero(sizes > bend) > BENDS_OF_A_BLOW)
