"""The energy that a drive's motor took in a span."""

import math

from service.views.scope import Scope
from storage.tables.rollups import read_trends

_HOUR_S, _MINUTE_S = 3600, 60


def energy_kwh(scope: Scope, mill: str, drive: str, since: float, until: float) -> float | None:
    """In the minutes that the span touches. None if the power was not known in any of them."""
    series = scope.series_ids(mill, drive).get("energy")
    if series is None:
        return None
    first = min(math.ceil(since / _HOUR_S) * _HOUR_S, until)
    last = max(until // _HOUR_S * _HOUR_S, first)
    parts = ((since, first, _MINUTE_S), (first, last, _HOUR_S), (last, until, _MINUTE_S))
    points = [
        point
        for begin, end, width_s in parts
        if begin < end
        for point in read_trends(scope.connection, [series], begin, end, width_s)[series]
    ]
    return sum(point.mean * point.samples for point in points) if points else None
