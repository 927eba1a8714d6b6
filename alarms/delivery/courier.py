"""Sends what is due on one channel, and keeps what fails."""

import logging
from collections.abc import Callable

from alarms.delivery import queue
from alarms.delivery.queue import Delivery, Undelivered
from storage.database import UNAVAILABLE, Database

log = logging.getLogger(__name__)
# Blocks until the receiver has the message, or raises Undelivered.
Send = Callable[[Delivery], None]
# A message that Millward itself cannot put together must not block those behind it for ever.
MOST_OWN_FAILURES = 5


def deliver_due(database: Database, channel: str, send: Send, clock: Callable[[], float]) -> list[Undelivered | None]:
    """One round. Returns how each attempt ended. No transaction is open while a receiver is waited for."""
    with database.read() as connection:
        due = queue.due(connection, channel, clock())
    outcomes = []
    for delivery in due:
        outcomes.append(failure := _attempt(send, delivery))
        if failure and (failure.permanent or not delivery.attempts):
            fate = "was refused" if failure.permanent else "failed, and will be tried again"
            log.warning("%s %s: %s", f"{channel} {delivery.target}".strip(), fate, failure)
        with database.write() as connection:
            queue.record_attempt(connection, delivery, failure, clock())
    return outcomes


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
