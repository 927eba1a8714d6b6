"""Says when a gauge's noise shortens the calculated life. The count itself stays exact, noise and all."""

import math
from dataclasses import dataclass

from drivetrain.description.shaft import Method

# Chosen. Noise widens each turn's range by about four deviations, so this share of the range costs a fifth of the life.
_SHARE_THAT_MATTERS = 0.01
# A million samples of noise hold few reversals of more than this many deviations.
_GATE_DEVIATIONS = 7.0
# A gate that is nearer than this to the bending's own range would drop real cycles from some planes.
_HIGHEST_GATE_SHARE = 0.75


@dataclass(frozen=True, slots=True)
class StressNoise:
    """The standard deviations of the noise in steady running, and the bending range without it. All at the notch."""

    bending_mpa: float
    shear_mpa: float
    bending_range_mpa: float
    set_gate_mpa: float

    def shortens_life(self, method: Method) -> bool:
        return method != "torsion" and self.bending_mpa > _SHARE_THAT_MATTERS * self.bending_range_mpa

    @property
    def gate_mpa(self) -> float | None:
        """The gate that leaves the noise's own cycles out on every plane. None if it would drop real cycles too."""
        gate_mpa = math.ceil(10 * _GATE_DEVIATIONS * math.hypot(self.bending_mpa, self.shear_mpa)) / 10
        return gate_mpa if gate_mpa <= _HIGHEST_GATE_SHARE * self.bending_range_mpa else None

    def in_words(self) -> str:
        """For the end of a life's reason."""
        cause = f"noise of {self.bending_mpa:.2g} MPa on pinion_bending is counted as stress, which shortens this life"
        if self.gate_mpa is None:
            return f"{cause}: no gate_mpa would leave it out and keep the real cycles, so mend the signal"
        is_low = self.set_gate_mpa < self.gate_mpa
        gate = f"gate_mpa = {self.gate_mpa:g} would leave" if is_low else "gate_mpa already leaves"
        return f"{cause}: {gate} out the noise's own cycles, but only a cleaner signal what it adds to each turn"
