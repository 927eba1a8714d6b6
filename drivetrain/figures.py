"""Figures: the single numbers that the stages work out, and that are trended and judged by the alarm rules."""

from typing import NamedTuple

import msgspec

from drivetrain.description.channel import SPEEDS, TORQUES, channel_type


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
    # False while a channel behind it has not shown that it is sound. It may then raise an alarm, but clears none.
    proved: bool = True
    # It rests on a clipped signal, so the true value is this or more.
    at_least: bool = False
    # Health is about to find whether its level is right, so it is not yet compared with another drive's.
    in_doubt: bool = False
    # The mill may already be coasting. It is trended, but does not stand as the latest value of steady running.
    may_coast: bool = False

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
    "energy": Series("kWh", "Energy that the motor took, kWh"),
    "cam_force": Series("kN", "Cam contact force, kN"),
    "cam_stress": Series("MPa", "Cam contact stress, MPa"),
    "spectrum_": Series("%", "Amplitude, % of rated torque"),
    "damage_": Series("damage", "Damage"),
}
# The figures that only the rules see.
_UNTRENDED = {
    *("torque_peak", "barring_peak", "rigid_charge_angle", "unexplained_peak", "bending_growth", "damage", "life"),
    *("starts_in_30_days", "starts_in_8_hours", "unbarred_standstill"),
    *("silence", "silence_beside_samples", "sensor_fault", "crack_depth", "crack_days", "clock"),
}


def describe_series(name: str) -> Series | None:
    """The unit and label of a channel or a trended figure, or None for any other name."""
    if channel := channel_type(name):
        return Series(channel.quantity.unit, f"{channel.title}, {channel.quantity.unit.replace('degC', '°C')}")
    families = (series for begins, series in _SERIES.items() if begins.endswith("_") and name.startswith(begins))
    return _SERIES.get(name) or next(families, None)


def is_figure(name: str) -> bool:
    """Whether any stage gives a figure of this name, so that a rule can judge it."""
    return name in _UNTRENDED or describe_series(name) is not None


class Sources(NamedTuple):
    """The channels that a figure is worked out from. With `either`, one of them is enough."""

    channels: tuple[str, ...] = ()
    either: bool = False


_BENDING, _TORQUE = Sources(("pinion_bending",)), Sources(TORQUES, either=True)
_SOURCES = {
    **dict.fromkeys(("bending_range", "bending_growth"), _BENDING),
    **dict.fromkeys(("torque_mean", "load_sharing", "barring_peak", "unexplained_peak"), _TORQUE),
    **dict.fromkeys(("shaft_power", "cam_force", "cam_stress"), _TORQUE),
    **dict.fromkeys(("speed_mean", "speed_of_critical"), Sources(SPEEDS, either=True)),
    "pinion_oscillation": Sources(("pinion_torque",)),
    "motor_oscillation": Sources(("motor_torque",)),
    "energy": Sources(("motor_power",)),
    "delta_t": Sources(("pinion_temp_de", "pinion_temp_nde")),
}


def sources_of(series: str) -> Sources:
    """The channels behind a figure, by its name or that of its trend. A channel is its own source."""
    if series in _SOURCES:
        return _SOURCES[series]
    if series.startswith("trunnion_stress_"):
        station = series.split("_", 3)[3]
        return Sources((f"{station}_trunnion_temp_inner", f"{station}_trunnion_temp_outer"))
    if series.startswith("spectrum_"):
        return _TORQUE
    return Sources((series,)) if channel_type(series) else Sources()
