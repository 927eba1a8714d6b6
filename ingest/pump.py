"""Reads the connections of many mills in rounds.

Left to the event loop, a thousand connections with a backlog would make one turn of it last many seconds, and a
quiet fleet would wake it for every block, with cold caches. Rounds give each mill its turn, let everything else run
in between, and count what has gathered in one go.
"""

import asyncio
import selectors
import time
from collections.abc import Callable

ROUND_S = 0.04
# The event loop gets a turn this often within a round.
SLICE_S = 0.01


class Pump:
    """Has the two methods of the event loop that it stands in for."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()

    def add_reader(self, descriptor: int, read: Callable[[], None]) -> None:
        self._selector.register(descriptor, selectors.EVENT_READ, read)

    def remove_reader(self, descriptor: int) -> None:
        self._selector.unregister(descriptor)

    async def run(self) -> None:
        while True:
            began = sliced = time.monotonic()
            for key, _ in self._selector.select(0):
                key.data()
                if time.monotonic() - sliced > SLICE_S:
                    await asyncio.sleep(0)
                    sliced = time.monotonic()
            await asyncio.sleep(began + ROUND_S - time.monotonic())
