"""Follows the session of one Sparkplug B node: its births, aliases, sequence numbers and deaths."""

import bisect
from collections.abc import Iterable, Sequence

from drivetrain.description.tag import Tag
from ingest.gateways.memory import Birth, Node
from ingest.gateways.report import ReadingKind, Report
from ingest.gateways.sparkplug_payload import Address, Metric, Payload, address_of, typed_value
from ingest.messages import Refusal
from ingest.tags import place_of

# After missed messages, a held value is given up unless it is sent again within this time.
UNSURE_S = 30.0
_MOST_SPANS = 200


class SparkplugNode:
    """Reads a node's messages for those of a mill's tags that are on it.

    After a silence of `silence_s`, their values are no longer held, and so must be sent again.
    """

    def __init__(self, tags: Sequence[Tag], silence_s: float) -> None:
        self._tags, self._silence_s = list(tags), silence_s
        self._by_device: dict[str, list[Tag]] = {}
        for tag in tags:
            if address := address_of(tag.topic):
                self._by_device.setdefault(address.device, []).append(tag)

    def read(self, address: Address, payload: Payload, node: Node, *, is_retained: bool = False) -> Report:
        report, tags = Report(), self._by_device.get(address.device, [])
        if is_retained:
            # It may be of any age, so only its aliases are of use.
            if address.kind.endswith("BIRTH") and tags and address.device not in node.births:
                node.births[address.device] = _birth(payload.metrics, tags)
            return report
        if address.kind == "NDEATH":
            # The broker may publish the will of an earlier connection after the birth of the next.
            if (bd_seq := _bd_seq(payload)) is None or node.bd_seq in (None, bd_seq):
                node.bd_seq, node.seq, node.time, node.births, node.unsure = None, None, None, {}, {}
                report.dead = list(self._tags)
            return report
        time = payload.time or max((each.time or 0.0 for each in payload.metrics), default=0.0) or None
        needs_birth = self._follow_sequence(address, payload, node, time)
        if address.kind == "DDEATH":
            node.births.pop(address.device, None)
            report.dead = list(tags)
        elif tags and address.kind.endswith("BIRTH"):
            self._read_birth(address, payload, node, report, time)
        elif tags:
            needs_birth |= self._read_data(address, payload, node, report, time)
        self._vouch(node, report, time)
        # The times in a birth are those of the last changes.
        times = [each.time for each in payload.metrics if each.time and not each.is_historical]
        report.times = times if times and address.kind.endswith("DATA") else [time] if time else []
        if needs_birth and all(tag.rebirth for tag in self._tags):
            report.rebirth_topic = address.topic("NCMD")
        return report

    def _follow_sequence(self, address: Address, payload: Payload, node: Node, time: float | None) -> bool:
        """Returns whether a change may have been missed, or the held values have run out."""
        if node.seq is None and node.time is None and not address.kind.endswith("BIRTH"):
            # The session was joined midway, so the values that stand are not known.
            node.seq, node.time = payload.seq, time
            return True
        is_next = None in (node.seq, payload.seq) or ((payload.seq or 0) - (node.seq or 0)) % 256 == 1
        is_repeat = (payload.seq, time) == (node.seq, node.time)
        was_silent = time is not None and node.time is not None and time - node.time > self._silence_s
        node.seq, node.time = payload.seq, time
        if address.kind == "NBIRTH":
            node.bd_seq, node.births = _bd_seq(payload), {}
        elif is_next or is_repeat:
            return was_silent
        else:
            # A birth may be among what was missed.
            node.bd_seq = None
        node.unsure = {place_of(tag): node.unsure.get(place_of(tag), time or 0.0) for tag in self._tags}
        return address.kind != "NBIRTH"

    def _read_birth(self, address: Address, payload: Payload, node: Node, report: Report, time: float | None) -> None:
        tags = self._by_device[address.device]
        birth = node.births[address.device] = _birth(payload.metrics, tags)
        found = {(each.name or "") + each.member: each for each in payload.metrics if not each.is_historical}
        for tag in tags:
            node.unsure.pop(place_of(tag), None)
            if metric := found.get(tag.name or ""):
                value = typed_value(metric, birth.datatypes.get(tag.name or ""))
                # A state's own time tells when it changed, if that was while the node was away.
                if tag.state and time and (metric.time or time) < time:
                    report.add(tag, metric.time, value, is_good=metric.is_good, kind="restated")
                report.add(tag, time, value, is_good=metric.is_good, kind="restated")
            else:
                report.refuse(tag, Refusal("unknown", f"the birth has no metric {tag.name!r}"))

    def _read_data(self, address: Address, payload: Payload, node: Node, report: Report, time: float | None) -> bool:
        """Returns whether the birth is needed."""
        tags, birth = self._by_device[address.device], node.births.get(address.device)
        unknown = [each.alias for each in payload.metrics if each.name is None and not _has_alias(birth, each.alias)]
        if unknown:
            report.refusals.append(Refusal("unknown", _unknown_alias(unknown[0], self._tags)))
            # The node has been born again unseen, so the other aliases may have changed as well.
            node.births.pop(address.device, None)
            birth = None
            node.unsure = {place_of(tag): time or 0.0 for tag in tags} | node.unsure
        names, by_name = birth.names if birth else {}, dict[str, list[Tag]]()
        for tag in tags:
            by_name.setdefault(tag.name or "", []).append(tag)
        for metric in payload.metrics:
            name = (metric.name or names.get(-1 if metric.alias is None else metric.alias, "\0")) + metric.member
            # A metric may tell only of a property.
            if name not in by_name or (metric.value is None and metric.is_good and not metric.is_null):
                continue
            datatype = metric.datatype or (birth.datatypes.get(name) if birth else None)
            for tag in by_name[name]:
                if datatype is None and tag.channel and type(metric.value) is int and metric.value >= 2**7:
                    cause = f"{name} is an integer without a type, and its birth has not been seen"
                    report.refuse(tag, Refusal("unknown", cause), is_lost=not metric.is_historical)
                    continue
                kind: ReadingKind = "history" if metric.is_historical else "new"
                report.add(tag, metric.time or time, typed_value(metric, datatype), is_good=metric.is_good, kind=kind)
                if not metric.is_historical:
                    node.unsure.pop(place_of(tag), None)
        return birth is None or not by_name.keys() <= set(birth.wanted)

    def _vouch(self, node: Node, report: Report, time: float | None) -> None:
        """Any message of the node shows that it lives, and so that what it has not sent again still stands."""
        for tag in self._tags:
            since = node.unsure.get(place_of(tag))
            if since is None and tag not in report.dead:
                report.alive.append(tag)
            elif since is not None and (time is None or abs(time - since) >= UNSURE_S):
                report.unreadable.append(tag)


