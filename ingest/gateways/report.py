"""What one message on a plant's topic says of a mill's tags."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from drivetrain.description.tag import Tag
from ingest.messages import Refusal
from ingest.tags import number_for, time_of

ReadingKind = Literal["new", "restated", "history"]


class Reading(NamedTuple):
    """`value` is NaN if it is null or bad. A value that is `restated` stands at its time, but may be much older."""

    tag: Tag
    time: float | None
    value: float
    kind: ReadingKind = "new"


@dataclass(slots=True)
class Report:
    readings: list[Reading] = field(default_factory=list)
    # The tags whose source the message shows to be alive, and at which of the source's times. With none, it is now.
    alive: list[Tag] = field(default_factory=list)
    times: list[float] = field(default_factory=list)
    # The tags whose source has died, and those whose new value cannot be read.
    dead: list[Tag] = field(default_factory=list)
    unreadable: list[Tag] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    # The command topic of a Sparkplug node whose birth is needed.
    rebirth_topic: str | None = None

    def add(self, tag: Tag, time: Any, value: Any, *, is_good: bool, kind: ReadingKind = "new") -> None:
        """Take in a named tag's time and value as they were sent."""
        try:
            number = number_for(tag, value) if is_good else math.nan
            self.readings.append(Reading(tag, None if time is None else time_of(time), number, kind))
        except Refusal as refusal:
            self.refuse(tag, Refusal(refusal.kind, f"{tag.name}: {refusal}"), is_lost=kind != "history")

    def refuse(self, tag: Tag, refusal: Refusal, *, is_lost: bool = True) -> None:
        self.refusals.append(refusal)
        if is_lost and tag not in self.unreadable:
            self.unreadable.append(tag)
