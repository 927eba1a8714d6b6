"""Plays a timeline, and cuts the simulated signals into blocks."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.errors import InputError
from drivetrain.operation.results import EventType
from drivetrain.simulation.sensors import SAMPLED, Sensors
from drivetrain.simulation.timeline import Mark, Pause, Step, Stretch, TimedEvent, stretches

# Samples are made this many at a time whatever the block length, so that the signal does not depend on it.
_CHUNK = 16_384

Part = TypeVar("Part")


@dataclass(frozen=True, slots=True)
class SimulatedBlock:
    """One block of a simulated drive's samples, with its slow values and events.

    `channels` are in kNm, MPa at the gauge and rpm; `values` in °C and kW, at `time`. The channels named in
    `pulse_trains` hold a pick-up's level, in their configured unit.
    """

    drive: str
    time: float
    rate_hz: float
    index: int
    channels: dict[str, Floats]
    values: dict[str, float]
    events: list[tuple[float, EventType]]
    pulse_trains: tuple[str, ...] = ()


def duration_s(mill: Mill, steps: Iterable[Step]) -> float:
    """How long a finite list of steps takes, with its starts and stops."""
    return sum(part.seconds for part in stretches(mill, steps) if not isinstance(part, Mark))


def drawn_blocks(
    mill: Mill, steps: Iterable[Step], *, start_time: float, rate_hz: float = 1000, block_s: float = 1.0, seed: int = 0
) -> Iterator[SimulatedBlock]:
    """The published shapes, drawn without dynamics, for a test that needs to know them exactly.

    Blocks come in order of time, one for each drive in turn. The last before a pause or the end may be short.
    """
    sensors: dict[str, Sensors] = {}
    cutter: BlockCutter[Stretch] = BlockCutter(
        mill, start_time, rate_hz, block_s, lambda drive, stretch, seconds: sensors[drive].values(stretch, seconds)
    )
    sensors |= {drive: Sensors(mill, drive, cutter.rate_hz, seed) for drive in mill.drives}
    for part in stretches(mill, steps):
        if isinstance(part, Mark):
            cutter.note(TimedEvent(cutter.made / rate_hz, None, part.event))
            continue
        check_length(part.seconds)
        if isinstance(part, Pause):
            yield from cutter.flush()
            if math.isinf(part.seconds):
                return
            cutter.skip(round(part.seconds * rate_hz))
            continue
        for event in part.events:
            cutter.note(event._replace(seconds=cutter.made / rate_hz + event.seconds))
        cutter.begin(part)
        length = round(min(part.seconds * rate_hz, 2.0**62))
        for first in range(0, length, _CHUNK):
            seconds = np.arange(first, min(first + _CHUNK, length)) / rate_hz
            yield from cutter.add([own.samples(part, seconds) for own in sensors.values()])
    yield from cutter.flush()


def check_length(seconds: float) -> None:
    if not seconds >= 0:
        raise InputError(f"cannot simulate a step of {seconds:g} s: give zero or more seconds")


class BlockCutter(Generic[Part]):
    """Cuts the drives' samples into blocks, and gives each its events and slow values.

    It holds the samples from `_sent` up to `made`. One is always held back, for a last event to travel with.
    `values` takes a drive, the part of the timeline in which a block begins, and the seconds to that block.
    """

    def __init__(
        self,
        mill: Mill,
        start_time: float,
        rate_hz: float,
        block_s: float,
        values: Callable[[str, Part, float], dict[str, float]],
    ) -> None:
        if not (0 < rate_hz < math.inf and 0 < block_s < math.inf):
            raise InputError(f"cannot simulate blocks of {block_s:g} s at {rate_hz:g} Hz: give both above zero")
        self._start_time, self.rate_hz, self._values = start_time, float(rate_hz), values
        self._block_length = max(1, round(block_s * rate_hz))
        self._names = {key: [name for name in SAMPLED if name in drive.channels] for key, drive in mill.drives.items()}
        self._held: dict[str, list[Floats]] = {drive: [] for drive in mill.drives}
        self._events: list[TimedEvent] = []
        self._begun: list[tuple[int, Part]] = []
        self._sent = self.made = 0

    def note(self, event: TimedEvent) -> None:
        """Its seconds count from the start of the timeline."""
        self._events.append(event)

    def skip(self, samples: int) -> None:
        self._sent = self.made = self.made + samples

    def begin(self, part: Part) -> None:
        self._begun.append((self.made, part))

    def add(self, samples: list[Floats]) -> Iterator[SimulatedBlock]:
        """For each drive, one row for each of its sampled channels."""
        for held, rows in zip(self._held.values(), samples, strict=True):
            held.append(rows)
        self.made += samples[0].shape[1]
        while self.made - self._sent > self._block_length:
            yield from self._send(self._block_length)

    def flush(self) -> Iterator[SimulatedBlock]:
        if self.made > self._sent:
            yield from self._send(self.made - self._sent)

    def _send(self, length: int) -> Iterator[SimulatedBlock]:
        index, self._sent = self._sent, self._sent + length
        while len(self._begun) > 1 and self._begun[1][0] <= index:
            del self._begun[0]
        end_s = self._sent / self.rate_hz if self._sent < self.made else math.inf
        due = sorted((event for event in self._events if event.seconds < end_s), key=lambda event: event.seconds)
        self._events = [event for event in self._events if event.seconds >= end_s]
        seconds = index / self.rate_hz
        for own_side, (drive, names) in enumerate(self._names.items()):
            held = self._held[drive]
            rows = held[0] if len(held) == 1 else np.concatenate(held, axis=1)
            self._held[drive] = [rows[:, length:]]
            yield SimulatedBlock(
                drive,
                self._start_time + seconds,
                self.rate_hz,
                index,
                dict(zip(names, rows[:, :length].copy(), strict=True)),
                self._values(drive, self._begun[0][1], seconds),
                [(self._start_time + at_s, event) for at_s, side, event in due if side in (None, own_side)],
            )
