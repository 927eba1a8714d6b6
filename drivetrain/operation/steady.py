"""Works out the figures of steady running: bending range, mean torque, mean speed and torque oscillation."""

from math import inf, isfinite, isnan

import msgspec

from drivetrain.figures import Figure
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.ticks import Tick

WINDOW_S = 10  # The bending range and the oscillation are taken over this long.
_LEAST_OSCILLATION_S = 8  # An oscillation needs most of its window.
_LATEST_TURN_S = 3  # With no whole turn for this long, the bending range would be stale.


class SecondOfTurns(msgspec.Struct, array_like=True, gc=False):
    """The pinion's turns that ended in one second, and the sum of their bending ranges at the gauge."""

    second: float
    turns: float
    ranges_mpa: float


class SecondOfTorque(msgspec.Struct, array_like=True, gc=False):
    """The lowest and highest torque of each shaft in one second. They are infinite for a shaft without samples."""

    second: float
    motor_low_pct: float
    motor_high_pct: float
    pinion_low_pct: float
    pinion_high_pct: float


class SteadyFigures(msgspec.Struct):
    """Turns the ticks of steady running into figures, once a second."""

    # Of the present second.
    ticks: list[Tick] = []
    # Of the last WINDOW_S.
    turns: list[SecondOfTurns] = []
    extremes: list[SecondOfTorque] = []

    def add(self, tick: Tick) -> None:
        """Take in a tick of steady running."""
        self.ticks.append(tick)

    def drop_second(self) -> None:
        """Give no figures for the present second, which has not ended in steady running."""
        self.ticks = []

    def restart_oscillation(self) -> None:
        """Begin the oscillation's window anew, so that it leaves out a shock."""
        self.extremes = []

    def end_second(self, second: float, ratings: Ratings) -> list[Figure]:
        """The figures that are due as this second of the clock ends."""
        ticks, self.ticks = self.ticks, []
        turns = ranges_mpa = motor_sum = pinion_sum = 0.0
        motor_low = pinion_low = inf
        motor_high = pinion_high = -inf
        motor_ticks = pinion_ticks = 0
        # One loop without min() and max(), because it is much of what a steady block costs.
        for tick in ticks:
            if tick.turns:
                turns, ranges_mpa = turns + tick.turns, ranges_mpa + tick.ranges_mpa
            if not isnan(tick.motor_pct):
                motor_sum, motor_ticks = motor_sum + tick.motor_pct, motor_ticks + 1
                if tick.motor_low_pct < motor_low:
                    motor_low = tick.motor_low_pct
                if tick.motor_high_pct > motor_high:
                    motor_high = tick.motor_high_pct
            if not isnan(tick.pinion_pct):
                pinion_sum, pinion_ticks = pinion_sum + tick.pinion_pct, pinion_ticks + 1
                if tick.pinion_low_pct < pinion_low:
                    pinion_low = tick.pinion_low_pct
                if tick.pinion_high_pct > pinion_high:
                    pinion_high = tick.pinion_high_pct

        figures = []
        if ratings.reports_speed and (speeds := [tick.speed for tick in ticks if not isnan(tick.speed)]):
            figures.append(Figure(second, "speed_mean", 100 * sum(speeds) / len(speeds)))

        self.turns = [earlier for earlier in self.turns if 0 < second - earlier.second < WINDOW_S]
        if turns:
            self.turns.append(SecondOfTurns(second, turns, ranges_mpa))
        if self.turns and second - self.turns[-1].second < _LATEST_TURN_S:
            figures.append(Figure(second, "bending_range", self._mean_range_mpa() * ratings.gauge_to_notch))

        if motor_ticks or pinion_ticks:
            motor_pct, pinion_pct = abs(motor_sum) / (motor_ticks or 1), abs(pinion_sum) / (pinion_ticks or 1)
            figures.append(Figure(second, "torque_mean", pinion_pct if pinion_ticks else motor_pct))

        self.extremes.append(SecondOfTorque(second, motor_low, motor_high, pinion_low, pinion_high))
        del self.extremes[:-WINDOW_S]
        if second % WINDOW_S == 0:
            figures += self._oscillations(second)
        return figures

    def _mean_range_mpa(self) -> float:
        return sum([each.ranges_mpa for each in self.turns]) / sum([each.turns for each in self.turns])

    def _oscillations(self, second: float) -> list[Figure]:
        """From the second lowest to the second highest second, so that one shock is not taken for an oscillation."""
        window = [each for each in self.extremes if 0 <= second - each.second < WINDOW_S]
        pinion = [(each.pinion_low_pct, each.pinion_high_pct) for each in window if isfinite(each.pinion_low_pct)]
        motor = [(each.motor_low_pct, each.motor_high_pct) for each in window if isfinite(each.motor_low_pct)]
        figures = []
        for name, extremes in (("pinion_oscillation", pinion), ("motor_oscillation", motor)):
            if len(extremes) >= _LEAST_OSCILLATION_S:
                lows, highs = zip(*extremes, strict=True)
                _lowest, second_lowest, *_ = sorted(lows)
                *_, second_highest, _highest = sorted(highs)
                figures.append(Figure(second, name, max(0.0, second_highest - second_lowest)))
        return figures
