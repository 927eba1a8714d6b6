"""The load-duration table: the pinion's turns and seconds at each level of torque."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from drivetrain.arrays import Floats, Integers
from drivetrain.fatigue.counting.kernels import START_STOP, STEADY
from drivetrain.fatigue.counting.matrix import LOAD_SIGNAL, SECONDS, Matrix
from drivetrain.fatigue.planes import PHASES

# A wild reading's fifth power can overflow in storage, and is read back as this.
WILDEST_KNM = 1e7


def load_matrix(cells: Floats) -> Matrix:
    """The load-duration cells among a tally's cells."""
    own = Matrix.of(cells, LOAD_SIGNAL)
    return Matrix(own.cells[own.counts > 0])


@dataclass(frozen=True)
class LoadTable:
    """The turns and seconds that the pinion has spent at each level of torque, of either sign, by phase.

    `shocks` are switch-on peaks. They meet a pinion that stands still, so they load a tooth once in no turn at all.
    """

    phases: Integers
    torques_knm: Floats
    turns: Floats
    seconds: Floats
    shocks: Floats

    @classmethod
    def of(cls, cells: Floats, switch_on_peaks_knm: Sequence[float] = ()) -> "LoadTable":
        matrix, none = load_matrix(cells), np.zeros(len(switch_on_peaks_knm))
        return cls(
            np.append(matrix.phases, np.full(len(none), START_STOP)),
            np.minimum(np.append(matrix.ranges_mpa, switch_on_peaks_knm), WILDEST_KNM),
            np.append(matrix.counts, none),
            np.append(matrix.cells[:, SECONDS], none),
            np.append(np.zeros(len(matrix.cells)), none + 1),
        )

    def of_phase(self, phase: int) -> "LoadTable":
        return LoadTable(*(getattr(self, field.name)[self.phases == phase] for field in fields(self)))

    def repeated(self, times: Floats | float) -> "LoadTable":
        """The table with its loads repeated. `times` is one number, or one for each phase."""
        each = np.broadcast_to(times, len(PHASES))[self.phases]
        return replace(self, turns=self.turns * each, seconds=self.seconds * each, shocks=self.shocks * each)

    @property
    def steady_s(self) -> float:
        return float(self.seconds[self.phases == STEADY].sum())

    @property
    def mean_torque_knm(self) -> float:
        return float(np.average(self.torques_knm, weights=self.seconds))

    @property
    def mean_rpm(self) -> float:
        return float(60 * self.turns.sum() / self.seconds.sum())
