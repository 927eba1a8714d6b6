"""Finding the zero and the shunt's step in the readings of a bridge at rest."""

from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.errors import InputError

# Readings are judged in windows of this length, and a level must last for several.
WINDOW_S = 0.1
FEWEST_WINDOWS = 5
STEP_OVER_NOISE = 10.0
STEPS_AGREE = 0.03


@dataclass(frozen=True, slots=True)
class ShuntStep:
    """In the unit of the readings. `noise` is a standard deviation."""

    zero: float
    step: float
    noise: float
    at_s: float


@dataclass(frozen=True, slots=True)
class _Level:
    first: int
    end: int
    value: float
    noise: float


def window_samples(rate_hz: float) -> int:
    return max(2, round(WINDOW_S * rate_hz))


def summarise(readings: Floats, samples: int) -> Floats:
    """Mean and standard deviation of each whole window, as two rows."""
    windows = readings[: len(readings) // samples * samples].reshape(-1, samples)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.array([windows.mean(axis=1), windows.std(axis=1, ddof=1)])


def find_shunt_step(summary: Floats, window_s: float) -> ShuntStep:
    """A shunt is switched in at once, and the reading is quiet before and after. The level before it is the zero."""
    levels = _levels(summary)
    steps = []
    for at, (before, during) in enumerate(zip(levels, levels[1:], strict=False)):
        step, noise = during.value - before.value, max(before.noise, during.noise)
        if during.first - before.end > 3 or abs(step) <= STEP_OVER_NOISE * noise:
            continue
        returns = at + 2 < len(levels) and abs(levels[at + 2].value - before.value) < STEPS_AGREE * abs(step)
        steps.append((returns, ShuntStep(before.value, step, noise, before.end * window_s)))
    if not steps:
        raise InputError(
            "no shunt step was found; record a few seconds at rest, a few with the shunt in, and a few without it again"
        )
    # A level that the reading comes back from is the shunt's. A lone step is taken as the shunt going in.
    found = [step for returns, step in steps if returns] or [step for _, step in steps]
    first = found[0]
    for other in found[1:]:
        if abs(abs(other.step / first.step) - 1) > STEPS_AGREE:
            raise InputError(
                f"there are steps of {first.step:.4g} at {first.at_s:.1f} s and {other.step:.4g} at "
                f"{other.at_s:.1f} s; cut the recording down to the shunt's own"
            )
    return first


def _levels(summary: Floats) -> list[_Level]:
    means, deviations = summary
    known = np.isfinite(means)
    if known.sum() < 2 * FEWEST_WINDOWS:
        return []
    # The rest may be a small part of a recording that goes on to a run.
    quietest = float(np.sort(deviations[known])[min(2 * FEWEST_WINDOWS, known.sum() // 2)])
    allowed = max(5 * quietest, 0.002 * float(np.ptp(np.quantile(means[known], [0.02, 0.98]))))
    levels: list[_Level] = []
    first = 0
    for at in range(len(means) + 1):
        is_quiet = at < len(means) and deviations[at] <= allowed
        if is_quiet and abs(means[at] - means[first]) <= allowed:
            continue
        if at - first >= FEWEST_WINDOWS:
            level = _Level(first, at, float(np.median(means[first:at])), float(np.median(deviations[first:at])))
            # A spike does not end a level.
            if levels and abs(level.value - levels[-1].value) <= allowed and first - levels[-1].end <= FEWEST_WINDOWS:
                earlier = levels.pop()
                longer = max(earlier, level, key=lambda part: part.end - part.first)
                level = _Level(earlier.first, at, longer.value, longer.noise)
            levels.append(level)
        first = at if is_quiet else at + 1
    return levels
