"""Analyses a recording with the service's own pipeline and views, over a scratch database."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import BaseModel

from alarms import register
from alarms.rules import RULES
from drivetrain.description import Mill
from drivetrain.times import rfc3339
from ingest.messages import Message, Samples
from ingest.offline import count_offline
from ingest.playback import recorded_blocks, values_of
from ingest.recordings import Recording
from ingest.recordings.doubts import Doubt, Plausibility
from ingest.recordings.historian.history import LONGEST_HOLD_S
from ingest.recordings.provenance import ChannelReading, in_words
from service.settings import Settings
from service.views import operation
from service.views.alarms import Alarm, alarm_view
from service.views.fatigue.components import Components, components_view
from service.views.fatigue.crack import Crack, crack_view
from service.views.fatigue.damage import Damage, damage_view
from service.views.fatigue.life import LifeView, life_view
from service.views.fatigue.load_duration import LoadDuration, load_duration_view
from service.views.fatigue.rainflow import Rainflow, rainflow_view
from service.views.fatigue.reassess import Reassessment, reassess_view
from service.views.fatigue.what_if import WhatIf, what_if_view
from service.views.mills import DriveStatus, mill_views
from service.views.models import models_view
from service.views.models.shapes import Models
from service.views.scope import Scope
from storage.database import Database
from storage.migrate import migrate
from storage.tables import records, starts

REPAIRS_SHOWN = 1000
# Where a recording without a date is taken to begin, so that it always gives the same output: 2000-01-01T00:00Z.
UNDATED = 946_684_800.0
BLOCK_SAMPLES = 65_536


class Reading(BaseModel):
    """How the file was read, and why that may be wrong. `start_time` is null for a file without a date."""

    channels: dict[str, ChannelReading]
    start_time: str | None
    rows: int
    gaps: int
    notes: list[str]
    doubts: list[str]

    def in_words(self) -> list[str]:
        return in_words(self.channels) + self.notes


class Analysis(BaseModel):
    """Each part but the reading is shaped as in REST; lists are oldest first."""

    reading: Reading | None = None
    status: DriveStatus
    damage: Damage | None
    rainflow: dict[str, Rainflow]
    life: LifeView
    what_if: WhatIf
    reassess: Reassessment
    crack: Crack
    load_duration: LoadDuration
    components: Components
    models: Models
    starts: list[operation.Start]
    stops: list[operation.Stop]
    barrings: list[operation.Barring]
    spectrum: operation.Spectrum | None
    repairs: list[operation.RepairView]
    alarms: list[Alarm]


def channel_readings(recording: Recording, start: str | None) -> dict[str, ChannelReading]:
    """`start` is what --start gave."""
    if not start:
        return recording.readings
    clock = f"the first row is at {start.strip()}"
    return {name: replace(each, clock=clock, clock_from="option") for name, each in recording.readings.items()}


def reading_of(
    recording: Recording, channels: dict[str, ChannelReading], began: float | None, doubts: list[Doubt]
) -> Reading:
    return Reading(
        channels=channels,
        start_time=None if began is None else rfc3339(began),
        rows=recording.rows,
        gaps=recording.gaps,
        notes=recording.notes,
        doubts=[doubt.words for doubt in doubts],
    )


def analysed_recording(
    settings: Settings, mill: str, drive: str, recording: Recording, blocks: Iterable[Samples], *, for_report: bool
) -> AbstractContextManager[Scope]:
    """A history goes the way of slow values, whose cost follows its rows. Only a report reads its trends."""
    if not recording.is_history:
        return analysed(settings, mill, drive, blocks)
    if recording.holds:
        mills = settings.mills | {mill: _holding(settings.mills[mill], drive, recording.channels)}
        settings = settings.model_copy(update={"mills": mills})
    values = (each for block in blocks for each in values_of(block))
    return analysed(settings, mill, drive, values, is_history=True, with_trends=for_report)


def _holding(mill: Mill, drive: str, names: list[str]) -> Mill:
    """The mill with these channels sent on change, so that a value which is repeated is not taken for a stuck one."""
    own, held = mill.drives[drive], {"on_change": True, "silence_s": LONGEST_HOLD_S}
    channels = own.channels | {name: own.channels[name].model_copy(update=held) for name in names}
    drives = mill.drives | {drive: own.model_copy(update={"channels": channels})}
    return mill.model_copy(update={"drives": drives, "tags": []})


@contextmanager
def analysed(
    settings: Settings,
    mill: str,
    drive: str,
    messages: Iterable[Message],
    *,
    is_history: bool = False,
    with_trends: bool = True,
) -> Iterator[Scope]:
    """The clock of the scope stands at the end of the data."""
    with TemporaryDirectory(prefix="millward-") as folder:
        database = Database(f"sqlite:///{Path(folder) / 'analysis.db'}")
        try:
            migrate(database)
            of_drive = ((drive, message) for message in messages)
            count_offline(
                database, mill, settings.mills[mill], of_drive, is_history=is_history, with_trends=with_trends
            )
            with database.read() as connection:
                scope = Scope(settings, connection, 0.0)
                scope.now = scope.summary(mill, drive).data_time or 0.0
                yield scope
        finally:
            database.close()


def analysis_of(scope: Scope, mill: str, drive: str, reading: Reading | None = None) -> Analysis:
    has_shaft = scope.mill(mill).drives[drive].pinion_shaft is not None

    def stored(kind: records.Kind, limit: int | None = None) -> list[Any]:
        return [
            each.data
            for each in reversed(records.read(scope.connection, scope.drive_id(mill, drive), kind, limit=limit))
        ]

    signals = ("pinion_bending", "pinion_torque") if has_shaft else ()
    status, damage = mill_views(scope, [mill])[0].drives[drive], damage_view(scope, mill, drive) if has_shaft else None
    if reading and not status.samples:
        # The pipeline counts only the gaps among samples.
        status.gap_count = reading.gaps
    return Analysis(
        reading=reading,
        status=status,
        damage=damage,
        rainflow={signal: rainflow_view(scope, mill, drive, signal) for signal in signals},
        life=life_view(scope, mill, drive),
        what_if=what_if_view(scope, mill, drive),
        reassess=reassess_view(scope, mill, drive),
        crack=crack_view(scope, mill, drive),
        load_duration=load_duration_view(scope, mill, drive),
        components=components_view(scope, mill, drive),
        models=models_view(scope, mill),
        starts=operation.start_views(scope, mill, starts.read(scope.connection, mill))[::-1],
        stops=stored("stop"),
        barrings=stored("barring"),
        spectrum=next(iter(stored("spectrum", 1)), None),
        repairs=stored("repair", REPAIRS_SHOWN),
        alarms=sorted(
            map(alarm_view, register.select(scope.connection)), key=lambda alarm: (alarm.raised_at, alarm.rule)
        ),
    )


def _too_short_to_alarm(analysis: Analysis) -> list[str]:
    """A recording may end while a rule is still waiting out its delay."""
    status, raised, found = analysis.status, {alarm.rule for alarm in analysis.alarms}, []
    for name, limits in status.limits.items():
        latest, limit = status.latest.get(limits.figure), limits.warning or limits.critical
        if (
            RULES[name].delay_s
            and name not in raised
            and latest
            and limit
            and not latest.blind
            and abs(latest.value) > limit
        ):
            found.append(
                f"{RULES[name].title} ends at {abs(latest.value):.3g} {limits.unit}, over the limit of {limit:g}. It "
                "did not last long enough in steady running to raise its alarm: record for longer."
            )
    return found


def analyse_recording(
    settings: Settings,
    mill: str,
    drive: str,
    recording: Recording,
    with_progress: Callable[[Iterable[tuple[Samples, float]]], Iterable[Samples]],
    *,
    start: tuple[str, float] | None = None,
    report_on: str | None = None,
) -> tuple[Analysis, str]:
    """The analysis, and the report if it is given the file's name. `start` is what --start gave, and that time."""
    dated = start[1] if start else recording.start_time
    began, channels = UNDATED if dated is None else dated, channel_readings(recording, start[0] if start else None)
    plausibility = Plausibility(settings.mills[mill], drive, recording.channels, recording.rate_hz)
    blocks = plausibility.watching(with_progress(recorded_blocks(recording, began, "file", BLOCK_SAMPLES)))
    with analysed_recording(settings, mill, drive, recording, blocks, for_report=report_on is not None) as scope:
        reading = reading_of(recording, channels, dated, plausibility.doubts(None if dated is None else 0, time.time()))
        analysis = analysis_of(scope, mill, drive, reading)
        reading.doubts += _too_short_to_alarm(analysis)
        if report_on is None:
            return analysis, ""
        from service.reports.report import report_html

        title = f"Report on {report_on}" + (" (undated: its times count from 2000-01-01)" if dated is None else "")
        span = (began, max(scope.now, began + 1))
        return analysis, report_html(scope, [mill], title, span, reading.doubts, reading.in_words())
