"""Finds hash that is wilder than any motion of the train, whatever lies under it. Values are shares of rated."""

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.signals.despiking.excursions import LONGEST_S, Stretch
from drivetrain.signals.despiking.filter_ringing import LEAD_S, with_ringing
from drivetrain.signals.despiking.real_loads import SHARPEST_BLOW
from drivetrain.signals.despiking.trace import EDGE_S, Trace

# One blow bends the course four times: up, over its top, through its undershoot, and back to the level.
BENDS_OF_A_BLOW = 4
# A shaft that rings down does not bend this much more sharply than a period earlier.
GROWTH = 1.3


def burst(trace: Trace) -> Stretch | None:
    """The hash that begins with this edge, if it bends too sharply for a blow, and too often."""
    calm, earliest = trace.count(EDGE_S), trace.at - trace.count(LEAD_S)
    if trace.bends[earliest : trace.at + calm].max() <= SHARPEST_BLOW / 2:
        return None
    sharp = np.flatnonzero(trace.bends > SHARPEST_BLOW / 2)
    sharp = sharp[sharp >= earliest - 2 * calm]
    sharp = np.split(sharp, 1 + np.flatnonzero(np.diff(sharp) > 2 * calm))[0]
    begin, end = int(sharp[0]) - trace.width // 2, int(sharp[-1]) + 1 + trace.width // 2
    if begin < earliest or end > begin + trace.count(LONGEST_S) or not trace.is_measured[begin : end + calm].all():
        return None
    sharpest = float(trace.bends[begin:end].max())
    if sharpest <= 2 * SHARPEST_BLOW or not _is_hash(trace.signed_bends[begin:end]):
        return None
    peak = begin + int(np.abs(trace.values[begin:end] - trace.values[begin - 1]).argmax())
    return Stretch(begin, end, *with_ringing(trace, begin, end, sharpest), peak, sharpest)


def _is_hash(bends: Floats) -> bool:
    lobes = np.split(bends, 1 + np.flatnonzero(bends[1:] * bends[:-1] < 0))
    sizes = np.array([np.abs(lobe).max() for lobe in lobes])
    # The first lobe is only the onset.
    grows_again = (sizes[3:] > np.maximum(GROWTH * sizes[1:-2], SHARPEST_BLOW)).any()
    return bool(grows_again and np.count_nonzero(sizes > SHARPEST_BLOW) > BENDS_OF_A_BLOW)
