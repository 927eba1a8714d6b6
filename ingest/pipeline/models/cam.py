"""Trends the force and stress between cam and roller, from the mean torque of each steady second."""

from drivetrain.cam.contact import worst_contact
from drivetrain.description import Mill
from drivetrain.description.cam import Cam
from drivetrain.operation.results import Figure
from ingest.pipeline.levels import Levels


class CamLoad:
    def __init__(self, mill: Mill, cam: Cam, levels: Levels) -> None:
        self._contact, self._rated_knm, self._levels = worst_contact(cam), mill.pinion_torque_knm, levels

    def take(self, figure: Figure) -> None:
        if figure.name == "torque_mean":
            torque_knm = figure.value / 100 * self._rated_knm
            self._levels.add_reading("cam_force", figure.time - 1e-3, self._contact.force_kn(torque_knm))
            self._levels.add_reading("cam_stress", figure.time - 1e-3, self._contact.stress_mpa(torque_knm))
