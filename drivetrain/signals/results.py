"""What despiking and the sensor check report beside the samples."""

from dataclasses import dataclass
from typing import Literal

FaultKind = Literal["flat_line", "saturation", "many_repairs"]


@dataclass(frozen=True, slots=True)
class Repair:
    """Samples that the radio link corrupted, and that were bridged."""

    time: float
    channel: str
    samples: int
    kind: str
    worst_value: float


@dataclass(frozen=True, slots=True)
class SensorFault:
    """A fault of one channel began (`active`) or ended. `value` and `limit` are in `unit`."""

    time: float
    channel: str
    kind: FaultKind
    active: bool
    value: float
    limit: float
    unit: str


@dataclass(frozen=True, slots=True)
class Clipping:
    """A real load reached the end of a channel's range at `time`, so its peak was at least what was read."""

    time: float
    channel: str
