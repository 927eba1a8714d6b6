"""Rainflow counting of one signal."""

import math

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from drivetrain.arrays import Floats
from drivetrain.errors import InputError
from drivetrain.fatigue.counting import kernels
from drivetrain.fatigue.counting.kernels import (
    BEGINS,
    CHUNK,
    CYCLE_PHASES,
    DEPTH,
    ENDS,
    HEAD_SIZE,
    RESIDUE_CAP,
    close_cycles,
    workspace,
)


class CounterState(msgspec.Struct):
    """What the rainflow counter of one signal carries from block to block: its open turning points."""

    head: Floats = msgspec.field(default_factory=lambda: np.zeros(HEAD_SIZE))
    residue: Floats = msgspec.field(default_factory=lambda: np.zeros(0))
    closed_cycles: int = 0


def feed_residue(state: CounterState, samples: Floats, gate: float) -> Floats:
    """Feed finite samples to a counter, and return the cycles that close as rows of their two points, in no order."""
    work, phases = workspace.work, workspace.integers[CYCLE_PHASES]
    stack, marks = np.empty(RESIDUE_CAP + 1), np.zeros(RESIDUE_CAP + 1, dtype=np.int64)
    stack[: len(state.residue)] = state.residue
    found = [np.zeros((0, 2))]
    for begin in range(0, len(samples), CHUNK):
        closed = close_cycles(samples[begin : begin + CHUNK], gate, state.head, stack, marks, 0, work, phases)
        found.append(work[BEGINS : ENDS + 1, :closed].T.copy())
        state.closed_cycles += closed
    state.residue = stack[: int(state.head[DEPTH])].copy()
    return np.concatenate(found)


class RainflowCounter:
    """Four-point rainflow counting of a signal that arrives in blocks.

    The result does not depend on how the signal is cut. A reversal counts only if it exceeds `gate`. Memory is
    bounded: past 1,024 open points, the innermost pair is booked as a full cycle.
    """

    def __init__(self, gate: float = 0.0) -> None:
        if not 0 <= gate < math.inf:
            raise InputError(f"gate: expected a finite number of 0 or more, got {gate}")
        self._gate = float(gate)
        self._residue, self._closed_cycles = np.zeros(HEAD_SIZE + RESIDUE_CAP + 1), 0

    def feed(self, block: ArrayLike) -> Floats:
        """Count the next samples, stepping over NaN.

        Returns the full cycles that these samples close, as rows of range and mean, in no set order.
        """
        samples = np.asarray(block, np.float64)
        if samples.ndim != 1:
            raise InputError(f"block: expected one dimension, got the shape {samples.shape}")
        if not samples.flags.carray:
            samples = samples.copy()
        cycles: Floats | None = kernels.ranges_and_means(
            samples, self._gate, self._residue, workspace.work, workspace.integers
        )
        if cycles is None:
            if np.isinf(samples).any():
                raise InputError("block: holds an infinite value; give NaN for a missing sample")
            return self.feed(samples[~np.isnan(samples)])
        self._closed_cycles += len(cycles)
        return cycles

    @property
    def closed_cycles(self) -> int:
        """The number of full cycles so far."""
        return self._closed_cycles

    @property
    def residue(self) -> Floats:
        """The open turning points, from the first sample to the latest extreme. Each step is half a cycle."""
        return self._residue[HEAD_SIZE : HEAD_SIZE + int(self._residue[DEPTH])].copy()
