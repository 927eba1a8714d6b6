"""The straight line from a channel's readings to its working unit, and what a value can be at all."""

import math
from dataclasses import dataclass

from drivetrain.description import Drive, Mill
from drivetrain.description.channel import quantity_of
from drivetrain.signals import calibration

# Bending has no rated value. This is about the range at which a healthy shaft begins to alarm.
USUAL_BENDING_MPA = 50.0
# A converter's last step seldom falls exactly on the stated end of its range.
RANGE_TOLERANCE = 0.001


@dataclass(frozen=True, slots=True)
class Scaling:
    """Turns a reading into the working unit: value = (reading - zero) * gain."""

    gain: float
    zero: float


def scaling_of(drive: Drive, name: str) -> Scaling:
    channel = drive.channels[name]
    unit = channel.parsed_unit
    gain = channel.scale or unit.factor * _per_base_unit(drive, name)
    return Scaling(channel.sign * gain, channel.offset + unit.zero)


def _per_base_unit(drive: Drive, name: str) -> float:
    channel = drive.channels[name]
    diameter_mm = drive.gauge_diameter_mm(name) or math.nan
    bridge = channel.bridge_factor or math.nan
    match quantity_of(name), channel.parsed_unit.kind:
        case "torque", "stress":
            return calibration.torque_knm(1.0, diameter_mm)
        case "torque", "strain":
            shear_mpa = calibration.shear_stress_mpa(1.0, channel.elastic_modulus_gpa, channel.poisson_ratio, bridge)
            return calibration.torque_knm(shear_mpa, diameter_mm)
        case "bending", "moment":
            return 1 / calibration.bending_moment_knm(1.0, diameter_mm)
        case "bending", "strain":
            return calibration.bending_stress_mpa(1.0, channel.elastic_modulus_gpa, bridge)
    return 1.0


def range_ends(drive: Drive, name: str) -> tuple[float, float]:
    """The values, in the working unit, at which a channel is clipped. They are infinite where no range is stated."""
    channel = drive.channels.get(name)
    if channel is None or channel.range is None:
        return -math.inf, math.inf
    scaling = scaling_of(drive, name)
    lowest, highest = sorted((end - scaling.zero) * scaling.gain for end in channel.range)
    margin = RANGE_TOLERANCE * (highest - lowest)
    # A range that begins at zero is not clipped by a shaft at rest.
    return lowest + margin if lowest < -margin else -math.inf, highest - margin if highest > margin else math.inf


def usual_size(mill: Mill, name: str) -> float:
    """The rated value of a load or speed, to which thresholds are related."""
    return {
        "motor_torque": mill.motor_torque_knm,
        "pinion_torque": mill.pinion_torque_knm,
        "pinion_bending": USUAL_BENDING_MPA,
        "pinion_speed": mill.pinion_speed_rpm,
        "motor_speed": mill.motor_speed_rpm,
    }[name]


def possible_values(mill: Mill, name: str) -> tuple[float, float]:
    """In the working unit. Beyond these a value tells of the sensor or its unit, and nothing of the mill."""
    match quantity_of(name):
        case "temperature":
            return -273.15, 2000.0
        case "power":
            # A card that has failed often gives 32,767, which is within ten times a mill's rating.
            highest = (4 if name == "motor_power" else 10) * mill.motor_power_kw
        case "bending":
            highest = 10_000.0
        case "speed":
            highest = 10 * usual_size(mill, name)
        case _:
            highest = 100 * usual_size(mill, name)
    return -highest, highest
