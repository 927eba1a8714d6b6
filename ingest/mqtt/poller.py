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
# While a broker is sending whole windows, it has more waiting, and its queue may be close to overflowing.
BACKLOG_ROUND_S, BACKLOG_LASTS_S = 0.002, 0.2
# The event loop gets a turn this often within a round.
SLICE_S = 0.01


class SocketPoller:
    """Polls the sockets of many connections in rounds, in place of the event loop.

    `add_reader` and `remove_reader` match the event loop's, so a connection can use either.
    """

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()

    def add_reader(self, descriptor: int, read: Callable[[], bool]) -> None:
        """Call `read` whenever the socket has data. It returns whether it found a backlog."""
        self._selector.register(descriptor, selectors.EVENT_READ, read)

    def remove_reader(self, descriptor: int) -> None:
        self._selector.unregister(descriptor)

    async def run(self) -> None:
        backlog_until = 0.0
        while True:
            if not (ready := self._selector.select(0)):
                await self._until_readable()
                ready = self._selector.select(0)
            began = sliced = time.monotonic()
            for key, _ in ready:
                if key.data():
                    backlog_until = time.monotonic() + BACKLOG_LASTS_S
                if time.monotonic() - sliced > SLICE_S:
                    await asyncio.sleep(0)
                    sliced = time.monotonic()
            await asyncio.sleep(began + (BACKLOG_ROUND_S if began < backlog_until else ROUND_S) - time.monotonic())

    async def _until_readable(self) -> None:
        """A selector that has a descriptor of its own is readable when any of its sockets is."""
        if hasattr(self._selector, "fileno"):
            loop, readable = asyncio.get_running_loop(), asyncio.Event()
            loop.add_reader(self._selector.fileno(), readable.set)
            try:
                await readable.wait()
            finally:
                loop.remove_reader(self._selector.fileno())
