"""A measured channel, and the unit that it arrives in."""

from drivetrain.description.table import Table

QUANTITIES = {
    "motor_torque": "torque",
    "pinion_torque": "torque",
    "pinion_bending": "bending",
    "pinion_speed": "speed",
    "motor_speed": "speed",
    "pinion_temp_de": "temperature",
    "pinion_temp_mid": "temperature",
    "pinion_temp_nde": "temperature",
}
TRUNNION_QUANTITIES = {"temp_inner": "temperature", "temp_outer": "temperature", "heat_flow": "power"}
WORKING_UNITS = {"torque": "kNm", "bending": "MPa", "speed": "rpm", "temperature": "degC", "power": "kW"}


def quantity_of(channel: str) -> str | None:
    """What a channel of this name measures, or None for a name that Millward does not know."""
    return QUANTITIES.get(channel) or TRUNNION_QUANTITIES.get(channel.partition("_trunnion_")[2])


class Channel(Table):
    unit: str
    despike: bool = False
