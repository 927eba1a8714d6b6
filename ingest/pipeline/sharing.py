"""How evenly the two drives of a mill share the load."""

import msgspec

from alarms.rules import limits_for
from alarms.watch import Watch
from drivetrain.description import Mill
from drivetrain.operation.results import Figure

# How far one drive's samples may run ahead of the other's, in seconds of steady running.
MERGE_WINDOW_S = 300


class SharingState(msgspec.Struct):
    # For each drive, the mean torques of the seconds that the other has not reported yet.
    waiting: dict[str, dict[int, float]] = {}


class Sharing:
    def __init__(self, mill: Mill, state: SharingState, watch: Watch) -> None:
        self._watch = watch
        self._limits = limits_for("load_sharing", mill)
        self._first, self._second = mill.drives
        self._waiting = state.waiting = {drive: state.waiting.get(drive, {}) for drive in mill.drives}

    def add(self, drive: str, torque: Figure) -> float | None:
        """The first drive's torque less the second's, in % of rated, once both have reported the second."""
        second, other = round(torque.time), self._second if drive == self._first else self._first
        own, others = self._waiting[drive], self._waiting[other]
        if second not in others:
            own[second] = torque.value
            if len(own) > MERGE_WINDOW_S:
                del own[next(iter(own))]
            return None
        more_pct = abs(torque.value) - abs(others.pop(second))
        # Whatever waited from before this second will never find its partner.
        if own or (others and next(iter(others)) < second):
            self._watch.pause(self._limits)
            own.clear()
            for earlier in [each for each in others if each < second]:
                del others[earlier]
        self._watch.observe(self._limits, torque.time, abs(more_pct), drive if more_pct > 0 else other)
        return more_pct if drive == self._first else -more_pct
