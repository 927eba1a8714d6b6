"""The latest changes of state, as one source tells them."""

import math

import msgspec

from drivetrain.operation.results import State

_MOST_CHANGES = 64


class StateHistory(msgspec.Struct):
    """The source has told of the time up to `until`."""

    changes: list[tuple[float, State]] = []
    until: float = -math.inf

    def add(self, time: float, state: State) -> None:
        """A change replaces those after it, which a clock that was set back has left behind."""
        self.changes = [*(change for change in self.changes[1 - _MOST_CHANGES :] if change[0] < time), (time, state)]

    def at(self, time: float) -> tuple[float, State]:
        """Since when, and which state. The last one is taken to go on."""
        for change in reversed(self.changes):
            if change[0] <= time:
                return change
        return -math.inf, "unknown"
