"""What following a drive reports. Torques are in % of rated, unscaled; times are seconds since 1970."""

from dataclasses import dataclass
from typing import Literal

from drivetrain.arrays import Singles

State = Literal["unknown", "stopped", "starting", "steady", "stopping", "barring"]
EventType = Literal[
    "switch_on", "short_circuit", "switch_off", "trip", "barring_on", "barring_off", "pinion_adjusted", "aligned"
]


@dataclass(frozen=True, slots=True)
class StateChange:
    """The state changed at `time`. That was plain `offset` samples into the block, or None if not from samples."""

    time: float
    state: State
    offset: int | None


@dataclass(frozen=True, slots=True)
class Figure:
    """A figure of steady running that ends at `time`.

    Each second: `bending_range` (MPa at the notch, the mean over the turns of the last 10 s) and `torque_mean` (%).
    Every 10 s of the clock: `pinion_oscillation` and `motor_oscillation` (range, %).
    """

    time: float
    name: str
    value: float


@dataclass(frozen=True, slots=True)
class TorquePeak:
    """The highest sample so far of an excursion past the torque limit, outside barring, which began at `time`."""

    time: float
    channel: str
    peak_pct: float
    at_least: bool


@dataclass(frozen=True, slots=True)
class StartSeen:
    """The signals or the speed values show a start. `unbarred_h` is the known time at rest since it last turned."""

    time: float
    unbarred_h: float | None


@dataclass(frozen=True, slots=True)
class LockedCharge:
    """The torque still follows a rigid charge at this mill angle."""

    time: float
    angle_deg: float


@dataclass(frozen=True, slots=True)
class WaveformPart:
    """Full-rate rows of LOAD_CHANNELS from `start` on, for the capture of the `cause` at `time`."""

    time: float
    cause: Literal["start", "stop", "peak_torque"]
    start: float
    rate_hz: float
    loads: Singles
