"""What is remembered of a mill's gateways. It is part of the checkpoint, and so outlasts a restart."""

from collections.abc import Sequence

import msgspec

from drivetrain.description.tag import Tag
from ingest.gateways.sparkplug_payload import address_of
from ingest.tags import place_of


class Birth(msgspec.Struct):
    """What the birth of a Sparkplug node or device has said of the metrics that were `wanted` then."""

    wanted: list[str]
    names: dict[int, str] = {}
    datatypes: dict[str, int] = {}
    # The aliases of all its metrics, as spans from the first to the last.
    aliases: list[tuple[int, int]] = []


class Node(msgspec.Struct):
    """A Sparkplug node's session, as far as it has been followed."""

    bd_seq: int | None = None
    seq: int | None = None
    time: float | None = None
    # By device. The node's own is under the empty name.
    births: dict[str, Birth] = {}
    # The tags whose latest change may have been missed, each with the time at which that came out.
    unsure: dict[str, float] = {}


class GatewayMemory(msgspec.Struct, omit_defaults=True):
    # The time of each tag's latest reading, and the newest time in each topic's latest message.
    stamps: dict[str, float] = {}
    # For a ThingsBoard key that is named without its device: the first two devices that have sent it.
    devices: dict[str, list[str]] = {}
    # By the topic of their births.
    nodes: dict[str, Node] = {}

    def keep_only(self, tags: Sequence[Tag]) -> None:
        """Forget what has left the configuration."""
        places = {key for tag in tags for key in (tag.topic, place_of(tag))}
        nodes = {address.topic("NBIRTH") for tag in tags if (address := address_of(tag.topic))}
        self.stamps = {key: each for key, each in self.stamps.items() if key in places}
        self.devices = {key: each for key, each in self.devices.items() if key in places}
        self.nodes = {key: each for key, each in self.nodes.items() if key in nodes}
