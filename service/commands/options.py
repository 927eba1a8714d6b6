"""Options that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

from typer import Argument, Option

from drivetrain.errors import InputError

if TYPE_CHECKING:
    from ingest.recordings import Recording
    from service.settings import Settings

DEFAULT_DATABASE = "sqlite:///millward.db"

Config = Annotated[Path, Option(help="The site's TOML file.")]
MillKey = Annotated[str, Option("--mill", help="The mill's key in the configuration, such as sag1.")]
DriveKey = Annotated[str | None, Option("--drive", help="The drive's key. The mill's first, if left out.")]
DatabaseUrl = Annotated[
    str, Option("--database", envvar="MILLWARD_DATABASE", help="sqlite:///path or postgresql://...")
]
BrokerUrl = Annotated[str, Option("--broker", envvar="MILLWARD_BROKER", help="mqtt://host:port or mqtts://host:port.")]

File = Annotated[Path, Argument(help="CSV or text, catman ASCII, .lvm, TDMS, .mat, xlsx or Parquet.")]
Rate = Annotated[float | None, Option(metavar="HZ", help="The sample rate, if the file has no times.")]
Columns = Annotated[
    list[str] | None, Option("--column", metavar="CHANNEL=NAME_OR_NUMBER", help="Columns count from 1.")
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
    from ingest.recordings import ReadOptions, open_recording

    zone = zone or settings.site.timezone
    options = ReadOptions(rate, _pairs("--column", columns), zone, _pairs("--unit", units), decimal, date_order, sheet)
    return open_recording(file, settings.mill(mill).drives[drive], options)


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
