"""What the state machine remembers from tick to tick. The decisions read it, and only the machine writes to it."""

from math import inf, isnan

from msgspec import Struct, field

from drivetrain.operation.results import State
from drivetrain.operation.state.history import Standstill
from drivetrain.operation.state.onset import Onset
from drivetrain.operation.state.sag import Sag, sags
from drivetrain.operation.state.settling import Settling
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import Tick


class MachineState(Struct):
    """The present state of a drive, and the evidence gathered towards the next."""

    state: State = "unknown"
    since: float = 0.0
    # When the signals last showed anything.
    informed_at: float = -inf
    onset: Onset | None = None
    sag: Sag | None = None
    settling: Settling = field(default_factory=Settling)
    standstill: Standstill = field(default_factory=Standstill)
    # The torque that the gauges read at rest, and the torque and speed of the last steady running.
    rest_pct: float = 0.0
    running_pct: float = 0.0
    running_speed: float = 0.0
    # When the latest stop or barring ended, after which the charge may still swing a little.
    rested_at: float = -inf
    # When the latest start began, and when its latest short-circuit shock came.
    started_at: float = -inf
    shock_at: float = -inf
    # The time of the latest `barring_on` event whose barring is known to be over.
    spent_barring_on_at: float = field(default=-inf, name="barring_told_at")
    # Of the present state: since when it has looked like ending, its time without load, and its extreme speeds.
    ending_since: float | None = None
    unloaded_s: float = field(default=0.0, name="slack_s")
    top_speed: float = 0.0
    low_speed: float = inf
    # What health says of the latest samples: a speed or the bending has failed, or the speed looks wrong.
    turning_is_hidden: bool = False
    doubts_speed: bool = False
    # Whether the bending shows that a converter is raising the speed, if it shows a speed.
    ramps_up: bool | None = None

    def take_levels(self, tick: Tick) -> None:
        """Take this tick's torque and speed for the running levels."""
        self.running_pct = tick.load_pct if tick.has_torque else 0.0
        self.running_speed = tick.speed if tick.has_speed else 0.0

    def follow_levels(self, tick: Tick, within_s: float) -> None:
        """Let the running levels follow a tick, and keep the sag up to date. A speed value replaces its level."""
        if self.sag is None and sags(tick, self.running_pct, self.running_speed):
            self.sag = Sag(tick.start, self.running_pct, self.running_speed)
        if sag := self.sag:
            sag.add(tick)
            if sag.is_over(tick, doubts_speed=self.doubts_speed):
                self.sag = None
                if sag.holds_speed:
                    self.running_speed = tick.speed
                    self.running_pct = sag.settling.smooth_pct if tick.has_torque else self.running_pct
        self.smooth_levels(tick, within_s)

    def smooth_levels(self, tick: Tick, within_s: float) -> None:
        weight = (tick.end - tick.start) / within_s
        if not 0 < weight < 1:
            weight = 1.0
        if not isnan(tick.load_pct):
            self.running_pct += (tick.load_pct - self.running_pct) * weight
        if not isnan(tick.speed):
            self.running_speed += (tick.speed - self.running_speed) * weight

    def inching_since(self, time: float, events: EventLog) -> float | None:
        """When the inching drive was switched on, unless by `time` it is off again or that barring is over."""
        event = events.latest(time)
        return event.time if event and event.kind == "barring_on" and event.time > self.spent_barring_on_at else None
