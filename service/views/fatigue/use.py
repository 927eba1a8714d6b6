"""How a drive has been used in its recent weeks, read once for the views that look ahead."""

from dataclasses import dataclass

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.components.load_table import LoadTable
from drivetrain.description.shaft import Method
from drivetrain.fatigue import life, usage
from drivetrain.fatigue.counting.kernels import START_STOP, STEADY
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.pattern import Pattern, cycles_of_a_start
from drivetrain.fatigue.planes import TORSION
from drivetrain.operation.results import StartReport
from service.views.scope import Scope
from storage.tables import records, tallies

NO_SHAFT = "the drive has no pinion_shaft in the configuration, so no fatigue is counted"


@dataclass(frozen=True)
class Use:
    """The mean start is that of the recent weeks or, if none of theirs was measured, of the whole open ledger."""

    book: Book
    cycles: Cycles
    table: LoadTable
    start_cycles: Cycles | None
    start_table: LoadTable | None
    start_reports: list[StartReport]

    def pattern(self, method: Method) -> Pattern | None:
        """None if the method lacks an input."""
        wear = life.Wear.of(method, self.book)
        return None if wear.life.years is None else Pattern(wear, self.book, self.cycles, self.start_cycles)

    def yearly_table(self) -> LoadTable:
        """The loads of a year. The recent weeks must have some steady running with a torque."""
        recent = self.book.recent
        repeats = life.repeats_a_year(recent)[TORSION]
        repeats[STEADY] = life.running_share(recent) * life.YEAR_S / self.table.steady_s
        return self._with_starts(self.table.repeated(repeats), life.unseen_starts_a_year(recent)[TORSION])

    def blind_table(self, used: Floats) -> LoadTable:
        """The loads that stand in for the running and the starts of a span that had no torque gauge."""
        repeats = usage.uncounted_steady_s(used)[TORSION] / self.table.steady_s
        return self._with_starts(self.table.of_phase(STEADY).repeated(repeats), usage.blind_starts(used)[TORSION])

    def _with_starts(self, table: LoadTable, starts: float) -> LoadTable:
        return table.joined(self.start_table.repeated(starts)) if self.start_table and starts else table


def start_reports(
    scope: Scope, mill: str, drive: str, since: float | None = None, limit: int | None = None
) -> list[StartReport]:
    """Newest first, without those in hours that were voided."""
    drive_id = scope.drive_id(mill, drive)
    voided = tallies.voided_hours(scope.connection, drive_id)
    stored = records.read(scope.connection, drive_id, "start", since=since, limit=limit)
    return [msgspec.convert(each.data, StartReport) for each in stored if each.time // 3600 * 3600 not in voided]


def switch_on_peaks_knm(scope: Scope, mill: str, reports: list[StartReport]) -> list[float]:
    rated_knm = scope.mill(mill).pinion_torque_knm
    return [abs(each.switch_on_peak_pct) / 100 * rated_knm for each in reports if each.switch_on_peak_pct]


def read_use(scope: Scope, mill: str, drive: str) -> Use:
    """For a drive that has a pinion shaft."""
    return scope.once(_read_use, mill, drive)


def _read_use(scope: Scope, mill: str, drive: str) -> Use:
    book, drive_id = scope.summary(mill, drive).book, scope.drive_id(mill, drive)
    ledger, since = book.ledgers[-1], max(book.recent_since, 0.0)

    def read(begin: float) -> tuple[tallies.Sum, list[StartReport], LoadTable]:
        stored = tallies.read_sum(scope.connection, drive_id, [ledger.number], begin)
        reports = [] if ledger.since is None else start_reports(scope, mill, drive, max(begin, ledger.since))
        peaks_knm = switch_on_peaks_knm(scope, mill, reports)
        doubted_s = 0.0 if book.in_doubt is None else book.in_doubt[usage.FALSE_TORQUE_S]
        return stored, reports, LoadTable.of(stored.cells, peaks_knm, stored.usage[usage.FALSE_TORQUE_S] + doubted_s)

    stored, reports, table = read(since)
    cycles = Cycles.joined([Cycles.closed(stored.cells), Cycles.still_open(book.residues, since)])
    start_table = table
    if np.any((usage.seen_starts(stored.usage) == 0) & (usage.seen_starts(ledger.total) > 0)):
        since = 0.0
        stored, reports, start_table = read(since)
    starts = usage.seen_starts(stored.usage)
    # Speed values tell of a start even when no sample of it arrived.
    if not starts[TORSION] or not np.any(start_table.phases == START_STOP):
        return Use(book, cycles, table, None, None, [])
    start_cycles = cycles_of_a_start(book, since, stored.cells, starts)
    start_table = start_table.of_phase(START_STOP).repeated(1 / starts[TORSION])
    return Use(book, cycles, table, start_cycles, start_table, reports)
