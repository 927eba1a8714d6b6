"""Writes the demo's history. It is a process of its own, since a thread cannot be stopped while numba compiles."""

import asyncio
import math
import subprocess
import sys

from drivetrain.description import Mill
from drivetrain.simulation import Rest
from drivetrain.simulation.dynamics import simulate
from ingest.pipeline.mill import MillPipeline
from ingest.playback import simulated_messages
from ingest.warm_up import warm_up
from service.demo.episodes import ORIGIN, play_episodes
from service.demo.history import plan_history, write_history
from service.demo.site import MILLS, demo_settings
from storage.database import Database

DAYS = 42
# Minutes take most of the time to write, and a trend of over a few days is drawn from the hours.
MINUTE_DAYS = 2


async def write_past(database_url: str, until: int) -> None:
    with _process(database_url, str(until)) as writer, _process() as compiler:
        try:
            while writer.poll() is None:
                await asyncio.sleep(0.05)
        finally:
            writer.kill()
            compiler.kill()
    if writer.returncode:
        raise subprocess.CalledProcessError(writer.returncode, writer.args)


def _process(*arguments: str) -> subprocess.Popen[bytes]:
    """In a session of its own, Ctrl-C does not reach it, and so it prints no traceback."""
    command = [sys.executable, "-P", "-m", __name__, *arguments]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)


def _compile_ahead() -> None:
    """While the writer compiles the despiker and the counters, this compiles the rest, on a mill that needs neither."""
    table = MILLS["healthy"].table | {
        "trunnions": {},
        "drives": {"a": {"channels": {"pinion_torque": {"unit": "kNm"}}}},
    }
    mill = Mill.model_validate(table)
    pipeline = MillPipeline("", mill)
    for drive, message in simulated_messages(mill, simulate(mill, [Rest(20)], start_time=ORIGIN, block_s=20), "0"):
        pipeline.handle(drive, message, math.inf)


def _write(database_url: str, until: int) -> None:
    database, mills = Database(database_url), demo_settings().mills
    warm_up(mills)
    for seed, (key, demo) in enumerate(MILLS.items()):
        episodes = play_episodes(mills[key], demo.behaviour, seed)
        plan = plan_history(until, DAYS, demo.starts_a_month, len(episodes), seed)
        write_history(database, key, mills[key], episodes, plan, MINUTE_DAYS)
    database.close()


if __name__ == "__main__":
    if sys.argv[1:]:
        _write(sys.argv[1], int(sys.argv[2]))
    else:
        _compile_ahead()
