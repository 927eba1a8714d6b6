"""Reads the plant's own topics for one mill: which of its tags a message holds, and whose source it shows to live."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

from drivetrain.description import Mill
from drivetrain.description.tag import Tag
from ingest.gateways.entries import STEP_ENTRIES, Entries, Entry
from ingest.gateways.kepware import kepware_entries
from ingest.gateways.memory import GatewayMemory, Node
from ingest.gateways.report import Reading, Report
from ingest.gateways.sparkplug import SparkplugNode
from ingest.gateways.sparkplug_payload import NAMESPACE, address_of, payload_in_steps
from ingest.gateways.thingsboard import disconnect_topic, disconnected_device, full_name, thingsboard_entries
from ingest.messages import Refusal
from ingest.payloads import Steps
from ingest.tags import document_in_steps, lacks_value, place_of, read_field, time_in_document, time_of


class PlantTopics:
    """`silence_s` is the shortest silence after which one of the mill's held values is given up."""

    def __init__(self, mill: Mill, silence_s: float) -> None:
        self._mill, self._silence_s = mill, silence_s
        self._tags: dict[str, list[Tag]] = {}
        on_node: dict[str, list[Tag]] = {}
        for tag in mill.tags:
            if tag.format == "sparkplug" and (address := address_of(tag.topic)):
                on_node.setdefault(address.topic("+"), []).append(tag)
            else:
                self._tags.setdefault(tag.topic, []).append(tag)
        self._nodes = {key: SparkplugNode(tags, silence_s) for key, tags in on_node.items()}
        self._disconnects = {
            own: tags
            for topic, tags in self._tags.items()
            if tags[0].format == "thingsboard" and (own := disconnect_topic(topic))
        }

    @property
    def subscriptions(self) -> list[str]:
        """A Sparkplug node numbers the messages of all its devices in one sequence, so all must be heard."""
        return [*self._tags, *self._disconnects, *(each for node in self._nodes for each in (node, f"{node}/+"))]

    def __contains__(self, topic: str) -> bool:
        return topic in self._tags or topic in self._disconnects or self._node_of(topic) is not None

    def _node_of(self, topic: str) -> SparkplugNode | None:
        if not (self._nodes and topic.startswith(NAMESPACE)):
            return None
        levels = topic.split("/")
        return self._nodes.get("/".join([*levels[:2], "+", *levels[3:4]])) if len(levels) in (4, 5) else None

    def can_be_read_later(self, topic: str) -> bool:
        """A Sparkplug message makes sense only in its place in the sequence."""
        return topic in self._tags

    def leaves_a_trace(self, topic: str) -> bool:
        """Whether a message may change the checkpoint even though it is refused."""
        tags = self._tags.get(topic, [])
        return len(tags) != 1 or tags[0].format is not None or self._mill.holds(tags[0])

    def read(self, topic: str, payload: bytes, memory: GatewayMemory, *, is_retained: bool = False) -> Steps[Report]:
        """Raises Refusal if nothing can be made of the message."""
        report = Report()
        if tags := self._tags.get(topic):
            if tags[0].format is None:
                yield from self._read_plain(tags, payload, report)
            else:
                found = (kepware_entries if tags[0].format == "kepware" else thingsboard_entries)(payload)
                yield from _read_entries(tags, found, memory, report)
        elif topic in self._disconnects:
            device = None if is_retained else disconnected_device(payload)
            report.dead = [tag for tag in self._disconnects[topic] if device and _is_of(tag, {device}, memory)]
        elif (node := self._node_of(topic)) and (address := address_of(topic)):
            decoded, session = (yield from payload_in_steps(payload)), address.topic("NBIRTH")
            report = node.read(address, decoded, memory.nodes.setdefault(session, Node()), is_retained=is_retained)
        self._sort_out(report, memory, is_retained=is_retained)
        return report

    def _read_plain(self, tags: Sequence[Tag], payload: bytes, report: Report) -> Steps[None]:
        document = yield from document_in_steps(tags, payload)
        is_understood = False
        for tag in tags:
            try:
                if self._mill.holds(tag) and lacks_value(tag, document):
                    report.times += time_in_document(tag, document)
                else:
                    report.readings.append(Reading(tag, *read_field(tag, document)))
                is_understood = True
            except Refusal as refusal:
                # Broken JSON does not say which of its tags it was about.
                report.refuse(tag, refusal, is_lost=tag.field is None or isinstance(document, dict | list))
        if is_understood:
            report.times += [each.time for each in report.readings if each.time is not None]
            family = _family_of(tags[0].topic)
            report.alive = [tag for tag in self._mill.tags if tag.format is None and _family_of(tag.topic) == family]

    def _sort_out(self, report: Report, memory: GatewayMemory, *, is_retained: bool) -> None:
        """Put the readings in order of time, and tell a held value that is only sent again from a new one."""
        holds, newest, readings = self._mill.holds, max(report.times, default=None), {}
        report.alive = [] if is_retained else [tag for tag in report.alive if holds(tag)]
        report.unreadable = [tag for tag in report.unreadable if holds(tag)]
        known = dict(memory.stamps)
        for number, each in enumerate(sorted(report.readings, key=lambda each: each.time or 0.0)):
            place = place_of(each.tag)
            if not holds(each.tag):
                each = each._replace(kind="new") if each.kind == "restated" else each
            elif each.kind == "new" and each.time is not None:
                memory.stamps[place] = each.time
                if known.get(place) == each.time:
                    if is_retained:
                        continue
                    each = each._replace(time=newest, kind="restated")
            # Of a channel's values under one time the last stands, but each change of a state counts.
            readings[id(each.tag), each.time, each.kind, number if each.tag.state else 0] = each
        report.readings = list(readings.values())
        self._restate_old(report)

    def _restate_old(self, report: Report) -> None:
        """A gateway that begins may date each tag by its last change. That was long ago, and the value still stands."""
        times = sorted(report.times)
        gap_end = max((end for begin, end in pairwise(times) if end - begin > self._silence_s), default=0.0)
        counts = Counter(id(each.tag) for each in report.readings)
        for at, each in enumerate(list(report.readings)):
            is_old = each.kind == "new" and each.time is not None and each.time < gap_end
            if is_old and counts[id(each.tag)] == 1 and each.tag in report.alive:
                report.readings.append(each._replace(time=times[-1], kind="restated"))
                report.readings[at] = each._replace(kind="history") if each.tag.channel else each


