"""Where the life of a drive's shaft goes, and how much of it is left."""

import math

from pydantic import BaseModel, Field

from drivetrain.components.gears import pinion_curves, relative_damage
from drivetrain.description import Mill, Shaft
from drivetrain.description.shaft import Method
from drivetrain.fatigue import life, usage
from drivetrain.fatigue.counting.kernels import STEADY
from drivetrain.fatigue.curve import reserve_factor
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.pattern import STRENGTH_SCATTER, Pattern, cost_in_running_hours
from drivetrain.fatigue.planes import ANGLES_DEG, sums_of
from drivetrain.health.effects import RESERVE_SOURCES, is_clipped, life_sources
from ingest.pipeline.stages.rollups import Latest
from service.views.fatigue.noise import LifeNoise, reason_and_noise
from service.views.fatigue.use import NO_SHAFT, Use, read_use
from service.views.health import ChannelFault, blinding_fault
from service.views.scope import Scope
from service.views.shapes import Time


class Shares(BaseModel):
    """Of the sum that is largest now. They add up to `damage`."""

    steady: float
    start_stop: float
    barring: float
    prior: float = Field(description="Entered for the time before monitoring began.")


class Rates(BaseModel):
    plane_deg: int | None = Field(description="The plane that fails first; null for a method without planes.")
    damage_per_running_hour: float
    damage_per_start: float | None = Field(description="With its stop. Null until a start has been measured.")
    start_cost_h: float | None = Field(description="The hours of running that do the damage of one start.")


class GearStartCost(BaseModel):
    """The hours of running that cost the teeth of the mill's pinion as much as one start."""

    contact_h: float | None
    root_h: float | None


class RecentUse(BaseModel):
    starts_a_month: float = Field(description="In 28 days.")
    running_pct: float


class LifeRange(BaseModel):
    shortest_years: float
    longest_years: float
    text: str
    reasons: list[str]


class UnmeasuredTime(BaseModel):
    """Estimates, which are no part of `damage`. `life_years` allows for running without a gauge, but not for gaps."""

    hours: float = Field(description="Without samples, or running without a gauge.")
    estimated_running_hours: float | None
    estimated_damage: float | None


class Goodman(BaseModel):
    """The latest steady running. Reserve factor n is the line from (0, endurance limit / n) to (strength / n, 0)."""

    time: Time
    mean_mpa: float = Field(description="√3 × the mean shear stress.")
    amplitude_mpa: float = Field(description="The notch factor × the bending amplitude.")
    endurance_limit_mpa: float
    ultimate_strength_mpa: float


class LifeView(BaseModel):
    """What cannot be told is null, and `reason` says why."""

    method: Method | None = None
    life_years: float | None = None
    life: str = "cannot be told"
    reason: str = Field(description="Why there is no life, or else what it rests on.")
    provisional: bool = False
    at_most: bool = Field(False, description="The life rests on clipped samples or misses the starts: it is shorter.")
    cracked: bool = Field(False, description="An inspection has found a crack, so the life no longer applies.")
    blind: ChannelFault | None = Field(None, description="While set, nothing is counted: the figures are from before.")
    noise: LifeNoise | None = Field(None, description="Set while a gauge's noise shortens the life, as `reason` says.")
    range: LifeRange | None = None
    coverage_pct: float = 0.0
    damage: float | None = None
    shares: Shares | None = None
    shares_45: Shares | None = Field(None, description="On the 45° plane, which sees all of the torque.")
    plane_45_deg: int = Field(45, description="The plane meant by that: 135 if the usual torque is negative.")
    recent_use: RecentUse | None = None
    rates: Rates | None = None
    rates_45: Rates | None = None
    gear_start_cost: GearStartCost | None = None
    unmeasured: UnmeasuredTime | None = None
    reserve_factor: float | None = None
    reserve_at_most: bool = Field(False, description="A gauge is clipped, so the true stresses are higher.")
    reserve_blind: ChannelFault | None = Field(None, description="The fault for which it and `goodman` are null.")
    goodman: Goodman | None = None


def _shares(method: Method, book: Book) -> Shares:
    sums = sums_of(method, book.damage, book.tension_plane)
    steady, start_stop, barring = sums[sums.sum(axis=1).argmax()].tolist()
    return Shares(steady=steady, start_stop=start_stop, barring=barring, prior=book.prior_damage)


def _rates(pattern: Pattern) -> Rates:
    per_start, per_hour = pattern.damage_per_start, pattern.damage_per_running_hour
    planes = {"critical_plane": pattern.first_to_fail, "combined_45": pattern.wear.tension_plane}
    plane = planes.get(pattern.wear.method)
    return Rates(
        plane_deg=None if plane is None else ANGLES_DEG[plane],
        damage_per_running_hour=per_hour,
        damage_per_start=per_start,
        start_cost_h=cost_in_running_hours(per_start, per_hour),
    )


