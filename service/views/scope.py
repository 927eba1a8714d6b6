"""One consistent look at the stored site."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any, TypeVar

import sqlalchemy as sa

from drivetrain.description import Mill
from ingest.pipeline.summary import DriveSummary, MillSummary, summarise
from service.settings import Settings
from storage.tables import previews
from storage.tables.names import find_drive, find_series

T = TypeVar("T")


class NotFound(LookupError):
    """There is no such mill, drive or thing."""


@dataclass
class Scope:
    """What a view works from: the configuration, one read of the database, and the time."""

    settings: Settings
    connection: sa.Connection
    now: float
    _summaries: dict[str, MillSummary] = field(default_factory=dict)
    _reads: dict[tuple[object, str, str], Any] = field(default_factory=dict)

    def mill(self, mill: str) -> Mill:
        if mill not in self.settings.mills:
            raise NotFound(f"there is no mill {mill[:50]!r}")
        return self.settings.mills[mill]

    def load(self, mills: Collection[str]) -> None:
        """Read the newest state of several mills in one query."""
        states = previews.newest_states(self.connection, mills)
        for mill in mills:
            self._summaries[mill] = summarise(self.mill(mill), states.get(mill))

    def mill_summary(self, mill: str) -> MillSummary:
        self.mill(mill)
        if mill not in self._summaries:
            self.load([mill])
        return self._summaries[mill]

    def summary(self, mill: str, drive: str) -> DriveSummary:
        self._check(mill, drive)
        return self.mill_summary(mill).drives[drive]

    def drive_id(self, mill: str, drive: str) -> int:
        self._check(mill, drive)
        return self.once(_drive_id, mill, drive)

    def series_ids(self, mill: str, drive: str) -> dict[str, int]:
        return self.once(_series_ids, mill, drive)

    def once(self, read: Callable[["Scope", str, str], T], mill: str, drive: str) -> T:
        """What `read` tells of a drive, kept for the other views of this scope."""
        if (key := (read, mill, drive)) not in self._reads:
            self._reads[key] = read(self, mill, drive)
        result: T = self._reads[key]
        return result

    def _check(self, mill: str, drive: str) -> None:
        if drive not in self.mill(mill).drives:
            raise NotFound(f"{mill} has no drive {drive[:50]!r}, only {', '.join(self.mill(mill).drives)}")


def _drive_id(scope: Scope, mill: str, drive: str) -> int:
    return find_drive(scope.connection, mill, drive)


def _series_ids(scope: Scope, mill: str, drive: str) -> dict[str, int]:
    return find_series(scope.connection, scope.drive_id(mill, drive))
