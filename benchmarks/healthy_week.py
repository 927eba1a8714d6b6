"""A simulated healthy week through the whole pipeline. It fails if any alarm is raised.

The mill obeys its equations of motion and has 2 % of noise. It starts four times, is barred after each stop, and its
load changes every two hours.
"""

import sys
import tempfile
from dataclasses import replace

import numpy as np

from drivetrain.simulation import Barring, Behaviour, Mark, Rest, Run
from drivetrain.simulation.dynamics import simulate
from ingest.playback import simulated_messages
from storage.database import Database
from storage.migrate import migrate
from tests.reference import T0, mill_table
from tests.rig import Rig

HOUR_S, STARTS = 3600, 4
NOISY = Behaviour(noise_pct=2, bending_noise_mpa=1)


def week(hours):
    rng, steps = np.random.default_rng(1), [Mark("aligned"), Rest(60, NOISY)]
    for rest_h in (0.5, 14, 2, 0.1):
        loads_pct = rng.uniform(75, 103, max(1, round(hours / STARTS / 2) - 2))
        for at, load_pct in enumerate(loads_pct):
            behaviour = replace(NOISY, steady_pct=load_pct, hump_pct=1.2 * load_pct)
            steps.append(Run(2 * HOUR_S, behaviour, start=at == 0, stop=at == len(loads_pct) - 1))
        steps += [Rest(rest_h * HOUR_S * hours / 168, NOISY), Barring(120, NOISY), Rest(600, NOISY)]
    return steps


def main(hours=168):
    with tempfile.TemporaryDirectory() as folder:
        migrate(database := Database(f"sqlite:///{folder}/week.db"))
        rig = Rig(database, mill_table())
        blocks = simulate(rig.mill, week(hours), start_time=T0, block_s=30, rate_hz=500)
        rig.send(simulated_messages(rig.mill, blocks, "simulated"))
        damage, alarms, starts = rig.drive("damage"), rig.alarms(), rig.items("mills/sag1/starts")
    print(
        f"{damage['samples'] / 500 / HOUR_S:.0f} hours, {len(starts)} starts, {damage['coverage_pct']:.3f} % measured"
        f", life {damage['life']}, {len(alarms)} alarms"
    )
    if alarms or len(starts) != STARTS:
        sys.exit(f"MISSED: {[(each['rule'], each['raised_at'], each['advice']) for each in alarms]}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
