"""The steps that a simulated mill goes through. Any of them may last `math.inf` seconds."""

from dataclasses import dataclass
from typing import Literal

from drivetrain.operation.results import EventType
from drivetrain.simulation.behaviour import Behaviour


@dataclass(frozen=True, slots=True)
class Rest:
    seconds: float
    behaviour: Behaviour = Behaviour()


@dataclass(frozen=True, slots=True)
class Run:
    """`seconds` of steady running. The start before it and the stop after it take their own time."""

    seconds: float
    behaviour: Behaviour = Behaviour()
    start: bool = True
    stop: bool | Literal["trip"] = True


@dataclass(frozen=True, slots=True)
class Barring:
    """At the default speed the reference mill takes 75 s to lift its charge to the peak."""

    seconds: float
    behaviour: Behaviour = Behaviour()


@dataclass(frozen=True, slots=True)
class Pause:
    """Nothing is sent, and the sample index runs on."""

    seconds: float


@dataclass(frozen=True, slots=True)
class Mark:
    """An event that takes no time, such as `aligned`."""

    event: EventType


Step = Rest | Run | Barring | Pause | Mark
