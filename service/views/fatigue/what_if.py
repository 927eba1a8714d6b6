"""The life after a change, and the changes that gain most."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import BaseModel, Field

from drivetrain.components.gears import pinion_curves, relative_damage
from drivetrain.components.review import peak_pct
from drivetrain.description import Mill
from drivetrain.description.mill import Starter
from drivetrain.fatigue import life, what_if
from drivetrain.fatigue.counting.kernels import START_STOP, STEADY
from drivetrain.fatigue.pattern import MONTHS_A_YEAR, Pattern
from drivetrain.fatigue.planes import PHASES
from drivetrain.fatigue.what_if import Change, Loads
from drivetrain.operation.published import PEAKS
from service.views.fatigue.use import NO_SHAFT, Use, read_use
from service.views.scope import Scope

# Chosen: a change that adds less than this share to the life is not worth a line.
LEAST_GAIN = 0.05
# A grid starter is never advised.
STARTER_NAMES: dict[Starter | None, str] = {"lrs": "a liquid resistance starter", "e-lrs": "an E-LRS"}


class Scenario(BaseModel):
    """A null among the first three stays as measured."""

    starts_a_month: float | None
    bending_range_mpa: float | None
    start_peak_pct: float | None
    starter: Starter | None = Field(None, description="The starter whose surveyed mean peak this is.")
    life_years: float | None = None
    life: str = "cannot be told"
    life_45_years: float | None = Field(None, description="On the 45° plane, which sees all of the torque.")
    gear_damage_ratio: float | None = Field(None, description="The pinion teeth's damage in a year, over today's.")
    reason: str | None = Field(None, description="Why there is no life.")


class Action(BaseModel):
    text: str
    life_years: float
    gained_years: float


class WhatIf(BaseModel):
    reason: str = Field(description="Why nothing can be told, or else what it all rests on.")
    provisional: bool = False
    now: Scenario | None = Field(None, description="As measured. The bending range is the damage-equivalent one.")
    starts: list[Scenario] = []
    bending: list[Scenario] = []
    starters: list[Scenario] = []
    combined: Scenario | None = Field(None, description="The first value of each given parameter, if several are.")
    actions: list[Action] = Field([], description="The changes that lengthen the life, the best first.")


@dataclass(frozen=True)
class _Forecast:
    mill: Mill
    drive: str
    use: Use
    pattern: Pattern
    pattern_45: Pattern | None
    loads: Loads

    def scenario(self, change: Change, starter: Starter | None = None) -> Scenario:
        if reason := what_if.unknowable(self.pattern, self.loads, change):
            return Scenario(**asdict(change), starter=starter, reason=reason)
        years, today = what_if.years_after(self.pattern, self.loads, change), self._gear_damage_today
        return Scenario(
            **asdict(change),
            starter=starter,
            life_years=years,
            life=life.years_in_words(years, at_most=self.pattern.wear.life.at_most),
            life_45_years=what_if.years_after(self.pattern_45, self.loads, change) if self.pattern_45 else None,
            gear_damage_ratio=self._gear_damage(change) / today if today > 1e-100 else None,
        )

    @cached_property
    def _gear_damage_today(self) -> float:
        return self._gear_damage(Change())

    @cached_property
    def _gear_damage_without_starts(self) -> float:
        table = self.use.yearly_table().repeated((np.arange(len(PHASES)) != START_STOP) * 1.0)
        return float(relative_damage(table, self.mill.pinion_torque_knm, pinion_curves(self.mill, self.drive))[0])

    def _gear_damage(self, change: Change) -> float:
        """In a year, of the flanks."""
        rated_knm, curves, loads = self.mill.pinion_torque_knm, pinion_curves(self.mill, self.drive), self.loads
        table, start = self.use.table, self.use.start_table
        if not table.steady_s:
            return 0.0
        damage = self._gear_damage_without_starts
        if start:
            if change.start_peak_pct is not None and loads.start_peak_pct:
                levels = (loads.steady_pct, loads.start_peak_pct, change.start_peak_pct)
                torques_knm = what_if.with_peak(start.torques_knm, rated_knm * loads.steady_pct / 100, *levels)
                start = replace(start, torques_knm=torques_knm)
            starts = self.pattern.starts_a_month if change.starts_a_month is None else change.starts_a_month
            damage += relative_damage(start, rated_knm, curves)[0] * starts * MONTHS_A_YEAR
        return float(damage)


def _loads(mill: Mill, use: Use, pattern: Pattern) -> Loads:
    steady, slope = use.table.of_phase(STEADY), pattern.shaft.sn_slope
    peaks = np.array([min(peak, 1e6) for report in use.start_reports if (peak := peak_pct(report))])
    return Loads(
        what_if.equivalent_bending_range_mpa(pattern, steady.mean_rpm if steady.steady_s else mill.pinion_speed_rpm),
        100 * steady.mean_torque_knm / mill.pinion_torque_knm if steady.steady_s else 100.0,
        float(np.mean(peaks**slope) ** (1 / slope)) if len(peaks) else None,
        mill.pinion_torque_knm * pattern.shaft.shear_mpa_per_knm,
    )


def _surveyed_peaks_pct(mill: Mill, drive: str, steady_pct: float) -> dict[Starter, float]:
    """The survey scales each mill's steady torque to 100 %, which is undone here."""
    starters: tuple[Starter, ...] = ("e-lrs", "lrs", "grid")
    surveyed = {each: PEAKS.get((each, len(mill.drives))) for each in starters}
    own = {each: sides[list(mill.drives).index(drive)] for each, sides in surveyed.items() if sides}
    return {
        each: max(peaks.switch_on.mean_pct, peaks.short_circuit.mean_pct) * steady_pct / 100
        for each, peaks in own.items()
    }


