"""Plays the start model as the signals of a simulated ring-ball mill."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.description.ring_ball import RingBall
from drivetrain.operation.results import EventType
from drivetrain.ring_ball.start import Drivetrain, Trace, simulate_start
from drivetrain.simulation import SimulatedBlock

REST_S, RUN_DOWN_S = 5, 15
# Chosen: noise as a share of rated.
_TORQUE_NOISE, _SPEED_NOISE = 1e-3, 2e-4


def lead_in_s(mill: Mill, ring_ball: RingBall, *, phased: bool) -> int:
    """The seconds before steady running: the rest before the start, and the start."""
    return REST_S + round(float(simulate_start(ring_ball, mill.reducer_ratio, phased=phased).trace.time_s[-1]))


def _seconds(train: Drivetrain, running_s: float) -> Iterator[tuple[Floats, EventType | None]]:
    """Each second as the rows of a Trace, with what happens at its beginning."""
    for _ in range(REST_S):
        yield np.zeros((5, 1)), None
    yield train.run_second(), "switch_on"
    while not train.has_started:
        yield train.run_second(), None
    for second in count():
        if second >= running_s:
            break
        yield train.run_second(), None
    train.powered = False
    for second in range(RUN_DOWN_S):
        yield train.run_second(), None if second else "switch_off"


def simulate(
    mill: Mill, ring_ball: RingBall, running_s: float, *, phased: bool, start_time: float, rate_hz: float, seed: int = 0
) -> Iterator[SimulatedBlock]:
    """Blocks of a rest, a start, a run and a stop. The model knows nothing of bending or temperatures."""
    ((drive, own),) = mill.drives.items()
    rng, index, last = np.random.default_rng(seed), 0, np.zeros((5, 1))
    train = Drivetrain(ring_ball, mill.reducer_ratio, phased=phased)
    for second, (rows, event) in enumerate(_seconds(train, running_s)):
        end = int(np.ceil((second + 1) * rate_hz))
        trace, times = Trace(*np.concatenate([last, rows], axis=1)), np.arange(index, end) / rate_hz - REST_S
        signals = {
            "motor_torque": (trace.clutch_knm, _TORQUE_NOISE * mill.motor_torque_knm),
            "pinion_torque": (trace.shaft_knm, _TORQUE_NOISE * mill.pinion_torque_knm),
            "pinion_speed": (trace.shaft_rpm, _SPEED_NOISE * mill.pinion_speed_rpm),
            "motor_speed": (trace.motor_rpm, _SPEED_NOISE * mill.motor_speed_rpm),
        }
        channels = {
            name: np.interp(times, trace.time_s, series) + noise * rng.standard_normal(len(times))
            for name, (series, noise) in signals.items()
            if name in own.channels
        }
        events = [(start_time + second, event)] if event else []
        yield SimulatedBlock(drive, start_time + index / rate_hz, rate_hz, index, channels, {}, events)
        index, last = end, rows[:, -1:]
