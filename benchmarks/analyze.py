"""`millward analyze` on one hour and on ten hours of four simulated 1 kHz channels, as CSV."""

import json
import os
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.fleet import TABLE
from benchmarks.measure import verdict
from tests.plant import MILLWARD, millward, write_site


def analyse(site, hours):
    recording = site.with_name("recording.csv")
    millward("simulate", "--config", site, "--mill", "sag1", "--seconds", 3600 * hours - 85, "--out", recording)
    began = time.perf_counter()
    process = subprocess.Popen(
        [*MILLWARD, "analyze", recording, "--config", site, "--mill", "sag1", "--json"], stdout=subprocess.PIPE
    )
    printed = json.load(process.stdout)
    peak_kb = os.wait4(process.pid, 0)[2].ru_maxrss
    assert printed["damage"]["samples"] == round(3_600_000 * hours)
    return time.perf_counter() - began, peak_kb / 1000


def main():
    with tempfile.TemporaryDirectory() as folder:
        site = write_site(Path(folder) / "site.toml", {"sag1": TABLE})
        # The first run may have to compile.
        _, (seconds, megabytes), (long_s, long_mb) = (analyse(site, hours) for hours in (0.05, 1, 10))
    print(
        f"One hour: {seconds:.1f} s and {megabytes:.0f} MB"
        f". Must be under 10 s and 500 MB: {verdict(seconds < 10 and megabytes < 500)}"
    )
    print(
        f"Ten hours: {long_s:.0f} s and {long_mb:.0f} MB"
        f". Must need no more memory (5 %): {verdict(long_mb <= 1.05 * megabytes)}"
    )


if __name__ == "__main__":
    main()