def _bd_seq(payload: Payload) -> int | None:
    return next((each.value for each in payload.metrics if each.name == "bdSeq" and type(each.value) is int), None)


def _birth(metrics: Iterable[Metric], tags: Sequence[Tag]) -> Birth:
    wanted, aliases = {tag.name or "" for tag in tags}, set()
    birth = Birth(sorted(wanted))
    for metric in metrics:
        if metric.alias is not None:
            aliases.add(metric.alias)
        if metric.name and (name := metric.name + metric.member) in wanted:
            birth.names |= {} if metric.alias is None else {metric.alias: metric.name}
            birth.datatypes |= {name: metric.datatype} if metric.datatype else {}
    spans = birth.aliases
    for alias in sorted(aliases):
        if spans and (alias == spans[-1][1] + 1 or len(spans) == _MOST_SPANS):
            spans[-1] = (spans[-1][0], alias)
        else:
            spans.append((alias, alias))
    return birth


def _has_alias(birth: Birth | None, alias: int | None) -> bool:
    if birth is None or alias is None:
        return False
    at = bisect.bisect(birth.aliases, alias, key=lambda span: span[0])
    return at > 0 and alias <= birth.aliases[at - 1][1]


def _unknown_alias(alias: int | None, tags: Sequence[Tag]) -> str:
    cure = (
        "Millward asks the node for a rebirth; if none comes, check that the broker lets it write the node's NCMD topic"
        if all(tag.rebirth for tag in tags)
        else "As rebirth is false, restart the node, or ask it for a rebirth"
    )
    what = "a metric has neither name nor alias" if alias is None else f"the alias {alias} is in no birth that was seen"
    return f"{what}. {cure}"
