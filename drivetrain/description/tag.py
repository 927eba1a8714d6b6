"""A topic that the plant publishes anyway, mapped to a channel or to starter events."""

from typing import Literal, Self

from pydantic import Field, model_validator

from drivetrain.description.table import Table


class Tag(Table):
    topic: str = Field(pattern=r"^[^#+\x00-\x1f]{1,500}$")
    drive: str | None = None
    channel: str | None = None
    state: Literal["running", "barring", "short_circuited", "tripped"] | None = None
    invert: bool = False
    # Dotted paths into a JSON payload.
    field: str | None = None
    time_field: str | None = None

    @model_validator(mode="after")
    def _has_one_meaning(self) -> Self:
        if (self.channel is None) == (self.state is None):
            raise ValueError("channel: expected either channel or state")
        if self.invert and self.state is None:
            raise ValueError("invert: expected only beside state")
        return self
