"""The figures of a mill that following one of its drives needs, worked out once."""

import math
from dataclasses import dataclass

from drivetrain.description import Mill
from drivetrain.description.mill import Starter
from drivetrain.operation.spectrum.frequencies import Component, expected_components


@dataclass(frozen=True, slots=True)
class Ratings:
    """`torques_knm` is for the motor shaft and the pinion shaft, which are rows 0 and 1 of a block.

    `mill_deg_per_s` is NaN for a mill that lifts no charge, whose angle means nothing.
    """

    starter: Starter
    dual: bool
    torques_knm: tuple[float, float]
    pinion_rpm: float
    mill_deg_per_s: float
    gauge_to_notch: float
    components: tuple[Component, ...]
    reports_speed: bool = False


def ratings_of(mill: Mill, drive: str) -> Ratings:
    shaft = mill.drives[drive].pinion_shaft
    return Ratings(
        mill.starter,
        len(mill.drives) == 2,
        (mill.motor_torque_knm, mill.pinion_torque_knm),
        mill.pinion_speed_rpm,
        math.nan if mill.ring_ball else 6 * mill.pinion_speed_rpm / mill.girth_ratio,
        shaft.gauge_to_notch if shaft else 1.0,
        tuple(expected_components(mill)),
        reports_speed=mill.charge is not None,
    )
