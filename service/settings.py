"""The site's configuration, and the secrets that are kept out of it."""

import os
from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from drivetrain.description import Mill
from drivetrain.description.table import Identifier, Table
from drivetrain.errors import InputError
from storage.retention import Retention


class Site(Table):
    name: str = Field(min_length=1, max_length=200)
    timezone: str = "UTC"

    @model_validator(mode="after")
    def _zone_exists(self) -> Self:
        try:
            ZoneInfo(self.timezone)
        except (LookupError, ValueError, OSError):
            raise ValueError(f"timezone: expected a name such as Africa/Johannesburg, got {self.timezone!r}") from None
        return self


class Mqtt(Table):
    prefix: str = Field("mills", pattern=r"^[^#+/\x00-\x1f]+(/[^#+/\x00-\x1f]+)*$", max_length=200)
    # Each mill's session is called <client_id>-<mill>, so two sites on one broker need different ids.
    client_id: Identifier = "millward"
    commit_s: float = Field(2.0, ge=0.25, le=4)
    ca_file: str | None = None
    cert_file: str | None = None


class Api(Table):
    cert_file: str | None = None
    key_file: str | None = None

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("cert_file: expected beside key_file")
        return self


class Email(Table):
    host: str
    port: int = Field(587, ge=1, le=65_535)
    security: Literal["starttls", "tls", "none"] = "starttls"
    sender: str
    to: list[str]


class Modbus(Table):
    port: int = Field(502, ge=1, le=65_535)


class Settings(Table):
    site: Site
    mills: dict[Identifier, Mill] = Field(min_length=1, max_length=2000)
    mqtt: Mqtt = Field(default_factory=Mqtt)
    api: Api = Field(default_factory=Api)
    retention: Retention = Field(default_factory=Retention)
    email: Email | None = None
    modbus: Modbus | None = None

    def mill(self, name: str) -> Mill:
        if name not in self.mills:
            raise InputError(f"--mill: the configuration has no mill {name!r}, only {', '.join(list(self.mills)[:20])}")
        return self.mills[name]

    def drive_of(self, mill: str, drive: str | None) -> str:
        """The drive that was named, or else the mill's first."""
        drives = self.mill(mill).drives
        if drive is not None and drive not in drives:
            raise InputError(f"--drive: {mill} has no drive {drive!r}, only {', '.join(drives)}")
        return drive or next(iter(drives))


def secret(name: str) -> str | None:
    """From the environment variable `name`, or from the file that `name`_FILE points to."""
    if path := os.environ.get(f"{name}_FILE"):
        try:
            return Path(path).read_text(encoding="utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            raise InputError(f"{name}_FILE: cannot read {path}: {getattr(error, 'strerror', 'not UTF-8')}") from None
    return os.environ.get(name) or None
