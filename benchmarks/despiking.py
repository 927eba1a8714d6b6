"""Despiking on starts of the dynamic simulator, with all channels and with fewer. Exits 1 on a miss.

Run as `python benchmarks/despiking.py [starts] [first seed]`. Seeds under 120,000 were used to choose the thresholds.
"""

import sys
import time
from collections import Counter, defaultdict

import numpy as np
from radio_trials import LEFT_OVER, left_of_errors, mill_with, trial

from drivetrain.block import PINION_BENDING, PINION_TORQUE, Block
from drivetrain.fatigue.counting.counter import CounterState, feed_residue
from drivetrain.fatigue.curve import cycle_damage
from drivetrain.signals.despiking.despiker import Despiker, DespikerState, Doubtful, Repair

SHAFT = mill_with("lrs").drives["a"].pinion_shaft
CHANNEL_SETS = {"All channels": [0, 1, 2, 3], "No motor torque": [1, 2, 3], "Pinion torque alone": [PINION_TORQUE]}
LOWEST_CUTOFF_HZ = 120
# What is left of an error is large from this share of rated.
LARGE = 0.5


def despiked(each, loads):
    despiker = Despiker(mill_with(each.starter), "a", DespikerState())
    parts = despiker.feed(Block(0.0, each.rate_hz, 0, loads)), despiker.end_run()
    return np.concatenate([part.block.loads for part in parts], axis=1), [note for part in parts for note in part.notes]


def only(loads, rows):
    kept = np.full(loads.shape, np.nan)
    kept[rows] = loads[rows]
    return kept


def damages(loads):
    """On the 0° plane, which sees bending, and on the 45° plane, which sees the starts."""
    bending, shear = np.nan_to_num(loads[PINION_BENDING]), loads[PINION_TORQUE] * SHAFT.shear_mpa_per_knm
    sums = []
    for stress in (bending, bending / 2 + shear):
        counter = CounterState()
        full, residue = feed_residue(counter, stress, SHAFT.gate_mpa).T, counter.residue
        halves = np.array([residue[:-1], residue[1:]])
        closed, still_open = (cycle_damage(SHAFT, np.ptp(ends, axis=0), ends.mean(axis=0)) for ends in (full, halves))
        sums.append(closed.sum() + still_open.sum() / 2)
    return np.array(sums)


def score(each, rows):
    clean = only(each.clean, rows)
    notes = despiked(each, clean)[1]
    altered, doubted = (any(isinstance(note, kind) for note in notes) for kind in (Repair, Doubtful))
    counts = Counter(starts=1, altered=int(altered), doubted=int(doubted))
    if each.cutoff_hz < LOWEST_CUTOFF_HZ:
        return counts
    repaired, notes = despiked(each, only(each.dirty, rows))
    doubts = [round(note.time * each.rate_hz) for note in notes if isinstance(note, Doubtful)]
    for left, span in left_of_errors(each, repaired, rows):
        is_named = any(span.start <= doubt < span.stop for doubt in doubts)
        counts.update(errors=1, removed=int(left <= LEFT_OVER), large=int(left > LARGE))
        counts.update(named=int(left > LARGE and is_named))
    true = damages(clean)
    counts.update(runs=1, damage_holds=int(np.all(np.abs(damages(repaired) - true) <= 0.1 * true)))
    return counts


def block_cost_us():
    """Of one second of steady running at 1 kHz."""
    mill, turns = mill_with("lrs"), 2 * np.pi * np.arange(1000) / 1000
    torque = 1 + 0.08 * np.sin(12 * turns) + np.random.default_rng(0).normal(0, 0.005, (2, 1000))
    shafts = torque * [[mill.motor_torque_knm], [mill.pinion_torque_knm]]
    loads = np.array([*shafts, 10 * np.sin(3 * turns), np.full(1000, mill.pinion_speed_rpm)])
    despiker, began = Despiker(mill, "a", DespikerState()), time.process_time()
    for second in range(5000):
        despiker.feed(Block(0.0, 1000.0, 1000 * second, loads))
    return (time.process_time() - began) / 5000 * 1e6


def main(starts=500, first_seed=120_000):
    scores, misses = defaultdict(Counter), []
    for seed in range(first_seed, first_seed + starts):
        each = trial(seed)
        for name, rows in CHANNEL_SETS.items():
            counts = score(each, rows)
            scores[name, "all"] += counts
            scores[name, "damaged" if each.tooth_pct else "sound"] += counts
            if counts["altered"]:
                misses.append(f"{name}: a clean signal was altered, with seed {seed}")
    print("| Channels | Teeth | Errors removed | Damage within 10 % | Clean starts altered; doubted | Large; named |")
    print("|---|---|---|---|---|---|")
    for (name, teeth), counts in sorted(scores.items()):
        removed, holds = counts["removed"] / max(counts["errors"], 1), counts["damage_holds"] / max(counts["runs"], 1)
        print(
            f"| {name} | {teeth} | {removed:.1%} of {counts['errors']} | {holds:.1%} of {counts['runs']} "
            f"| {counts['altered']}; {counts['doubted']} of {counts['starts']} | {counts['large']}; {counts['named']} |"
        )
        if teeth == "all" and removed < 0.98:
            misses.append(f"{name}: under 98 % of errors were removed")
        if teeth == "all" and holds < 0.98:
            misses.append(f"{name}: damage is within 10 % in under 98 % of runs")
    print(f"\nOne second of steady running takes {block_cost_us():.0f} µs.")
    for miss in misses:
        print(f"MISS {miss}")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
