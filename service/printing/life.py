"""What an analysed recording says about life, and what to change."""

from rich.console import Console

from service.analysis import Analysis
from service.printing.terminal import figure, table
from service.views.fatigue.components import Components
from service.views.fatigue.crack import Crack
from service.views.fatigue.life import LifeView
from service.views.fatigue.what_if import WhatIf


def print_life(out: Console, analysis: Analysis) -> None:
    _print_shares(out, analysis.life)
    if analysis.life.blind:
        out.print(f"\nWhat follows rests on the time before {analysis.life.blind.channel} failed.")
    _print_what_if(out, analysis.what_if)
    _print_crack(out, analysis.crack)
    _print_components(out, analysis.components)


def _hours(hours: float | None) -> str:
    if hours is not None and hours < 1:
        return figure(60 * hours, "min", 1)
    return "over 100 years" if hours and hours > 876_600 else figure(hours, "h", 1)


def _print_shares(out: Console, view: LifeView) -> None:
    if view.range and not view.blind:
        out.print(f"Life with scatter and unmeasured time: {view.range.text}")
    shares = table("Damage in the recording", "Steady", "Start-stop", "Barring", "A start costs, in running")
    rows = {view.method: (view.shares, view.rates), "combined_45": (view.shares_45, view.rates_45)}
    for name, (share, rates) in rows.items():
        if share and rates and (total := share.steady + share.start_stop + share.barring):
            parts = (figure(100 * part / total, "%") for part in (share.steady, share.start_stop, share.barring))
            shares.add_row(name, *parts, _hours(rates.start_cost_h))
    if cost := view.gear_start_cost:
        shares.add_row("pinion flanks", "", "", "", _hours(cost.contact_h))
        shares.add_row("pinion roots", "", "", "", _hours(cost.root_h))
    if shares.rows:
        out.print("", shares)


def _print_what_if(out: Console, view: WhatIf) -> None:
    cases = table("What if", "Life", "Gear damage")
    named = [(f"starts a month: {each.starts_a_month:g}", each) for each in view.starts]
    named += [(f"bending range: {each.bending_range_mpa:g} MPa", each) for each in view.bending]
    named += [(f"{each.starter} starter: peaks of {each.start_peak_pct:.0f} %", each) for each in view.starters]
    for name, each in named:
        if each.life_years is not None:
            cases.add_row(name, each.life, figure(each.gear_damage_ratio, "×", 2))
    if cases.rows:
        out.print("", cases)
    for number, action in enumerate(view.actions, 1):
        out.print(f"{number}. {action.text}")


def _print_crack(out: Console, crack: Crack) -> None:
    if crack.finding:
        out.print(f"\n{crack.finding}")
    if crack.growing is None or not crack.assumed:
        return
    outcome = "would not grow under these loads"
    if crack.growing:
        when = f"in {crack.time_to_critical}" if crack.years_to_critical else "within the recording"
        outcome = f"would reach the critical {crack.critical_depth_mm:.0f} mm {when}"
    out.print(f"\nA crack of {crack.initial_depth_mm:g} mm (assumed, not found) {outcome}.")


def _print_components(out: Console, view: Components) -> None:
    cases = table("Design review", "Steady", "Oscillating", "Start")
    for side, loads in view.review.load_cases_pct.items():
        if any(loads.values()):
            cases.add_row(f"{side} shaft", *(figure(pct, "%") for pct in loads.values()))
    if cases.rows:
        out.print("", cases)
        out.print("\n".join(view.review.findings))
    gears = table("Gears", "Steady", "Start", "Allowable", "Life")
    for name, gear in view.gears.items():
        for part, tooth in (("contact", gear.contact), ("root", gear.root)):
            stresses = (tooth.stress_mpa["steady"], tooth.stress_mpa["start"], tooth.allowable_mpa)
            gears.add_row(f"{name}, {part}", *(figure(mpa, "MPa") for mpa in stresses), tooth.life)
    bearings = table("Bearings", "Load", "L10")
    for name, bearing in view.bearings.items():
        bearings.add_row(name, figure(bearing.equivalent_load_kn, "kN"), figure(bearing.l10_h, "h"))
    for each in (gears, bearings):
        if each.rows:
            out.print("", each)
    if view.reason and (view.gears or view.bearings):
        out.print(f"Gears and bearings have no life: {view.reason}.")
