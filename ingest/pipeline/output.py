"""The last step of the pipeline: the rows to store, gathered until the next commit."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
import numpy as np

from alarms.finding import Finding, Retired
from alarms.rules import RULES, limits_for
from drivetrain.description import Mill
from drivetrain.fatigue.counting.doubtful import DoubtfulDamage
from drivetrain.fatigue.counting.shaft_counter import Tally
from drivetrain.health.effects import Faults, blind_fields, lower_bounds
from drivetrain.health.status import HealthChange, what_to_check
from drivetrain.operation import results
from drivetrain.operation.plant_signals import PowerStart
from drivetrain.ring_ball.clutch import ClutchStart
from drivetrain.signals.despiking.despiker import Doubtful, ManyRepairs, Repair
from ingest.messages import Event
from ingest.pipeline.captures.raw_samples import RawSamples
from ingest.pipeline.stages.fatigue import FatigueResult, LifeEstimate
from ingest.pipeline.stages.order import Gap
from ingest.pipeline.stages.rollups import Rollup
from ingest.pipeline.stages.totals import DataTime
from storage.packing import to_text
from storage.tables import journal, rejects
from storage.tables.records import Kind, Record
from storage.tables.starts import StartRow

# The results that are stored whole, and the kind of record that each becomes.
_RECORD_KINDS: dict[type, Kind] = {
    results.StartReport: "start",
    results.StopReport: "stop",
    results.BarringReport: "barring",
    results.Spectrum: "spectrum",
    ClutchStart: "clutch",
}


@dataclass(frozen=True, slots=True)
class Notice:
    """Something that the integrator should know about a drive's samples or values. It is listed with the rejects."""

    drive: str
    topic_kind: str
    kind: rejects.Kind
    cause: str


class LateReading(NamedTuple):
    """A value for a second that may be stored already."""

    series: str
    time: float
    value: float


# All that a drive's pipeline can return.
Result = (
    Gap
    | Event
    | Notice
    | LateReading
    | Repair
    | RawSamples
    | Doubtful
    | ManyRepairs
    | HealthChange
    | results.Result
    | PowerStart
    | ClutchStart
    | FatigueResult
    | Finding
    | Retired
    | Rollup
    | DataTime
)


@dataclass(slots=True)
class DriveOutput:
    """The rows of one drive. `status` holds the changes to its row for SQL readers."""

    seconds: list[Rollup] = field(default_factory=list)
    minutes: list[Rollup] = field(default_factory=list)
    late_readings: list[LateReading] = field(default_factory=list)
    tallies: dict[tuple[int, int], Tally] = field(default_factory=dict)
    records: list[Record] = field(default_factory=list)
    waveforms: list[results.WaveformPart] = field(default_factory=list)
    status: dict[str, Any] = field(default_factory=dict)

    def add(self, result: Result) -> None:
        """Keep the rows that a result is stored as. Some results have none."""
        match result:
            case Rollup():
                (self.seconds if result.span == "second" else self.minutes).append(result)
            case Tally():
                self._add_tally(result)
            case LateReading():
                self.late_readings.append(result)
            case results.WaveformPart():
                self.waveforms.append(result)
            case DataTime():
                self.status["time"] = result.time
            case LifeEstimate():
                self.status.update(damage=result.damage, method=result.method, life_years=result.life.years)
                self.status.update(coverage_pct=result.coverage_pct, life_at_most=result.life.at_most)
            case results.StateChange():
                self.status.update(state=result.state, since=result.time)
                self._record("state", result.time, {"state": result.state, "reason": result.reason})
            case HealthChange():
                fault = result.fault
                data = (
                    {"status": fault.status, "cause": fault.cause, "since": fault.since}
                    if fault
                    else {"status": "good"}
                )
                self._record("health", result.time, data, result.channel)
            case Event():
                self._record("event", result.time, {"type": result.type}, result.type)
            case Repair():
                fields = ("time", "channel", "samples", "kind", "worst_value")
                self._record("repair", result.time, {name: getattr(result, name) for name in fields}, result.channel)
            case RawSamples():
                self._record("raw_samples", result.time, result, result.channel)
            case Doubtful():
                self._record("doubtful", result.time, result, result.channel)
            case DoubtfulDamage(excursion, tally, damage):
                cells = np.concatenate(tally.cells).tolist()
                entry = {"ledger": tally.ledger, "hour": tally.hour, "usage": tally.usage.tolist(), "cells": cells}
                data = msgspec.to_builtins(excursion) | {"damage": damage, "tally": entry}
                self._record("doubtful", excursion.time, data, excursion.channel)
            case Gap() if result.samples:
                self._record("gap", result.time, result)
            case (
                results.StartReport()
                | results.StopReport()
                | results.BarringReport()
                | results.Spectrum()
                | ClutchStart()
            ):
                self._record(_RECORD_KINDS[type(result)], result.time, result)

    def extend(self, later: "DriveOutput") -> None:
        """Add the rows that came after these. `later` is left as it is."""
        self.seconds += later.seconds
        self.minutes += later.minutes
        self.late_readings += later.late_readings
        self.records += later.records
        self.waveforms += later.waveforms
        self.status |= later.status
        for tally in later.tallies.values():
            self._add_tally(Tally(tally.ledger, tally.hour, tally.usage.copy(), list(tally.cells)))

    def _record(self, kind: Kind, time: float, data: object, name: str = "") -> None:
        self.records.append(Record(kind, time, name, msgspec.to_builtins(data, enc_hook=_plain)))

    def _add_tally(self, tally: Tally) -> None:
        known = self.tallies.setdefault((tally.ledger, tally.hour), tally)
        if known is not tally:
            known.usage[:] += tally.usage
            known.cells.extend(tally.cells)

    @property
    def rows(self) -> int:
        """About how many rows of a rollup would take as long to store."""
        trends = sum(len(rollup.buckets) for rollup in self.seconds) + 3 * sum(
            len(each.buckets) for each in self.minutes
        )
        return (
            trends
            + 4 * len(self.late_readings)
            + 10 * (len(self.records) + len(self.tallies))
            + 100 * len(self.waveforms)
        )

    def __bool__(self) -> bool:
        trends = self.seconds or self.minutes or self.late_readings
        return bool(trends or self.tallies or self.records or self.waveforms or self.status)


