"""The load on a mill's cams."""

from drivetrain.cam.contact import worst_contact
from drivetrain.cam.profile import is_convex
from drivetrain.description.cam import Cam
from drivetrain.figures import sources_of
from drivetrain.health.effects import is_clipped
from service.views.health import blinding_fault
from service.views.models.shapes import CamLoad, CamView, figure
from service.views.scope import Scope


def cam_view(scope: Scope, mill: str, cam: Cam) -> CamView:
    description, contact, loads, times = scope.mill(mill), worst_contact(cam), {}, []
    passing_hz, knm_per_pct = description.pinion_speed_rpm / 60, description.pinion_torque_knm / 100
    figures = [
        figure("Ratio", cam.rollers, "", "turns of the cams in one turn of the mill"),
        figure("Roller passing", passing_hz, "Hz", "at rated speed"),
        figure("Pressure angle", contact.pressure_angle_deg, "deg", "the highest under load"),
    ]
    for drive in description.drives:
        summary, of = scope.summary(mill, drive), f", drive {drive}" * (len(description.drives) > 1)
        torque = sources_of("cam_force")
        blind, clipped = blinding_fault(summary.faults, torque), is_clipped(summary.faults, torque)
        steady, peak_pct = (None, None) if blind else (summary.latest.get("torque_mean"), summary.peak_torque_pct)
        times += [steady.time] if steady else []
        loads[drive] = load = CamLoad(
            force_kn=contact.force_kn(steady.value * knm_per_pct) if steady else None,
            stress_mpa=contact.stress_mpa(steady.value * knm_per_pct) if steady else None,
            peak_force_kn=None if peak_pct is None else contact.force_kn(peak_pct * knm_per_pct),
            peak_stress_mpa=None if peak_pct is None else contact.stress_mpa(peak_pct * knm_per_pct),
        )
        at_steady = "at the latest steady torque" if steady else "needs torque in steady running"
        at_peak = "needs torque" if peak_pct is None else "at the highest torque of the last 24 hours that have data"
        figures += [
            figure(f"{label}{of}", value, unit, note, blind=blind, at_least=clipped)
            for label, value, unit, note in (
                ("Contact force", load.force_kn, "kN", at_steady),
                ("Contact stress", load.stress_mpa, "MPa", at_steady),
                ("Peak contact force", load.peak_force_kn, "kN", at_peak),
                ("Peak contact stress", load.peak_stress_mpa, "MPa", at_peak),
            )
        ]
    return CamView(
        title="Cam drive",
        time=min(times, default=None),
        figures=figures,
        ratio=cam.rollers,
        passing_hz=passing_hz,
        pressure_angle_deg=contact.pressure_angle_deg,
        convex=is_convex(cam),
        drives=loads,
    )
