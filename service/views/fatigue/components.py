"""The gears, bearings and rated parts of a drive under its measured loads."""

from dataclasses import dataclass

from pydantic import BaseModel, Field

from drivetrain.arrays import Floats
from drivetrain.components import bearings, review
from drivetrain.components.gears import ToothFatigue, tooth_fatigue
from drivetrain.components.load_table import LoadTable
from drivetrain.components.review import Case, LoadCases
from drivetrain.description import Mill
from drivetrain.description.parts import Bearing, Side
from drivetrain.fatigue import life, usage
from drivetrain.fatigue.ledger import RECENT_WEEKS, WEEK_S
from drivetrain.figures import sources_of
from drivetrain.health.effects import is_clipped
from drivetrain.operation.survey import HISTORY
from service.views.fatigue.life import GearStartCost, gear_start_cost
from service.views.fatigue.load_duration import load_sum, why_no_table
from service.views.fatigue.use import Use, read_use, start_reports, switch_on_peaks_knm
from service.views.health import ChannelFault, blinding_fault
from service.views.scope import Scope
from storage.tables import tallies
from storage.tables.rollups import read_trends

SIDES: tuple[Side, ...] = ("motor", "pinion")
_TOO_LITTLE = "too little steady running was measured"
_IN_DOUBT = "a gauge is in doubt for nearly all of the running: measure for longer, or compare the two torques"


class ToothView(BaseModel):
    allowable_mpa: float = Field(description="For lasting load.")
    rated_mpa: float = Field(description="At rated torque.")
    stress_mpa: dict[Case, float | None]
    over_allowable: list[Case]
    damage: float | None = Field(description="Miner's sum of all that was measured.")
    life_years: float | None = Field(description="What is left, at the recent pattern of use.")
    life: str


class GearView(BaseModel):
    contact: ToothView
    root: ToothView


class BearingView(BaseModel):
    equivalent_load_kn: float | None = None
    mean_rpm: float | None = None
    l10_h: float | None = Field(None, description="The running hours that nine in ten reach, at the recent use.")
    used_pct: float | None = Field(None, description="The share of its L10 life that all measured turns used.")


class PartReview(BaseModel):
    shaft: Side
    service_factor: float
    needed_factor: float | None
    exceeded_by: list[Case]
    adequate: bool | None = Field(description="Null while a load case is still unmeasured.")


class DesignReview(BaseModel):
    load_cases_pct: dict[Side, dict[Case, float | None]] = Field(
        description=f"The steady mean, that plus half the oscillation range, and the highest peak of {HISTORY} starts."
    )
    at_least: bool = Field(description="The torque is clipped, or a start's peak was clipped or partly missed.")
    needed_factor: float | None = Field(
        description="The largest load case, rounded up. Null until a start is measured."
    )
    recommended_factor: float | None = Field(description="Published, for this kind of starter.")
    parts: dict[str, PartReview]
    findings: list[str]


class Components(BaseModel):
    reason: str | None = Field(description="Why the gears and bearings have no life.")
    provisional: bool = Field(description="The lives rest on under a week of samples.")
    at_most: bool = Field(False, description="The torque was clipped, or no start was measured: the lives are shorter.")
    blind: ChannelFault | None = Field(None, description="While set, no torque is measured: all is from before.")
    review: DesignReview
    gear_start_cost: GearStartCost | None
    gears: dict[str, GearView]
    bearings: dict[str, BearingView]


def _recent_means(scope: Scope, mill: str, drive: str) -> dict[str, float]:
    """Of the steady figures, over the five weeks up to the last steady running."""
    latest, drive_id = scope.summary(mill, drive).latest, scope.drive_id(mill, drive)
    ids, voided = scope.series_ids(mill, drive), tallies.voided_hours(scope.connection, drive_id)
    means = {}
    for name in latest.keys() & {"torque_mean", "pinion_oscillation", "motor_oscillation"}:
        time, value = latest[name].time, latest[name].value
        series_id = ids.get(name, 0)
        hours = read_trends(scope.connection, [series_id], time - RECENT_WEEKS * WEEK_S, time + 1, 3600)[series_id]
        if kept := [hour for hour in hours if hour.time not in voided]:
            means[name] = sum(abs(hour.mean) * hour.samples for hour in kept) / sum(hour.samples for hour in kept)
        elif not hours:
            # The first minute is not yet in the rollups.
            means[name] = abs(value)
    return means


def _findings(mill: Mill, needed: float | None, parts: dict[str, PartReview], at_least: bool) -> list[str]:
    findings = [
        f"This mill needs a service factor of {'at least ' * at_least}{needed:.2f}."
        if needed
        else "The service factor that this mill needs cannot be told until a start has been measured."
    ]
    loads = {"steady": "steady torque", "oscillating": "torque oscillation", "start": "start peak"}
    findings += [
        f"{name} has a service factor of {part.service_factor:.2f}, which the {loads[part.exceeded_by[0]]} exceeds."
        for name, part in parts.items()
        if part.exceeded_by
    ]
    if recommended := review.RECOMMENDED_FACTOR.get(mill.starter):
        findings.append(f"{recommended:.2f} is recommended for this kind of starter.")
    if mill.starter == "grid":
        findings.append("A grid starter is advised against: no usual service factor covers its surveyed peaks.")
    return findings


def _calibration(gap_pct: float | None) -> list[str]:
    if gap_pct is None:
        return []
    return [
        f"The pinion's torque reads {abs(gap_pct):.0f} % of rated {'more' if gap_pct > 0 else 'less'} than the "
        "motor's. Check the calibration of both: the lives follow the pinion's gauge, and a few percent move them far."
    ]


