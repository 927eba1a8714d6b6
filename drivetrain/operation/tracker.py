"""Follows one drive from its samples, its starter's events and speeds that are sent as values.

Samples have the last word. Where there are none, speed values give the state, and where there are none of those
either, the motor's power and the events do. Each has its own memory, so that one running ahead cannot unsettle another.
"""

import bisect
import math

import numpy as np
from msgspec import Struct, field

from drivetrain.arrays import Floats
from drivetrain.block import Block
from drivetrain.description import Mill
from drivetrain.operation.episodes.recorder import Episodes, EpisodeState, Situation
from drivetrain.operation.plant_signals import PlantSignals, PlantState, PowerStart
from drivetrain.operation.ratings import ratings_of
from drivetrain.operation.results import EventType, Reason, Result, State, StateChange
from drivetrain.operation.sampled import SampleTracker, SampleTrackerState
from drivetrain.operation.state.history import StateHistory
from drivetrain.operation.state.machine import SHORT_GAP_S, StateMachine
from drivetrain.operation.state.memory import MachineState
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import VALUE_HOLD_S, Tick

_LIVE_S = 30.0  # While a run of samples is open, events and values may be this far ahead of it without taking over.
_VALUE_GAP_S = 900.0  # Between speed values further apart, the state is unknown.
_MOST_SPEEDS = 600  # Bounds the checkpoint while speed values run ahead of the samples.
_UNFINISHED_TICK_S = 1  # The tick that a block leaves unfinished may need the speed values of this long before its end.
_NO_SPEEDS = np.empty((0, 2))


class SpeedValue(Struct, array_like=True, order=True, gc=False):
    """A speed that was sent as a value, as a share of rated and with its sign."""

    time: float
    velocity: float


class OperationState(Struct):
    """All that `Operation` remembers of a drive, as it is stored in the checkpoint."""

    events: EventLog = field(default_factory=EventLog, name="hints")
    sampled: SampleTrackerState = field(default_factory=SampleTrackerState)
    # The speed values that samples may still need.
    speeds: list[SpeedValue] = []
    # What the speed values show by themselves.
    value_machine: MachineState = field(default_factory=MachineState, name="value_phases")
    value_episodes: EpisodeState = field(default_factory=EpisodeState)
    value_history: StateHistory = field(default_factory=StateHistory)
    plant: PlantState = field(default_factory=PlantState)
    # The last change of state that was reported, from whichever source.
    reported_state: State = field(default="unknown", name="told")
    reported_since: float | None = field(default=None, name="told_since")

    @property
    def unbarred_since(self) -> float | None:
        """Since when the mill has neither run nor been barred, by its signals, and across any gap in them."""
        sources = ((self.sampled.history.until, self.sampled.machine), (self.value_history.until, self.value_machine))
        until, machine = max(sources, key=lambda source: source[0])
        if self.plant.turned_at > until or not math.isfinite(until):
            return self.plant.standing_since
        return machine.standstill.unbarred_since(until, self.events)


