"""Shares the worker's time among the mills that have more to count than one turn allows."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from ingest.worker.consumer import TURN_S, MillConsumer


class Turns:
    """Gives each such mill a turn in order, and lets everything else run in between.

    `alarms_stored` returns once no alarm waits to be committed.
    """

    def __init__(self, alarms_stored: Callable[[], Awaitable[object]]) -> None:
        self._alarms_stored = alarms_stored
        self._due: dict[MillConsumer, None] = {}
        self._wanted = asyncio.Event()

    def request_turn(self, consumer: MillConsumer) -> None:
        self._due[consumer] = None
        self._wanted.set()

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            # The thread that commits shares the interpreter with this one.
            await self._alarms_stored()
            consumer, began = next(iter(self._due)), time.monotonic()
            del self._due[consumer]
            if not self._due:
                self._wanted.clear()
            consumer.work()
            # A step that could not be cut has kept the other threads waiting, so they get as long.
            overrun_s = time.monotonic() - began - 2 * TURN_S
            await asyncio.sleep(max(overrun_s, 0))
