"""`millward cam` and `millward ring-ball`."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from drivetrain.errors import InputError
from service.commands import options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Out = Annotated[Path | None, Option(help="Write the figures to this CSV file.")]
Plot = Annotated[Path | None, Option(help="Draw them in this .png, .svg or .pdf file.")]
Reach = Annotated[float, Option(help="How far the blend reaches to either side, in degrees of cam angle.")]
Depth = Annotated[float | None, Option(min=0, help="Use the sixth order, through a point this far under the profile.")]
Values = Annotated[list[float] | None, Option(help="Repeat it for several. Default: the published range.")]
# The plot and the check of the blends do not depend on how many points the table has.
FINE_STEPS = 4000
CAM_COLUMNS = (
    *("cam_angle_deg", "u_mm", "v_mm", "pressure_angle_deg", "curvature_per_mm"),
    *("blended_u_mm", "blended_v_mm", "blended_curvature_per_mm"),
)


def _check_plot(path: Path | None) -> None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError("--plot: expected a file name that ends in .png, .svg or .pdf")


def _write_csv(path: Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    try:
        with path.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([headings, *rows])
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}.")


def _write_plot(path: Path, figure: "Figure") -> None:
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}.")


def cam(
    config: options.Config,
    mill: options.MillKey,
    out: Out = None,
    plot: Plot = None,
    steps: Annotated[int, Option(min=20, max=100_000, help="Equal steps of cam angle.")] = 400,
    cusp_deg: Reach = 6,
    blunt_deg: Reach = 45,
    cusp_depth_mm: Depth = None,
    blunt_depth_mm: Depth = None,
) -> None:
    """Work out a mill's cam: profile, pressure angle and curvature, with its cusp and blunt point blended."""
    import numpy as np

    from drivetrain.cam.blend import outline
    from drivetrain.cam.contact import worst_contact
    from drivetrain.cam.profile import is_convex
    from service.configuration import load_settings

    _check_plot(plot)
    description = load_settings(config).mill(mill)
    if description.cam is None:
        raise InputError(f"{mill} has no cam: describe it in a table mills.{mill}.cam")
    blends = cusp_deg, blunt_deg, cusp_depth_mm, blunt_depth_mm
    shape, fine = outline(description.cam, steps, *blends), outline(description.cam, FINE_STEPS, *blends)
    form = "convex" if is_convex(description.cam) else "not convex"
    contact, rated_knm = worst_contact(description.cam), description.pinion_torque_knm
    print(f"Ratio {description.cam.rollers}. The cam is not undercut, and is {form}.")
    print(
        f"At rated torque: pressure angle up to {contact.pressure_angle_deg:.1f}°, contact force up to "
        f"{contact.force_kn(rated_knm):.4g} kN, contact stress up to {contact.stress_mpa(rated_knm):,.0f} MPa."
    )
    if fine.proud_mm > 0.001:
        print(
            f"A blend stands {fine.proud_mm:.3f} mm outside the profile and may bind: "
            "give or raise --cusp-depth-mm and --blunt-depth-mm."
        )
    if out:
        columns = (
            *(np.degrees(shape.psi), shape.points_mm.real, shape.points_mm.imag, shape.pressure_angle_deg),
            *(shape.curvature_per_mm, shape.blended_mm.real, shape.blended_mm.imag, shape.blended_curvature_per_mm),
        )
        _write_csv(out, CAM_COLUMNS, ([f"{value:z.6f}" for value in row] for row in zip(*columns, strict=True)))
    if plot:
        from service.reports.studies import cam_figure

        _write_plot(plot, cam_figure(fine, f"Cam of {mill}"))


def ring_ball(
    config: options.Config,
    mill: options.MillKey,
    out: Out = None,
    plot: Plot = None,
    load_frequency: Values = None,
    shaft_stiffness: Values = None,
    filling_s: Values = None,
) -> None:
    """Simulate a ring-ball mill's start, loaded and phased, and sweep load frequency, stiffness and filling time."""
    from pydantic import ValidationError

    from drivetrain.description.ring_ball import RingBall
    from drivetrain.ring_ball import study
    from drivetrain.ring_ball.start import simulate_start
    from service.configuration import load_settings

    _check_plot(plot)
    description = load_settings(config).mill(mill)
    if (own := description.ring_ball) is None:
        raise InputError(f"{mill} is not a ring-ball mill: describe it in a table mills.{mill}.ring_ball")
    values: dict[str, Sequence[float]] = {
        "load_frequency": load_frequency or study.LOAD_FREQUENCIES,
        "shaft_stiffness_knm_per_rad": shaft_stiffness or study.STIFFNESSES_KNM_PER_RAD,
        "filling_s": filling_s or study.FILLING_TIMES_S,
    }
    for key, value in ((key, value) for key, each in values.items() for value in each):
        try:
            RingBall.model_validate({key: value})
        except ValidationError as error:
            raise InputError(f"{key} cannot be {value:g}: {error.errors()[0]['msg'].lower()}") from None

    def show(what: str, phased: bool, slip_s: float | None, peak_knm: float) -> None:
        slip = "never locks" if slip_s is None else f"{slip_s:.2f} s"
        print(f"{what:<38}{'phased' if phased else 'loaded':<8}{slip:>12}{peak_knm:>13.1f} kNm", flush=True)

    print(f"{'Simulated starts':<46}{'Clutch slip':>12}{'Main shaft peak':>17}")
    starts, cases = [simulate_start(own, description.reducer_ratio, phased=phased) for phased in (False, True)], []
    for start, phased in zip(starts, (False, True), strict=True):
        show("as configured", phased, start.slip_s, start.peak_knm)
    for case in study.sweep(own, description.reducer_ratio, starts, values):
        show(f"{case.key} = {case.value:g}", case.phased, case.slip_s, case.peak_knm)
        cases.append(case)
    print(f"As configured, the energy balances within {max(abs(start.imbalance_pct) for start in starts):.2g} %.")
    if out:
        rows = (
            (
                each.key,
                each.value,
                "phased" if each.phased else "loaded",
                each.slip_s and round(each.slip_s, 3),
                round(each.peak_knm, 3),
            )
            for each in cases
        )
        _write_csv(out, ("key", "value", "start", "simulated_slip_s", "simulated_peak_knm"), rows)
    if plot:
        from service.reports.studies import ring_ball_figure

        _write_plot(plot, ring_ball_figure(starts[0], starts[1], cases, f"Simulated starts of {mill}"))
