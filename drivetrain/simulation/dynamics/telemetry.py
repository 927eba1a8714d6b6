"""From a drive's strain to its logged loads: gauge, converter, radio link, slew limit, filter and logger."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drivetrain.arrays import Floats, kernel
from drivetrain.description import Mill
from drivetrain.signals.scaling import scaling_of, usual_size
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.dynamics import motion
from drivetrain.simulation.dynamics.filters import HeldFilter, poles_of
from drivetrain.simulation.dynamics.instruments import Instruments
from drivetrain.simulation.sensors import DEAD_NOISE

FULL_SCALE_V = 10.0
_ROWS = {"motor_torque": motion.MOTOR_TORQUE, "pinion_torque": motion.PINION_TORQUE, "pinion_bending": motion.BENDING}
# Chosen.
_SHARE_ON_ALL_CHANNELS, _LONGEST_SPIKE_MS, _LEAST_SPACING_S = 0.3, 2.5, 0.05


@dataclass(frozen=True, slots=True)
class LinkError:
    """A radio error. `seconds` is when it reaches the logger, so the filter spreads it to both sides of that."""

    drive: str
    seconds: float
    lasts_s: float
    kind: str
    channels: tuple[str, ...]


@kernel
def convert(volts: Floats, last_v: Floats, step_v: float, most_v: float) -> None:
    """In place: the converter's range and steps, and a slew of at most `most_v` a sample from `last_v` on."""
    for row in range(len(volts)):
        last = last_v[row]
        for at in range(volts.shape[1]):
            wanted = np.rint(min(max(volts[row, at], -FULL_SCALE_V), FULL_SCALE_V) * (1 / step_v)) * step_v
            last = volts[row, at] = min(max(wanted, last - most_v), last + most_v)
        last_v[row] = last


