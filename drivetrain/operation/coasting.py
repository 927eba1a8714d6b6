"""Tells the fatigue count at once when a running drive may have begun to coast.

A stop is clear only seconds after the switch-off, and by then its shock has rung down. Counted as steady running, those
few cycles would be projected over the whole year. All limits are chosen.
"""

from math import inf, isnan

import numpy as np
from msgspec import Struct

from drivetrain.block import MOTOR_TORQUE, PINION_TORQUE
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.state.memory import MachineState
from drivetrain.operation.ticks import LOADED_PCT, Tick

# A sample that lies this share of the running torque under the lowest recent one may be a switch-off.
_DROP_SHARE = 0.25
# The lowest recent torque closes in on the present one by this share of the running torque in a second. That is slow
# enough to span ripple, oscillation and the surging of the charge.
_CLOSING_PER_S = 0.01
# The ripple is known after this long, and a shock rings for as long.
_SETTLING_S = 2.0


class Coasting(Struct, omit_defaults=True):
    """`since` is set while the drive may be coasting. Torques are the leading shaft's, and positive when it drives."""

    since: float | None = None
    shaft: int = PINION_TORQUE
    is_negative: bool = False
    lowest_pct: float = inf
    dropped_pct: float = -inf
    has_swung: bool = False

    def drop_in(self, tick: Tick, samples: SampleBuffer, first: int, ratings: Ratings) -> int | None:
        """The sample at which the torque drops, in a tick that begins with sample `first` and may be unfinished."""
        if self.since is not None or not self._low_pct(tick) < self.dropped_pct:
            return None
        self.since = tick.start
        own = samples.loads[self.shaft, first - samples.first : int(tick.end_sample) - samples.first]
        to_pct = (-100 if self.is_negative else 100) / ratings.torques_knm[self.shaft]
        return first + int(np.argmax(own.astype(np.float64) * to_pct < self.dropped_pct))

    def follow(self, tick: Tick, machine: MachineState) -> bool:
        """Take in a whole tick of steady running or of an unknown state. Returns whether the answer has changed."""
        since, running_pct = self.since, machine.running_pct
        if isnan(tick.load_pct):
            # The bending alone shows running only while it swings.
            self.has_swung, self.dropped_pct = self.has_swung or tick.is_swinging, -inf
            is_alone = not (tick.has_speed or isnan(tick.bending_low_mpa))
            self.since = (since or tick.start) if is_alone and self.has_swung and not tick.is_swinging else None
            return (since is None) != (self.since is None)
        if since is None:
            self.shaft = MOTOR_TORQUE if isnan(tick.pinion_pct) else PINION_TORQUE
            self.is_negative = tick.leading_pct < 0
        elif machine.sag is None and not 0 <= tick.end - since < _SETTLING_S:
            self.since = None
        closed_pct = self.lowest_pct + _CLOSING_PER_S * running_pct * (tick.end - tick.start)
        self.lowest_pct = low_pct if (low_pct := self._low_pct(tick)) < closed_pct else closed_pct
        is_settled = running_pct > LOADED_PCT and machine.state == "steady" and tick.end - machine.since > _SETTLING_S
        self.dropped_pct = self.lowest_pct - _DROP_SHARE * running_pct if is_settled else -inf
        return since is not self.since

    def leave_running(self) -> None:
        """The drive is known to start, stop, stand or be barred."""
        self.since, self.lowest_pct, self.dropped_pct = None, inf, -inf

    def _low_pct(self, tick: Tick) -> float:
        if self.shaft == PINION_TORQUE:
            return -tick.pinion_high_pct if self.is_negative else tick.pinion_low_pct
        return -tick.motor_high_pct if self.is_negative else tick.motor_low_pct
