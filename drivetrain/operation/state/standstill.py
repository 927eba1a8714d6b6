"""How long a mill has stood before a start."""

import math
from dataclasses import dataclass

import msgspec

from drivetrain.operation.results import State
from drivetrain.operation.state.starter_events import EventLog

# A starter's event this close before the signals belongs to the start itself.
_OWN_EVENTS_S = 30.0


@dataclass(frozen=True, slots=True)
class StandstillHours:
    standstill_h: float | None = None
    unbarred_h: float | None = None
    at_least: bool = False


class Standstill(msgspec.Struct):
    """Time without data counts as rest only after a stop that was seen, and only if no event speaks against it."""

    run_ended: float | None = None
    barring_ended: float | None = None
    seen_s: float = 0.0
    seen_unbarred_s: float = 0.0

    def note(self, time: float, before: State, after: State) -> None:
        if after in ("starting", "steady"):
            self.run_ended = self.barring_ended = None
            self.seen_s = self.seen_unbarred_s = 0.0
        elif after == "stopping":
            self.run_ended = time
        elif "barring" in (before, after):
            self.barring_ended, self.seen_unbarred_s = time, 0.0

    def rest(self, seconds: float) -> None:
        self.seen_s += seconds
        self.seen_unbarred_s += seconds

    def until(self, time: float, hints: EventLog) -> StandstillHours:
        run_ended, barring_ended = self.run_ended, self.barring_ended
        for told, kind in hints.between(
            -math.inf, time, "switch_on", "switch_off", "trip", "barring_on", "barring_off"
        ):
            if kind in ("barring_on", "barring_off"):
                barring_ended = max(told, barring_ended or told)
            elif kind != "switch_on":
                run_ended = max(told, run_ended or told)
            elif (run_ended or told) < told < time - _OWN_EVENTS_S:
                run_ended = barring_ended = None
        turned = max((ended for ended in (run_ended, barring_ended) if ended is not None), default=None)
        return StandstillHours(
            _hours(time, run_ended, self.seen_s), _hours(time, turned, self.seen_unbarred_s), run_ended is None
        )


def _hours(time: float, since: float | None, seen_s: float) -> float | None:
    if since is not None:
        return max(time - since, 0.0) / 3600
    return seen_s / 3600 if seen_s else None
