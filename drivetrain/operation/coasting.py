"""Tells the fatigue count at once when a running drive may have begun to coast.

A stop is clear only seconds after the switch-off, and by then its shock has rung down. Counted as steady running, those
few cycles would be projected over the whole year. All limits are chosen.
"""

from math import inf, isnan

from msgspec import Struct

from drivetrain.operation.state.memory import MachineState
from drivetrain.operation.state.sag import DRIVING_SHARE
from drivetrain.operation.ticks import LOADED_PCT, Tick

# The lowest recent torque closes in on the present one by this share of the running torque in a second. That is slow
# enough to span ripple, oscillation and the surging of the charge.
_CLOSING_PER_S = 0.01
# The ripple is known after this long, and a shock rings for as long.
_SETTLING_S = 2.0


class Coasting(Struct, omit_defaults=True):
    """`since` is set while the drive may be coasting."""

    since: float | None = None
    lowest_pct: float = inf
    has_swung: bool = False

    def follow(self, tick: Tick, machine: MachineState) -> bool:
        """Take in a tick of steady running or of an unknown state. Returns whether the answer has changed."""
        was_coasting, load_pct = self.since is not None, tick.load_pct
        if isnan(load_pct):
            # The bending alone shows running only while it swings.
            self.has_swung = self.has_swung or tick.is_swinging
            is_alone = not (tick.has_speed or isnan(tick.bending_low_mpa))
            coasts = is_alone and self.has_swung and not tick.is_swinging
        elif self.since is not None:
            coasts = machine.sag is not None or 0 <= tick.end - self.since < _SETTLING_S
        else:
            coasts = load_pct < self.lowest_pct - (1 - DRIVING_SHARE) * machine.running_pct and (
                machine.running_pct > LOADED_PCT
                and machine.state == "steady"
                and tick.end - machine.since > _SETTLING_S
            )
        if not isnan(load_pct):
            closed_pct = self.lowest_pct + _CLOSING_PER_S * machine.running_pct * (tick.end - tick.start)
            self.lowest_pct = load_pct if load_pct < closed_pct else closed_pct
        if coasts != was_coasting:
            self.since = tick.start if coasts else None
        return coasts != was_coasting

    def leave_running(self) -> None:
        """The drive is known to start, stop, stand or be barred."""
        self.since, self.lowest_pct = None, inf
