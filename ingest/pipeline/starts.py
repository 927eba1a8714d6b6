"""A mill's starts: one for each, however many drives and sources saw it, and the rules that count them."""

import bisect
import math

import msgspec

from alarms.rules import Limits, limits_for
from alarms.watch import Watch
from drivetrain.description import Mill
from storage.tables.starts import Start

COUNT_WINDOW_S, BURST_WINDOW_S = 30 * 86_400.0, 8 * 3600.0
# One witness that speaks twice within this time, as a bouncing contact does, has seen one start.
BOUNCE_S = 2.0
MOST_REMEMBERED = 2000


def same_start_s(mill: Mill) -> float:
    """Sightings by different witnesses this close are one start. A clutch closes well after its motor has started."""
    return 120.0 if mill.starter == "clutch" else 30.0


class Sighted(msgspec.Struct, array_like=True):
    """`witnesses` are "signals/<drive>", "events/<drive>" and "log/<drive>", each with its own time."""

    time: float
    witnesses: dict[str, float]


class StartsState(msgspec.Struct):
    starts: list[Sighted] = []
    # The newest time in the mill's data, and the time before which starts are only in the database.
    clock: float = 0.0
    forgotten_until: float = -math.inf


class Starts:
    def __init__(self, mill: Mill, state: StartsState, watch: Watch, out: list[Start]) -> None:
        self._state, self._watch, self._out = state, watch, out
        self._same_s = same_start_s(mill)
        self._counts = (
            (limits_for("start_count", mill), COUNT_WINDOW_S),
            (limits_for("start_burst", mill), BURST_WINDOW_S),
        )
        self._next_expiry = -math.inf

    def see(self, time: float, witness: str) -> None:
        state = self._state
        near = sorted((s for s in state.starts if abs(s.time - time) <= self._same_s), key=lambda s: abs(s.time - time))
        for start in near:
            if abs(start.witnesses.get(witness, math.inf) - time) <= BOUNCE_S:
                return
        for start in near:
            if witness not in start.witnesses:
                self._add_witness(start, witness, time)
                return
        self.advance(time)
        start = Sighted(time, {witness: time})
        is_old = time <= state.forgotten_until + self._same_s
        self._out.append(Start(time, same_within_s=self._same_s if is_old else 0.0))
        bisect.insort(state.starts, start, key=lambda each: each.time)
        for limits, window_s in self._counts:
            if time > state.clock - window_s:
                self._count(limits, window_s, state.clock, state.starts[-1].time)
        self._forget()

    def _add_witness(self, start: Sighted, witness: str, time: float) -> None:
        """The time is that of the first sign in the signals, or without any that of the first event."""
        start.witnesses[witness] = time
        _, best = min((not name.startswith("signals"), seen) for name, seen in start.witnesses.items())
        if best != start.time:
            self._out.append(Start(best, replaces=start.time))
            start.time, self._next_expiry = best, -math.inf

    def advance(self, time: float) -> None:
        """Let starts leave their windows, each at its exact time."""
        state = self._state
        if time <= state.clock:
            return
        if time >= self._next_expiry:
            for limits, window_s in self._counts:
                for expiry in [start.time + window_s for start in state.starts]:
                    if state.clock < expiry <= time:
                        self._count(limits, window_s, expiry, expiry)
            state.clock = time
            self._forget()
        state.clock = time

    def _count(self, limits: Limits, window_s: float, until: float, time: float) -> None:
        self._watch.observe(limits, time, sum(start.time + window_s > until for start in self._state.starts))

    def _forget(self) -> None:
        state = self._state
        while state.starts and (
            state.starts[0].time + COUNT_WINDOW_S <= state.clock or len(state.starts) > MOST_REMEMBERED
        ):
            state.forgotten_until = max(state.forgotten_until, state.starts.pop(0).time)
        expiries = (start.time + window_s for start in state.starts for _, window_s in self._counts)
        self._next_expiry = min((expiry for expiry in expiries if expiry > state.clock), default=math.inf)
