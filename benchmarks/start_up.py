"""A second start of `serve`, until it is ready."""

import statistics
import time

from benchmarks.fleet import fleet_of
from benchmarks.measure import verdict
from tests.reference import ROOT


def compiled():
    return {path: path.stat().st_mtime_ns for path in (ROOT / "drivetrain").glob("**/*.nb[ci]")}


def main():
    with fleet_of(1) as fleet:
        fleet.plant.serve().stop()
        before, seconds = compiled(), []
        for _ in range(5):
            began = time.perf_counter()
            service = fleet.plant.serve()
            seconds.append(time.perf_counter() - began)
            service.stop()
    median, reused = statistics.median(seconds), bool(before) and compiled() == before
    print(
        f"Ready in {median:.1f} s, {'with no' if reused else 'WITH'} compiling"
        f". Must be within 3 s: {verdict(median <= 3 and reused)}"
    )


if __name__ == "__main__":
    main()
