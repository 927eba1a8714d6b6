"""The figures of a mill that following one of its drives needs, worked out once."""

from dataclasses import dataclass

from drivetrain.description import Mill
from drivetrain.description.mill import Starter
from drivetrain.operation.episodes.lift import Gearing, gearing_of
from drivetrain.operation.spectrum.frequencies import Component, expected_components


@dataclass(frozen=True, slots=True)
class Ratings:
    """A drive's rated torques and speed, and the rest of its description that the measurements need.

    `torques_knm` is by shaft: MOTOR_TORQUE and PINION_TORQUE, like the rows of a block. `mill_deg_per_s` is at rated
    speed. It is NaN for a mill that lifts no charge, whose angle means nothing.
    """

    starter: Starter
    dual: bool
    torques_knm: tuple[float, float]
    pinion_rpm: float
    mill_deg_per_s: float
    gauge_to_notch: float
    components: tuple[Component, ...]
    gearing: Gearing
    reports_speed: bool = False


def ratings_of(mill: Mill, drive: str) -> Ratings:
    """Work out the ratings of one of a mill's drives."""
    shaft, gearing = mill.drives[drive].pinion_shaft, gearing_of(mill, drive)
    return Ratings(
        starter=mill.starter,
        dual=len(mill.drives) == 2,
        torques_knm=(mill.motor_torque_knm, mill.pinion_torque_knm),
        pinion_rpm=mill.pinion_speed_rpm,
        mill_deg_per_s=gearing.mill_deg_per_s,
        gearing=gearing,
        gauge_to_notch=shaft.gauge_to_notch if shaft else 1.0,
        components=tuple(expected_components(mill)),
        reports_speed=mill.charge is not None,
    )
