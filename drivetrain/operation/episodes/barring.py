"""Follows one barring: its torque, its bending and the angle that the mill has turned."""

import math

import msgspec

from drivetrain.operation.episodes.locked_charge import LockedChargeDetector
from drivetrain.operation.episodes.run_up import Point, rounded
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import BarringReport
from drivetrain.operation.ticks import CREEPING_SPEED, LOADED_PCT, Tick

# The barring is reported again each time that its peak has grown by this much, in % of rated.
_GROWTH_PCT = 5.0


class BarringEpisode(msgspec.Struct):
    """What has been measured of one barring. The angle is NaN until a speed is known."""

    time: float
    angle_deg: float = math.nan
    charge: LockedChargeDetector = msgspec.field(default_factory=LockedChargeDetector, name="lifting")
    peak_pct: float = -math.inf
    reported_pct: float = -math.inf
    torque_sum_pct: float = 0.0
    ticks: int = 0
    # Of the pinion's present turn, and of those that are complete.
    turn: float = 0.0
    low_mpa: float = math.inf
    high_mpa: float = -math.inf
    turns: int = 0
    ranges_mpa: float = 0.0

    def take_over(self, points: list[Point]) -> None:
        """Take in the ticks in which it was not yet known to be barring."""
        for point in points:
            self.angle_deg = point.angle_deg
            self._add_torque(point.mean_pct, max(-math.inf, *point.highs_pct), abs(point.velocity))

    def add(self, tick: Tick, ratings: Ratings, *, counts: bool) -> bool:
        """Take in a tick. True when it is time to report again. Its loads do not count if it may belong to a start."""
        seconds = tick.end - tick.start
        if seconds and tick.has_speed:
            turned_deg = tick.velocity * seconds * ratings.mill_deg_per_s
            self.angle_deg = turned_deg + (0.0 if math.isnan(self.angle_deg) else self.angle_deg)
            self.turn += tick.speed * seconds * ratings.pinion_rpm / 60
        if counts:
            self._add_torque(tick.load_pct, tick.peak_pct, tick.speed)
            self.low_mpa, self.high_mpa = (
                min(self.low_mpa, tick.bending_low_mpa),
                max(self.high_mpa, tick.bending_high_mpa),
            )
        if self.turn >= 1:
            if self.high_mpa > self.low_mpa:
                self.turns, self.ranges_mpa = self.turns + 1, self.ranges_mpa + self.high_mpa - self.low_mpa
            self.turn, self.low_mpa, self.high_mpa = self.turn % 1, math.inf, -math.inf
        return self.peak_pct > self.reported_pct + _GROWTH_PCT

    def _add_torque(self, mean_pct: float, peak_pct: float, speed: float) -> None:
        self.peak_pct = max(self.peak_pct, peak_pct)
        if mean_pct > LOADED_PCT or (not math.isnan(mean_pct) and speed >= CREEPING_SPEED):
            self.torque_sum_pct, self.ticks = self.torque_sum_pct + mean_pct, self.ticks + 1

    def report(self, ratings: Ratings, end: float | None) -> BarringReport:
        """The report of the barring. `end` is None while it goes on."""
        self.reported_pct = self.peak_pct
        range_mpa = self.ranges_mpa / self.turns if self.turns else math.nan
        if math.isnan(self.angle_deg) and self.high_mpa > self.low_mpa:
            # With no speed to mark the turns, the whole barring stands for one.
            range_mpa = self.high_mpa - self.low_mpa
        return BarringReport(
            self.time,
            end,
            rounded(self.peak_pct, 2),
            round(self.torque_sum_pct / self.ticks, 2) if self.ticks else None,
            rounded(range_mpa * ratings.gauge_to_notch, 2),
            rounded(abs(self.angle_deg), 1),
        )
