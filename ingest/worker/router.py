"""Takes one MQTT message to a mill's pipeline, in steps that are short enough to let other mills have their turn."""

import copy
import math
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from drivetrain.description import Mill
from ingest.collecting.status import SOURCES_TOPIC
from ingest.gateways.memory import GatewayMemory
from ingest.gateways.report import Report
from ingest.gateways.sparkplug_payload import address_of
from ingest.gateways.topics import PlantTopics, subscriptions_behind
from ingest.messages import CLOCK_LEAD_S, Message, Refusal, Samples, Values
from ingest.mqtt.connection import ReceivedMessage
from ingest.payloads import Steps, check_length, decode_in_steps, finished, time_in
from ingest.pipeline.checkpoint import EarlyMessage
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.slow_path import allowed_silences_s
from ingest.tags import place_of
from ingest.worker.early_messages import EarlyMessages
from ingest.worker.server_clock import STEP_S, ServerClock
from ingest.worker.source_reports import take_source_report
from ingest.worker.tag_reports import take_report
from storage.tables.rejects import Reject

# What a step yields if the message must wait for the server's clock.
WAITS = True
# A broker sends again only what it had in flight. Its packet ids come round after 65,535 messages.
REMEMBERED_UNTIMED, REPEATS_WITHIN = 512, 10_000
# Messages without a time that arrive together are dated this far apart, to keep their order.
_APART_S = 1e-4


@dataclass(slots=True)
class Uncommitted:
    """A message that has been received, but is not yet committed and acknowledged.

    `moment` is when it came, on the monotonic clock. `failure` is set on one that broke the pipeline, which is not
    given to it again. `reject` says why it was refused.
    """

    message: ReceivedMessage
    moment: float
    failure: str | None = None
    # After a failure, each is counted by itself, to find the one to blame.
    goes_alone: bool = False
    drops_held: bool = False
    reject: Reject | None = None
    # Though refused, it has left something in the checkpoint.
    has_effect: bool = False
    # The time that it was given for having none, which must be the same if it is counted again.
    dated: float | None = None
    # Its time, once a message before it has had to know. A list, as it may have none.
    times: list[float] | None = None


Queued = Callable[[], Iterable[Uncommitted]]


