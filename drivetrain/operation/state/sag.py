"""Follows a sag, in which torque or speed is under its running level, and finds the switch-off in it.

A motor that is switched off goes on driving with its inertia. The shaft then carries the motor side's share of the
whole inertia, times the load: the torque falls at once, but not to nothing. Only seconds later, as the charge swings
back, is it clear that the mill has stopped and has not just changed its speed or load.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from drivetrain.operation.state.settling import Settling
from drivetrain.operation.ticks import LOADED_PCT, Tick

DRIVING_SHARE = 0.85  # A motor that coasts keeps less than this share of the load on the shaft...
_SAGGING_SHARE = 0.8  # ...and a tick under this share opens a sag, which most ripple does not.
_SAME_SPEED_SHARE = 0.985  # A speed under this share of its own has left its level.
_STEP_TICKS = 3  # A step is over within this long, and a mean this long is nearly free of the pinion's turn.
_STEP_SHARE = 1 - DRIVING_SHARE
_COASTING_SHARE = 0.6  # A load under this share of the running one may be that of a mill which coasts or rocks.
_LEVEL_SPEED_S = 2  # No mill that coasts keeps its speed for this long.
_PROVED_LEVEL_S = 4  # A tacho that has stuck in a run-down disagrees with the bending within this long.
_LEAST_S = 0.45  # A shorter sag is ripple.
_LONGEST_S = 60  # Nor does a mill coast for longer, even with a light load.


class Moment(NamedTuple):
    """What a sag keeps of one tick."""

    time: float
    load_pct: float


class Sag(Struct):
    """The evidence gathered since torque or speed fell under the running levels `from_pct` and `from_speed`."""

    time: float
    from_pct: float
    from_speed: float
    moments: list[Moment] = []
    settling: Settling = field(default_factory=Settling)
    # How long the latest ticks have been without any torque.
    slack_s: float = 0.0

    @property
    def holds_speed(self) -> bool:
        """The speed has been level for longer than that of a coasting mill is."""
        return self.settling.level_speed_s >= _LEVEL_SPEED_S

    def add(self, tick: Tick) -> None:
        """Take in a tick. A sag that has lasted too long goes on only from a later step."""
        self.settling.add(tick)
        self.slack_s = self.slack_s + self.settling.step_s if tick.load_pct < LOADED_PCT / 3 else 0.0
        if tick.has_torque:
            self.moments.append(Moment(tick.start, tick.load_pct))
        if tick.end - self.time > _LONGEST_S and (stepped := self.stepped_at()) and stepped > self.time + _LEAST_S:
            self.time, self.moments = stepped, [moment for moment in self.moments if moment.time >= stepped]

    def has_lasted(self, tick: Tick) -> bool:
        """Whether it is more than ripple."""
        return tick.end - self.time >= _LEAST_S

    def is_over(self, tick: Tick, *, doubts_speed: bool) -> bool:
        """Whether the drive has shown that it still drives: by its old levels, or by holding a new one.

        A tacho that sticks holds a level too, so that counts only once health has had the time to doubt it.
        """
        is_borne_out = self.settling.level_speed_s >= _PROVED_LEVEL_S and not doubts_speed
        if not 0 <= tick.end - self.time <= _LONGEST_S or (is_borne_out and tick.is_running):
            return True
        latest = self.moments[-_STEP_TICKS:]
        load_pct = sum(moment.load_pct for moment in latest) / len(latest) if latest else self.from_pct
        lacks_load = self.from_pct > LOADED_PCT and load_pct < DRIVING_SHARE * self.from_pct
        return not (lacks_load or tick.speed < _SAME_SPEED_SHARE * self.from_speed)

    def stepped_at(self) -> float | None:
        """When the torque last fell at once, and not at the pace at which the charge swings. None if it never did."""
        if not self.moments or self.from_pct <= LOADED_PCT:
            return None
        ticks, loads_pct = _STEP_TICKS, [moment.load_pct for moment in self.moments]
        padded_pct = [self.from_pct] * 2 * ticks + loads_pct + loads_pct[-1:] * (2 * ticks - 1)
        means_pct = np.convolve(padded_pct, np.ones(ticks) / ticks, "valid")
        falls_pct = means_pct[:-ticks] - means_pct[ticks:]
        before, at, after = falls_pct[: -2 * ticks], falls_pct[ticks:-ticks], falls_pct[2 * ticks :]
        steps_pct = at - np.maximum(np.abs(before), np.abs(after))
        # What follows a step rings and rattles, so a later one counts only if it is not much smaller.
        # From a load that coasting may give, it must be nearly as large, or it is the backlash that opens.
        may_coast = means_pct[ticks : ticks + len(steps_pct)] < _COASTING_SHARE * self.from_pct
        least_pct = np.maximum(_STEP_SHARE * self.from_pct, steps_pct.max() * np.where(may_coast, 2 / 3, 1 / 3))
        steps = np.flatnonzero(steps_pct >= least_pct)
        if not len(steps):
            return None
        first = max(int(steps[-1]) - ticks, 0)
        return self.moments[first + int(steps_pct[first : steps[-1] + 1].argmax())].time


def sags(tick: Tick, running_pct: float, running_speed: float) -> bool:
    """Whether this tick opens a sag."""
    if tick.load_pct < _SAGGING_SHARE * running_pct and running_pct > LOADED_PCT:
        return True
    return tick.speed < _SAME_SPEED_SHARE * running_speed
