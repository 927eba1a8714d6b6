"""A mill's speed, power and fill."""

from statistics import fmean

from drivetrain.charge import critical_speed_rpm, estimate_fill, predicted_power_kw
from drivetrain.description.charge import Charge
from drivetrain.fatigue import usage
from drivetrain.figures import sources_of
from drivetrain.health.effects import is_clipped
from service.views.health import blinding_fault
from service.views.models.shapes import ChargeView, figure
from service.views.scope import Scope

# Chosen: a shorter mean still holds the swing of the charge.
LEAST_S = 10


def _energy_kwh(scope: Scope, mill: str) -> float | None:
    drives = scope.mill(mill).drives
    if not any(map(scope.mill(mill).has_gauges, drives)):
        metered = [scope.summary(mill, drive).energy_kwh for drive in drives]
        return None if None in metered else sum(filter(None, metered))
    if not all(drive.pinion_shaft for drive in drives.values()):
        return None
    totals = [scope.summary(mill, drive).book.total for drive in drives]
    return (
        sum(float(each[usage.ENERGY_KWH]) for each in totals) if all(each[usage.TORQUE_S] for each in totals) else None
    )


def charge_view(scope: Scope, mill: str, charge: Charge) -> ChargeView:
    description, critical_rpm, energy_kwh = (
        scope.mill(mill),
        critical_speed_rpm(charge.diameter_m),
        _energy_kwh(scope, mill),
    )
    drives = [{each.time: each for each in scope.summary(mill, drive).recent_power} for drive in description.drives]
    seconds = sorted(set.intersection(*map(set, drives)))
    energy_note = (
        "needs a pinion_shaft table and torque on each drive" if energy_kwh is None else "in the time measured"
    )
    energy = figure("Energy", energy_kwh, "kWh", energy_note)
    view = ChargeView(
        title="Speed, power and charge", time=None, figures=[], critical_speed_rpm=critical_rpm, energy_kwh=energy_kwh
    )
    if not any(map(description.has_gauges, description.drives)):
        view.figures = [figure("Critical speed", critical_rpm, "rpm", "the fill needs a torque gauge")]
        view.figures += [] if energy_kwh is None else [energy]
        return view
    faults, torque = [scope.summary(mill, drive).faults for drive in description.drives], sources_of("shaft_power")
    if blind := next(filter(None, (blinding_fault(each, torque, sources_of("speed_mean")) for each in faults)), None):
        view.figures = [
            figure("Critical speed", critical_rpm, "rpm"),
            figure("Shaft power", None, "kW", blind=blind),
            figure("Estimated fill", None, "%", blind=blind),
            energy,
        ]
        return view
    if len(seconds) < LEAST_S:
        needs = f"needs {LEAST_S} s of steady running with the torque and speed of each drive"
        view.figures = [figure("Critical speed", critical_rpm, "rpm"), figure("Fill", None, "%", needs), energy]
        return view
    view.time = seconds[-1]
    view.shaft_power_kw = power_kw = sum(fmean(drive[second].shaft_power_kw for second in seconds) for drive in drives)
    view.speed_rpm = rpm = fmean(drive[second].mill_rpm for drive in drives for second in seconds)
    view.speed_of_critical_pct = 100 * rpm / critical_rpm
    view.predicted_power_kw = predicted_power_kw(charge, charge.fill_pct, rpm) if rpm < critical_rpm else None
    fill = estimate_fill(charge, power_kw, rpm)
    # The power rises and then falls with the fill, so a lower bound of it bounds no fill.
    if not (clipped := any(is_clipped(each, torque) for each in faults)):
        view.fill_pct, view.other_fill_pct = fill.fill_pct, fill.other_pct
        view.fill_range_pct, view.fill_ambiguous = fill.range_pct, fill.ambiguous
    measured = all(map(description.measures_speed, description.drives))
    speed_note = f"{rpm:.2f} of {critical_rpm:.2f} rpm{'' if measured else '; taken as rated, as it is not measured'}"
    predicted_note = f"at a fill of {charge.fill_pct:g} %" if rpm < critical_rpm else fill.note
    view.figures = [
        figure("Speed, share of critical", view.speed_of_critical_pct, "%", speed_note),
        figure(
            "Shaft power", power_kw, "kW", f"mean of the latest {len(seconds)} s of steady running", at_least=clipped
        ),
        figure("Predicted power", view.predicted_power_kw, "kW", predicted_note),
        figure("Estimated fill", view.fill_pct, "%", "cannot be told from a clipped torque" if clipped else fill.note),
        energy,
    ]
    return view
