"""The configuration of mail and webhooks: the `[email]` and `[webhooks.NAME]` tables."""

import re
from email.utils import parseaddr
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, model_validator

from alarms.rule import Severity
from drivetrain.description.table import Identifier, Table

Host = Annotated[str, Field(min_length=1, max_length=253)]
_ADDRESS = re.compile(r"[A-Za-z0-9.!#$%&'*+/=?^_`{|}~-]+@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*")


def check_addresses(key: str, addresses: list[str]) -> None:
    for address in addresses:
        if not _ADDRESS.fullmatch(address):
            raise ValueError(f"{key}: expected an address such as name@example.com, got {address[:60]!r}")


def check_url(key: str, url: str) -> None:
    """Refuse anything but an HTTP or HTTPS address. No message repeats the URL, which may hold a key."""
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not re.search(r"[\0- ]", url):
            return
    except ValueError:
        pass
    raise ValueError(f"{key}: expected an address that begins with https:// or http://")


class Audience(Table):
    """Which alarms a receiver gets: those of these mills, or of all, from this severity up."""

    mills: list[Identifier] | None = None
    severity: Severity = "warning"

    def hears(self, mill: str, severity: Severity) -> bool:
        return (self.mills is None or mill in self.mills) and self.severity in ("warning", severity)


class Route(Audience):
    """A list of mail recipients.

    With `after_min` it is an escalation: it gets only alarms that have gone unacknowledged for so long.
    """

    to: list[str] = Field(min_length=1)
    after_min: float = Field(0, ge=0, le=43_200)

    @model_validator(mode="after")
    def _has_addresses(self) -> Self:
        check_addresses("to", self.to)
        return self


class OAuth(Table):
    """The application that logs in to the mail server in place of a password. The scope is Microsoft 365's."""

    token_url: str
    client_id: str = Field(min_length=1)
    scope: str = "https://outlook.office365.com/.default"

    @model_validator(mode="after")
    def _is_encrypted(self) -> Self:
        check_url("token_url", self.token_url)
        if urlsplit(self.token_url).scheme != "https":
            raise ValueError("token_url: expected https://, or the client secret travels in the clear")
        return self


class Email(Table):
    """The mail server, and who is mailed."""

    host: Host
    port: int | None = Field(None, ge=1, le=65_535)
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: str | None = None
    oauth: OAuth | None = None
    ca_file: str | None = None
    sender: str
    to: list[str] = []
    routes: list[Route] = []
    group_s: float = Field(5, ge=0, le=3600)
    remind_min: float = Field(60, ge=0, le=43_200)

    @model_validator(mode="after")
    def _can_be_sent(self) -> Self:
        check_addresses("sender", [parseaddr(self.sender)[1] if self.sender.isprintable() else self.sender])
        check_addresses("to", self.to)
        if self.username and self.security == "none":
            raise ValueError("security: expected starttls or tls beside username, or the password travels in the clear")
        if self.oauth and not self.username:
            raise ValueError("username: expected the mailbox to send from, beside oauth")
        return self

    @property
    def all_routes(self) -> list[Route]:
        return [Route(to=self.to), *self.routes] if self.to else self.routes


class Webhook(Audience):
    """An HTTP endpoint that alarm changes are posted to."""

    url: str
    format: Literal["millward", "slack", "teams"] = "millward"
    ca_file: str | None = None

    @model_validator(mode="after")
    def _is_a_web_address(self) -> Self:
        check_url("url", self.url)
        return self
