"""The stage that counts a mill's starts: one for each, however many drives and sources saw it."""

import bisect
import math

import msgspec

from drivetrain.description import Mill
from drivetrain.figures import Figure
from drivetrain.operation.state.history import LONGEST_STANDSTILL_S
from ingest.messages import Event
from storage.tables.starts import StartRow

COUNT_WINDOW_S, BURST_WINDOW_S = 30 * 86_400.0, 8 * 3600.0
# The figures that count starts, and the time that each looks back.
WINDOWS_S = {"starts_in_30_days": COUNT_WINDOW_S, "starts_in_8_hours": BURST_WINDOW_S}
# One witness that speaks twice within this time, as a bouncing contact does, has seen one start.
BOUNCE_S = 2.0
MOST_REMEMBERED = 2000
# So many are kept even once they have left the windows, in case the time that made them leave was wrong.
LEAST_REMEMBERED = 32
# A start that is this far ahead of the mill's time was dated by a clock that has been set back since.
AHEAD_S = 86_400.0


def same_start_s(mill: Mill) -> float:
    """Sightings by different witnesses this close are one start. A clutch closes well after its motor has started."""
    return 120.0 if mill.starter == "clutch" else 30.0


class CountedStart(msgspec.Struct, array_like=True):
    """One start. `witnesses` are "signals/<drive>", "events/<drive>", "power/<drive>" and "log/<drive>".

    Each has its own time. One that looks only now and then knows just that the start was not before `earliest`.
    """

    time: float
    witnesses: dict[str, float]
    earliest: float = math.inf

    def distance_s(self, earliest: float, time: float) -> float:
        return max(min(self.earliest, self.time) - time, earliest - self.time, 0.0)


class StartsState(msgspec.Struct):
    starts: list[CountedStart] = []
    # The newest time in the mill's data, and the time before which starts are only in the database.
    clock: float = 0.0
    forgotten_until: float = -math.inf
    # From the starter's events alone: since when the mill has not turned.
    standing_since: float | None = None

    def count(self, window_s: float, until: float) -> int:
        """The starts that have not left a window of this length by a time."""
        return sum(start.time + window_s > until >= start.time - AHEAD_S for start in self.starts)


class StartCounter:
    """Returns the rows to store of each start, and a figure whenever the count in a window changes."""

    def __init__(self, mill: Mill, state: StartsState) -> None:
        self._state, self._same_s = state, same_start_s(mill)
        self._next_expiry = -math.inf

    def see(self, time: float, witness: str, earliest: float = math.inf) -> list[StartRow | Figure]:
        """A witness has seen a start, which another may have seen already. It may have been as early as `earliest`."""
        state, earliest = self._state, min(earliest, time)
        near = [start for start in state.starts if start.distance_s(earliest, time) <= self._same_s]
        near.sort(key=lambda start: abs(start.time - time))
        if any(abs(start.witnesses.get(witness, math.inf) - time) <= BOUNCE_S for start in near):
            return []
        if known := next((start for start in near if witness not in start.witnesses), None):
            return [*self._add_witness(known, witness, time)]
        results: list[StartRow | Figure] = [*self.advance(time)]
        is_old = time <= state.forgotten_until + self._same_s
        results.append(StartRow(time, same_within_s=self._same_s if is_old else 0.0))
        bisect.insort(state.starts, CountedStart(time, {witness: time}, earliest), key=lambda each: each.time)
        newest = max(start.time for start in state.starts if start.time <= state.clock)
        for name, window_s in WINDOWS_S.items():
            if time > state.clock - window_s:
                results.append(Figure(newest, name, state.count(window_s, state.clock)))
        self._forget()
        return results

    def follow_event(self, event: Event) -> float | None:
        """Returns the hours that the mill had stood, if this event set it turning and an earlier one stopped it."""
        state, since = self._state, self._state.standing_since
        if event.type in ("switch_off", "trip", "barring_off"):
            # A stop that is dated before the last start says nothing of how long the mill has stood since.
            if not any(event.time < start.time - self._same_s <= state.clock for start in state.starts):
                state.standing_since = max(event.time, since or 0.0)
        elif event.type in ("switch_on", "barring_on") and since is not None and event.time > since:
            state.standing_since = None
            return (event.time - since) / 3600 if event.time - since <= LONGEST_STANDSTILL_S else None
        return None

    def advance(self, time: float) -> list[Figure]:
        """The mill's data has reached this time. Starts leave their windows, each at its exact time."""
        state, before = self._state, self._state.clock
        state.clock = max(before, time)
        if time <= before or time < self._next_expiry:
            return []
        figures = [
            Figure(expiry, name, state.count(window_s, expiry))
            for name, window_s in WINDOWS_S.items()
            for start in state.starts
            if before < (expiry := start.time + window_s) <= time
        ]
        self._forget()
        return figures

    def set_back(self, time: float) -> list[Figure]:
        """The mill's time was wrong, and is now this. The counts may raise an alarm again, but clear none."""
        self._state.clock, self._next_expiry = min(self._state.clock, time), -math.inf
        return self.counts()

    def counts(self) -> list[Figure]:
        state = self._state
        return [
            Figure(state.clock, name, state.count(each, state.clock), proved=False) for name, each in WINDOWS_S.items()
        ]

    def _add_witness(self, start: CountedStart, witness: str, time: float) -> list[StartRow]:
        """The time is that of the first sign in the signals, or without any that of the first event."""
        start.witnesses[witness] = time
        _, best = min((not name.startswith("signals"), seen) for name, seen in start.witnesses.items())
        if best == start.time:
            return []
        before, start.time, self._next_expiry = start.time, best, -math.inf
        return [StartRow(best, replaces=before)]

    def _forget(self) -> None:
        state = self._state
        while len(state.starts) > LEAST_REMEMBERED and (
            state.starts[0].time + COUNT_WINDOW_S <= state.clock or len(state.starts) > MOST_REMEMBERED
        ):
            state.forgotten_until = max(state.forgotten_until, state.starts.pop(0).time)
        expiries = (start.time + window_s for start in state.starts for window_s in WINDOWS_S.values())
        self._next_expiry = min((expiry for expiry in expiries if expiry > state.clock), default=math.inf)
