"""A simulated healthy week, with a stop and a barring, through the whole pipeline. It fails if any alarm is raised."""

import sys
import tempfile

from drivetrain.simulation import Barring, Mark, Rest, Run
from storage.database import Database
from storage.migrate import migrate
from tests.reference import mill_table
from tests.rig import Rig

HOUR_S = 3600


def main():
    steps = [
        Mark("aligned"),
        Rest(60),
        Run(80 * HOUR_S),
        Rest(14 * HOUR_S),
        Barring(120),
        Rest(600),
        Run(74 * HOUR_S),
        Rest(60),
    ]
    with tempfile.TemporaryDirectory() as folder:
        database = Database(f"sqlite:///{folder}/week.db")
        migrate(database)
        rig = Rig(database, mill_table()).play(steps, block_s=60, rate_hz=500)
        damage, alarms, starts = rig.drive("damage"), rig.alarms(), rig.items("mills/sag1/starts")
    print(
        f"{damage['samples']:,} samples, {len(starts)} starts"
        f", life {damage['life']} ({damage['reason']}), {len(alarms)} alarms"
    )
    if alarms or len(starts) != 2:
        sys.exit(f"MISSED: {alarms}")


if __name__ == "__main__":
    main()
