"""Plays simulated or hand-built signals into an Operation."""

import numpy as np

from drivetrain import checkpoint
from drivetrain.block import LOAD_CHANNELS, Block
from drivetrain.operation.results import StateChange
from drivetrain.operation.tracker import Operation, OperationState
from drivetrain.simulation import drawn_blocks
from tests.reference import T0, reference_mill

MILL = reference_mill()


class Player:
    """With `restarts`, the state goes through a checkpoint before every call."""

    def __init__(self, mill=MILL, drive="a", *, restarts=False, limit_pct=200):
        self.mill, self.drive, self.restarts, self.limit_pct = mill, drive, restarts, limit_pct
        self.memory = OperationState()
        self.operation = Operation(mill, drive, self.memory, peak_limit_pct=limit_pct)
        self.results = []

    def call(self, method, *arguments):
        if self.restarts:
            self.memory = checkpoint.restore(checkpoint.save(self.memory), OperationState)
            self.operation = Operation(self.mill, self.drive, self.memory, peak_limit_pct=self.limit_pct)
        results = getattr(self.operation, method)(*arguments) or []
        self.results += results
        return results

    def feed(self, loads, *, at_s=0.0, rate_hz=1000.0, last=True):
        self.call("feed", Block(T0 + at_s, rate_hz, 0, loads))
        if last:
            self.call("interrupt")
        return self

    def play(self, steps, *, events=False, rate_hz=1000, seed=0):
        # An event that came before the very first samples would drive the state by itself.
        block_s = 2 if events else 20
        for block in drawn_blocks(self.mill, steps, start_time=T0, rate_hz=rate_hz, block_s=block_s, seed=seed):
            if block.drive == self.drive:
                for event in block.events if events else []:
                    self.call("event", *event)
                self.call("feed", as_block(block))
        self.call("interrupt")
        return self

    def all(self, kind):
        return [result for result in self.results if isinstance(result, kind)]

    def latest(self, kind):
        """A later result replaces an earlier one of the same time."""
        return list({result.time: result for result in self.all(kind)}.values())

    def figures(self, name):
        return [result.value for result in self.results if getattr(result, "name", None) == name]

    @property
    def states(self):
        return [change.state for change in self.all(StateChange)]


def as_block(simulated):
    absent = np.full(len(next(iter(simulated.channels.values()))), np.nan)
    loads = np.array([simulated.channels.get(name, absent) for name in LOAD_CHANNELS])
    return Block(T0, simulated.rate_hz, simulated.index, loads)


def simulated_loads(steps, mill=MILL, rate_hz=1000):
    return as_block(next(drawn_blocks(mill, steps, start_time=T0, rate_hz=rate_hz, block_s=1e6))).loads


def drawn(seconds, *, torque=None, speed=None, bending_mpa=None, motor=None, rate_hz=1000, turning=None):
    """Straight lines through (seconds, % of rated) corners. Bending turns with `turning`, or else with `speed`."""
    time = np.arange(round(seconds * rate_hz)) / rate_hz

    def line(corners):
        return np.full(len(time), np.nan) if corners is None else np.interp(time, *np.array(corners).T) / 100

    turns = np.cumsum(line(turning or speed or [(0, 100)])) * MILL.pinion_speed_rpm / 60 / rate_hz
    return np.array(
        [
            line(motor or torque) * MILL.motor_torque_knm,
            line(torque) * MILL.pinion_torque_knm,
            (np.nan if bending_mpa is None else bending_mpa) / 2 * np.sin(2 * np.pi * turns),
            line(speed) * MILL.pinion_speed_rpm,
        ]
    )
