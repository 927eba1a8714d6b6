"""Scratch arrays for the kernels, shared by all counters of a thread so that they stay in the processor's cache."""

import threading

import numpy as np

from drivetrain.fatigue.counting.kernels import CHUNK, MOST_CYCLES, RATIOS, SIGNAL_SHIFT
from drivetrain.fatigue.planes import SIGNALS


class _Workspace(threading.local):
    def __init__(self) -> None:
        # Rows are not a power of two long, or they would all fall on the same cache lines.
        self.work = np.zeros((RATIOS + 5, CHUNK + 72))
        self.integers = np.zeros((4, CHUNK + 72), dtype=np.int64)
        self.stresses = np.zeros((2, CHUNK + 72))
        self.slots = np.zeros(1 << SIGNAL_SHIFT, dtype=np.int64)
        self.cells = np.zeros((len(SIGNALS) * MOST_CYCLES, 4))


workspace = _Workspace()
