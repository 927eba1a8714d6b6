"""A second look at a repair of one torque alone: an error on one channel leaves no mark on the others.

The reducer is light, so the impulse that one shaft gives it, the other soon takes. Teeth that rattle pass it on in
sharp blows while the other shaft swings smoothly, so the two look unlike, but their means agree. And the force that
twists the pinion shaft bends it in the same instant. Values are shares of rated.
"""

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import MOTOR_TORQUE, PINION_BENDING, PINION_TORQUE
from drivetrain.signals.despiking.excursions import Stretch
from drivetrain.signals.despiking.real_loads import CLEAR_RINGING, SHARPEST_BLOW
from drivetrain.signals.despiking.trace import FILTER_PERIOD_S, Trace
from drivetrain.signals.despiking.witnesses import ALIKE, SPARED

# The shafts' usual difference is taken over this time on either side.
SIDE_S = 0.03
# The reducer has passed a blow on within this time.
PASSED_ON_S = 0.02
# A rebound keeps more of its height than a filter overshoots by, and leaves at most this share of its impulses over.
LEAST_REBOUND, NET_IMPULSE = 0.35, 0.25


def was_real(row: int, found: Stretch, raw: dict[int, Trace], bridged: Trace) -> bool:
    """Another channel shows what the bridge has taken out of this one. `raw` holds all as they came."""
    if row not in (MOTOR_TORQUE, PINION_TORQUE) or found.sharpest > 2 * SHARPEST_BLOW:
        return False
    other, bending = raw.get(PINION_TORQUE if row == MOTOR_TORQUE else MOTOR_TORQUE), raw.get(PINION_BENDING)
    if row == PINION_TORQUE and bending and _bending_follows(found, raw[row], bending):
        return True
    return bool(other and _parts_the_shafts(found, raw[row], bridged, other))


def rebounds(found: Stretch, raw: Trace, bridged: Trace) -> bool:
    """A tooth has thrown the reducer back against its own shaft, where no motor shaft holds it or shows it.

    The load rises, and then swings to either side, ever less and more slowly than a filter rings. The reducer ends at
    the speed that it had, so the impulses cancel, while those of an error do not.
    """
    off = (raw.values - bridged.values)[found.first : found.last]
    if found.sharpest > 2 * SHARPEST_BLOW:
        return False
    lobes = np.split(np.arange(len(off)), 1 + np.flatnonzero(off[1:] * off[:-1] < 0))
    tops = np.array([lobe[np.abs(off[lobe]).argmax()] for lobe in lobes])
    tops = tops[np.abs(off[tops]) > CLEAR_RINGING * np.abs(off).max()]
    if len(tops) < 3 or (highest := int(np.abs(off[tops]).argmax())) > 2 or len(tops) - highest < 2:
        return False
    sizes, periods_s = np.abs(off[tops[highest:]]), (tops[2:] - tops[:-2]) / raw.rate_hz
    dies_away = (np.diff(sizes) < 0).all() and sizes[1] > LEAST_REBOUND * sizes[0]
    swings = (off[tops[1:]] * off[tops[:-1]] < 0).all() and periods_s.min() > FILTER_PERIOD_S
    adds_to_load = off[tops[0]] * bridged.values[found.first] > 0
    return bool(adds_to_load and dies_away and swings and abs(off.sum()) < NET_IMPULSE * np.abs(off).sum())


def _bending_follows(found: Stretch, torque: Trace, bending: Trace) -> bool:
    """Bend for bend, in proportion, and with either sign, since the gauge turns with the shaft."""
    mine, theirs = (each.signed_bends[found.first : found.last] for each in (torque, bending))
    if not 2 * bending.background < np.abs(theirs).max() < SPARED * found.sharpest:
        return False
    return bool((mine @ theirs) ** 2 > ALIKE * (mine @ mine) * (theirs @ theirs))


def _parts_the_shafts(found: Stretch, raw: Trace, bridged: Trace, other: Trace) -> bool:
    """The other shaft agrees better with the samples as they came than with their bridge."""
    side, inside = raw.count(SIDE_S), slice(found.first, found.last)
    sides = np.r_[found.first - side : found.first, found.last : found.last + side]
    if not (other.is_measured[inside].all() and raw.is_measured[sides].all()):
        return False
    theirs = other.values[inside] + np.median(raw.values[sides] - other.values[sides])
    span = raw.count(PASSED_ON_S)
    return _unbalance(raw.values[inside] - theirs, span) < _unbalance(bridged.values[inside] - theirs, span)


def _unbalance(differences: Floats, span: int) -> float:
    """The sum of the squares of the impulses that the reducer would be left with, in each span of samples."""
    impulses = np.convolve(differences, np.ones(span))
    return float(impulses @ impulses)
