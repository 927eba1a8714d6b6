"""What a result or an alarm rule needs of a drive's configuration.

A need is a function of the mill and the drive's key. It returns None if it is met, and else what is lacking, in
words that follow "needs". A caveat has the same form, and returns what holds a result back.
"""

from collections.abc import Callable

from drivetrain.description import Mill
from drivetrain.description.channel import SPEEDS, TORQUES
from drivetrain.operation.episodes.lift import WIDEST_PULSE_DEG, gearing_of

Need = Callable[[Mill, str], str | None]


def channel(*either: str) -> Need:
    """One of these channels."""
    return lambda mill, drive: None if mill.drives[drive].channels.keys() & set(either) else " or ".join(either)


torque, speed, bending = channel(*TORQUES), channel(*SPEEDS), channel("pinion_bending")
power = channel("motor_power")
PINION_ENDS = (channel("pinion_temp_de"), channel("pinion_temp_nde"))


def any_channel(mill: Mill, drive: str) -> str | None:
    return None if mill.drives[drive].channels else "a channel"


def known_speed(mill: Mill, drive: str) -> str | None:
    """Any mill but one with a variable-speed drive can be taken to run at its rated speed."""
    return speed(mill, drive) if mill.starter == "vsd" else None


def tumbling_mill(mill: Mill, _drive: str) -> str | None:
    return "a tumbling mill" if mill.ring_ball else None


def torque_of_two_drives(mill: Mill, _drive: str) -> str | None:
    if len(mill.drives) < 2:
        return "a second drive"
    without = [name for name in mill.drives if torque(mill, name)]
    return f"{' or '.join(TORQUES)} on drive {' and drive '.join(without)}" if without else None


def trunnion(mill: Mill, drive: str) -> str | None:
    lacking = "a trunnion table with its temp_outer channel, and temp_inner or heat_flow"
    return None if mill.stations_on(drive) else lacking


def shaft(mill: Mill, drive: str) -> str | None:
    return None if mill.drives[drive].pinion_shaft else "a pinion_shaft table"


def _bending_for_method(mill: Mill, drive: str) -> str | None:
    own = mill.drives[drive].pinion_shaft
    return None if own and own.method == "torsion" else bending(mill, drive)


SHAFT_LIFE = (shaft, torque, _bending_for_method)


def at_rated_speed(mill: Mill, drive: str) -> str | None:
    return "taken at rated speed, as no speed is measured" if speed(mill, drive) else None


def from_events(mill: Mill, drive: str) -> str | None:
    blind = torque(mill, drive) and speed(mill, drive) and power(mill, drive)
    return "only from the starter's events, as no torque, speed or motor_power is measured" if blind else None


def barring_is_seen(mill: Mill, drive: str) -> str | None:
    if not (torque(mill, drive) and speed(mill, drive)) or power(mill, drive):
        return from_events(mill, drive)
    has_bit = any(tag.state == "barring" for tag in mill.tags)
    has_bit = has_bit or any(name == "barring" for each in mill.drives for _, name in mill.plc_tags(each))
    return None if has_bit else "the motor's power does not show barring, so send a barring bit or its events"


def barring_by_torque(mill: Mill, drive: str) -> str | None:
    caveat = "told from a start by its torque alone; a speed or barring events make that sure"
    return caveat if speed(mill, drive) else None


def mill_angle(mill: Mill, drive: str) -> str | None:
    """What a locked charge is told by."""
    if not mill.measures_speed(drive):
        return speed(mill, drive) or "pinion_speed, as the clutch slips"
    pulse_deg = gearing_of(mill, drive).pulse_deg
    if pulse_deg > WIDEST_PULSE_DEG:
        return f"a pulse for every {WIDEST_PULSE_DEG:g}° of the mill or less, and has one for every {pulse_deg:.1f}°"
    return None


def charge_by_pulses(mill: Mill, drive: str) -> str | None:
    if gearing_of(mill, drive).pulse_deg:
        return "pulses often cannot tell in a very quick start; each start's report says whether they did"
    return None
