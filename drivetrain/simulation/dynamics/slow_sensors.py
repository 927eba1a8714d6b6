"""The sensors that do not go through the telemetry: speed pick-ups and thermometers."""

import math
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.signals.scaling import usual_size
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.dynamics import motion
from drivetrain.simulation.dynamics.instruments import Instruments
from drivetrain.simulation.sensors import DEAD_NOISE, RATES_K_PER_S

# Chosen, and like the rates many times quicker than a real mill's.
THERMAL_LAG_S = 5.0
_PULSE_NOISE = 0.004


class Tachometer:
    """One speed channel. It gives rpm, or with `pulses_per_turn` a level of 0 or twice the threshold."""

    def __init__(self, mill: Mill, drive: str, name: str, instruments: Instruments, seed: int) -> None:
        self._name, self._instruments, self._rated_rpm = name, instruments, usual_size(mill, name)
        self._row = motion.MOTOR_SPEED if name == "motor_speed" else motion.PINION_SPEED
        self._rng = np.random.default_rng([seed, 5, list(mill.drives).index(drive), self._row])
        channel = mill.drives[drive].channels[name]
        self._high = 2 * (channel.pulse_threshold or 0.0)
        count = channel.pulses_per_turn or 0
        off = instruments.reflector_error * self._rng.uniform(-1, 1, count)
        # Where each reflector begins, in turns.
        self.reflectors = (np.arange(count) + instruments.reflector_error + off) / max(count, 1)
        self._turns = self._rng.random()
        self._lagging: Floats | None = None

    def read(self, trace: Floats, first_step: int, seconds: Floats, behaviour: Behaviour) -> Floats:
        noise = self._rng.standard_normal(len(seconds), dtype=np.float32).astype(np.float64)
        steps = seconds * motion.STEPS_PER_S - first_step
        if len(self.reflectors):
            is_lit = self._is_lit(trace[self._row], steps) & (self._name != behaviour.dead_channel)
            levels: Floats = min(self._high, 0) + abs(self._high) * (is_lit + _PULSE_NOISE * noise)
            return levels
        if self._name == behaviour.dead_channel:
            return DEAD_NOISE * self._rated_rpm * noise
        speeds = trace[self._row] if self._instruments.speed_is_signed else np.abs(trace[self._row])
        return self._rated_rpm * (_at(self._lagged(speeds), steps) + self._instruments.speed_noise_pct / 100 * noise)

    def _is_lit(self, speeds: Floats, steps: Floats) -> np.ndarray:
        turns = self._turns + np.cumsum(speeds) * (self._rated_rpm / 60 * motion.STEP_S)
        self._turns = float(turns[-1] % 1)
        width = self._instruments.reflector_width / len(self.reflectors)
        edges = np.column_stack([self.reflectors, self.reflectors + width]).ravel()
        is_lit: np.ndarray = np.searchsorted(edges, _at(turns, steps) % 1) % 2 == 1
        return is_lit

    def _lagged(self, speeds: Floats) -> Floats:
        if not self._instruments.speed_lag_s:
            return speeds
        from scipy.signal import lfilter

        kept = np.exp(-motion.STEP_S / self._instruments.speed_lag_s)
        before = kept * speeds[:1] if self._lagging is None else self._lagging
        lagged, self._lagging = lfilter([1 - kept], [1, -kept], speeds, zi=before)
        return np.asarray(lagged)


def _at(series: Floats, steps: Floats) -> Floats:
    """Between its samples, and a little beyond its ends."""
    before = np.clip(steps.astype(np.int64), 0, len(series) - 2)
    low = series[before]
    return low + (steps - before) * (series[before + 1] - low)


@dataclass(frozen=True, slots=True)
class Warming:
    """The temperatures of one phase, which go from `from_k` towards `wanted_k`."""

    behaviour: Behaviour
    since_s: float
    from_k: Floats
    wanted_k: Floats

    def warmth_k(self, seconds: float) -> Floats:
        """A first-order lag whose rate is limited."""
        passed_s, warmth_k = max(seconds - self.since_s, 0.0), []
        for from_k, wanted_k, rate in zip(
            self.from_k.tolist(), self.wanted_k.tolist(), RATES_K_PER_S.tolist(), strict=True
        ):
            limited_s = min(max(abs(wanted_k - from_k) / rate - THERMAL_LAG_S, 0.0), passed_s)
            left_k = wanted_k - from_k - math.copysign(rate * limited_s, wanted_k - from_k)
            warmth_k.append(wanted_k - left_k * math.exp((limited_s - passed_s) / THERMAL_LAG_S))
        return np.array(warmth_k)
