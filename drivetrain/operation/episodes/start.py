"""Follows one start from its onset, and measures each shock while its samples are still at hand."""

import math

import msgspec
import numpy as np

from drivetrain.block import LOAD_CHANNELS
from drivetrain.operation.episodes.locked_charge import LockedChargeDetector
from drivetrain.operation.episodes.run_up import SHOCK_LAG, Point, is_shock, point_of
from drivetrain.operation.episodes.shock import measure_rise
from drivetrain.operation.published import RESISTANCE_STARTERS
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import Outcome, Shock
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.state.onset import LOADED_PCT
from drivetrain.operation.state.standstill import StandstillHours
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import Tick

# The switch-on peak is the first top that stands this long, within the first seconds.
_TOP_STANDS_S = 0.5
_LATEST_TOP_S = 10.0
# Under this rate, the samples miss the top of a shock.
LEAST_SHOCK_RATE_HZ = 100.0
STEADY_MEAN_S = 10.0
RING_DOWN_S = 2.0

ByShaft = tuple[Shock | None, Shock | None]


class StartEpisode(msgspec.Struct):
    """Times other than `time` are seconds after it."""

    time: float
    loaded_pct: float
    quick_restart: bool = False
    stood: StandstillHours = StandstillHours()
    outcome: Outcome = "in_progress"
    points: list[Point] = []
    angle_deg: float = 0.0
    charge: LockedChargeDetector = msgspec.field(default_factory=LockedChargeDetector)
    top_pct: float = 0.0
    top_s: float = 0.0
    leap_pct: float = 0.0
    switch_on: ByShaft | None = None
    short_circuits: list[ByShaft] = []
    shock_s: float = -math.inf
    steady_s: float | None = None

    @property
    def steady_mean_from_s(self) -> float:
        return math.inf if self.steady_s is None else max(self.steady_s, self.shock_s + RING_DOWN_S)

    def add(self, tick: Tick, ratings: Ratings, recent: SampleBuffer | None, hints: EventLog) -> bool:
        """True if a peak has been measured."""
        if self.points:
            after_last_s = tick.start - self.time - self.points[-1].after_s
            mean_velocity = (tick.velocity + self.points[-1].velocity) / 2
            self.angle_deg += mean_velocity * after_last_s * ratings.mill_deg_per_s
        else:
            known = not self.quick_restart
            self.angle_deg = tick.velocity * (tick.end - tick.start) / 2 * ratings.mill_deg_per_s if known else math.nan
        self.points.append(point_of(tick, tick.start - self.time, self.angle_deg))
        if self.switch_on is None:
            self._follow_top(tick)
            after_s = tick.end - self.time
            if recent is not None and self.top_pct and after_s - self.top_s >= _TOP_STANDS_S - 0.01:
                self._measure_switch_on(ratings, recent, hints)
            elif recent is None or after_s >= _LATEST_TOP_S:
                self.switch_on, self.top_s = (None, None), 0.0
            return self.switch_on is not None
        return recent is not None and self._measure_short_circuit(
            len(self.points) - 1 - SHOCK_LAG, ratings, recent, hints
        )

    def conclude(self, ratings: Ratings, recent: SampleBuffer, hints: EventLog) -> None:
        """The samples end here, so measure what has not had its full time."""
        if self.switch_on is None:
            if self.top_pct:
                self._measure_switch_on(ratings, recent, hints)
            return
        for top in range(len(self.points) - SHOCK_LAG, len(self.points)):
            self._measure_short_circuit(top, ratings, recent, hints)

    def _follow_top(self, tick: Tick) -> None:
        """The top has been reached once the torque gains no more than noise, or next to nothing after a leap."""
        gain_pct = tick.peak_pct - max(self.loaded_pct, self.top_pct)
        if gain_pct > 0:
            self.leap_pct, self.top_pct = max(self.leap_pct, gain_pct), tick.peak_pct
            if gain_pct > max(0.002 * tick.peak_pct, 0.05 * self.leap_pct) or not self.top_s:
                self.top_s = tick.end - self.time

    def _measure_switch_on(self, ratings: Ratings, recent: SampleBuffer, hints: EventLog) -> None:
        before_s = 0.3 if self.quick_restart else min(0.3 + self.top_s, 1.1)
        # A torque that goes on climbing towards the hump has no top, and its switch-on peak is where the leap ended.
        later = [point.high for point in self.points if point.after_s >= self.top_s - 0.01]
        climbs = len(later) > 2 and later[0] < later[len(later) // 2] < later[-1] and self.leap_pct > LOADED_PCT
        self.switch_on = self._measure(-before_s, self.top_s + (0 if climbs else _TOP_STANDS_S), ratings, recent, hints)

    def _measure_short_circuit(self, top: int, ratings: Ratings, recent: SampleBuffer, hints: EventLog) -> bool:
        if ratings.starter not in RESISTANCE_STARTERS or top < 0:
            return False
        after_s = self.points[top].after_s
        if after_s < max(self.top_s + 1.0, self.shock_s + 0.5) or not is_shock(self.points, top):
            return False
        self.shock_s = after_s
        self.short_circuits.append(self._measure(after_s - 0.5, after_s + 0.3, ratings, recent, hints))
        return True

    def _measure(
        self, begin_s: float, end_s: float, ratings: Ratings, recent: SampleBuffer, hints: EventLog
    ) -> ByShaft:
        margin_s = 1 / recent.rate_hz
        begin, end = recent.sample_at(self.time + begin_s - margin_s), recent.sample_at(self.time + end_s + margin_s)
        cut_short = recent.time_of(end) < self.time + end_s - 0.15

        def on_shaft(shaft: int) -> Shock | None:
            torque_pct = recent.between(begin, end)[shaft].astype(np.float64) * (100 / ratings.torques_knm[shaft])
            if (rise := measure_rise(torque_pct, recent.rate_hz, cut_short=cut_short)) is None:
                return None
            time = recent.time_of(begin + rise.top)
            clipped = hints.clipped(LOAD_CHANNELS[shaft], time - 1, recent.time_of(end))
            at_least = clipped or rise.incomplete or recent.rate_hz < LEAST_SHOCK_RATE_HZ
            rises = [None if ms is None or at_least else round(ms, 2) for ms in (rise.rise_ms, rise.rise_20_80_ms)]
            return Shock(round(time - self.time, 3), round(rise.peak, 2), rises[0], rises[1], at_least)

        return on_shaft(0), on_shaft(1)
