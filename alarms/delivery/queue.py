"""The stored queue of outgoing messages, and the loop that sends them and retries failures.

A message leaves the queue only when its receiver has taken it, so a crash may repeat it.
"""

import logging
import uuid
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Literal

import msgspec
import sqlalchemy as sa

from alarms.outbox import Notice
from storage.database import UNAVAILABLE, Database
from storage.schema import deliveries

log = logging.getLogger(__name__)
EMAIL = "email"
LONGEST_PAUSE_S, REFUSALS_KEPT_S = 30.0, 86_400.0
# A message that Millward itself cannot put together must not block those behind it for ever.
MOST_OWN_FAILURES = 5
# Nor must one that the receiver has refused this often, if the cause is its content.
REFUSALS_TO_PASS_BY = 3


@dataclass(frozen=True)
class Content:
    """What a message is about. A report has the `period` that begins on `day`; the other kinds have notices."""

    kind: Literal["alarms", "digest", "report", "test"]
    notices: tuple[Notice, ...] = ()
    period: str = ""
    day: str = ""


@dataclass(frozen=True)
class Delivery:
    """One queued message for one receiver.

    `key` is the same in every attempt, so a receiver can tell a repeat. `target` is a mail's recipient.
    """

    channel: str
    target: str
    content: Content
    key: str
    created_at: float
    attempts: int = 0


@dataclass(frozen=True)
class Backlog:
    """The state of one channel's queue, for health and metrics. `oldest` is when its oldest message was queued."""

    waiting: int
    refused: int
    oldest: float | None
    error: str | None


class Undelivered(Exception):
    """Raised by a sender whose receiver did not take the message.

    `permanent` says that retrying is useless. With `may_be_content`, that is so only if the receiver takes others.
    """

    def __init__(self, cause: str, *, permanent: bool = False, may_be_content: bool = False) -> None:
        super().__init__(" ".join(cause.replace("\0", " ").encode(errors="replace").decode().split())[:300])
        self.permanent, self.may_be_content = permanent, may_be_content


# Blocks until the receiver has the message, or raises Undelivered.
Send = Callable[[Delivery], None]


def webhook_channel(name: str) -> str:
    return f"webhook {name}"


def new_delivery(channel: str, target: str, content: Content, now: float) -> Delivery:
    return Delivery(channel, target, content, uuid.uuid4().hex, now)


def add(connection: sa.Connection, channel: str, target: str, content: Content, now: float) -> None:
    """Queue a message, to be sent at once."""
    row = msgspec.to_builtins(new_delivery(channel, target, content, now))
    connection.execute(deliveries.insert(), row | {"due_at": now, "error": None, "refused": False})


def due(connection: sa.Connection, channel: str, now: float) -> list[Delivery]:
    """The messages to try now: the oldest of each target, so that nobody hears of an alarm's end before its start."""
    own = (deliveries.c.channel == channel, ~deliveries.c.refused)
    firsts = sa.select(sa.func.min(deliveries.c.id)).where(*own).group_by(deliveries.c.target).correlate(None)
    # A pause longer than any that is given means that the clock was set back.
    ready = (deliveries.c.due_at <= now) | (deliveries.c.due_at > now + 2 * LONGEST_PAUSE_S)
    rows = connection.execute(deliveries.select().where(deliveries.c.id.in_(firsts), ready).order_by(deliveries.c.id))
    return [msgspec.convert(row, Delivery, from_attributes=True) for row in rows]


def _behind(connection: sa.Connection, delivery: Delivery) -> Delivery | None:
    """A message that waits behind this one. Each gets its turn, as several in a row may have a bad content."""
    others = deliveries.select().filter_by(channel=delivery.channel, target=delivery.target, refused=False)
    others = others.where(deliveries.c.key != delivery.key).order_by(deliveries.c.attempts, deliveries.c.id)
    row = connection.execute(others.limit(1)).first()
    return None if row is None else msgspec.convert(row, Delivery, from_attributes=True)


def record_attempt(connection: sa.Connection, delivery: Delivery, failure: Undelivered | None, now: float) -> None:
    """Remove a message that was sent, or put off the next attempt by a pause that doubles."""
    own = deliveries.c.key == delivery.key
    if failure is None:
        connection.execute(deliveries.delete().where(own))
        return
    pause_s = min(2.0 ** min(delivery.attempts, 10), LONGEST_PAUSE_S)
    changes = {"attempts": delivery.attempts + 1, "error": str(failure), "refused": failure.permanent}
    connection.execute(deliveries.update().where(own), changes | {"due_at": now + pause_s})


def purge(connection: sa.Connection, channels: Collection[str], now: float) -> None:
    """Drops old refusals, and what has waited a day for a channel that is no longer configured."""
    undeliverable = deliveries.c.refused | deliveries.c.channel.not_in(channels)
    connection.execute(deliveries.delete().where(undeliverable, deliveries.c.due_at < now - REFUSALS_KEPT_S))


def backlog(connection: sa.Connection, channel: str) -> Backlog:
    own, waits = deliveries.c.channel == channel, ~deliveries.c.refused
    waiting, oldest = connection.execute(
        sa.select(sa.func.count(), sa.func.min(deliveries.c.created_at)).where(own, waits)
    ).one()
    refused = connection.scalar(sa.select(sa.func.count()).where(own, deliveries.c.refused)) or 0
    errors = sa.select(deliveries.c.error).where(own, deliveries.c.error.is_not(None))
    return Backlog(waiting, refused, oldest, connection.scalar(errors.order_by(deliveries.c.due_at.desc()).limit(1)))


def deliver_due(database: Database, channel: str, send: Send, clock: Callable[[], float]) -> list[Undelivered | None]:
    """Try each due message of a channel once, and return how each attempt ended.

    No transaction is open while a receiver is waited for.
    """
    with database.read() as connection:
        waiting = due(connection, channel, clock())
    outcomes = []
    for delivery in waiting:
        failure = _attempt(send, delivery)
        if failure and failure.may_be_content and not failure.permanent and delivery.attempts >= REFUSALS_TO_PASS_BY:
            failure = _pass_by(database, send, delivery, failure, clock)
        outcomes.append(failure)
        if failure and (failure.permanent or not delivery.attempts):
            fate = "was refused" if failure.permanent else "failed, and will be tried again"
            log.warning("%s %s: %s", f"{channel} {delivery.target}".strip(), fate, failure)
        with database.write() as connection:
            record_attempt(connection, delivery, failure, clock())
    return outcomes


def _pass_by(
    database: Database, send: Send, delivery: Delivery, failure: Undelivered, clock: Callable[[], float]
) -> Undelivered | None:
    """Try a message from behind a refused one. If that is taken, the refused one gets a last attempt."""
    with database.read() as connection:
        other = _behind(connection, delivery)
    if other is None:
        return failure
    other_failure = _attempt(send, other)
    with database.write() as connection:
        record_attempt(connection, other, other_failure, clock())
    if other_failure:
        return failure
    last = _attempt(send, delivery)
    return Undelivered(str(last), permanent=True) if last and last.may_be_content else last


def _attempt(send: Send, delivery: Delivery) -> Undelivered | None:
    try:
        send(delivery)
    except Undelivered as failure:
        return failure
    except UNAVAILABLE:
        raise
    except Exception as error:
        log.exception("a message could not be made")
        cause = f"the message could not be made ({type(error).__name__}); the log has the details"
        return Undelivered(cause, permanent=delivery.attempts >= MOST_OWN_FAILURES)
    return None
