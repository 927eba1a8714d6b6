"""Timing and verdicts that the benchmarks share."""

import math
import time


def best_s(actions, rounds=5, clock=time.perf_counter):
    """The least time of each action. They take turns, so that a busy moment of the machine hits all alike."""
    best = dict.fromkeys(actions, math.inf)
    for _ in range(rounds):
        for name, action in actions.items():
            # One that is far behind need not be timed again.
            if best[name] == math.inf or best[name] < 20 * min(best.values()):
                began = clock()
                action()
                best[name] = min(best[name], clock() - began)
    return best


def verdict(holds):
    return "holds" if holds else "MISSED"
