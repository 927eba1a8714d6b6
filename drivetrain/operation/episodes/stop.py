"""Follows one stop, from switch-off until the mill has rocked to rest."""

import math
from typing import Literal

import msgspec

from drivetrain.operation.results import StopReport
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import CREEPING_SPEED, LOADED_PCT, Tick

_CONTACT_PCT = 3.0  # Chosen: a torque this far from zero has taken up the backlash on that side.
_RING_DOWN_S = 1.0  # The shafts ring for this long after switch-off, which is no rocking.
SAME_STOP_S = 5.0  # How far apart the starter's event and the signals may put the same stop.


class StopEpisode(msgspec.Struct):
    """What has been measured of one stop: its run-down, and the rocking of the charge."""

    time: float
    end: float | None = None
    # The sign of the speed at switch-off, and when the speed first reached zero.
    direction: float = 0.0
    halted_at: float | None = None
    # Whether the drive has let go, and the highest torque since.
    released: bool = False
    peak_pct: float | None = None
    # The sign of the torque on the tooth flanks that last touched, and how often it has changed.
    flank: float = 0.0
    reversals: int = 0

    def add(self, tick: Tick) -> None:
        """Take in a tick."""
        if self.halted_at is None and tick.has_speed:
            self.direction = self.direction or math.copysign(1, tick.velocity)
            if tick.velocity * self.direction < CREEPING_SPEED:
                self.halted_at = tick.speed_time
        torque_pct = tick.leading_pct
        # A drive that ramps down is still driving, and that torque is no rocking.
        self.released = self.released or tick.load_pct < LOADED_PCT or self.halted_at is not None
        if self.released and tick.start - self.time >= _RING_DOWN_S and not math.isnan(torque_pct):
            self.peak_pct = max(self.peak_pct or 0.0, tick.peak_pct)
            if abs(torque_pct) > _CONTACT_PCT:
                self.reversals += torque_pct * self.flank < 0
                self.flank = math.copysign(1, torque_pct)

    def report(self, events: EventLog) -> StopReport:
        """The report of the stop, as far as it has got."""
        near = events.between(self.time - SAME_STOP_S, self.time + SAME_STOP_S, "switch_off", "trip")
        tripped = any(event.kind == "trip" for event in near)
        kind: Literal["normal", "trip", "unknown"] = "trip" if tripped else "normal" if near else "unknown"
        rocking_s = None if self.end is None or self.halted_at is None else max(0.0, self.end - self.halted_at)
        return StopReport(
            self.time,
            self.end,
            kind,
            None if self.halted_at is None else round(max(0.0, self.halted_at - self.time), 2),
            None if rocking_s is None else round(rocking_s, 2),
            None if self.peak_pct is None else round(self.peak_pct, 2),
            None if self.peak_pct is None else self.reversals,
        )
