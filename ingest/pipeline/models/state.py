"""What the optional models of a drive remember."""

from typing import NamedTuple

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.fatigue.counting.counter import CounterState
from drivetrain.ring_ball.clutch import SlipTimer
from ingest.pipeline.stages.rollups import Latest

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
    """`motor_rpm` are the samples from number `first` on, which wait for the loads to be despiked."""

    timer: SlipTimer = msgspec.field(default_factory=SlipTimer, name="watch")
    first: int = 0
    motor_rpm: Floats = msgspec.field(default_factory=lambda: np.zeros(0))


class PowerSecond(NamedTuple):
    """One second of steady running."""

    time: float
    shaft_power_kw: float
    mill_rpm: float


class PowerState(msgspec.Struct, omit_defaults=True):
    # The latest minute of steady running.
    seconds: list[PowerSecond] = []
    # The mean speed of a steady second, which comes just before its torque.
    speed_pct: Latest | None = None


class ModelsState(msgspec.Struct, omit_defaults=True):
    stations: dict[str, StationState] = {}
    power: PowerState = msgspec.field(default_factory=PowerState)
    clutch: ClutchState | None = None
