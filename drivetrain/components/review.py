"""Diering's design review: three measured load cases against the service factor of each part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Literal

from drivetrain.description.mill import Starter
from drivetrain.description.parts import Side
from drivetrain.operation.results import StartReport

Case = Literal["steady", "oscillating", "start"]
LoadCases = dict[Case, float | None]
RECOMMENDED_FACTOR: dict[Starter, float] = {"lrs": 2.5, "e-lrs": 1.75}
FACTOR_STEPS = 20


@dataclass(frozen=True)
class Verdict:
    """Whether a part's service factor covers the measured load cases.

    `adequate` is None while no measured case exceeds the factor, but one is still missing.
    """

    exceeded_by: list[Case]
    adequate: bool | None


def peak_pct(start: StartReport, side: Side = "pinion") -> float | None:
    """The highest torque of a start, on the shaft of this side if that was measured."""
    peaks: dict[Side, list[float]] = {
        own: [abs(peak.peak_pct) for peak in (shaft.switch_on, *shaft.short_circuits, shaft.hump) if peak]
        for own, shaft in start.shafts.items()
    }
    return max(peaks.get(side) or chain(*peaks.values()), default=None)


def load_cases(
    side: Side, steady_pct: float | None, oscillation_range_pct: float | None, starts: Sequence[StartReport]
) -> LoadCases:
    """The steady, oscillating and starting torque on one side of the reducer, in % of rated."""
    peaks = [peak for start in starts if (peak := peak_pct(start, side))]
    swinging = None if steady_pct is None or oscillation_range_pct is None else steady_pct + oscillation_range_pct / 2
    return {"steady": steady_pct, "oscillating": swinging, "start": max(peaks, default=None)}


def needed_factor(cases: LoadCases) -> float | None:
    """The service factor that covers the largest case, rounded up to 0.05.

    Without a start it would flatter the mill, and so is None.
    """
    if cases["start"] is None:
        return None
    return math.ceil(round(max(pct or 0.0 for pct in cases.values()) / 100 * FACTOR_STEPS, 6)) / FACTOR_STEPS


def verdict(service_factor: float, cases: LoadCases) -> Verdict:
    exceeded = [case for case, pct in cases.items() if pct is not None and pct > 100 * service_factor]
    return Verdict(exceeded, False if exceeded else None if None in cases.values() else True)
