"""Opens, feeds and closes the episode of each start, stop and barring as the state changes."""

from copy import deepcopy
from typing import Self

from msgspec import Struct, field

from drivetrain.operation.episodes.barring import BarringEpisode
from drivetrain.operation.episodes.charge_law import Inertia
from drivetrain.operation.episodes.lift import Lift
from drivetrain.operation.episodes.locked_charge import LockedChargeDetector
from drivetrain.operation.episodes.start import STEADY_MEAN_S, StartEpisode
from drivetrain.operation.episodes.start_report import outcome_when_cut_off, report_start
from drivetrain.operation.episodes.stop import SAME_STOP_S, StopEpisode
from drivetrain.operation.published import RESISTANCE_STARTERS
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import LockedCharge, Outcome, Result, StartReport, StartSeen, State
from drivetrain.operation.sample_buffer import SampleBuffer
from drivetrain.operation.state.machine import Change
from drivetrain.operation.state.memory import MachineState
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import LOADED_PCT, Tick

_SHORT_CIRCUIT_WITHIN_S = 75.0  # It is looked for this long after switch-on, even if the speed has settled before it.
_LONGEST_START_S = 240.0  # Bounds the ticks that a start keeps in the checkpoint.
_RESTART_JUMP_PCT = 80  # A jump this high in a stop is probably a restart, and is kept out of the rocking's peak.
_CERTAIN_STOP_S = 1  # With less time unloaded, what looks like a stop may be a dropout.


class OpenOnset(Struct, frozen=True, gc=False):
    """A load or motion that may yet prove to be a start. `loaded_pct` is the torque that counts as load."""

    time: float
    loaded_pct: float
    jump_pct: float


class Situation(Struct, frozen=True, gc=False):
    """What the state machine has made of a tick: all that the episodes need to know of it."""

    state: State
    change: Change | None
    onset: OpenOnset | None

    @classmethod
    def of(cls, machine: MachineState, change: Change | None) -> Self:
        """Copy it out of the machine's memory, after the tick."""
        onset = machine.onset
        return cls(machine.state, change, OpenOnset(onset.time, onset.loaded_pct, onset.jump_pct) if onset else None)


class Recorded(Struct, frozen=True, gc=False):
    """What the episodes have made of a tick.

    `shock_at` is when the open start's latest short-circuit shock came: -inf before its first, None without a start.
    """

    results: list[Result]
    shock_at: float | None


class EpisodeState(Struct):
    """The episodes that are open, and the last stop, whose event may still come."""

    # Follows an onset that has not yet proved to be a start.
    possible_start: StartEpisode | None = field(default=None, name="maybe")
    start: StartEpisode | None = None
    stop: StopEpisode | None = None
    last_stop: StopEpisode | None = None
    barring: BarringEpisode | None = None
    # What the starts so far have shown of the mill's inertia.
    inertia: Inertia = Inertia()


