"""The tags. Offsets, codes and bit numbers are built into PLC programs: add to the ends, and never move one."""

from dataclasses import dataclass, field
from typing import Literal

from alarms.rules import RuleName

Kind = Literal["bool", "uint16", "uint32", "float32", "code", "text"]
# None is bad quality.
Value = bool | int | float | str | None
WIDTHS: dict[Kind, int] = {"bool": 1, "uint16": 1, "code": 1, "uint32": 2, "float32": 2, "text": 20}

STATES = ("unknown", "stopped", "starting", "steady", "stopping", "barring")
FIT_REASONS = ("unknown", "fit", "no_data", "critical_alarm", "inspect", "sensor_fault", "recent_starts", "bar_first")
ALARM_BITS: tuple[RuleName, ...] = (
    "bending_range",
    "peak_torque",
    "start_count",
    "delta_t",
    "start_burst",
    "torque_oscillation",
    "load_sharing",
    "locked_charge",
    "unbarred_start",
    "barring_torque",
    "resonance",
    "alignment_change",
    "fatigue_life",
    "trunnion_stress",
    "stale_data",
    "sensor_fault",
    "crack",
    "clock",
)
HEALTHS = ("good", "clipped", "dead", "implausible", "missing")
# A trunnion's channels go without the name of the trunnion. `other` stands for a word that has no code of its own.
CHANNELS = (
    *("none", "other", "motor_torque", "pinion_torque", "pinion_bending", "pinion_speed", "motor_speed"),
    *("pinion_temp_de", "pinion_temp_mid", "pinion_temp_nde"),
    *("trunnion_temp_inner", "trunnion_temp_outer", "trunnion_heat_flow"),
    "motor_power",
)
CAUSES = (
    *("none", "other", "silent", "no_swing", "no_ripple", "no_load", "no_speed", "frozen", "rail", "hum", "noise"),
    *("offset", "other_torque", "wrong_speed", "jump", "out_of_range", "impossible_samples", "clipped", "many_repairs"),
    "dropouts",
)
FIGURE_BITS = ("state", "bending_range_mpa", "peak_torque_pct", "delta_t_k", "reserve_factor", "damage", "life_years")


@dataclass(frozen=True)
class Tag:
    """Modbus gives a `code` as its place in `codes`; MQTT and OPC UA give the word."""

    name: str
    kind: Kind
    offset: int
    meaning: str
    codes: tuple[str, ...] = ()
    # What each bit stands for, from the lowest.
    bits: tuple[str, ...] = ()
    unit: str = ""

    @property
    def description(self) -> str:
        """Its meaning, with that of each code or bit."""
        words = [f"{number} {word}" for number, word in enumerate(self.codes)]
        words += [f"bit {bit} {word}" for bit, word in enumerate(self.bits)]
        return f"{self.meaning}: {'; '.join(words)}" if words else self.meaning


MILL_TAGS = (
    Tag("good", "bool", 0, "Every drive has recent data"),
    Tag("heartbeat", "uint16", 1, "The second in which these tags were read, modulo 65,535"),
    Tag("state", "code", 2, "What the mill is doing", STATES),
    Tag("fit_to_start", "bool", 3, "Advice only; never an interlock"),
    Tag("fit_reason", "code", 4, "Why it is fit to start, or is not", FIT_REASONS),
    Tag("severity", "code", 5, "Of the worst active alarm that is not set aside", ("none", "warning", "critical")),
    Tag("alarm_bits", "uint32", 6, "Rules with an active alarm that is not set aside", bits=ALARM_BITS),
    Tag("critical_bits", "uint32", 8, "Those of them that are critical"),
    Tag("open_alarms", "uint16", 10, "Alarms that are not back to normal"),
    Tag("unacknowledged_alarms", "uint16", 11, "Alarms that wait to be acknowledged"),
    Tag("starts_30d", "uint16", 12, "Starts in 30 days"),
    Tag("mill", "text", 80, "The mill's key, to check the address by"),
)
DRIVE_TAGS = (
    Tag("good", "bool", 0, "The drive has recent data"),
    Tag("state", "code", 1, "What the drive is doing", STATES),
    Tag("bending_range_mpa", "float32", 2, "Bending range in the latest steady running", unit="MPa"),
    Tag("peak_torque_pct", "float32", 4, "Largest torque in 24 hours, in % of rated", unit="%"),
    Tag("delta_t_k", "float32", 6, "Pinion drive end less non-drive end", unit="K"),
    Tag("reserve_factor", "float32", 8, "Fatigue reserve factor in the latest steady running", unit="1"),
    Tag("damage", "float32", 10, "The share of the shaft's life that is used", unit="1"),
    Tag("life_years", "float32", 12, "The shaft's remaining life", unit="y"),
    Tag("health", "code", 14, "Of the channel that is worst", HEALTHS),
    Tag("fault_channel", "code", 15, "The channel that is worst", CHANNELS),
    Tag("fault_cause", "code", 16, "What is wrong with it", CAUSES),
    Tag("faulty_channels", "uint16", 17, "Channels that have a fault"),
    Tag("fault_since", "uint32", 18, "When the worst fault began, in seconds since 1970 UTC; 0 without one"),
    Tag("blind_bits", "uint16", 20, "Figures that a failed sensor makes blind", bits=FIGURE_BITS),
    Tag("at_least_bits", "uint16", 21, "Figures that are lower bounds", bits=FIGURE_BITS),
    Tag("at_most_bits", "uint16", 22, "Figures that are upper bounds", bits=FIGURE_BITS),
)
MILL_REGISTERS, DRIVE_OFFSETS = 100, (20, 50)
OPCUA_NAMESPACE = "urn:millward:tags"


@dataclass(frozen=True)
class MillTags:
    """`time` is when they were read. A tag that is left out has bad quality."""

    time: float
    values: dict[str, Value]
    drives: dict[str, dict[str, Value]]
    # The time of the data behind the tags: by drive and tag, else by drive, where None stands for the whole mill.
    data_times: dict[tuple[str | None, str | None], float] = field(default_factory=dict)


def unknown_tags(mill: str, drives: list[str], time: float) -> MillTags:
    """For a mill that Millward cannot see at present."""
    values: dict[str, Value] = {"mill": mill, "good": False, "fit_to_start": False, "fit_reason": "unknown"}
    return MillTags(time, values, {drive: {"good": False} for drive in drives})


def node_name(mill: str, drive: str | None, tag: str | None = None) -> str:
    """The mill's key, and then the path within its MQTT status."""
    return ".".join(filter(None, (mill, drive and f"drives.{drive}", tag)))
