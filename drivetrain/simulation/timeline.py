"""The steps that a simulated mill goes through, and the stretches of noise-free motion that they become.

Any step may last `math.inf` seconds.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.operation.results import EventType
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.curves import charge_pct, ease
from drivetrain.simulation.start import StartCurves, start_s, steady_pct

_ROCKING_PERIOD_S = 6.0
_ROCKING_DECAY_S = 5.0
_BACKLASH_PCT = 1.0


@dataclass(frozen=True, slots=True)
class Rest:
    """The mill stands still, and its sensors go on sending."""

    seconds: float
    behaviour: Behaviour = Behaviour()


@dataclass(frozen=True, slots=True)
class Run:
    """A start, `seconds` of steady running, and a stop. The start and the stop take their own time."""

    seconds: float
    behaviour: Behaviour = Behaviour()
    start: bool = True
    stop: bool | Literal["trip"] = True


@dataclass(frozen=True, slots=True)
class Barring:
    """The mill is turned slowly on the inching drive.

    At the default speed the reference mill takes 75 s to lift its charge to the peak.
    """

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


@dataclass(frozen=True, slots=True)
class Motion:
    """A drive's noise-free speed and loads, forwards whatever the mill's direction.

    `speed` is a share of rated, and `vibration` a share of the steady oscillation.
    """

    speed: Floats | float = 0.0
    motor_pct: Floats | float = 0.0
    pinion_pct: Floats | float = 0.0
    vibration: Floats | float = 0.0
    bending_range_mpa: Floats | float = 0.0


class TimedEvent(NamedTuple):
    """An event that a simulated drive sends. `side` None is every drive."""

    seconds: float
    side: int | None
    type: EventType


@dataclass(frozen=True, slots=True)
class Stretch:
    """One part of a timeline, such as a start or a stop. `motion` takes the seconds since it began, and the side."""

    seconds: float
    behaviour: Behaviour
    motion: Callable[[Floats, int], Motion]
    events: tuple[TimedEvent, ...] = ()
    warm: bool = False

    def motion_at_end(self, side: int) -> tuple[float, float]:
        """Speed and pinion torque."""
        motion = self.motion(np.array([float(self.seconds)]), side)
        return float(np.mean(motion.speed)), float(np.mean(motion.pinion_pct))


def stretches(mill: Mill, steps: Iterable[Step]) -> Iterator[Stretch | Pause | Mark]:
    """Expand steps into stretches: a Run becomes its start, its steady running and its stop."""
    speed = 0.0
    for step in steps:
        if isinstance(step, Run):
            for stretch in _run(mill, step, speed):
                yield stretch
            speed, _ = stretch.motion_at_end(0)
            continue
        if isinstance(step, Rest):
            yield Stretch(step.seconds, step.behaviour, lambda _seconds, _side: Motion())
        elif isinstance(step, Barring):
            yield _barring(mill, step)
        else:
            yield step
        if not isinstance(step, Mark):
            speed = 0.0


def _run(mill: Mill, run: Run, from_speed: float) -> Iterator[Stretch]:
    behaviour = run.behaviour
    if run.start:
        start = _start(mill, behaviour, from_speed)
        yield start
        if behaviour.fails_after_s is not None:
            yield _stop(mill, start, "trip")
            return

    def motion(_seconds: Floats, side: int) -> Motion:
        torque_pct = steady_pct(mill, behaviour, side)
        return Motion(behaviour.speed_pct / 100, torque_pct, torque_pct, 1.0, behaviour.bending_range_mpa)

    steady = Stretch(run.seconds, behaviour, motion, warm=True)
    yield steady
    if run.stop:
        yield _stop(mill, steady, "trip" if run.stop == "trip" else "switch_off")


def _start(mill: Mill, behaviour: Behaviour, from_speed: float) -> Stretch:
    start = StartCurves(mill, behaviour, from_speed)
    length_s = start_s(behaviour)

    def motion(seconds: Floats, side: int) -> Motion:
        bending_mpa = behaviour.bending_range_mpa * ease(seconds)
        return Motion(start.speed(seconds), *start.torque_pct(seconds, side), start.vibration(seconds), bending_mpa)

    events = [TimedEvent(0.0, None, "switch_on")]
    for side in range(len(mill.drives)):
        last_cut_s = start.short_circuits_s(side)[-1:]
        events += [TimedEvent(cut_s, side, "short_circuit") for cut_s in last_cut_s if cut_s < length_s]
    return Stretch(length_s, behaviour, motion, tuple(events), warm=True)


def _stop(mill: Mill, before: Stretch, event: EventType) -> Stretch:
    """The torque falls away, the mill coasts, and the charge rocks it to rest through the backlash."""
    behaviour = before.behaviour
    ends = [before.motion_at_end(side) for side in range(len(mill.drives))]

    def motion(seconds: Floats, side: int) -> Motion:
        speed, torque_pct = ends[side]
        coasting_s = max(behaviour.run_down_s * abs(speed), 0.5)
        driven = 1 - ease(seconds / 0.06)
        rocking_s = np.maximum(seconds - coasting_s, 0)
        swing_pct = behaviour.rocking_pct * min(1.0, 2 * abs(speed)) * np.exp(-rocking_s / _ROCKING_DECAY_S)
        phase = 2 * np.pi * rocking_s / _ROCKING_PERIOD_S
        rocking_pct = swing_pct * np.cos(phase) * ease(seconds - coasting_s + 1)
        shaft_pct = torque_pct * driven + rocking_pct - np.clip(rocking_pct, -_BACKLASH_PCT, _BACKLASH_PCT)
        coasting = np.maximum(1 - seconds / coasting_s, 0)
        speeds = speed * coasting - 0.003 * swing_pct * np.sin(phase)
        return Motion(speeds, shaft_pct, shaft_pct, driven * abs(speed), behaviour.bending_range_mpa * coasting)

    return Stretch(behaviour.stop_s, behaviour, motion, (TimedEvent(0.0, None, event),))


def _barring(mill: Mill, barring: Barring) -> Stretch:
    """The inching drive is on the first side, and drags the second along."""
    behaviour = barring.behaviour
    speed, peak_pct = behaviour.barring_speed_pct / 100, behaviour.barring_peak_pct

    def motion(seconds: Floats, side: int) -> Motion:
        engaged = ease(seconds / 2) * ease((barring.seconds - seconds) / 2)
        angle_deg = np.maximum(seconds - 1, 0) * speed * 6 * mill.pinion_speed_rpm / mill.girth_ratio
        torque_pct = engaged * charge_pct(angle_deg, behaviour.cascade_deg, 5.0, peak_pct, 0.7 * peak_pct) * (side == 0)
        motor_pct = torque_pct * behaviour.barring_loads_motor
        return Motion(speed * engaged, motor_pct, torque_pct, 0.0, behaviour.barring_bending_range_mpa * engaged)

    events = (TimedEvent(0.0, None, "barring_on"), TimedEvent(barring.seconds, None, "barring_off"))
    return Stretch(barring.seconds, behaviour, motion, events)
