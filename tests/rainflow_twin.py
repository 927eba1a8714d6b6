"""Rainflow and damage the slow and obvious way, to check the kernels against."""

import math

import numpy as np
from pylife.stress import rainflow


def reversals(signal, gate):
    """The first sample, each extreme from which the signal turns back by more than the gate, and the latest extreme."""
    signal = [float(value) for value in signal]
    moved = next((n for n in range(len(signal)) if max(signal[: n + 1]) - min(signal[: n + 1]) > gate), None)
    if moved is None:
        return signal[:1]
    turn = min(signal[:moved]) if signal[moved] > signal[0] else max(signal[:moved])
    points = [signal[0], *([turn] if turn != signal[0] else []), signal[moved]]
    for value in signal[moved:]:
        rising = points[-1] > points[-2]
        if value > points[-1] if rising else value < points[-1]:
            points[-1] = value
        elif abs(value - points[-1]) > gate:
            points.append(value)
    return points


def count(signal, gate=0.0):
    """Closed cycles as (from, to), and the residue."""
    closed, residue = [], []
    for point in reversals(signal, gate):
        residue.append(point)
        while len(residue) >= 4:
            a, b, c, d = residue[-4:]
            if not (abs(b - c) <= abs(a - b) and abs(b - c) <= abs(c - d)):
                break
            closed.append((b, c))
            del residue[-3:-1]
    return closed, residue


def pylife_cycles(signal):
    recorder = rainflow.LoopValueRecorder()
    rainflow.FourPointDetector(recorder=recorder).process(np.asarray(signal, dtype=float))
    return list(zip(recorder.values_from, recorder.values_to, strict=True))


def miner(signal, one_cycle, gate=0.0):
    """The sum of one_cycle(range, mean) over the closed cycles, and half of it over the residue."""
    closed, residue = count(signal, gate)
    halves = zip(residue, residue[1:], strict=False)
    return math.fsum(
        weight * one_cycle(abs(a - b), (a + b) / 2) for weight, pairs in ((1, closed), (0.5, halves)) for a, b in pairs
    )


def reference_cycle(range_mpa, mean_mpa, below_knee="extend"):
    """One cycle on the shaft of site.toml."""
    knee = 0.68 * 0.75 * 0.897 * 0.5 * 980
    slope = 3 / math.log10(0.8 * 980 / knee)
    if mean_mpa >= 980:
        return 1.0
    amplitude = 2.2 * range_mpa / 2 / (1 - max(mean_mpa, 0) / 980)
    if amplitude < knee and below_knee == "cutoff":
        return 0.0
    if amplitude < knee and below_knee == "haibach":
        slope = 2 * slope - 1
    return min(1.0, 1 / (1e6 * (knee / amplitude) ** slope))
