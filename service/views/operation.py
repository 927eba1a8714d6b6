"""Starts, and the other things that a drive did."""

import bisect
from typing import Any

from pydantic import BaseModel, Field

from drivetrain.operation import results
from drivetrain.signals.results import Repair
from ingest.pipeline.starts import same_start_s
from service.views.scope import Scope
from service.views.shapes import Time, shape_of
from storage import records, starts

DriveStart: Any = shape_of(results.StartReport)
Stop: Any = shape_of(results.StopReport)
Barring: Any = shape_of(results.BarringReport)
Spectrum: Any = shape_of(results.Spectrum, amplitudes_pct=list[float])
RepairView: Any = shape_of(Repair)


class EventView(BaseModel):
    time: Time
    type: results.EventType


class Waveform(BaseModel):
    id: int
    cause: str
    time: Time
    start: Time = Field(description="Of the first sample, before the lead-in.")
    seconds: float


class Start(BaseModel):
    id: int
    time: Time
    drives: dict[str, DriveStart] = Field(description="A figure is null where the signals did not show it.")


def start_views(scope: Scope, mill: str, found: list[tuple[int, float]]) -> list[Start]:
    """`found` are ids and times. Each report of a drive belongs to the start that is nearest to it."""
    description = scope.mill(mill)
    if not found:
        return []
    reach_s = same_start_s(description)
    since, until = min(time for _, time in found) - reach_s, max(time for _, time in found) + reach_s
    times = sorted(
        time for _, time in starts.read(scope.connection, mill, since=since - reach_s, until=until + reach_s)
    )
    reports: dict[tuple[float, str], dict[str, Any]] = {}
    for drive in description.drives:
        for record in records.read(scope.connection, scope.drive_id(mill, drive), "start", since=since, until=until):
            at = bisect.bisect(times, record.time)
            _, nearest = min((abs(time - record.time), time) for time in times[max(at - 1, 0) : at + 1])
            reports[nearest, drive] = record.data
    return [
        Start(
            id=start_id,
            time=time,
            drives={
                drive: DriveStart(**reports.get((time, drive), {"time": time, "outcome": "unknown"}))
                for drive in description.drives
            },
        )
        for start_id, time in found
    ]
