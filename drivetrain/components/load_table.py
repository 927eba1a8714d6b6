"""The load-duration table: the pinion's turns and seconds at each level of torque."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from drivetrain.arrays import Floats, Integers
from drivetrain.fatigue.counting.kernels import START_STOP, STEADY
from drivetrain.fatigue.counting.matrix import LOAD_SIGNAL, SECONDS, TURNS, Matrix
from drivetrain.fatigue.planes import PHASES

# A wild reading's fifth power can overflow in storage, and is read back as this.
WILDEST_KNM = 1e7


def load_matrix(cells: Floats, false_s: float = 0.0) -> Matrix:
    """The load-duration cells among a tally's cells, less `false_s` of steady running that came from a dead gauge.

    Which levels those are is not known. The lightest are taken out, as that can lengthen no life.
    """
    own = Matrix.of(cells, LOAD_SIGNAL)
    own = Matrix(own.cells[own.counts > 0])
    if false_s <= 0:
        return own
    steady = np.flatnonzero(own.phases == STEADY)
    steady = steady[np.argsort(own.ranges_mpa[steady])]
    seconds = own.cells[steady, SECONDS]
    kept = np.clip((np.cumsum(seconds) - false_s) / seconds, 0, 1)
    # The cells are stored in single precision, which would leave a trace of each.
    own.cells[steady, TURNS:] *= np.where(kept > 1e-5, kept, 0)[:, None]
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
    def of(cls, cells: Floats, switch_on_peaks_knm: Sequence[float] = (), false_s: float = 0.0) -> "LoadTable":
        matrix, none = load_matrix(cells, false_s), np.zeros(len(switch_on_peaks_knm))
        return cls(
            np.append(matrix.phases, np.full(len(none), START_STOP)),
            np.minimum(np.append(matrix.ranges_mpa, switch_on_peaks_knm), WILDEST_KNM),
            np.append(matrix.counts, none),
            np.append(matrix.cells[:, SECONDS], none),
            np.append(np.zeros(len(matrix.cells)), none + 1),
        )

    def joined(self, other: "LoadTable") -> "LoadTable":
        return LoadTable(*(np.append(getattr(self, each.name), getattr(other, each.name)) for each in fields(self)))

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
