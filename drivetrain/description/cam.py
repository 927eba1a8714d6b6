"""Two conjugate cams that drive a ring of rollers, in place of a pinion and girth gear."""

from typing import Self

from pydantic import Field, model_validator

from drivetrain.description.table import Table


class Cam(Table):
    """The dimensions of a cam-and-roller stage. One that cannot be made is refused."""

    rollers: int = Field(ge=2, le=1000)
    centre_distance_mm: float = Field(ge=1, le=100_000)
    roller_circle_radius_mm: float = Field(ge=1, le=100_000)
    roller_radius_mm: float = Field(ge=0.1, le=10_000)
    width_mm: float = Field(ge=0.1, le=10_000)
    # Hertz's √(E* / π) for steel on steel.
    elastic_coefficient_sqrt_mpa: float = Field(190.0, ge=1, le=1000)

    @model_validator(mode="after")
    def _can_be_made(self) -> Self:
        # Imported here, so that a site without a cam never loads the model.
        from drivetrain.cam.profile import geometry_error

        if found := geometry_error(self):
            raise ValueError(found)
        return self
