"""What shakes a running mill: run-out, meshes, liners and damaged teeth, sized through the train's linear response."""

from typing import Literal, NamedTuple

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Mill
from drivetrain.simulation.behaviour import Behaviour
from drivetrain.simulation.dynamics import motion
from drivetrain.simulation.dynamics.machine import Machine, stiffness_matrix
from drivetrain.simulation.dynamics.motion import RIPPLE_POINTS, Train

# How far the second drive's pinion is ahead of the first's.
SECOND_PINION_TURNS = 0.37
_HIGHEST_HZ = 600.0
# No mesh swings by more than this share of its load, whatever oscillation is asked for.
_STRONGEST_MESH = 0.4
# Sines of unrelated frequencies seldom all peak at once.
_REACHED_SHARE = 0.93
_ANGLES = 2 * np.pi * np.arange(RIPPLE_POINTS + 1) / RIPPLE_POINTS


class _Line(NamedTuple):
    """A sine in one row of the ripple. `order` is its cycles in a turn of that row's shaft."""

    row: int
    order: int
    size: float


def response(
    train: Train, sides: int, slip: float, where: Literal["mill", "reducer", "teeth"], hz: Floats, lead: Floats
) -> np.ndarray:
    """The first drive's motor and pinion torque, as [frequency, shaft], for a unit torque that swings at `where`.

    `slip` is the running motor's at rated torque. The second drive's excitation is `lead` cycles ahead.
    """
    s = 2j * np.pi * hz[:, None, None]
    springs, damped = stiffness_matrix(train.motor_stiffness, train.pinion_stiffness, sides), 1 + s * train.damping_s
    inertias = np.diag([sides * train.mill_s, *[train.motor_s, train.reducer_s] * sides])
    motors = np.diag([0.0, *[1 / slip, 0.0] * sides])
    forces = np.zeros((len(hz), len(springs)), complex)
    if where == "mill":
        forces[:, 0] = sides
    else:
        forces[:, 2::2] = np.exp(2j * np.pi * np.outer(lead, np.arange(sides)))
    if where == "teeth":
        forces[:, 0], forces[:, 2::2] = forces.sum(axis=1), -forces[:, 2::2]
    impedance = s**2 * inertias + s * motors / (1 + s * train.torque_lag_s) + damped * springs
    angles = np.linalg.solve(impedance, forces[:, :, None])[:, :, 0] * damped[:, 0]
    motor_torque = train.motor_stiffness * (angles[:, 1] - angles[:, 2])
    return np.column_stack([motor_torque, train.pinion_stiffness * (angles[:, 2] - angles[:, 0]) + (where == "teeth")])