class Telemetry:
    """The load channels of one drive. Radio errors have their own random numbers, so the rest is the same without."""

    def __init__(
        self, mill: Mill, drive: str, instruments: Instruments, seed: int, tell: Callable[[LinkError], None]
    ) -> None:
        self._drive, self._instruments, self._tell = drive, instruments, tell
        self.names = [name for name in _ROWS if name in mill.drives[drive].channels]
        side = list(mill.drives).index(drive)
        self._rng, self._error_rng = np.random.default_rng([seed, 3, side]), np.random.default_rng([seed, 4, side])
        self._usual = np.array([usual_size(mill, name) for name in self.names]).reshape(-1, 1)
        self._torque_knm = {name: usual_size(mill, name) for name in ("motor_torque", "pinion_torque")}
        self._bending_mpa = usual_size(mill, "pinion_bending")
        ends = np.array([self._ends(mill, name) for name in self.names]).reshape(-1, 2, 1)
        self._middle, self._per_volt = ends.mean(axis=1), (ends[:, 1] - ends[:, 0]) / (2 * FULL_SCALE_V)
        poles = poles_of(instruments.filter_kind, instruments.filter_order, instruments.cutoff_hz)
        self.filter = HeldFilter(poles, instruments.link_hz, instruments.delay_ms / 1000)
        self._hum_turns, self._drifts = (
            self._rng.random(self._usual.shape),
            self._rng.choice((-1, 1), self._usual.shape),
        )
        self._last_v: Floats | None = None
        # The error that is being sent, or is next: its first sample, its kind, its rows and their volts.
        self._error: tuple[int, str, list[int], Floats] | None = None

    def _ends(self, mill: Mill, name: str) -> list[float]:
        drive = mill.drives[self._drive]
        if ends := drive.channels[name].range:
            scaling = scaling_of(drive, name)
            return sorted((end - scaling.zero) * scaling.gain for end in ends)
        end = self._instruments.torque_full_scale_pct / 100 * usual_size(mill, name)
        end = self._instruments.bending_full_scale_mpa if name == "pinion_bending" else end
        return [-end, end]

    def read(self, trace: Floats, first_step: int, seconds: Floats, behaviour: Behaviour) -> Floats:
        """One row for each of `names`, in kNm or MPa, at the logger's instants."""
        if not self.names:
            return np.empty((0, len(seconds)))
        instruments = self._instruments
        stride = motion.STEPS_PER_S // instruments.link_hz
        first, noise = first_step // stride, self._noise(behaviour)
        loads = self._gauges(trace[:, ::stride], first, behaviour)
        if instruments.gauge_noise_share:
            size = noise * math.sqrt(instruments.gauge_noise_share) / self.filter.noise_gain
            loads += size * self._rng.standard_normal(loads.shape, dtype=np.float32)

        volts = (loads - self._middle) * (1 / self._per_volt)
        if instruments.radio_errors_per_min:
            self._corrupt(volts, first)
        if self._last_v is None:
            self._last_v = np.clip(volts[:, 0], -FULL_SCALE_V, FULL_SCALE_V)
        step_v, most_v = 2 * FULL_SCALE_V / 2**instruments.bits, instruments.slew_v_per_ms * 1000 / instruments.link_hz
        convert(volts, self._last_v, step_v, most_v)

        logged = self.filter.read(volts, first, seconds) * self._per_volt + self._middle
        size = noise * math.sqrt(1 - instruments.gauge_noise_share)
        logged += size * self._rng.standard_normal(logged.shape, dtype=np.float32)
        if instruments.hum_pct:
            turns = instruments.hum_hz * seconds + self._hum_turns
            logged += instruments.hum_pct / 100 * self._usual * np.sin(2 * np.pi * turns)
        # The logger's range is the receiver's, so it cuts off the filter's overshoot at a rail.
        reach = FULL_SCALE_V * self._per_volt
        clipped: Floats = np.clip(logged, self._middle - reach, self._middle + reach, out=logged)
        return clipped

    def _noise(self, behaviour: Behaviour) -> Floats:
        noise = self._usual * behaviour.noise_pct / 100
        for row, name in enumerate(self.names):
            if name == behaviour.dead_channel:
                noise[row] = DEAD_NOISE * self._usual[row]
            elif name == "pinion_bending":
                noise[row] = behaviour.bending_noise_mpa
        return noise

    def _gauges(self, trace: Floats, first: int, behaviour: Behaviour) -> Floats:
        instruments, talk = self._instruments, self._instruments.cross_talk_pct / 100
        loads = np.array([trace[_ROWS[name]] for name in self.names])
        for load, name in zip(loads, self.names, strict=True):
            if talk and name == "pinion_bending":
                load += talk * self._bending_mpa * trace[motion.PINION_TORQUE]
            elif talk and name == "pinion_torque":
                load += talk / self._bending_mpa * trace[motion.BENDING]
            if name in self._torque_knm:
                load += behaviour.zero_offset_pct / 100
                load *= self._torque_knm[name]
            if name == behaviour.dead_channel:
                load[:] = 0.0
        if instruments.drift_pct_per_h:
            hours = (first + np.arange(loads.shape[1])) / instruments.link_hz / 3600
            loads += instruments.drift_pct_per_h / 100 * self._usual * self._drifts * hours
        return loads

    def _corrupt(self, volts: Floats, first: int) -> None:
        link_hz, end = self._instruments.link_hz, first + volts.shape[1]
        if self._error is None or self._error[0] + self._error[3].shape[1] <= first:
            self._error = self._next_error(first)
        while self._error[0] < end:
            begin, kind, rows, wrong_v = self._error
            length = wrong_v.shape[1]
            if begin >= first:
                names = tuple(self.names[row] for row in rows)
                seconds = (begin - 0.5) / link_hz + self.filter.delay_s
                self._tell(LinkError(self._drive, seconds, length / link_hz, kind, names))
            low, high = max(begin, first), min(begin + length, end)
            span = slice(low - first, high - first)
            volts[rows, span] = wrong_v[:, low - begin : high - begin] + (kind == "spike") * volts[rows, span]
            if begin + length > end:
                return
            self._error = self._next_error(begin + length)

    def _next_error(self, after: int) -> tuple[int, str, list[int], Floats]:
        """A spike adds to the signal. The other kinds take its place."""
        instruments, rng = self._instruments, self._error_rng
        wait_s = _LEAST_SPACING_S + rng.exponential(60 / instruments.radio_errors_per_min)
        kind = instruments.radio_error_kinds[rng.integers(len(instruments.radio_error_kinds))]
        longest_ms = _LONGEST_SPIKE_MS if kind == "spike" else instruments.longest_radio_error_ms
        length = 1 + int(rng.uniform(0, longest_ms / 1000 * instruments.link_hz))
        rows = list(range(len(self.names)))
        rows = rows if rng.random() < _SHARE_ON_ALL_CHANNELS else [int(rng.integers(len(rows)))]
        low, high = {"spike": (0.1, 1.0), "rail": (1.0, 1.0), "zero": (0.0, 0.0), "hash": (-1.0, 1.0)}[kind]
        wrong_v = FULL_SCALE_V * rng.choice((-1, 1), (len(rows), 1)) * rng.uniform(low, high, (len(rows), length))
        return after + round(wait_s * instruments.link_hz), kind, rows, wrong_v