@dataclass(slots=True)
class Output:
    """The rows of one mill, which are stored in one transaction with its checkpoint."""

    drives: dict[str, DriveOutput]
    starts: list[StartRow] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    retired: list[Retired] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    entries: list[journal.Entry] = field(default_factory=list)

    @classmethod
    def empty(cls, drives: Iterable[str]) -> "Output":
        return cls({drive: DriveOutput() for drive in drives})

    def put_after(self, earlier: dict[str, DriveOutput]) -> None:
        """Let these rows go on from those of each drive that came before."""
        for name, rows in earlier.items():
            rows.extend(self.drives[name])
            self.drives[name] = rows

    @property
    def may_wait(self) -> bool:
        """Whether a preview shows all of it. A minute is stored as it ends, so an hour that has ended can be voided."""
        if self.starts or self.findings or self.retired or self.notices or self.entries:
            return False
        return not any(
            each.minutes or each.records or each.waveforms or each.late_readings for each in self.drives.values()
        )

    @property
    def rows(self) -> int:
        """About how many rows of a rollup would take as long to store."""
        return sum(drive.rows for drive in self.drives.values()) + 200 * (len(self.starts) + len(self.findings))

    def __bool__(self) -> bool:
        of_mill = self.starts or self.findings or self.retired or self.notices or self.entries
        return bool(of_mill or any(self.drives.values()))


def configured_status(mill: Mill, drive: str) -> dict[str, Any]:
    """What readers that have only SQL need to know from the configuration."""
    limits = (limits_for(rule, mill, drive) for rule in RULES)
    return {
        # PostgreSQL's text cannot hold a null character.
        "name": mill.name.replace("\0", " "),
        "simulated": mill.simulated,
        "retired": False,
        "pinion_rated_knm": mill.pinion_torque_knm,
        "motor_rated_knm": mill.motor_torque_knm,
        "limits": {each.name: {"warning": each.warning, "critical": each.critical} for each in limits if each.levels},
    }


def health_status(mill: Mill, drive: str, faults: Faults, peak_was_clipped: bool) -> dict[str, Any]:
    """What those readers need to know of the sensors. All are lists, as SQLite would merge a table with the old one."""
    return {
        "blind": list(blind_fields(mill.drives[drive].pinion_shaft, faults)),
        "at_least": lower_bounds(faults, peak_was_clipped=peak_was_clipped),
        "faults": [
            {
                "channel": channel,
                "status": fault.status,
                "cause": fault.cause.value,
                "text": fault.words,
                "since": float(fault.since),
                "advice": f"{what_to_check(channel, fault.cause)}.",
            }
            for channel, fault in faults.items()
            if fault
        ],
    }


def _plain(value: Any) -> Any:
    return to_text(value) if isinstance(value, np.ndarray) else value.item()
