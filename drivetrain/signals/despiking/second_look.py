"""A second look at a repair of one torque alone: an error on one channel leaves no mark on the others.

The reducer is light, so the impulse that one shaft gives it, the other soon takes. Teeth that rattle pass it on in
sharp blows while the other shaft swings smoothly, so the two look unlike, but their means agree. And the force that
twists the pinion shaft bends it in the same instant. Values are shares of rated.
"""

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import MOTOR_TORQUE, PINION_BENDING, PINION_TORQUE
from drivetrain.signals.despiking.excursions import Stretch
from drivetrain.signals.despiking.real_loads import SHARPEST_BLOW
from drivetrain.signals.despiking.trace import Trace
from drivetrain.signals.despiking.witnesses import ALIKE, SPARED

# The shafts' usual difference is taken over this time on either side.
SIDE_S = 0.03
# The reducer has passed a blow on within this time.
PASSED_ON_S = 0.02


def was_real(row: int, found: Stretch, raw: dict[int, Trace], bridged: Trace) -> bool:
    """Another channel shows what the bridge has taken out of this one. `raw` holds all as they came."""
    if row not in (MOTOR_TORQUE, PINION_TORQUE) or found.sharpest > 2 * SHARPEST_BLOW:
        return False
    other, bending = raw.get(PINION_TORQUE if row == MOTOR_TORQUE else MOTOR_TORQUE), raw.get(PINION_BENDING)
    if row == PINION_TORQUE and bending and _bending_follows(found, raw[row], bending):
        return True
    return bool(other and _parts_the_shafts(found, raw[row], bridged, other))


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
