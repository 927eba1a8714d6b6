"""What the optional models of a drive remember."""

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.fatigue.counting.counter import CounterState
from drivetrain.ring_ball.clutch import ClutchWatch

# The last bin also takes every larger range.
RANGE_BIN_MPA, RANGE_BINS = 5.0, 200


class StationState(msgspec.Struct):
    """The latest temperatures, and the closed cycles of the inner surface's stress by bin of range."""

    time: float = 0.0
    inner_c: float = 0.0
    outer_c: float = 0.0
    from_heat_flow: bool = False
    counter: CounterState = msgspec.field(default_factory=CounterState)
    cycles: dict[int, int] = {}
    largest_range_mpa: float = 0.0


class ClutchState(msgspec.Struct):
    """`motor_rpm` are the samples from number `first` on, which wait for the loads to be conditioned."""

    watch: ClutchWatch = msgspec.field(default_factory=ClutchWatch)
    first: int = 0
    motor_rpm: Floats = msgspec.field(default_factory=lambda: np.zeros(0))


class ModelsState(msgspec.Struct, omit_defaults=True):
    stations: dict[str, StationState] = {}
    # Time, shaft power in kW and the mill's rpm, for each second of the latest minute of steady running.
    power: list[tuple[float, float, float]] = []
    # The mean speed of a steady second, which comes just before its torque.
    speed_pct: tuple[float, float] | None = None
    clutch: ClutchState | None = None
