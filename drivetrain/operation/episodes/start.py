"""Follows one start from its onset, and measures each shock while its samples are still at hand."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from drivetrain.block import LOAD_CHANNELS, MOTOR_TORQUE, PINION_TORQUE
from drivetrain.operation.episodes.locked_charge import LockedChargeDetector
from drivetrain.operation.episodes.run_up import SHOCK_LAG_TICKS, Point, is_shock, point_of
from drivetrain.operation.episodes.shock import measure_rise
from drivetrain.operation.published import RESISTANCE_STARTERS
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import Outcome, Shock
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.state.history import StandstillHours
from drivetrain.operation.state.starter_events import CLIP_LEAD_S, EventLog
from drivetrain.operation.ticks import LOADED_PCT, Tick

STEADY_MEAN_S = 10.0  # The steady mean is taken over this long.
RING_DOWN_S = 2.0  # The shafts ring for this long after a short circuit.
LEAST_SHOCK_RATE_HZ = 100.0  # Under this rate, the samples miss the top of a shock.
_CUT_SHORT_S = 0.15  # Samples that end more than a tick before a shock's window may have missed its top.
_ROUNDING_S = 0.01  # Allows for rounding in the times of ticks.

# The switch-on peak.
_TOP_STANDS_S = 0.5  # It is the first top that stands this long...
_LATEST_TOP_S = 10.0  # ...and a later one is the hump of the charge.
_NOISE_SHARE, _LEAP_SHARE = 0.002, 0.05  # A gain under this share of the torque, or of its leap, is no new top.
_LEVEL_BEFORE_S = 0.3  # The level before the onset is taken over this long, and longer for a slower rise...
_LONGEST_LEVEL_BEFORE_S = 1.1  # ...up to what the sample buffer holds.
# A converter's torque climbs on into the hump, with or without a first top. So its peak is that of a fixed time...
_VSD_LEAP_S, _VSD_LEAST_PCT = 0.5, 5.0  # ...and less than this is the gauge's zero.

# Short circuits.
SWITCH_ON_RINGS_S = 1.0  # A leap this soon after the switch-on peak is its ringing.
_LANDS_S = 3.0  # A leap this soon after a locked charge has let go is its landing.
_SHOCKS_APART_S = 0.5  # Leaps closer together are one short circuit.
_WINDOW_BEFORE_S, _WINDOW_AFTER_S = 0.5, 0.3  # Around the tick of the top: holds the level before it and the top.


class ShaftShocks(NamedTuple):
    """One shock as each shaft felt it, in the order of a block's rows. None for a shaft without samples."""

    motor: Shock | None
    pinion: Shock | None


