"""Brings a ring-ball mill's two speeds together, and records each start's slip time and peak torque."""

import math

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import PINION_SPEED, PINION_TORQUE, Block
from drivetrain.description import Mill
from drivetrain.ring_ball.clutch import ClutchStart
from ingest.pipeline.models.state import ClutchState
from ingest.pipeline.stages.readings import Readings


class Clutch:
    """Lines up the speeds on the two sides of the clutch, from samples or from values."""

    def __init__(self, mill: Mill, state: ClutchState) -> None:
        self._state = state
        self._motor_rpm, self._shaft_rpm = mill.motor_speed_rpm, mill.pinion_speed_rpm

    def hold(self, raw: Block, motor_rpm: Floats | None) -> None:
        """Keep the motor's speed until `feed` is given the loads of the same time."""
        state = self._state
        if raw.first != state.first + len(state.motor_rpm):
            state.first, state.motor_rpm = raw.first, np.zeros(0)
        new = np.full(len(raw), math.nan) if motor_rpm is None else motor_rpm
        state.motor_rpm = np.concatenate([state.motor_rpm, new])

    def feed(self, block: Block) -> list[ClutchStart]:
        state = self._state
        begin, end = block.first - state.first, block.first - state.first + len(block)
        if begin < 0 or end > len(state.motor_rpm):
            return []
        motor_rpm = state.motor_rpm[begin:end]
        state.first, state.motor_rpm = state.first + end, state.motor_rpm[end:].copy()
        times = block.origin + (block.first + np.arange(len(block))) / block.rate_hz
        return self._time_slip(times, motor_rpm, block.loads[PINION_SPEED], block.loads[PINION_TORQUE])

    def read(self, readings: Readings) -> list[ClutchStart]:
        """Speeds that come as values count only in pairs of one time."""
        new = readings.new
        if "motor_speed" not in new or "pinion_speed" not in new:
            return []
        return self._time_slip(*np.array([[readings.time], [new["motor_speed"]], [new["pinion_speed"]], [math.nan]]))

    def _time_slip(self, times: Floats, motor_rpm: Floats, shaft_rpm: Floats, torque_knm: Floats) -> list[ClutchStart]:
        return self._state.timer.feed(times, motor_rpm / self._motor_rpm, shaft_rpm / self._shaft_rpm, torque_knm)
