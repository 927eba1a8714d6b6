"""Starts, and the other things that a drive did."""

import bisect
from typing import Annotated, Any

import msgspec
from pydantic import BaseModel, BeforeValidator, Field

from alarms.rules import limits_for
from drivetrain.operation import results
from drivetrain.operation.survey import HISTORY, StartComparison, compare_start
from ingest.pipeline.stages.starts import same_start_s
from service.views.scope import Scope
from service.views.shapes import Time, shape_of
from storage.packing import from_text
from storage.tables import records, starts

# The main shaft shows a start this long at most after the motor does.
CLUTCH_REACH_S = 30.0

_StartReport: Any = shape_of(results.StartReport)
Stop: Any = shape_of(results.StopReport)
Barring: Any = shape_of(results.BarringReport)
Spectrum: Any = shape_of(results.Spectrum, amplitudes_pct=Annotated[list[float], BeforeValidator(from_text)])


class RepairView(BaseModel):
    """Samples that the radio link corrupted, and that were bridged."""

    time: Time
    channel: str
    samples: int
    kind: str
    worst_value: float


class RawSamplesView(BaseModel):
    """The repair at `time`: one channel from `first_time` on, in kNm or MPa at the gauge. Null is no sample."""

    time: Time
    channel: str
    rate_hz: float
    first_time: Time
    raw: list[float | None]
    repaired: list[float | None]


class DoubtfulView(BaseModel):
    """An excursion that may be a radio error. It was left in the signal, and counts until it is struck or voided."""

    time: Time
    channel: str
    samples: int
    worst_value: float
    damage: float | None = Field(
        None, description="Of the second that begins with it. Null for later ones within that."
    )
    struck: bool = False
    voided: bool = Field(False, description="Its hour has been taken out of the ledger, and so it does not count.")


class EventView(BaseModel):
    time: Time
    type: results.EventType


class Waveform(BaseModel):
    id: int
    cause: str
    time: Time
    start: Time = Field(description="Of the first sample, before the lead-in.")
    seconds: float


class DriveStart(_StartReport):  # type: ignore[misc]
    comparison: StartComparison = Field(description="With the published survey, and with the drive's earlier starts.")
    clutch_slip_s: float | None = Field(None, description="Of a ring-ball mill: until the clutch first locks.")
    main_shaft_peak_pct: float | None = Field(None, description="Of a ring-ball mill: up to 10 s after that.")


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
    shown = {time for _, time in found}
    drives: dict[float, dict[str, DriveStart]] = {time: {} for time in shown}
    for drive in description.drives:
        drive_id, limit_pct = scope.drive_id(mill, drive), limits_for("peak_torque", description, drive).first_limit
        stored = records.read(scope.connection, drive_id, "start", since=since, until=until)
        stored += records.read(scope.connection, drive_id, "start", until=since, limit=HISTORY)
        reports = [msgspec.convert(record.data, results.StartReport) for record in reversed(stored)]
        slips = (
            records.read(scope.connection, drive_id, "clutch", since=since, until=until)
            if description.ring_ball
            else []
        )
        numbers = {}
        for number, report in enumerate(reports):
            at = bisect.bisect(times, report.time)
            distance_s, nearest = min((abs(time - report.time), time) for time in times[max(at - 1, 0) : at + 1])
            if distance_s <= reach_s:
                numbers[nearest] = number
        for time in shown:
            report, earlier = results.StartReport(time, "unknown"), []
            if time in numbers:
                report, earlier = reports[numbers[time]], reports[max(numbers[time] - HISTORY, 0) : numbers[time]]
            comparison = compare_start(description, drive, report, earlier, limit_pct=limit_pct)
            drives[time][drive] = view = DriveStart(**msgspec.to_builtins(report), comparison=comparison)
            slip = min(slips, key=lambda each: abs(each.time - time), default=None)
            if slip and abs(slip.time - time) <= CLUTCH_REACH_S:
                view.clutch_slip_s, peak_knm = slip.data["slip_s"], slip.data["peak_knm"]
                view.main_shaft_peak_pct = peak_knm and 100 * peak_knm / description.pinion_torque_knm
    return [Start(id=start_id, time=time, drives=drives[time]) for start_id, time in found]
