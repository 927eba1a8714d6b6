"""Plays a timeline, and cuts the simulated signals into blocks."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.errors import InputError
from drivetrain.operation.results import EventType
from drivetrain.simulation.sensors import Sensors
from drivetrain.simulation.timeline import Mark, Pause, Step, Stretch, TimedEvent, stretches

# Samples are made this many at a time whatever the block length, so that the signal does not depend on it.
_CHUNK = 16_384


@dataclass(frozen=True, slots=True)
class SimulatedBlock:
    """One block of a simulated drive's samples, with its slow values and events.

    `channels` are in kNm, MPa at the gauge and rpm; `values` in °C and kW, at `time`.
    """

    drive: str
    time: float
    rate_hz: float
    index: int
    channels: dict[str, Floats]
    values: dict[str, float]
    events: list[tuple[float, EventType]]


def duration_s(mill: Mill, steps: Iterable[Step]) -> float:
    """How long a finite list of steps takes, with its starts and stops."""
    return sum(part.seconds for part in stretches(mill, steps) if not isinstance(part, Mark))


def simulate(
    mill: Mill, steps: Iterable[Step], *, start_time: float, rate_hz: float = 1000, block_s: float = 1.0, seed: int = 0
) -> Iterator[SimulatedBlock]:
    """Blocks in order of time, one for each drive in turn. The last before a pause or the end may be short."""
    if not (0 < rate_hz < math.inf and 0 < block_s < math.inf):
        raise InputError(f"cannot simulate blocks of {block_s:g} s at {rate_hz:g} Hz: give both above zero")
    cutter = _BlockCutter(mill, start_time, float(rate_hz), max(1, round(block_s * rate_hz)), seed)
    for part in stretches(mill, steps):
        if isinstance(part, Mark):
            cutter.note(0.0, None, part.event)
        elif not part.seconds >= 0:
            raise InputError(f"cannot simulate a step of {part.seconds:g} s: give zero or more seconds")
        elif isinstance(part, Pause):
            yield from cutter.flush()
            if math.isinf(part.seconds):
                return
            cutter.skip(part.seconds)
        else:
            yield from cutter.play(part)
    yield from cutter.flush()


class _BlockCutter:
    """Samples each stretch through the drives' sensors, and cuts the samples into blocks.

    It holds those from `_sent` up to `_made`. One is always held back, for a last event to travel with.
    """

    def __init__(self, mill: Mill, start_time: float, rate_hz: float, block_length: int, seed: int) -> None:
        self._start_time, self._rate_hz, self._block_length = start_time, rate_hz, block_length
        self._sensors = {drive: Sensors(mill, drive, rate_hz, seed) for drive in mill.drives}
        self._held: dict[str, list[Floats]] = {drive: [] for drive in mill.drives}
        self._events: list[TimedEvent] = []
        self._begun: list[tuple[int, Stretch]] = []
        self._sent = self._made = 0

    def note(self, after_s: float, side: int | None, event: EventType) -> None:
        self._events.append(TimedEvent(self._made / self._rate_hz + after_s, side, event))

    def skip(self, seconds: float) -> None:
        self._sent = self._made = self._made + round(seconds * self._rate_hz)

    def play(self, stretch: Stretch) -> Iterator[SimulatedBlock]:
        for event in stretch.events:
            self.note(*event)
        self._begun.append((self._made, stretch))
        length = round(min(stretch.seconds * self._rate_hz, 2.0**62))
        for first in range(0, length, _CHUNK):
            seconds = np.arange(first, min(first + _CHUNK, length)) / self._rate_hz
            for drive, sensors in self._sensors.items():
                self._held[drive].append(sensors.samples(stretch, seconds))
            self._made += len(seconds)
            while self._made - self._sent > self._block_length:
                yield from self._send(self._block_length)

    def flush(self) -> Iterator[SimulatedBlock]:
        if self._made > self._sent:
            yield from self._send(self._made - self._sent)

    def _send(self, length: int) -> Iterator[SimulatedBlock]:
        index, self._sent = self._sent, self._sent + length
        while len(self._begun) > 1 and self._begun[1][0] <= index:
            del self._begun[0]
        end_s = self._sent / self._rate_hz if self._sent < self._made else math.inf
        due = sorted((event for event in self._events if event.seconds < end_s), key=lambda event: event.seconds)
        self._events = [event for event in self._events if event.seconds >= end_s]
        seconds = index / self._rate_hz
        for drive, sensors in self._sensors.items():
            held = self._held[drive]
            rows = held[0] if len(held) == 1 else np.concatenate(held, axis=1)
            self._held[drive] = [rows[:, length:]]
            yield SimulatedBlock(
                drive,
                self._start_time + seconds,
                self._rate_hz,
                index,
                dict(zip(sensors.sampled, rows[:, :length].copy(), strict=True)),
                sensors.values(self._begun[0][1], seconds),
                [(self._start_time + at_s, event) for at_s, side, event in due if side in (None, sensors.side)],
            )
