"""Sparse range-mean matrices.

Cells are rows of [key, count, sum of range⁵, sum of means], so they add up. The fifth power keeps, for each cell,
the range that does the same damage on a curve of slope 5, which makes the error of binning one of second order.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats, Integers
from drivetrain.fatigue.counting import kernels
from drivetrain.fatigue.counting.kernels import (
    CELL_SIZE,
    COUNT,
    KEY,
    MEAN_BIN_MPA,
    MEAN_BINS,
    MEAN_SHIFT,
    MEAN_SUM,
    PHASE_MASK,
    PHASE_SHIFT,
    RANGE5_SUM,
    RANGE_BINS,
    SIGNAL_SHIFT,
)

# The load-duration table shares the layout of the matrices, as the signal with this number. It has |torque| in kNm as
# the range, and mean bin 1 for the back flanks. Its cells hold turns, the sum of turns × torque⁵, and seconds.
LOAD_SIGNAL = 15
TURNS, TORQUE5_SUM, SECONDS = COUNT, RANGE5_SUM, MEAN_SUM


def merge(parts: Sequence[Floats]) -> Floats:
    """The sum of several sets of cells, in order of key."""
    cells = np.concatenate([np.zeros((0, CELL_SIZE)), *parts])
    if not len(cells):
        return cells
    cells = cells[np.argsort(cells[:, KEY], kind="stable")]
    firsts = np.flatnonzero(np.diff(cells[:, KEY], prepend=-1))
    merged: Floats = np.add.reduceat(cells, firsts)
    merged[:, KEY] = cells[firsts, KEY]
    # A cell is empty once its cycles have been struck from the ledger. Time at rest has no turns, and stays.
    return merged.compress((merged[:, COUNT] != 0) | (merged[:, KEY] >= LOAD_SIGNAL << SIGNAL_SHIFT), axis=0)


def negated(cells: Floats) -> Floats:
    """The cells that take these out of a sum."""
    return np.column_stack([cells[:, KEY], -cells[:, COUNT:]])


@dataclass(frozen=True)
class Matrix:
    """The range-mean matrix of one signal.

    The outermost bins also hold all that lies beyond them, at its true range and mean.
    """

    cells: Floats

    @classmethod
    def of(cls, cells: Floats, signal: int) -> "Matrix":
        """The matrix of one signal, out of the cells of several."""
        return cls(cells[cells[:, KEY].astype(np.int64) >> SIGNAL_SHIFT == signal])

    def without_phases(self) -> "Matrix":
        return Matrix(merge([np.column_stack([self._keys & ~(PHASE_MASK << PHASE_SHIFT), self.cells[:, COUNT:]])]))

    @property
    def _keys(self) -> Integers:
        return self.cells[:, KEY].astype(np.int64)

    @property
    def phases(self) -> Integers:
        return self._keys >> PHASE_SHIFT & PHASE_MASK

    @property
    def mean_bins(self) -> Integers:
        return self._keys >> MEAN_SHIFT & (MEAN_BINS - 1)

    @property
    def counts(self) -> Floats:
        return self.cells[:, COUNT]

    @property
    def ranges_mpa(self) -> Floats:
        """The damage-equivalent range of each cell."""
        return (self.cells[:, RANGE5_SUM] / self.counts) ** 0.2

    @property
    def means_mpa(self) -> Floats:
        return self.cells[:, MEAN_SUM] / self.counts

    @property
    def range_edges_mpa(self) -> tuple[Floats, Floats]:
        bins = self._keys & (RANGE_BINS - 1)
        return _range_edge(bins), _range_edge(bins + np.where(bins < kernels.FIRST_FINE_BIN, 4, 1))

    @property
    def mean_edges_mpa(self) -> tuple[Floats, Floats]:
        lower = (self.mean_bins - MEAN_BINS // 2).astype(np.float64) * MEAN_BIN_MPA
        return lower, lower + MEAN_BIN_MPA


def _range_edge(bins: Integers) -> Floats:
    octave, step = np.divmod(bins, kernels.BINS_PER_OCTAVE)
    edges: Floats = np.exp2(octave + kernels.LOWEST_OCTAVE) * (1 + step / kernels.BINS_PER_OCTAVE)
    return edges
