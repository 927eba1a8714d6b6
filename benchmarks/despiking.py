"""Despiking on simulated starts with simulated radio errors, beside median and Hampel filters. Exits 1 on a miss.

Run as `python benchmarks/despiking.py [starts] [seed]`.
"""

import sys
import time
import tomllib
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numba
import numpy as np
from scipy.ndimage import median_filter

from drivetrain.block import LOAD_CHANNELS, PINION_BENDING, PINION_TORQUE, Block
from drivetrain.description import Mill
from drivetrain.fatigue.counting.counter import CounterState, feed_residue
from drivetrain.fatigue.curve import cycle_damage
from drivetrain.signals.despiker import Despiker, DespikerState
from drivetrain.signals.radio_errors import apply_error, draw_error, inject_errors
from drivetrain.simulation import Rest, Run, drawn_blocks, surveyed, true_start

MILL = Mill.model_validate(tomllib.loads((Path(__file__).parent.parent / "site.toml").read_text())["mills"]["sag1"])
SHAFT = MILL.drives["a"].pinion_shaft
RATED = [MILL.motor_torque_knm, MILL.pinion_torque_knm, 50.0]
FULL_SCALE = {row: 10 * rated for row, rated in enumerate(RATED)}
ERRORS_PER_START = 10
# What is left of an error may stick out of the true signal's own range by this share of rated.
LEFT_OVER = 0.1


def simulated_start(random):
    """The loads of a start, a short run and a stop, and the samples at which its shocks begin."""
    behaviour = replace(
        surveyed(MILL, random),
        switch_on_pct=random.uniform(100, 900),
        short_circuit_pct=random.uniform(130, 400),
        bending_range_mpa=random.uniform(10, 90),
        stop_s=12.0,
    )
    steps = [Rest(1, behaviour), Run(3, behaviour)]
    blocks = list(drawn_blocks(MILL, steps, start_time=0, block_s=1000, seed=int(random.integers(2**31))))
    loads = np.array([np.concatenate([block.channels[name] for block in blocks]) for name in LOAD_CHANNELS])
    truth = true_start(MILL, behaviour, "a")
    return loads, [1000 + round(1000 * shock.after_s) for shock in (truth.switch_on, *truth.short_circuits)]


def millward(loads):
    despiker = Despiker(MILL, "a", DespikerState())
    parts = despiker.feed(Block(0.0, 1000.0, 0, loads.copy())), despiker.end_run()
    return np.concatenate([part.block.loads for part in parts], axis=1)


def median(loads, window):
    return np.array([median_filter(row, window, mode="nearest") for row in loads[:3]])


@numba.njit
def _is_outlier(row, medians, half):
    """Over 3 × 1.4826 median absolute deviations from the window's median, found by counting in place of sorting."""
    outlier = np.zeros(len(row), np.bool_)
    for i in range(half, len(row) - half):
        window, reach, nearer = row[i - half : i + half + 1], abs(row[i] - medians[i]) / (3 * 1.4826), 0
        for k in range(len(window)):
            nearer += abs(window[k] - medians[i]) < reach
        outlier[i] = nearer > half
    return outlier


