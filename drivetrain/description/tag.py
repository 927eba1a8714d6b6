"""A topic that the plant publishes anyway, mapped to a channel or to starter events."""

import re
from typing import Literal, Self

from pydantic import Field, model_validator

from drivetrain.description.channel import SilenceSeconds
from drivetrain.description.table import Table

Format = Literal["kepware", "thingsboard", "sparkplug"]
_SPARKPLUG_DATA = re.compile(r"spBv1\.0/[^/]+/(NDATA/[^/]+|DDATA/[^/]+/[^/]+)")


class Tag(Table):
    topic: str = Field(pattern=r"^[^#+\x00-\x1f]{1,500}$")
    drive: str | None = None
    channel: str | None = None
    state: Literal["running", "barring", "short_circuited", "tripped"] | None = None
    invert: bool = False
    # A gateway's own kind of message, and what the tag is called in it.
    format: Format | None = None
    name: str | None = Field(None, min_length=1, max_length=500)
    # Dotted paths into any other JSON.
    field: str | None = None
    time_field: str | None = None
    quality_field: str | None = None
    on_change: bool | None = None
    silence_s: SilenceSeconds | None = None
    # Whether a Sparkplug node may be asked for its birth again.
    rebirth: bool = True

    @model_validator(mode="after")
    def _has_one_meaning(self) -> Self:
        if (self.channel is None) == (self.state is None):
            raise ValueError("channel: expected either channel or state")
        if self.invert and self.state is None:
            raise ValueError("invert: expected only beside state")
        return self

    @model_validator(mode="after")
    def _fits_its_format(self) -> Self:
        if self.format and self.name is None:
            raise ValueError(f"name: expected what the tag is called in the {self.format} messages")
        if self.name and self.format is None:
            raise ValueError("name: expected only beside format; in any other JSON, give the path as field")
        for key in ("field", "time_field", "quality_field"):
            if self.format and getattr(self, key) is not None:
                raise ValueError(f"{key}: expected none beside format, which finds the tag by its name")
        if self.format == "sparkplug" and not _SPARKPLUG_DATA.fullmatch(self.topic):
            raise ValueError("topic: expected spBv1.0/<group>/DDATA/<node>/<device> or spBv1.0/<group>/NDATA/<node>")
        if self.format != "sparkplug" and "rebirth" in self.model_fields_set and not self.rebirth:
            raise ValueError('rebirth: expected only beside format = "sparkplug"')
        return self
