"""The figures of steady running: bending range, mean torque and torque oscillation."""

import math

import msgspec

from drivetrain.figures import Figure
from drivetrain.operation.results import Result
from drivetrain.operation.ticks import Tick

WINDOW_S = 10
_LEAST_OSCILLATION_S = 8


class SteadyFigures(msgspec.Struct):
    """`turns` holds (second, turns, sum of ranges), and `extremes` each second's lows and highs by shaft."""

    ticks: list[Tick] = []
    turns: list[tuple[float, float, float]] = []
    extremes: list[tuple[float, float, float, float, float]] = []

    def report_speed(self, second: float, results: list[Result]) -> None:
        """Before `end_second`, which lets go of the ticks."""
        if speeds := [tick.speed for tick in self.ticks if tick.speed >= 0]:
            results.append(Figure(second, "speed_mean", 100 * sum(speeds) / len(speeds)))

    def end_second(self, second: float, gauge_to_notch: float, results: list[Result]) -> None:
        turns = ranges_mpa = motor_sum = pinion_sum = 0.0
        motor_low = pinion_low = math.inf
        motor_high = pinion_high = -math.inf
        motor_ticks = pinion_ticks = 0
        # Plain comparisons, because this loop is much of what a steady block costs. NaN fails each of them.
        for tick in self.ticks:
            turns, ranges_mpa = turns + tick.turns, ranges_mpa + tick.ranges_mpa
            if tick.motor_low <= tick.motor_high:
                motor_sum, motor_ticks = motor_sum + tick.motor, motor_ticks + 1
                motor_low = tick.motor_low if tick.motor_low < motor_low else motor_low
                motor_high = tick.motor_high if tick.motor_high > motor_high else motor_high
            if tick.pinion_low <= tick.pinion_high:
                pinion_sum, pinion_ticks = pinion_sum + tick.pinion, pinion_ticks + 1
                pinion_low = tick.pinion_low if tick.pinion_low < pinion_low else pinion_low
                pinion_high = tick.pinion_high if tick.pinion_high > pinion_high else pinion_high
        self.ticks = []

        self.turns = [entry for entry in self.turns if 0 < second - entry[0] < WINDOW_S]
        if turns:
            self.turns.append((second, turns, ranges_mpa))
        if self.turns and second - self.turns[-1][0] < 3:
            _, counts, sums_mpa = zip(*self.turns, strict=True)
            results.append(Figure(second, "bending_range", sum(sums_mpa) / sum(counts) * gauge_to_notch))

        motor_pct, pinion_pct = abs(motor_sum) / (motor_ticks or 1), abs(pinion_sum) / (pinion_ticks or 1)
        if motor_ticks or pinion_ticks:
            dead = not pinion_ticks or pinion_pct < 0.3 * motor_pct
            results.append(Figure(second, "torque_mean", motor_pct if dead else pinion_pct))

        self.extremes = [*self.extremes[1 - WINDOW_S :], (second, motor_low, motor_high, pinion_low, pinion_high)]
        if second % WINDOW_S == 0:
            for name, column in (("pinion_oscillation", 3), ("motor_oscillation", 1)):
                if (range_pct := self._oscillation_pct(second, column)) is not None:
                    results.append(Figure(second, name, range_pct))

    def _oscillation_pct(self, second: float, column: int) -> float | None:
        """From the second lowest to the second highest second, so that one shock is not taken for an oscillation."""
        rows = [row for row in self.extremes if 0 <= second - row[0] < WINDOW_S and math.isfinite(row[column])]
        if len(rows) < _LEAST_OSCILLATION_S:
            return None
        return max(0.0, sorted(row[column + 1] for row in rows)[-2] - sorted(row[column] for row in rows)[1])
