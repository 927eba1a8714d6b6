"""The load on a mill's cams."""

from drivetrain.cam.contact import worst_contact
from drivetrain.cam.profile import is_convex
from drivetrain.description.cam import Cam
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
        steady, peak_pct = summary.latest.get("torque_mean"), summary.peak_torque_pct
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
            figure(f"Contact force{of}", load.force_kn, "kN", at_steady),
            figure(f"Contact stress{of}", load.stress_mpa, "MPa", at_steady),
            figure(f"Peak contact force{of}", load.peak_force_kn, "kN", at_peak),
            figure(f"Peak contact stress{of}", load.peak_stress_mpa, "MPa", at_peak),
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