def _review(scope: Scope, mill: str, drive: str) -> DesignReview:
    description, means = scope.mill(mill), _recent_means(scope, mill, drive)
    starts = start_reports(scope, mill, drive, limit=HISTORY)
    either = means.get("pinion_oscillation", means.get("motor_oscillation"))
    cases = {
        side: review.load_cases(side, means.get("torque_mean"), means.get(f"{side}_oscillation", either), starts)
        for side in SIDES
    }
    factors = {side: review.needed_factor(cases[side]) for side in SIDES}
    parts = {
        name: PartReview(
            **dict(part),
            **vars(review.verdict(part.service_factor, cases[part.shaft])),
            needed_factor=factors[part.shaft],
        )
        for name, part in description.drives[drive].ratings.items()
    }
    clipped = is_clipped(scope.summary(mill, drive).faults, sources_of("torque_mean"))
    needed, at_least = max(filter(None, factors.values()), default=None), clipped or any(s.at_least for s in starts)
    return DesignReview(
        load_cases_pct=cases,
        at_least=at_least,
        needed_factor=needed,
        recommended_factor=review.RECOMMENDED_FACTOR.get(description.starter),
        parts=parts,
        findings=_findings(description, needed, parts, at_least)
        + _calibration(scope.summary(mill, drive).torque_gap_pct),
    )


@dataclass(frozen=True)
class _Outlook:
    """The loads of a year, and those that went by without a gauge. With `at_most`, some were higher than measured."""

    yearly: LoadTable
    blind: LoadTable
    at_most: bool


def _outlook(use: Use, stored: Floats) -> _Outlook | None:
    if use.table.steady_s < usage.LEAST_STEADY_S:
        return None
    recent = use.book.recent
    # One clipped peak counts, as the teeth wear with the sixth power of the torque or more.
    clipped = recent[[usage.CLIPPED_TORQUE_S, usage.CLIPPED_START_TORQUE_S]].any()
    at_most = bool(clipped) or life.lacks_starts("torsion", recent, use.book.total)
    return _Outlook(use.yearly_table(), use.blind_table(stored), at_most)


def _tooth(tooth: ToothFatigue, cases: LoadCases, table: LoadTable | None, outlook: _Outlook | None) -> ToothView:
    stresses = {case: None if pct is None else tooth.stress_mpa(pct) for case, pct in cases.items()}
    damage, years = tooth.damage(table) if table else None, None
    if damage is not None and outlook:
        left = max(1 - damage - tooth.damage(outlook.blind), 0)
        years = left / max(tooth.damage(outlook.yearly), 1 / life.LONGEST_YEARS)
    return ToothView(
        allowable_mpa=tooth.allowable_mpa,
        rated_mpa=tooth.rated_mpa,
        stress_mpa=stresses,
        over_allowable=[case for case, mpa in stresses.items() if mpa and mpa > tooth.allowable_mpa],
        damage=damage,
        life_years=years,
        life=life.Life(years, "", at_most=bool(outlook and outlook.at_most)).text,
    )


def _bearing(mill: Mill, bearing: Bearing, table: LoadTable | None, yearly: LoadTable | None) -> BearingView:
    if table is None:
        return BearingView()

    def rated(loads: LoadTable) -> tuple[float, float, float]:
        load_kn, rpm = bearings.equivalent_load_kn(mill, bearing, loads), bearings.mean_rpm(mill, bearing, loads)
        return load_kn, rpm, bearings.l10_hours(bearing, load_kn, rpm)

    # In a short recording the start would weigh far more than it does in service.
    load_kn, rpm, hours = rated(yearly or table)
    used = table.seconds.sum() / 3600 / rated(table)[2]
    return BearingView(equivalent_load_kn=load_kn, mean_rpm=rpm, l10_h=hours, used_pct=100 * used)


def components_view(scope: Scope, mill: str, drive: str) -> Components:
    design, description = _review(scope, mill, drive), scope.mill(mill)
    own = description.drives[drive]
    peaks_knm = switch_on_peaks_knm(scope, mill, start_reports(scope, mill, drive)) if own.gears else []
    whole = load_sum(scope, mill, drive)
    stored = LoadTable.of(whole.cells, peaks_knm, whole.usage[usage.FALSE_TORQUE_S])
    table = stored if stored.steady_s >= usage.LEAST_STEADY_S else None
    use = read_use(scope, mill, drive) if own.pinion_shaft else None
    outlook = _outlook(use, whole.usage) if use else None
    yearly = outlook.yearly if outlook else None
    # With too little running that is beyond doubt, the whole table must not stand in for the recent weeks.
    sure_table = None if use and use.book.in_doubt is not None and not outlook else table
    reason = _IN_DOUBT if table else _TOO_LITTLE if stored.turns.any() else why_no_table(scope, mill, drive)
    gears = {}
    for name, gear in own.gears.items():
        teeth = tooth_fatigue(description, gear)
        contact, root = (_tooth(each, design.load_cases_pct["pinion"], table, outlook) for each in teeth)
        gears[name] = GearView(contact=contact, root=root)
    return Components(
        reason=None if sure_table else reason,
        provisional=bool(use and yearly and life.is_provisional(use.book.recent)),
        at_most=bool(outlook and outlook.at_most),
        blind=blinding_fault(scope.summary(mill, drive).faults, sources_of("torque_mean")),
        review=design,
        gear_start_cost=gear_start_cost(description, drive, use) if use else None,
        gears=gears,
        bearings={name: _bearing(description, bearing, sure_table, yearly) for name, bearing in own.bearings.items()},
    )
