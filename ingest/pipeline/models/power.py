"""Works out a drive's shaft power, and the mill's speed as a share of critical, in steady running."""

from drivetrain.charge import critical_speed_rpm
from drivetrain.description import Mill
from drivetrain.description.charge import Charge
from drivetrain.figures import Figure
from ingest.pipeline.models.state import PowerSecond, PowerState
from ingest.pipeline.stages.rollups import Latest

WINDOW_S = 60


class ShaftPower:
    """Multiplies each steady second's torque by its speed, and keeps the latest minute for the estimate of the fill."""

    def __init__(self, mill: Mill, charge: Charge, drive: str, state: PowerState) -> None:
        self._state = state
        self._rated_kw, self._rated_rpm = mill.motor_power_kw, mill.pinion_speed_rpm / mill.girth_ratio
        self._critical_rpm = critical_speed_rpm(charge.diameter_m)
        self._assumed_pct = None if mill.measures_speed(drive) or mill.starter == "vsd" else 100.0

    def figures(self, figure: Figure) -> list[Figure]:
        state, time = self._state, figure.time
        if figure.name == "speed_mean":
            state.speed_pct = Latest(time, figure.value)
            return [Figure(time, "speed_of_critical", figure.value * self._rated_rpm / self._critical_rpm)]
        speed_pct = state.speed_pct.value if state.speed_pct and state.speed_pct.time == time else self._assumed_pct
        if figure.name != "torque_mean" or speed_pct is None:
            return []
        power_kw = self._rated_kw * figure.value / 100 * speed_pct / 100
        if state.seconds and time <= state.seconds[-1].time:
            state.seconds = [each for each in state.seconds if each.time < time]
        while state.seconds and time - state.seconds[0].time >= WINDOW_S:
            del state.seconds[0]
        state.seconds.append(PowerSecond(time, power_kw, self._rated_rpm * speed_pct / 100))
        return [Figure(time, "shaft_power", power_kw)]
