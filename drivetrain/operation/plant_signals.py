"""Tells a drive's state, starts and energy from what any plant has: the motor's power and the run bit.

All limits are chosen.
"""

import math
from dataclasses import dataclass

from msgspec import Struct, field

from drivetrain.figures import Figure
from drivetrain.operation.results import State
from drivetrain.operation.state.history import LONGEST_STANDSTILL_S, StateHistory
from drivetrain.operation.state.starter_events import LONGEST_RUN_UP_S, EventLog

# As shares of rated power: the motor runs from the first on, and until it is under the second.
RUNS_FROM, RUNS_DOWN_TO = 0.08, 0.04
# No mill comes to rest and starts again this quickly, so a shorter dip is the meter's.
SHORTEST_STOP_S = 10.0
# Between periodic readings that lie further apart, neither the state nor the energy is known.
LONGEST_GAP_S = 900.0
# The power may still be read as high this long after the starter has opened.
_METER_LAG_S = 10.0
_RUNNING: tuple[State, ...] = ("starting", "steady")


@dataclass(frozen=True, slots=True)
class PowerStart:
    """The power shows a start between `earliest` and `time`. `unbarred_h` is the rest that was seen before it."""

    time: float
    earliest: float
    unbarred_h: float | None


class PlantState(Struct, omit_defaults=True):
    """What is remembered of the power and the run bit."""

    # What the power shows by itself, and its latest reading unless that has been lost.
    power: StateHistory = field(default_factory=StateHistory)
    power_kw: float | None = None
    # The latest reading of a running motor, and the first and the latest of a standing one.
    high_at: float = -math.inf
    fell_at: float = -math.inf
    low_at: float = -math.inf
    energy_kwh: float | None = None
    # How the run bit stood whenever it was found or lost. Its changes are events.
    run_bit: StateHistory = field(default_factory=StateHistory)
    followed_until: float = -math.inf
    # When the mill was last known to turn, and since when it has been seen to stand without a break.
    turned_at: float = -math.inf
    seen_standing_since: float | None = None
    # Since when it may have stood, for all that is known.
    standing_since: float | None = None


class PlantSignals:
    """Weighs the motor's power against the starter's events and the run bit."""

    def __init__(self, rated_kw: float, state: PlantState, events: EventLog, *, power_holds: bool) -> None:
        self._rated_kw, self._state, self._events, self._holds = rated_kw, state, events, power_holds

    def read_power(self, time: float, power_kw: float) -> tuple[list[Figure], PowerStart | None]:
        """Take in a reading. Returns the energy since the one before, and the start that it shows."""
        state, history = self._state, self._state.power
        if time <= history.until:
            return [], None
        if not self.knows_power(time):
            self.lose_power()
        energy, was_high, start = self._energy(time, power_kw), state.high_at > state.low_at, None
        shown: State = "steady"
        if abs(power_kw) < self._rated_kw * (RUNS_DOWN_TO if was_high else RUNS_FROM):
            shown, state.low_at, state.fell_at = "stopped", time, time if was_high else state.fell_at
        else:
            if state.low_at > state.high_at and time - state.fell_at >= SHORTEST_STOP_S:
                start, shown = self._start(time), "steady" if state.power_kw is None else "starting"
            state.high_at = time
        if state.power_kw is None or was_high != (shown != "stopped"):
            history.add(time, shown)
        history.until, state.power_kw = time, power_kw
        return energy, start

    def _energy(self, time: float, power_kw: float) -> list[Figure]:
        state = self._state
        if state.power_kw is None:
            return []
        mean_kw = state.power_kw if self._holds else (state.power_kw + power_kw) / 2
        energy_kwh = mean_kw * (time - state.power.until) / 3600
        state.energy_kwh = (state.energy_kwh or 0.0) + energy_kwh
        return [Figure(time, "energy", energy_kwh)]

    def _start(self, time: float) -> PowerStart:
        state, since = self._state, self._state.seen_standing_since
        # A variable-speed drive may have been switched on long before it takes power.
        switched_on = self._events.between(state.high_at, time, "switch_on", "switch_off", "trip")[-1:]
        earliest = min([state.low_at, *(event.time for event in switched_on if event.kind == "switch_on")])
        is_seen = since is not None and state.power_kw is not None and 0 <= time - since <= LONGEST_STANDSTILL_S
        return PowerStart(time, earliest, (time - since) / 3600 if since is not None and is_seen else None)

    def lose_power(self) -> None:
        """Nothing is known of the power since its latest reading."""
        state = self._state
        if state.power_kw is not None:
            state.power.add(math.nextafter(state.power.until, math.inf), "unknown")
            state.power_kw, state.seen_standing_since = None, None

    def knows_power(self, time: float) -> bool:
        history = self._state.power
        return history.at(time).state != "unknown" and (self._holds or time - history.until <= LONGEST_GAP_S)

    def read_run_bit(self, time: float, runs: bool | None) -> None:
        """Take in how the run bit stands, or None if that is no longer known."""
        history = self._state.run_bit
        if runs is None:
            history.add(time, "unknown")
        elif history.at(time).state == "unknown":
            history.add(time, "steady" if runs else "stopped")

    def starter_state(self, time: float) -> State:
        """By the latest event, unless the run bit has been found or lost since."""
        (since, found), event = self._state.run_bit.at(time), self._events.latest(time)
        by_events = self._events.state_at(time)
        if event is None or event.time >= since:
            return by_events if event else found
        agrees = found != "unknown" and (by_events in _RUNNING) == (found in _RUNNING)
        return by_events if agrees else found

    def state_at(self, time: float, by_starter: State) -> State:
        """The power goes first where it shows running. Where only the starter does, one of the two has failed."""
        history, event = self._state.power, self._events.latest(time)
        (since, by_power), event_time = history.at(time), event.time if event else -math.inf
        if not self.knows_power(time):
            last = history.at(history.until).state
            is_outdated = last != "unknown" and (last in _RUNNING) != (by_starter in _RUNNING)
            return "unknown" if is_outdated and max(event_time, self._found_at(time)) < history.until else by_starter
        is_news = event_time >= since and min(time, history.until) <= event_time + _METER_LAG_S
        if by_power in _RUNNING:
            if is_news and by_starter == "stopped":
                return "stopped"
            is_short_circuited = event is not None and event.kind == "short_circuit" and event_time >= since
            return "steady" if is_short_circuited or time - since >= LONGEST_RUN_UP_S else by_power
        if by_starter not in _RUNNING:
            return "barring" if by_starter == "barring" else "stopped"
        if event_time >= since and (is_news or by_starter == "starting"):
            return by_starter
        return "stopped" if time - since < LONGEST_RUN_UP_S else "unknown"

    def _found_at(self, time: float) -> float:
        return self._state.run_bit.at(time).since

    def follow(self, time: float, operating: State) -> None:
        """Time the standstill. A mill that was lost from sight in running may have stood ever since."""
        state = self._state
        if operating not in ("stopped", "unknown"):
            state.turned_at, state.standing_since = time, None
        elif state.standing_since is None and (operating == "stopped" or math.isfinite(state.turned_at)):
            state.standing_since = time if operating == "stopped" else state.turned_at
        if operating != "stopped":
            state.seen_standing_since = None
        elif state.seen_standing_since is None:
            state.seen_standing_since = time