class Ripple:
    """Makes the rows of `motion.integrate`'s ripple. They are shares of the load, and phases are fixed by the seed."""

    def __init__(self, mill: Mill, machine: Machine, train: Train, seed: int) -> None:
        self._mill, self._machine, self._train = mill, machine, train
        self._phases = np.random.default_rng([seed, 2]).uniform(0, 2 * np.pi, (6, 64))
        self._per_turn = {motion.MOTOR_RIPPLE: mill.reducer_ratio, motion.LINERS: 1 / mill.girth_ratio}

    def rows(self, behaviour: Behaviour) -> Floats:
        """The charge shakes both shafts alike, and the gears mostly the motor's, so the two set both ranges."""
        machine, load = self._machine, max(behaviour.steady_pct, 1.0)
        slow, meshes = self._slow_lines(), self._gear_lines(behaviour)
        wanted = np.array([behaviour.motor_oscillation_pct, behaviour.pinion_oscillation_pct]) / load / _REACHED_SHARE
        by_slow, by_mesh = self._ranges(slow), self._ranges(meshes)
        motor_over_pinion = by_slow[0] / by_slow[1]
        excess, mesh_gain = by_mesh[0] - motor_over_pinion * by_mesh[1], 0.0
        if meshes:
            needed = (wanted[0] - motor_over_pinion * wanted[1]) / excess if excess > 0 else 0.0
            least, most = 0.2 * wanted.min() / by_mesh.max(), 0.7 * wanted[1] / by_mesh[1]
            mesh_gain = min(max(needed, least), most, _STRONGEST_MESH)
        slow_gain = (wanted[1] - mesh_gain * by_mesh[1]) / by_slow[1]
        lines = [
            line._replace(size=line.size * gain)
            for own, gain in ((slow, slow_gain), (meshes, mesh_gain))
            for line in own
        ]
        lines.append(self._sized(motion.RUN_OUT, 1, behaviour.run_out_pct / load / 2))

        rows = np.zeros((6, RIPPLE_POINTS + 1))
        for row, order, size in lines:
            rows[row] += size * np.sin(order * _ANGLES + self._phases[row, order % 64])
        if behaviour.tooth_impact_pct:
            rows[motion.IMPACT] = behaviour.tooth_impact_pct / load * self._impact()
        for order, size in enumerate((1, machine.bending_harmonics, machine.bending_harmonics / 2), start=1):
            rows[motion.BENDING_SHAPE] += size * np.sin(order * _ANGLES + self._phases[motion.BENDING_SHAPE, order])
        rows[motion.BENDING_SHAPE] /= np.ptp(rows[motion.BENDING_SHAPE])
        return rows

    def tone(self, behaviour: Behaviour) -> float:
        """The share of its load by which the charge must swing to give the behaviour's resonance."""
        gain = abs(self._response("mill", np.array([behaviour.resonance_hz]), np.zeros(1))[0, 1])
        return float(behaviour.resonance_amplitude_pct / max(behaviour.steady_pct, 1.0) / gain)

    def _slow_lines(self) -> list[_Line]:
        mill, machine = self._mill, self._machine
        lines = [(motion.LINERS, 1, machine.girth_weight)]
        if mill.liner_rows:
            lines.append((motion.LINERS, mill.liner_rows, machine.liner_weight))
        else:
            lines.append((motion.RUN_OUT, 1, machine.liner_weight))
        if mill.cam:
            lines.append((motion.RUN_OUT, 2, machine.liner_weight))
        if mill.reducer_teeth:
            # It passes through the first mode late in the run-up, where that lies under the motor's speed.
            lines.append((motion.MOTOR_RIPPLE, 1, 0.4))
        return [self._sized(*line) for line in lines]

    def _gear_lines(self, behaviour: Behaviour) -> list[_Line]:
        mill, lines = self._mill, [_Line(motion.RUN_OUT, 1, self._machine.run_out_weight)]
        if teeth := mill.pinion_teeth:
            lines += [_Line(motion.MESH, teeth, 1.0), _Line(motion.MESH, 2 * teeth, 0.15)]
            lines += [_Line(motion.MESH, teeth + side, behaviour.sideband_ratio) for side in (-1, 1) if teeth > 1]
        if mill.reducer_teeth:
            lines.append(_Line(motion.MOTOR_RIPPLE, mill.reducer_teeth[0][0], 0.4))
        if len(mill.reducer_teeth) > 1:
            lines.append(_Line(motion.MESH, mill.reducer_teeth[-1][1], 0.4))
        return [line for line in lines if self._order(line) * self._train.pinion_hz < _HIGHEST_HZ]

    def _order(self, line: _Line) -> float:
        """In a turn of the pinion."""
        return line.order * self._per_turn.get(line.row, 1.0)

    def _sized(self, row: int, order: int, amplitude: float) -> _Line:
        """The line that has this amplitude on the shaft that it shakes most."""
        return _Line(row, order, 2 * amplitude / self._ranges([_Line(row, order, 1.0)]).max())

    def _ranges(self, lines: list[_Line]) -> Floats:
        """On the motor and the pinion shaft, at rated speed."""
        ranges = np.zeros(2)
        for line in lines:
            order = np.array([self._order(line)])
            where: Literal["mill", "reducer"] = "mill" if line.row == motion.LINERS else "reducer"
            gains = self._response(where, order * self._train.pinion_hz, order * SECOND_PINION_TURNS)
            ranges += 2 * line.size * np.abs(gains[0])
        return ranges

    def _impact(self) -> Floats:
        """Half a sine wave in the teeth's force, which lifts the pinion shaft's torque by 1."""
        width_rad = 2 * np.pi * self._train.pinion_hz * self._machine.tooth_impact_ms / 1000
        pulse = np.sin(np.pi * np.minimum(_ANGLES / max(width_rad, _ANGLES[4]), 1))
        spectrum, orders = np.fft.rfft(pulse[:-1]), np.arange(1.0, RIPPLE_POINTS // 2 + 1)
        spectrum[0] = 0
        spectrum[1:] *= self._response("teeth", orders * self._train.pinion_hz, orders * SECOND_PINION_TURNS)[:, 1]
        sized: Floats = pulse / np.fft.irfft(spectrum).max()
        return sized

    def _response(self, where: Literal["mill", "reducer", "teeth"], hz: Floats, lead: Floats) -> np.ndarray:
        """What swings on the mill is its charge, which is all of the load but friction."""
        train, slip = self._train, self._machine.rated_slip_pct / 100
        share = 1 - train.friction - train.drag if where == "mill" else 1.0
        return share * response(train, len(self._mill.drives), slip, where, hz, lead)
