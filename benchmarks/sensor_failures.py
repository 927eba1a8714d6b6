"""Drawn failures of one sensor on simulated mills, each held against the same run without it.

It fails on any breach of the rule, or if under 99 % are blamed on the right channel in time. Failures that the manual
names as unrecognisable are counted apart. The limits were chosen on other seeds than 58,000 to 59,999.
"""

import math
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, count

from tests.failure_run import deadline_s, draw_case, run_cases, why_unrecognisable

# They share the run without a failure, which halves the time.
FAILURES_A_MILL = 3


def cases_of(seed):
    return [draw_case(seed, number) for number in range(FAILURES_A_MILL)]


def one_mill(seed):
    with tempfile.TemporaryDirectory() as folder:
        return [(f"{seed}.{number}", each) for number, each in enumerate(run_cases(cases_of(seed), folder))]


def main(cases=1000, first_seed=58_000):
    seeds, tally = [], Counter()
    for seed in count(first_seed):
        seeds.append(seed)
        if (cases := cases - sum(why_unrecognisable(case) is None for case in cases_of(seed))) <= 0:
            break
    with ProcessPoolExecutor() as pool:
        for seed, outcome in chain.from_iterable(pool.map(one_mill, seeds)):
            kind = why_unrecognisable(outcome.case) or "recognisable"
            # A failure that the run ends too soon to show is due nowhere, unless it is blamed on another channel.
            is_due = deadline_s(outcome.case) < math.inf or bool(outcome.blamed)
            tally[kind, "cases"] += 1
            tally[kind, "breaches"] += bool(outcome.breaches)
            tally[kind, "of a life only"] += bool(outcome.breaches) and all("life" in each for each in outcome.breaches)
            tally[kind, "due"] += is_due
            tally[kind, "blamed in time"] += outcome.is_blamed_in_time
            if kind == "recognisable" and (outcome.breaches or (is_due and not outcome.is_blamed_in_time)):
                print(f"{seed}: {outcome.case}\n    {outcome.breaches[:3]}, blamed {outcome.blamed}", flush=True)
    columns = ("cases", "breaches", "of a life only", "due", "blamed in time")
    print(*(f"{column:>15}" for column in columns))
    for kind in sorted({kind for kind, _ in tally}, key=lambda kind: -tally[kind, "cases"]):
        print(*(f"{tally[kind, column]:15}" for column in columns), f" {kind}")
    in_time = tally["recognisable", "blamed in time"] / tally["recognisable", "due"]
    if tally["recognisable", "breaches"] or in_time < 0.99:
        sys.exit("MISSED")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
