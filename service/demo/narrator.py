"""Gives a simulated history its past alarms and work. The alarms come from the real rules, judged on its trends."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sqlalchemy as sa

from alarms import handling, register
from alarms.engine import RuleEngine, RuleInput
from alarms.finding import Finding
from drivetrain.fatigue.counting.shaft_counter import HOUR_S
from drivetrain.figures import Figure
from drivetrain.health.status import Cause, Fault, HealthChange
from drivetrain.times import rfc3339
from ingest.messages import Event
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.stages.figures import delta_t_figure, figures_of
from service.demo.episodes import Episode
from service.demo.history import RUNS, STARTS, Plan, start_shift_s
from storage.schema import alarms
from storage.tables import journal, records
from storage.tables.names import find_drive, find_series
from storage.tables.rollups import read_trends

WHO = "simulated operator"
ANSWERS_AFTER_S = 1500.0
# Into each hour: past any start, and far enough apart for each rule's delay and proof.
JUDGED_AT_S = (600, 610, 660, 670)


class Narrator:
    """Writes the past alarms and work of one mill, into the transaction that writes its history."""

    def __init__(
        self, connection: sa.Connection, pipeline: MillPipeline, episodes: Sequence[Episode], plan: Plan
    ) -> None:
        self._connection, self._pipeline, self._episodes, self._plan = connection, pipeline, episodes, plan
        self._inputs: dict[str, list[RuleInput]] = {drive: [] for drive in pipeline.drives}
        self._entries: list[journal.Entry] = []

    def realign(self, hour: int) -> None:
        """Drive a is inspected and aligned in the stop of this hour."""
        time, out = float(self._plan.hours[hour]) + 2400, self._pipeline.out
        self._pipeline.collect("a", self._pipeline.drives["a"].note_event(Event(time, "aligned")))
        found = {"crack_depth_mm": None, "who": WHO, "note": "Simulated: dye penetrant at the notch"}
        out.drives["a"].records.append(records.Record("inspection", time - 1200, "", found))
        for at, action, why, details in (
            (time - 1200, "shaft_inspected", str(found["note"]), {"crack_depth_mm": None}),
            (time, "aligned", "Simulated: reducer shimmed, hold-down bolts tightened", {}),
        ):
            entry = journal.Entry(at, self._pipeline.name, "a", action, WHO, why, None, {"at": rfc3339(at), **details})
            self._entries.append(entry)

    def lose_gauge(self, channel: str, first_hour: int, next_good_hour: int) -> None:
        since, until = (float(self._plan.hours[hour]) for hour in (first_hour, next_good_hour))
        for change in (
            HealthChange(since + 20, channel, Fault(Cause.SILENT, since)),
            HealthChange(until, channel, None),
        ):
            self._pipeline.collect("a", [change])
            self._inputs["a"] += figures_of(change)

    def raise_alarms(self) -> None:
        """Someone acknowledges each a little later, except what has happened in the last two days."""
        connection, pipeline = self._connection, self._pipeline
        findings = [each for drive in pipeline.drives for each in self._findings(drive)]
        happenings: list[Finding | journal.Entry] = [*findings, *self._entries]
        for finding in sorted(happenings, key=lambda each: each.time):
            if isinstance(finding, journal.Entry):
                journal.write(connection, finding)
                continue
            before = journal.read(connection, limit=1)
            register.apply_findings(connection, pipeline.name, [finding])
            if finding.reading is None or journal.read(connection, limit=1) == before:
                continue
            self._keep_waveform(finding)
            if finding.time < self._plan.until - 2 * 86_400 and not finding.continued:
                waiting = (alarms.c.mill == pipeline.name) & (alarms.c.state == "unacknowledged")
                for alarm in register.select(connection, waiting):
                    act = handling.Act(alarm.id or 0, finding.time + ANSWERS_AFTER_S, WHO, "Simulated: planner told")
                    handling.acknowledge(connection, act)

    def _findings(self, drive: str) -> list[Finding]:
        plan, pipeline = self._plan, self._pipeline
        ids = find_series(self._connection, find_drive(self._connection, pipeline.name, drive))
        running, inputs = set(plan.hours[plan.doing == RUNS].tolist()), self._inputs[drive]
        for name in ids.keys() & {"bending_range", "delta_t"}:
            for point in read_trends(self._connection, [ids[name]], plan.since, plan.until, HOUR_S)[ids[name]]:
                times = [point.time + after_s for after_s in JUDGED_AT_S if point.time in running]
                inputs += [
                    delta_t_figure(time, point.mean) if name == "delta_t" else Figure(time, name, point.mean)
                    for time in times
                ]
        findings = RuleEngine(pipeline.mill, drive, pipeline.state.drives[drive].conditions).judge(inputs)
        for at in np.flatnonzero(plan.doing == STARTS):
            peaks = [each for each in self._episodes[plan.episodes[at]].peaks if each.drive == drive]
            worst = sorted(peaks, key=lambda each: each.reading.value if each.reading else 0.0)[-1:]
            findings += [
                replace(each, time=each.time + start_shift_s(plan, int(at)), continued=False) for each in worst
            ]
        return findings

    def _keep_waveform(self, finding: Finding) -> None:
        """That of the episode which the hour repeats, since the episode has raised the same alarm."""
        if finding.rule == "bending_range" and finding.drive:
            episode = self._episodes[self._plan.episodes[int(finding.time - self._plan.since) // HOUR_S]]
            parts = [each for each in episode.drives[finding.drive].output.waveforms if each.cause == "alarm"]
            self._pipeline.out.drives[finding.drive].waveforms += [
                replace(each, time=finding.time, start=each.start - each.time + finding.time)
                for each in parts
                if each.time == parts[0].time
            ]