class StartEpisode(Struct):
    """What has been measured of one start. Times other than `time` are seconds after it."""

    time: float
    loaded_pct: float
    quick_restart: bool = False
    standstill: StandstillHours = field(default=StandstillHours(), name="stood")
    outcome: Outcome = "in_progress"
    points: list[Point] = []
    angle_deg: float = 0.0
    # Format 1 kept another detector under the name `charge`.
    charge: LockedChargeDetector = field(default_factory=LockedChargeDetector, name="lifting")
    # When the charge was last seen locked.
    locked_s: float = -math.inf
    # While the switch-on peak is looked for: the top so far, its time, and the largest gain in one tick.
    top_pct: float = 0.0
    top_s: float = 0.0
    leap_pct: float = 0.0
    switch_on: ShaftShocks | None = None
    short_circuits: list[ShaftShocks] = []
    # When the latest short circuit came, and when steady running began.
    shock_s: float = -math.inf
    steady_s: float | None = None

    @property
    def steady_mean_from_s(self) -> float:
        """When the steady mean begins: in steady running, once the last shock has rung down."""
        return math.inf if self.steady_s is None else max(self.steady_s, self.shock_s + RING_DOWN_S)

    def add(self, tick: Tick, ratings: Ratings, samples: SampleBuffer | None, events: EventLog) -> bool:
        """Take in a tick. True if a peak has been measured with it."""
        self._turn_mill(tick, ratings)
        if samples is not None and not self.quick_restart:
            self.charge.add(tick, ratings, samples, events)
            self.locked_s = tick.end - self.time if self.charge.locked_deg else self.locked_s
        self.points.append(point_of(tick, tick.start - self.time, self.angle_deg))
        if self.switch_on is None:
            self._follow_top(tick)
            after_s = tick.end - self.time
            if samples is not None and ratings.starter == "vsd":
                if after_s >= _VSD_LEAP_S:
                    self._measure_switch_on(ratings, samples, events)
            elif samples is not None and self.top_pct and after_s - self.top_s >= _TOP_STANDS_S - _ROUNDING_S:
                self._measure_switch_on(ratings, samples, events)
            elif samples is None or after_s >= _LATEST_TOP_S:
                self.switch_on, self.top_s = ShaftShocks(None, None), 0.0
            return self.switch_on is not None
        top = len(self.points) - 1 - SHOCK_LAG_TICKS
        return samples is not None and self._measure_short_circuit(top, ratings, samples, events)

    def conclude(self, ratings: Ratings, samples: SampleBuffer, events: EventLog) -> None:
        """Measure the peaks that have not had their full time, since the samples end here."""
        if self.switch_on is None:
            if self.top_pct:
                self._measure_switch_on(ratings, samples, events)
            return
        for top in range(len(self.points) - SHOCK_LAG_TICKS, len(self.points)):
            self._measure_short_circuit(top, ratings, samples, events)

    def _turn_mill(self, tick: Tick, ratings: Ratings) -> None:
        """Bring the mill's angle up to this tick. It is NaN without a speed, and for a mill that was still moving."""
        if self.points:
            last = self.points[-1]
            after_last_s = tick.start - self.time - last.after_s
            self.angle_deg += (tick.velocity + last.velocity) / 2 * after_last_s * ratings.mill_deg_per_s
        elif self.quick_restart:
            self.angle_deg = math.nan
        else:
            self.angle_deg = tick.velocity * (tick.end - tick.start) / 2 * ratings.mill_deg_per_s

    def _follow_top(self, tick: Tick) -> None:
        """The top has been reached once the torque gains no more than noise, or next to nothing after a leap."""
        gain_pct = tick.peak_pct - max(self.loaded_pct, self.top_pct)
        if gain_pct > 0:
            self.leap_pct, self.top_pct = max(self.leap_pct, gain_pct), tick.peak_pct
            if gain_pct > max(_NOISE_SHARE * tick.peak_pct, _LEAP_SHARE * self.leap_pct) or not self.top_s:
                self.top_s = tick.end - self.time

    def _measure_switch_on(self, ratings: Ratings, samples: SampleBuffer, events: EventLog) -> None:
        before_s = _LEVEL_BEFORE_S if self.quick_restart else min(_LEVEL_BEFORE_S + self.top_s, _LONGEST_LEVEL_BEFORE_S)
        if ratings.starter == "vsd":
            is_loaded = any(point.high_pct > _VSD_LEAST_PCT for point in self.points)
            shocks = self._measure(-before_s, _VSD_LEAP_S, ratings, samples, events)
            self.switch_on = shocks if is_loaded else ShaftShocks(None, None)
            return
        # A torque that goes on climbing towards the hump has no top, and its switch-on peak is where the leap ended.
        later = [point.high_pct for point in self.points if point.after_s >= self.top_s - _ROUNDING_S]
        climbs = len(later) > 2 and later[0] < later[len(later) // 2] < later[-1] and self.leap_pct > LOADED_PCT
        end_s = self.top_s + (0 if climbs else _TOP_STANDS_S)
        self.switch_on = self._measure(-before_s, end_s, ratings, samples, events)

    def _measure_short_circuit(self, top: int, ratings: Ratings, samples: SampleBuffer, events: EventLog) -> bool:
        if ratings.starter not in RESISTANCE_STARTERS or top < 0:
            return False
        after_s = self.points[top].after_s
        earliest_s = max(self.top_s + SWITCH_ON_RINGS_S, self.shock_s + _SHOCKS_APART_S, self.locked_s + _LANDS_S)
        if after_s < earliest_s or not is_shock(self.points, top):
            return False
        self.shock_s = after_s
        shocks = self._measure(after_s - _WINDOW_BEFORE_S, after_s + _WINDOW_AFTER_S, ratings, samples, events)
        self.short_circuits.append(shocks)
        return True

    def _measure(
        self, begin_s: float, end_s: float, ratings: Ratings, samples: SampleBuffer, events: EventLog
    ) -> ShaftShocks:
        margin_s = 1 / samples.rate_hz
        begin, end = samples.sample_at(self.time + begin_s - margin_s), samples.sample_at(self.time + end_s + margin_s)
        cut_short = samples.time_of(end) < self.time + end_s - _CUT_SHORT_S

        def on_shaft(shaft: int) -> Shock | None:
            torque_pct = samples.between(begin, end)[shaft].astype(np.float64) * (100 / ratings.torques_knm[shaft])
            if (rise := measure_rise(torque_pct, samples.rate_hz, cut_short=cut_short)) is None:
                return None
            time = samples.time_of(begin + rise.top)
            clipped = events.clipped(LOAD_CHANNELS[shaft], time - CLIP_LEAD_S, samples.time_of(end))
            at_least = clipped or rise.incomplete or samples.rate_hz < LEAST_SHOCK_RATE_HZ
            rise_ms, rise_20_80_ms = (
                None if ms is None or at_least else round(ms, 2) for ms in (rise.rise_ms, rise.rise_20_80_ms)
            )
            return Shock(round(time - self.time, 3), round(rise.peak, 2), rise_ms, rise_20_80_ms, at_least)

        return ShaftShocks(on_shaft(MOTOR_TORQUE), on_shaft(PINION_TORQUE))
