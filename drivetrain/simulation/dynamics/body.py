"""The state of a simulated mill, and the few things that can be done to it."""

import math
from copy import copy

import numpy as np

from drivetrain.arrays import Floats
from drivetrain.simulation.dynamics import motion
from drivetrain.simulation.dynamics.controls import Controls
from drivetrain.simulation.dynamics.motion import Duty, Train
from drivetrain.simulation.dynamics.ripple import SECOND_PINION_TURNS


class Body:
    """It begins at rest and in balance. `duty` and `ripple` may be changed between two calls of `advance`."""

    def __init__(self, train: Train, sides: int, duty: Duty, ripple: Floats) -> None:
        self.train, self.duty, self.ripple = train, duty, ripple
        self.drives, self.mill = np.zeros((sides, motion.DRIVE_STATES)), np.zeros(motion.MILL_STATES)
        self.drives[:, motion.PINION_TURNS] = SECOND_PINION_TURNS * np.arange(sides)
        self.mill[motion.SINCE_DROP] = math.inf
        self.mill[[motion.FIXED_BENDING, motion.LOAD_BENDING]] = duty.fixed_bending_mpa, duty.load_bending_mpa
        self.set_charge()

    @property
    def speed(self) -> float:
        return float(self.mill[motion.SPEED])

    def copy(self) -> "Body":
        twin = copy(self)
        twin.drives, twin.mill = self.drives.copy(), self.mill.copy()
        return twin

    def advance(self, controls: Controls, first: int, steps: int) -> Floats:
        """The trace of these steps of the controls, as [drive, row, step]."""
        trace = np.empty((len(self.drives), motion.TRACE_ROWS, steps))
        # A whole number among the floats would make numba compile again.
        duty = Duty(*map(float, self.duty))
        motion.integrate(self.train, duty, self.ripple, controls.during(first, steps), self.drives, self.mill, trace)
        # What decays for ever would end as a subnormal number, and those are slow.
        for state in (self.drives, self.mill):
            state[np.abs(state) < 1e-100] = 0.0
        return trace

    def set_charge(self) -> None:
        """The charge of a mill that stands packs, and has to be broken again."""
        self.mill[[motion.LOOSE, motion.WEIGHT]] = 0.0, self.duty.weight

    def open_backlash(self, share: float, direction: float) -> None:
        """Leave this share of the play to be taken up by a start in this direction."""
        gaps = np.array([self.train.motor_gap, self.train.pinion_gap])
        self.drives[:, [motion.MOTOR_TWIST, motion.PINION_TWIST]] = direction * gaps * (1 - 2 * share)

    def set_running(self, speed: float, torques: list[float]) -> None:
        """Put it into steady running, with each drive carrying its torque."""
        train, direction = self.train, math.copysign(1, speed)
        for state, torque in zip(self.drives, torques, strict=True):
            state[[motion.MOTOR_SPEED, motion.PINION_SPEED]] = speed
            state[[motion.AIR_GAP, motion.CARRIED]] = direction * torque
            state[motion.MOTOR_TWIST] = direction * (train.motor_gap + torque / train.motor_stiffness)
            state[motion.PINION_TWIST] = direction * (train.pinion_gap + torque / train.pinion_stiffness)
        self.mill[[motion.SPEED, motion.CHARGE]] = speed, direction * self.duty.repose_rad
        self.mill[[motion.LOOSE, motion.WEIGHT]] = 1.0, self.duty.weight
        self.mill[[motion.FIXED_BENDING, motion.LOAD_BENDING]] = self.duty.fixed_bending_mpa, self.duty.load_bending_mpa
