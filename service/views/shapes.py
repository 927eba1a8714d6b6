"""The parts that all views are made of."""

import dataclasses
import typing
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Generic, TypeVar

from pydantic import BaseModel, Field, PlainSerializer, WithJsonSchema, create_model

from drivetrain.times import rfc3339

# Seconds since 1970 in Python, and UTC RFC 3339 in JSON.
Time = Annotated[
    float, PlainSerializer(rfc3339, when_used="json"), WithJsonSchema({"type": "string", "format": "date-time"})
]
Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = Field(None, description="Pass it as `cursor` for the next page; null on the last.")


def page_of(items: Sequence[Item], limit: int, cursor_of: Callable[[Item], object]) -> Page[Item]:
    """`items` are read with one more than `limit`, which shows whether another page follows."""
    return Page(items=list(items[:limit]), next_cursor=str(cursor_of(items[limit - 1])) if len(items) > limit else None)


def shape_of(report: type, **changed: Any) -> type[BaseModel]:
    """The model of a stored report: the fields of its dataclass, with `time` and `end` as times."""
    fields: dict[str, Any] = {}
    hints = typing.get_type_hints(report) | changed
    for field in dataclasses.fields(report):
        kind = hints[field.name]
        if field.name in ("time", "end"):
            kind = Time if kind is float else Time | None
        default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
        fields[field.name] = (kind, ... if default is dataclasses.MISSING else default)
    return create_model(report.__name__, __doc__=report.__doc__, **fields)
