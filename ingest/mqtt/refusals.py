"""Finds out which message a broker will not take, so that it does not hold up those behind it.

In MQTT 3.1.1 a broker can refuse a packet only by closing the connection, as a bad link does too. So whatever is done
here loses nothing if the guess is wrong, and is undone after a while.
"""

import logging
import time

from ingest.mqtt.sending import MOST_IN_FLIGHT, MOST_PAYLOAD_BYTES

log = logging.getLogger(__name__)
# A message that has been cut off so many times while it was sent alone is taken to be refused.
TRIES = 2
LEAST_PAYLOAD_BYTES = 1000
# A refused message, and a larger size of block, are tried again after so long.
RETRY_S, RESIZE_S = 30.0, 300.0
Messages = dict[int, tuple[str, bytes]]


class Refusals:
    """Tells a publisher how many messages to send at once, in parts of what size, and which to leave for later."""

    def __init__(self, broker: str) -> None:
        self._broker = broker
        self._suspects: set[int] = set()
        self._tries = 0
        # By topic: the least size that was refused, and when.
        self._aside: dict[str, tuple[int, float]] = {}
        self.most_bytes, self._resized_at = MOST_PAYLOAD_BYTES, 0.0

    @property
    def at_once(self) -> int:
        return 1 if self._suspects else MOST_IN_FLIGHT

    @property
    def retry_s(self) -> float | None:
        """How long a publisher with nothing else to send may sleep."""
        return RETRY_S if self._aside else None

    def set_aside(self) -> dict[str, int]:
        """The messages to leave in the spool for now: those of a topic, from a size on."""
        self._aside = {topic: each for topic, each in self._aside.items() if time.monotonic() - each[1] < RETRY_S}
        return {topic: size for topic, (size, _) in self._aside.items()}

    def sent(self, messages: Messages) -> None:
        self._suspects -= messages.keys()
        self._tries = 0
        if self.most_bytes < MOST_PAYLOAD_BYTES and time.monotonic() - self._resized_at > RESIZE_S:
            self._resize(min(2 * self.most_bytes, MOST_PAYLOAD_BYTES))

    def cut_off(self, messages: Messages) -> None:
        """The connection was closed while these were being sent."""
        self._suspects |= messages.keys()
        self._tries = self._tries + 1 if len(messages) == 1 else 0
        if self._tries < TRIES:
            return
        ((topic, payload),), self._tries = messages.values(), 0
        size = min(len(payload), self.most_bytes)
        if topic.endswith("/samples") and size > LEAST_PAYLOAD_BYTES:
            self._resize(max(size // 2, LEAST_PAYLOAD_BYTES))
            log.warning("%s hangs up on blocks of %d bytes; trying %d", self._broker, size, self.most_bytes)
            return
        log.error(
            "%s hangs up on a message of %d bytes to %s: check its access list and packet size. The message stays in "
            "the spool, and later ones go first",
            *(self._broker, size, topic),
        )
        self._aside[topic] = (size, time.monotonic())
        self._suspects.clear()

    def _resize(self, most_bytes: int) -> None:
        self.most_bytes, self._resized_at = most_bytes, time.monotonic()
