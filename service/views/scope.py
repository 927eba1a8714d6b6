"""One consistent look at the stored site."""

from collections.abc import Collection
from dataclasses import dataclass, field

import sqlalchemy as sa

from drivetrain.description import Mill
from ingest.pipeline.drive import DriveState
from ingest.pipeline.mill import MillState, restore_state
from service.settings import Settings
from storage.tables import checkpoints
from storage.tables.names import find_drive


class NotFound(LookupError):
    """There is no such mill, drive or thing."""


@dataclass
class Scope:
    settings: Settings
    connection: sa.Connection
    now: float
    _states: dict[str, MillState] = field(default_factory=dict)

    def mill(self, mill: str) -> Mill:
        if mill not in self.settings.mills:
            raise NotFound(f"there is no mill {mill[:50]!r}")
        return self.settings.mills[mill]

    def load(self, mills: Collection[str]) -> None:
        """Read several checkpoints in one query."""
        saved = checkpoints.read(self.connection, mills)
        self._states |= {mill: restore_state(saved[mill].state if mill in saved else None) for mill in mills}

    def state(self, mill: str) -> MillState:
        self.mill(mill)
        if mill not in self._states:
            self.load([mill])
        return self._states[mill]

    def drive_state(self, mill: str, drive: str) -> DriveState:
        self._check(mill, drive)
        drives, shaft = self.state(mill).drives, self.mill(mill).drives[drive].pinion_shaft
        state = drives.get(drive) or drives.setdefault(drive, DriveState())
        if shaft and not state.counting.book.ledgers:
            state.counting.book.open_ledger(shaft)
        return state

    def drive_id(self, mill: str, drive: str) -> int:
        self._check(mill, drive)
        return find_drive(self.connection, mill, drive)

    def _check(self, mill: str, drive: str) -> None:
        if drive not in self.mill(mill).drives:
            raise NotFound(f"{mill} has no drive {drive[:50]!r}, only {', '.join(self.mill(mill).drives)}")
