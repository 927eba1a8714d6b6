"""What `millward collect` reads for a mill: a logger's folder, an OPC UA server or a Modbus TCP device."""

import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from drivetrain.description.channel import BENDING, TORQUE, quantity_of
from drivetrain.description.drive import Drive
from drivetrain.description.table import Table
from drivetrain.description.tag import Tag

NODE_ID = re.compile(r"(?:ns=(?P<index>\d{1,5});|nsu=(?P<uri>[^;]+);)?(?P<identifier>i=\d{1,10}|[sgb]=.+)")
RegisterType = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
REGISTERS_OF_TYPE = {"int16": 1, "uint16": 1, "int32": 2, "uint32": 2, "float32": 2, "float64": 4}


class Folder(Table):
    """A folder into which a logger writes one drive's recordings. From `rate` on, the keys are `analyze`'s options."""

    kind: Literal["folder"]
    path: str = Field(pattern=r"^[^\x00]+$", max_length=1000)
    drive: str | None = None
    pattern: str = Field("*", pattern=r"^[^\x00]+$", max_length=200)
    # A new file comes at least this often.
    every_s: float = Field(600.0, ge=1, le=86_400)
    # A file is complete once it has not changed for this long.
    settle_s: float = Field(5.0, ge=0.1, le=3600)
    rate: float | None = Field(None, ge=1e-5, le=100_000)
    column: dict[str, str | int] = {}
    unit: dict[str, str] = {}
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: str | None = None
    timezone: str | None = None

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        pattern = PurePath(self.pattern)
        has_odd_part = any(part == ".." or ("**" in part and part != "**") for part in pattern.parts)
        if pattern.anchor or has_odd_part or pattern.name in ("", "**"):
            raise ValueError('pattern: expected file names within the folder, such as "*.csv" or "**/*.tdms"')
        try:
            ZoneInfo(self.timezone or "UTC")
        except (LookupError, ValueError, OSError):
            raise ValueError(f"timezone: expected a name such as Africa/Johannesburg, got {self.timezone!r}") from None
        return self

    @property
    def key(self) -> str:
        """What tells a mill's sources apart, on whichever machine the configuration is read."""
        return f"folder {self.drive or ''}".strip()

    @property
    def title(self) -> str:
        return f"Folder {PurePath(self.path).name or self.path}"


class PlcTag(Table):
    """A value in a PLC, and the channel or the state that it stands for."""

    drive: str | None = None
    channel: str | None = None
    state: Literal["running", "barring", "short_circuited", "tripped"] | None = None
    invert: bool = False

    @model_validator(mode="after")
    def _has_one_meaning(self) -> Self:
        if (self.channel is None) == (self.state is None):
            raise ValueError("channel: expected either channel or state")
        if self.invert and self.state is None:
            raise ValueError("invert: expected only beside state")
        return self

    @property
    def meaning(self) -> str:
        return self.channel or self.state or ""


class OpcUaTag(PlcTag):
    node: str = Field(max_length=1000)

    @model_validator(mode="after")
    def _is_a_node_id(self) -> Self:
        if not NODE_ID.fullmatch(self.node):
            raise ValueError(f"node: expected a node's id, such as ns=2;s=SAG1.TempDE or ns=3;i=7, got {self.node!r}")
        return self


class OpcUaServer(Table):
    """An OPC UA server to subscribe to. With `cert_file`, the connection is signed and encrypted."""

    kind: Literal["opcua"]
    url: str = Field(max_length=500)
    username: str | None = Field(None, min_length=1, max_length=200)
    password_variable: str = Field("MILLWARD_OPCUA_PASSWORD", pattern=r"^MILLWARD_OPCUA_[A-Z0-9_]{1,80}$")
    cert_file: str | None = None
    key_file: str | None = None
    server_cert_file: str | None = None
    tags: list[OpcUaTag] = Field(min_length=1, max_length=100)

    @model_validator(mode="after")
    def _can_connect(self) -> Self:
        found = re.fullmatch(r"opc\.tcp://([\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})(/[!-~]*)?", self.url)
        if not found or not 0 < int(found[2]) < 65_536:
            raise ValueError("url: expected opc.tcp://host:port, with no login in it")
        if any((self.cert_file, self.key_file, self.server_cert_file)) and not (self.cert_file and self.key_file):
            raise ValueError(f"{'key_file' if self.cert_file else 'cert_file'}: expected, as certificates are in use")
        return self

    @property
    def key(self) -> str:
        return self.url

    @property
    def title(self) -> str:
        return f"OPC UA {self.url}"


