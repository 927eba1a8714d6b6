"""Analyses a recording with the service's own pipeline and views, over a scratch database."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import BaseModel

from alarms import register
from ingest.messages import Message
from ingest.offline import count_offline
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


class Analysis(BaseModel):
    """Each part is shaped as in REST; lists are oldest first."""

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


@contextmanager
def analysed(settings: Settings, mill: str, drive: str, messages: Iterable[Message]) -> Iterator[Scope]:
    """The clock of the scope stands at the end of the data."""
    with TemporaryDirectory(prefix="millward-") as folder:
        database = Database(f"sqlite:///{Path(folder) / 'analysis.db'}")
        try:
            migrate(database)
            count_offline(database, mill, settings.mills[mill], ((drive, message) for message in messages))
            with database.read() as connection:
                scope = Scope(settings, connection, 0.0)
                scope.now = scope.summary(mill, drive).data_time or 0.0
                yield scope
        finally:
            database.close()


def analysis_of(scope: Scope, mill: str, drive: str) -> Analysis:
    has_shaft = scope.mill(mill).drives[drive].pinion_shaft is not None

    def stored(kind: records.Kind, limit: int | None = None) -> list[Any]:
        return [
            each.data
            for each in reversed(records.read(scope.connection, scope.drive_id(mill, drive), kind, limit=limit))
        ]

    signals = ("pinion_bending", "pinion_torque") if has_shaft else ()
    return Analysis(
        status=mill_views(scope, [mill])[0].drives[drive],
        damage=damage_view(scope, mill, drive) if has_shaft else None,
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
