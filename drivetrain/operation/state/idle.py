"""The limits and decisions for a drive that is not known to run: unknown, stopped or barring. None of them writes.

`ending_s` is how long the present state has looked like ending without a break.
"""

from typing import Literal

from drivetrain.operation.results import Reason
from drivetrain.operation.state.memory import MachineState
from drivetrain.operation.state.onset import JUMP_PCT, STANDING_SPEED, Onset
from drivetrain.operation.state.settling import RATED_SPEED
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import CREEPING_SPEED, LOADED_PCT, Tick

# Unknown.
_FOUND_RUNNING_S = 0.45  # Load or speed for this long is no spike.
_LEVEL_SPEED_S = 0.95  # A sampled speed under rated that has been level for less may be in a run-up or run-down...
_CHANGING_SPEED_S = 45  # ...which gets this long to end.
_DATED_BACK_S = 2  # Running that took longer to show was not steady from the first.

# Stopped.
HIGHEST_REST_PCT = LOADED_PCT / 2  # More than this is not the noise or zero error of a gauge at rest.
_SWINGING_AT_RATED_S = 3  # Bending at rated speed for this long shows a running mill, also in stopping or barring.
_SWINGS_ON_S = 120  # Swings too small to see in the torque die away within this long.

# Barring.
_LONGEST_BARRING_S = 3600  # Without a speed or an event, a load that lasts longer is a run that was mistaken.
_PARKED_S = 30  # A mill that stands this long under a level torque is held on the brake, with its charge lifted.
_PAUSE_S = 2  # A longer pause ends a barring...
_PAUSE_SWITCHED_ON_S = 600  # ...unless the inching drive is still reported on: then its `barring_off` is overdue.
_SWITCH_OFF_HOLDS_S, _SWITCH_OFF_DELAY_S = 10, 1  # A `barring_off` counts for this long, once the mill could halt.

# Whether a torque past the limit is reported, held back until the state is clear, or dropped.
PeakRule = Literal["report", "hold", "drop"]


def is_found_at_rest(tick: Tick) -> bool:
    """Unknown: whether the mill stands, by its speed or else by its torque."""
    return tick.lowest_speed < CREEPING_SPEED if tick.has_speed else tick.load_pct < LOADED_PCT


def found_rest_pct(tick: Tick) -> float:
    """Unknown: the torque at rest. It is taken as zero if the mill is switched on within this very tick."""
    return tick.load_pct if tick.peak_pct < tick.load_pct + HIGHEST_REST_PCT else 0.0


def stirs_when_found(memory: MachineState, tick: Tick) -> bool:
    """Unknown: whether an onset begins in the same tick in which the mill is found at rest."""
    return tick.peak_pct > memory.rest_pct + JUMP_PCT or tick.is_turning


def found_running_since(memory: MachineState, tick: Tick, ending_s: float) -> float | None:
    """Unknown: since when a mill that was found turning or loaded has run steadily, once that is clear."""
    began = tick.end - ending_s
    if tick.is_speed_value:
        return began
    is_sampled = tick.speed_time == tick.end
    is_changing = is_sampled and tick.speed < RATED_SPEED and memory.settling.level_speed_s < _LEVEL_SPEED_S
    if ending_s < (_CHANGING_SPEED_S if is_changing else _FOUND_RUNNING_S):
        return None
    return began if ending_s < _DATED_BACK_S else tick.start


def stirs_at_rest(memory: MachineState, tick: Tick) -> bool:
    """Stopped: whether an onset begins."""
    return tick.peak_pct > memory.rest_pct + LOADED_PCT or tick.is_turning


def may_still_swing(memory: MachineState, onset: Onset) -> bool:
    """Stopped: whether an onset came so soon after a stop or barring that it may be a late swing of the charge."""
    return 0 <= onset.time - memory.rested_at < _SWINGS_ON_S


def bending_shows_running(memory: MachineState, tick: Tick) -> bool:
    """Without a speed: whether the bending shows the loaded shaft at full speed, whatever it was taken to be doing."""
    swings_at_rated = memory.settling.at_rated_s >= _SWINGING_AT_RATED_S and not tick.has_speed
    return swings_at_rated and tick.is_loaded and memory.onset is None


def is_too_long_for_barring(memory: MachineState, tick: Tick) -> bool:
    """Barring: whether a load that only the torque showed has lasted so long that it must be a run."""
    return not tick.has_speed and tick.end - memory.since > _LONGEST_BARRING_S


def barring_pauses(memory: MachineState, tick: Tick) -> bool:
    """Barring: whether the inching drive seems to have halted."""
    is_parked = tick.speed < STANDING_SPEED and memory.settling.level_load_s >= _PARKED_S
    return not tick.is_turning and (is_parked or not tick.is_loaded)


def barring_end_reason(memory: MachineState, tick: Tick, ending_s: float, events: EventLog) -> Reason | None:
    """Barring: why it is over, if it is."""
    is_switched_on = bool(memory.inching_since(tick.end, events))
    if ending_s >= (_PAUSE_SWITCHED_ON_S if is_switched_on else _PAUSE_S):
        return "came_to_rest"
    may_be_starting = memory.onset is not None and tick.is_loaded
    if is_switched_on or tick.is_turning or may_be_starting:
        return None
    since = max(memory.since, tick.end - _SWITCH_OFF_HOLDS_S)
    return "starter_event" if events.between(since, tick.end - _SWITCH_OFF_DELAY_S, "barring_off") else None


def peak_rule(memory: MachineState, tick: Tick, events: EventLog) -> PeakRule:
    """What to do with a torque past the limit, which does not count in barring."""
    onset = memory.onset
    if memory.state == "barring":
        return "hold" if onset else "drop"
    if memory.state in ("steady", "starting") or tick.is_running:
        return "report"
    if memory.inching_since(tick.end, events) or (memory.state == "unknown" and tick.lowest_speed >= CREEPING_SPEED):
        return "hold"
    if onset is None or memory.state != "stopped" or onset.is_shock:
        return "report"
    return "report" if looks_switched_on(memory) and not tick.has_speed else "hold"


def looks_switched_on(memory: MachineState) -> bool:
    """Stopped: whether the torque has jumped as it does under the main motor, with nothing decided yet."""
    onset = memory.onset
    return memory.state == "stopped" and onset is not None and onset.is_sharp and not onset.pinion_only_s
