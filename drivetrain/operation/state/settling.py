"""Measures how long a drive's speed and torque have stayed as they are."""

from math import isnan, nan

from msgspec import Struct, field

from drivetrain.operation.ticks import Tick

RATED_SPEED = 0.95  # From here on a motor is at full speed, allowing for its slip.
_LAST_STEP_SPEED = 0.85  # No rotor is short-circuited at a lower speed, unless its starter is at fault.
_RATED_SWINGS = 0.98  # The same, from the swings of the bending in one turn at rated speed.
_LEVEL_SPEED_BAND = 0.012  # A speed that stays this close is level...
_LEVEL_SPEED_SHARE, _SPEED_NOISE = 0.3, 0.0005  # ...but a creeping one must stay within this share of itself and noise.
_SPEED_RIPPLE = 0.005  # A smaller fall does not end a rise of the speed.
_LEVEL_LOAD_PCT = 4.0  # A smoothed torque that stays this close is level.
_LOAD_SMOOTHING_S = 0.5  # Takes out the ripple of the pinion's turn.
_EARLIER_TICKS = 5  # A jump in torque is measured from the highest sample of the half second before it.


class Settling(Struct):
    """Measures how long speed and torque have stayed as they are."""

    # The length of the latest tick, or the time since the speed value before it.
    step_s: float = 0.0
    # For how long the speed has been level, the torque level, the shaft loaded, and the speed at rated.
    level_speed_s: float = field(default=0.0, name="speed_s")
    level_load_s: float = field(default=0.0, name="load_s")
    loaded_s: float = 0.0
    at_rated_s: float = 0.0
    # When the speed was last measured too low for a starter's last step.
    slow_until: float = 0.0
    # The highest torque of the ticks before the latest.
    earlier_peak_pct: float = field(default=0.0, name="earlier_crest_pct")
    # Where the speed last stopped falling, and the highest that it has been since.
    trough_time: float = 0.0
    trough_speed: float = nan
    crest_speed: float = nan

    # What the figures above are worked out from.
    time: float = nan
    peaks_pct: list[float] = field(default_factory=list, name="crests_pct")
    level_speed: float = nan
    level_speed_since: float = 0.0
    smooth_pct: float = nan
    level_pct: float = nan

    def add(self, tick: Tick, *, is_between_pulses: bool = False) -> None:
        """Take in a tick. An unmeasured speed or torque is neither rising nor level."""
        self.step_s = step_s = tick.end - tick.start or max(0.0, tick.end - self.time)
        self.time = tick.end
        peak_pct = tick.peak_pct if tick.has_torque else 0.0
        self.earlier_peak_pct = max(self.peaks_pct) if self.peaks_pct else peak_pct
        self.peaks_pct = [*self.peaks_pct[1 - _EARLIER_TICKS :], peak_pct]

        speed_rises = tick.speed > max(self.trough_speed, self.crest_speed - _SPEED_RIPPLE)
        if speed_rises:
            self.crest_speed = max(self.crest_speed, tick.speed)
        else:
            self.trough_time, self.trough_speed, self.crest_speed = tick.end, tick.speed, tick.speed

        band = min(_LEVEL_SPEED_BAND, _LEVEL_SPEED_SHARE * self.level_speed + _SPEED_NOISE)
        speed_is_level = abs(tick.speed - self.level_speed) <= band
        if not speed_is_level:
            self.level_speed, self.level_speed_since = tick.speed, tick.speed_time
        # A speed that comes as values or pulses is level only once a later one agrees.
        if not (speed_is_level and is_between_pulses):
            self.level_speed_s = max(0.0, tick.speed_time - self.level_speed_since)

        smooth_pct = self.smooth_pct + (tick.load_pct - self.smooth_pct) * min(step_s / _LOAD_SMOOTHING_S, 1.0)
        self.smooth_pct = tick.load_pct if isnan(smooth_pct) else smooth_pct
        load_is_level = abs(self.smooth_pct - self.level_pct) <= _LEVEL_LOAD_PCT
        if load_is_level:
            self.level_load_s += step_s
        else:
            self.level_pct, self.level_load_s = self.smooth_pct, 0.0

        self.slow_until = tick.end if tick.speed < _LAST_STEP_SPEED else self.slow_until
        self.loaded_s = self.loaded_s + step_s if tick.is_loaded else 0.0
        at_rated = tick.speed >= RATED_SPEED if tick.has_speed else tick.swings >= _RATED_SWINGS
        self.at_rated_s = self.at_rated_s + step_s if at_rated else 0.0
