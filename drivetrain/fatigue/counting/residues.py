"""The rainflow residues of a shaft: the cycles of each of its signals that have not closed yet."""

import msgspec
import numpy as np

from drivetrain.arrays import Flags, Floats, Integers
from drivetrain.description import Shaft
from drivetrain.fatigue.counting.kernels import (
    DEPTH,
    HEAD_SIZE,
    HIGHEST,
    LOWEST,
    PHASE_MASK,
    RUN_MASK,
    SECOND_SHIFT,
    START_STOP,
)
from drivetrain.fatigue.curve import cycle_damage, separate_damage
from drivetrain.fatigue.planes import COLUMNS, PHASES, PURE_BENDING, SEPARATE_BENDING, SEPARATE_SHEAR, SIGNALS, TORSION

ALL_SIGNALS = slice(0, len(SIGNALS))


class Residues(msgspec.Struct):
    """The turning points of all SIGNALS end to end, each with a mark that tells its second, run and phase."""

    heads: Floats = msgspec.field(default_factory=lambda: np.zeros((len(SIGNALS), HEAD_SIZE)))
    points: Floats = msgspec.field(default_factory=lambda: np.zeros(0))
    marks: Integers = msgspec.field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def _signals(self) -> Integers:
        return np.repeat(np.arange(len(SIGNALS)), self.heads[:, DEPTH].astype(np.int64))

    def of(self, signal: int) -> Floats:
        """The open turning points of one signal."""
        return self.points.compress(self._signals() == signal)

    def half_cycles(self, since: float = 0.0, until: float = np.inf) -> tuple[Integers, Integers, Floats, Floats]:
        """Signal, phase, range and mean of each open half cycle that ended in this span."""
        signals, points, marks = self._signals(), self.points, self.marks
        seconds = marks[1:] >> SECOND_SHIFT
        chosen = (signals[1:] == signals[:-1]) & (seconds >= since) & (seconds < until)
        phases = np.where((marks[1:] ^ marks[:-1]) & RUN_MASK == 0, marks[1:] & PHASE_MASK, START_STOP)
        ranges, means = np.abs(points[1:] - points[:-1]), (points[1:] + points[:-1]) / 2
        return signals[1:][chosen], phases[chosen], ranges[chosen], means[chosen]

    def damage(self, shaft: Shaft, since: float = 0.0, until: float = np.inf) -> Floats:
        """The damage of the half cycles as [column, phase]. Reading it uses nothing up."""
        signals, phases, ranges, means = self.half_cycles(since, until)
        damage = np.zeros((COLUMNS, len(PHASES)))
        np.add.at(damage, (signals, phases), cycle_damage(shaft, ranges, means) / 2)
        for signal, column in ((PURE_BENDING, SEPARATE_BENDING), (TORSION, SEPARATE_SHEAR)):
            own = signals == signal
            np.add.at(damage[column], phases[own], separate_damage(shaft, ranges[own], shear=signal == TORSION) / 2)
        return damage

    def leave_phase(self, time: float, signals: slice = ALL_SIGNALS) -> None:
        """Move the points since `time` to the start-stop phase, as a stop is recognised a moment after it began."""
        own = self._signals()
        late = (self.marks >> SECOND_SHIFT >= int(time)) & (own >= signals.start) & (own < signals.stop)
        self.marks[late] = self.marks[late] & ~PHASE_MASK | START_STOP

    def forget(self, since: float, until: float) -> None:
        """Drop the points of a span, and those that then no longer turn."""
        seconds = self.marks >> SECOND_SHIFT
        self._keep((seconds < since) | (seconds >= until))

    def forget_fall(self, since: float, of_signals: Floats) -> None:
        """Drop the points that a dying gauge has left since a time, on the signals whose weight is not 0.

        A signal's largest point stays, since it may have taken the place of a true peak.
        """
        signals, sizes = self._signals(), np.abs(self.points)
        largest = np.zeros(len(SIGNALS))
        np.maximum.at(largest, signals, sizes)
        self._keep((self.marks >> SECOND_SHIFT < since) | (of_signals[signals] == 0) | (sizes == largest[signals]))

    def _keep(self, chosen: Flags) -> None:
        signals = self._signals()
        kept: list[int] = []
        for signal, head in enumerate(self.heads):
            own: list[int] = []
            for at in np.flatnonzero(chosen & (signals == signal)).tolist():
                step = self.points[at] - self.points[own[-1]] if own else 1.0
                if len(own) > 1 and step * (self.points[own[-1]] - self.points[own[-2]]) > 0:
                    own[-1] = at
                elif step:
                    own.append(at)
            head[DEPTH] = len(own)
            head[LOWEST] = head[HIGHEST] = self.points[own[0]] if own else 0.0
            kept += own
        self.points, self.marks = self.points[kept], self.marks[kept]
