"""Works out the figures of steady running: bending range, mean torque, mean speed and torque oscillation."""

from math import inf, isnan, nan

import msgspec

from drivetrain.block import MOTOR_TORQUE, PINION_TORQUE
from drivetrain.figures import Figure
from drivetrain.operation.noisy_gauges import NoisyGauges, Second
from drivetrain.operation.oscillation import KEPT_S, WINDOW_S, SecondOfTorque, oscillations
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.ticks import Tick

_SHIFTING_SAG_S = 4  # A sag that has lasted this long is no half swing of an oscillation.
_LATEST_TURN_S = 3  # With no whole turn for this long, the bending range would be stale.


class SecondOfTurns(msgspec.Struct, array_like=True, gc=False):
    """The pinion's turns that ended in one second, and the sum of their bending ranges at the gauge."""

    second: float
    turns: float
    ranges_mpa: float


class SteadyFigures(msgspec.Struct):
    """Turns the ticks of steady running into figures, once a second."""

    # Of the present second.
    ticks: list[Tick] = []
    # Of the last WINDOW_S.
    turns: list[SecondOfTurns] = []
    extremes: list[SecondOfTorque] = []
    noise: NoisyGauges = msgspec.field(default_factory=NoisyGauges)

    def anew(self) -> "SteadyFigures":
        """Those of another run."""
        return SteadyFigures(noise=self.noise.anew())

    def add(self, tick: Tick) -> None:
        """Take in a tick of steady running."""
        self.ticks.append(tick)

    def drop_second(self) -> None:
        """Give no figures for the present second, which has not ended in steady running."""
        self.ticks = []

    def restart_oscillation(self) -> None:
        """Begin the oscillation's window anew, so that it leaves out a shock."""
        self.extremes = []

    def end_second(
        self, second: float, ratings: Ratings, samples: SampleBuffer, assumed_speed: float, sag_s: float
    ) -> list[Figure]:
        """The figures that are due as this second of the clock ends.

        `sag_s` is how long the drive may have been coasting, or 0. Figures of such a time clear no alarm.
        """
        ticks, self.ticks = self.ticks, []
        turns = ranges_mpa = motor_sum = pinion_sum = speed_sum = 0.0
        motor_low = pinion_low = bending_low = inf
        motor_high = pinion_high = bending_high = -inf
        motor_ticks = pinion_ticks = speed_ticks = 0
        # One loop without min() and max(), because it is much of what a steady block costs.
        for tick in ticks:
            if tick.turns:
                turns, ranges_mpa = turns + tick.turns, ranges_mpa + tick.ranges_mpa
            if tick.bending_low_mpa < bending_low:
                bending_low = tick.bending_low_mpa
            if tick.bending_high_mpa > bending_high:
                bending_high = tick.bending_high_mpa
            if not isnan(tick.speed):
                speed_sum, speed_ticks = speed_sum + tick.speed, speed_ticks + 1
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

        speed = speed_sum / speed_ticks if speed_ticks else nan
        turn_hz = (speed if speed_ticks else assumed_speed) * ratings.pinion_rpm / 60
        now = Second(second, ticks, samples, turn_hz, ratings.components)
        motor_low, motor_high = self.noise.extremes_pct(now, MOTOR_TORQUE, motor_low, motor_high, ratings)
        pinion_low, pinion_high = self.noise.extremes_pct(now, PINION_TORQUE, pinion_low, pinion_high, ratings)
        turns, ranges_mpa = self.noise.turns(now, bending_high - bending_low, turns, ranges_mpa)

        figures, proved = [], not sag_s
        if ratings.reports_speed and speed_ticks:
            figures.append(Figure(second, "speed_mean", 100 * speed_sum / speed_ticks))

        self.turns = [earlier for earlier in self.turns if 0 < second - earlier.second < WINDOW_S]
        if turns:
            self.turns.append(SecondOfTurns(second, turns, ranges_mpa))
        if self.turns and second - self.turns[-1].second < _LATEST_TURN_S:
            range_mpa = self._mean_range_mpa() * ratings.gauge_to_notch
            figures.append(Figure(second, "bending_range", range_mpa, proved=proved))

        mean_pct = nan
        if motor_ticks or pinion_ticks:
            mean_pct = abs(pinion_sum) / pinion_ticks if pinion_ticks else abs(motor_sum) / motor_ticks
            figures.append(Figure(second, "torque_mean", mean_pct, proved=proved))

        self.extremes.append(SecondOfTorque(second, motor_low, motor_high, pinion_low, pinion_high, mean_pct, speed))
        del self.extremes[:-KEPT_S]
        if second % WINDOW_S == 0:
            is_vsd, sags = ratings.starter == "vsd", sag_s >= _SHIFTING_SAG_S
            figures += oscillations(self.extremes, second, is_vsd=is_vsd, sags=sags)
        return figures

    def _mean_range_mpa(self) -> float:
        return sum([each.ranges_mpa for each in self.turns]) / sum([each.turns for each in self.turns])
