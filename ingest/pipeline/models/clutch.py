"""Brings a ring-ball mill's two speeds together, and records each start's slip time and peak torque."""

import math

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import PINION_SPEED, PINION_TORQUE, Block
from drivetrain.description import Mill
from ingest.pipeline.models.state import ClutchState
from ingest.pipeline.readings import Fresh
from ingest.pipeline.reports import Reports


class Clutch:
    def __init__(self, mill: Mill, state: ClutchState, reports: Reports) -> None:
        self._state, self._reports = state, reports
        self._motor_rpm, self._shaft_rpm = mill.motor_speed_rpm, mill.pinion_speed_rpm

    def hold(self, raw: Block, motor_rpm: Floats | None) -> None:
        """The loads come out of conditioning later than they go in, so the motor's speed waits for them."""
        state = self._state
        if raw.first != state.first + len(state.motor_rpm):
            state.first, state.motor_rpm = raw.first, np.zeros(0)
        new = np.full(len(raw), math.nan) if motor_rpm is None else motor_rpm
        state.motor_rpm = np.concatenate([state.motor_rpm, new])

    def feed(self, block: Block) -> None:
        state = self._state
        begin, end = block.first - state.first, block.first - state.first + len(block)
        if begin < 0 or end > len(state.motor_rpm):
            return
        motor_rpm = state.motor_rpm[begin:end]
        state.first, state.motor_rpm = state.first + end, state.motor_rpm[end:].copy()
        times = block.origin + (block.first + np.arange(len(block))) / block.rate_hz
        self._watch(times, motor_rpm, block.loads[PINION_SPEED], block.loads[PINION_TORQUE])

    def judge(self, time: float, values: dict[str, float], _fresh: Fresh) -> None:
        """Speeds that come as values count only in pairs of one time."""
        if "motor_speed" in values and "pinion_speed" in values:
            self._watch(*np.array([[time], [values["motor_speed"]], [values["pinion_speed"]], [math.nan]]))

    def _watch(self, times: Floats, motor_rpm: Floats, shaft_rpm: Floats, torque_knm: Floats) -> None:
        for start in self._state.watch.feed(
            times, motor_rpm / self._motor_rpm, shaft_rpm / self._shaft_rpm, torque_knm
        ):
            self._reports.record("clutch", start.time, start)
