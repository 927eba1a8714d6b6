"""Figures: the single numbers that the stages work out, and that are trended and judged by the alarm rules."""

from typing import NamedTuple

import msgspec

from drivetrain.description.channel import channel_type


class Figure(msgspec.Struct, frozen=True, gc=False):
    """One value of a named figure, at a time of the data."""

    time: float
    name: str
    value: float
    # Words for an alarm's advice, such as which end of the pinion is the hotter.
    detail: str = ""
    # What gets an alarm of its own, such as a trunnion, and the place on it that this value is from.
    subject: str = ""
    place: str = ""
    # False for a slow reading that was taken while the drive was known not to run.
    running: bool = True

    @property
    def series(self) -> str:
        """The name under which it is trended."""
        return f"{self.name}_{self.place}" if self.place else self.name


class Interruption(msgspec.Struct, frozen=True):
    """Steady running has ended, or some of it was not seen. The steady figures before and after do not join up."""


class Series(NamedTuple):
    unit: str
    label: str


# The trended figures. A name that ends in _ stands for all names that begin with it.
_SERIES = {
    "bending_range": Series("MPa", "Bending range, MPa"),
    "delta_t": Series("K", "Delta-T (drive end less non-drive end), K"),
    "torque_mean": Series("%", "Mean torque, % of rated"),
    "pinion_oscillation": Series("%", "Pinion torque oscillation, % of rated"),
    "motor_oscillation": Series("%", "Motor torque oscillation, % of rated"),
    "load_sharing": Series("%", "Difference between the drives, % of rated"),
    "trunnion_stress_": Series("MPa", "Thermal stress of the trunnion, MPa"),
    "speed_mean": Series("%", "Speed, % of rated"),
    "speed_of_critical": Series("%", "Speed, % of critical"),
    "shaft_power": Series("kW", "Shaft power, kW"),
    "cam_force": Series("kN", "Cam contact force, kN"),
    "cam_stress": Series("MPa", "Cam contact stress, MPa"),
    "spectrum_": Series("%", "Amplitude, % of rated torque"),
    "damage_": Series("damage", "Damage"),
}


def describe_series(name: str) -> Series | None:
    """The unit and label of a channel or a trended figure, or None for any other name."""
    if channel := channel_type(name):
        return Series(channel.quantity.unit, f"{channel.title}, {channel.quantity.unit.replace('degC', '°C')}")
    return next((series for begins, series in _SERIES.items() if name.startswith(begins)), None)
