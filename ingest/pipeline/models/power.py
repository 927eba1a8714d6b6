"""Trends a drive's shaft power, and the mill's speed as a share of critical, in steady running."""

from drivetrain.charge import critical_speed_rpm
from drivetrain.description import Mill
from drivetrain.description.charge import Charge
from drivetrain.operation.results import Figure
from ingest.pipeline.levels import Levels
from ingest.pipeline.models.state import ModelsState

WINDOW_S = 60


class Power:
    def __init__(self, mill: Mill, charge: Charge, drive: str, state: ModelsState, levels: Levels) -> None:
        self._state, self._levels = state, levels
        self._rated_kw, self._rated_rpm = mill.motor_power_kw, mill.pinion_speed_rpm / mill.girth_ratio
        self._critical_rpm = critical_speed_rpm(charge.diameter_m)
        self._assumed_pct = None if mill.measures_speed(drive) or mill.starter == "vsd" else 100.0

    def take(self, figure: Figure) -> None:
        state, time = self._state, figure.time
        if figure.name == "speed_mean":
            state.speed_pct = (time, figure.value)
            self._levels.add_reading(
                "speed_of_critical", time - 1e-3, figure.value * self._rated_rpm / self._critical_rpm
            )
        elif figure.name == "torque_mean":
            speed_pct = state.speed_pct[1] if state.speed_pct and state.speed_pct[0] == time else self._assumed_pct
            if speed_pct is not None:
                power_kw = self._rated_kw * figure.value / 100 * speed_pct / 100
                self._levels.add_reading("shaft_power", time - 1e-3, power_kw)
                state.power = [each for each in state.power if 0 < time - each[0] < WINDOW_S]
                state.power.append((time, power_kw, self._rated_rpm * speed_pct / 100))
