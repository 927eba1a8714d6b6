"""Writes the demo's history. It is a process of its own, since a thread cannot be stopped while numba compiles."""

import asyncio
import subprocess
import sys

from service.demo.episodes import play_episodes
from service.demo.history import plan_history, write_history
from service.demo.site import MILLS, demo_settings
from storage.database import Database

DAYS = 42
# Minutes take most of the time to write, and a trend of over a few days is drawn from the hours.
MINUTE_DAYS = 2


async def write_past(database_url: str, until: int) -> None:
    command = [sys.executable, "-P", "-m", __name__, database_url, str(until)]
    # In a session of its own, Ctrl-C does not reach it, and so it prints no traceback.
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True) as writer:
        try:
            while writer.poll() is None:
                await asyncio.sleep(0.05)
        finally:
            writer.kill()
    if writer.returncode:
        raise subprocess.CalledProcessError(writer.returncode, command)


def _write(database_url: str, until: int) -> None:
    database, mills = Database(database_url), demo_settings().mills
    for seed, (key, demo) in enumerate(MILLS.items()):
        episodes = play_episodes(mills[key], demo.behaviour, seed)
        plan = plan_history(until, DAYS, demo.starts_a_month, len(episodes), seed)
        write_history(database, key, mills[key], episodes, plan, MINUTE_DAYS)
    database.close()


if __name__ == "__main__":
    _write(sys.argv[1], int(sys.argv[2]))