class ModbusTag(PlcTag):
    """`address` counts from 0, as on the wire. The reading is `number * scale + offset`, in the channel's unit."""

    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    address: int = Field(ge=0, le=65_535)
    type: RegisterType | None = None
    # The least significant is 0.
    bit: int | None = Field(None, ge=0, le=15)
    scale: float = Field(1.0, ge=-1e12, le=1e12)
    offset: float = Field(0.0, ge=-1e12, le=1e12)
    # In place of the device's own.
    word_order: Literal["big", "little"] | None = None

    @model_validator(mode="after")
    def _can_be_decoded(self) -> Self:
        if self.is_a_bit_table and (self.channel or self.type or self.bit is not None):
            raise ValueError(f"table: expected only a state, with no type or bit, from the table {self.table!r}")
        if self.channel and self.type is None:
            raise ValueError(f"type: expected one of {', '.join(REGISTERS_OF_TYPE)}")
        if self.bit is not None and (self.channel or self.registers > 1):
            raise ValueError("bit: expected only beside state, in one register")
        if self.scale == 0 or (self.state and (self.scale, self.offset) != (1, 0)):
            raise ValueError("scale: expected a number other than 0, and only beside channel")
        if self.address + self.registers > 65_536:
            raise ValueError(f"address: expected room for {self.registers} registers")
        return self

    @property
    def is_a_bit_table(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def registers(self) -> int:
        return REGISTERS_OF_TYPE[self.type or "uint16"]


class ModbusDevice(Table):
    """A Modbus TCP device to poll. With the `word_order` "big", a number's high word has the lower address."""

    kind: Literal["modbus"]
    host: str = Field(pattern=r"^[A-Za-z0-9_.:-]+$", max_length=253)
    port: int = Field(502, ge=1, le=65_535)
    unit_id: int = Field(1, ge=0, le=255)
    every_s: float = Field(1.0, ge=0.1, le=30)
    word_order: Literal["big", "little"] = "big"
    tags: list[ModbusTag] = Field(min_length=1, max_length=100)

    @property
    def key(self) -> str:
        return f"{self.host}:{self.port} unit {self.unit_id}"

    @property
    def title(self) -> str:
        return f"Modbus {self.key}"


Plc = OpcUaServer | ModbusDevice
Source = Annotated[Folder | OpcUaServer | ModbusDevice, Field(discriminator="kind")]
SOURCE_KINDS: dict[str, type[Table]] = {"folder": Folder, "opcua": OpcUaServer, "modbus": ModbusDevice}


def check_sources(sources: Sequence[Source], drives: Mapping[str, Drive], mqtt_tags: Sequence[Tag]) -> None:
    """Each source must feed a drive's own channels, and nothing may be fed twice."""
    first = next(iter(drives))
    fed = {(tag.drive or first, tag.channel or tag.state) for tag in mqtt_tags}
    for number, source in enumerate(sources):
        if isinstance(source, Folder):
            drive = _drive_of(f"sources.{number}", source.drive, drives, is_needed=True)
            for key, others in (("column", ("time", "quality")), ("unit", ("time",))):
                if unknown := getattr(source, key).keys() - {*others, *drives[drive].channels}:
                    expected = f"{', '.join(others)}, or a channel of the drive"
                    raise ValueError(f"sources.{number}.{key}.{min(unknown)}: expected {expected}")
            if (drive, "files") in fed:
                raise ValueError(f"sources.{number}.drive: expected one folder for a drive")
            fed.add((drive, "files"))
            continue
        if any(other.key == source.key for other in sources[:number]):
            raise ValueError(f"sources.{number}.tags: expected all tags of {source.key} in one source")
        for at, tag in enumerate(source.tags):
            path = f"sources.{number}.tags.{at}"
            drive = _drive_of(path, tag.drive, drives, is_needed=tag.channel is not None)
            if tag.channel and tag.channel not in drives[drive].channels:
                raise ValueError(f"{path}.channel: expected one of the drive's: {', '.join(drives[drive].channels)}")
            if tag.channel and quantity_of(tag.channel) in (TORQUE.name, BENDING.name):
                raise ValueError(f"{path}.channel: expected a slow channel; a gauge needs a logger's samples")
            if (drive, tag.meaning) in fed:
                raise ValueError(f"{path}.{'channel' if tag.channel else 'state'}: {tag.meaning} has a tag already")
            fed.add((drive, tag.meaning))


def _drive_of(path: str, named: str | None, drives: Mapping[str, Drive], *, is_needed: bool) -> str:
    if (named is not None and named not in drives) or (named is None and is_needed and len(drives) > 1):
        raise ValueError(f"{path}.drive: expected one of {', '.join(drives)}")
    return named or next(iter(drives))
