"""Groups the outbox's alarm changes into messages to send: a burst becomes one message, and a backlog one digest."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Literal

import sqlalchemy as sa

from alarms import outbox, register
from alarms.delivery import queue, routing
from alarms.delivery.settings import Email, Webhook
from storage.database import Database
from storage.schema import alarms, calls

# All chosen. A change that is older than OLD_S when it is first seen belongs to a backlog.
OLD_S, CATCH_UP_WINDOW_S, LONGEST_DIGEST_S, REMIND_EVERY_S = 900.0, 5.0, 600.0, 10.0
# How far the data of each of these mills has come.
DataTimes = Callable[[sa.Connection, Collection[str]], dict[str, float]]


@dataclass
class _Digest:
    """Tracks a backlog of old alarm changes while it comes in, so that it can be sent as one message."""

    began_at: float
    looked_at: float
    data_times: dict[str, float]


class Dispatcher:
    """Moves alarm changes from the outbox to the delivery queue, and queues reminders and escalations.

    It keeps only timers in memory, so a restart costs no more than one more wait.
    """

    def __init__(
        self, database: Database, email: Email | None, webhooks: Mapping[str, Webhook], data_times: DataTimes
    ) -> None:
        self._database, self._email, self._webhooks, self._data_times = database, email, webhooks, data_times
        self._seen_at: dict[int, float] = {}
        self._digest: _Digest | None = None
        self._reminded_at = -math.inf

    def step(self, now: float) -> None:
        """Queue whatever is due by `now`."""
        with self._database.read() as connection:
            waiting = outbox.read(connection)
            self._seen_at = {key: min(self._seen_at.get(key, now), now) for key in waiting}
            old = {key: each for key, each in waiting.items() if each.time < self._seen_at[key] - OLD_S}
            digest_is_due = self._has_caught_up(connection, {each.alarm.mill for each in old.values()}, now)
        fresh = [key for key in waiting if key not in old]
        group_s = self._email.group_s if self._email else 0.0
        burst_is_due = bool(fresh) and now - self._seen_at[fresh[0]] >= group_s
        # News of an alarm must not overtake its history.
        overtakes = {waiting[key].alarm.id for key in fresh} & {each.alarm.id for each in old.values()}
        if old and (digest_is_due or (burst_is_due and overtakes) or len(waiting) == outbox.MOST_AT_ONCE):
            self._route(old, "digest", now)
            self._digest = None
        if burst_is_due:
            self._route(fresh, "alarms", now)
        if self._email and abs(now - self._reminded_at) >= REMIND_EVERY_S:
            self._remind_and_escalate(self._email, {each.alarm.id for each in waiting.values()}, now)
            self._reminded_at = now

    def _has_caught_up(self, connection: sa.Connection, mills: set[str], now: float) -> bool:
        """Whether the digest is due. A backlog is still coming in while its data runs well ahead of the clock."""
        digest = self._digest
        if not mills:
            self._digest = None
        elif digest is None:
            self._digest = _Digest(now, now, self._data_times(connection, mills))
        elif (waited_s := abs(now - digest.looked_at)) >= CATCH_UP_WINDOW_S:
            times = self._data_times(connection, mills)
            catching_up = any(
                time - digest.data_times.get(mill, -math.inf) > 2 * waited_s for mill, time in times.items()
            )
            digest.looked_at, digest.data_times = now, times
            return not catching_up or now - digest.began_at >= LONGEST_DIGEST_S
        return False

    def _route(self, ids: Collection[int], kind: Literal["alarms", "digest"], now: float) -> None:
        with self._database.write() as connection:
            notices = outbox.take(connection, list(ids))
            for name, webhook in self._webhooks.items():
                if heard := [each for each in notices if webhook.hears(each.alarm.mill, each.alarm.worst.severity)]:
                    queue.add(connection, queue.webhook_channel(name), "", queue.Content(kind, tuple(heard)), now)
            if self._email:
                with _notified_alarms(connection) as known:
                    _queue_mails(connection, routing.route(self._email, notices, known, now), kind, now)

    def _remind_and_escalate(self, email: Email, in_outbox: set[int | None], now: float) -> None:
        with self._database.write() as connection, _notified_alarms(connection) as known:
            unacknowledged = register.select(connection, alarms.c.state == "unacknowledged")
            quiet = [alarm for alarm in reversed(unacknowledged) if alarm.id not in in_outbox]
            _queue_mails(connection, routing.remind_and_escalate(email, quiet, known, now), "alarms", now)


def _queue_mails(
    connection: sa.Connection, mails: routing.Mails, kind: Literal["alarms", "digest"], now: float
) -> None:
    for address, notices in sorted(mails.items()):
        queue.add(connection, queue.EMAIL, address, queue.Content(kind, tuple(notices)), now)


@contextmanager
def _notified_alarms(connection: sa.Connection) -> Iterator[dict[int, routing.NotifiedAlarm]]:
    """The stored record of each notified alarm, by id. Changes to it are written back when the block ends."""
    before = {
        row.alarm_id: routing.NotifiedAlarm(row.since, row.reminded_at, row.reached_s)
        for row in connection.execute(calls.select())
    }
    after = dict(before)
    yield after
    for alarm_id in before.keys() | after.keys():
        if before.get(alarm_id) != after.get(alarm_id):
            connection.execute(calls.delete().where(calls.c.alarm_id == alarm_id))
            if alarm_id in after:
                connection.execute(calls.insert(), {"alarm_id": alarm_id} | asdict(after[alarm_id]))
