"""The configuration of the servers for the control system: the `[modbus]` and `[opcua]` tables."""

from typing import Self

from pydantic import Field, model_validator

from alarms.delivery.settings import Host
from drivetrain.description.table import Table


class Modbus(Table):
    """Where the Modbus TCP server listens."""

    host: Host = "127.0.0.1"
    port: int = Field(502, ge=1, le=65_535)


class OpcUa(Table):
    """Where the OPC UA server listens, and its certificates.

    `clients_file` holds the certificates of the only clients that may connect.
    """

    host: Host = "127.0.0.1"
    port: int = Field(4840, ge=1, le=65_535)
    cert_file: str | None = None
    key_file: str | None = None
    clients_file: str | None = None

    @model_validator(mode="after")
    def _has_certificate_and_key(self) -> Self:
        if any((self.cert_file, self.key_file, self.clients_file)) and not (self.cert_file and self.key_file):
            raise ValueError(f"{'key_file' if self.cert_file else 'cert_file'}: expected, as certificates are in use")
        return self
