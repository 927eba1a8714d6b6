"""A damaged tooth strikes once in each turn of the pinion, and alike each time. Values are shares of rated."""

import math
from dataclasses import dataclass

import msgspec

from drivetrain.block import MOTOR_TORQUE, PINION_BENDING, PINION_TORQUE
from drivetrain.signals.despiking.excursions import Excursion
from drivetrain.signals.despiking.real_loads import LOADED
from drivetrain.signals.despiking.witnesses import SPARED

# Under this share of rated speed, a damaged tooth does not strike.
STANDSTILL = 0.02
# How well a pulse must keep to the pinion's turn, and how many earlier pulses are remembered.
TURN_TOLERANCE, REMEMBERED_PULSES = 0.04, 6
# The share of its speed that a mill may gain within a turn of the pinion.
MOST_GAIN_A_TURN = 0.3


class Pulse(msgspec.Struct):
    """A pulse that may be one of a damaged tooth's, whether or not it was left in."""

    sample: int
    row: int
    height: float
    # As a share of rated.
    speed: float = math.nan


@dataclass(frozen=True, slots=True)
class Turn:
    """The earlier `pulses`, as seen from a scene whose column 0 is sample `first` of the run.

    `rated_samples` is the length of a turn at rated speed. `speed` is NaN if it is not measured.
    """

    pulses: list[Pulse]
    first: int
    rated_samples: float
    speed: float

    def is_tooth(self, row: int, found: Excursion, all_found: dict[int, list[Excursion]]) -> bool:
        """A tooth is felt on both shafts, though it may look alike from turn to turn on only one.

        A pulse of the bending that is out of proportion to the torque's must recur by itself.
        """
        torques = [(other, each) for other in (MOTOR_TORQUE, PINION_TORQUE) for each in all_found.get(other, [])[:1]]
        if row == PINION_BENDING:
            torques = [(other, each) for other, each in torques if _is_in_proportion(found, each)]
        return any(each.may_be_impact and self._recurs(other, each) for other, each in [(row, found), *torques])

    def _recurs(self, row: int, found: Excursion) -> bool:
        """Was there a like pulse a turn ago? Without a speed, two at even intervals stand for the turn."""
        like = [each for each in self.pulses if each.row == row and _is_like(each, found)]
        ages = [(self.first + found.peak - each.sample) / self.rated_samples for each in like]
        if math.isnan(self.speed):
            return any(abs(age / turn - 2) < TURN_TOLERANCE for turn in ages if 0.8 < turn < 5 for age in ages)
        # In a run-up, the turn was made at less than the present speed.
        return self.speed >= STANDSTILL and any(
            abs(age * speed - 1) < TURN_TOLERANCE
            for age, each in zip(ages, like, strict=True)
            if abs(each.speed / self.speed - 1) < MOST_GAIN_A_TURN
            for speed in (self.speed, (self.speed + each.speed) / 2)
        )


def _is_in_proportion(bending: Excursion, torque: Excursion) -> bool:
    """One force bends the shaft and twists it, in a blow as in the load around it."""
    bending_per_torque = bending.load_around / max(abs(torque.level_before), LOADED)
    return abs(bending.height) < (bending_per_torque + SPARED) * abs(torque.height)


def _is_like(pulse: Pulse, found: Excursion) -> bool:
    """Of like height, and on the same side."""
    ratio = pulse.height / found.height
    # Either lobe of a swing may be the higher.
    return 0.6 < (abs(ratio) if found.shape == "hash" else ratio) < 1.7
