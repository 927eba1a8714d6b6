"""A ring-ball mill. The defaults are those published for the EM-70 with its 160 kW motor."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from drivetrain.description.table import Table

Size = Annotated[float, Field(ge=1e-6, le=1e7)]
SizeOrZero = Annotated[float, Field(ge=0, le=1e7)]


class Motor(Table):
    """One phase of an induction motor. `magnetisation` is points of [A, Wb], in place of `magnetising_h`."""

    peak_voltage_v: Size = 310.5
    synchronous_rad_s: Size = 78.5
    pole_pairs: int = Field(4, ge=1, le=50)
    stator_ohm: Size = 1.288e-2
    rotor_ohm: Size = 1.004e-2
    stator_leakage_h: Size = 2.558e-4
    rotor_leakage_h: Size = 3.412e-4
    magnetising_h: Size = 6.635e-3
    magnetisation: list[Annotated[list[Size], Field(min_length=2, max_length=2)]] = Field([], max_length=50)
    inertia_kgm2: Size = 10.0

    @model_validator(mode="after")
    def _curve_rises(self) -> Self:
        if any(b[0] <= a[0] or b[1] <= a[1] for a, b in pairwise(self.magnetisation)):
            raise ValueError("magnetisation: expected points of [A, Wb] that rise in both")
        return self


class RingBall(Table):
    """The clutch's, reducer's and shaft's figures are as seen from the motor; the rest are at the main shaft."""

    motor: Motor = Field(default_factory=Motor)
    clutch_nm_s2: Size = 0.292
    clutch_stiffness_knm_per_rad: Size = 95.32
    clutch_damping_nm_s: SizeOrZero = 5.0
    reducer_inertia_kgm2: Size = 27.26
    shaft_stiffness_knm_per_rad: Size = 23.19
    shaft_damping_nm_s: SizeOrZero = 5.0
    yoke_inertia_kgm2: Size = 3344.0
    coal_inertia_kgm2: SizeOrZero = 3950.0
    balls: int = Field(9, ge=1, le=100)
    ball_outer_radius_mm: Size = 265.0
    ball_inner_radius_mm: SizeOrZero = 179.0
    ball_density_kg_per_m3: Size = 7800.0
    track_radius_mm: Size = 647.5
    load_knm: Size = 20.0
    load_amplitude_knm: SizeOrZero = 5.0
    load_frequency: float = Field(10.0, ge=0.1, le=100)
    idle_s: float = Field(3.0, ge=0, le=60)
    filling_s: float = Field(5.0, ge=0.1, le=60)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.ball_inner_radius_mm >= self.ball_outer_radius_mm:
            raise ValueError(
                f"ball_inner_radius_mm: expected less than ball_outer_radius_mm, {self.ball_outer_radius_mm:g}"
            )
        if self.load_amplitude_knm > self.load_knm:
            raise ValueError(f"load_amplitude_knm: expected at most load_knm, {self.load_knm:g}")
        return self
