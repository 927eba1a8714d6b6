"""Inspections of a drive's shaft, and the growth of a crack since the last one."""

from datetime import datetime

import sqlalchemy as sa
from pydantic import BaseModel, Field

from drivetrain.bounds import Bounds
from drivetrain.errors import InputError
from drivetrain.fatigue import cracks, life, usage
from drivetrain.fatigue.counting.kernels import STEADY
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.pattern import Pattern
from drivetrain.times import rfc3339
from ingest.messages import CLOCK_LEAD_S
from service.views.fatigue.use import NO_SHAFT, read_use
from service.views.scope import NotFound, Scope
from service.views.shapes import Time
from storage.tables import journal, records, tallies
from storage.tables.names import Names

LEAST_DEPTH_MM = 0.01
# Chosen: inspect halfway to the critical depth.
INSPECT_AT = 0.5
LONGEST_DATED_YEARS = 100


class Inspection(BaseModel):
    time: Time
    crack_depth_mm: float | None = Field(description="Null if no crack was found.")
    who: str
    note: str


class Crack(BaseModel):
    """Without a crack found at an inspection, it is that of an assumed flaw, and sets the inspection interval."""

    reason: str = Field(description="Why there is no forecast, or else what it rests on.")
    provisional: bool = False
    inspection: Inspection | None = Field(None, description="The latest of the shaft that is fitted now.")
    since: Time | None = Field(None, description="That inspection, or else the fitting or the first sample.")
    initial_depth_mm: float | None = None
    assumed: bool = Field(True, description="False if the initial depth was measured.")
    as_of: Time | None = Field(None, description="The end of the data, or a later inspection.")
    depth_mm: float | None = Field(None, description="Calculated, at `as_of`.")
    critical_depth_mm: float | None = None
    plane_deg: int | None = None
    growing: bool | None = Field(None, description="False if every recent cycle is under the threshold.")
    years_to_critical: float | None = Field(None, description="From `as_of`. Null if the crack does not grow.")
    time_to_critical: str = "cannot be told"
    critical_at: Time | None = Field(None, description="Null beyond 100 years.")
    next_inspection_at: Time | None = None
    inspection_overdue: bool | None = None


def inspections_view(
    scope: Scope, mill: str, drive: str, before: tuple[float, str] | None = None, limit: int | None = None
) -> list[Inspection]:
    """Newest first, those of earlier shafts included."""
    stored = records.read(scope.connection, scope.drive_id(mill, drive), "inspection", before=before, limit=limit)
    return [Inspection(time=each.time, **each.data) for each in stored]


def record_inspection(scope: Scope, mill: str, drive: str, inspection: Inspection) -> None:
    """The scope's connection must be one that writes. An inspection with the time of an earlier one corrects it."""
    scope.drive_id(mill, drive)
    if (shaft := scope.mill(mill).drives[drive].pinion_shaft) is None:
        raise NotFound(NO_SHAFT)
    Bounds("crack_depth_mm", LEAST_DEPTH_MM, shaft.diameter_mm).check(inspection.crack_depth_mm)
    if not 0 <= inspection.time <= scope.now + CLOCK_LEAD_S:
        raise InputError(f"time: expected 1970 to now, {rfc3339(scope.now)}; record an inspection once it is done")
    record = records.Record("inspection", inspection.time, "", inspection.model_dump(exclude={"time"}))
    records.write(scope.connection, [(Names().drive(scope.connection, mill, drive), record)])
    details = {"at": rfc3339(inspection.time), "crack_depth_mm": inspection.crack_depth_mm}
    entry = journal.Entry(scope.now, mill, drive, "shaft_inspected", inspection.who, inspection.note, details=details)
    journal.write(scope.connection, entry)


def _fitted_at(connection: sa.Connection, mill: str, drive: str) -> float | None:
    replaced = journal.read(connection, limit=1, mill=mill, drive=drive, action="shaft_replaced")
    return datetime.fromisoformat(replaced[0]["details"]["at"]).timestamp() if replaced else None


def _cycles_since(scope: Scope, drive_id: int, pattern: Pattern, since: float, until: float) -> Cycles:
    """Those that were measured, and the recent ones in place of those that were not."""
    book = pattern.book
    if since >= until:
        return pattern.cycles.repeated(0.0)
    stored = tallies.read_sum(scope.connection, drive_id, [each.number for each in book.ledgers], since)
    repeats = pattern.repeats * max(until - since - usage.sampled_s(stored.usage), 0) / life.YEAR_S
    repeats[STEADY] += stored.usage[usage.BLIND_S] / pattern.seen_s
    parts = [Cycles.closed(stored.cells), Cycles.still_open(book.residues, since), pattern.cycles.repeated(repeats)]
    return Cycles.joined(parts)


def crack_view(scope: Scope, mill: str, drive: str) -> Crack:
    book, own = scope.summary(mill, drive).book, scope.mill(mill).drives[drive]
    if own.pinion_shaft is None:
        return Crack(reason=NO_SHAFT)
    growth, fitted = own.crack_growth, _fitted_at(scope.connection, mill, drive)
    last = next((each for each in inspections_view(scope, mill, drive, limit=1) if each.time > (fitted or -1)), None)
    found_mm = last.crack_depth_mm if last else None
    left = life.remaining_life("critical_plane", book.damage, book.prior_damage, book.recent)
    view = Crack(reason=left.reason, provisional=left.provisional, inspection=last, assumed=found_mm is None)
    view.initial_depth_mm = found_mm or growth.flaw_mm
    if (pattern := read_use(scope, mill, drive).pattern("critical_plane")) is None:
        return view

    times = [time for each in book.ledgers for time in (each.since, each.until) if time is not None]
    view.since = since = last.time if last else fitted or min(times, default=scope.now)
    view.as_of = as_of = max([since, *times])
    past = _cycles_since(scope, scope.drive_id(mill, drive), pattern, since, as_of)
    yearly = pattern.cycles.repeated(pattern.repeats)
    crack = cracks.forecast(pattern.shaft, growth, view.initial_depth_mm, past, yearly)
    lasts_s = (as_of - since) * crack.past_share + crack.years * life.YEAR_S

    view.depth_mm, view.critical_depth_mm, view.plane_deg = crack.depth_mm, crack.critical_depth_mm, crack.plane_deg
    view.growing, view.time_to_critical = crack.years < life.LONGEST_YEARS, "does not grow"
    if view.growing:
        view.years_to_critical = crack.years
        view.time_to_critical = life.years_in_words(crack.years) if crack.years else "reached"
    view.critical_at = since + lasts_s if crack.years <= LONGEST_DATED_YEARS else None
    view.next_inspection_at = since + min(INSPECT_AT * lasts_s, growth.longest_interval_days * 86_400)
    view.inspection_overdue = view.next_inspection_at <= scope.now
    return view
