"""How much the alarms ask of an operator, in the usual measures of ISA-18.2."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

WINDOW_S, FLOOD_OVER = 600, 10
CHATTER_TIMES, CHATTER_S = 3, 60.0
STANDING_S = 86_400.0


@dataclass(frozen=True)
class Rates:
    mean_per_10_min: float
    peak_per_10_min: int
    flood_pct: float


def rates(times: Sequence[float], since: float, until: float) -> Rates:
    """`times` are when an operator was called. The windows are the clock's ten minutes."""
    counts = Counter(int(time // WINDOW_S) for time in times).values()
    windows = max(math.ceil(until / WINDOW_S) - math.floor(since / WINDOW_S), 1)
    floods = sum(count > FLOOD_OVER for count in counts)
    return Rates(len(times) / windows, max(counts, default=0), 100 * floods / windows)


def chatters(times: Sequence[float]) -> bool:
    """Whether one alarm, raised at these times in order, came three times within a minute."""
    return any(last - first <= CHATTER_S for first, last in zip(times, times[CHATTER_TIMES - 1 :], strict=False))
