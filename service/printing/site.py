"""What a configuration comes to: rated figures, limits, and the results that each drive's channels allow."""

from rich.console import Console

from alarms.capabilities import capabilities
from alarms.rules import limits_for
from drivetrain.description import Mill
from service.printing.terminal import console, printable, table
from service.settings import Settings


def print_site(settings: Settings) -> None:
    out, mills = console(), len(settings.mills)
    out.print(f"The configuration of {printable(settings.site.name)} is valid: {mills} mill{'s' * (mills > 1)}.")
    for name, mill in settings.mills.items():
        out.print(f"\n{name}: {printable(mill.name)}{' (simulated)' * mill.simulated}", style="bold")
        shaft = "cam shaft" if mill.cam else "main shaft" if mill.ring_ball else "pinion"
        out.print(
            f"Rated torque {mill.motor_torque_knm:.2f} kNm at the motor and {mill.pinion_torque_knm:.2f} kNm at the "
            f"{shaft}, which turns at {mill.pinion_speed_rpm:.1f} rpm. "
            f"Starter: {mill.starter}."
        )
        for source in mill.sources:
            out.print(f"`millward collect` reads: {printable(source.title)}.")
        for drive in mill.drives:
            out.print(
                f"\nDrive {drive}, on {settings.mqtt.prefix}/{name}/{drive}/samples, values and events", style="bold"
            )
            _print_drive(out, mill, drive)


def _print_drive(out: Console, mill: Mill, drive: str) -> None:
    if shaft := mill.drives[drive].pinion_shaft:
        out.print(f"Endurance limit {shaft.knee_mpa:.2f} MPa, S-N slope {shaft.sn_slope:.3f}, method {shaft.method}.")
    allowed = capabilities(mill, drive)
    out.print("Results: " + ", ".join(each.name for each in allowed.results if each.available and not each.note) + ".")
    if held := [name.replace("running", "the run bit") for name in mill.sent_on_change(drive)]:
        out.print(f"Sent on change, and held while the source is alive: {', '.join(held)}.")
    for each in allowed.results:
        if each.note:
            out.print(f"{'Limited' if each.available else 'Not available'}: {each.name} ({each.note}).")
    alarms = table("Alarm", "Watched", "Warning", "Critical", "Delay", "")
    for each in allowed.alarms:
        rows = {each.note or "": limits_for(each.name, mill, drive)}
        if each.name == "trunnion_stress" and each.available:
            rows = {
                station.title: limits_for(each.name, mill, drive, station.trunnion)
                for station in mill.stations_on(drive)
            }
        for note, limits in rows.items():
            pair = ("-" if limit is None else f"{limit:g} {limits.unit}" for limit in (limits.warning, limits.critical))
            delay = f"{limits.delay_s:g} s" if limits.delay_s else "-"
            alarms.add_row(each.name, "yes" if each.available else "no", *pair, delay, note)
    out.print(alarms)
