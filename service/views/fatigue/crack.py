"""Inspections of a drive's shaft, and the growth of a crack since the last one."""

from pydantic import BaseModel, Field

from drivetrain.fatigue import cracks, life, usage
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.found_crack import CrackOutlook, FoundCrack
from drivetrain.fatigue.pattern import Pattern
from service.views.fatigue.use import NO_SHAFT, read_use
from service.views.scope import Scope
from service.views.shapes import Time
from storage.tables import inspections, records, tallies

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
    at_most: bool = Field(False, description="The loads were higher than measured, so the true time is shorter.")
    finding: str | None = Field(None, description="Of a found crack: what the `crack` alarm goes by, in a sentence.")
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


def _cycles_since(scope: Scope, drive_id: int, pattern: Pattern, since: float, until: float) -> Cycles:
    """Those that were measured, and the recent ones in place of those that were not."""
    book = pattern.book
    if since >= until:
        return pattern.cycles.repeated(0.0)
    stored = tallies.read_sum(scope.connection, drive_id, [each.number for each in book.ledgers], since)
    unmeasured = pattern.cycles_in(stored.usage, max(until - since - usage.sampled_s(stored.usage), 0))
    return Cycles.joined([Cycles.closed(stored.cells), Cycles.still_open(book.residues, since), unmeasured])


def _watched_forecast(crack: FoundCrack, outlook: CrackOutlook) -> cracks.CrackForecast:
    """What the alarm goes by, for a found crack of which the recent weeks tell nothing."""
    years = min(outlook.days * 86_400 / life.YEAR_S, life.LONGEST_YEARS)
    past_share = float(crack.found_mm < outlook.critical_mm)
    return cracks.CrackForecast(outlook.plane_deg, outlook.depth_mm, outlook.critical_mm, years, past_share)


def crack_view(scope: Scope, mill: str, drive: str) -> Crack:
    book, own = scope.summary(mill, drive).book, scope.mill(mill).drives[drive]
    if own.pinion_shaft is None:
        return Crack(reason=NO_SHAFT)
    growth, fitted = own.crack_growth, inspections.fitted_at(scope.connection, mill, drive)
    record = inspections.latest(scope.connection, mill, drive, fitted)
    last = Inspection(time=record.time, **record.data) if record else None
    found_mm, outlook = last.crack_depth_mm if last else None, book.crack.outlook if book.crack else None
    left = life.Wear.of("critical_plane", book).life
    view = Crack(reason=left.reason, provisional=left.provisional, inspection=last, assumed=found_mm is None)
    view.initial_depth_mm, view.at_most = found_mm or growth.flaw_mm, left.at_most
    view.finding = f"An inspection found {outlook.text}." if outlook else None

    if pattern := read_use(scope, mill, drive).pattern("critical_plane"):
        times = [time for each in book.ledgers for time in (each.since, each.until) if time is not None]
        since = last.time if last else fitted or min(times, default=scope.now)
        as_of = max([since, *times])
        past = _cycles_since(scope, scope.drive_id(mill, drive), pattern, since, as_of)
        crack = cracks.forecast(pattern.shaft, growth, view.initial_depth_mm, past, pattern.yearly_cycles)
    elif book.crack and outlook:
        since, as_of, crack = book.crack.inspected_at, book.crack.as_of, _watched_forecast(book.crack, outlook)
        basis = "the last running that was measured"
        if outlook.assumed_bending_mpa:
            basis = f"a bending range of {outlook.assumed_bending_mpa:.0f} MPa"
        view.reason, view.provisional = f"{left.reason}, so {basis} is assumed, without a break", True
    else:
        return view
    view.since, view.as_of = since, as_of
    lasts_s = (as_of - since) * crack.past_share + crack.years * life.YEAR_S

    view.depth_mm, view.critical_depth_mm, view.plane_deg = crack.depth_mm, crack.critical_depth_mm, crack.plane_deg
    view.growing, view.time_to_critical = crack.years < life.LONGEST_YEARS, "does not grow"
    if view.growing:
        view.years_to_critical = crack.years
        view.time_to_critical = life.years_in_words(crack.years, at_most=view.at_most) if crack.years else "reached"
    view.critical_at = since + lasts_s if crack.years <= LONGEST_DATED_YEARS else None
    view.next_inspection_at = since + min(INSPECT_AT * lasts_s, growth.longest_interval_days * 86_400)
    view.inspection_overdue = view.next_inspection_at <= scope.now
    return view
