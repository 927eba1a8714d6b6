"""The words for a channel's health, and the causes that lead to each."""

from enum import Enum
from typing import Literal, NamedTuple

import msgspec

from drivetrain.description.channel import quantity_of

Status = Literal["good", "clipped", "dead", "implausible", "missing"]
# The statuses of a channel whose readings are unmeasured.
BLIND: tuple[Status, ...] = ("dead", "implausible", "missing")
# A run bit has a status like a channel's, under this name, while it is lost.
RUN_BIT_CHANNEL = "run_bit"


class Cause(Enum):
    """Why a channel is at fault. The values are stored. Of several that hold at once, the first is shown."""

    SILENT = "silent"
    NO_SWING = "no_swing"
    NO_RIPPLE = "no_ripple"
    NO_LOAD = "no_load"
    NO_SPEED = "no_speed"
    FROZEN = "frozen"
    RAIL = "rail"
    DROPOUTS = "dropouts"
    HUM = "hum"
    NOISE = "noise"
    OFFSET = "offset"
    OTHER_TORQUE = "other_torque"
    WRONG_SPEED = "wrong_speed"
    JUMP = "jump"
    OUT_OF_RANGE = "out_of_range"
    IMPOSSIBLE_SAMPLES = "impossible_samples"
    CLIPPED = "clipped"
    MANY_REPAIRS = "many_repairs"


class Meaning(NamedTuple):
    """What a cause makes of a channel, and the words that follow the channel's name."""

    status: Status
    words: str


MEANINGS = {
    Cause.SILENT: Meaning("missing", "sends nothing, or only nulls"),
    Cause.NO_SWING: Meaning("dead", "does not swing once a turn, though the shaft turns"),
    Cause.NO_RIPPLE: Meaning("dead", "has no ripple, though the mill runs"),
    Cause.NO_LOAD: Meaning("dead", "reads no load, though the mill runs"),
    Cause.NO_SPEED: Meaning("dead", "reads next to no speed, though the mill runs"),
    Cause.FROZEN: Meaning("dead", "holds one value"),
    Cause.RAIL: Meaning("dead", "is stuck at the end of its range"),
    Cause.DROPOUTS: Meaning("implausible", "drops out again and again"),
    Cause.HUM: Meaning("dead", "gives mains hum"),
    Cause.NOISE: Meaning("implausible", "is swamped by noise"),
    Cause.OFFSET: Meaning("implausible", "has shifted to a level that the machine cannot explain"),
    Cause.OTHER_TORQUE: Meaning("implausible", "disagrees with the torque of the other shaft"),
    Cause.WRONG_SPEED: Meaning("implausible", "disagrees with what the other channels show of the speed"),
    Cause.JUMP: Meaning("implausible", "jumped faster than steel can warm or cool"),
    Cause.OUT_OF_RANGE: Meaning("implausible", "reads a value that the machine cannot reach"),
    # Only the impossible samples themselves are left out.
    Cause.IMPOSSIBLE_SAMPLES: Meaning("implausible", "sends some values that the machine cannot reach"),
    Cause.CLIPPED: Meaning("clipped", "reaches the end of its range, so its figures are lower bounds"),
    # The repaired signal is usable, so this raises the alarm and leaves the status good.
    Cause.MANY_REPAIRS: Meaning("good", "needs more than ten repairs of radio errors in a minute"),
}


class Fault(msgspec.Struct, frozen=True):
    """What is wrong with a channel, and since when by the data's time."""

    cause: Cause
    since: float

    @property
    def status(self) -> Status:
        return MEANINGS[self.cause].status

    @property
    def words(self) -> str:
        return MEANINGS[self.cause].words


_CHECK_WIRING = "Check the sensor, its cable and its input card"
_WHAT_TO_CHECK = {
    "torque": "Check the transmitter's battery and aerial, and that the gauge is still bonded and wired",
    "speed": "Check the tacho, its reflectors or teeth, and its cable",
    "temperature": "Check the thermometer and its cable, and clean and aim an infrared head",
}
_WHAT_TO_CHECK["bending"] = _WHAT_TO_CHECK["torque"]
_CHECK_FOR_CAUSE = {
    Cause.SILENT: "Check the sensor's power or battery, its link, and that the sender still publishes it",
    Cause.DROPOUTS: "Look for a loose wire or connector, and check the sensor's battery and link",
    Cause.HUM: "Check the cable's shield and earth, and look for a broken wire to the gauge",
    Cause.IMPOSSIBLE_SAMPLES: "Check the channel's unit and scale in the configuration, and then the sensor's link",
    Cause.CLIPPED: "The real load is higher than shown. Widen the amplifier's range, and set `range` to match",
    Cause.MANY_REPAIRS: "Check the transmitter's aerial, and keep two-way radios away from it",
}


def what_to_check(channel: str, cause: Cause) -> str:
    """The advice for a fault, as a sentence without its full stop."""
    if channel == RUN_BIT_CHANNEL:
        return "Check the PLC, its link, and the quality of the run bit's tag in the gateway"
    return _CHECK_FOR_CAUSE.get(cause) or _WHAT_TO_CHECK.get(quantity_of(channel) or "", _CHECK_WIRING)


class Diagnosis(msgspec.Struct, frozen=True):
    """A check has found, at `time`, that a cause holds on a channel or no longer does."""

    time: float
    channel: str
    cause: Cause
    # When it began, or None if it has ended.
    since: float | None


class HealthChange(msgspec.Struct, frozen=True):
    """A channel's fault began or changed at `time`, or ended if `fault` is None."""

    time: float
    channel: str
    fault: Fault | None


class Quality(msgspec.Struct, frozen=True):
    """What health knows of a stretch of samples, beyond the NaN that stands for each unmeasured one."""

    # The channels that have not followed the machine for long enough to clear an alarm.
    unproved: tuple[str, ...] = ()
    clipped: tuple[str, ...] = ()
    # The factor with which the motor's torque stands in for the pinion's, or 0 if it would flatter the shaft.
    motor_stands_in: float = 1.0
    # The share of rated speed that the bending shows, for where no speed is measured. It is 1 without bending.
    shown_speed: float = 1.0
    # A sampled speed has been heard, and is now at fault or without samples.
    speed_has_failed: bool = False
    # The drive carries nothing, because the other one has taken its load.
    idles: bool = False
    # The speeds that were sent as values do not fit the gauges, and must not tell the state.
    doubts_speed_values: bool = False
    # The gauges that have looked wrong for some time without being at fault, each with that time.
    doubted_s: tuple[tuple[str, float], ...] = ()
    # The pinion's torque has been heard, and is now at fault or without samples.
    pinion_torque_has_failed: bool = False
    # For so long of this running, the level of the pinion's torque may have been wrong, though its swings were right.
    wrong_level_s: float = 0.0
    # The torque's level is about to be found right or wrong, so it must not be held against the other drive's.
    doubts_load: bool = False
    # A channel that shows the turning has been heard, and is now at fault or without samples.
    turning_is_hidden: bool = False
    # The speed has looked wrong, and is not yet at fault or cleared.
    doubts_speed: bool = False
    # Whether the bending shows that a converter is raising the speed. None if it shows no speed, or there is none.
    ramps_up: bool | None = None