class Episodes:
    """Measures and reports a drive's starts, stops and barring. It writes only to its `memory`."""

    def __init__(self, ratings: Ratings, memory: EpisodeState, events: EventLog) -> None:
        self._ratings, self._memory, self._events = ratings, memory, events

    def step(self, tick: Tick, situation: Situation, samples: SampleBuffer | None) -> Recorded:
        """Take a tick into the open episodes. A speed value comes without `samples`."""
        memory, change, onset = self._memory, situation.change, situation.onset
        results = self._close(change) + self._open(change) if change else []
        if onset is None:
            memory.possible_start = None
        else:
            possible = self._start_at(onset.time, onset.loaded_pct, quick_restart=situation.state == "stopping")
            possible.add(tick, self._ratings, samples, self._events)
        shock_at = None
        if start := memory.start:
            results += self._follow_start(start, tick, samples, changed=change is not None)
            shock_at = start.time + start.shock_s
        if memory.stop and not (onset and onset.jump_pct >= _RESTART_JUMP_PCT):
            memory.stop.add(tick)
        if memory.barring:
            results += self._follow_barring(memory.barring, tick, situation, samples)
        return Recorded(results, shock_at)

    def change(self, change: Change) -> list[Result]:
        """Take in a change of state that comes without a tick, as at a gap."""
        results = self._close(change) + self._open(change)
        self._memory.possible_start = None
        return results

    def pending(self, samples: SampleBuffer, *, unloaded_s: float) -> list[Result]:
        """Report what is known so far. The episodes stay open, as the samples may go on after a short gap.

        `unloaded_s` is how long the drive has been without load in its present state.
        """
        memory, results = self._memory, list[Result]()
        if memory.possible_start:
            memory.possible_start.conclude(self._ratings, samples, self._events)
        if memory.start:
            memory.start.conclude(self._ratings, samples, self._events)
            results.append(report_start(memory.start, self._ratings, self._events))
        if memory.stop and unloaded_s >= _CERTAIN_STOP_S:
            results.append(memory.stop.report(self._events))
        if memory.barring:
            results.append(memory.barring.report(self._ratings, None))
        return results

    def stop_event(self, time: float) -> list[Result]:
        """Report the last stop again if a `switch_off` or `trip` at this time belongs to it."""
        stop = self._memory.last_stop
        return [stop.report(self._events)] if stop and abs(time - stop.time) <= SAME_STOP_S else []

    def _close(self, change: Change) -> list[Result]:
        """End the episodes of the state that is left. A start goes on into steady running."""
        memory, results = self._memory, list[Result]()
        if (stop := memory.stop) and change.state != "steady":
            stop.end = change.time if change.state in ("stopped", "barring") else None
            memory.last_stop = stop
            results.append(stop.report(self._events))
        if barring := memory.barring:
            if memory.possible_start and change.state == "stopped":
                barring.take_over(memory.possible_start.points)
            results.append(barring.report(self._ratings, max(change.time, barring.time)))
        memory.stop = memory.barring = None
        if (start := memory.start) and change.state == "steady":
            start.steady_s, start.outcome = change.time - start.time, "completed"
        elif start:
            outcome = outcome_when_cut_off(start) if change.state == "stopping" else "unknown"
            results.append(self._close_start(start, outcome))
        return results

    def _open(self, change: Change) -> list[Result]:
        """Begin the episode of the state that is entered."""
        memory = self._memory
        if change.state == "starting":
            loaded_pct = change.rest_pct + LOADED_PCT
            memory.start = self._start_at(change.time, loaded_pct, quick_restart=change.before == "stopping")
            memory.start.standstill = change.standstill
            return [StartSeen(change.time, change.standstill.unbarred_h)]
        if change.state == "stopping":
            memory.stop = StopEpisode(change.time)
        elif change.state == "barring":
            memory.barring = BarringEpisode(change.time, charge=self._new_detector())
            if possible := memory.possible_start:
                memory.barring.take_over(possible.points)
                memory.barring.charge = deepcopy(possible.charge)
        return []

    def _start_at(self, time: float, loaded_pct: float, *, quick_restart: bool) -> StartEpisode:
        """The possible start that began at this time, which is opened if need be."""
        memory = self._memory
        if memory.possible_start is None or memory.possible_start.time != time:
            memory.possible_start = StartEpisode(time, loaded_pct, quick_restart, charge=self._new_detector())
        return memory.possible_start

    def _new_detector(self) -> LockedChargeDetector:
        return LockedChargeDetector(inertia=self._memory.inertia, lift=Lift())

    def _close_start(self, start: StartEpisode, outcome: Outcome) -> StartReport:
        if start.outcome == "in_progress":
            start.outcome = outcome
        self._memory.start = None
        return report_start(start, self._ratings, self._events)

    def _follow_start(
        self, start: StartEpisode, tick: Tick, samples: SampleBuffer | None, *, changed: bool
    ) -> list[Result]:
        results: list[Result] = []
        before_s = start.points[-1].after_s if start.points else 0.0
        verdict = start.charge.verdict
        has_news = start.add(tick, self._ratings, samples, self._events) or start.charge.verdict != verdict
        point = start.points[-1]
        if start.charge.locked_deg:
            results.append(LockedCharge(tick.end, round(start.charge.locked_deg, 1)))
        self._memory.inertia = start.charge.learnt or self._memory.inertia
        mean_known_s = start.steady_mean_from_s + STEADY_MEAN_S
        awaits_short_circuit = self._ratings.starter in RESISTANCE_STARTERS and not start.short_circuits
        all_known_s = max(mean_known_s, _SHORT_CIRCUIT_WITHIN_S if awaits_short_circuit and tick.has_torque else 0.0)
        if point.after_s >= min(all_known_s, _LONGEST_START_S):
            results.append(self._close_start(start, "unknown"))
        elif start.switch_on and (has_news or changed or before_s < mean_known_s <= point.after_s):
            results.append(report_start(start, self._ratings, self._events))
        return results

    def _follow_barring(
        self, barring: BarringEpisode, tick: Tick, situation: Situation, samples: SampleBuffer | None
    ) -> list[Result]:
        results: list[Result] = []
        if barring.add(tick, self._ratings, counts=situation.onset is None) or situation.change:
            results.append(barring.report(self._ratings, None))
        if samples is not None:
            barring.charge.add(tick, self._ratings, samples, self._events)
        if barring.charge.locked_deg:
            results.append(LockedCharge(tick.end, round(barring.charge.locked_deg, 1)))
        return results
