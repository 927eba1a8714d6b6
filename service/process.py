"""Runs the parts of a process until it is told to stop."""

import asyncio
import signal
import sys
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any


def run_until_stopped(parts: Sequence[Coroutine[Any, Any, None]]) -> None:
    """Run the parts of a process side by side.

    Ctrl-C and SIGTERM stop the parts, the last one first. If one ends or fails, so do all.
    """
    # The threads that commit and answer must not wait long for the one that counts.
    sys.setswitchinterval(0.001)
    _allow_many_connections()
    asyncio.run(_supervise(parts))


async def _supervise(parts: Sequence[Coroutine[Any, Any, None]]) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    tasks = [asyncio.create_task(part) for part in (*parts, stop.wait())]
    await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    for task in reversed(tasks):
        task.cancel()
        await asyncio.wait([task])
    for task in tasks:
        if not task.cancelled():
            task.result()


def _allow_many_connections() -> None:
    """Each mill has a connection, and the usual soft limit is 1,024."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65_536), most))
