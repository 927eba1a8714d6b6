"""Runs the benchmarks that are named, or all those of speed and size, each in a process of its own."""

import subprocess
import sys

SPEED_AND_SIZE = (
    "rainflow_speed",
    "worker",
    "live_cost",
    "writes",
    "takeover",
    "latency",
    "fair_shares",
    "reads",
    "life",
    "memory",
    "stored_bytes",
    "start_up",
    "analyze",
    "recordings",
)

failed = False
for name in sys.argv[1:] or SPEED_AND_SIZE:
    print(f"\n== {name}", flush=True)
    failed |= subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
sys.exit(failed)
