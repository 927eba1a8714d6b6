"""The stage that follows each gauge's zero while the mill rests, and takes the drift off. All limits are chosen."""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats, kernel
from drivetrain.block import LOAD_CHANNELS, PINION_SPEED, Block
from drivetrain.description import Mill
from drivetrain.signals.scaling import scaling_of, usual_size

# As shares of the rated value: the speed of a mill at rest, the largest reading that is taken for drift, and the
# most that the zero is moved.
RESTING_SPEED, ZERO_CAPTURE, ZERO_RANGE = 0.001, 0.05, 0.1
REST_S = 60.0
ZERO_TIME_CONSTANT_S = 60.0
# Columns of the memory, which has a row for each load channel.
RESTED_S, LEVEL, DRIFT, MEMORY_SIZE = range(4)


class ZeroState(msgspec.Struct):
    memory: Floats = msgspec.field(default_factory=lambda: np.zeros((len(LOAD_CHANNELS), MEMORY_SIZE)))
    # Gain and zero under which each drift was learnt.
    scalings: dict[str, tuple[float, float]] = {}


class ZeroTracker:
    """Works on the channels that track their zero. A drift that was learnt under another calibration is forgotten."""

    def __init__(self, mill: Mill, drive: str, state: ZeroState) -> None:
        self._memory, own = state.memory, mill.drives[drive]
        self._resting_rpm = RESTING_SPEED * mill.pinion_speed_rpm
        self._usual_by_row: dict[int, float] = {}
        learnt_under, state.scalings = state.scalings, {}
        for row, name in enumerate(LOAD_CHANNELS[:PINION_SPEED]):
            if name in own.channels and own.channels[name].tracks_zero:
                scaling = scaling_of(own, name)
                state.scalings[name], self._usual_by_row[row] = (scaling.gain, scaling.zero), usual_size(mill, name)
            if learnt_under.get(name) != state.scalings.get(name):
                state.memory[row, DRIFT] = 0.0

    def feed(self, block: Block) -> None:
        """Takes the drift off `block`, in place."""
        for row, usual in self._usual_by_row.items():
            loads = block.loads
            _track(loads[row], loads[PINION_SPEED], self._memory[row], usual, self._resting_rpm, 1 / block.rate_hz)

    def end_run(self) -> None:
        """The drift carries over to the next run, but not the time at rest."""
        self._memory[:, :DRIFT] = 0.0


@kernel
def _track(load: Floats, speed: Floats, memory: Floats, usual: float, resting_rpm: float, step_s: float) -> None:
    for i in range(len(load)):
        if not abs(speed[i]) <= resting_rpm:
            memory[RESTED_S] = 0
        elif not math.isnan(load[i]):
            memory[RESTED_S] += step_s
            memory[LEVEL] += (load[i] - memory[LEVEL]) * min(step_s, 1.0)
            # A larger reading is a real load: a charge held by the brake, or a shaft bent by misalignment.
            error = memory[LEVEL] - memory[DRIFT]
            if memory[RESTED_S] > REST_S and abs(error) < ZERO_CAPTURE * usual:
                drift = memory[DRIFT] + error * min(step_s / ZERO_TIME_CONSTANT_S, 1.0)
                memory[DRIFT] = min(max(drift, -ZERO_RANGE * usual), ZERO_RANGE * usual)
        load[i] -= memory[DRIFT]
