"""Raw samples in, trusted loads out: units, pulses, despiking, sensor faults and zero, in that order."""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, PINION_SPEED, Block
from drivetrain.description import Mill
from drivetrain.signals import despiking, sensor_watch
from drivetrain.signals.despiking import HISTORY, LOOK_AHEAD, LOWEST_RATE_HZ
from drivetrain.signals.pulses import new_pulse_memory, pulses_to_rpm
from drivetrain.signals.results import Clipping, Conditioned, FaultKind, Repair, SensorFault
from drivetrain.signals.scaling import Scaling, possible_values, scaling_of, usual_size

ROWS = len(LOAD_CHANNELS)
# A converter's last step seldom falls exactly on the stated end of its range.
RANGE_TOLERANCE = 0.001

_FAULTS: dict[int, tuple[FaultKind, bool, float, str]] = {
    despiking.MANY_BEGIN: ("many_repairs", True, despiking.MANY_REPAIRS, "1/min"),
    despiking.MANY_END: ("many_repairs", False, despiking.MANY_REPAIRS, "1/min"),
    sensor_watch.FLAT_BEGIN: ("flat_line", True, sensor_watch.FLAT_S, "s"),
    sensor_watch.FLAT_END: ("flat_line", False, sensor_watch.FLAT_S, "s"),
    sensor_watch.SATURATION_BEGIN: ("saturation", True, sensor_watch.SATURATED_S, "s"),
    sensor_watch.SATURATION_END: ("saturation", False, sensor_watch.SATURATED_S, "s"),
}


def _no_history() -> Floats:
    return np.full((ROWS, HISTORY), math.nan)


class ConditionerState(msgspec.Struct):
    """`tail` is HISTORY released samples and then the held ones, the first of which is sample `first` of the run."""

    tail: Floats = msgspec.field(default_factory=_no_history)
    origin: float = 0.0
    rate_hz: float = 1.0
    first: int = 0
    despiking: Floats = msgspec.field(default_factory=lambda: np.zeros((ROWS, despiking.MEMORY_SIZE)))
    watching: Floats = msgspec.field(default_factory=lambda: np.zeros((ROWS, sensor_watch.MEMORY_SIZE)))
    pulses: dict[str, Floats] = {}
    # Gain and zero under which each drift was learnt.
    scalings: dict[str, tuple[float, float]] = {}


