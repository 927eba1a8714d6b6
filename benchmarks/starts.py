"""Plays starts of dynamic mills through the whole pipeline, and compares what is found with their truth.

Run `python -m benchmarks.starts [COUNT [FIRST_SEED]]`. Seeds under 120,000 tuned the detectors. It lists each case that
falls short, and exits with 1 if a target is missed.
"""

import math
import sys
from collections import Counter

import numpy as np

from tests.start_run import LOCKED_BEFORE_DEG, STOP_WITHIN_S, draw_case, run_case

COUNT, FIRST_SEED = 500, 120_000
BENDING_WITHIN_PCT = 3.0


def meets(name, passed, target_pct):
    """Print the share that passed. With no case at all, nothing is missed."""
    share_pct = 100 * sum(passed) / len(passed) if passed else math.nan
    is_met = not share_pct < target_pct
    print(
        f"{name}: {sum(passed)} of {len(passed)}, {share_pct:.1f} % (target {target_pct:g} %){' MISSED' * (not is_met)}"
    )
    return is_met


def print_errors(name, errors):
    if errors:
        median, most, worst = np.percentile(errors, [50, 95, 100], method="higher")
        print(f"{name} ({len(errors)}): median {median:.2f}, 95 % within {most:.2f}, worst {worst:.2f}")


def shortfalls(outcome):
    if outcome.starts != 1:
        yield f"{outcome.starts} starts"
    if outcome.barrings:
        yield "a barring"
    if (outcome.stop_error_s or 0) > STOP_WITHIN_S:
        yield f"stop out by {outcome.stop_error_s:.1f} s"
    if (outcome.alarmed_at_deg or 0) >= LOCKED_BEFORE_DEG:
        yield f"locked charge found at {outcome.locked_at_deg:.0f}°, and raised at {outcome.alarmed_at_deg:.0f}°"
    yield from (f"false {rule}" for rule in sorted(outcome.false_alarms))
    yield from (f"bending {pct:+.1f} %" for pct in outcome.bending_errors_pct if abs(pct) > BENDING_WITHIN_PCT)


def report(outcomes):
    """Print all figures. True if each target is met."""
    whole = [each for each in outcomes if each.case.kind != "locked"]
    healthy = [each for each in whole if each.case.kind == "healthy"]
    met = [
        meets("starts counted once", [each.starts == 1 for each in outcomes], 99.8),
        meets("runs with no false barring", [not each.barrings for each in whole], 100),
    ]
    for name, speeds in (("with", ("analogue", "pulses")), ("without", ("none",))):
        in_time = [each.stop_error_s <= STOP_WITHIN_S for each in whole if each.case.speed in speeds]
        met.append(meets(f"stops within {STOP_WITHIN_S:g} s, {name} a speed", in_time, 99))
    for speed, target_pct in (("analogue", 98), ("pulses", 80)):
        locked = [each for each in outcomes if (each.case.kind, each.case.speed) == ("locked", speed)]
        found = [each.locked_at_deg < LOCKED_BEFORE_DEG for each in locked]
        met.append(meets(f"locked charges found before {LOCKED_BEFORE_DEG:g}°, {speed}", found, target_pct))
        raised = [each.alarmed_at_deg < LOCKED_BEFORE_DEG for each in locked]
        met.append(meets(f"their alarm raised before {LOCKED_BEFORE_DEG:g}°, {speed}", raised, target_pct))
        print_errors(f"angle at the alarm, {speed}", [each.alarmed_at_deg for each in locked])
    met.append(meets("healthy starts with no false alarm", [not each.false_alarms for each in healthy], 100))
    print(f"false alarms by rule: {dict(Counter(rule for each in healthy for rule in each.false_alarms)) or 'none'}")

    for name, has_hum in (("without", False), ("with", True)):
        own = [each for each in whole if bool(each.case.specimen.instruments.hum_pct) == has_hum]
        errors_pct = [abs(pct) for each in own for pct in each.bending_errors_pct]
        title = f"bending range at 2 % noise, {name} mains hum"
        met.append(meets(f"{title}, within 3 %", [pct <= BENDING_WITHIN_PCT for pct in errors_pct], 100))
        print_errors(f"{title}, error in %", errors_pct)
    for name, is_vsd in (("other starters", False), ("VSD", True)):
        own = [each for each in whole if (each.case.mill.starter == "vsd") == is_vsd]
        print_errors(f"{name}, peak error in %", [pct for each in own for pct in each.peak_errors_pct])
        print_errors(f"{name}, rise time error in ms", [ms for each in own for ms in each.rise_errors_ms])
    print(f"switch-on and last short-circuit peaks not found: {sum(each.missed_peaks for each in whole)}")
    return all(met)


def main(count=COUNT, first_seed=FIRST_SEED):
    outcomes = []
    for seed in range(first_seed, first_seed + count):
        outcomes.append(outcome := run_case(draw_case(seed)))
        if short := list(shortfalls(outcome)):
            print(f"{outcome.case}: {', '.join(short)}", flush=True)
    return 0 if report(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