class Router:
    """Decodes a mill's messages by their topics, and dates those that have no time."""

    def __init__(self, root: str, name: str, mill: Mill, clock: ServerClock) -> None:
        self._root, self._name, self._mill, self._clock = root, name, mill, clock
        silences_s = (each for drive in mill.drives for each in allowed_silences_s(mill, drive).values())
        self._plant = PlantTopics(mill, min(silences_s, default=math.inf))
        self._heard_keys = {tag.topic for tag in mill.tags} | {place_of(tag) for tag in mill.tags if tag.name}
        # The command topics of the Sparkplug nodes whose births are needed.
        self.wanted_rebirths: set[str] = set()
        self.early = EarlyMessages(name, clock)
        self._last_untimed = 0.0

    @property
    def topics(self) -> list[str]:
        return [self._root + "#", *(topic for topic in self._plant.subscriptions if not topic.startswith(self._root))]

    def route(self, pipeline: MillPipeline, each: Uncommitted, queued: Queued) -> Iterator[bool | None]:
        """Count one message, or raise Refusal. `queued` gives those that have come after it."""
        message = each.message
        pipeline.state.delivery.received += 1
        if message.topic in self._plant:
            address = address_of(message.topic)
            topic = address.data_topic if address and address.kind.endswith("BIRTH") else message.topic
            try:
                check_length(message.size or len(message.payload))
                yield from self._route_tags(pipeline, each, queued)
            except Refusal:
                self._note_heard(pipeline, each, topic)
                raise
            self._note_heard(pipeline, each, topic)
            return
        check_length(message.size or len(message.payload))
        if not (message.topic + "/").startswith(self._root):
            # The broker's session keeps the subscriptions of an earlier configuration.
            for topic in subscriptions_behind(message.topic):
                message.connection.unsubscribe(topic)
            raise Refusal("unknown", f"{self._name} no longer has a tag with this topic")
        if message.topic == self._root + SOURCES_TOPIC:
            each.has_effect = True
            take_source_report(pipeline, message.payload, self._clock.time_at(each.moment))
            return
        drive, decoded = yield from self._decode(message.topic, message.payload)
        now = self._clock.time_at(each.moment)
        if decoded.time <= now + CLOCK_LEAD_S < pipeline.state.starts.clock:
            now = yield from self._wait_while_behind(each, queued)
        if decoded.time <= now + CLOCK_LEAD_S:
            self.early.hear_timely(
                message.topic, decoded.end if type(decoded) is Samples else decoded.time, each.moment
            )
        else:
            placed = pipeline.time_of(drive, decoded, now)
            now = yield from self._wait_for_clock(pipeline, each, decoded.time, placed, queued)
        try:
            pipeline.handle(drive, decoded, now)
        except Refusal as refusal:
            raise self._kept(pipeline, each, refusal, decoded.time, now) from None
        while pipeline.is_busy:
            yield None
            pipeline.go_on()

    def route_kept(self, pipeline: MillPipeline) -> Iterator[None]:
        """Count the messages that were refused as early, and no longer are."""
        state = pipeline.state.delivery
        while state.early and (due := self.early.due(state)):
            early, now = due
            # Its refusal has been listed already.
            with suppress(Refusal):
                if early.topic in self._plant:
                    report = yield from self._plant.read(early.topic, early.payload, copy.deepcopy(state.gateways))
                    yield from take_report(pipeline, report, None, now)
                else:
                    drive, decoded = yield from self._decode(early.topic, early.payload)
                    pipeline.handle(drive, decoded, now)
            while pipeline.is_busy:
                yield None
                pipeline.go_on()
            state.early.remove(early)

    def _decode(self, topic: str, payload: bytes) -> Steps[tuple[str, Message]]:
        drive, _, kind = topic[len(self._root) :].partition("/")
        if not kind:
            raise Refusal("unknown", f"expected the topic {self._root}<drive>/samples, values or events")
        return drive, (yield from decode_in_steps(kind, payload))

    def _route_tags(self, pipeline: MillPipeline, each: Uncommitted, queued: Queued) -> Iterator[bool | None]:
        """Hand the pipeline all that a message says of the mill's tags. One tag's refusal does not stop the others."""
        message, now, memory = each.message, self._clock.time_at(each.moment), pipeline.state.delivery.gateways
        each.has_effect = self._plant.leaves_a_trace(message.topic)
        report = yield from self._plant.read(message.topic, message.payload, memory, is_retained=message.retained)
        self._note_birth(message.topic, report)
        new = [reading for reading in report.readings if reading.kind == "new"]
        is_untimed = any(reading.time is None for reading in report.readings) or bool(report.alive and not report.times)
        is_ahead = now + CLOCK_LEAD_S < pipeline.state.starts.clock
        if is_untimed or (is_ahead and any(time <= now + CLOCK_LEAD_S for time in report.times)):
            now = yield from self._wait_while_behind(each, queued)
        for tag, stamp, value, _ in new:
            if stamp is not None and stamp <= now + CLOCK_LEAD_S:
                self.early.hear_timely(message.topic, stamp, each.moment)
            elif stamp is not None:
                drive = self._mill.drive_of(tag)
                placed = pipeline.time_of(drive, Values(stamp, {tag.channel: value}), now) if tag.channel else stamp
                now = yield from self._wait_for_clock(pipeline, each, stamp, placed, queued)
        arrived = self._date_untimed(pipeline, each) if is_untimed else None
        for reading in report.readings:
            self._note_heard(pipeline, each, place_of(reading.tag))
        for refusal, time in (yield from take_report(pipeline, report, arrived, now, is_retained=message.retained)):
            may_keep = self._plant.can_be_read_later(message.topic)
            report.refusals.append(self._kept(pipeline, each, refusal, time, now) if may_keep else refusal)
        if report.refusals:
            raise report.refusals[0]

    def _note_birth(self, topic: str, report: Report) -> None:
        if report.rebirth_topic:
            self.wanted_rebirths.add(report.rebirth_topic)
        elif self.wanted_rebirths and (address := address_of(topic)) and address.kind in ("NBIRTH", "NDEATH"):
            self.wanted_rebirths.discard(address.topic("NCMD"))

    def _note_heard(self, pipeline: MillPipeline, each: Uncommitted, key: str) -> None:
        """The broker hands out a retained message at every connection, which is no news of its sender."""
        heard = pipeline.state.delivery.tags_heard
        if key in self._heard_keys and not (each.message.retained and key in heard):
            heard[key] = self._clock.time_at(each.moment)

    def _date_untimed(self, pipeline: MillPipeline, each: Uncommitted) -> float | None:
        """The time for a message that has none, or None if it has been counted before.

        Only the broker can tell that: it sends a message again under the same packet id, and marks it.
        """
        message, state = each.message, pipeline.state.delivery
        if message.packet_id:
            checksum = zlib.crc32(message.payload, zlib.crc32(message.topic.encode()))
            then, known = state.untimed.pop(message.packet_id, (0, None))
            state.untimed[message.packet_id] = (state.received, checksum)
            if len(state.untimed) > REMEMBERED_UNTIMED:
                del state.untimed[next(iter(state.untimed))]
            if (
                (message.redelivered or each.dated is not None)
                and known == checksum
                and state.received - then <= REPEATS_WITHIN
            ):
                return None
        if each.dated is None:
            time, following = self._clock.time_at(each.moment), self._last_untimed + _APART_S
            each.dated = self._last_untimed = following if 0 <= following - time <= STEP_S else time
        return each.dated

    def _wait_while_behind(self, each: Uncommitted, queued: Queued) -> Generator[bool | None, None, float]:
        """Returns the time at which the message came, once the clock is no longer behind its last commit."""
        while self.early.holds_back(each.message.topic, lambda: self._times_of(queued())):
            yield WAITS
        return self._clock.time_at(each.moment)

    def _wait_for_clock(
        self, pipeline: MillPipeline, each: Uncommitted, time: float, placed: float, queued: Queued
    ) -> Generator[bool | None, None, float]:
        """Returns the server's time to give the pipeline with a message that came early."""
        early = EarlyMessage(each.message.topic, each.message.payload, time, self._clock.time_at(each.moment))
        state = pipeline.state.delivery
        while (now := self.early.admit(early, placed, state, lambda: self._times_of(queued()))) is None:
            yield WAITS
        yield from self.route_kept(pipeline)
        # It came when it came, if the clock that has been set meanwhile allows that.
        arrived = self._clock.time_at(each.moment)
        return arrived if time <= arrived + CLOCK_LEAD_S else now

    def _kept(self, pipeline: MillPipeline, each: Uncommitted, refusal: Refusal, time: float, now: float) -> Refusal:
        """The refusal to list, once a message that was refused for its time alone has been kept if need be."""
        early = EarlyMessage(each.message.topic, each.message.payload, time, now)
        if (
            refusal.kind != "future"
            or time <= now + CLOCK_LEAD_S
            or not self.early.keep(early, pipeline.state.delivery)
        ):
            return refusal
        each.has_effect = True
        return Refusal("future", f"{refusal}. It is kept, in case it is the server's clock that is wrong")

    def _times_of(self, queued: Iterable[Uncommitted]) -> Iterator[tuple[str, float]]:
        for each in queued:
            if each.times is None:
                each.times = self._read_times(each.message)
            yield from ((each.message.topic, time) for time in each.times)

    def _read_times(self, message: ReceivedMessage) -> list[float]:
        if message.topic not in self._plant:
            return [] if (time := time_in(message.payload)) is None else [time]
        with suppress(Refusal):
            report = finished(self._plant.read(message.topic, message.payload, GatewayMemory()))
            return [*(each.time for each in report.readings if each.time is not None), *report.times][:1]
        return []