class Conditioner:
    def __init__(self, mill: Mill, drive: str, state: ConditionerState) -> None:
        self._state = state
        self._channels = mill.drives[drive].channels
        self._scalings = {name: scaling_of(mill.drives[drive], name) for name in self._channels}
        self._possible = {name: possible_values(mill, name) for name in (*self._channels, *LOAD_CHANNELS)}
        self._limits = np.array([self._limits_of(mill, name) for name in LOAD_CHANNELS])
        self._despikes = bool(self._limits[:, despiking.DESPIKE].any())
        self._rows_to_convert = [
            (row, name)
            for row, name in enumerate(LOAD_CHANNELS)
            if name in self._channels
            and (self._scalings[name] != Scaling(1, 0) or self._channels[name].pulses_per_turn)
        ]
        self._ended = self._adopt_configuration()

    def feed(self, raw: Block) -> Conditioned:
        """`raw` is in the configured units, and may be changed. A row with no configured channel is taken as it is."""
        state = self._state
        for row, name in self._rows_to_convert:
            raw.loads[row] = self._to_working_unit(name, raw.loads[row], raw.rate_hz)
        held = state.tail.shape[1] - HISTORY
        state.origin, state.rate_hz, state.first = raw.origin, raw.rate_hz, raw.first - held
        state.tail = np.concatenate((state.tail, raw.loads), axis=1)
        return self._release(LOOK_AHEAD if self._despikes and raw.rate_hz >= LOWEST_RATE_HZ else 0)

    def flush(self) -> Conditioned:
        """End the run, and release what is held. Faults and the tracked zero carry over to the next run."""
        state = self._state
        released = self._release(0)
        state.tail = _no_history()
        state.despiking[:, : despiking.REPAIRS] = 0.0
        state.watching[:, sensor_watch.STEP : sensor_watch.DRIFT] = 0.0
        state.pulses.clear()
        return released

    def convert(self, channel: str, raw: Floats) -> Floats:
        """Slow values in the working unit. An impossible value is NaN, and so is a lone level of a pulse train."""
        if self._channels[channel].pulses_per_turn:
            return np.full(len(raw), math.nan)
        return self._without_impossible(channel, self._scaled(channel, raw))

    def convert_samples(self, channel: str, raw: Floats, rate_hz: float) -> Floats:
        """Samples of a channel outside LOAD_CHANNELS in the working unit, without delay."""
        return self._without_impossible(channel, self._to_working_unit(channel, raw, rate_hz))

    def _scaled(self, name: str, raw: Floats) -> Floats:
        scaling = self._scalings[name]
        with np.errstate(over="ignore"):
            return (np.asarray(raw, dtype=np.float64) - scaling.zero) * scaling.gain

    def _to_working_unit(self, name: str, raw: Floats, rate_hz: float) -> Floats:
        channel = self._channels[name]
        if channel.pulses_per_turn is None or channel.pulse_threshold is None:
            return self._scaled(name, raw)
        if name not in self._state.pulses:
            self._state.pulses[name] = new_pulse_memory()
        speed = np.array(raw, dtype=np.float64)
        memory = self._state.pulses[name]
        pulses_to_rpm(speed, memory, float(rate_hz), channel.pulses_per_turn, float(channel.pulse_threshold))
        return speed

    def _without_impossible(self, name: str, values: Floats) -> Floats:
        lowest, highest = self._possible[name]
        values[(values < lowest) | (values > highest)] = math.nan
        return values

    def _release(self, hold: int) -> Conditioned:
        state = self._state
        samples, rate_hz = state.tail, float(state.rate_hz)
        end = samples.shape[1] - hold
        if end <= HISTORY:
            return Conditioned(None, [])
        found = despiking.despike(samples, end, state.despiking, self._limits, rate_hz)
        block = Block(state.origin, state.rate_hz, state.first, samples[:, HISTORY:end].copy())
        state.tail = samples[:, end - HISTORY :].copy()
        state.first += end - HISTORY
        found += sensor_watch.watch(block.loads, state.watching, self._limits, rate_hz)
        while self._ended:
            row, column, what = self._ended.pop()
            state.watching[row, column] = 0.0
            found.append((0, row, what, 0, 0.0))
        return Conditioned(block, [_note(block, *entry) for entry in sorted(found)])

    def _limits_of(self, mill: Mill, name: str) -> list[float]:
        """One row of what the kernels need to know, in the order of their column names."""
        channel = self._channels.get(name)
        lowest, highest = -math.inf, math.inf
        if channel and channel.range:
            lowest, highest = sorted(self._scaled(name, np.array(channel.range)))
            margin = RANGE_TOLERANCE * (highest - lowest)
            # A range that begins at zero is not clipped by a shaft at rest.
            lowest = lowest + margin if lowest < -margin else -math.inf
            highest = highest - margin if highest > margin else math.inf
        despike = bool(channel and channel.despike)
        tracks_zero = bool(channel and channel.tracks_zero and name != LOAD_CHANNELS[PINION_SPEED])
        return [despike, usual_size(mill, name), lowest, highest, self._possible[name][1], tracks_zero]

    def _adopt_configuration(self) -> list[tuple[int, int, int]]:
        """Forget a drift that was learnt under another calibration. Returns the faults of channels that are gone."""
        state = self._state
        scalings = {name: (scaling.gain, scaling.zero) for name, scaling in self._scalings.items()}
        ended = []
        for row, name in enumerate(LOAD_CHANNELS):
            if state.scalings.get(name) != scalings.get(name) or not self._limits[row, sensor_watch.TRACK_ZERO]:
                state.watching[row, sensor_watch.DRIFT] = 0.0
            if name in self._channels or row == PINION_SPEED:
                continue
            if state.watching[row, sensor_watch.FLAT]:
                ended.append((row, sensor_watch.FLAT, sensor_watch.FLAT_END))
            if state.watching[row, sensor_watch.SATURATED]:
                ended.append((row, sensor_watch.SATURATED, sensor_watch.SATURATION_END))
        state.scalings = {name: scalings[name] for name in LOAD_CHANNELS if name in scalings}
        return ended


def _note(
    block: Block, offset: int, row: int, what: int, samples: int, value: float
) -> Repair | SensorFault | Clipping:
    time, channel = block.time_at(offset), LOAD_CHANNELS[row]
    if what == sensor_watch.CLIPPING:
        return Clipping(time, channel)
    if what in _FAULTS:
        kind, active, limit, unit = _FAULTS[what]
        return SensorFault(time, channel, kind, active, value, limit, unit)
    return Repair(time, channel, samples, despiking.KINDS[what], max(-1e30, min(value, 1e30)))
