"""The site's configuration, and the secrets that are kept out of it."""

import os
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from alarms.delivery.settings import Audience, Email, Webhook, check_url
from alarms.rules import check_rule_names
from drivetrain.description import Mill
from drivetrain.description.table import Identifier, Table
from drivetrain.errors import InputError
from service.plant.settings import Modbus, OpcUa
from service.reports.settings import Reports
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
    out_prefix: str = Field("millward", pattern=r"^[^#+/\x00-\x1f]+(/[^#+/\x00-\x1f]+)*$", max_length=200)
    # Each mill's session is called <client_id>-<mill>, so two sites on one broker need different ids.
    client_id: Identifier = "millward"
    commit_s: float = Field(2.0, ge=0.25, le=4)
    checkpoint_s: float = Field(20.0, ge=0, le=60)
    # The broker's `max_inflight_messages`, which MQTT 3.1.1 cannot ask for.
    in_flight: int = Field(20, ge=1, le=256)
    ca_file: str | None = None
    cert_file: str | None = None

    @model_validator(mode="after")
    def _does_not_hear_itself(self) -> Self:
        if f"{self.out_prefix}/".startswith(f"{self.prefix}/"):
            raise ValueError(f"out_prefix: expected topics outside {self.prefix}/, where the mills send")
        return self


class Api(Table):
    # Where people reach the web pages, for the links in mails and webhooks.
    public_url: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @model_validator(mode="after")
    def _can_be_served(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("cert_file: expected beside key_file")
        if self.public_url is not None:
            check_url("public_url", self.public_url)
        return self


class Settings(Table):
    site: Site
    mills: dict[Identifier, Mill] = Field(min_length=1, max_length=2000)
    mqtt: Mqtt = Field(default_factory=Mqtt)
    api: Api = Field(default_factory=Api)
    retention: Retention = Field(default_factory=Retention)
    email: Email | None = None
    webhooks: dict[Identifier, Webhook] = {}
    reports: Reports = Field(default_factory=Reports)
    modbus: Modbus | None = None
    opcua: OpcUa | None = None

    @model_validator(mode="after")
    def _messages_can_be_routed(self) -> Self:
        audiences: dict[str, Audience] = {f"webhooks.{name}": each for name, each in self.webhooks.items()}
        audiences |= {f"email.routes.{at}": each for at, each in enumerate(self.email.routes if self.email else ())}
        for path, audience in audiences.items():
            if unknown := [name for name in audience.mills or () if name not in self.mills]:
                raise ValueError(f"{path}.mills: the configuration has no mill {unknown[0]!r}")
        if not self.email and (self.reports.daily or self.reports.weekly or self.reports.monthly):
            raise ValueError("reports: expected an [email] table to send them with")
        return self

    @model_validator(mode="after")
    def _limits_are_of_rules(self) -> Self:
        for name, mill in self.mills.items():
            check_rule_names(mill, f"mills.{name}.")
        return self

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
