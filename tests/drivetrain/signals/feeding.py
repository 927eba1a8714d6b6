"""Made-up signals, and running them through calibration, despiking and zero tracking."""

from itertools import pairwise

import numpy as np

from drivetrain.block import LOAD_CHANNELS, Block
from drivetrain.checkpoint import restore, save
from drivetrain.signals.calibrator import Calibrator, ChannelSamples
from drivetrain.signals.despiking.despiker import Despiker
from drivetrain.signals.zero import ZeroTracker
from ingest.pipeline.checkpoint import DriveState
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
    state, blocks, notes = DriveState(), [], []
    for span in [*pairwise([0, *cuts, loads.shape[1]]), None]:
        state = restore(save(state), DriveState) if restart else state
        despiker = Despiker(mill, "a", state.despiking)
        if span:
            raw = ChannelSamples(Block(T0, rate_hz, span[0], loads[:, slice(*span)].copy()), {})
            despiked = despiker.feed(Calibrator(mill, "a", state.calibration).feed(raw).loads)
        else:
            despiked = despiker.end_run()
        if despiked:
            block, found = despiked.block, despiked.notes
            ZeroTracker(mill, "a", state.zero).feed(block)
            assert block.first == sum(map(len, blocks))
            assert all(block.start <= note.time < block.end for note in found)
            blocks.append(block)
            notes += found
    return np.concatenate([block.loads for block in blocks], axis=1), notes