def subscriptions_behind(topic: str) -> list[str]:
    """Those that may have brought a message on this topic."""
    if address := address_of(topic):
        return [topic, address.topic("+"), f"{address.topic('+')}/+"]
    return [topic]


def _family_of(topic: str) -> str:
    """Topics that differ only in their last level are taken to come from one source."""
    return topic.rpartition("/")[0] or topic


def _read_entries(tags: Sequence[Tag], found: Entries, memory: GatewayMemory, report: Report) -> Steps[None]:
    by_name: dict[str, list[Tag]] = {}
    for tag in tags:
        by_name.setdefault(tag.name or "", []).append(tag)
    for count, entry in enumerate(found.entries, 1):
        named = by_name.get(full_name(entry), [])
        for tag in named:
            report.add(tag, entry.time, entry.value, is_good=entry.is_good)
        for tag in by_name.get(entry.name, []) if entry.device is not None else []:
            _read_without_device(tag, entry, memory, report)
        if count % STEP_ENTRIES == 0:
            yield
    devices = {entry.device for entry in found.entries if entry.device is not None}
    report.alive = [tag for tag in tags if not devices or _is_of(tag, devices, memory)]
    report.times = _times(entry.time for entry in found.entries)
    # The time of sending is no time of the data while a gateway empties its buffer, so it only stands in.
    topic, newest = tags[0].topic, max(report.times, default=0.0)
    if newest <= memory.stamps.get(topic, 0.0):
        report.times += _times([found.sent_at])
    memory.stamps[topic] = newest or memory.stamps.get(topic, 0.0)


def _read_without_device(tag: Tag, entry: Entry, memory: GatewayMemory, report: Report) -> None:
    devices = memory.devices.setdefault(place_of(tag), [])
    if entry.device and entry.device[:500] not in devices and len(devices) < 2:
        devices.append(entry.device[:500])
    if len(devices) < 2:
        report.add(tag, entry.time, entry.value, is_good=entry.is_good)
    elif tag not in report.dead:
        cure = f'say which, as in name = "{devices[0]}/{tag.name}"'
        report.refusals.append(Refusal("invalid", f"{' and '.join(devices)} both send {tag.name}: {cure}"))
        report.readings = [each for each in report.readings if each.tag is not tag]
        report.dead.append(tag)


def _is_of(tag: Tag, devices: set[str], memory: GatewayMemory) -> bool:
    name, known = tag.name or "", memory.devices.get(place_of(tag), [])
    return not devices.isdisjoint([*known, *(name[:at] for at, letter in enumerate(name) if letter == "/")])


def _times(stamps: Iterable[Any]) -> list[float]:
    """Those that can be read. Another mill's wrong one is no fault of this mill's."""
    times = []
    for stamp in {each for each in stamps if isinstance(each, int | float | str)}:
        with suppress(Refusal):
            times.append(time_of(stamp))
    return times
