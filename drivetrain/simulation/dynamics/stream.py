"""Plays a timeline on the model, through the instruments, into blocks."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.simulation import blocks
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.blocks import BlockCutter, SimulatedBlock
from drivetrain.simulation.dynamics.instruments import Instruments
from drivetrain.simulation.dynamics.machine import Machine
from drivetrain.simulation.dynamics.motion import STEPS_PER_S
from drivetrain.simulation.dynamics.phases import LOWERING_S, Operator, Phase
from drivetrain.simulation.dynamics.slow_sensors import Tachometer, Warming
from drivetrain.simulation.dynamics.telemetry import LinkError, Telemetry
from drivetrain.simulation.dynamics.truth import Truth, Witness
from drivetrain.simulation.sensors import SAMPLED, slow_values, wanted_warmth_k
from drivetrain.simulation.timeline import Barring, Mark, Step, TimedEvent

# The model is advanced this far at a time whatever the block length, so that the signal does not depend on it.
_CHUNK_STEPS = 4 * STEPS_PER_S
# Of a longer pause only this much is played, by when a mill has stopped rocking.
_PLAYED_PAUSE_STEPS = 300 * STEPS_PER_S


def duration_s(mill: Mill, steps: Iterable[Step]) -> float:
    """How long a finite list of steps takes, with its starts, its stops and the lowering after a barring."""
    steps = list(steps)
    lowerings = sum(isinstance(step, Barring) and step.behaviour.barring_ends == "lowered" for step in steps)
    return blocks.duration_s(mill, steps) + lowerings * LOWERING_S


def simulate(
    mill: Mill,
    steps: Iterable[Step],
    *,
    start_time: float,
    rate_hz: float = 1000,
    block_s: float = 1.0,
    seed: int = 0,
    machine: Machine | None = None,
    instruments: Instruments | None = None,
    truth: Truth | None = None,
) -> Iterator[SimulatedBlock]:
    """Blocks in order of time, one for each drive in turn. The last before a pause or the end may be short.

    The same seed with `radio_errors_per_min=0` gives the same samples, but for the errors.
    """
    player = _Player(
        mill, start_time, rate_hz, block_s, seed, machine or Machine(), instruments or Instruments(), truth
    )
    pulse_trains = {
        key: tuple(name for name, channel in drive.channels.items() if channel.pulses_per_turn)
        for key, drive in mill.drives.items()
    }
    for block in player.play(steps):
        yield replace(block, pulse_trains=pulse_trains[block.drive]) if pulse_trains[block.drive] else block


def _count(seconds: float, rate_hz: float) -> int:
    """How many samples lie before this time, allowing for its rounding."""
    return math.ceil((seconds - 1e-9) * rate_hz)


class _Player:
    def __init__(
        self,
        mill: Mill,
        start_time: float,
        rate_hz: float,
        block_s: float,
        seed: int,
        machine: Machine,
        instruments: Instruments,
        truth: Truth | None,
    ) -> None:
        self._mill, self._thermometer_bits = mill, np.random.PCG64([seed, 6])
        self._thermometer_origin = self._thermometer_bits.state
        self._thermometer_rng = np.random.Generator(self._thermometer_bits)
        self._cutter: BlockCutter[Warming] = BlockCutter(mill, start_time, rate_hz, block_s, self._values)
        self._operator = Operator(mill, machine, seed)
        self._telemetry = [Telemetry(mill, drive, instruments, seed, self._tell) for drive in mill.drives]
        self._tachometers = [
            [Tachometer(mill, key, name, instruments, seed) for name in SAMPLED[3:] if name in drive.channels]
            for key, drive in mill.drives.items()
        ]
        self._witness = Witness(mill, start_time, truth) if truth else None
        if truth:
            truth.delay_s = self._telemetry[0].filter.delay_s
        self._seconds, self._step, self._is_sending = 0.0, 0, False
        self._warming: Warming | None = None

    def play(self, steps: Iterable[Step]) -> Iterator[SimulatedBlock]:
        cutter = self._cutter
        for phase in self._operator.phases(steps):
            if isinstance(phase, Mark):
                cutter.note(TimedEvent(self._seconds, None, phase.event))
                continue
            for event in phase.events:
                cutter.note(event._replace(seconds=self._seconds + event.seconds))
            self._warm(phase.behaviour)
            if phase.kind == "pause":
                yield from cutter.flush()
                if math.isinf(phase.seconds):
                    return
            yield from self._play(phase)
        yield from cutter.flush()

    def _play(self, phase: Phase) -> Iterator[SimulatedBlock]:
        cutter, body, witness, first = self._cutter, self._operator.body, self._witness, self._step
        self._seconds = min(self._seconds + phase.seconds, 1e12)
        # The model stops on a whole sample of the link.
        end, last_sample = 2 * _count(self._seconds, STEPS_PER_S / 2), _count(self._seconds, cutter.rate_hz)
        self._is_sending = is_sent = phase.kind != "pause"
        if witness:
            witness.begin(phase, first, body)
        for step in range(first, end if is_sent else min(end, first + _PLAYED_PAUSE_STEPS), _CHUNK_STEPS):
            until = min(step + _CHUNK_STEPS, end)
            trace = body.advance(phase.controls, step - first, until - step)
            if witness:
                witness.see(trace, step)
            samples = last_sample if until == end else min(_count(until / STEPS_PER_S, cutter.rate_hz), last_sample)
            seconds = np.arange(cutter.made, samples if is_sent else 0) / cutter.rate_hz
            rows = [self._read(side, own, step, seconds, phase.behaviour) for side, own in enumerate(trace)]
            if is_sent:
                yield from cutter.add(rows)
        if witness:
            witness.end()
        if not is_sent:
            cutter.skip(last_sample - cutter.made)
        self._step = end

    def _read(self, side: int, trace: Floats, step: int, seconds: Floats, behaviour: Behaviour) -> Floats:
        sensors: list[Telemetry | Tachometer] = [self._telemetry[side], *self._tachometers[side]]
        return np.vstack([sensor.read(trace, step, seconds, behaviour) for sensor in sensors])

    def _warm(self, behaviour: Behaviour) -> None:
        wanted_k = wanted_warmth_k(behaviour, self._operator.is_driving)
        from_k = self._warming.warmth_k(self._seconds) if self._warming else wanted_k
        self._warming = Warming(behaviour, self._seconds, from_k, wanted_k)
        self._cutter.begin(self._warming)

    def _values(self, drive: str, warming: Warming, seconds: float) -> dict[str, float]:
        """Each millisecond has its own random numbers, so the noise does not depend on the blocks before."""
        bits, rng = self._thermometer_bits, self._thermometer_rng
        bits.state = self._thermometer_origin
        bits.advance((2 * round(1000 * seconds) + list(self._mill.drives).index(drive)) << 16)
        return slow_values(self._mill, drive, warming.behaviour, warming.warmth_k(seconds), seconds, rng)

    def _tell(self, error: LinkError) -> None:
        if self._witness and self._is_sending:
            link = self._telemetry[0].filter
            self._witness.radio_error(error, link.lasts_s - link.delay_s)
