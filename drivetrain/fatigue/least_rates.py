"""Keeps the motor's torque from flattering the pinion's shaft while it stands in for a failed gauge.

Its oscillation may have another phase against the bending, so that it does less damage on a plane though it is larger.
"""

import msgspec

from drivetrain.arrays import Floats
from drivetrain.fatigue import usage
from drivetrain.fatigue.planes import TORSION, by_column

# Chosen: the rates hold until the pinion's gauge has measured this many times as long as it was out.
_OUTWEIGHED = 10.0


class LeastRates(msgspec.Struct):
    """For each column that needs the torque, the damage of a running second when the pinion's gauge failed."""

    rates: Floats
    # The steady running that the repaired gauge has still to measure.
    owed_s: float = 0.0
    # The pinion's gauge had measured enough running to tell them.
    are_known: bool = True

    @classmethod
    def of(cls, recent: Floats) -> "LeastRates":
        are_known = bool(usage.seen_steady_s(recent)[TORSION] >= usage.LEAST_STEADY_S)
        return cls(usage.steady_rates(recent) * by_column(0, 1, 1), are_known=are_known)

    def follow(self, steady_s: float, *, is_out: bool, longest_s: float) -> "LeastRates | None":
        """Take in some running. Returns None once the rates no longer hold."""
        self.owed_s = min(self.owed_s + steady_s * (_OUTWEIGHED if is_out else -1.0), longest_s)
        return self if is_out or (self.owed_s > 0 and self.are_known) else None
