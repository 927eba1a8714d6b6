"""Consumes one mill's MQTT messages: runs them through its pipeline, and acknowledges them once committed."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from drivetrain.description import Mill
from drivetrain.description.tag import Tag
from ingest.commit import Batch
from ingest.messages import MOST_BYTES, Refusal
from ingest.mqtt.connection import MqttConnection, ReceivedMessage
from ingest.payloads import decode
from ingest.pipeline.mill import MillPipeline
from ingest.tags import read_tag
from storage.tables.checkpoints import Checkpoint
from storage.tables.rejects import Kind, Reject

log = logging.getLogger(__name__)
# Mosquitto by default sends 20 messages and then waits, so a commit must be under way before that.
COMMIT_AT_MESSAGES = 16
# Past either, the mill's connection is not read until a commit has succeeded. All mills share the bytes.
MOST_UNCOMMITTED_MESSAGES, MOST_UNCOMMITTED_BYTES = 2000, 256 * 2**20
# A message this soon after an acknowledgement had been waiting for it.
BACKLOG_S = 0.06


@dataclass(slots=True)
class Uncommitted:
    """A message that has been received, but is not yet committed and acknowledged.

    `failure` is set on one that broke the pipeline, which is not given to it again. `reject` says why it was refused.
    """

    message: ReceivedMessage
    arrived: float
    failure: str | None = None
    drops_held: bool = False
    reject: Reject | None = None


class MillConsumer:
    """Feeds one mill's messages to its pipeline, and keeps them until their results are committed.

    The way of a message is `receive`, `begin_commit`, `finish_commit`, and only the last acknowledges it. If a commit
    or the pipeline fails, `rewind` goes back to a stored checkpoint and processes the kept messages again.

    `request_commit` is called when a commit should come soon. `mills` is how many the site has, which share the memory
    for uncommitted messages.
    """

    def __init__(
        self,
        prefix: str,
        mill: Mill,
        saved: Checkpoint,
        request_commit: Callable[["MillConsumer"], None],
        mills: int = 1,
    ) -> None:
        self.name, self._mill, self._request_commit = saved.mill, mill, request_commit
        self._root = f"{prefix}/{saved.mill}/"
        self._tags: dict[str, list[Tag]] = defaultdict(list)
        for tag in mill.tags:
            self._tags[tag.topic].append(tag)
        self.connection: MqttConnection | None = None
        self._uncommitted: list[Uncommitted] = []
        # How many of the uncommitted messages are in the commit that is under way, if there is one.
        self._committing: int | None = None
        self._bytes, self._most_bytes = 0, min(2 * MOST_BYTES, MOST_UNCOMMITTED_BYTES // mills)
        self._closed = self._must_drop_held = False
        # Of messages that have been acknowledged already.
        self._rejects: list[Reject] = []
        self._acknowledged_early = 0
        self._acknowledged_at = -BACKLOG_S
        self.changed_at: float | None = None
        self.rewind(saved)

    @property
    def topics(self) -> list[str]:
        return [self._root + "#", *(topic for topic in self._tags if not topic.startswith(self._root))]

    @property
    def is_full(self) -> bool:
        return len(self._uncommitted) >= MOST_UNCOMMITTED_MESSAGES or self._bytes >= self._most_bytes

    @property
    def has_findings(self) -> bool:
        """Whether a rule has found something that may raise or clear an alarm, and so should be committed at once."""
        return bool(self.pipeline.out.findings)

    def rewind(self, saved: Checkpoint) -> None:
        """Go back to a stored checkpoint, and count again what has come since. Repeats change nothing."""
        self._saved, self._committing = saved, None
        self.pipeline = MillPipeline(self.name, self._mill, saved.state, time.time())
        self._needs_rewind = False
        self.changed_at = time.monotonic()
        for each in self._uncommitted:
            if error := self._process([each]):
                log.error("%r could not be counted; please report this", each.message.topic, exc_info=error)
                # The cause may lie in earlier samples that were held back, so it is first tried again without those.
                each.drops_held = not each.drops_held
                if not each.drops_held:
                    each.failure = f"Millward failed on this message ({type(error).__name__}); the log has the details"
                self.rewind(saved)
                return
        if self._must_drop_held:
            self._must_drop_held = False
            self.pipeline.drop_held()

    def close(self) -> None:
        self._closed = True

    def receive(self, burst: list[ReceivedMessage]) -> None:
        """Process messages from the broker. Pauses the connection if too much is uncommitted."""
        if self._closed:
            return
        arrived, moment = time.time(), time.monotonic()
        new = [Uncommitted(message, arrived) for message in burst]
        self._uncommitted += new
        self._bytes += sum(len(message.payload) for message in burst)
        self.changed_at = self.changed_at or moment
        if not self._needs_rewind and self._process(new):
            self._recover()
        if not self._needs_rewind and self._committing in (None, 0):
            self._acknowledge_refused()
        if self.is_full:
            burst[0].connection.pause()
        waiting = len(self._uncommitted) + len(self._rejects) - (self._committing or 0)
        if (
            waiting >= COMMIT_AT_MESSAGES
            or self.has_findings
            or self.is_full
            or moment - self._acknowledged_at < BACKLOG_S
        ):
            self._request_commit(self)

    def _acknowledge_refused(self) -> None:
        """Acknowledge the refused messages at the head of the queue without waiting for a commit.

        They change no count, and would otherwise fill the broker's in-flight window while good ones wait behind them.
        """
        while (
            self._uncommitted
            and (reject := self._uncommitted[0].reject)
            and len(self._rejects) < MOST_UNCOMMITTED_MESSAGES
        ):
            if len(self._tags.get(self._uncommitted[0].message.topic, ())) > 1:
                # Another tag may have been counted from it.
                return
            message = self._uncommitted.pop(0).message
            self._rejects.append(reject)
            self._bytes -= len(message.payload)
            self._acknowledged_early += 1
            message.connection.acknowledge([message.packet_id] if message.packet_id else [])

    def _recover(self) -> None:
        """Rewind after the pipeline has raised, since its state may be half changed.

        With a commit under way this waits, as its outcome decides which checkpoint to go back to.
        """
        self._needs_rewind = True
        if self._committing is None:
            self.rewind(self._saved)

    def _process(self, messages: list[Uncommitted]) -> Exception | None:
        """Run messages through the pipeline, and note the refused ones.

        Returns an error that is no fault of the sender's, which leaves the pipeline's state in doubt.
        """
        try:
            for each in messages:
                each.reject = None
                try:
                    if each.failure:
                        raise Refusal("internal", each.failure)
                    if each.drops_held:
                        self.pipeline.drop_held()
                    self._dispatch(each.message, each.arrived)
                except Refusal as refusal:
                    message = each.message
                    each.reject = reject_of(each.arrived, message.topic, refusal.kind, str(refusal), message.payload)
            self.pipeline.settle()
        except Exception as error:
            return error
        return None

    def _dispatch(self, message: ReceivedMessage, now: float) -> None:
        """Decode one message by its topic, and hand it to the pipeline."""
        if message.topic in self._tags:
            self._dispatch_tags(message, now)
            return
        if not (message.topic + "/").startswith(self._root):
            # The broker's session keeps the subscriptions of an earlier configuration.
            message.connection.unsubscribe(message.topic)
            raise Refusal("unknown", f"{self.name} no longer has a tag with this topic")
        drive, _, kind = message.topic[len(self._root) :].partition("/")
        if not kind:
            raise Refusal("unknown", f"expected the topic {self._root}<drive>/samples, values or events")
        self.pipeline.handle(drive, decode(kind, message.payload), now)

    def _dispatch_tags(self, message: ReceivedMessage, now: float) -> None:
        """Hand the pipeline each tag that is mapped to this topic.

        A gateway may send only the fields that have changed, so one tag's refusal does not stop the others.
        """
        refusals = []
        for tag in self._tags[message.topic]:
            try:
                stamp, value = read_tag(tag, message.payload)
                # A retained reading without a time may be of any age.
                if stamp is not None or tag.state or not message.retained:
                    self.pipeline.handle_tag(tag, now if stamp is None else stamp, value, now)
            except Refusal as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]

    def advance_timers(self, seconds: float) -> None:
        """Tell the pipeline that time has passed, so that it can give up on a missing block and notice silence."""
        if self._needs_rewind:
            return
        try:
            # Time spent without a way to receive is no sign that a missing block will not come.
            if self.connection and not self.connection.paused:
                self.pipeline.age(seconds)
            self.pipeline.watch_silence(seconds, time.time())
        except Exception:
            log.exception("what %s had held back could not be counted; please report this", self.name)
            # It is in the checkpoint, and would fail again at every release.
            self._must_drop_held = True
            self._recover()
        if self.changed_at is None and self.pipeline.out:
            self.changed_at = time.monotonic()
        if self.has_findings:
            self._request_commit(self)

    def begin_commit(self) -> Batch:
        """Take the pipeline's results and checkpoint, for all messages received so far."""
        (output, state), now = self.pipeline.take(), time.time()
        rejects, self._rejects = self._rejects + [each.reject for each in self._uncommitted if each.reject], []
        for notice in output.notices:
            rejects.append(
                reject_of(now, f"{self._root}{notice.drive}/{notice.topic_kind}", notice.kind, notice.cause, b"")
            )
        self._committing, self.changed_at = len(self._uncommitted), None
        return Batch(Checkpoint(self.name, self._saved.revision + 1, state), output, rejects)

    def finish_commit(self, batch: Batch) -> int:
        """Acknowledge the messages that the batch holds. Returns how many they are."""
        done, self._uncommitted = self._uncommitted[: self._committing], self._uncommitted[self._committing :]
        self._saved, self._committing = batch.checkpoint, None
        self._bytes -= sum(len(each.message.payload) for each in done)
        by_connection: dict[MqttConnection, list[int]] = defaultdict(list)
        for each in done:
            by_connection[each.message.connection] += [each.message.packet_id] if each.message.packet_id else []
        if self._needs_rewind:
            self.rewind(self._saved)
        for connection, packet_ids in by_connection.items():
            connection.acknowledge(packet_ids)
            if not self.is_full:
                connection.resume()
        self._acknowledged_at = time.monotonic()
        acknowledged, self._acknowledged_early = len(done) + self._acknowledged_early, 0
        return acknowledged


def reject_of(now: float, topic: str, kind: Kind, cause: str, payload: bytes) -> Reject:
    """The row to store for a refused message.

    Anything that a database, a terminal or a log could take for a command is written as an escape.
    """
    topic, cause = (text if text.isprintable() else ascii(text)[1:-1] for text in (topic[:200], cause[:500]))
    return Reject(now, topic, kind, cause, repr(payload[:200])[2:-1])
