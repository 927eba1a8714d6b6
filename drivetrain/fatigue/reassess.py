"""Works out the damage of stored cycles again, with another S-N curve or material."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from drivetrain.arrays import Floats
from drivetrain.bounds import Bounds
from drivetrain.description import Shaft
from drivetrain.errors import InputError
from drivetrain.fatigue import usage
from drivetrain.fatigue.cycles import Cycles, shaft_matrix


def _bounds(key: str) -> Bounds:
    lowest, highest = Shaft.model_fields[key].metadata
    return Bounds(key, lowest.ge, highest.le)


# The diameters and the gate are not among them, as they decided which cycles were stored.
NUMBERS = {
    key: _bounds(key)
    for key in (
        "ultimate_strength_mpa",
        "surface_factor",
        "size_factor",
        "reliability_factor",
        "temperature_factor",
        "notch_factor",
        "endurance_limit_mpa",
        "slope",
    )
}
KEYS = (*NUMBERS, "below_knee", "mean_stress")


def changed_shaft(shaft: Shaft, changes: Mapping[str, Any]) -> Shaft:
    """The shaft with some of its fatigue data changed. Raises InputError for a bad key or value."""
    for key, value in changes.items():
        if key not in KEYS:
            raise InputError(f"{key}: expected one of {', '.join(KEYS)}")
        if key in NUMBERS:
            NUMBERS[key].check(value)
    try:
        return Shaft.model_validate(shaft.model_dump() | dict(changes))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(": ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])) from None


@dataclass(frozen=True)
class Reassessed:
    """The damage before and after a change of shaft data, each as [column, phase].

    `counted` is the ledger's, from exact ranges, and `binned` the same curve on the matrices. `least` and `most` are
    `changed` with every cycle at the lower and the upper edge of its range bin.
    """

    counted: Floats
    binned: Floats
    changed: Floats
    least: Floats
    most: Floats


def reassess(shaft: Shaft, other: Shaft, used: Floats, cells: Floats, still_open: Cycles) -> Reassessed:
    """Judge the cycles of one ledger, which was counted with `shaft`, again with `other`."""
    closed = Cycles.closed(cells)
    lower_mpa, upper_mpa = shaft_matrix(cells).range_edges_mpa
    least = replace(closed, ranges_mpa=np.minimum(lower_mpa, closed.ranges_mpa))
    most = replace(closed, ranges_mpa=np.maximum(upper_mpa, closed.ranges_mpa))
    open_before, open_after = still_open.damage(shaft), still_open.damage(other)
    return Reassessed(
        usage.damage_of(used) + open_before,
        closed.damage(shaft) + open_before,
        *(each.damage(other) + open_after for each in (closed, least, most)),
    )
