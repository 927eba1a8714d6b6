"""`millward analyze`."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from drivetrain.errors import InputError
from service.commands import options


def _write(report: Path, html: str) -> None:
    try:
        report.write_text(html, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"--report: cannot write {report}: {error.strerror}") from None


def analyze(
    file: options.File,
    config: options.Config,
    mill: options.MillKey,
    drive: options.DriveKey = None,
    rate: options.Rate = None,
    columns: options.Columns = None,
    units: options.Units = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    zone: options.Zone = None,
    start: options.Start = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object, shaped as in REST.")] = False,
    report: Annotated[Path | None, Option(metavar="OUT.html", help="Also write a report, as one HTML file.")] = None,
) -> None:
    """Analyse a recording. It needs no broker and no database."""
    from service.configuration import load_settings

    settings = load_settings(config)
    drive = settings.drive_of(mill, drive)
    if report and (not report.parent.is_dir() or report.resolve() in (file.resolve(), config.resolve())):
        raise InputError(f"--report: expected a file of its own, in a folder that exists; got {report}")
    recording = options.open_file(file, settings, mill, drive, rate, columns, units, decimal, date_order, sheet, zone)
    given = (start, options.time_of("--start", start, settings.site.timezone)) if start else None

    from service.analysis import UNDATED, analyse_recording, channel_readings
    from service.printing.analysis import print_analysis, print_readings

    if not as_json:
        print_readings(channel_readings(recording, start))
    progress, name = partial(options.with_progress, doing="Analysing"), file.name if report else None
    analysis, page = analyse_recording(settings, mill, drive, recording, progress, start=given, report_on=name)
    if report:
        _write(report, page)
    options.print_notes(file, recording.notes + (analysis.reading.doubts if as_json and analysis.reading else []))
    if as_json:
        print(analysis.model_dump_json())
    else:
        is_dated = given is not None or recording.start_time is not None
        print_analysis(analysis, settings, mill, drive, recording, None if is_dated else UNDATED)
