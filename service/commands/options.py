"""Options that several commands share."""

import sys
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar
from zoneinfo import ZoneInfo

from typer import Argument, Option

from drivetrain.errors import InputError

if TYPE_CHECKING:
    from rich.progress import Progress

    from ingest.recordings import Recording
    from service.settings import Settings

DEFAULT_DATABASE = "sqlite:///millward.db"
Part = TypeVar("Part")

Config = Annotated[Path, Option(help="The site's TOML file.")]
MillKey = Annotated[str, Option("--mill", help="The mill's key in the configuration, such as sag1.")]
DriveKey = Annotated[str | None, Option("--drive", help="The drive's key. The mill's first, if left out.")]
DatabaseUrl = Annotated[
    str, Option("--database", envvar="MILLWARD_DATABASE", help="sqlite:///path or postgresql://...")
]
BrokerUrl = Annotated[str, Option("--broker", envvar="MILLWARD_BROKER", help="mqtt://host:port or mqtts://host:port.")]

File = Annotated[Path, Argument(help="CSV or text, catman ASCII, TOA5, .lvm, TDMS, .mat, xlsx or Parquet.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="The sample rate, if the file has no times.")]
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="CHANNEL=NAME_OR_NUMBER", help="Columns count from 1. A tag goes by its name."),
]
Units = Annotated[list[str] | None, Option("--unit", metavar="CHANNEL=UNIT", help="The unit of a column in the file.")]
Decimal = Annotated[str | None, Option(metavar="point|comma", help="The decimal mark, if the file leaves it in doubt.")]
DateOrder = Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="The order of dates, if it is in doubt.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook, or the group of a TDMS file.")]
Zone = Annotated[str | None, Option("--timezone", help="The zone of dates without one. The site's, if left out.")]
Start = Annotated[str | None, Option(metavar="TIME", help="When the recording began, in place of what the file says.")]


def _pairs(option: str, given: list[str] | None) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in given or ():
        channel, _, value = (part.strip() for part in text.partition("="))
        if not channel or not value or channel in pairs:
            raise InputError(f"{option}: expected CHANNEL=VALUE, once for each channel; got {text!r}")
        pairs[channel] = value
    return pairs


def open_file(
    file: Path,
    settings: "Settings",
    mill: str,
    drive: str,
    rate: float | None,
    columns: list[str] | None,
    units: list[str] | None,
    decimal: str | None,
    date_order: str | None,
    sheet: str | None,
    zone: str | None,
) -> "Recording":
    from ingest.playback import open_for_mill
    from ingest.recordings import ReadOptions

    named, in_units = _pairs("--column", columns), _pairs("--unit", units)
    options = ReadOptions(rate, named, zone or settings.site.timezone, in_units, decimal, date_order, sheet, bool(zone))
    with _progress() as progress:
        progress.add_task("Opening", total=None)
        return open_for_mill(file, settings.mill(mill), drive, options)


def _progress() -> "Progress":
    from rich.console import Console
    from rich.progress import Progress

    return Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())


def with_progress(parts: Iterable[tuple[Part, float]], doing: str) -> Iterator[Part]:
    """Shows on a terminal how far a file has been read. Each part comes with that share."""
    with _progress() as progress:
        task = progress.add_task(doing, total=1.0)
        for part, share in parts:
            yield part
            progress.update(task, completed=share)


def print_notes(file: Path, notes: Iterable[str]) -> None:
    from service.printing.terminal import printable

    for note in notes:
        print(printable(f"{file}: {note}"), file=sys.stderr)


def time_of(option: str, text: str, zone: str) -> float:
    """A time without a zone is on the site's clock."""
    try:
        time = datetime.fromisoformat(text.strip())
        seconds = (time if time.tzinfo else time.replace(tzinfo=ZoneInfo(zone))).timestamp()
    except (ValueError, OverflowError):
        seconds = -1.0
    if not 0 <= seconds < 1e10:
        raise InputError(
            f"{option}: expected a time after 1970, such as 2026-01-31T14:05 or 2026-01-31T12:05Z; got {text!r}"
        )
    return seconds
