"""A trunnion, as a thick tube."""

from dataclasses import dataclass
from typing import Self

from pydantic import Field, model_validator

from drivetrain.description.table import Identifier, Positive, Table


class Trunnion(Table):
    inner_radius_mm: Positive
    outer_radius_mm: Positive
    elastic_modulus_gpa: float = Field(ge=1, le=1000)
    poisson_ratio: float = Field(ge=0, lt=0.5)
    expansion_per_k: float = Field(gt=0, le=1e-3)
    allowable_stress_mpa: Positive
    # For a heat flow in place of the inner temperature.
    length_mm: float | None = Field(None, ge=1, le=100_000)
    conductivity_w_per_m_k: float | None = Field(None, ge=0.1, le=1000)
    stations: list[Identifier] = Field(default_factory=list, max_length=16)

    @model_validator(mode="after")
    def _has_a_wall(self) -> Self:
        if self.inner_radius_mm >= self.outer_radius_mm:
            raise ValueError(f"inner_radius_mm: expected less than outer_radius_mm, {self.outer_radius_mm:g}")
        if (self.length_mm is None) != (self.conductivity_w_per_m_k is None):
            lacking, given = ("length_mm", "conductivity_w_per_m_k")[:: 1 if self.length_mm is None else -1]
            raise ValueError(f"{lacking}: expected beside {given}")
        return self

    def stations_of(self, name: str) -> list["Station"]:
        return [Station(name, station, self) for station in (None, *self.stations)]


@dataclass(frozen=True, slots=True)
class Station:
    """A place along a trunnion where temperatures may be measured. Each trunnion has one without a name."""

    trunnion: str
    name: str | None
    tube: Trunnion

    @property
    def key(self) -> str:
        return f"{self.trunnion}_{self.name}" if self.name else self.trunnion

    @property
    def title(self) -> str:
        return f"{self.trunnion} trunnion" + (f" at {self.name}" if self.name else "")

    @property
    def inner_channel(self) -> str:
        return f"{self.key}_trunnion_temp_inner"

    @property
    def outer_channel(self) -> str:
        return f"{self.key}_trunnion_temp_outer"

    @property
    def heat_flow_channel(self) -> str:
        """The heat flows through the whole length, so all stations share it."""
        return f"{self.trunnion}_trunnion_heat_flow"
