"""Tells whether the pinion is at its running temperature, since only then can a low Delta-T clear an alarm.

The ends of a pinion even out as it cools at rest, however badly its teeth mesh.
"""

import msgspec

from drivetrain.block import LOAD_CHANNELS
from drivetrain.description import Mill
from drivetrain.description.channel import SPEEDS
from drivetrain.health.monitor import HealthMonitor
from drivetrain.operation.results import State
from ingest.pipeline.stages.figures import PINION_ENDS
from ingest.pipeline.stages.readings import Readings

# Chosen. A pinion whose cooler end is this far under its temperature in the last run has yet to warm up.
COOLED_K = 2.0
# Chosen. A pinion that is still cooler after running this long runs cooler than it did.
LONGEST_WARM_UP_S = 1800.0
# Chosen. A longer gap in the readings may hide a stop, so it counts as no more running than this.
LONGEST_GAP_S = 300.0


class WarmthState(msgspec.Struct, omit_defaults=True):
    # The cooler end's latest temperature in warm running.
    running_c: float | None = None
    # When it may last have been cooling, until the pinion is warm again. A gap in the readings moves this on.
    cooling_at: float | None = None
    read_at: float | None = None


class PinionWarmth:
    """Compares the pinion's cooler end with what it read in the last run."""

    def __init__(self, mill: Mill, drive: str, state: WarmthState, health: HealthMonitor) -> None:
        self._state, self._health = state, health
        self._state_channels = mill.drives[drive].channels.keys() & {*LOAD_CHANNELS, *SPEEDS, "motor_power"}
        self._may_hide_stop = bool(self._state_channels) or "running" in mill.sent_on_change(drive)

    def is_warm(self, readings: Readings, operating: State) -> bool:
        """Take in readings that hold both ends."""
        state, time, cooler_c = self._state, readings.time, min(readings.recent[end] for end in PINION_ENDS)
        has_cooled = state.running_c is not None and cooler_c < state.running_c - COOLED_K
        unseen_s = 0.0 if state.read_at is None else time - state.read_at - LONGEST_GAP_S
        state.read_at = float(time)
        if unseen_s > 0:
            state.cooling_at = time if state.cooling_at is None else state.cooling_at + unseen_s
        if operating != "steady":
            state.cooling_at = time
            # A failed sensor may hide a stop. With none that tells it, the state can stay unknown for good.
            are_sound = all(self._health.believes(name, time) for name in self._state_channels)
            return operating == "unknown" and are_sound and not (has_cooled and self._may_hide_stop)
        if has_cooled and state.cooling_at is not None and 0 <= time - state.cooling_at < LONGEST_WARM_UP_S:
            return False
        state.running_c, state.cooling_at = cooler_c, None
        return True
