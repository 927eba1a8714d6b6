"""Stores messages in a spool, and forwards them to the broker on a thread of its own."""

import asyncio
import logging
import sqlite3
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import aiomqtt

from ingest.mqtt.broker import Broker
from ingest.mqtt.refusals import Refusals
from ingest.mqtt.sending import sender_to
from ingest.spool import Spool

log = logging.getLogger("ingest.publisher")
RETRY_S = 1.0


class Forwarder:
    """Sends what is in a spool in order, through any outage. Only `flush` and `close` wait for the network."""

    def __init__(self, broker: Broker, spool: Path, most_bytes: float) -> None:
        self._broker, self._spool, self._most_bytes = broker, Spool(spool), most_bytes
        self._changed = threading.Condition()
        self._full = False
        self._loop, self._added = asyncio.new_event_loop(), asyncio.Event()
        self._task = self._loop.create_task(self._send_for_ever())
        self._thread = threading.Thread(target=self._run, name="millward-publisher", daemon=True)
        self._thread.start()

    def add(
        self,
        messages: Sequence[tuple[str, bytes]],
        progress: Mapping[str, bytes] | None = None,
        *,
        always: bool = False,
    ) -> bool:
        """Queue topics and payloads, and store `progress` with them. Returns False if the spool is too full."""
        full = not always and self.waiting_bytes + sum(len(payload) for _, payload in messages) > self._most_bytes
        if full and not self._full:
            log.error("the spool is full: samples and values are left out until %s takes some", self._broker)
        self._full = full
        if not full:
            self._spool.add_all(messages, progress or {})
            self._loop.call_soon_threadsafe(self._added.set)
        return not full

    def progress(self) -> dict[str, bytes]:
        """All that has been stored with `add`, also by earlier runs."""
        return self._spool.progress()

    @property
    def waiting(self) -> int:
        return self._spool.messages

    @property
    def waiting_bytes(self) -> float:
        return self._spool.size_bytes

    def flush(self, timeout_s: float | None) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: not self.waiting, timeout_s)

    def close(self, timeout_s: float) -> None:
        """Send for as long as `timeout_s` allows. The rest stays in the spool."""
        self.flush(timeout_s)
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join()
        self._loop.close()
        self._spool.close()

    def _run(self) -> None:
        with suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)
        self._loop.run_until_complete(self._loop.shutdown_default_executor())

    async def _send_for_ever(self) -> None:
        problem, refusals = None, Refusals(str(self._broker))
        while True:
            pause_s = RETRY_S
            try:
                async with sender_to(self._broker) as sender:
                    while True:
                        self._added.clear()
                        if not (oldest := self._spool.oldest_except(refusals.at_once, refusals.set_aside())):
                            with suppress(TimeoutError):
                                await asyncio.wait_for(self._added.wait(), refusals.retry_s)
                            continue
                        try:
                            await sender.send(list(oldest.values()), refusals.most_bytes)
                        except aiomqtt.MqttError:
                            if sender.was_cut_off:
                                refusals.cut_off(oldest)
                                pause_s = RETRY_S / 5
                            raise
                        self._spool.remove_sent(oldest)
                        refusals.sent(oldest)
                        problem = None
                        with self._changed:
                            self._changed.notify_all()
            except (aiomqtt.MqttError, OSError, sqlite3.Error) as error:
                if problem is None:
                    log.warning("cannot send to %s, so messages wait in the spool: %s", self._broker, error)
                problem = error
            await asyncio.sleep(pause_s)
