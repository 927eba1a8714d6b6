"""What the database writes for each drive and day, while the drives send in real time.

For PostgreSQL that is the write-ahead log. For SQLite it is all that the service writes to disk: log and database, as
Linux counts it. `python -m benchmarks.writes 1800` runs for 1,800 s. Under 900 s would leave out the housekeeping, the
spectra, and the whole pages that PostgreSQL logs after each of its own checkpoints.
"""

import sys
from typing import NamedTuple

import psutil
import psycopg

from benchmarks.fleet import fleet_of, releases, side_by_side
from benchmarks.measure import verdict


class Case(NamedTuple):
    """Mosquitto is untuned, unless the case has a `window`, which Millward is then told too."""

    on_sqlite: bool
    drives: int
    has_temperatures: bool = False
    window: int | None = None

    def __str__(self):
        words = ["SQLite" if self.on_sqlite else "PostgreSQL", f"{self.drives} live"]
        return ", ".join(words + ["with temperatures"] * self.has_temperatures + ["tuned"] * bool(self.window))


CASES = [Case(on_sqlite, drives) for on_sqlite in (False, True) for drives in (1, 10)]
# A baseline may not know the key for the window.
FURTHER_CASES = [Case(False, 10, has_temperatures=True, window=window) for window in (None, 200)]


def written_bytes(fleet, service):
    if not fleet.postgres:
        return psutil.Process(service.process.pid).io_counters().write_bytes
    with psycopg.connect(fleet.postgres.url) as connection:
        return int(connection.execute("SELECT pg_current_wal_insert_lsn() - '0/0'").fetchone()[0])


def mb_a_drive_day(command, case, seconds):
    with fleet_of(case.drives, on_sqlite=case.on_sqlite, is_tuned=bool(case.window)) as fleet:
        fleet.temperatures = {"pinion_temp_de": 61.3, "pinion_temp_nde": 60.1} if case.has_temperatures else {}
        service = fleet.serve_with_every_feature(command, mqtt={"in_flight": case.window} if case.window else {})
        fleet.catch_up(service)
        before = written_bytes(fleet, service)
        fleet.send(seconds, speed=1)
        written = written_bytes(fleet, service) - before
        fleet.wait_until_stored(service)
    return written / case.drives * 86_400 / seconds / 1e6


def main(seconds=900):
    commands = releases()
    runs = [(name, case) for name in commands for case in CASES] + [("this checkout", case) for case in FURTHER_CASES]
    results = side_by_side(lambda run: mb_a_drive_day(commands[run[0]], run[1], seconds), runs)
    for (name, case), mb in zip(runs, results, strict=True):
        print(f"{case}, {name}: {mb:,.0f} MB for a drive and day. Must be within 400: {verdict(mb <= 400)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
