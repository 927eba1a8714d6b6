"""A mill, and the rated figures that follow from its data."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivetrain.description.drive import Drive
from drivetrain.description.limits import Limit, RuleName
from drivetrain.description.table import Identifier, Table
from drivetrain.description.tag import Tag
from drivetrain.description.trunnion import Trunnion

Starter = Literal["lrs", "e-lrs", "grid", "vsd", "clutch"]
Teeth = Annotated[int, Field(ge=1, le=5000)]


class Mill(Table):
    name: str = Field(min_length=1, max_length=200)
    simulated: bool = False
    starter: Starter
    motor_power_kw: float = Field(gt=0, le=100_000)
    motor_speed_rpm: float = Field(ge=1, le=20_000)
    reducer_teeth: list[Annotated[list[Teeth], Field(min_length=2, max_length=2)]] = Field(max_length=6)
    pinion_teeth: Teeth
    girth_teeth: Teeth
    liner_rows: int | None = Field(None, ge=1, le=500)
    drives: dict[Identifier, Drive] = Field(min_length=1, max_length=2)
    trunnions: dict[Identifier, Trunnion] = Field(default_factory=dict)
    limits: dict[RuleName, Limit] = Field(default_factory=dict)
    tags: list[Tag] = Field(default_factory=list, max_length=100)

    @model_validator(mode="after")
    def _tags_have_a_home(self) -> Self:
        for number, tag in enumerate(self.tags):
            drive = self.drives.get(self.drive_of(tag))
            if drive is None or (tag.drive is None and tag.channel and len(self.drives) > 1):
                raise ValueError(f"tags.{number}.drive: expected one of {', '.join(self.drives)}")
            if tag.channel and tag.channel not in drive.channels:
                raise ValueError(f"tags.{number}.channel: expected one of the drive's: {', '.join(drive.channels)}")
        return self

    @model_validator(mode="after")
    def _gears_have_a_stage(self) -> Self:
        stages = len(self.reducer_teeth)
        for key, drive in self.drives.items():
            for name, gear in drive.gears.items():
                if (gear.reducer_stage or 0) > stages:
                    expected = f"1 to {stages}, as in reducer_teeth" if stages else "none, as there is no reducer"
                    raise ValueError(f"drives.{key}.gears.{name}.reducer_stage: expected {expected}")
        return self

    def drive_of(self, tag: Tag) -> str:
        return tag.drive or next(iter(self.drives))

    @property
    def reducer_ratio(self) -> float:
        return math.prod((driven / driver for driver, driven in self.reducer_teeth), start=1.0)

    @property
    def girth_ratio(self) -> float:
        """Turns of the pinion in one turn of the mill."""
        return self.girth_teeth / self.pinion_teeth

    @property
    def pinion_speed_rpm(self) -> float:
        return self.motor_speed_rpm / self.reducer_ratio

    @property
    def motor_torque_knm(self) -> float:
        """Rated torque, P / ω."""
        return self.motor_power_kw / (self.motor_speed_rpm * math.pi / 30)

    @property
    def pinion_torque_knm(self) -> float:
        return self.motor_torque_knm * self.reducer_ratio
