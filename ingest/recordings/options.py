"""What a user can say about a file that does not say it itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from drivetrain.errors import InputError

LOWEST_RATE_HZ, HIGHEST_RATE_HZ = 1e-5, 200_000.0
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class ReadOptions:
    """In order: --rate, --column, --timezone, --unit, --decimal, --date-order and --sheet.

    The keys of `columns` and `units` are channels or "time". A column is a name or a number from 1; "none" leaves
    the channel out. A unit is that of the file, in place of what the file says.
    """

    rate_hz: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    timezone: str = "UTC"
    units: Mapping[str, str] = field(default_factory=dict)
    decimal: str | None = None
    date_order: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.rate_hz is not None and not LOWEST_RATE_HZ <= self.rate_hz <= HIGHEST_RATE_HZ:
            raise InputError(f"--rate: expected {LOWEST_RATE_HZ:.5f} to {HIGHEST_RATE_HZ:,.0f} samples a second")
        if self.decimal is not None and self.decimal not in DECIMAL_MARKS:
            raise InputError(f"--decimal: expected point or comma, not {self.decimal!r}")
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order: expected dmy, mdy or ymd, not {self.date_order!r}")
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"--timezone: expected a name such as Europe/Berlin, not {self.timezone!r}") from None

    @property
    def decimal_mark(self) -> str | None:
        return DECIMAL_MARKS.get(self.decimal or "")
