"""Simulated starts with and without radio errors, and the score of a despiked signal against the clean one."""

import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drivetrain.block import LOAD_CHANNELS
from drivetrain.description import Mill
from drivetrain.signals.scaling import usual_size
from drivetrain.simulation import Rest, Run
from drivetrain.simulation.dynamics import Truth, draw, simulate

TABLE = tomllib.loads((Path(__file__).parent.parent / "site.toml").read_text())["mills"]["sag1"]
STARTERS = ("lrs", "grid", "e-lrs", "vsd", "clutch")
RATES_HZ = (500, 600, 800, 1000, 1200, 2000, 2400)
ERRORS_PER_MIN = 8
# What is left of an error may stick out of the clean signal by this share of rated.
LEFT_OVER = 0.1


@dataclass
class Trial:
    """One start, a short run and a stop. `errors` are (kind, rows, first sample, end) at the logger."""

    seed: int
    starter: str
    rate_hz: float
    cutoff_hz: float
    noise_pct: float
    tooth_pct: float
    clean: np.ndarray
    dirty: np.ndarray
    errors: list


def mill_with(starter):
    return Mill.model_validate(TABLE | {"starter": starter})


def usual_sizes(mill):
    return np.array([usual_size(mill, name) for name in LOAD_CHANNELS])


def trial(seed):
    """One mill in five has a locked charge, and one in four a damaged tooth."""
    random, starter = np.random.default_rng(seed), STARTERS[seed % len(STARTERS)]
    mill = mill_with(starter)
    drawn = draw(mill, random, is_healthy=random.random() < 0.2, is_locked=random.random() < 0.2)
    tooth_pct = random.uniform(20, 150) * (random.random() < 0.25)
    behaviour, rate_hz = replace(drawn.behaviour, tooth_impact_pct=tooth_pct), float(random.choice(RATES_HZ))
    steps, truth, signals = [Rest(2, behaviour), Run(8, behaviour)], Truth(), []
    for per_min in (0, ERRORS_PER_MIN):
        instruments = replace(drawn.instruments, radio_errors_per_min=per_min)
        keys = {"machine": drawn.machine, "instruments": instruments, "truth": truth if per_min else None}
        blocks = list(simulate(mill, steps, start_time=0, rate_hz=rate_hz, block_s=1000, seed=seed, **keys))
        signals.append(np.array([np.concatenate([each.channels[name] for each in blocks]) for name in LOAD_CHANNELS]))
    errors = [
        (each.kind, [*map(LOAD_CHANNELS.index, each.channels)], int(each.time * rate_hz), int(each.end * rate_hz) + 1)
        for each in truth.radio_errors
    ]
    return Trial(seed, starter, rate_hz, drawn.instruments.cutoff_hz, behaviour.noise_pct, tooth_pct, *signals, errors)


def sticks_out(loads, clean, span):
    """How far one channel lies outside the clean signal's own range over the same samples."""
    return np.abs(loads[span] - np.clip(loads[span], clean[span].min(), clean[span].max())).max()


def left_of_errors(each, despiked, rows):
    """For each error that shows on these rows, what is left of it as a share of rated, and its span."""
    usual, margin = usual_sizes(mill_with(each.starter)), round(0.01 * each.rate_hz)
    for _kind, hit, first, end in each.errors:
        span = slice(max(first - margin, 0), end + 3 * margin)
        # A zero at rest is no error that anyone could see, or needs to.
        shown = [row for row in hit if row in rows and first < each.clean.shape[1]]
        shown = [row for row in shown if sticks_out(each.dirty[row], each.clean[row], span) > LEFT_OVER * usual[row]]
        if shown:
            yield max(sticks_out(despiked[row], each.clean[row], span) / usual[row] for row in shown), span
