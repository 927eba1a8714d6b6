"""Plays a start that is drawn as a curve, whose peaks and rise times are known exactly."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from drivetrain.block import LOAD_CHANNELS, Block
from drivetrain.operation.results import StartReport, StartSeen
from drivetrain.operation.tracker import Operation, OperationState
from drivetrain.simulation import Rest, Run, drawn_blocks, surveyed, true_start
from tests.reference import T0, reference_mill

PEAK_ERROR_PCT, RISE_ERROR_MS = 1.0, 2.0
CASES = list(itertools.product(["lrs", "e-lrs", "grid", "vsd", "clutch"], [False, True], [False, True]))


@dataclass
class Score:
    peak_errors_pct: list[float] = field(default_factory=list)
    rise_errors_ms: list[float] = field(default_factory=list)
    misses: list[str] = field(default_factory=list)


def play_start(seed: int, score: Score) -> None:
    starter, dual, with_events = CASES[seed % len(CASES)]
    mill, rng = (
        reference_mill(starter=starter, dual=dual, channels=LOAD_CHANNELS, trunnions={}),
        np.random.default_rng(seed),
    )
    behaviour = replace(
        surveyed(mill, rng), reverse=rng.random() < 0.2, roll_back=starter == "e-lrs" and rng.random() < 0.3
    )
    origin = T0 + rng.random()
    operations = {drive: Operation(mill, drive, OperationState(), peak_limit_pct=200) for drive in mill.drives}
    results = {drive: [] for drive in mill.drives}
    steps = [Rest(rng.uniform(2, 3), behaviour), Run(3, behaviour)]
    for block in drawn_blocks(mill, steps, start_time=origin, block_s=rng.uniform(1, 10), seed=seed):
        for event in block.events if with_events else []:
            results[block.drive] += operations[block.drive].event(*event)
        loads = np.array([block.channels[name] for name in LOAD_CHANNELS])
        results[block.drive] += operations[block.drive].feed(Block(origin, block.rate_hz, block.index, loads))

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
