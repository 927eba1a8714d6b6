"""What the starter, the clutch and the inching drive do to the train, as time goes on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.simulation.dynamics import motion

# Seconds and values, joined by straight lines. The last value holds on.
Knots = Sequence[tuple[float, float]]
_IDLE = {motion.BREAKDOWN_SLIP: 1.0, motion.BREAKDOWN_SLIP + 1: 1.0, motion.CLUTCH: math.inf}
# In time constants.
_TRANSIENT_LASTS = 10


class Transient(NamedTuple):
    """The flux left by a switching. It multiplies the air-gap torque by 1 + (surge - swing cos ωt) e^(-t/τ)."""

    side: int
    after_s: float
    surge: float
    swing: float
    mains_hz: float
    decay_s: float


@dataclass(frozen=True, slots=True)
class Controls:
    """The knots of each row of `motion.integrate`'s controls. With none, the motors are off and nothing slips."""

    knots: dict[int, Knots] = field(default_factory=dict)
    transients: tuple[Transient, ...] = ()

    def during(self, first: int, steps: int) -> Floats:
        """One column for each step, or only one if nothing changes any more."""
        ends_s = [knots[-1][0] for knots in self.knots.values()]
        ends_s += [each.after_s + _TRANSIENT_LASTS * each.decay_s for each in self.transients]
        is_settled = first * motion.STEP_S > max(ends_s, default=-1)
        seconds = np.arange(first, first + (1 if is_settled else steps)) * motion.STEP_S
        rows = np.empty((motion.CONTROLS, len(seconds)))
        for row in range(motion.CONTROLS):
            knots = self.knots.get(row, [(0.0, _IDLE.get(row, 0.0))])
            rows[row] = knots[0][1] if len(knots) == 1 else np.interp(seconds, *np.array(knots).T)
        for side, after_s, surge, swing, mains_hz, decay_s in self.transients:
            span = slice(*np.searchsorted(seconds, [after_s, after_s + _TRANSIENT_LASTS * decay_s]))
            age_s = seconds[span] - after_s
            left = (surge - swing * np.cos(2 * np.pi * mains_hz * age_s)) * np.exp(-age_s / decay_s)
            rows[motion.SUPPLY + side, span] *= 1 + left
        return rows


def breakdown_slip(slip: float, torque: float, breakdown: float) -> float:
    """Kloss's formula, solved for the rotor resistance that gives this torque at this slip."""
    reserve = max(breakdown / torque, 1.0)
    return slip * (reserve + math.sqrt(reserve**2 - 1))
