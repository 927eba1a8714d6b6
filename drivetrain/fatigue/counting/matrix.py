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
    MEAN_BIN_MPA,
    MEAN_BINS,
    MEAN_SHIFT,
    PHASE_SHIFT,
    RANGE_BINS,
    SIGNAL_SHIFT,
)


def merge(parts: Sequence[Floats]) -> Floats:
    """The sum of several sets of cells, in order of key."""
    cells = np.concatenate([np.zeros((0, 4)), *parts])
    if not len(cells):
        return cells
    cells = cells[np.argsort(cells[:, 0], kind="stable")]
    firsts = np.flatnonzero(np.diff(cells[:, 0], prepend=-1))
    merged: Floats = np.add.reduceat(cells, firsts)
    merged[:, 0] = cells[firsts, 0]
    return merged


@dataclass(frozen=True)
class Matrix:
    """The cells of one signal. The outermost bins also hold all that lies beyond them, at its true range and mean."""

    cells: Floats

    @classmethod
    def of(cls, cells: Floats, signal: int) -> "Matrix":
        return cls(cells[cells[:, 0].astype(np.int64) >> SIGNAL_SHIFT == signal])

    def without_phases(self) -> "Matrix":
        return Matrix(merge([np.column_stack([self._keys & ~(3 << PHASE_SHIFT), self.cells[:, 1:]])]))

    @property
    def _keys(self) -> Integers:
        return self.cells[:, 0].astype(np.int64)

    @property
    def phases(self) -> Integers:
        return self._keys >> PHASE_SHIFT & 3

    @property
    def mean_bins(self) -> Integers:
        return self._keys >> MEAN_SHIFT & (MEAN_BINS - 1)

    @property
    def counts(self) -> Floats:
        return self.cells[:, 1]

    @property
    def ranges_mpa(self) -> Floats:
        return (self.cells[:, 2] / self.counts) ** 0.2

    @property
    def means_mpa(self) -> Floats:
        return self.cells[:, 3] / self.counts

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
