"""Tells the fatigue count at once when a running drive may have begun to coast.

A stop is clear only seconds after the switch-off, and by then its shock has rung down. Counted as steady running, those
few cycles would be projected over the whole year. All limits are chosen.
"""

from math import inf, isnan

import numpy as np
from msgspec import Struct

from drivetrain.block import PINION_TORQUE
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

    def stays_up(self, tick: Tick) -> bool:
        """Take in a tick, which may be unfinished. Returns False if a sample of it has dropped out of running."""
        if self.shaft == PINION_TORQUE:
            low_pct = -tick.pinion_high_pct if self.is_negative else tick.pinion_low_pct
        else:
            low_pct = -tick.motor_high_pct if self.is_negative else tick.motor_low_pct
        if low_pct < self.lowest_pct:
            self.lowest_pct = low_pct
        return self.since is not None or not low_pct < self.dropped_pct

    def begin(self, tick: Tick, samples: SampleBuffer, ratings: Ratings) -> int:
        """For the next tick of the buffer, if it does not stay up. Returns the sample at which the torque drops."""
        self.since = tick.start
        own = samples.between(samples.done, int(tick.end_sample))[self.shaft].astype(np.float64)
        to_pct = (-100 if self.is_negative else 100) / ratings.torques_knm[self.shaft]
        return samples.done + int(np.argmax(own * to_pct < self.dropped_pct))

    def follow(self, tick: Tick, machine: MachineState) -> bool:
        """Take in a whole tick of steady running or of an unknown state. Returns whether the answer has changed."""
        since, running_pct = self.since, machine.running_pct
        self.has_swung = self.has_swung or bool(tick.second and tick.is_swinging)
        if isnan(tick.load_pct):
            # The bending alone shows running only while it swings.
            self.dropped_pct = -inf
            is_alone = not (tick.has_speed or isnan(tick.bending_low_mpa))
            self.since = (since or tick.start) if is_alone and self.has_swung and not tick.is_swinging else None
            return (since is None) != (self.since is None)
        if since is not None and machine.sag is None and not 0 <= tick.end - since < _SETTLING_S:
            self.since = None
        if tick.second:
            leading = tick.leading_shaft, tick.leading_pct < 0
            if self.since is None and leading != (self.shaft, self.is_negative):
                (self.shaft, self.is_negative), self.lowest_pct = leading, inf
            is_settled = machine.state == "steady" and tick.end - machine.since > _SETTLING_S
            is_known = is_settled and running_pct > LOADED_PCT and self.lowest_pct < inf
            self.dropped_pct = self.lowest_pct - _DROP_SHARE * running_pct if is_known else -inf
            self.lowest_pct += _CLOSING_PER_S * running_pct
        return since is not self.since

    def leave_running(self) -> None:
        """The drive has begun a run, or is known to start, stop, stand or be barred."""
        self.since, self.lowest_pct, self.dropped_pct = None, inf, -inf
