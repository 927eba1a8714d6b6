"""Slow readings such as temperatures: their order, and the figures and rules that rest on them."""

import bisect
from collections.abc import Callable, Sequence

import msgspec

from alarms.rules import limits_for
from alarms.watch import Watch
from drivetrain.description import Mill
from drivetrain.operation.results import State
from ingest.pipeline.levels import Levels
from ingest.pipeline.output import DriveOutput

# Readings wait this long, or for this many more, so that they can be judged in order of time.
HOLD_S, MOST_HELD = 1.0, 64
# Two readings further apart than this are not compared.
FRESH_S = 300.0
RUNNING: tuple[State, ...] = ("starting", "steady", "unknown")
# A channel's newest value, unless that is too far from the time.
Fresh = Callable[[str, float], float | None]
Listener = Callable[[float, dict[str, float], Fresh], None]


class HeldReadings(msgspec.Struct):
    time: float
    values: dict[str, float]
    waited_s: float = 0.0


class ReadingsState(msgspec.Struct):
    held: list[HeldReadings] = []
    # Time and value of each channel's newest judged reading.
    newest: dict[str, tuple[float, float]] = {}


class Readings:
    def __init__(
        self,
        mill: Mill,
        drive: str,
        state: ReadingsState,
        *,
        levels: Levels,
        watch: Watch,
        state_at: Callable[[float], State],
        out: DriveOutput,
        listeners: Sequence[Listener] = (),
    ) -> None:
        self._state, self._levels, self._watch, self._state_at, self._out = state, levels, watch, state_at, out
        self._delta_t = limits_for("delta_t", mill, drive)
        self._listeners = listeners

    def offer(self, time: float, values: dict[str, float]) -> None:
        """`values` are in working units."""
        held = self._state.held
        at = bisect.bisect_left(held, time, key=lambda each: each.time)
        if at < len(held) and held[at].time == time:
            held[at].values = values | held[at].values
        else:
            held.insert(at, HeldReadings(time, values))
        if len(held) > MOST_HELD:
            self._release(held.pop(0))

    def age(self, seconds: float) -> None:
        held = self._state.held
        for each in held:
            each.waited_s += seconds
        while any(each.waited_s >= HOLD_S for each in held):
            self._release(held.pop(0))

    def _release(self, held: HeldReadings) -> None:
        fresh = {}
        for name, value in held.values.items():
            if name in self._state.newest and held.time <= self._state.newest[name][0]:
                self._out.late_readings.append((name, held.time, value))
            else:
                fresh[name] = value
                self._levels.add_reading(name, held.time, value)
        self.judge(held.time, fresh)

    def judge(self, time: float, values: dict[str, float]) -> None:
        self._state.newest.update((name, (time, value)) for name, value in values.items())
        if "pinion_temp_de" in values or "pinion_temp_nde" in values:
            self._judge_delta_t(time)
        for listener in self._listeners:
            listener(time, values, self._fresh)

    def _fresh(self, name: str, time: float) -> float | None:
        then, value = self._state.newest.get(name, (-FRESH_S, 0.0))
        return value if name in self._state.newest and abs(time - then) <= FRESH_S else None

    def _judge_delta_t(self, time: float) -> None:
        drive_end, other_end = self._fresh("pinion_temp_de", time), self._fresh("pinion_temp_nde", time)
        if drive_end is None or other_end is None:
            return
        # Rounded, or 60.1 against 52.1 would be over a limit of 8.
        delta_k = round(drive_end - other_end, 9)
        self._levels.add_reading("delta_t", time, delta_k)
        # A reading taken in the very moment of a stop must not clear the alarm.
        if self._state_at(time) in RUNNING and self._state_at(time + 0.5) in RUNNING:
            self._watch.observe(self._delta_t, time, abs(delta_k), "drive end" if delta_k > 0 else "non-drive end")
        else:
            self._watch.pause(self._delta_t)
