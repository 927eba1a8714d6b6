"""The stage that turns readings into the working units: kNm, MPa at the gauge, rpm, °C and kW."""

import math
from dataclasses import dataclass, field

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, PINION_SPEED, Block
from drivetrain.description import Mill
from drivetrain.signals.pulses import new_pulse_memory, pulses_to_rpm
from drivetrain.signals.scaling import Scaling, possible_values, scaling_of


class CalibratorState(msgspec.Struct):
    # For each speed that comes as a pulse train, the timing of its latest pulses.
    pulses: dict[str, Floats] = {}


@dataclass(slots=True)
class ChannelSamples:
    """One stretch of samples: the loads, and any other channel that was sampled with them."""

    loads: Block
    others: dict[str, Floats]
    # When the pulses came that tell the pinion's speed.
    pulse_times: list[float] = field(default_factory=list)


class Calibrator:
    """Converts a drive's samples and slow values by each channel's configuration."""

    def __init__(self, mill: Mill, drive: str, state: CalibratorState) -> None:
        self._state = state
        self._channels = channels = mill.drives[drive].channels
        self._scalings = {name: scaling_of(mill.drives[drive], name) for name in channels}
        self._possible = {name: possible_values(mill, name) for name in channels}
        self._rows_to_convert = [
            (row, name)
            for row, name in enumerate(LOAD_CHANNELS)
            if name in channels and (self._scalings[name] != Scaling(1, 0) or channels[name].pulses_per_turn)
        ]
        # The channels that tell the pinion's speed, each with the pinion's turns in one turn of its own.
        self.pinion_turns = {"pinion_speed": 1.0}
        if "pinion_speed" not in channels and mill.measures_speed(drive):
            self.pinion_turns["motor_speed"] = 1 / mill.reducer_ratio

    def feed(self, raw: ChannelSamples) -> ChannelSamples:
        """Converts the loads in place. Without a speed of its own, the pinion's row is filled from the motor's."""
        block, others, edges = raw.loads, {}, list[float]()
        for row, name in self._rows_to_convert:
            block.loads[row] = self._to_working_unit(name, block.loads[row], block.rate_hz, edges)
        for name, series in raw.others.items():
            if name in self._channels:
                others[name] = self._without_impossible(name, self._to_working_unit(name, series, block.rate_hz, edges))
                if name in self.pinion_turns:
                    block.loads[PINION_SPEED] = others[name] * self.pinion_turns[name]
        return ChannelSamples(block, others, [block.time_at(edge) for edge in edges])

    def end_run(self) -> None:
        """Samples are missing, so the time since the last pulse is not known."""
        self._state.pulses.clear()

    def convert(self, channel: str, reading: float) -> float:
        """One slow value. An impossible one is NaN, and so is a lone level of a pulse train."""
        scaling, (lowest, highest) = self._scalings[channel], self._possible[channel]
        value = (reading - scaling.zero) * scaling.gain
        return value if lowest <= value <= highest and not self._channels[channel].pulses_per_turn else math.nan

    def _to_working_unit(self, name: str, raw: Floats, rate_hz: float, edges: list[float]) -> Floats:
        """The edges of the pulses that tell the pinion's speed are added to `edges`."""
        channel, scaling = self._channels[name], self._scalings[name]
        if channel.pulses_per_turn is None or channel.pulse_threshold is None:
            with np.errstate(over="ignore"):
                return (raw - scaling.zero) * scaling.gain
        if name not in self._state.pulses:
            self._state.pulses[name] = new_pulse_memory()
        speed, memory = np.array(raw, dtype=np.float64), self._state.pulses[name]
        found = pulses_to_rpm(speed, memory, float(rate_hz), channel.pulses_per_turn, float(channel.pulse_threshold))
        if name in self.pinion_turns:
            edges += found
        return speed

    def _without_impossible(self, name: str, values: Floats) -> Floats:
        lowest, highest = self._possible[name]
        values[(values < lowest) | (values > highest)] = math.nan
        return values
