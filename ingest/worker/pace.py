"""Decides how long a mill's checkpoint may wait. It is most of what is written, and the broker keeps the messages."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ingest.mqtt.connection import MqttConnection
from ingest.worker.router import Uncommitted

log = logging.getLogger(__name__)
# A message this soon after an acknowledgement had been waiting for it.
BACKLOG_S = 0.06
# A sender has paused, or the broker waits for us, once it is this many times its usual interval since a message came.
# An alarm may be among the messages that the broker holds back, so that is never longer than the second.
_OVERDUE_INTERVALS, _OVERDUE_S = 1.5, 2.5
# A broker that has waited for an acknowledgement goes on within this time.
_ANSWERS_WITHIN_S = 0.25
# Room in the broker's window for the messages that come during a commit.
_SPARE = 3


@dataclass(frozen=True)
class Pace:
    """How long a checkpoint may wait, and how many messages the broker sends before it awaits an acknowledgement."""

    checkpoint_s: float = 0.0
    in_flight: int = 20


class CheckpointTimer:
    """Follows one mill's arrivals and acknowledgements. Times are on the monotonic clock."""

    def __init__(self, pace: Pace) -> None:
        self._longest_s, self._in_flight = pace.checkpoint_s, pace.in_flight
        self._arrivals: deque[float] = deque(maxlen=6)
        self._acknowledged_at = -BACKLOG_S
        # How many messages were acknowledged because no more came, and how many when that last held the broker up.
        self._given_up = self._held_up_by = 0

    def hear_burst(self) -> None:
        """A broker that twice goes on only when as many are acknowledged has a smaller window than was said."""
        self._arrivals.append(now := time.monotonic())
        if self._given_up and now - self._acknowledged_at < _ANSWERS_WITHIN_S:
            if self._held_up_by == self._given_up < self._in_flight:
                self._in_flight = self._given_up
                log.warning("the broker seems to have only %d messages in flight: set mqtt.in_flight", self._given_up)
            self._held_up_by = self._given_up
        self._given_up = 0

    def hear_acknowledgement(self, messages: int, *, had_waited: bool) -> None:
        self._given_up = messages if had_waited and self._is_overdue() else 0
        # If they had gathered slowly and left room in the broker's window, the next one is not from a backlog.
        if self._given_up or not (had_waited and self._in_flight - _SPARE <= messages < self._in_flight):
            self._acknowledged_at = time.monotonic()

    def is_pressing(self, messages: int, *, has_waited: bool) -> bool:
        """Whether to commit at once, so that the broker need not stop. Messages that come slowly need less room."""
        has_backlog = time.monotonic() - self._acknowledged_at < BACKLOG_S
        return has_backlog or messages >= self._in_flight - (1 if has_waited else _SPARE + 1)

    def may_wait(self, since: float, held: Sequence[Uncommitted], through: MqttConnection | None) -> bool:
        """Whether results that have been uncommitted `since` then may stay so, while more messages are on their way.

        After a crash, the broker must be able to send each `held` message again, and it must then count the same. That
        rules out QoS 0, and one that is dated by its arrival.
        """
        if not 0 < len(held) < self._in_flight - _SPARE or time.monotonic() - since >= self._longest_s:
            return False
        return not self._is_overdue() and all(
            each.message.packet_id and each.message.connection is through and each.dated is None and not each.reject
            for each in held
        )

    def _is_overdue(self) -> bool:
        interval_s = max((later - earlier for earlier, later in pairwise(self._arrivals)), default=0.0)
        patience_s = min(_OVERDUE_INTERVALS * interval_s, _OVERDUE_S)
        return not interval_s or time.monotonic() - self._arrivals[-1] >= patience_s
