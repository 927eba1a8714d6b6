"""Writes the demo's history. Two processes share the work: a thread cannot be stopped while numba compiles."""

import asyncio
import math
import os
import subprocess
import sys
from typing import IO

import numpy as np

from drivetrain.block import LOAD_CHANNELS, Block
from drivetrain.description import Mill
from drivetrain.fatigue.counting.shaft_counter import CountingState, ShaftCounter
from drivetrain.simulation import Rest
from drivetrain.simulation.dynamics import simulate
from ingest.pipeline.mill import MillPipeline
from ingest.playback import simulated_messages
from ingest.warm_up import warm_up
from service.demo.episodes import ORIGIN
from service.demo.site import MILLS, demo_settings
from service.demo.stories import write_bending_stories, write_other_stories
from storage.database import Database

_Pipe = int | IO[bytes] | None


async def write_past(database_url: str, until: int) -> None:
    # Each one's output is the other's input, so that it can tell when the other has compiled its half.
    with (
        _process(database_url, until, 0, subprocess.PIPE, subprocess.PIPE) as first,
        _process(database_url, until, 1, first.stdout, first.stdin) as second,
    ):
        try:
            for pipe in filter(None, (first.stdin, first.stdout)):
                pipe.close()
            while first.poll() is None or second.poll() is None:
                await asyncio.sleep(0.05)
        finally:
            first.kill()
            second.kill()
    for each in (first, second):
        if each.returncode:
            raise subprocess.CalledProcessError(each.returncode, each.args)


def _process(database_url: str, until: int, half: int, stdin: _Pipe, stdout: _Pipe) -> subprocess.Popen[bytes]:
    """In a session of its own, Ctrl-C does not reach it, and so it prints no traceback."""
    command = [sys.executable, "-P", "-m", __name__, database_url, str(until), str(half)]
    return subprocess.Popen(command, stdin=stdin, stdout=stdout, start_new_session=True)


def _compile_counters() -> None:
    """They take as long as all other kernels together."""
    mill = demo_settings().mills["healthy"]
    if shaft := mill.drives["a"].pinion_shaft:
        counter = ShaftCounter(mill, shaft, CountingState())
        counter.feed(Block(float(ORIGIN), 1000.0, 0, np.ones((len(LOAD_CHANNELS), 1000))))


def _compile_the_rest() -> None:
    """On a mill without a shaft, which counts no fatigue."""
    table = MILLS["healthy"].table
    mill = Mill.model_validate(table | {"drives": {"a": {"channels": table["drives"]["a"]["channels"]}}})
    warm_up({"": mill})
    pipeline = MillPipeline("", mill)
    for drive, message in simulated_messages(mill, simulate(mill, [Rest(20)], start_time=ORIGIN, block_s=20), "0"):
        pipeline.handle(drive, message, math.inf)


def _write(database_url: str, until: int, half: int) -> None:
    (_compile_counters, _compile_the_rest)[half]()
    # Waiting for the other half costs less than compiling it again.
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    sys.stdin.read()
    database = Database(database_url)
    (write_bending_stories, write_other_stories)[half](database, until)
    database.close()


if __name__ == "__main__":
    _write(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))
