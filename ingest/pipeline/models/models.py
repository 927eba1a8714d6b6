"""The optional models of one drive, as one stage. Each is imported only for a mill that uses it."""

from drivetrain.block import Block
from drivetrain.description import Mill
from drivetrain.figures import Figure
from drivetrain.ring_ball.clutch import ClutchStart
from drivetrain.signals.calibrator import ChannelSamples
from ingest.pipeline.models.clutch import Clutch
from ingest.pipeline.models.state import ClutchState, ModelsState
from ingest.pipeline.stages.readings import Readings


class Models:
    """Gives the figures of whichever models the mill's configuration asks for."""

    def __init__(self, mill: Mill, drive: str, state: ModelsState) -> None:
        self._trunnions = self._power = self._cam = self._clutch = None
        self._rated_knm = mill.pinion_torque_knm
        if stations := mill.stations_on(drive):
            from ingest.pipeline.models.trunnions import Trunnions

            self._trunnions = Trunnions(stations, state.stations)
        if mill.charge:
            from ingest.pipeline.models.power import ShaftPower

            self._power = ShaftPower(mill, mill.charge, drive, state.power)
        if mill.cam:
            from drivetrain.cam.contact import worst_contact

            self._cam = worst_contact(mill.cam)
        if mill.ring_ball and {"motor_speed", "pinion_speed"} <= mill.drives[drive].channels.keys():
            state.clutch = state.clutch or ClutchState()
            self._clutch = Clutch(mill, state.clutch)

    def steady_figures(self, figure: Figure) -> list[Figure]:
        """Shaft power and the load on the cams, from a figure of steady running."""
        figures = self._power.figures(figure) if self._power else []
        if self._cam and figure.name == "torque_mean":
            torque_knm = figure.value / 100 * self._rated_knm
            figures.append(Figure(figure.time, "cam_force", self._cam.force_kn(torque_knm)))
            figures.append(Figure(figure.time, "cam_stress", self._cam.stress_mpa(torque_knm)))
        return figures

    def trunnion_stresses(self, readings: Readings) -> list[Figure]:
        return self._trunnions.stresses(readings) if self._trunnions else []

    def hold_motor_speed(self, calibrated: ChannelSamples) -> None:
        """The loads come out of despiking later than they go in, so the motor's speed waits for them."""
        if self._clutch:
            self._clutch.hold(calibrated.loads, calibrated.others.get("motor_speed"))

    def clutch_starts(self, speeds: Block | Readings) -> list[ClutchStart]:
        if self._clutch is None:
            return []
        return self._clutch.feed(speeds) if isinstance(speeds, Block) else self._clutch.read(speeds)
