"""What all tables of the configuration share."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field


class Table(BaseModel):
    """Refuses unknown keys, text in place of a number, infinity and NaN.

    A check across keys raises `ValueError("key: what was expected")`; the loader puts the table's path in front.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


Positive = Annotated[float, Field(gt=0, le=1e12)]
# Identifiers stand in topics, routes and tag names.
IDENTIFIER = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$"
Identifier = Annotated[str, Field(pattern=IDENTIFIER)]
