"""How long speed and torque have stayed as they are."""

import math

import msgspec

from drivetrain.operation.state.onset import LOADED_PCT
from drivetrain.operation.ticks import Tick

_LEVEL_SPEED = 0.012
_LEVEL_LOAD_PCT = 4.0
_EARLIER_TICKS = 5


class Settling(msgspec.Struct):
    step_s: float = 0.0
    speed_s: float = 0.0
    load_s: float = 0.0
    loaded_s: float = 0.0
    at_rated_s: float = 0.0
    # Of the ticks before the latest.
    earlier_crest_pct: float = 0.0
    # Where the speed last stopped falling, and the highest that it has been since.
    trough_time: float = 0.0
    trough_speed: float = math.nan
    crest_speed: float = math.nan

    time: float = math.nan
    crests_pct: list[float] = []
    level_speed: float = math.nan
    level_speed_since: float = 0.0
    smooth_pct: float = math.nan
    level_pct: float = math.nan

    def add(self, tick: Tick) -> None:
        self.step_s = tick.end - tick.start or max(0.0, tick.end - self.time)
        self.time = tick.end
        self.earlier_crest_pct = max(self.crests_pct, default=max(0.0, tick.peak_pct))
        self.crests_pct = [*self.crests_pct[1 - _EARLIER_TICKS :], max(0.0, tick.peak_pct)]
        if tick.speed > max(self.trough_speed, self.crest_speed - 0.005):
            self.crest_speed = max(self.crest_speed, tick.speed)
        else:
            self.trough_time, self.trough_speed, self.crest_speed = tick.end, tick.speed, tick.speed

        # A speed that is sent as values is level only once a later value agrees.
        if not abs(tick.speed - self.level_speed) <= min(_LEVEL_SPEED, 0.3 * self.level_speed + 0.0005):
            self.level_speed, self.level_speed_since = tick.speed, tick.speed_time
        self.speed_s = max(0.0, tick.speed_time - self.level_speed_since)

        smooth_pct = self.smooth_pct + (tick.load_pct - self.smooth_pct) * min(2 * self.step_s, 1.0)
        self.smooth_pct = tick.load_pct if math.isnan(smooth_pct) else smooth_pct
        if abs(self.smooth_pct - self.level_pct) <= _LEVEL_LOAD_PCT:
            self.load_s += self.step_s
        else:
            self.level_pct, self.load_s = self.smooth_pct, 0.0

        self.loaded_s = self.loaded_s + self.step_s if tick.load_pct > LOADED_PCT else 0.0
        at_rated = tick.swings >= 0.98 if math.isnan(tick.speed) else tick.speed >= 0.95
        self.at_rated_s = self.at_rated_s + self.step_s if at_rated else 0.0
