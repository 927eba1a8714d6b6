"""Counted cycles, taken back out of matrices and residues so that they can be judged again."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from drivetrain.arrays import Floats, Integers
from drivetrain.description import Shaft
from drivetrain.fatigue.counting.kernels import KEY, SIGNAL_SHIFT, START_STOP
from drivetrain.fatigue.counting.matrix import Matrix
from drivetrain.fatigue.counting.residues import Residues
from drivetrain.fatigue.curve import cycle_damage, separate_damage
from drivetrain.fatigue.planes import COLUMNS, PHASES, PURE_BENDING, SEPARATE_BENDING, SEPARATE_SHEAR, SIGNALS, TORSION

# Far past breaking any shaft. A wild reading's fifth power can overflow in storage, and is read back as this.
WILDEST_MPA = 1e7


def shaft_matrix(cells: Floats) -> Matrix:
    """The cells of all SIGNALS, without the load-duration table."""
    return Matrix(cells[cells[:, KEY] < len(SIGNALS) << SIGNAL_SHIFT])


@dataclass(frozen=True)
class Cycles:
    """A table of counted cycles.

    Each row is `counts` cycles of nominal stress on one of the SIGNALS, in one of the PHASES.
    """

    signals: Integers
    phases: Integers
    ranges_mpa: Floats
    means_mpa: Floats
    counts: Floats

    @classmethod
    def closed(cls, cells: Floats) -> "Cycles":
        """The full cycles in matrix cells."""
        matrix = shaft_matrix(cells)
        signals = matrix.cells[:, KEY].astype(np.int64) >> SIGNAL_SHIFT
        return cls(signals, matrix.phases, np.minimum(matrix.ranges_mpa, WILDEST_MPA), matrix.means_mpa, matrix.counts)

    @classmethod
    def still_open(cls, residues: Residues, since: float = 0.0, until: float = np.inf) -> "Cycles":
        """The half cycles in the residues that ended in a span."""
        signals, phases, ranges, means = residues.half_cycles(since, until)
        return cls(signals, phases, np.minimum(ranges, WILDEST_MPA), means, np.full(len(signals), 0.5))

    @classmethod
    def closed_by_repeating(cls, residues: Residues) -> "Cycles":
        """What the open cycles become if the mill comes to rest and then does the same again and again."""
        found = [(signal, *cycle) for signal in range(len(SIGNALS)) for cycle in _loop([*residues.of(signal), 0.0])]
        signals, ranges, means = np.array(found).reshape(-1, 3).T
        phases = np.full(len(found), START_STOP)
        return cls(signals.astype(np.int64), phases, np.minimum(ranges, WILDEST_MPA), means, np.ones(len(found)))

    @classmethod
    def joined(cls, parts: Iterable["Cycles"]) -> "Cycles":
        columns = zip(*([getattr(part, field.name) for field in fields(cls)] for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def of_signal(self, signal: int) -> "Cycles":
        return self._rows(np.flatnonzero(self.signals == signal))

    def of_phase(self, phase: int) -> "Cycles":
        return self._rows(np.flatnonzero(self.phases == phase))

    def _rows(self, rows: Integers) -> "Cycles":
        return Cycles(*(getattr(self, field.name)[rows] for field in fields(self)))

    def repeated(self, times: Floats | float) -> "Cycles":
        """The cycles with their counts multiplied. `times` is one number, or broadcasts to [column, phase]."""
        each = np.broadcast_to(times, (COLUMNS, len(PHASES)))[self.signals, self.phases]
        return replace(self, counts=self.counts * each)

    def summed(self, values: Floats) -> Floats:
        """Σ count × value, as [signal, phase]."""
        sums = np.bincount(self.signals * len(PHASES) + self.phases, self.counts * values, len(SIGNALS) * len(PHASES))
        return sums.astype(np.float64).reshape(len(SIGNALS), len(PHASES))

    def damage(self, shaft: Shaft) -> Floats:
        """Miner's sums as [column, phase]."""
        damage = np.zeros((COLUMNS, len(PHASES)))
        damage[: len(SIGNALS)] = self.summed(cycle_damage(shaft, self.ranges_mpa, self.means_mpa))
        for signal, column in ((PURE_BENDING, SEPARATE_BENDING), (TORSION, SEPARATE_SHEAR)):
            own = self.of_signal(signal)
            damage[column] = own.summed(separate_damage(shaft, own.ranges_mpa, shear=signal == TORSION))[signal]
        return damage


def _loop(points: list[float]) -> list[tuple[float, float]]:
    """Range and mean of the cycles of a history that repeats. Begun and ended at its top, it leaves nothing open."""
    top = points.index(max(points))
    cycles: list[tuple[float, float]] = []
    stack: list[float] = []
    for point in [*points[top:], *points[: top + 1]]:
        if len(stack) > 1 and (point - stack[-1]) * (stack[-1] - stack[-2]) >= 0:
            stack[-1] = point
        elif not stack or point != stack[-1]:
            stack.append(point)
        while len(stack) > 2 and abs(stack[-1] - stack[-2]) >= abs(stack[-2] - stack[-3]):
            cycles.append((abs(stack[-2] - stack[-3]), (stack[-2] + stack[-3]) / 2))
            del stack[-3:-1]
    return cycles
