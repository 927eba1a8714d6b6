"""What readers that have only SQL need to know from the configuration."""

from typing import Any

from alarms.rules import RULES, limits_for
from drivetrain.description import Mill


def description_of(mill: Mill, drive: str) -> dict[str, Any]:
    limits = (limits_for(rule, mill, drive) for rule in RULES)
    return {
        # PostgreSQL's text cannot hold a null character.
        "name": mill.name.replace("\0", " "),
        "simulated": mill.simulated,
        "pinion_rated_knm": mill.pinion_torque_knm,
        "motor_rated_knm": mill.motor_torque_knm,
        "limits": {each.name: {"warning": each.warning, "critical": each.critical} for each in limits if each.levels},
    }
