"""Which of the plant's own topics are heard."""

from pydantic import BaseModel, Field

from service.views.scope import Scope
from service.views.shapes import Time

NEVER_HEARD = (
    "Check the topic's spelling, that the plant publishes it, and that the broker's access list lets the plant write "
    "it and Millward read it. Mosquitto grants a subscription that its list denies, and then delivers nothing."
)


class PlantTag(BaseModel):
    topic: str
    field: str | None
    channel: str | None
    state: str | None
    last_heard: Time | None = Field(
        description="The server's time at the topic's last message, even one that was rejected. Null for never."
    )
    advice: str | None = Field(description="What to check, if it was never heard.")


def plant_tags(scope: Scope, name: str, drive: str) -> list[PlantTag]:
    """A drive's tags, in the order of the configuration."""
    mill, heard = scope.mill(name), scope.mill_summary(name).tags_heard
    return [
        PlantTag(
            topic=tag.topic,
            field=tag.field,
            channel=tag.channel,
            state=tag.state,
            last_heard=heard.get(tag.topic),
            advice=None if tag.topic in heard else NEVER_HEARD,
        )
        for tag in mill.tags
        if mill.drive_of(tag) == drive
    ]
