"""One motor with its reducer, pinion shaft and sensors."""

from typing import Self

from pydantic import Field, model_validator

from drivetrain.description.channel import CHANNEL_TYPES, Channel, channel_type
from drivetrain.description.crack import CrackGrowth
from drivetrain.description.parts import Bearing, Gear, Rating
from drivetrain.description.shaft import Shaft
from drivetrain.description.table import Identifier, Table


class Drive(Table):
    pinion_shaft: Shaft | None = None
    channels: dict[str, Channel] = Field(default_factory=dict)
    crack_growth: CrackGrowth = Field(default_factory=CrackGrowth)
    gears: dict[Identifier, Gear] = Field(default_factory=dict)
    bearings: dict[Identifier, Bearing] = Field(default_factory=dict)
    ratings: dict[Identifier, Rating] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _channels_can_be_converted(self) -> Self:
        for name, channel in self.channels.items():
            declared = channel_type(name)
            if declared is None:
                raise ValueError(
                    f"channels.{name}: expected one of {', '.join(CHANNEL_TYPES)}, "
                    "or <trunnion>_trunnion_temp_inner, _temp_outer or _heat_flow"
                )
            if objection := channel.objection(declared.quantity):
                raise ValueError(f"channels.{name}.{objection}")
            if name.startswith("pinion") and self.pinion_shaft and channel.gauge_diameter_mm:
                raise ValueError(f"channels.{name}.gauge_diameter_mm: expected in the pinion_shaft table instead")
            if channel.needs_diameter(declared.quantity) and self.gauge_diameter_mm(name) is None:
                raise ValueError(
                    f"channels.{name}.gauge_diameter_mm: expected the shaft's diameter under the gauges, "
                    f"to turn {channel.unit} into {declared.quantity.unit}"
                )
        return self

    def gauge_diameter_mm(self, channel: str) -> float | None:
        if channel.startswith("pinion") and self.pinion_shaft:
            return self.pinion_shaft.gauge_diameter_mm or self.pinion_shaft.diameter_mm
        return self.channels[channel].gauge_diameter_mm
