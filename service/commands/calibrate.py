"""`millward calibrate`."""

from typing import Annotated

from typer import Option

from service.commands import options


def calibrate(
    file: options.File,
    config: options.Config,
    mill: options.MillKey,
    gauge_factor: Annotated[float, Option(help="k, from the gauge's data sheet.")],
    gauge_ohm: Annotated[float, Option(help="The resistance of one gauge.")],
    shunt_ohm: Annotated[float, Option(help="The resistance of the shunt.")],
    bridge_factor: Annotated[float | None, Option(help="That of a full bridge, if left out.")] = None,
    drive: options.DriveKey = None,
    rate: options.Rate = None,
    columns: options.Columns = None,
    units: options.Units = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    zone: options.Zone = None,
) -> None:
    """Find the zero and the shunt step in a recording made at rest, and print the lines for the configuration."""
    from ingest.recordings import calibrate as shunt
    from ingest.recordings.provenance import in_words
    from service.configuration import load_settings

    settings = load_settings(config)
    drive = settings.drive_of(mill, drive)
    bridge = shunt.Bridge(gauge_factor, gauge_ohm, shunt_ohm, bridge_factor)
    recording = options.open_file(file, settings, mill, drive, rate, columns, units, decimal, date_order, sheet, zone)
    options.print_notes(file, in_words(recording.readings))
    stretches = options.with_progress(((each, each.progress) for each in recording.stretches()), "Searching")
    lines = shunt.calibrate(recording, settings.mill(mill).drives[drive], bridge, stretches)
    options.print_notes(file, recording.notes)
    print(f"[mills.{mill}.drives.{drive}.channels]\n{lines.rstrip()}")
