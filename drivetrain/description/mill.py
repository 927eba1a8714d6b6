"""A mill, and the rated figures that follow from its data."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivetrain.description.cam import Cam
from drivetrain.description.channel import TORQUES
from drivetrain.description.charge import Charge
from drivetrain.description.drive import Drive
from drivetrain.description.limits import Limit
from drivetrain.description.ring_ball import RingBall
from drivetrain.description.source import Folder, Source, check_sources
from drivetrain.description.table import Identifier, Table
from drivetrain.description.tag import Tag
from drivetrain.description.trunnion import Station, Trunnion

Starter = Literal["lrs", "e-lrs", "grid", "vsd", "clutch"]
Teeth = Annotated[int, Field(ge=1, le=5000)]


class Mill(Table):
    name: str = Field(min_length=1, max_length=200)
    simulated: bool = False
    starter: Starter
    motor_power_kw: float = Field(gt=0, le=100_000)
    motor_speed_rpm: float = Field(ge=1, le=20_000)
    reducer_teeth: list[Annotated[list[Teeth], Field(min_length=2, max_length=2)]] = Field(max_length=6)
    pinion_teeth: Teeth | None = None
    girth_teeth: Teeth | None = None
    liner_rows: int | None = Field(None, ge=1, le=500)
    drives: dict[Identifier, Drive] = Field(min_length=1, max_length=2)
    trunnions: dict[Identifier, Trunnion] = Field(default_factory=dict)
    charge: Charge | None = None
    cam: Cam | None = None
    ring_ball: RingBall | None = None
    # By the name of the rule. The rules lie in a later package, which checks the names.
    limits: dict[str, Limit] = Field(default_factory=dict)
    tags: list[Tag] = Field(default_factory=list, max_length=100)
    sources: list[Source] = Field(default_factory=list, max_length=20)

    @model_validator(mode="after")
    def _sources_have_a_home(self) -> Self:
        check_sources(self.sources, self.drives, self.tags)
        return self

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
    def _tags_agree(self) -> Self:
        formats = {tag.topic: tag.format for tag in self.tags}
        for number, tag in enumerate(self.tags):
            if formats[tag.topic] != tag.format:
                raise ValueError(f"tags.{number}.format: expected the same on all tags of the topic {tag.topic}")
            if tag.silence_s and not self.holds(tag):
                raise ValueError(f"tags.{number}.silence_s: expected only on a tag that is sent on change")
        for key, drive in self.drives.items():
            for name, channel in drive.channels.items():
                if channel.silence_s and name not in self.sent_on_change(key):
                    raise ValueError(f"drives.{key}.channels.{name}.silence_s: expected only beside on_change = true")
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

    @model_validator(mode="after")
    def _has_one_final_stage(self) -> Self:
        other = "cam" if self.cam else "ring_ball" if self.ring_ball else None
        for key in ("pinion_teeth", "girth_teeth"):
            if other is None and getattr(self, key) is None:
                raise ValueError(
                    f"{key}: expected a number of teeth; only a mill with a cam or ring_ball table has none"
                )
            if other and getattr(self, key):
                raise ValueError(f"{key}: expected none, as a mill with a {other} table has no girth gear")
        for key, drive in self.drives.items():
            for name, gear in drive.gears.items():
                if other and not gear.reducer_stage:
                    raise ValueError(f"drives.{key}.gears.{name}.reducer_stage: expected, as there is no girth gear")
        if self.ring_ball:
            for key in ("cam", "charge", "liner_rows"):
                if getattr(self, key):
                    raise ValueError(f"{key}: expected none on a ring-ball mill")
            if self.starter != "clutch":
                raise ValueError('starter: expected "clutch" on a ring-ball mill')
            if len(self.drives) > 1:
                raise ValueError("drives: expected one on a ring-ball mill")
        return self

    @model_validator(mode="after")
    def _stations_are_measured(self) -> Self:
        measured = [station.key for drive in self.drives for station in self.stations_on(drive)]
        for name, tube in self.trunnions.items():
            for station in tube.stations_of(name):
                if measured.count(station.key) > 1:
                    raise ValueError(f"trunnions.{name}: expected {station.outer_channel} for one station on one drive")
                if station.name and station.key not in measured:
                    raise ValueError(
                        f"trunnions.{name}.stations: expected the channel {station.outer_channel}, and on the same "
                        f"drive {station.inner_channel} or {station.heat_flow_channel}"
                    )
                if not tube.length_mm and any(
                    station.heat_flow_channel in own.channels for own in self.drives.values()
                ):
                    raise ValueError(
                        f"trunnions.{name}.length_mm: expected, with conductivity_w_per_m_k, "
                        f"to use {station.heat_flow_channel}"
                    )
        return self

    def measures_speed(self, drive: str) -> bool:
        """The motor's speed does not tell the mill's where a clutch may slip between them."""
        channels = self.drives[drive].channels
        return "pinion_speed" in channels or ("motor_speed" in channels and self.starter != "clutch")

    def stations_on(self, drive: str) -> list[Station]:
        """Those whose stress the channels of this drive can tell."""
        channels = self.drives[drive].channels
        return [
            station
            for name, tube in self.trunnions.items()
            for station in tube.stations_of(name)
            if station.outer_channel in channels
            and channels.keys() & {station.inner_channel, station.heat_flow_channel}
        ]

    def drive_of(self, tag: Tag) -> str:
        return tag.drive or next(iter(self.drives))

    def holds(self, tag: Tag) -> bool:
        """Whether a tag is sent on change, so that its value holds until the next."""
        if tag.on_change is not None:
            return tag.on_change
        channel = self.drives[self.drive_of(tag)].channels.get(tag.channel or "")
        return tag.format in ("kepware", "sparkplug") or (channel is not None and channel.on_change)

    def sent_on_change(self, drive: str) -> dict[str, float | None]:
        """Those of a drive's channels, and `running` for such a run bit, each with its own `silence_s`."""
        channels = self.drives[drive].channels
        found = {name: channel.silence_s for name, channel in channels.items() if channel.on_change}
        for tag in self.tags:
            name = tag.channel or tag.state or ""
            if self.drive_of(tag) == drive and (tag.channel or name == "running"):
                if self.holds(tag):
                    found[name] = tag.silence_s or (channels[name].silence_s if tag.channel else None)
                else:
                    found.pop(name, None)
        for kind, name in self.plc_tags(drive):
            # OPC UA tells only of changes. The collector tells how any run bit stands.
            if name == "running":
                found[name] = None
            elif kind == "opcua" and name in channels and "on_change" not in channels[name].model_fields_set:
                found[name] = channels[name].silence_s
        return found

    def plc_tags(self, drive: str) -> list[tuple[str, str]]:
        """The channels and states of a drive that the collector reads from a PLC, each after the kind of its source."""
        first = next(iter(self.drives))
        plcs = (source for source in self.sources if not isinstance(source, Folder))
        return [(plc.kind, tag.meaning) for plc in plcs for tag in plc.tags if (tag.drive or first) == drive]

    def named_channels(self, drive: str) -> list[str]:
        """The channels that a gateway or a PLC is to send under a name or an address."""
        names = {tag.channel for tag in self.tags if tag.name and self.drive_of(tag) == drive}
        names.update(name for _, name in self.plc_tags(drive))
        return [name for name in self.drives[drive].channels if name in names]

    def file_delay_s(self, drive: str) -> float:
        """How old a drive's newest sample may rightly be, because it comes from a logger's folder."""
        first = next(iter(self.drives))
        folders = (each for each in self.sources if isinstance(each, Folder) and (each.drive or first) == drive)
        return next((each.every_s + each.settle_s for each in folders), 0.0)

    def values_delay_s(self, drive: str) -> float:
        """The same for its values, unless a PLC or a gateway sends some."""
        has_tags = self.plc_tags(drive) or any(self.drive_of(tag) == drive for tag in self.tags)
        return 0.0 if has_tags else self.file_delay_s(drive)

    def channel_delays_s(self, drive: str) -> dict[str, float]:
        """The same for each channel that may be in those files, as no PLC or gateway sends it."""
        live = {name for _, name in self.plc_tags(drive)}
        live.update(tag.channel or "" for tag in self.tags if self.drive_of(tag) == drive)
        return {name: self.file_delay_s(drive) for name in self.drives[drive].channels if name not in live}

    def has_gauges(self, drive: str) -> bool:
        return not self.drives[drive].channels.keys().isdisjoint((*TORQUES, "pinion_bending"))

    @property
    def reducer_ratio(self) -> float:
        return math.prod((driven / driver for driver, driven in self.reducer_teeth), start=1.0)

    @property
    def girth_ratio(self) -> float:
        """Turns of the pinion in one turn of the mill. A cam shaft or a main shaft stands in for the pinion."""
        if self.girth_teeth and self.pinion_teeth:
            return self.girth_teeth / self.pinion_teeth
        return self.cam.rollers if self.cam else 1.0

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
