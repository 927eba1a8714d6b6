"""What the messages of a few seconds tell of a mill's tags on the plant's broker."""

import math

from drivetrain.description import Mill
from drivetrain.description.tag import Tag
from ingest.gateways.memory import GatewayMemory
from ingest.gateways.report import Reading
from ingest.gateways.topics import PlantTopics
from ingest.messages import CLOCK_LEAD_S, Refusal
from ingest.payloads import finished
from ingest.pipeline.stages.sender_clock import span_in_words


class TagReadings:
    """Reads messages as the service would, and keeps each tag's latest reading and each topic's latest refusal."""

    def __init__(self, mill: Mill) -> None:
        self._mill, self._topics, self._memory = mill, PlantTopics(mill, math.inf), GatewayMemory()
        self._latest: dict[Tag, Reading] = {}
        self._refusals: dict[str, Refusal] = {}
        self.heard_topics: set[str] = set()

    def feed(self, topic: str, payload: bytes, *, is_retained: bool) -> None:
        if topic not in self._topics:
            return
        self.heard_topics.add(topic)
        try:
            report = finished(self._topics.read(topic, payload, self._memory, is_retained=is_retained))
        except Refusal as refusal:
            self._refusals[topic] = refusal
            return
        self._latest |= {each.tag: each for each in report.readings if each.kind != "history"}
        # Sparkplug's aliases are unknown here, but the service asks for their birth.
        if refusals := [each for each in report.refusals if each.kind != "unknown"]:
            self._refusals[topic] = refusals[0]

    @property
    def is_complete(self) -> bool:
        return all(tag in self._latest for tag in self._mill.tags)

    @property
    def values(self) -> list[tuple[Tag, float]]:
        return [(tag, each.value) for tag, each in self._latest.items() if not math.isnan(each.value)]

    @property
    def unread(self) -> list[Tag]:
        """Those of which nothing came, though their topics were heard."""
        return [tag for tag in self._mill.tags if tag not in self._latest and tag.topic in self.heard_topics]

    def problems(self, now: float) -> list[str]:
        topics = sorted({tag.topic for tag in self.unread} & self._refusals.keys())
        found = [f"{topic}: {self._refusals[topic]}" for topic in topics]
        for tag, each in self._latest.items():
            if math.isnan(each.value):
                found.append(f"{tag.channel or tag.state} is null, or of bad quality")
        if (lead_s := max((each.time or 0.0 for each in self._latest.values()), default=0.0) - now) > CLOCK_LEAD_S:
            lead = span_in_words(round(lead_s / 60) * 60)
            found.append(f"their times are {lead} ahead of this machine's; set the gateway's clock and zone")
        return found
