"""The state machine of a drive: moves it between stopped, starting, steady, stopping and barring, tick by tick."""

from copy import deepcopy
from dataclasses import dataclass, replace
from math import inf, isnan, nextafter

from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import Reason, State
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.state import idle, run
from drivetrain.operation.state.history import StandstillHours
from drivetrain.operation.state.memory import MachineState
from drivetrain.operation.state.new_onset import new_onset
from drivetrain.operation.state.onset import (
    INCHING_LEVEL_S,
    Onset,
    Verdict,
    from_barring,
    from_rest,
    from_stopping,
    is_start_cut_short,
    is_switched_on,
    keeps_inching,
)
from drivetrain.operation.state.settling import Settling
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import Tick

SHORT_GAP_S = 10.0  # The state outlasts a gap this long.


@dataclass(frozen=True, slots=True)
class Change:
    """A change of state, dated back to where it began. `rest_pct` is the torque that the gauges read at rest."""

    time: float
    before: State
    state: State
    reason: Reason
    rest_pct: float
    # Only a start has one.
    standstill: StandstillHours = StandstillHours()


class StateMachine:
    """Decides a drive's state from its ticks and its starter's events. It writes only to its `memory`."""

    def __init__(self, ratings: Ratings, memory: MachineState, events: EventLog) -> None:
        self._ratings, self._memory, self._events = ratings, memory, events

    def step(self, tick: Tick, samples: SampleBuffer | None) -> Change | None:
        """Take in a tick, and return the change that it brings. Its `samples` date an onset within the tick."""
        memory = self._memory
        if isnan(tick.load_pct) and isnan(tick.speed):
            return self._without_torque_or_speed(tick)
        memory.informed_at = tick.end
        if memory.state == "steady":
            return self._steady(tick)
        by_pulses = self._ratings.gearing.pulse_deg > 0 and samples is not None and tick.speed > 0
        is_between_pulses = by_pulses and not self._events.pulses_within(tick.start, tick.end)
        memory.settling.add(tick, is_between_pulses=is_between_pulses)
        if tick.speed > memory.top_speed:
            memory.top_speed = tick.speed
        if tick.speed < memory.low_speed:
            memory.low_speed = tick.speed
        if memory.state == "unknown":
            return self._unknown(tick, samples)
        if memory.state == "starting":
            return self._starting(tick)
        if idle.bending_shows_running(memory, tick):
            return self._enter_steady(tick.end, "bending_swings", tick)
        if memory.state == "stopped":
            return self._stopped(tick, samples)
        return self._stopping(tick, samples) if memory.state == "stopping" else self._barring(tick, samples)

    def runs_on(self, tick: Tick) -> bool:
        """A shorter `step` for a tick of plain steady running. Returns False for any other, and leaves it out."""
        memory = self._memory
        if memory.state != "steady" or memory.sag or not run.is_plainly_running(memory, tick):
            return False
        memory.informed_at, memory.ending_since = tick.end, None
        memory.smooth_levels(tick, run.RUNNING_LEVEL_S)
        return True

    def note_shock(self, time: float) -> None:
        """Take in when the start's latest short-circuit shock came, from which the end of the run-up is timed."""
        self._memory.shock_at = time

    def forget(self, time: float, reason: Reason) -> Change | None:
        """Make the state unknown from `time` on."""
        self._memory.settling = Settling()
        change = self._enter(time, "unknown", reason)
        return change if change.before != "unknown" else None

    def conclude(self, last: Tick) -> Change | None:
        """Decide on an open onset, since no more samples are coming for now."""
        memory, onset = self._memory, self._memory.onset
        if onset and memory.state == "stopped" and is_start_cut_short(onset, last, memory.settling.level_speed_s):
            return self._enter_starting(onset, "sudden_load")
        return None

    def peak_rule(self, tick: Tick) -> idle.PeakRule:
        """What to do with a torque past the limit in the tick that was just taken in."""
        return idle.peak_rule(self._memory, tick, self._events)

    def peak_rule_ahead(self, unfinished: Tick) -> idle.PeakRule:
        """What `peak_rule` would say after this tick. It is tried on a copy, so nothing changes."""
        trial = StateMachine(self._ratings, deepcopy(self._memory), self._events)
        trial.step(unfinished, None)
        return trial.peak_rule(unfinished)

    # One method for each state.

    def _without_torque_or_speed(self, tick: Tick) -> Change | None:
        memory = self._memory
        is_lost = abs(tick.end - memory.informed_at) > SHORT_GAP_S
        if tick.is_swinging and (is_lost or memory.state in ("unknown", "steady")):
            memory.informed_at = tick.end
            return self._enter_steady(tick.start, "bending_swings", tick) if memory.state != "steady" else None
        if is_lost and memory.state != "unknown":
            return self.forget(min(memory.informed_at, tick.start), "signals_lost")
        return None

    def _unknown(self, tick: Tick, samples: SampleBuffer | None) -> Change | None:
        memory = self._memory
        if tick.start < memory.since < tick.end:
            # It still holds samples of what was forgotten.
            return None
        if self._inching_since(tick):
            return self._enter(tick.start, "barring", "starter_event")
        if idle.is_found_at_rest(tick):
            change = self._enter_stopped(tick.start, "found_at_rest", idle.found_rest_pct(tick))
            self._follow_onset(tick, samples, stirs=idle.stirs_when_found(memory, tick))
            return change
        ending_s = self._count_ending(tick)
        if tick.has_speed and not tick.is_running:
            is_inching = memory.settling.level_speed_s >= INCHING_LEVEL_S
            return self._enter(tick.end - ending_s, "barring", "mill_creeps") if is_inching else None
        since = idle.found_running_since(memory, tick, ending_s)
        return None if since is None else self._enter_steady(since, "found_running", tick)

    def _stopped(self, tick: Tick, samples: SampleBuffer | None) -> Change | None:
        memory = self._memory
        if switched_on := self._inching_since(tick):
            began = min(switched_on, memory.onset.time) if memory.onset else switched_on
            return self._enter(max(began, memory.since), "barring", "starter_event")
        onset = self._follow_onset(tick, samples, stirs=idle.stirs_at_rest(memory, tick))
        if onset is None:
            memory.standstill.add_rest(memory.settling.step_s)
            if tick.peak_pct < memory.rest_pct:
                memory.rest_pct = tick.peak_pct
            return None
        may_swing, starter = idle.may_still_swing(memory, onset), self._ratings.starter
        verdict = from_rest(onset, tick, memory.settling.level_speed_s, may_swing=may_swing, starter=starter)
        if verdict == "nothing" and not onset.unloaded_s:
            # A load that stays and does nothing is the gauge's new zero.
            memory.rest_pct = tick.load_pct
        return self._act_on(verdict, onset, tick)

    def _starting(self, tick: Tick) -> Change | None:
        memory, starter = self._memory, self._ratings.starter
        if tick.end - memory.since < run.SWITCH_ON_DECAYS_S:
            memory.take_levels(tick)
        else:
            memory.follow_levels(tick, run.STARTING_LEVEL_S)
        if run.has_let_go(memory, tick, starter):
            since = run.let_go_at(memory, tick, starter, tick.end - self._count_ending(tick))
            if reason := run.cut_off_reason(memory, tick, tick.end - since, self._ratings, self._events):
                change = self._enter_stopping(since, reason)
                # It has no running speed to return to, and the drive is known to be off.
                memory.running_speed = memory.unloaded_s = inf
                return change
        else:
            memory.ending_since = None
            if reason := run.run_up_end_reason(memory, tick, starter, self._events):
                # Without a speed, a mill that coasts can pass for one that has settled.
                sag = None if tick.has_speed else memory.sag
                change, memory.sag = self._enter_steady(tick.end, reason, tick), sag
                return change
        return self.forget(tick.end, "timed_out") if tick.end - memory.since > run.LONGEST_START_S else None

    def _steady(self, tick: Tick) -> Change | None:
        memory, starter = self._memory, self._ratings.starter
        memory.follow_levels(tick, run.RUNNING_LEVEL_S)
        reason = run.drop_reason(memory, tick, starter, self._events)
        if reason is None:
            memory.ending_since = None
            return None
        ending_s = self._count_ending(tick)
        if ending_s < run.DROP_S and not tick.is_speed_value:
            return None
        memory.settling, memory.rest_pct = Settling(), 0.0
        since = run.let_go_at(memory, tick, starter, tick.end - ending_s)
        change = self._enter_stopping(since, reason)
        # The time that it has coasted counts as time switched off.
        memory.unloaded_s = inf if reason == "starter_event" else tick.end - ending_s - since
        return change

    def _stopping(self, tick: Tick, samples: SampleBuffer | None) -> Change | None:
        memory = self._memory
        if run.is_coasting(memory, tick):
            memory.unloaded_s += memory.settling.step_s
        onset = self._follow_onset(tick, samples, stirs=run.stirs_in_stop(memory, tick))
        was_off = run.was_switched_off(memory, tick, self._ratings.starter)
        if onset and (was_off or is_switched_on(onset, tick, self._events)):
            verdict = from_stopping(onset, tick)
            if verdict == "sustained_load" and run.follows_switch_off(onset.time, self._events):
                verdict = "nothing"
            if change := self._act_on(verdict, onset, tick):
                return change
        elif onset and tick.end - onset.time > run.DROPOUT_ONSET_S:
            memory.onset = None

        if memory.onset and was_off and run.has_run_up_again(memory, tick):
            return self._enter_starting(memory.onset, "speed_rose")
        if reason := run.recovery_reason(memory, tick, was_off=was_off):
            return self._enter_steady(tick.end, reason, tick)
        if run.is_inching(memory, tick):
            return self._enter(tick.end - memory.settling.level_speed_s, "barring", "mill_creeps")
        if self._inching_since(tick):
            return self._enter(tick.start, "barring", "starter_event")
        if not run.seems_at_rest(memory, tick):
            memory.ending_since = None
        elif (since := run.at_rest_since(memory, tick, self._count_ending(tick))) is not None:
            return self._enter_stopped(since, "came_to_rest", tick.load_pct)
        return self.forget(tick.end, "timed_out") if tick.end - memory.since > run.LONGEST_STOP_S else None

    def _barring(self, tick: Tick, samples: SampleBuffer | None) -> Change | None:
        memory = self._memory
        onset = self._follow_onset(tick, samples, stirs=tick.is_running)
        if onset and keeps_inching(onset, tick, memory.settling.level_speed_s):
            onset.was_inched = True
        if onset and (change := self._act_on(from_barring(onset, tick), onset, tick)):
            return change
        switched_on = memory.inching_since(tick.end, self._events)
        if not switched_on and idle.is_too_long_for_barring(memory, tick):
            return self._enter_steady(tick.end, "timed_out", tick)
        if idle.barring_pauses(memory, tick):
            ending_s = self._count_ending(tick)
        else:
            memory.ending_since, ending_s = None, 0.0
        if reason := idle.barring_end_reason(memory, tick, ending_s, self._events):
            memory.spent_barring_on_at = switched_on or memory.spent_barring_on_at
            return self._enter_stopped(tick.end - max(ending_s, 0), reason, tick.load_pct)
        return None

    # Gathering evidence.

    def _count_ending(self, tick: Tick) -> float:
        """Note that the state looks like ending in this tick, and return for how long it has."""
        if self._memory.ending_since is None:
            self._memory.ending_since = tick.start
        return tick.end - self._memory.ending_since

    def _inching_since(self, tick: Tick) -> float | None:
        """Since when the inching drive is reported on, unless the mill turns too fast for that."""
        since = self._memory.inching_since(tick.end, self._events)
        return since if since and not tick.is_running else None

    def _follow_onset(self, tick: Tick, samples: SampleBuffer | None, *, stirs: bool) -> Onset | None:
        """Keep the onset up to date."""
        memory = self._memory
        memory.onset = new_onset(memory, tick, samples, self._ratings, stirs=stirs) or memory.onset
        if memory.onset:
            memory.onset.add(tick)
        return memory.onset

    # Changing the state.

    def _act_on(self, verdict: Verdict | None, onset: Onset, tick: Tick) -> Change | None:
        """Do what an onset's verdict calls for. A `switch_on` event makes it a start, whatever the verdict."""
        if verdict in ("speed_rose", "sudden_load", "sustained_load"):
            return self._enter_starting(onset, verdict)
        if is_switched_on(onset, tick, self._events):
            return self._enter_starting(onset, "starter_event")
        if verdict == "nothing":
            self._memory.onset = None
        elif verdict:
            return self._enter(onset.time, "barring", verdict)
        return None

    def _enter_starting(self, onset: Onset, reason: Reason) -> Change:
        memory = self._memory
        standstill = memory.standstill.hours_until(onset.time, self._events)
        memory.rest_pct = min(memory.rest_pct, idle.HIGHEST_REST_PCT)
        change = self._enter(onset.time, "starting", reason)
        memory.top_speed, memory.started_at = onset.top_speed, onset.time
        return replace(change, standstill=standstill)

    def _enter_steady(self, time: float, reason: Reason, tick: Tick) -> Change:
        self._memory.take_levels(tick)
        return self._enter(time, "steady", reason)

    def _enter_stopping(self, time: float, reason: Reason) -> Change:
        memory = self._memory
        if sag := memory.sag:
            memory.running_pct, memory.running_speed = sag.from_pct, sag.from_speed
        return self._enter(max(time, nextafter(memory.since, inf)), "stopping", reason)

    def _enter_stopped(self, time: float, reason: Reason, rest_pct: float) -> Change:
        self._memory.rest_pct = 0.0 if isnan(rest_pct) else rest_pct
        self._memory.rested_at = time if self._memory.state in ("stopping", "barring") else -inf
        return self._enter(time, "stopped", reason)

    def _enter(self, time: float, state: State, reason: Reason) -> Change:
        memory = self._memory
        change = Change(time, memory.state, state, reason, memory.rest_pct)
        memory.standstill.note_change(time, memory.state, state)
        event = self._events.latest(time)
        if event and event.kind == "barring_on" and (state in ("starting", "steady") or memory.state == "steady"):
            # A mill that has run is off its inching drive, though no barring_off has said so.
            memory.spent_barring_on_at = event.time
        memory.state, memory.since, memory.onset, memory.ending_since = state, time, None, None
        memory.sag, memory.unloaded_s, memory.top_speed, memory.low_speed = None, 0.0, 0.0, inf
        return change
