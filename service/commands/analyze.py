"""`millward analyze`."""

import time
from pathlib import Path
from typing import Annotated

from typer import Option

from drivetrain.errors import InputError
from service.commands import options

# Where a recording without a date is taken to begin, so that it always gives the same output: 2000-01-01T00:00Z.
UNDATED = 946_684_800.0
BLOCK_SAMPLES = 65_536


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
    dated = options.time_of("--start", start, settings.site.timezone) if start else recording.start_time

    from ingest.playback import recorded_blocks
    from ingest.recordings.doubts import Plausibility
    from service.analysis import analysed_recording, analysis_of, channel_readings, reading_of
    from service.printing.analysis import print_analysis, print_readings

    began, channels = UNDATED if dated is None else dated, channel_readings(recording, start)
    if not as_json:
        print_readings(channels)
    plausibility = Plausibility(settings.mills[mill], drive, recording.channels, recording.rate_hz)
    blocks = options.with_progress(recorded_blocks(recording, began, "file", BLOCK_SAMPLES), "Analysing")
    with analysed_recording(
        settings, mill, drive, recording, plausibility.watching(blocks), for_report=bool(report)
    ) as scope:
        reading = reading_of(recording, channels, dated, plausibility.doubts(None if dated is None else 0, time.time()))
        analysis = analysis_of(scope, mill, drive, reading)
        if report:
            from service.reports.report import report_html

            title = f"Report on {file.name}" + (" (undated: its times count from 2000-01-01)" if dated is None else "")
            span = (began, max(scope.now, began + 1))
            _write(report, report_html(scope, [mill], title, span, reading.doubts, reading.in_words()))
    options.print_notes(file, recording.notes + (reading.doubts if as_json else []))
    if as_json:
        print(analysis.model_dump_json())
    else:
        print_analysis(analysis, settings, mill, drive, recording, began if dated is None else None)
