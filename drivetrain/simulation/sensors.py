"""What the sensors of one simulated drive read."""

import math

import numpy as np

from drivetrain.arrays import Floats, Singles
from drivetrain.description import Mill
from drivetrain.description.channel import quantity_of
from drivetrain.operation.spectrum.frequencies import expected_components
from drivetrain.signals.scaling import usual_size
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.timeline import Motion, Stretch
from drivetrain.trunnion import conducted_k

LINK_BANDWIDTH_HZ = 250.0
SAMPLED = ("motor_torque", "pinion_torque", "pinion_bending", "pinion_speed", "motor_speed")
# Chosen: each component's weight in the steady oscillation.
_WEIGHTS = {"mill": 1.0, "pinion": 2.0, "motor": 1.0, "liner": 4.0, "pinion_mesh": 2.5, "roller_passing": 4.0}
_OTHER_WEIGHT = 0.5
_SPEED_NOISE, DEAD_NOISE = 2e-4, 1e-3
# Chosen: how much warmer a running pinion is, and a thermometer's noise. The rates in K/s of that warming, of Delta-T
# and of a trunnion's wall are many times a real mill's, so that a fault shows within a short run.
_WARMING_K, _THERMOMETER_NOISE_K = 22.0, 0.1
RATES_K_PER_S = np.array([0.1, 0.25, 1.0])


def _sine(cycles: Floats) -> Singles:
    """Single precision is several times faster, and is enough once the whole cycles are gone."""
    wave: Singles = np.sin((2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32))
    return wave


class Sensors:
    """Turns a drive's noise-free motion into its channels' readings, with vibration and seeded noise."""

    def __init__(self, mill: Mill, drive: str, rate_hz: float, seed: int) -> None:
        self._mill, self._drive, self._rate_hz = mill, drive, rate_hz
        self.side = list(mill.drives).index(drive)
        self.sampled = [name for name in SAMPLED if name in mill.drives[drive].channels]
        self._rng = np.random.default_rng([seed, self.side])
        self._components = expected_components(mill)
        self._phases = self._rng.random(len(self._components))
        self._turns = 0.0
        self._thermometer_rng = np.random.default_rng([seed, self.side, 1])
        self._warmth_k: Floats | None = None
        self._warmed_until_s = 0.0

    def samples(self, stretch: Stretch, seconds: Floats) -> Floats:
        """The fast channels at these seconds of a stretch, one row for each name in `sampled`.

        The shaft turns on from one call to the next.
        """
        mill, behaviour = self._mill, stretch.behaviour
        motion = stretch.motion(seconds, self.side)
        direction = -1.0 if behaviour.reverse else 1.0
        rpm = np.broadcast_to(direction * mill.pinion_speed_rpm * motion.speed, seconds.shape)
        turns = self._turns + np.cumsum(rpm) / (60 * self._rate_hz)
        self._turns = float(turns[-1])
        torques_pct = self._torques_pct(motion, behaviour, turns)
        rated_knm = {"motor_torque": mill.motor_torque_knm, "pinion_torque": mill.pinion_torque_knm}
        rows = np.zeros((len(self.sampled), len(seconds)))
        for row, name in zip(rows, self.sampled, strict=True):
            noise = self._rng.standard_normal(len(seconds), dtype=np.float32)
            if name == behaviour.dead_channel:
                row[:] = DEAD_NOISE * usual_size(mill, name) * noise
            elif name in rated_knm:
                error_pct = behaviour.zero_offset_pct + behaviour.noise_pct * noise
                row[:] = (direction * torques_pct[name] + error_pct) * (rated_knm[name] / 100)
            elif name == "pinion_bending":
                row[:] = motion.bending_range_mpa / 2 * _sine(turns) + behaviour.bending_noise_mpa * noise
            else:
                row[:] = rpm * (1 + _SPEED_NOISE * noise) * (mill.reducer_ratio if name == "motor_speed" else 1)
        return rows

    def _torques_pct(self, motion: Motion, behaviour: Behaviour, turns: Floats) -> dict[str, Floats | float]:
        if not np.any(motion.vibration):
            return {"motor_torque": motion.motor_pct, "pinion_torque": motion.pinion_pct}
        turns_hz = self._mill.pinion_speed_rpm / 60 * behaviour.speed_pct / 100
        highest_hz = min(LINK_BANDWIDTH_HZ, self._rate_hz / 2)
        wave, weights = np.zeros(len(turns), np.float32), 0.0
        for component, phase in zip(self._components, self._phases, strict=True):
            weight = _WEIGHTS.get(component.name, _OTHER_WEIGHT)
            lines = [(component.per_turn, weight)]
            if component.name == "pinion_mesh" and behaviour.sideband_ratio:
                lines += [(component.per_turn + side, weight * behaviour.sideband_ratio) for side in (-1, 1)]
            for per_turn, amplitude in lines:
                if per_turn * turns_hz < highest_hz:
                    wave += amplitude * _sine(per_turn * turns + phase)
                    weights += amplitude
        unit_range = wave.astype(np.float64) * (motion.vibration / (2 * weights or 1))
        resonance_pct: Floats | float = 0.0
        if behaviour.resonance_amplitude_pct and behaviour.resonance_hz < highest_hz:
            swing = _sine(behaviour.resonance_hz / turns_hz * turns)
            resonance_pct = behaviour.resonance_amplitude_pct * motion.vibration * swing.astype(np.float64)
        return {
            "motor_torque": motion.motor_pct + resonance_pct + behaviour.motor_oscillation_pct * unit_range,
            "pinion_torque": motion.pinion_pct + resonance_pct + behaviour.pinion_oscillation_pct * unit_range,
        }

    def values(self, stretch: Stretch, seconds: float) -> dict[str, float]:
        """Temperatures in °C and heat flows in kW, at a time that is later than the last."""
        behaviour = stretch.behaviour
        wanted_k = wanted_warmth_k(behaviour, stretch.warm)
        before_k = wanted_k if self._warmth_k is None else self._warmth_k
        most_k = RATES_K_PER_S * (seconds - self._warmed_until_s)
        self._warmth_k, self._warmed_until_s = before_k + np.clip(wanted_k - before_k, -most_k, most_k), seconds
        return slow_values(self._mill, self._drive, behaviour, self._warmth_k, seconds, self._thermometer_rng)


