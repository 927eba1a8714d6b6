"""Times the slip of a centrifugal clutch from the speeds on its two sides. All limits here are chosen."""

import math

import msgspec
import numpy as np

from drivetrain.arrays import Floats

# As shares of rated speed.
AT_REST, RUN_UP, LOCKED_WITHIN = 0.01, 0.5, 0.005
# The peak is sought this long after the clutch locks, which covers the filling of a phased start.
PEAK_AFTER_S = 10.0
LONGEST_SLIP_S = 180.0
# Speeds further apart than this may hide the moment of locking.
LONGEST_STEP_S = 2.5
# Rows of the samples within this module.
_TIME, _MOTOR = range(2)


class ClutchStart(msgspec.Struct, frozen=True):
    """One measured start: how long the clutch slipped, and the peak torque.

    `time` is when the motor left rest. `slip_s` is None unless the clutch was seen to lock.
    """

    time: float
    slip_s: float | None = None
    peak_knm: float | None = None


class SlipTimer(msgspec.Struct):
    """Follows the motor's and the shaft's speed through each start, to time the slip and find the peak torque.

    `start` is the one being followed; while the motor rests, it moves on with each sample.
    """

    latest: float = -math.inf
    start: ClutchStart | None = None
    ran_up: bool = False

    def feed(self, times: Floats, motor: Floats, shaft: Floats, torque_knm: Floats) -> list[ClutchStart]:
        """Take the next samples, and return the starts that they add to.

        Speeds are shares of rated. A later result with the same `time` replaces an earlier one.
        """
        known = np.isfinite(motor + shaft) & (times > self.latest)
        rows = np.array([times, abs(motor), abs(shaft), abs(torque_knm)])[:, known]
        if not rows.size:
            return []
        lost, resting = np.diff(rows[_TIME], prepend=self.latest) > LONGEST_STEP_S, rows[_MOTOR] < AT_REST
        edges = np.flatnonzero(lost[1:] | (resting[1:] != resting[:-1])) + 1
        self.latest, found = float(rows[_TIME, -1]), []
        for begin, part in zip([0, *edges], np.split(rows, edges, axis=1), strict=True):
            if resting[begin]:
                self.start, self.ran_up = ClutchStart(float(part[_TIME, -1])), False
            elif lost[begin]:
                self.start = None
            elif self.start and (start := self._follow(self.start, part)):
                found.append(start)
        return found

    def _follow(self, start: ClutchStart, rows: Floats) -> ClutchStart | None:
        after_s, (_, motor, shaft, torque_knm) = rows[_TIME] - start.time, rows
        slip_s, fast = start.slip_s, (motor > RUN_UP) & (after_s <= LONGEST_SLIP_S)
        if slip_s is None and (locked := fast & (motor - shaft <= LOCKED_WITHIN)).any():
            slip_s = round(float(after_s[locked.argmax()]), 3)
        end_s = LONGEST_SLIP_S if slip_s is None else slip_s + PEAK_AFTER_S
        seen = torque_knm[(after_s <= end_s) & np.isfinite(torque_knm)]
        peak_knm = max(float(seen.max()), start.peak_knm or 0.0) if seen.size else start.peak_knm
        start, self.ran_up = ClutchStart(start.time, slip_s, peak_knm), self.ran_up or bool(fast.any())
        self.start = start if after_s[-1] <= end_s else None
        return start if self.ran_up else None
