"""What the pipeline has to store."""

from dataclasses import dataclass, field
from typing import Any

from alarms.finding import Finding
from drivetrain.fatigue.counting.shaft_counter import Tally
from drivetrain.operation.results import WaveformPart
from storage.tables import journal
from storage.tables.records import Record
from storage.tables.rejects import Kind
from storage.tables.starts import Start

# Series, time, count, minimum, maximum, sum and sum of squares.
NamedBucket = tuple[str, int, float, float, float, float, float]


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that the integrator should know about a drive's samples or values."""

    drive: str
    topic_kind: str
    kind: Kind
    cause: str


@dataclass(slots=True)
class DriveOutput:
    seconds: list[NamedBucket] = field(default_factory=list)
    minutes: list[NamedBucket] = field(default_factory=list)
    late_readings: list[tuple[str, float, float]] = field(default_factory=list)
    tallies: dict[tuple[int, int], Tally] = field(default_factory=dict)
    records: list[Record] = field(default_factory=list)
    waveforms: list[WaveformPart] = field(default_factory=list)
    status: dict[str, Any] = field(default_factory=dict)

    def add_tally(self, tally: Tally) -> None:
        known = self.tallies.setdefault((tally.ledger, tally.hour), tally)
        if known is not tally:
            known.usage[:] += tally.usage
            known.cells.extend(tally.cells)


@dataclass(slots=True)
class Output:
    drives: dict[str, DriveOutput]
    starts: list[Start] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    entries: list[journal.Entry] = field(default_factory=list)

    def take(self) -> "Output":
        """A copy. The stages keep writing to this one, which is now empty."""
        drives = {name: DriveOutput(*map(_take, _parts(drive))) for name, drive in self.drives.items()}
        return Output(drives, *map(_take, (self.starts, self.findings, self.notices, self.entries)))

    def __bool__(self) -> bool:
        lists = (self.starts, self.findings, self.notices, self.entries)
        return any(lists) or any(any(_parts(drive)) for drive in self.drives.values())


def _parts(drive: DriveOutput) -> tuple[Any, ...]:
    return (
        drive.seconds,
        drive.minutes,
        drive.late_readings,
        drive.tallies,
        drive.records,
        drive.waveforms,
        drive.status,
    )


def _take(container: Any) -> Any:
    taken = container.copy()
    container.clear()
    return taken
