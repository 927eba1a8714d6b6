"""Simulated errors of a radio link, for trials and tests."""

from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.signals.despiking.verdict import KINDS

LONGEST_ERROR = 100
# Clean samples between two errors and at both ends.
SPACING = 20
SHARE_ON_ALL_ROWS = 0.3


@dataclass(frozen=True, slots=True)
class RadioError:
    first: int
    samples: int
    kind: str
    rows: tuple[int, ...]


def draw_error(random: np.random.Generator, first: int, rows: list[int]) -> RadioError:
    """Each kind is as likely as the others. A spike has 1 to 3 samples, the rest 1 to 100."""
    kind = KINDS[random.integers(len(KINDS))]
    samples = int(random.integers(1, (3 if kind == "spike" else LONGEST_ERROR) + 1))
    hit = rows if random.random() < SHARE_ON_ALL_ROWS else [rows[random.integers(len(rows))]]
    return RadioError(first, samples, kind, tuple(hit))


def apply_error(random: np.random.Generator, loads: Floats, error: RadioError, full_scale: dict[int, float]) -> None:
    for row in error.rows:
        span = loads[row, error.first : error.first + error.samples]
        scale = full_scale[row] * random.choice((-1.0, 1.0))
        match error.kind:
            case "spike":
                span += scale * random.uniform(0.1, 1.0, len(span))
            case "rail":
                span[:] = scale
            case "zero":
                span[:] = 0.0
            case _:
                span[:] = scale * random.uniform(-1.0, 1.0, len(span))
        np.clip(span, -abs(scale), abs(scale), out=span)


def inject_errors(
    loads: Floats, full_scale: dict[int, float], count: int, seed: int | np.random.Generator
) -> list[RadioError]:
    """Corrupt `loads` in place at `count` random places, or as many as fit. `full_scale` maps each row to its rail."""
    random = np.random.default_rng(seed)
    slot = LONGEST_ERROR + SPACING
    room = loads.shape[1] - SPACING
    count = max(0, min(count, room // slot))
    if not count or not full_scale:
        return []
    firsts = SPACING + np.sort(random.integers(0, room - count * slot + 1, count)) + slot * np.arange(count)
    errors = [draw_error(random, int(first), list(full_scale)) for first in firsts]
    for error in errors:
        apply_error(random, loads, error, full_scale)
    return errors
