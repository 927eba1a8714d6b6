"""Plays 300 simulated starts from the published spreads, and compares what is found with their truth.

Run `python benchmarks/starts.py [COUNT]`. It exits with 1 if a start is not counted exactly once, a peak is more
than 1 % out or a rise time more than 2 ms. It also prints what steady running costs, beside a plain numpy pass.
"""

import itertools
import statistics
import sys
import time
import tomllib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from drivetrain import checkpoint
from drivetrain.block import LOAD_CHANNELS, Block
from drivetrain.description import Mill
from drivetrain.operation.results import StartReport, StartSeen
from drivetrain.operation.tracker import Operation, OperationState
from drivetrain.simulation import Rest, Run, SimulatedBlock, drawn_blocks, surveyed, true_start

PEAK_ERROR_PCT, RISE_ERROR_MS = 1.0, 2.0
CASES = list(itertools.product(["lrs", "e-lrs", "grid", "vsd", "clutch"], [False, True], [False, True]))
START_TIME = 1_767_225_600.0


@dataclass
class Score:
    peak_errors_pct: list[float] = field(default_factory=list)
    rise_errors_ms: list[float] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)


def reference_mill(starter: str, dual: bool) -> Mill:
    table = tomllib.loads((Path(__file__).parent.parent / "site.toml").read_text())["mills"]["sag1"]
    drive = table["drives"]["a"] | {
        "channels": {name: table["drives"]["a"]["channels"][name] for name in LOAD_CHANNELS}
    }
    drives = dict.fromkeys("ab" if dual else "a", drive)
    return Mill.model_validate(table | {"starter": starter, "drives": drives, "trunnions": {}})


def as_block(simulated: SimulatedBlock, origin: float) -> Block:
    loads = np.array([simulated.channels[name] for name in LOAD_CHANNELS])
    return Block(origin, simulated.rate_hz, simulated.index, loads)


def play_start(seed: int, score: Score) -> None:
    starter, dual, with_events = CASES[seed % len(CASES)]
    mill, rng = reference_mill(starter, dual), np.random.default_rng(seed)
    behaviour = replace(
        surveyed(mill, rng), reverse=rng.random() < 0.2, roll_back=starter == "e-lrs" and rng.random() < 0.3
    )
    origin = START_TIME + rng.random()
    operations = {drive: Operation(mill, drive, OperationState(), peak_limit_pct=200) for drive in mill.drives}
    results = {drive: [] for drive in mill.drives}
    steps = [Rest(rng.uniform(2, 3), behaviour), Run(3, behaviour)]
    for block in drawn_blocks(mill, steps, start_time=origin, block_s=rng.uniform(1, 10), seed=seed):
        for event in block.events if with_events else []:
            results[block.drive] += operations[block.drive].event(*event)
        results[block.drive] += operations[block.drive].feed(as_block(block, origin))

    for drive, found in results.items():
        case = f"seed {seed} ({starter}, drive {drive})"
        reports = {result.time: result for result in found if isinstance(result, StartReport)}
        seen = [result.time for result in found if isinstance(result, StartSeen)]
        if len(seen) != 1 or seen != list(reports):
            score.misses.append(f"{case}: {len(seen)} starts and {len(reports)} reports")
            continue
        for shaft in ("motor", "pinion"):
            truth, measured = true_start(mill, behaviour, drive, shaft), reports[seen[0]].shafts[shaft]
            if len(measured.short_circuits) != len(truth.short_circuits):
                score.misses.append(f"{case}: {len(measured.short_circuits)} short circuits on the {shaft} shaft")
                continue
            shocks = [measured.switch_on, *measured.short_circuits]
            for true, shock in zip([truth.switch_on, *truth.short_circuits], shocks, strict=True):
                if shock is None or shock.rise_ms is None:
                    score.misses.append(f"{case}: {shock} for {true}")
                    continue
                peak_pct = 100 * abs(shock.peak_pct / true.peak_pct - 1)
                rise_ms = max(abs(shock.rise_ms - true.rise_ms), abs(shock.rise_20_80_ms - true.rise_20_80_ms))
                score.peak_errors_pct.append(peak_pct)
                score.rise_errors_ms.append(rise_ms)
                if peak_pct > PEAK_ERROR_PCT or rise_ms > RISE_ERROR_MS:
                    score.misses.append(f"{case}: {shock} for {true}, with noise {behaviour.noise_pct:.2f} %")


def print_steady_cost() -> None:
    mill, state = reference_mill("lrs", False), OperationState()
    operation = Operation(mill, "a", state, peak_limit_pct=200)
    run = Run(1200, start=False, stop=False)
    spent_s, plain_s, sizes = [], [], []
    for simulated in drawn_blocks(mill, [run], start_time=START_TIME):
        block = as_block(simulated, START_TIME)
        began = time.perf_counter()
        operation.feed(block)
        fed = time.perf_counter()
        block.loads.min(axis=1), block.loads.max(axis=1), block.loads.mean(axis=1)
        plain_s.append(time.perf_counter() - fed)
        spent_s.append(fed - began)
        sizes.append(len(checkpoint.save(state)))
    usual_s = statistics.median(spent_s)
    print(
        f"steady running: {1e6 * usual_s:.0f} us for a usual second at 1 kHz, "
        f"{usual_s / statistics.median(plain_s):.1f} times numpy's minimum, maximum and mean of it; "
        f"state {statistics.median(sizes) / 1000:.0f} kB as a rule, {statistics.mean(sizes) / 1000:.0f} kB on average"
    )


def main(count: int) -> int:
    score = Score()
    for seed in range(count):
        play_start(seed, score)
    print(f"{count} simulated starts, {len(score.peak_errors_pct)} peaks, {len(score.misses)} misses")
    for name, errors in (("peak error, %", score.peak_errors_pct), ("rise time error, ms", score.rise_errors_ms)):
        print(f"{name}: median {statistics.median(errors):.2f}, worst {max(errors):.2f}")
    for miss in score.misses:
        print(miss)
    print_steady_cost()
    return 1 if score.misses else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 300))
