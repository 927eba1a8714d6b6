"""How a crack grows in the pinion shaft. Apart from `Shaft`, as it changes nothing that is counted."""

from typing import Self

from pydantic import Field, model_validator

from drivetrain.description.table import Table


class CrackGrowth(Table):
    """Paris' law in m and MPa√m. The defaults are generic ones for martensitic steel."""

    paris_c: float = Field(1.36e-10, ge=1e-20, le=1e-5)
    paris_n: float = Field(2.25, ge=1, le=10)
    threshold_mpa_sqrt_m: float = Field(4.4, ge=0, le=50)
    toughness_mpa_sqrt_m: float = Field(50.0, ge=5, le=500)
    # The deepest flaw that an inspection may miss.
    flaw_mm: float = Field(1.0, ge=0.001, le=100)
    longest_interval_days: float = Field(365.0, ge=1, le=3650)

    @model_validator(mode="after")
    def _grows_before_it_breaks(self) -> Self:
        if self.threshold_mpa_sqrt_m >= self.toughness_mpa_sqrt_m:
            raise ValueError(f"threshold_mpa_sqrt_m: expected less than the toughness, {self.toughness_mpa_sqrt_m:g}")
        return self
