"""The resident memory of a worker with 100 drives: after ten times the data, and while its database is down."""

import time

import psutil

from benchmarks.fleet import fleet_of
from benchmarks.measure import verdict

FIRST_S, SPEED = 90, 6


def main():
    with fleet_of(100) as fleet:
        worker = fleet.plant.serve("--role", "ingest")

        def megabytes_after(seconds):
            fleet.send(seconds, SPEED)
            fleet.wait_until_stored(worker)
            return psutil.Process(worker.process.pid).memory_info().rss / 1e6

        first, later = megabytes_after(FIRST_S), megabytes_after(9 * FIRST_S)
        fleet.postgres.stop()
        fleet.send(FIRST_S, SPEED)
        time.sleep(2)
        without_database = psutil.Process(worker.process.pid).memory_info().rss / 1e6
    print(f"{first:.0f} MB, and {later:.0f} MB ({later / first - 1:+.1%}) after ten times the data.")
    print(f"    Must stay under 400 MB and within 5 %: {verdict(later <= min(400, 1.05 * first))}")
    print(f"{without_database:.0f} MB after {FIRST_S} more seconds of data with the database down.")


if __name__ == "__main__":
    main()
