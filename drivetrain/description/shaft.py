"""The pinion shaft and its S-N curve."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from drivetrain.description.table import Table

Method = Literal["critical_plane", "combined_45", "torsion", "separate"]
BelowKnee = Literal["extend", "haibach", "cutoff"]
MeanStress = Literal["goodman", "none"]


class Shaft(Table):
    diameter_mm: float = Field(ge=5, le=5000)
    gauge_diameter_mm: float | None = Field(None, ge=5, le=5000)
    ultimate_strength_mpa: float = Field(ge=50, le=100_000)
    surface_factor: float = Field(ge=0.1, le=1)
    size_factor: float = Field(ge=0.1, le=1)
    reliability_factor: float = Field(ge=0.1, le=1)
    temperature_factor: float = Field(1.0, ge=0.1, le=1.1)
    notch_factor: float = Field(ge=1, le=20)
    gate_mpa: float = Field(0.5, ge=0, le=1000)
    method: Method = "critical_plane"
    below_knee: BelowKnee = "extend"
    mean_stress: MeanStress = "goodman"
    # A tested curve, in place of the one estimated from the factors.
    endurance_limit_mpa: float | None = Field(None, ge=1, le=100_000)
    slope: float | None = Field(None, ge=1, le=30)

    @model_validator(mode="after")
    def _curve_falls(self) -> Self:
        highest_mpa = 0.8 * self.ultimate_strength_mpa / 10**0.1
        if self.slope is None and self.knee_mpa > highest_mpa:
            raise ValueError(f"endurance_limit_mpa: expected at most {highest_mpa:.0f}, or a slope beside it")
        return self

    @property
    def knee_mpa(self) -> float:
        """Se, the amplitude that the shaft bears for a million cycles."""
        factors = self.surface_factor * self.size_factor * self.reliability_factor * self.temperature_factor
        return self.endurance_limit_mpa or factors * 0.5 * self.ultimate_strength_mpa

    @property
    def sn_slope(self) -> float:
        """m of the line through 0.8 Sut at a thousand cycles and Se at a million."""
        return self.slope or 3 / math.log10(0.8 * self.ultimate_strength_mpa / self.knee_mpa)

    @property
    def gauge_to_notch(self) -> float:
        return ((self.gauge_diameter_mm or self.diameter_mm) / self.diameter_mm) ** 3

    @property
    def shear_mpa_per_knm(self) -> float:
        """At the notch: τ = 16 T / (π d³)."""
        return 16e6 / (math.pi * self.diameter_mm**3)
