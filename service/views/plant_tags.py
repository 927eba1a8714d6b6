"""Which of the plant's own topics are heard."""

from pydantic import BaseModel, Field

from ingest.tags import place_of
from service.views.scope import Scope
from service.views.shapes import Time

NEVER_HEARD = (
    "Check the topic's spelling, that the plant publishes it, and that the broker's access list lets the plant write "
    "it and Millward read it. Mosquitto grants a subscription that its list denies, and then delivers nothing."
)
NAME_NEVER_HEARD = (
    "Its topic is heard, but no message has held this name. Check its spelling. A gateway that sends on change may "
    "have to be restarted, to send each tag once."
)


class PlantTag(BaseModel):
    topic: str
    field: str | None
    name: str | None = None
    channel: str | None
    state: str | None
    last_heard: Time | None = Field(
        description="The server's time at the topic's last message, even one that was rejected. For a tag with a "
        "`name`, at the last that held it. Null for never."
    )
    advice: str | None = Field(description="What to check, if it was never heard.")


def plant_tags(scope: Scope, name: str, drive: str) -> list[PlantTag]:
    """A drive's tags, in the order of the configuration."""
    mill, heard = scope.mill(name), scope.mill_summary(name).tags_heard
    return [
        PlantTag(
            topic=tag.topic,
            field=tag.field,
            name=tag.name,
            channel=tag.channel,
            state=tag.state,
            last_heard=(last := heard.get(place_of(tag) if tag.name else tag.topic)),
            advice=None if last is not None else NAME_NEVER_HEARD if tag.topic in heard else NEVER_HEARD,
        )
        for tag in mill.tags
        if mill.drive_of(tag) == drive
    ]
