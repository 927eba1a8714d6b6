"""Changes to a mill's history that a person makes. Each is one journalled transaction.

They work with the service running or not: the checkpoint gets a new revision, and a worker that finds one goes on
from it.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa

from drivetrain.bounds import Bounds
from drivetrain.description import Mill, Shaft
from drivetrain.errors import InputError
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting import matrix
from drivetrain.fatigue.counting.doubtful import EVENT_S
from drivetrain.fatigue.counting.kernels import CELL_SIZE
from drivetrain.fatigue.counting.residues import Residues
from drivetrain.fatigue.counting.shaft_counter import Tally
from drivetrain.fatigue.found_crack import LEAST_DEPTH_MM
from drivetrain.fatigue.ledger import RECENT_WEEKS, WEEK_S, Book, Ledger
from drivetrain.times import rfc3339
from ingest.commit import Batch, write_batches
from ingest.messages import CLOCK_LEAD_S, Event
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.stages.fatigue import Fatigue
from ingest.pipeline.stages.figures import SETTLING_S
from storage.database import Database
from storage.tables import checkpoints, inspections, ledgers, records, starts, tallies
from storage.tables.journal import SYSTEM, Entry
from storage.tables.names import Names, find_series
from storage.tables.rollups import read_trends

log = logging.getLogger(__name__)
# The alarm of a peak is dated from where the torque passed its limit, and a person may leave out the fractions.
_STRIKE_REACH_S = 5


@dataclass(frozen=True)
class Author:
    """Who makes an edit, why and when, for the journal."""

    who: str
    why: str
    now: float


class Edit:
    """The edits that can be made to one mill's history, within the transaction that `edit` opens."""

    def __init__(self, connection: sa.Connection, pipeline: MillPipeline, author: Author, revision: int) -> None:
        self.connection, self._pipeline, self._author, self._revision = connection, pipeline, author, revision

    def store(self) -> None:
        """Write what has been changed so far, which `connection` then shows."""
        output, state = self._pipeline.take()
        saved = checkpoints.Checkpoint(self._pipeline.name, self._revision, state)
        write_batches(self.connection, Names(), [Batch(saved, output)])

    def record_event(self, drive: str, time: float, kind: Literal["aligned", "pinion_adjusted"]) -> None:
        self._check_past(time, "work")
        if records.read(self.connection, self._drive_id(drive), "event", name=kind, since=time, until=time + 1e-3):
            raise InputError(f"time: {kind} is on record for {rfc3339(time)} already")
        after_mpa = self._first_bending_range(drive, time + SETTLING_S) if kind == "aligned" else None
        self._pipeline.collect(drive, self._pipeline.drives[drive].note_event(Event(time, kind), after_mpa))
        self.journal(drive, kind, {"at": rfc3339(time)})

    def _first_bending_range(self, drive: str, since: float) -> float | None:
        """The first that is stored from this time on, at the finest resolution that retention has left."""
        series_id = find_series(self.connection, self._drive_id(drive)).get("bending_range", 0)
        first_mpa, until = None, self._author.now + CLOCK_LEAD_S
        for width_s in (3600, 60, 1):
            points = read_trends(self.connection, [series_id], since, until, width_s)[series_id]
            if first := next((each for each in points if each.time >= since), None):
                first_mpa, until = first.mean, first.time + width_s
        return first_mpa

    def _check_past(self, time: float, what: str) -> None:
        now = self._author.now
        if not 0 <= time <= now + CLOCK_LEAD_S:
            raise InputError(f"time: expected 1970 to now, {rfc3339(now)}; record {what} once it is done")

    def enter_prior_damage(self, drive: str, damage: float) -> None:
        """The share of the life that was used before monitoring began. It replaces an earlier entry."""
        if not 0 <= damage <= 1:
            raise InputError(f"damage: expected 0 to 1, got {damage}")
        fatigue, book = self._shaft(drive)
        before, book.prior_damage = book.prior_damage, damage
        self._finish(drive, fatigue, "prior_damage_entered", {"prior_damage": damage, "prior_damage_before": before})

    def void(self, drive: str, since: float, until: float) -> tuple[int, int]:
        """Take the whole hours that a span touches out of the ledger; they count as unmeasured. Returns those hours."""
        if since >= until:
            raise InputError("the span to void must end after it begins")
        fatigue, book = self._shaft(drive)
        connection, drive_id, numbers = self.connection, self._drive_id(drive), [each.number for each in book.ledgers]
        since, until = tallies.whole_hours(since, until)
        tallies.fold(connection, drive_id)
        voided = tallies.read_sum(connection, drive_id, numbers, since, until, signals=()).usage
        if not usage.sampled_s(voided):
            raise InputError(
                f"nothing is counted from {rfc3339(since)} to {rfc3339(until)}, so there is nothing to void"
            )
        before = fatigue.damage
        tallies.move_hours(connection, drive_id, numbers, since, until, None)
        book.residues.forget(since, until)
        for ledger in book.ledgers[:-1]:
            residues = ledgers.read_residues(connection, drive_id, ledger.number)
            residues.forget(since, until)
            ledgers.write_residues(connection, drive_id, ledger.number, residues)
            ledger.open_damage = residues.damage(Shaft.model_validate(ledger.shaft))
        self._add_up_again(drive_id, book)
        self._pipeline.collect(drive, [fatigue.count_gap(since, usage.elapsed_s(voided))])
        self._finish(
            drive, fatigue, "span_voided", {"from": rfc3339(since), "to": rfc3339(until), "damage_before": before}
        )
        self._watch_afresh(drive, inspections.fitted_at(connection, self._pipeline.name, drive))
        return since, until

    def strike(self, drive: str, time: float) -> tuple[float, float]:
        """Take the doubtful event at about this time out of the ledger. Returns its time and its damage."""
        fatigue, book = self._shaft(drive)
        connection, drive_id = self.connection, self._drive_id(drive)
        event, *later = self._doubtful_event(drive_id, time)
        entry, before = event.data["tally"], fatigue.damage
        if event.data.get("struck"):
            raise InputError(f"the event at {rfc3339(event.time)} has been struck already")
        if entry["hour"] in tallies.voided_hours(connection, drive_id):
            raise InputError(f"the hour of the event at {rfc3339(event.time)} has been voided, and the event with it")
        if (fitted := inspections.fitted_at(connection, self._pipeline.name, drive)) and event.time < fitted:
            raise InputError(f"the event at {rfc3339(event.time)} came before the present shaft was fitted")
        # A shaft that was replaced within the event's hour has taken that hour into a new ledger.
        ledger = max(entry["ledger"], book.ledgers[0].number)
        cells = matrix.negated(np.array(entry["cells"]).reshape(-1, CELL_SIZE))
        tallies.append(connection, [(drive_id, Tally(ledger, entry["hour"], -np.array(entry["usage"]), [cells]))])
        tallies.fold(connection, drive_id)
        struck = [replace(each, data=each.data | {"struck": True}) for each in (event, *later)]
        records.write(connection, [(drive_id, each) for each in struck])
        self._add_up_again(drive_id, book)
        self._finish(drive, fatigue, "event_struck", {"at": rfc3339(event.time), "damage_before": before})
        self._watch_afresh(drive, fitted)
        return event.time, event.data["damage"]

    def _doubtful_event(self, drive_id: int, time: float) -> list[records.Record]:
        """The excursions of the event that has one nearest to this time. The first holds the tally of them all."""
        reach_s, events = _STRIKE_REACH_S + EVENT_S, list[list[records.Record]]()
        near = records.read(self.connection, drive_id, "doubtful", since=time - reach_s, until=time + reach_s)
        for each in sorted(near, key=lambda each: (each.time, "tally" not in each.data)):
            if "tally" in each.data:
                events.append([each])
            elif events and each.time < events[-1][0].time + EVENT_S:
                events[-1].append(each)
        distances_s = [min(abs(each.time - time) for each in event) for event in events]
        if not events or min(distances_s) > _STRIKE_REACH_S:
            raise InputError(
                f"no doubtful event was counted within {_STRIKE_REACH_S} s of {rfc3339(time)}: take its time from the "
                "commissioning page, or from GET …/doubtful"
            )
        return events[distances_s.index(min(distances_s))]

    def replace_shaft(self, drive: str, time: float) -> None:
        """The new shaft starts from no damage. If it has been measured already, it gets the whole hour of `time`."""
        if time > self._author.now + CLOCK_LEAD_S:
            raise InputError(f"{rfc3339(time)} is in the future: record a replacement once it is done")
        self._check_past(time, "a replacement")
        fatigue, book = self._shaft(drive)
        drive_id, before, last = self._drive_id(drive), fatigue.damage, book.ledgers[-1]
        if time < (changed := max((ledger.until or 0 for ledger in book.ledgers[:-1]), default=0)):
            raise InputError(f"the shaft's data have been changed since: give a time after {rfc3339(changed)}")
        if time < (fitted := inspections.fitted_at(self.connection, self._pipeline.name, drive) or 0):
            raise InputError(f"the present shaft was fitted later: give a time after {rfc3339(fitted)}")
        new = Ledger(last.number + 1, last.shaft)
        tallies.fold(self.connection, drive_id)
        if last.until is not None and time < last.until:
            hour, _ = tallies.whole_hours(time, time)
            tallies.move_hours(self.connection, drive_id, [last.number], hour, tallies.END_OF_TIME, new.number)
            book.residues.forget(0, int(time))
            new.since, new.until = max(time, last.since or time), last.until
        else:
            book.residues = Residues()
        book.ledgers, book.prior_damage = [new], 0.0
        self._add_up_again(drive_id, book)
        self._finish(drive, fatigue, "shaft_replaced", {"at": rfc3339(time), "damage_before": before})
        self._watch_afresh(drive, time)

    def record_inspection(self, drive: str, time: float, crack_depth_mm: float | None) -> None:
        """The depth is None if no crack was found. An inspection with the time of an earlier one corrects it."""
        fatigue, author = self._shaft(drive)[0], self._author
        Bounds("crack_depth_mm", LEAST_DEPTH_MM, fatigue.crack_tracker.shaft.diameter_mm).check(crack_depth_mm)
        self._check_past(time, "an inspection")
        data = {"crack_depth_mm": crack_depth_mm, "who": author.who, "note": author.why}
        records.write(self.connection, [(self._drive_id(drive), records.Record("inspection", time, "", data))])
        self.journal(drive, "shaft_inspected", {"at": rfc3339(time), "crack_depth_mm": crack_depth_mm})
        self.judge_crack(drive)

    def judge_crack(self, drive: str) -> None:
        """Bring the crack that is watched into line with the last inspection, and judge it."""
        fitted = inspections.fitted_at(self.connection, self._pipeline.name, drive)
        watched = self._shaft(drive)[1].crack
        if self._found_crack(drive, fitted) == (watched and (watched.inspected_at, watched.found_mm)):
            self._estimate(drive)
        else:
            self._watch_afresh(drive, fitted)

    def _found_crack(self, drive: str, fitted: float | None) -> tuple[float, float] | None:
        """The time and depth of the last inspection, if it found a crack."""
        last = inspections.latest(self.connection, self._pipeline.name, drive, fitted)
        return (last.time, last.data["crack_depth_mm"]) if last and last.data["crack_depth_mm"] else None

    def _watch_afresh(self, drive: str, fitted: float | None) -> None:
        """Follow what the last inspection found from its beginning, through the cycles that are stored."""
        (fatigue, book), findings = self._shaft(drive), self._pipeline.out.findings
        if book.crack:
            # The rule must forget the old crack, or it would report the new one only if that were worse.
            book.crack = None
            self._estimate(drive)
        if found := self._found_crack(drive, fitted):
            drive_id, numbers = self._drive_id(drive), [each.number for each in book.ledgers]
            recent = tallies.read_sum(self.connection, drive_id, numbers[-1:], max(book.recent_since, 0.0))
            since = tallies.read_sum(self.connection, drive_id, numbers, found[0])
            fatigue.crack_tracker.begin(*found, (recent.usage, recent.cells), (since.usage, since.cells))
            self._estimate(drive)
        # Only how it stands in the end is news.
        for passing in [each for each in findings if (each.rule, each.drive) == ("crack", drive)][:-1]:
            findings.remove(passing)

    def _estimate(self, drive: str) -> None:
        self._pipeline.collect(drive, self._pipeline.drives[drive].estimate_life(self._author.now))

    def import_starts(self, logged: Iterable[tuple[float, str]]) -> int:
        """Times and drives. Returns how many starts were new; importing a log twice adds none."""
        pipeline, latest = self._pipeline, {}
        known = len(starts.read(self.connection, pipeline.name))
        for time, drive in sorted(logged):
            if time > self._author.now + CLOCK_LEAD_S:
                raise InputError(f"the log has a start in the future, at {rfc3339(time)}: check its time zone")
            pipeline.log_start(drive, time)
        pipeline.advance(self._author.now)
        # Only how the counts stand now is news; what they did months ago is not.
        for finding in pipeline.out.findings:
            latest[finding.rule] = finding
        pipeline.out.findings[:] = latest.values()
        while pipeline.out.starts:
            starts.write(self.connection, pipeline.name, pipeline.out.starts.pop(0))
        added = len(starts.read(self.connection, pipeline.name)) - known
        self.journal(None, "starts_imported", {"starts": added})
        return added

    def _shaft(self, drive: str) -> tuple[Fatigue, Book]:
        fatigue = self._pipeline.drives[drive].fatigue
        if fatigue is None:
            raise InputError(f"drive {drive} has no pinion_shaft in the configuration, and so no ledger")
        return fatigue, self._pipeline.state.drives[drive].counting.book

    def _drive_id(self, drive: str) -> int:
        return Names().drive(self.connection, self._pipeline.name, drive)

    def _add_up_again(self, drive_id: int, book: Book) -> None:
        for ledger in book.ledgers:
            ledger.total = tallies.read_sum(self.connection, drive_id, [ledger.number], signals=()).usage
        for week in range(max(book.latest_week - RECENT_WEEKS + 1, 0), book.latest_week + 1):
            span = (week * WEEK_S, (week + 1) * WEEK_S)
            of_week = tallies.read_sum(self.connection, drive_id, [book.ledgers[-1].number], *span, signals=())
            book.weeks[week % RECENT_WEEKS] = of_week.usage

    def _finish(self, drive: str, fatigue: Fatigue, action: str, details: dict[str, Any]) -> None:
        fatigue.forget_life()
        self._pipeline.collect(drive, self._pipeline.drives[drive].estimate_life(self._author.now, afresh=True))
        self.journal(drive, action, details | {"damage": fatigue.damage})

    def journal(self, drive: str | None, action: str, details: dict[str, Any]) -> None:
        author = self._author
        entry = Entry(author.now, self._pipeline.name, drive, action, author.who, author.why, details=details)
        self._pipeline.out.entries.append(entry)


@contextmanager
def edit(database: Database, name: str, mill: Mill, author: Author, *, keep: bool = True) -> Iterator[Edit]:
    """Unless it is to `keep`, all is rolled back at the end, and no worker notices."""
    with database.write() as connection:
        saved = checkpoints.claim(connection, name, writer=None)
        change = Edit(connection, MillPipeline(name, mill, saved.state, author.now), author, saved.revision)
        # A ledger that the configuration has just closed must be stored before it can be edited.
        change.store()
        yield change
        if keep:
            change.store()
        else:
            connection.rollback()


def judge_found_cracks(database: Database, mills: Mapping[str, Mill], now: float) -> None:
    """For a start: format 1 stored inspections without watching them, and the crack data may have changed."""
    with database.read() as connection:
        inspected = inspections.inspected_mills(connection)
    for name in sorted(inspected & mills.keys()):
        try:
            with edit(database, name, mills[name], Author(SYSTEM, "", now)) as change:
                for drive, own in mills[name].drives.items():
                    if own.pinion_shaft:
                        change.judge_crack(drive)
        except ValueError as error:
            log.error("the inspections of %s cannot be judged, as its checkpoint cannot be read: %s", name, error)
