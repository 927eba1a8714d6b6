"""Made-up signals, and running them through a conditioner."""

from itertools import pairwise

import numpy as np

from drivetrain.block import LOAD_CHANNELS, Block
from drivetrain.checkpoint import restore, save
from drivetrain.signals.conditioner import Conditioner, ConditionerState
from tests.reference import T0, reference_mill

MILL = reference_mill()
RATED = MILL.pinion_torque_knm


def rows(**channels):
    length = max(np.size(values) for values in channels.values())
    return np.array([np.broadcast_to(channels.get(name, np.nan), length) for name in LOAD_CHANNELS], dtype=float)


def noise(samples, deviation=0.002 * RATED, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, samples)


def shock(samples, at, peak, rise_ms=15):
    """A step response that peaks at about `peak` and rings down."""
    ms = np.maximum(np.arange(samples) - at, 0)
    response = 1 - np.exp(-ms / (15 * rise_ms)) * np.cos(np.pi * ms / (1.7 * rise_ms))
    return response * peak / response.max()


def condition(loads, mill=MILL, rate_hz=1000.0, cuts=(), restart=False):
    """The clean rows and the notes, with the state saved and restored at each cut if `restart`."""
    state = ConditionerState()
    conditioner = Conditioner(mill, "a", state)
    parts = []
    for begin, end in pairwise([0, *cuts, loads.shape[1]]):
        parts.append(conditioner.feed(Block(T0, rate_hz, begin, loads[:, begin:end].copy())))
        if restart:
            state = restore(save(state), ConditionerState)
            conditioner = Conditioner(mill, "a", state)
    parts = [part for part in (*parts, conditioner.flush()) if part.block is not None]
    assert [part.block.first for part in parts] == [0, *np.cumsum([len(part.block) for part in parts[:-1]])]
    assert all(part.block.start <= note.time < part.block.end for part in parts for note in part.notes)
    return np.concatenate([part.block.loads for part in parts], axis=1), [note for part in parts for note in part.notes]