class Operation:
    """Tells what one drive is doing, and measures its starts, stops, barring and steady running."""

    def __init__(self, mill: Mill, drive: str, state: OperationState, *, peak_limit_pct: float) -> None:
        ratings = ratings_of(mill, drive)
        self._memory, self._rated_rpm = state, ratings.pinion_rpm
        self._sampled = SampleTracker(ratings, state.sampled, state.events, peak_limit_pct)
        self._value_machine = StateMachine(ratings, state.value_machine, state.events)
        self._value_episodes = Episodes(ratings, state.value_episodes, state.events)
        channels, on_change = mill.drives[drive].channels, mill.sent_on_change(drive)
        self._plant = PlantSignals(
            mill.motor_power_kw, state.plant, state.events, power_holds="motor_power" in on_change
        )
        has_signals = mill.has_gauges(drive) or mill.measures_speed(drive)
        self._follows_plant = "motor_power" in channels or "running" in on_change or not has_signals
        if "motor_power" not in channels:
            self._plant.lose_power()
        if "running" not in on_change:
            state.plant.run_bit.periods.clear()

    def feed(self, block: Block, assumed_speed: float = 1.0) -> list[Result]:
        """Take in a block of samples. One that does not continue the block before it interrupts the run by itself.

        `assumed_speed` is the share of rated at which the pinion is taken to turn where no speed is measured.
        """
        self._memory.sampled.assumed_speed = assumed_speed
        if not len(block):
            return []
        memory, sampled_state = self._memory, self._memory.sampled.machine.state
        results: list[Result] = []
        was_overruled = sampled_state not in (memory.reported_state, "unknown")
        if was_overruled and abs(block.start - memory.sampled.history.until) <= SHORT_GAP_S:
            # Events or values had taken over, and the samples were only late.
            results.append(StateChange(block.start, sampled_state, 0, "samples_resumed"))
        results += self._sampled.feed(block, self._speeds())
        if pulses := memory.events.pulses:
            del pulses[: bisect.bisect(pulses, block.end - _UNFINISHED_TICK_S)]
        if memory.speeds:
            passed = bisect.bisect(memory.speeds, SpeedValue(block.end - _UNFINISHED_TICK_S, math.inf))
            # The last of them still holds.
            del memory.speeds[: max(passed - 1, 0)]
        return self._report(results)

    def hear_health(self, *, turning_is_hidden: bool, doubts_speed: bool, ramps_up: bool | None) -> None:
        """Take in what health knows of the turning and its witnesses, for the samples that follow."""
        machine = self._memory.sampled.machine
        machine.turning_is_hidden, machine.doubts_speed, machine.ramps_up = turning_is_hidden, doubts_speed, ramps_up

    def interrupt(self) -> list[Result]:
        """End the run of samples, and report what is pending. The state holds if samples go on within 10 s."""
        return self._report(self._sampled.interrupt(self._speeds()))

    def event(self, time: float, kind: EventType) -> list[Result]:
        """Take in an event of the starter. It changes the state only if no signal or other event is newer."""
        memory = self._memory
        if not memory.events.add_event(time, kind, memory.sampled.history.until):
            return []
        results = self._sampled.stop_event(time) if kind in ("switch_off", "trip") else []
        is_newest = time >= max(memory.events.newest_time, memory.value_history.until)
        if is_newest and not (self._is_sampled_at(time) or self._plant.knows_power(time)):
            results.append(StateChange(time, memory.events.state_at(time), None, "starter_event"))
        return self._report(results) + self._follow_plant(max(time, memory.plant.followed_until), "starter_event")

    def plant(self, time: float, power_kw: float | None) -> list[Result | PowerStart]:
        """The slow values have reached this time, and may hold the motor's power."""
        results: list[Result | PowerStart] = []
        if power_kw is not None:
            energy, start = self._plant.read_power(time, power_kw)
            results += [*energy, start] if start and not self._signals_tell(time) else energy
        return results + self._follow_plant(time, "motor_power" if self._plant.knows_power(time) else "starter_event")

    def forget_power(self) -> None:
        self._plant.lose_power()

    def run_bit(self, time: float, runs: bool | None) -> None:
        """Take in how a run bit that is sent on change stands, or None if that is no longer known."""
        self._plant.read_run_bit(time, runs)

    def _follow_plant(self, time: float, reason: Reason) -> list[Result]:
        memory = self._memory
        # Events do not wait to be put in order, and so run ahead of the values.
        if not self._follows_plant or time < memory.plant.followed_until or self._signals_tell(time):
            return []
        state, memory.plant.followed_until = self.state_at(time), time
        self._plant.follow(time, state)
        if state == memory.reported_state:
            return []
        return self._report([StateChange(time, state, None, "signals_lost" if state == "unknown" else reason)])

    def _signals_tell(self, time: float) -> bool:
        histories = (self._memory.sampled.history, self._memory.value_history)
        return any(time <= each.until + VALUE_HOLD_S and each.at(time).state != "unknown" for each in histories)

    def speed(self, time: float, pinion_rpm: float) -> list[Result]:
        """Take in a speed that was sent as a value. It gives results only where no samples cover its time."""
        memory, velocity = self._memory, pinion_rpm / self._rated_rpm
        history = memory.value_history
        if not math.isfinite(velocity):
            return []
        bisect.insort(memory.speeds, SpeedValue(time, velocity))
        del memory.speeds[:-_MOST_SPEEDS]
        after_s = time - history.until
        if -_VALUE_GAP_S <= after_s <= 0:
            return []

        results: list[Result] = []
        if abs(after_s) > _VALUE_GAP_S and (lost := self._value_machine.forget(history.until, "signals_lost")):
            history.add(min(lost.time + VALUE_HOLD_S, time), "unknown")
            results += self._value_episodes.change(lost)
        tick = Tick(time, time, velocity=velocity, speed=abs(velocity), lowest_speed=abs(velocity), speed_time=time)
        if change := self._value_machine.step(tick, None):
            history.add(change.time, change.state)
            results.append(StateChange(change.time, change.state, None, change.reason))
        history.until = time
        # Without samples there is no shock to hand on to the state machine.
        results += self._value_episodes.step(tick, Situation.of(memory.value_machine, change), None).results
        return [] if self._is_sampled_at(time) else self._report(results)

    def doubt_standstill(self) -> list[Result]:
        """A sensor that has been found at fault may have made a running mill pass for one that stands."""
        return self._report(self._sampled.doubt_standstill())

    def forget_samples(self) -> list[Result]:
        """The sampled channels have left the configuration, so speed values or events tell the state from now on."""
        memory, results = self._memory, self._sampled.forget()
        time = max(memory.sampled.history.until, memory.value_history.until, memory.events.newest_time)
        if results and (state := self.state_at(time)) != "unknown":
            results.append(StateChange(time, state, None, "samples_lost"))
        return self._report(results)

    def forget_speeds(self) -> None:
        """The speeds that were sent as values came from a sensor that is at fault."""
        memory = self._memory
        memory.speeds.clear()
        memory.value_history.add(memory.value_history.until, "unknown")
        self._value_machine.forget(memory.value_history.until, "sensor_fault")

    def pulses(self, times: list[float]) -> None:
        """Take in when the pulses of the speed came, before the samples that hold them."""
        known = self._memory.events.pulses
        # Those after them are left from before the clock was set back.
        known[bisect.bisect(known, times[0]) :] = times

    def doubtful(self, begin: float, end: float, channel: str) -> None:
        """Note a span that may hold a radio error, so that a peak there is reported as doubtful."""
        self._memory.events.add_doubt(begin, end, channel)

    def clipped(self, time: float, channel: str) -> None:
        """Note that a channel was at the end of its range, so that a peak there counts as a lower bound."""
        self._memory.events.add_clip(time, channel)

    def state_at(self, time: float) -> State:
        """The drive's state at a recent time: by the samples, or else the speed values, or else the plant's own."""
        memory = self._memory
        event, plant = memory.events.latest(time), memory.plant
        signals = memory.sampled.history.periods or memory.value_history.periods
        if not (event or signals or plant.power.periods or plant.run_bit.periods):
            # A drive that has only thermometers asks this three times for each reading.
            return "unknown"
        by_events = self._plant.starter_state(time)
        event_time = event.time if event else -math.inf
        for history, holds_s in ((memory.sampled.history, SHORT_GAP_S), (memory.value_history, VALUE_HOLD_S)):
            since, state = history.at(time)
            if state == "unknown":
                known_until = since
                state = history.at(math.nextafter(since, -math.inf)).state
            elif time <= history.until or (time <= history.until + holds_s and event_time < history.until):
                return state
            else:
                known_until = history.until
            if event_time < known_until and state not in (by_events, "unknown"):
                # The signals have shown since that the last event no longer holds.
                by_events = "unknown"
        return self._plant.state_at(time, by_events)

    def _is_sampled_at(self, time: float) -> bool:
        sampled = self._memory.sampled
        return time <= sampled.history.until + (_LIVE_S if sampled.samples else 0.0)

    def _speeds(self) -> Floats:
        speeds = self._memory.speeds
        return np.array([(value.time, value.velocity) for value in speeds]) if speeds else _NO_SPEEDS

    def _report(self, results: list[Result]) -> list[Result]:
        """Remember the last change of state among the results on their way out."""
        memory = self._memory
        for result in results:
            if type(result) is StateChange and result.state != memory.reported_state:
                memory.reported_state, memory.reported_since = result.state, result.time
        return results