def hampel(loads, window):
    pairs = zip(loads, median(loads, window), strict=False)
    return np.array([np.where(_is_outlier(row, medians, window // 2), medians, row) for row, medians in pairs])


METHODS = {
    "Millward": millward,
    "None": lambda loads: loads,
    "Median, 7 samples": partial(median, window=7),
    "Median, 201 samples": partial(median, window=201),
    "Hampel, 21 samples": partial(hampel, window=21),
    "Hampel, 201 samples": partial(hampel, window=201),
}


def damages(loads):
    """On the 0° plane, which sees bending, and on the 45° plane, which sees the starts."""
    bending, shear = loads[PINION_BENDING], loads[PINION_TORQUE] * SHAFT.shear_mpa_per_knm
    sums = []
    for stress in (bending, bending / 2 + shear):
        counter = CounterState()
        full, residue = feed_residue(counter, stress, SHAFT.gate_mpa).T, counter.residue
        halves = np.array([residue[:-1], residue[1:]])
        closed, still_open = (cycle_damage(SHAFT, np.ptp(ends, axis=0), ends.mean(axis=0)) for ends in (full, halves))
        sums.append(closed.sum() + still_open.sum() / 2)
    return np.array(sums)


def sticks_out(loads, clean, error):
    span = slice(error.first - 1, error.first + error.samples + 1)
    return any(
        not np.all(np.abs(loads[row, span] - np.clip(loads[row, span], *ends)) <= LEFT_OVER * RATED[row])
        for row in error.rows
        for ends in [(clean[row, span].min(), clean[row, span].max())]
    )


@dataclass
class Score:
    errors: int = 0
    removed: int = 0
    peaks: int = 0
    worst_peak_change: float = 0.0
    damage: np.ndarray = field(default_factory=lambda: np.zeros(2))

    def add(self, cleaned, dirty, clean, errors, shocks):
        # A zero at rest is no error that anyone could see, or needs to.
        visible = [error for error in errors if sticks_out(dirty, clean, error)]
        self.errors += len(visible)
        self.removed += sum(not sticks_out(cleaned, clean, error) for error in visible)
        self.damage += damages(cleaned)
        for row in range(2):
            for shock in shocks:
                peak = shock + int(np.argmax(clean[row, shock : shock + 150]))
                if not any(row in error.rows and 0 <= peak - error.first < error.samples for error in errors):
                    self.peaks += 1
                    change = abs(cleaned[row, peak] / clean[row, peak] - 1)
                    self.worst_peak_change = max(self.worst_peak_change, np.nan_to_num(change, nan=1.0))


def errors_anywhere(random, loads, _shocks):
    return inject_errors(loads, FULL_SCALE, ERRORS_PER_START, random)


def errors_in_shocks(random, loads, shocks):
    errors = [draw_error(random, shock + int(random.integers(-50, 250)), [0, 1]) for shock in shocks]
    for error in errors:
        apply_error(random, loads, error, FULL_SCALE)
    return errors


def run(starts, seed, methods):
    """Scores by trial and method, the clean signals' damage, and how many of their samples Millward changes."""
    random = np.random.default_rng(seed)
    scores = {trial: defaultdict(Score) for trial in (errors_anywhere, errors_in_shocks)}
    clean_damage, changed = np.zeros(2), 0
    for _ in range(starts):
        clean, shocks = simulated_start(random)
        clean_damage += damages(clean)
        changed += int((millward(clean) != clean).sum())
        for trial, by_method in scores.items():
            dirty = clean.copy()
            errors = trial(random, dirty, shocks)
            for name in methods:
                by_method[name].add(METHODS[name](dirty), dirty, clean, errors, shocks)
    return scores, clean_damage, changed


def block_cost_us():
    loads = simulated_start(np.random.default_rng(0))[0][:, 20_000:21_000]
    loads = np.ascontiguousarray(loads)
    despiker = Despiker(MILL, "a", DespikerState())
    began = time.process_time()
    for second in range(5000):
        despiker.feed(Block(0.0, 1000.0, 1000 * second, loads))
    return (time.process_time() - began) / 5000 * 1e6


def main(starts=200, seed=1):
    scores, clean_damage, changed = run(starts, seed, METHODS)
    misses = ["a clean signal was changed"] if changed else []
    for trial, by_method in scores.items():
        own = by_method["Millward"]
        print(f"\n{trial.__name__}: {starts} simulated starts, {own.errors} visible errors, {own.peaks} peaks\n")
        print("| Method | Errors removed | Worst change of a peak | Damage, 0° | Damage, 45° |\n|---|---|---|---|---|")
        for name, score in by_method.items():
            ratios = " | ".join(f"× {ratio:.4g}" for ratio in score.damage / clean_damage)
            print(f"| {name} | {score.removed / score.errors:.2%} | {score.worst_peak_change:.2%} | {ratios} |")
        if own.removed < 0.99 * own.errors:
            misses.append(f"{trial.__name__}: under 99 % of errors were removed")
        if own.worst_peak_change > 0.005:
            misses.append(f"{trial.__name__}: a peak changed by over 0.5 %")
        # An error that covers a peak takes its damage with it, so aimed errors may only not add any.
        lowest = 0.98 if trial is errors_anywhere else 0.0
        if not all(lowest <= ratio <= 1.02 for ratio in own.damage / clean_damage):
            misses.append(f"{trial.__name__}: damage is off by over 2 %")
    print(f"\nSamples of the clean signals changed: {changed}. One second of samples takes {block_cost_us():.0f} µs.")
    for miss in misses:
        print(f"MISS {miss}")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
