"""Makes one sensor of a simulated mill fail, in the ways that sensors fail in a plant."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.description.channel import quantity_of
from drivetrain.signals.scaling import usual_size
from drivetrain.simulation.blocks import SimulatedBlock

FailureKind = Literal["noise", "hum", "held", "wander", "drift", "offset", "rail", "nulls", "nothing"]
# What the sizes of a thermometer's failure are shares of, in K.
_USUAL_TEMPERATURE_K = 50.0
# The last bit of a converter of 14 bits over ten times the rated value, and of a temperature card.
_LAST_BIT, _LAST_BIT_K = 10 / 2**14, 0.01
# The noise that is left on a failed channel, as a share of the rated value.
_LEFT_NOISE = 5e-4


@dataclass(frozen=True, slots=True)
class SensorFailure:
    """From `time` until `until`, a channel gives the following. `size` is a share of its rated value, with a sign.

    | Kind | The channel gives |
    |---|---|
    | `noise`, `hum` | Only noise of this deviation, or mains hum of this amplitude, about zero |
    | `held` | Its last value, with a flickering last bit |
    | `wander` | Its last value, which moves by `size` in a minute |
    | `drift`, `offset` | The true signal, plus `size` for each minute, or plus `size` |
    | `rail` | `size`, with a little noise |
    | `nulls`, `nothing` | Nulls, or is left out of the messages |
    """

    channel: str
    kind: FailureKind
    time: float
    size: float = 0.0
    drive: str = "a"
    until: float = math.inf
    # How long the true signal takes to give way.
    edge_s: float = 0.01
    mains_hz: float = 50.02
    seed: int = 0


def with_failure(mill: Mill, blocks: Iterable[SimulatedBlock], failure: SensorFailure) -> Iterator[SimulatedBlock]:
    """The same blocks, but for the one channel."""
    name, sensor = failure.channel, _FailedSensor(mill, failure)
    for block in blocks:
        is_gone = failure.kind == "nothing" and failure.time <= block.time < failure.until
        if block.drive != failure.drive:
            yield block
        elif is_gone:
            channels = {key: series for key, series in block.channels.items() if key != name}
            yield replace(
                block, channels=channels, values={key: own for key, own in block.values.items() if key != name}
            )
        elif name in block.channels:
            true = block.channels[name]
            read = sensor.read(block.time + np.arange(len(true)) / block.rate_hz, true)
            yield replace(block, channels=block.channels | {name: read})
        elif name in block.values:
            read = sensor.read(np.array([block.time]), np.array([block.values[name]]))
            yield replace(block, values=block.values | {name: float(read[0])})
        else:
            yield block


class _FailedSensor:
    def __init__(self, mill: Mill, failure: SensorFailure) -> None:
        self._failure, self._rng = failure, np.random.default_rng(failure.seed)
        is_thermometer = quantity_of(failure.channel) == "temperature"
        self._usual = _USUAL_TEMPERATURE_K if is_thermometer else usual_size(mill, failure.channel)
        self._last_bit = _LAST_BIT_K if is_thermometer else _LAST_BIT * self._usual
        self._last_good: float | None = None

    def read(self, times: Floats, true: Floats) -> Floats:
        failure, after_s = self._failure, times - self._failure.time
        if after_s[0] < 0 or self._last_good is None:
            self._last_good = float(true[max(int(np.searchsorted(after_s, 0)) - 1, 0)])
        if after_s[-1] < 0 or times[0] >= failure.until:
            return true
        share = np.clip(np.minimum(after_s, failure.until - times) / failure.edge_s, 0, 1)
        return np.where(share > 0, true + share * (self._failed(after_s, true, self._last_good) - true), true)

    def _failed(self, after_s: Floats, true: Floats, last_good: float) -> Floats:
        failure, size = self._failure, self._failure.size * self._usual
        noise = self._rng.standard_normal(len(true))
        left = noise * min(_LEFT_NOISE * self._usual, self._last_bit)
        match failure.kind:
            case "noise":
                return size * noise
            case "hum":
                return size * np.sin(2 * np.pi * failure.mains_hz * after_s) + left
            case "held":
                return last_good + self._last_bit * (noise > 0.5).astype(np.float64)
            case "wander":
                return last_good + size * after_s / 60 + left
            case "drift":
                return true + size * after_s / 60
            case "offset":
                return true + size
            case "rail":
                return size + left
        return np.full(len(true), math.nan)
