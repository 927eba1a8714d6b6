"""Takes one MQTT message to a mill's pipeline, in steps that are short enough to let other mills have their turn."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from drivetrain.description import Mill
from drivetrain.description.tag import Tag
from ingest.messages import CLOCK_LEAD_S, Message, Refusal, Samples, Values
from ingest.mqtt.connection import ReceivedMessage
from ingest.payloads import Steps, check_length, decode_in_steps, finished, time_in
from ingest.pipeline.checkpoint import EarlyMessage
from ingest.pipeline.mill import MillPipeline
from ingest.tags import document_in_steps, read_field
from ingest.worker.early_messages import EarlyMessages
from ingest.worker.server_clock import STEP_S, ServerClock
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
        self._tags: dict[str, list[Tag]] = defaultdict(list)
        for tag in mill.tags:
            self._tags[tag.topic].append(tag)
        self.early = EarlyMessages(name, clock)
        self._last_untimed = 0.0

    @property
    def topics(self) -> list[str]:
        return [self._root + "#", *(topic for topic in self._tags if not topic.startswith(self._root))]

    def route(self, pipeline: MillPipeline, each: Uncommitted, queued: Queued) -> Iterator[bool | None]:
        """Count one message, or raise Refusal. `queued` gives those that have come after it."""
        message = each.message
        pipeline.state.delivery.received += 1
        if message.topic in self._tags:
            try:
                check_length(message.size or len(message.payload))
                yield from self._route_tags(pipeline, each, queued)
            except Refusal:
                self._note_heard(pipeline, each)
                raise
            self._note_heard(pipeline, each)
            return
        check_length(message.size or len(message.payload))
        if not (message.topic + "/").startswith(self._root):
            # The broker's session keeps the subscriptions of an earlier configuration.
            message.connection.unsubscribe(message.topic)
            raise Refusal("unknown", f"{self._name} no longer has a tag with this topic")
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
                if early.topic in self._tags:
                    readings, _ = yield from self._read_tags(early.topic, early.payload)
                    for tag, stamp, value in readings:
                        if stamp is not None:
                            pipeline.handle_tag(tag, stamp, value, now)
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
        """Hand the pipeline each tag that is mapped to this topic.

        A gateway may send only the fields that have changed, so one tag's refusal does not stop the others.
        """
        message, now = each.message, self._clock.time_at(each.moment)
        readings, refusals = yield from self._read_tags(message.topic, message.payload)
        each.has_effect = len(self._tags[message.topic]) > 1
        if any(stamp is None or stamp <= now + CLOCK_LEAD_S < pipeline.state.starts.clock for _, stamp, _ in readings):
            now = yield from self._wait_while_behind(each, queued)
        for tag, stamp, value in readings:
            if stamp is not None and stamp <= now + CLOCK_LEAD_S:
                self.early.hear_timely(message.topic, stamp, each.moment)
            elif stamp is not None:
                drive = self._mill.drive_of(tag)
                placed = pipeline.time_of(drive, Values(stamp, {tag.channel: value}), now) if tag.channel else stamp
                now = yield from self._wait_for_clock(pipeline, each, stamp, placed, queued)
        arrived = self._date_untimed(pipeline, each) if any(stamp is None for _, stamp, _ in readings) else None
        for tag, stamp, value in readings:
            # A retained reading without a time may be of any age.
            time = stamp if stamp is not None or (message.retained and not tag.state) else arrived
            try:
                if time is not None:
                    pipeline.handle_tag(tag, time, value, now)
            except Refusal as refusal:
                refusals.append(self._kept(pipeline, each, refusal, time or now, now))
        if refusals:
            raise refusals[0]

    def _note_heard(self, pipeline: MillPipeline, each: Uncommitted) -> None:
        """The broker hands out a retained message at every connection, which is no news of its sender."""
        heard, message = pipeline.state.delivery.tags_heard, each.message
        if not (message.retained and message.topic in heard):
            heard[message.topic] = self._clock.time_at(each.moment)

    def _read_tags(
        self, topic: str, payload: bytes
    ) -> Steps[tuple[list[tuple[Tag, float | None, float]], list[Refusal]]]:
        document, readings, refusals = (yield from document_in_steps(self._tags[topic], payload)), [], []
        for tag in self._tags[topic]:
            try:
                readings.append((tag, *read_field(tag, document)))
            except Refusal as refusal:
                refusals.append(refusal)
        return readings, refusals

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
        if message.topic not in self._tags:
            return [] if (time := time_in(message.payload)) is None else [time]
        with suppress(Refusal):
            readings, _ = finished(self._read_tags(message.topic, message.payload))
            return [stamp for _, stamp, _ in readings if stamp is not None][:1]
        return []
