"""Has two processes write the demo's history. Threads would share one core, and cannot be stopped in numba."""

import asyncio
import subprocess
import sys
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

# Takes the database's URL, the time at which the history ends, and a job to do meanwhile that needs the kernels.
WritePast = Callable[[str, int, Callable[[], None]], Awaitable[None]]
_Writer = subprocess.Popen[bytes]


@contextmanager
def past_writers() -> Iterator[WritePast]:
    """Start the processes. Each compiles half of the kernels at once, and then waits to be told what to write."""
    with ExitStack() as stack:
        writers = []
        for half in "01":
            command = [sys.executable, "-P", "-m", "service.demo.past_writer", half]
            # In a session of its own, Ctrl-C does not reach it, and so it prints no traceback.
            writer = _Writer(command, bufsize=0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
            writers.append(stack.enter_context(writer))
            stack.callback(writer.kill)
        yield partial(_write_past, writers)


async def _write_past(writers: Sequence[_Writer], database_url: str, until: int, meanwhile: Callable[[], None]) -> None:
    try:
        # Each closes its output once it has compiled. Waiting for the other half costs less than compiling it again.
        for output in filter(None, (each.stdout for each in writers)):
            await asyncio.to_thread(output.read)
        for orders in filter(None, (each.stdin for each in writers)):
            with suppress(BrokenPipeError):
                orders.write(f"{until} {database_url}".encode())
            orders.close()
        await asyncio.to_thread(meanwhile)
        for each in writers:
            if await asyncio.to_thread(each.wait):
                raise subprocess.CalledProcessError(each.returncode, each.args)
    finally:
        for each in writers:
            each.kill()
