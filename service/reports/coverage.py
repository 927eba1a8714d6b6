"""How much of a span was measured."""

import math
from collections.abc import Iterable

import numpy as np

from drivetrain.health.status import BLIND
from service.views.health import Spell


def failed_s(spells: Iterable[Spell], heard: Iterable[float], width_s: float) -> float:
    """The time with data in which any channel was blind. `heard` are the beginnings of the buckets that have data."""
    begins, total_s, reached = np.fromiter(heard, float), 0.0, -math.inf
    for spell in sorted(spells, key=lambda each: each.fault.since):
        since, until = max(spell.fault.since, reached), math.inf if spell.until is None else spell.until
        if spell.fault.status in BLIND and until > since:
            total_s += float((np.minimum(begins + width_s, until) - np.maximum(begins, since)).clip(0).sum())
            reached = until
    return total_s