def wanted_warmth_k(behaviour: Behaviour, is_running: bool) -> Floats:
    """Where the pinion's warming, its Delta-T and the difference across a trunnion's wall are heading."""
    return np.array([_WARMING_K, behaviour.delta_t_k, behaviour.trunnion_wall_k]) * is_running


def slow_values(
    mill: Mill, drive: str, behaviour: Behaviour, warmth_k: Floats, seconds: float, rng: np.random.Generator
) -> dict[str, float]:
    """What a drive's thermometers and heat flow meters read, in °C and kW."""
    warming_k, delta_k, wall_k = warmth_k.tolist()
    base_c = 30.0 + warming_k + 0.3 * math.sin(seconds / 50)
    known = {
        "pinion_temp_de": base_c + max(delta_k, 0),
        "pinion_temp_nde": base_c + max(-delta_k, 0),
        "pinion_temp_mid": base_c + abs(delta_k) + 2 * warming_k / _WARMING_K,
    }
    for name, trunnion in mill.trunnions.items():
        for station in trunnion.stations_of(name):
            known[station.outer_channel], known[station.inner_channel] = base_c - 5, base_c - 5 + wall_k
            if trunnion.length_mm:
                known[station.heat_flow_channel] = wall_k / conducted_k(trunnion, 1.0)
    return {
        name: (0.0 if name == behaviour.dead_channel else value)
        + rng.normal(0, _THERMOMETER_NOISE_K * (quantity_of(name) == "temperature"))
        for name, value in known.items()
        if name in mill.drives[drive].channels
    }
