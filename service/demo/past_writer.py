"""One of the two processes that write the demo's history. Each step imports only what it needs, to begin sooner."""

import gc
import os
import sys
from importlib import import_module

_ANY_TIME = 1e9


def _compile_counters() -> None:
    """With the simulator, they take as long as all other kernels together."""
    # The other processes begin with other modules, so each later finds bytecode that another has left.
    import_module("numba")
    import numpy as np

    from drivetrain.block import LOAD_CHANNELS, Block
    from drivetrain.description import Mill
    from drivetrain.fatigue.counting.shaft_counter import CountingState, ShaftCounter
    from drivetrain.simulation import Rest
    from drivetrain.simulation.dynamics import simulate
    from service.demo.site import MILLS

    mill = Mill.model_validate(MILLS["healthy"].table)
    if shaft := mill.drives["a"].pinion_shaft:
        counter = ShaftCounter(mill, shaft, CountingState())
        counter.feed(Block(_ANY_TIME, 1000.0, 0, np.ones((len(LOAD_CHANNELS), 1000))))
    list(simulate(mill, [Rest(1)], start_time=_ANY_TIME))


def _compile_the_rest() -> None:
    """On a mill without a shaft, which counts no fatigue."""
    from drivetrain.description import Mill
    from ingest.warm_up import warm_up
    from service.demo.site import MILLS

    table = MILLS["healthy"].table
    warm_up({"": Mill.model_validate(table | {"drives": {"a": {"channels": table["drives"]["a"]["channels"]}}})})


def _write(half: int) -> None:
    gc.set_threshold(200_000, 100, 100)
    (_compile_counters, _compile_the_rest)[half]()
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    from service.demo.stories import write_bending_stories, write_other_stories
    from storage.database import Database

    # There are no orders if the demo has been killed.
    if orders := sys.stdin.buffer.read().decode():
        until, _, database_url = orders.partition(" ")
        database = Database(database_url)
        (write_bending_stories, write_other_stories)[half](database, int(until))
        database.close()


if __name__ == "__main__":
    _write(int(sys.argv[1]))
    # The demo waits for this process, and tidying up what numba has left would take half a second.
    os._exit(0)
