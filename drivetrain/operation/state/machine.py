"""Whether a drive is stopped, starting, steady, stopping or barring, tick by tick. All limits here are chosen."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import msgspec

from drivetrain.description.mill import Starter
from drivetrain.operation.published import RESISTANCE_STARTERS
from drivetrain.operation.results import State
from drivetrain.operation.state.onset import (
    CREEPING,
    JUMP_PCT,
    LOADED_PCT,
    RUNNING,
    Onset,
    Verdict,
    from_barring,
    from_rest,
    from_stopping,
)
from drivetrain.operation.state.settling import Settling
from drivetrain.operation.state.standstill import Standstill, StandstillHours
from drivetrain.operation.state.starter_events import LONGEST_RUN_UP_S, EventLog
from drivetrain.operation.ticks import Tick

# The state outlasts a gap this long.
SHORT_GAP_S = 10.0
_LONGEST_START_S = 180.0


@dataclass(frozen=True, slots=True)
class Change:
    """`stood` is there exactly when the change is a start."""

    time: float
    before: State
    state: State
    stood: StandstillHours | None = None


class MachineState(msgspec.Struct):
    state: State = "unknown"
    since: float = 0.0
    informed_at: float = -math.inf
    onset: Onset | None = None
    settling: Settling = msgspec.field(default_factory=Settling)
    standstill: Standstill = msgspec.field(default_factory=Standstill)
    rest_pct: float = 0.0
    running_pct: float = 0.0
    running_speed: float = 0.0
    shock_at: float = -math.inf
    barring_told_at: float = -math.inf
    # Of the present state: since when it has looked like ending, its time without load, and its extreme speeds.
    ending_since: float | None = None
    slack_s: float = 0.0
    top_speed: float = 0.0
    low_speed: float = math.inf


class StateMachine:
    """`locate` gives the time within a tick at which the torque first passed a level."""

    def __init__(
        self, starter: Starter, state: MachineState, hints: EventLog, locate: Callable[[Tick, float], float]
    ) -> None:
        self._starter, self._is, self._hints, self._locate = starter, state, hints, locate

    def step(self, tick: Tick) -> Change | None:
        now = self._is
        if math.isnan(tick.load_pct) and math.isnan(tick.speed):
            return self._without_torque_or_speed(tick)
        now.informed_at = tick.end
        if now.state == "steady":
            return self._steady(tick)
        now.settling.add(tick)
        now.top_speed, now.low_speed = max(now.top_speed, tick.speed), min(now.low_speed, tick.speed)
        if now.state == "unknown":
            return self._unknown(tick)
        if now.state == "starting":
            return self._starting(tick)
        if math.isnan(tick.speed) and now.settling.at_rated_s >= 3 and tick.load_pct > LOADED_PCT and now.onset is None:
            # The bending shows the loaded shaft at full speed, whatever it was taken to be doing.
            return self._settle(tick.end, tick)
        if now.state == "stopped":
            return self._stopped(tick)
        return self._stopping(tick) if now.state == "stopping" else self._barring(tick)

    def forget(self, time: float) -> Change | None:
        self._is.settling = Settling()
        change = self._enter(time, "unknown")
        return change if change.before != "unknown" else None

    def conclude(self, tick: Tick) -> Change | None:
        """No more is coming for now. A shock that set the mill turning is a start, even short of running speed."""
        onset = self._is.onset
        moving = onset and onset.loaded_s >= 0.45 and not onset.slack_s and not tick.speed < CREEPING
        if onset and moving and onset.shock and self._is.state == "stopped" and self._is.settling.speed_s < 2:
            return self._start(onset)
        return None

    def peak_rule(self, tick: Tick) -> Literal["report", "hold", "drop"]:
        """What to do with a torque past the limit, which does not count in barring."""
        now, onset = self._is, self._is.onset
        if now.state == "barring":
            return "hold" if onset else "drop"
        if now.state in ("steady", "starting") or tick.speed > RUNNING:
            return "report"
        if self._barring_told(tick) or (now.state == "unknown" and tick.lowest_speed >= CREEPING):
            return "hold"
        if onset is None or now.state != "stopped" or onset.shock:
            return "report"
        return "report" if onset.sharp and math.isnan(tick.speed) and not onset.pinion_only_s else "hold"

    def _enter(self, time: float, state: State, stood: StandstillHours | None = None) -> Change:
        now = self._is
        change = Change(time, now.state, state, stood)
        now.standstill.note(time, now.state, state)
        told_at, kind = self._hints.latest(time)
        if kind == "barring_on" and (state in ("starting", "steady") or now.state == "steady"):
            # A mill that has run is off its inching drive, though no barring_off has said so.
            now.barring_told_at = told_at
        now.state, now.since, now.onset, now.ending_since = state, time, None, None
        now.slack_s, now.top_speed, now.low_speed = 0.0, 0.0, math.inf
        return change

    def _start(self, onset: Onset) -> Change:
        change = self._enter(onset.time, "starting", self._is.standstill.until(onset.time, self._hints))
        self._is.top_speed, self._is.rest_pct = onset.top_speed, min(self._is.rest_pct, LOADED_PCT / 2)
        return change

    def _settle(self, time: float, tick: Tick) -> Change:
        self._is.running_pct, self._is.running_speed = max(0.0, tick.load_pct), max(0.0, tick.speed)
        return self._enter(time, "steady")

    def _halt(self, time: float, rest_pct: float) -> Change:
        self._is.rest_pct = max(0.0, rest_pct)
        return self._enter(time, "stopped")

    def _lasted_s(self, ending: bool, tick: Tick) -> float:
        """How long the state has looked like ending, or -1."""
        if not ending:
            self._is.ending_since = None
            return -1.0
        if self._is.ending_since is None:
            self._is.ending_since = tick.start
        return tick.end - self._is.ending_since

    def _barring_told(self, tick: Tick) -> float | None:
        """When the inching drive was switched on, unless it is off again or that barring is over."""
        time, kind = self._hints.latest(tick.end)
        return time if kind == "barring_on" and time > self._is.barring_told_at else None

    def _without_torque_or_speed(self, tick: Tick) -> Change | None:
        now = self._is
        lost = abs(tick.end - now.informed_at) > SHORT_GAP_S
        if tick.swings > 0 and (lost or now.state in ("unknown", "steady")):
            now.informed_at = tick.end
            return self._settle(tick.start, tick) if now.state != "steady" else None
        return self.forget(min(now.informed_at, tick.start)) if lost and now.state != "unknown" else None

    def _unknown(self, tick: Tick) -> Change | None:
        now, has_speed = self._is, not math.isnan(tick.speed)
        if self._barring_told(tick) and not tick.speed > RUNNING:
            return self._enter(tick.start, "barring")
        if tick.lowest_speed < CREEPING if has_speed else tick.load_pct < LOADED_PCT:
            # The mill may be switched on within this very tick.
            change = self._halt(tick.start, tick.load_pct if tick.peak_pct < tick.load_pct + LOADED_PCT / 2 else 0.0)
            self._watch(tick, stirs=tick.peak_pct > now.rest_pct + JUMP_PCT or tick.speed >= CREEPING)
            return change
        lasted_s = self._lasted_s(True, tick)
        began = tick.end - lasted_s
        if tick.speed <= RUNNING:
            return self._enter(began, "barring") if now.settling.speed_s >= 3 else None
        if tick.start == tick.end:
            return self._settle(began, tick)
        sampled_and_changing = tick.speed_time == tick.end and tick.speed < 0.95 and now.settling.speed_s < 0.95
        if lasted_s >= (45 if sampled_and_changing else 0.45):
            return self._settle(began if lasted_s < 2 else tick.start, tick)
        return None

    def _watch(self, tick: Tick, *, stirs: bool) -> Onset | None:
        """Keep the onset up to date. A jump in torque opens a new one in place of a weaker one."""
        now, onset = self._is, self._is.onset
        base_pct = now.rest_pct if now.state == "stopped" and onset is None else now.settling.earlier_crest_pct
        jump_pct = tick.peak_pct - base_pct
        if onset is None:
            opens = stirs or jump_pct >= JUMP_PCT
        else:
            needed_pct = max(JUMP_PCT, 1.5 * onset.jump_pct, 0.5 * onset.crest_pct)
            opens = jump_pct >= needed_pct and tick.start - onset.time >= 0.3 and tick.end - tick.start < 0.25
        if opens:
            loaded_pct = now.rest_pct + LOADED_PCT
            time = self._locate(tick, base_pct + LOADED_PCT)
            if now.state == "stopping" and math.isnan(tick.load_pct) and tick.start < tick.end:
                time = min(time, max(now.settling.trough_time, time - 2))
            onset = now.onset = Onset(time, base_pct, loaded_pct, now.settling.trough_speed)
        if onset:
            onset.add(tick)
        return onset

    def _switched_on(self, onset: Onset, tick: Tick) -> bool:
        driven = onset.loaded_s >= 0.25 or (math.isnan(tick.load_pct) and tick.speed > onset.from_speed)
        return driven and bool(self._hints.between(onset.time - 3, min(tick.end, onset.time + 2), "switch_on"))

    def _decide(self, onset: Onset, verdict: Verdict | None, tick: Tick) -> Change | None:
        if verdict == "start" or self._switched_on(onset, tick):
            return self._start(onset)
        if verdict == "nothing":
            self._is.onset = None
        return self._enter(onset.time, "barring") if verdict == "barring" else None

    def _stopped(self, tick: Tick) -> Change | None:
        now = self._is
        if (told := self._barring_told(tick)) and not tick.speed > RUNNING:
            return self._enter(max(min(told, now.onset.time if now.onset else told), now.since), "barring")
        onset = self._watch(tick, stirs=tick.peak_pct > now.rest_pct + LOADED_PCT or tick.speed >= CREEPING)
        if onset is None:
            now.standstill.rest(now.settling.step_s)
            now.rest_pct = min(now.rest_pct, tick.peak_pct)
            return None
        verdict = from_rest(onset, tick, now.settling.speed_s)
        if verdict == "nothing" and not onset.slack_s:
            now.rest_pct = tick.load_pct
        return self._decide(onset, verdict, tick)

    def _starting(self, tick: Tick) -> Change | None:
        now = self._is
        if math.isnan(tick.load_pct):
            slack = tick.speed < 0.8 * now.top_speed
        else:
            slack = tick.load_pct < now.rest_pct + 8 and not tick.speed >= max(0.98 * now.top_speed, RUNNING)
        # A start may let go and roll back once, early on. An E-LRS often does.
        patience_s = 10.0 if self._starter == "e-lrs" else 0.75 if math.isnan(tick.speed) else 4.0
        patience_s = 0.15 if now.top_speed > 0.5 else patience_s
        lasted_s = self._lasted_s(slack, tick)
        if slack and (lasted_s >= patience_s or self._hints.between(now.since, tick.end, "switch_off", "trip")):
            now.running_speed = math.inf
            change = self._enter(tick.end - lasted_s, "stopping")
            now.slack_s = math.inf
            return change
        if not slack and self._run_up_is_over(tick):
            return self._settle(tick.end, tick)
        return self.forget(tick.end) if tick.end - now.since > _LONGEST_START_S else None

    def _run_up_is_over(self, tick: Tick) -> bool:
        now, settling = self._is, self._is.settling
        age_s, calm_s = tick.end - now.since, tick.end - max(now.shock_at, now.since)
        on_resistance = self._starter in RESISTANCE_STARTERS
        if calm_s < 2.5:
            return False
        if not math.isnan(tick.speed):
            needed_s = 15 if on_resistance and tick.speed < 0.9 else 3
            return tick.speed > RUNNING and (settling.speed_s >= needed_s or settling.at_rated_s >= 12)
        told = self._hints.between(now.since, tick.end - 4, "short_circuit")
        shorted = now.shock_at > now.since and calm_s >= (20 if self._starter == "grid" else 4)
        level = min(settling.load_s, age_s) >= (20 if on_resistance else 8)
        return bool(told) or shorted or level or settling.at_rated_s >= 3 or age_s >= LONGEST_RUN_UP_S

    def _steady(self, tick: Tick) -> Change | None:
        now, load, speed = self._is, tick.load_pct, tick.speed
        dropped = load < 0.3 * now.running_pct and now.running_pct > LOADED_PCT
        if dropped or speed < 0.94 * now.running_speed or (speed < 0.8 * RUNNING if speed == speed else load < 8):
            lasted_s = self._lasted_s(True, tick)
            if lasted_s < 0.15 and tick.start < tick.end:
                return None
            now.settling, now.rest_pct = Settling(), 0.0
            return self._enter(tick.end - lasted_s, "stopping")
        now.ending_since = None
        # Each follows its signal within about five seconds. NaN is the only value that differs from itself.
        weight = (tick.end - tick.start) / 5 or 1.0
        if load == load:
            now.running_pct += (load - now.running_pct) * weight
        if speed == speed:
            now.running_speed += (speed - now.running_speed) * weight
        return None

    def _stopping(self, tick: Tick) -> Change | None:
        now, settling = self._is, self._is.settling
        loaded = tick.load_pct > LOADED_PCT
        if tick.load_pct <= LOADED_PCT:
            now.slack_s += settling.step_s
        loads_again = loaded and now.slack_s > 0 and settling.loaded_s <= settling.step_s
        onset = self._watch(tick, stirs=loads_again or tick.speed > settling.trough_speed + 0.01)
        coasted = math.isnan(tick.load_pct) and self._starter != "vsd" and now.low_speed < 0.85 * now.running_speed
        was_off = now.slack_s >= 1.5 or now.low_speed < RUNNING or coasted
        if onset and (was_off or self._switched_on(onset, tick)):
            if change := self._decide(onset, from_stopping(onset, tick), tick):
                return change
        elif onset and tick.end - onset.time > 5:
            now.onset = None
        if tick.speed > RUNNING and settling.speed_s >= 3:
            if now.onset and was_off and (now.onset.sharp or now.low_speed < RUNNING):
                return self._start(now.onset)
            if not tick.load_pct <= LOADED_PCT or tick.speed >= 0.98 * now.running_speed:
                return self._settle(tick.end, tick)
        if not was_off and settling.loaded_s >= 1 and not tick.speed < 0.97 * now.running_speed:
            return self._settle(tick.end, tick)
        creeps = CREEPING <= tick.speed <= RUNNING and settling.speed_s >= 8
        if creeps or (self._barring_told(tick) and not tick.speed > RUNNING):
            return self._enter(tick.end - settling.speed_s if creeps else tick.start, "barring")
        still = tick.speed < CREEPING or (math.isnan(tick.speed) and not loaded)
        lasted_s = self._lasted_s(still and not (now.onset and loaded), tick)
        # Torque alone cannot tell coasting from rest, and the rocking is still to come.
        needed_s = 12 if math.isnan(tick.speed) else 3
        if lasted_s >= needed_s and (settling.load_s >= 3 or lasted_s >= 30 or math.isnan(tick.load_pct)):
            return self._halt(tick.end - min(lasted_s, max(settling.load_s, 3)), tick.load_pct)
        return self.forget(tick.end) if tick.end - now.since > 600 else None

    def _barring(self, tick: Tick) -> Change | None:
        now, settling = self._is, self._is.settling
        onset = self._watch(tick, stirs=tick.speed > RUNNING)
        if onset and (change := self._decide(onset, from_barring(onset, tick), tick)):
            return change
        told = self._barring_told(tick)
        if math.isnan(tick.speed) and not told and tick.end - now.since > 3600:
            return self._settle(tick.end, tick)
        still, loaded = not tick.speed >= CREEPING, tick.load_pct > LOADED_PCT
        # A mill that is held on the brake with its charge lifted keeps its torque.
        parked = tick.speed < CREEPING / 4 and settling.load_s >= 30
        lasted_s = self._lasted_s(still and (parked or not loaded), tick)
        switched_off = still and self._hints.between(max(now.since, tick.end - 10), tick.end - 1, "barring_off")
        if lasted_s >= (600 if told else 2) or (switched_off and not told and (now.onset is None or not loaded)):
            now.barring_told_at = told or now.barring_told_at
            return self._halt(tick.end - max(lasted_s, 0), tick.load_pct)
        return None
