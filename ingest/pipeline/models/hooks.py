"""Joins the models that a mill uses to one of its drives."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from alarms.watch import Watch
from drivetrain.description import Mill
from drivetrain.operation.results import Figure
from ingest.pipeline.levels import Levels
from ingest.pipeline.models.state import ClutchState, ModelsState
from ingest.pipeline.readings import Listener
from ingest.pipeline.reports import Reports

if TYPE_CHECKING:
    from ingest.pipeline.models.clutch import Clutch


class Models:
    """The lists hold what wants each slow reading, and each figure of steady running."""

    def __init__(
        self, mill: Mill, drive: str, state: ModelsState, *, levels: Levels, watch: Watch, reports: Reports
    ) -> None:
        self.on_readings: list[Listener] = []
        self.on_figure: list[Callable[[Figure], None]] = []
        self.clutch: Clutch | None = None
        if stations := mill.stations_on(drive):
            from ingest.pipeline.models.trunnions import Trunnions

            self.on_readings.append(Trunnions(mill, stations, state.stations, levels, watch).judge)
        if mill.charge:
            from ingest.pipeline.models.power import Power

            self.on_figure.append(Power(mill, mill.charge, drive, state, levels).take)
        if mill.cam:
            from ingest.pipeline.models.cam import CamLoad

            self.on_figure.append(CamLoad(mill, mill.cam, levels).take)
        if mill.ring_ball and {"motor_speed", "pinion_speed"} <= mill.drives[drive].channels.keys():
            from ingest.pipeline.models import clutch

            state.clutch = state.clutch or ClutchState()
            self.clutch = clutch.Clutch(mill, state.clutch, reports)
            self.on_readings.append(self.clutch.judge)
