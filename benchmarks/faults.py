"""A long seeded fault run on real Mosquitto and PostgreSQL. It fails unless all totals are those of a calm run."""

import sys
import tempfile
from pathlib import Path

from tests import fault_run


def main(faults=240, seed=1):
    with tempfile.TemporaryDirectory() as folder:
        made, difference = fault_run.run(Path(folder), runs=max(2, faults // 25), faults=faults, seed=seed)
    for fault, count in made.items():
        print(f"{count:4} × {fault}")
    print(f"Samples, cycles, starts, rollups and alarms agree. Damage differs by at most {difference:.1e} (relative).")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