def gear_start_cost(mill: Mill, drive: str, use: Use) -> GearStartCost | None:
    if mill.pinion_teeth is None:
        return None
    if use.start_table is None or use.table.steady_s < usage.LEAST_STEADY_S:
        return None
    curves, an_hour = pinion_curves(mill, drive), use.table.of_phase(STEADY).repeated(3600 / use.table.steady_s)
    start, hour = (
        relative_damage(each, mill.pinion_torque_knm, curves).tolist() for each in (use.start_table, an_hour)
    )
    contact_h, root_h = map(cost_in_running_hours, start, hour)
    return GearStartCost(contact_h=contact_h, root_h=root_h)


def _unmeasured(method: Method, book: Book, pattern: Pattern | None) -> UnmeasuredTime:
    total = book.total
    seen_s = life.seen_steady_s(method, total) if usage.sampled_s(total) else 0.0
    hours = (total[usage.GAP_S] + max(total[usage.STEADY_S] - seen_s, 0)) / 3600
    if pattern is None:
        return UnmeasuredTime(hours=hours, estimated_running_hours=None, estimated_damage=None)
    estimate = pattern.unmeasured()
    damage = pattern.governing(estimate.damage)
    return UnmeasuredTime(hours=hours, estimated_running_hours=estimate.running_s / 3600, estimated_damage=damage)


def _range(pattern: Pattern, unmeasured: UnmeasuredTime, left: life.Life) -> LifeRange:
    shortest, longest = pattern.life_range_years()
    reasons = [f"The fatigue strength of like shafts scatters; {STRENGTH_SCATTER:.0%} either way is allowed for."]
    if unmeasured.hours >= 0.05:
        reasons.append(
            f"{unmeasured.hours:,.1f} h were not measured. The short end takes them to be like the recent weeks."
        )
    if left.provisional:
        reasons.append("Under a week was measured, so how often the mill starts and stands is not yet known.")
    if not pattern.book.prior_damage:
        reasons.append(
            "No damage is entered for the time before monitoring began: the shaft is taken to have been new."
        )
    text = " to ".join(dict.fromkeys(map(life.years_in_words, (shortest, longest))))
    if left.at_most:
        text = life.years_in_words(longest, at_most=True)
    return LifeRange(shortest_years=shortest, longest_years=longest, text=text, reasons=reasons)


def _goodman(mill: Mill, shaft: Shaft, latest: dict[str, Latest]) -> tuple[float | None, Goodman | None]:
    if "bending_range" not in latest or "torque_mean" not in latest:
        return None, None
    time, range_mpa = latest["bending_range"].time, latest["bending_range"].value
    shear_mpa = abs(latest["torque_mean"].value) / 100 * mill.pinion_torque_knm * shaft.shear_mpa_per_knm
    return reserve_factor(shaft, range_mpa / 2, shear_mpa), Goodman(
        time=time,
        mean_mpa=math.sqrt(3) * shear_mpa,
        amplitude_mpa=shaft.notch_factor * range_mpa / 2,
        endurance_limit_mpa=shaft.knee_mpa,
        ultimate_strength_mpa=shaft.ultimate_strength_mpa,
    )


def life_view(scope: Scope, mill: str, drive: str) -> LifeView:
    summary, description = scope.summary(mill, drive), scope.mill(mill)
    if (shaft := description.drives[drive].pinion_shaft) is None:
        return LifeView(reason=NO_SHAFT)
    use, book, method = read_use(scope, mill, drive), summary.book, shaft.method
    left = life.remaining_life(life.Wear.of(method, book), book)
    pattern, pattern_45 = use.pattern(method), use.pattern("combined_45")
    shares, unmeasured = _shares(method, book), _unmeasured(method, book, pattern)
    reserve_blind = blinding_fault(summary.faults, *RESERVE_SOURCES)
    reserve, goodman = (None, None) if reserve_blind else _goodman(description, shaft, summary.latest)
    running_pct = 100 * life.running_share(book.recent)
    reason, noise = reason_and_noise(left, method, summary)
    return LifeView(
        method=method,
        life_years=left.years,
        life=left.text,
        reason=reason,
        noise=noise,
        provisional=left.provisional,
        at_most=left.at_most,
        cracked=left.cracked,
        blind=blinding_fault(summary.faults, *life_sources(method)),
        range=_range(pattern, unmeasured, left) if pattern and not left.cracked else None,
        coverage_pct=life.coverage_pct(method, book.total),
        damage=sum(dict(shares).values()),
        shares=shares,
        shares_45=_shares("combined_45", book),
        plane_45_deg=ANGLES_DEG[book.tension_plane],
        recent_use=RecentUse(starts_a_month=pattern.starts_a_month, running_pct=running_pct) if pattern else None,
        rates=_rates(pattern) if pattern else None,
        rates_45=_rates(pattern_45) if pattern_45 else None,
        gear_start_cost=gear_start_cost(description, drive, use),
        unmeasured=unmeasured,
        reserve_factor=reserve,
        reserve_at_most=goodman is not None and is_clipped(summary.faults, *RESERVE_SOURCES),
        reserve_blind=reserve_blind,
        goodman=goodman,
    )
