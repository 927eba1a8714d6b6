"""A trunnion, as a thick tube."""

from typing import Self

from pydantic import Field, model_validator

from drivetrain.description.table import Positive, Table


class Trunnion(Table):
    inner_radius_mm: Positive
    outer_radius_mm: Positive
    elastic_modulus_gpa: float = Field(ge=1, le=1000)
    poisson_ratio: float = Field(ge=0, lt=0.5)
    expansion_per_k: float = Field(gt=0, le=1e-3)
    allowable_stress_mpa: Positive

    @model_validator(mode="after")
    def _has_a_wall(self) -> Self:
        if self.inner_radius_mm >= self.outer_radius_mm:
            raise ValueError(f"inner_radius_mm: expected less than outer_radius_mm, {self.outer_radius_mm:g}")
        return self
