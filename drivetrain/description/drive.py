"""One motor with its reducer, pinion shaft and sensors."""

from typing import Self

from pydantic import Field, model_validator

from drivetrain.description.channel import QUANTITIES, Channel, quantity_of
from drivetrain.description.shaft import Shaft
from drivetrain.description.table import Table


class Drive(Table):
    pinion_shaft: Shaft | None = None
    channels: dict[str, Channel] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _channels_are_known(self) -> Self:
        for name in self.channels:
            if quantity_of(name) is None:
                raise ValueError(
                    f"channels.{name}: expected one of {', '.join(QUANTITIES)}, "
                    "or <trunnion>_trunnion_temp_inner, _temp_outer or _heat_flow"
                )
        return self
