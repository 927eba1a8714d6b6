"""Consumes one mill's MQTT messages: runs them through its pipeline, and acknowledges them once committed."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator

from drivetrain.description import Mill
from ingest.commit import Batch
from ingest.gateways.rebirths import RebirthPace
from ingest.gateways.sparkplug_payload import rebirth_request
from ingest.messages import MOST_BYTES, Refusal
from ingest.mqtt.connection import MqttConnection, ReceivedMessage
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.output import DriveOutput
from ingest.worker.pace import CheckpointTimer, Pace
from ingest.worker.router import WAITS, Router, Uncommitted
from ingest.worker.server_clock import ServerClock
from storage.tables.checkpoints import Checkpoint
from storage.tables.rejects import Kind, Reject

log = logging.getLogger(__name__)
# Past either, the mill's connection is not read until a commit has succeeded. All mills share the bytes.
MOST_UNCOMMITTED_MESSAGES, MOST_UNCOMMITTED_BYTES = 2000, 256 * 2**20
# A mill counts for this long at a time. With so many rows, it waits for a commit, which must be short as well.
TURN_S, MOST_ROWS = 0.025, 8000
Request = Callable[["MillConsumer"], None]


class MillConsumer:
    """Feeds one mill's messages to its pipeline, and keeps them until their results are committed.

    The way of a message is `receive`, `work`, `begin_commit`, `finish_commit`, and only the last acknowledges it. A
    long block takes many turns and commits, and is acknowledged after the last. If a commit or the pipeline fails,
    `rewind` goes back to a stored checkpoint and counts the kept messages again.

    `request_commit` is called when a commit should come soon, and `request_turn` when `work` should be called again;
    without it, a turn lasts until all is done. `mills` is how many the site has, which share the memory for
    uncommitted messages. With a `pace`, samples in a lull wait for `begin_update`, and the checkpoint may wait longer.
    """

    def __init__(
        self,
        prefix: str,
        mill: Mill,
        saved: Checkpoint,
        request_commit: Request,
        mills: int = 1,
        *,
        request_turn: Request | None = None,
        clock: ServerClock | None = None,
        rebirths: RebirthPace | None = None,
        pace: Pace | None = None,
    ) -> None:
        self.name, self._mill, self._clock = saved.mill, mill, clock or ServerClock()
        self._request_commit, self._request_turn = request_commit, request_turn
        self._root = f"{prefix}/{saved.mill}/"
        self._router = Router(self._root, self.name, mill, self._clock)
        self._rebirths = rebirths or RebirthPace()
        self.connection: MqttConnection | None = None
        self._paused: MqttConnection | None = None
        self._uncommitted: list[Uncommitted] = []
        # How many of the uncommitted messages are in the commit that is under way, if there is one.
        self._committing: int | None = None
        self._bytes, self._most_bytes = 0, min(2 * MOST_BYTES, MOST_UNCOMMITTED_BYTES // mills)
        self._closed = self._must_drop_held = False
        # Of messages that have been acknowledged already.
        self._rejects: list[Reject] = []
        self._acknowledged_early = 0
        self._timer, self._has_lulls = CheckpointTimer(pace or Pace()), pace is not None
        self.changed_at: float | None = None
        self._restore(saved)
        self._clock.hear_commit(self.pipeline.state.delivery.committed_at)

    @property
    def topics(self) -> list[str]:
        return self._router.topics

    @property
    def is_full(self) -> bool:
        return len(self._uncommitted) >= MOST_UNCOMMITTED_MESSAGES or self._bytes >= self._most_bytes

    @property
    def has_findings(self) -> bool:
        """Whether a rule has found something that may raise or clear an alarm, and so should be committed at once."""
        return bool(self.pipeline.out.findings)

    def rewind(self, saved: Checkpoint) -> None:
        """Go back to a stored checkpoint, and count again what has come since. Repeats change nothing."""
        self._restore(saved)
        self.work()

    def _restore(self, saved: Checkpoint) -> None:
        self._saved, self._committing, self._needs_rewind = saved, None, False
        self.pipeline = MillPipeline(self.name, self._mill, saved.state, self._clock.now(), in_parts=True)
        self.changed_at = time.monotonic()
        # The rows that readers have been shown since the checkpoint, in how many steps, and for how many messages.
        self._previewed: dict[str, DriveOutput] = {}
        self._previews = self._previewed_messages = 0
        # How many of the uncommitted messages have been counted, the steps that are left, and the message in hand.
        self._counted = 0
        self._steps: Iterator[bool | None] | None = None
        self._in_hand: Uncommitted | None = None
        self._waits_for_clock = False
        # Time that has passed during long work, and that the pipeline has not been told of.
        self._untold_s = 0.0

    def close(self) -> None:
        self._closed = True
        self._router.early.end_wait()

    def receive(self, burst: list[ReceivedMessage]) -> None:
        """Take in messages from the broker. Pauses the connection if too much is uncommitted."""
        if self._closed:
            return
        self._clock.now()
        moment = self._clock.moment()
        self._timer.hear_burst()
        self._uncommitted += [Uncommitted(message, moment) for message in burst]
        self._bytes += sum(len(message.payload) for message in burst)
        # A mill that has work left has its turn coming.
        if self._steps is None or self._waits_for_clock:
            self.work()
        if self.is_full:
            self._paused = burst[0].connection
            self._paused.pause()

    # Counting.

    def work(self) -> None:
        """Take one turn at counting."""
        if self._closed or self._needs_rewind:
            return
        if self._request_turn and self._steps and self.pipeline.out.rows >= MOST_ROWS:
            self._request_commit(self)
            return
        began = time.monotonic()
        # A message may fail with the others, alone, and without what was held.
        for _ in range(3 * len(self._uncommitted) + 2):
            if self._needs_rewind or not (error := self._take_steps(began + TURN_S)):
                break
            self._blame(error)
        if not self._needs_rewind and self._committing in (None, 0):
            self._acknowledge_refused()
        waiting = self._counted + len(self._rejects) - (self._committing or 0)
        if waiting or self.pipeline.out:
            self.changed_at = self.changed_at or began
        is_pressing = self.is_full or self._timer.is_pressing(waiting, has_waited=self._previews > 0)
        if (waiting and is_pressing) or self.has_findings:
            self._request_commit(self)
        self._ask_for_turn()

    def end_lull(self) -> None:
        """Count the samples that have been left waiting."""
        if self._needs_rewind:
            return
        try:
            self.pipeline.settle()
        except Exception as error:
            self._blame(error)
            self.work()

    def _ask_for_turn(self) -> None:
        if self._request_turn and self._steps and not self._waits_for_clock:
            self._request_turn(self)

    def _take_steps(self, until: float) -> Exception | None:
        """Returns an error that is no fault of the sender's, which leaves the pipeline's state in doubt."""
        steps = self._steps = self._steps or self._all_steps()
        try:
            self._waits_for_clock = False
            for outcome in steps:
                self._waits_for_clock = outcome is WAITS
                if self._waits_for_clock or (self._request_turn and time.monotonic() >= until):
                    break
            else:
                self._steps = None
            self.pipeline.settle(but_for_lulls=self._has_lulls)
        except Exception as error:
            return error
        return None

    def _all_steps(self) -> Iterator[bool | None]:
        """Count all that there is, and pause wherever another mill may have its turn."""
        pipeline = self.pipeline
        while True:
            each = self._uncommitted[self._counted] if self._counted < len(self._uncommitted) else None
            if not (each and each.goes_alone):
                if self._must_drop_held:
                    self._must_drop_held = False
                    pipeline.drop_held()
                    pipeline.state.delivery.early.clear()
                if self._untold_s:
                    pipeline.age(self._untold_s)
                    self._untold_s = 0.0
                while pipeline.is_busy:
                    pipeline.go_on()
                    yield None
                if pipeline.state.delivery.early:
                    yield from self._router.route_kept(pipeline)
            if self._counted == len(self._uncommitted):
                return
            each = self._in_hand = self._uncommitted[self._counted]
            each.reject = None
            try:
                if each.failure:
                    raise Refusal("internal", each.failure)
                if each.drops_held:
                    pipeline.drop_held()
                yield from self._router.route(pipeline, each, self._queued)
            except Refusal as refusal:
                arrived, message = self._clock.time_at(each.moment), each.message
                each.reject = reject_of(arrived, message.topic, refusal.kind, str(refusal), message.payload)
            if each.goes_alone:
                pipeline.settle()
            self._counted, self._in_hand = self._counted + 1, None
            if self._counted < len(self._uncommitted):
                yield None

    def _queued(self) -> list[Uncommitted]:
        return self._uncommitted[self._counted + 1 :]

    def _blame(self, error: Exception) -> None:
        """Go back after the pipeline has raised, since its state may be half changed, and leave out what caused it."""
        each, suspects = self._in_hand, self._uncommitted[: self._counted + (self._in_hand is not None)]
        if each and each.goes_alone:
            log.error("%r could not be counted; please report this", each.message.topic, exc_info=error)
            # The cause may lie in earlier samples that were held back, so it is first tried again without those.
            each.drops_held = not each.drops_held
            if not each.drops_held:
                each.failure = f"Millward failed on this message ({type(error).__name__}); the log has the details"
        elif all(suspect.goes_alone for suspect in suspects):
            log.error("what %s had held back could not be counted; please report this", self.name, exc_info=error)
            # It is in the checkpoint, and would fail again at every release.
            self._must_drop_held = True
        for suspect in suspects:
            suspect.goes_alone = True
        self._go_back()

    def _go_back(self) -> None:
        """With a commit under way this waits, as its outcome decides which checkpoint to go back to."""
        self._needs_rewind = True
        if self._committing is None:
            self._restore(self._saved)

    def _acknowledge_refused(self) -> None:
        """Acknowledge the refused messages at the head of the queue without waiting for a commit.

        They change no count, and would otherwise fill the broker's in-flight window while good ones wait behind them.
        """
        while self._counted and len(self._rejects) < MOST_UNCOMMITTED_MESSAGES:
            if (reject := self._uncommitted[0].reject) is None or self._uncommitted[0].has_effect:
                return
            message = self._uncommitted.pop(0).message
            self._rejects.append(reject)
            self._counted -= 1
            self._bytes -= len(message.payload)
            self._acknowledged_early += 1
            message.connection.acknowledge([message.packet_id] if message.packet_id else [])
            self._resume()

    def _resume(self) -> None:
        if self._paused and not self.is_full:
            self._paused.resume()
            self._paused = None

    def advance_timers(self, seconds: float) -> None:
        """Tell the pipeline that time has passed, so that it can give up on a missing block and notice silence."""
        if self._paused:
            self._paused.keep_alive()
        if self._needs_rewind:
            return
        pipeline, early, now = self.pipeline, self._router.early, self._clock.now()
        early.tick()
        if self._router.wanted_rebirths and self.connection:
            self._ask_for_rebirths(self.connection, now)
        try:
            # Time spent without a way to receive is no sign that a missing block will not come.
            if self.connection and not self.connection.paused and not self._waits_for_clock:
                if self._steps:
                    self._untold_s = seconds
                else:
                    pipeline.age(seconds, but_for_lulls=self._has_lulls)
            pipeline.watch_silence(seconds, now)
            pipeline.judge_server_clock(early.alarm(), now)
        except Exception:
            log.exception("what %s had held back could not be counted; please report this", self.name)
            self._must_drop_held = True
            for each in self._uncommitted:
                each.goes_alone = True
            self._go_back()
            self.work()
        if self._waits_for_clock or (not self._steps and (pipeline.is_busy or pipeline.state.delivery.early)):
            self.work()
        if self.changed_at is None and (self.pipeline.out or self.pipeline.has_waiting_samples):
            self.changed_at = time.monotonic()
        if self.has_findings:
            self._request_commit(self)

    def _ask_for_rebirths(self, connection: MqttConnection, now: float) -> None:
        for topic in sorted(self._router.wanted_rebirths):
            if self._rebirths.may_ask(topic, self._clock.moment()):
                log.info("asking for a rebirth on %s", topic)
                connection.publish(topic, rebirth_request(now))
                self._router.wanted_rebirths.discard(topic)

    # Committing.

    def begin_update(self, *, must_commit: bool) -> Batch | None:
        """Begin a commit, or a preview if the checkpoint may wait. None if there is nothing new."""
        self.end_lull()
        if self.changed_at is None:
            return None
        may_wait = not (must_commit or self._steps or self._rejects) and self.pipeline.out.may_wait
        if not (may_wait and self._timer.may_wait(self.changed_at, self._uncommitted, self.connection)):
            return self.begin_commit()
        if self._counted == self._previewed_messages and not self.pipeline.out:
            return None
        output, state = self.pipeline.take(for_readers=True)
        for drive, rows in output.drives.items():
            self._previewed.setdefault(drive, DriveOutput()).extend(rows)
        self._committing, self._previews, self._previewed_messages = 0, self._previews + 1, self._counted
        return Batch(Checkpoint(self.name, self._saved.revision + 1, state), output, preview_number=self._previews - 1)

    def begin_commit(self) -> Batch:
        """Take the pipeline's results and checkpoint, for all messages that have been counted so far."""
        now = self._clock.now()
        if self._clock.may_date_commits:
            self.pipeline.state.delivery.committed_at = now
        output, state = self.pipeline.take()
        output.put_after(self._previewed)
        rejects = self._rejects + [each.reject for each in self._uncommitted[: self._counted] if each.reject]
        for notice in output.notices:
            rejects.append(
                reject_of(now, f"{self._root}{notice.drive}/{notice.topic_kind}", notice.kind, notice.cause, b"")
            )
        self._committing, self.changed_at, self._rejects = self._counted, None, []
        self._ask_for_turn()
        return Batch(Checkpoint(self.name, self._saved.revision + 1, state), output, rejects)

    def finish_commit(self, batch: Batch) -> int:
        """Acknowledge the messages that the batch holds. Returns how many they are."""
        done, self._uncommitted = self._uncommitted[: self._committing], self._uncommitted[self._committing :]
        self._committing = None
        if batch.preview_number is None:
            self._timer.hear_acknowledgement(len(done), had_waited=self._previews > 0)
            self._saved, self._previewed, self._previews, self._previewed_messages = batch.checkpoint, {}, 0, 0
        self._counted -= len(done)
        self._bytes -= sum(len(each.message.payload) for each in done)
        by_connection: dict[MqttConnection, list[int]] = defaultdict(list)
        for each in done:
            by_connection[each.message.connection] += [each.message.packet_id] if each.message.packet_id else []
        for connection, packet_ids in by_connection.items():
            connection.acknowledge(packet_ids)
        if self._needs_rewind:
            self.rewind(self._saved)
        self._resume()
        acknowledged, self._acknowledged_early = len(done) + self._acknowledged_early, 0
        return acknowledged


def reject_of(now: float, topic: str, kind: Kind, cause: str, payload: bytes) -> Reject:
    """The row to store for a refused message.

    Anything that a database, a terminal or a log could take for a command is written as an escape.
    """
    topic, cause = (text if text.isprintable() else ascii(text)[1:-1] for text in (topic[:200], cause[:500]))
    return Reject(now, topic, kind, cause, repr(payload[:200])[2:-1])