def _in_words(scenario: Scenario, fitted: Starter) -> str:
    parts = []
    if scenario.bending_range_mpa is not None:
        parts.append(f"realign to {scenario.bending_range_mpa:g} MPa")
    if scenario.starts_a_month is not None:
        parts.append(f"keep to {scenario.starts_a_month:g} start{'s' * (scenario.starts_a_month != 1)} a month")
    if scenario.starter in STARTER_NAMES and scenario.starter != fitted:
        parts.append(f"fit {STARTER_NAMES[scenario.starter]} (peaks of {scenario.start_peak_pct:.0f} %)")
    elif scenario.start_peak_pct is not None:
        parts.append(f"bring the start's peak down to {scenario.start_peak_pct:.0f} %")
    text = " and ".join(parts)
    return text[0].upper() + text[1:]


def _actions(now: Scenario, scenarios: list[Scenario], fitted: Starter) -> list[Action]:
    """A shaft that outlasts the plant needs none."""
    before = now.life_years or 0.0
    actions = [
        Action(
            text=f"{_in_words(each, fitted)}: from {now.life} to {each.life}",
            life_years=each.life_years,
            gained_years=each.life_years - before,
        )
        for each in scenarios
        if each.life_years and each.life_years > before * (1 + LEAST_GAIN) and each.life != now.life
    ]
    return sorted(actions, key=lambda action: -action.gained_years)


def what_if_view(
    scope: Scope,
    mill: str,
    drive: str,
    starts_a_month: Sequence[float] = (),
    bending_range_mpa: Sequence[float] = (),
    start_peak_pct: Sequence[float] = (),
) -> WhatIf:
    """A parameter's values take the place of its usual cases."""
    book, description = scope.summary(mill, drive).book, scope.mill(mill)
    given = {what_if.STARTS: starts_a_month, what_if.BENDING: bending_range_mpa, what_if.PEAK: start_peak_pct}
    for bounds, values in given.items():
        for value in values:
            bounds.check(value)
    if (shaft := description.drives[drive].pinion_shaft) is None:
        return WhatIf(reason=NO_SHAFT)
    left, use = life.remaining_life(life.Wear.of(shaft.method, book), book), read_use(scope, mill, drive)
    if left.cracked or (pattern := use.pattern(shaft.method)) is None:
        return WhatIf(reason=left.reason)
    loads = _loads(description, use, pattern)
    scenario = _Forecast(description, drive, use, pattern, use.pattern("combined_45"), loads).scenario

    measured = Change(pattern.starts_a_month, loads.bending_range_mpa, loads.start_peak_pct)
    now = scenario(Change()).model_copy(update=asdict(measured))
    starts = [scenario(Change(starts_a_month=each)) for each in starts_a_month or what_if.USUAL_STARTS]
    bending = [scenario(Change(bending_range_mpa=each)) for each in bending_range_mpa or what_if.USUAL_BENDING_MPA]
    starters = [scenario(Change(start_peak_pct=each)) for each in start_peak_pct] or [
        scenario(Change(start_peak_pct=peak), starter)
        for starter, peak in _surveyed_peaks_pct(description, drive, loads.steady_pct).items()
    ]
    firsts = {bounds.name: values[0] for bounds, values in given.items() if values}
    combined = [scenario(Change(**firsts))] if len(firsts) > 1 else []
    return WhatIf(
        reason=left.reason,
        provisional=left.provisional,
        now=now,
        starts=starts,
        bending=bending,
        starters=starters,
        combined=next(iter(combined), None),
        actions=_actions(now, [*bending, *starts, *starters, *combined], description.starter),
    )
