"""Decides what becomes of a message from the future, which may be the fault of the server's clock or of the sender's.

    the server's clock is known to be behind      → the message waits, and so do the mill's later ones
    a live sender has agreed with that clock      → it is refused
    neither, but more come like it                → they wait
    neither, and it is alone                      → it is refused, but kept in case the clock is set

What has waited in vain is counted on its sender's time. While the clock is behind its last commit, a message that
would take on the same wrong time waits as well.
"""

import math
from collections.abc import Callable, Iterable

from ingest.messages import CLOCK_LEAD_S
from ingest.pipeline.checkpoint import DeliveryState, EarlyMessage
from ingest.worker.server_clock import AGREE_S, PATIENCE_S, ServerClock

# So many early messages, with none that speaks against them, put the server's clock in doubt.
WITNESSES = 3
MOST_KEPT_BYTES, MOST_KEPT, KEPT_S = 256 * 2**10, 64, 86_400.0
# A sender is live if its distance from the server's clock changes by less than half over this long.
PACE_S = 5.0
ALARM_AFTER_S = 30.0
# The topics and times of the messages that have come after one.
Later = Callable[[], Iterable[tuple[str, float]]]


class EarlyMessages:
    """Weighs one mill's messages against the server's clock."""

    def __init__(self, mill: str, clock: ServerClock) -> None:
        self._mill, self._clock = mill, clock
        # The topics whose messages lie ahead, and the first and the latest moment at which one did.
        self._topics: set[str] = set()
        self._since = self._latest = math.inf
        self._is_holding_back = False
        self._times_set = clock.times_set
        # The moment of a message that agreed with the clock, and how far ahead it was.
        self._agreed: tuple[float, float] | None = None

    def hear_timely(self, topic: str, time: float, moment: float) -> None:
        """Take in a message that does not lie in the future. `time` is that of its last sample."""
        clock = self._clock
        clock.hear_sender(time, moment)
        if clock.is_confirmed and not self._topics:
            return
        lead_s = time - clock.time_at(moment)
        # Messages that have waited until they are just allowed are still early.
        if topic in self._topics and lead_s < CLOCK_LEAD_S / 2:
            self._topics.discard(topic)
            if not self._topics:
                self.end_wait()
        if abs(lead_s) <= AGREE_S:
            then, lead_then_s = self._agreed or (-math.inf, math.inf)
            if moment - then >= PACE_S:
                if abs(lead_s - lead_then_s) < min(moment - then, AGREE_S) / 2:
                    clock.confirm()
                self._agreed = (moment, lead_s)

    def admit(self, early: EarlyMessage, placed: float, state: DeliveryState, later: Later) -> float | None:
        """The server's time to give the pipeline with an early message, or None while it must wait.

        `placed` is where the pipeline would put it, which is not in the future if its index tells its time.
        """
        clock, moment = self._clock, self._clock.moment()
        clock.now()
        clock.hear_early_sender(early.time if clock.is_behind else placed)
        clock.hear_sender(early.time, moment)
        self.tick()
        if early.time <= (now := clock.time_at(moment)) + CLOCK_LEAD_S:
            return now
        if not (clock.is_behind or self._is_overdue):
            if clock.is_confirmed or placed <= now + CLOCK_LEAD_S:
                self.end_wait()
                return now
            if self._is_alone(early, state, later, now):
                self.end_wait()
                return now
        self._wait(early.topic, early.time - now)
        return early.time if self._is_overdue else None

    def holds_back(self, topic: str, later: Later) -> bool:
        """Whether a message must wait that is not early, as it has no time or would take the mill's time back."""
        if not (self._is_holding_back or self._clock.is_behind_commit):
            return False
        now = self._clock.now()
        self.tick()
        self._is_holding_back = self._clock.is_behind_commit
        if self._is_holding_back:
            self._wait(topic, self._clock.last_commit - now)
        elif self._topics:
            # The early messages behind it have waited as long.
            self._topics = {each for each, time in later() if time > now + CLOCK_LEAD_S}
            if not self._topics:
                self.end_wait()
        return self._is_holding_back

    def _wait(self, topic: str, lead_s: float) -> None:
        moment = self._clock.moment()
        self._topics.add(topic)
        self._since, self._latest = min(self._since, moment), moment
        self._clock.early_mills[self._mill] = lead_s

    def keep(self, early: EarlyMessage, state: DeliveryState) -> bool:
        """Keep a message that was refused, unless the clock is sure. Returns whether it is kept."""
        if self._clock.is_confirmed or len(early.payload) > MOST_KEPT_BYTES:
            return False
        if not any((each.topic, each.payload) == (early.topic, early.payload) for each in state.early):
            state.early.append(early)
        while len(state.early) > MOST_KEPT or sum(len(each.payload) for each in state.early) > MOST_KEPT_BYTES:
            del state.early[0]
        return True

    def due(self, state: DeliveryState) -> tuple[EarlyMessage, float] | None:
        """A kept message that can now be counted, with the time to give the pipeline. The caller removes it."""
        now = self._clock.now()
        for each in state.early:
            if each.time <= now + CLOCK_LEAD_S or (self._is_overdue and each.topic in self._topics):
                return each, max(now, each.time)
        state.early[:] = [each for each in state.early if now - each.arrived < KEPT_S and not self._clock.is_confirmed]
        return None

    def tick(self) -> None:
        """End the wait if the clock has been set, or no early message has come for long."""
        if self._times_set != self._clock.times_set or self._clock.moment() - self._latest > PATIENCE_S:
            self._times_set, self._agreed = self._clock.times_set, None
            self.end_wait()

    def end_wait(self) -> None:
        self._topics.clear()
        self._since = self._latest = math.inf
        self._clock.early_mills.pop(self._mill, None)

    def alarm(self) -> str | None:
        """The advice for the rule `clock`, once messages have waited for long."""
        if not self._topics or self._clock.moment() - self._since < ALARM_AFTER_S:
            return None
        if self._is_holding_back:
            return (
                "The server's clock is behind its own last commit, so the mill's messages wait in the broker and raise "
                "no alarm. Set the server's clock"
            )
        outcome = "are counted on their own times" if self._is_overdue else "wait in the broker and raise no alarm"
        return (
            f"The mill's messages lie ahead of the server's clock, and {outcome}. Set the server's clock, or else the "
            "senders' clocks and zones"
        )

    @property
    def _is_overdue(self) -> bool:
        return self._clock.moment() - self._since >= PATIENCE_S

    def _is_alone(self, early: EarlyMessage, state: DeliveryState, later: Later, now: float) -> bool:
        witnesses = 1 + sum(now - each.arrived < PATIENCE_S for each in state.early)
        for topic, time in later():
            if abs(time - now) <= AGREE_S or (topic == early.topic and time < now):
                return True
            witnesses += time > now + CLOCK_LEAD_S
        room = MOST_KEPT_BYTES - sum(len(each.payload) for each in state.early)
        return witnesses < WITNESSES and len(early.payload) <= room and not self._topics
