"""The limits and decisions for a drive's run: starting, steady and stopping. None of them writes.

`ending_s` is how long the present state has looked like ending without a break.
"""

from math import isnan

from drivetrain.description.mill import Starter
from drivetrain.operation.published import RESISTANCE_STARTERS
from drivetrain.operation.ratings import Ratings
from drivetrain.operation.results import Reason
from drivetrain.operation.state.memory import MachineState
from drivetrain.operation.state.onset import HALF_SPEED, HEAVY_PCT, LONGEST_SWING_S, creeps_past_swings
from drivetrain.operation.state.sag import DRIVING_SHARE, sags
from drivetrain.operation.state.starter_events import LONGEST_RUN_UP_S, EventLog
from drivetrain.operation.ticks import LOADED_PCT, RUNNING_SPEED, Tick

_LEVEL_SPEED_S = 3  # A running speed that is level for this long has settled.
_SAME_SPEED_SHARE = 0.98  # A mill that keeps this share of its speed is not coasting.

# Starting: has the drive let go?
_LET_GO_PCT = 8  # A torque this near its level at rest drives nothing.
_LET_GO_SPEED_SHARE = 0.8  # Without a torque: the speed has fallen under this share of its top.
_ROLL_BACK_S = 4.0  # A start may let go for this long and roll back, early on.
_E_LRS_ROLL_BACK_S = 10.0  # An E-LRS often does, and for longer.
_UNSEEN_ROLL_BACK_S = 0.75  # Without a speed, a longer pause cannot be told from a trip.
_PAST_ROLL_BACK_SPEED = 0.5  # From this speed on, no start rolls back.
SWITCH_ON_DECAYS_S = 1.5  # A torque that falls this soon is the switch-on peak dying away.
STARTING_LEVEL_S = 1  # The running levels follow a run-up within about this long.
LONGEST_START_S = 180.0  # Three times the longest run-up: the signals make no sense.

# Starting: is the run-up over?
_CALM_S = 2.5  # A shock rings for this long.
_RESISTANCE_SPEED, _RESISTANCE_LEVEL_S = 0.9, 15  # On its resistance, a motor may dwell under this speed for this long.
_AT_RATED_S = 12  # A speed that wanders about rated for this long will not get more level.
_AFTER_SHORT_CIRCUIT_S = 4  # Without a speed: the motor is at full speed this long after the short circuit...
_AFTER_GRID_STEP_S = 20  # ...but a grid starter may have another step to come.
_LEVEL_LOAD_S, _RESISTANCE_LEVEL_LOAD_S = 8, 20  # Or the torque is level, which on a resistance it long can be.
_SLIPPING_PCT = 115  # A clutch that slips also gives a level torque, but more than a mill runs at.
_SWINGING_AT_RATED_S = 3  # Or the bending has swung at rated speed for this long.

# Steady.
_DROPPED_TORQUE_SHARE = 0.3  # The charge does not take the torque under this share of its running level.
_DROPPED_SPEED_SHARE = 0.94  # Nor does slip take the speed under this share of its own.
_LEAST_STEADY_SPEED = 0.8 * RUNNING_SPEED  # Catches a run-down so slow that the running level follows it.
_LEAST_STEADY_PCT = 8  # The same, without a speed.
_BRAKING_S = 15  # A converter that brakes hard enough to unload the shafts is at its new speed by then...
_SLACK_S = 3  # ...and hardly at just the pace that leaves no torque at all for this long.
DROP_S = 0.15  # A drop must last two ticks, so that one bad tick is no stop.
_EVENT_LEAD_S = 2  # A `switch_off` may come this long before the sag that it causes.
RUNNING_LEVEL_S = 5  # The running levels follow torque and speed within about this long.

# Stopping: is the drive running again?
_STIR_SPEED = 0.01  # A speed this far over its trough is rising again.
TROUGH_BEFORE_S = 2  # Without a torque, a restart is dated back to that trough, by this much at most.
_RINGS_AFTER_OFF_S = 2  # The shafts ring for this long after a switch-off, and then carry the coasting motor's torque.
_OFF_S = 1.5  # Without load for this long, the drive was switched off. Less is a dropout.
_COASTED_SPEED_SHARE = 0.85  # Without a torque: a fixed-speed drive that fell under this share was off.
DROPOUT_ONSET_S = 5  # An onset this old, on a drive that was never off, is no restart.
_RECOVERED_LOAD_S, _RECOVERED_SPEED_SHARE = 1, 0.97  # A dropout is over after this much load, at about the old speed.
_SWING_LEVEL_S = 8  # At the bottom of a swing the speed is level too, with no torque, but for less than this.

# Stopping: is the mill at rest?
_STILL_S = 3  # The charge has stopped rocking once speed and torque have been still for this long.
_UNLOADED_S = 12  # Torque alone cannot tell coasting from rest, and the rocking is still to come.
_RESTLESS_TORQUE_S = 30  # After this long, a torque that never gets level is not waited for.
LONGEST_STOP_S = 600  # No mill coasts for this long: the signals make no sense.


def has_let_go(memory: MachineState, tick: Tick, starter: Starter) -> bool:
    """Starting: whether the drive has stopped driving in this tick. A converter may only be braking."""
    if starter == "vsd" and tick.is_running:
        return False
    if not tick.has_torque:
        return tick.speed < _LET_GO_SPEED_SHARE * memory.top_speed
    keeps_speed = tick.speed >= max(_SAME_SPEED_SHARE * memory.top_speed, RUNNING_SPEED)
    return tick.load_pct < memory.rest_pct + _LET_GO_PCT and not keeps_speed


def cut_off_reason(
    memory: MachineState, tick: Tick, ending_s: float, ratings: Ratings, events: EventLog
) -> Reason | None:
    """Starting: why a drive that has let go is stopping. None while it may only be rolling back."""
    if memory.top_speed > _PAST_ROLL_BACK_SPEED:
        allowed_s = DROP_S
    elif ratings.starter == "e-lrs":
        allowed_s = _E_LRS_ROLL_BACK_S
    else:
        # The other motor of two may pull ahead, and leave this one without load.
        allowed_s = _ROLL_BACK_S if tick.has_speed or ratings.dual else _UNSEEN_ROLL_BACK_S
    if ending_s >= allowed_s:
        return "torque_dropped" if tick.has_torque else "speed_dropped"
    return "starter_event" if events.between(memory.since, tick.end, "switch_off", "trip") else None


def run_up_end_reason(memory: MachineState, tick: Tick, starter: Starter, events: EventLog) -> Reason | None:
    """Starting: why the run-up is over, if it is."""
    settling, on_resistance = memory.settling, starter in RESISTANCE_STARTERS
    age_s, calm_s = tick.end - memory.since, tick.end - max(memory.shock_at, memory.since)
    if calm_s < _CALM_S:
        return None
    if tick.has_speed:
        needed_s = _RESISTANCE_LEVEL_S if on_resistance and tick.speed < _RESISTANCE_SPEED else _LEVEL_SPEED_S
        has_settled = settling.level_speed_s >= needed_s or settling.at_rated_s >= _AT_RATED_S
        return "speed_settled" if tick.is_running and has_settled and not _may_swing(memory, tick) else None
    if events.between(memory.since, tick.end - _AFTER_SHORT_CIRCUIT_S, "short_circuit"):
        return "starter_event"
    # The torque alone may end a run-up too early. That is left to it only on a drive that has nothing better.
    has_better = memory.ramps_up is None and (memory.turning_is_hidden or not isnan(tick.bending_low_mpa))
    if memory.ramps_up or (has_better and not settling.at_rated_s and age_s < LONGEST_RUN_UP_S):
        return None
    after_shock_s = _AFTER_GRID_STEP_S if starter == "grid" else _AFTER_SHORT_CIRCUIT_S
    # A speed that has failed since may have shown that the last shock came too early to end the run-up.
    if memory.shock_at > max(memory.since, settling.slow_until) and calm_s >= after_shock_s:
        return "short_circuit_passed"
    may_slip = starter == "clutch" and settling.smooth_pct > _SLIPPING_PCT
    if not may_slip and min(settling.level_load_s, age_s) >= (
        _RESISTANCE_LEVEL_LOAD_S if on_resistance else _LEVEL_LOAD_S
    ):
        return "torque_settled"
    if settling.at_rated_s >= _SWINGING_AT_RATED_S:
        return "bending_swings"
    return "timed_out" if age_s >= LONGEST_RUN_UP_S else None


def may_still_run_up(memory: MachineState, tick: Tick) -> bool:
    """Steady: whether only the torque has shown the end of a run-up that may last longer."""
    return not (tick.has_speed or tick.is_swinging) and 0 <= tick.end - memory.started_at < LONGEST_RUN_UP_S


def is_plainly_running(memory: MachineState, tick: Tick) -> bool:
    """Steady, without a sag: whether this tick neither opens one nor has any `drop_reason`."""
    is_driven = tick.load_pct > LOADED_PCT and not tick.speed < _LEAST_STEADY_SPEED
    return is_driven and not sags(tick, memory.running_pct, memory.running_speed)


def drop_reason(memory: MachineState, tick: Tick, starter: Starter, events: EventLog) -> Reason | None:
    """Steady: why this tick looks like a stop, if it does."""
    sag = memory.sag
    if sag and sag.has_lasted(tick) and events.between(sag.time - _EVENT_LEAD_S, tick.end, "switch_off", "trip"):
        return "starter_event"
    if starter == "vsd":
        return _vsd_drop_reason(memory, tick)
    if tick.load_pct < _DROPPED_TORQUE_SHARE * memory.running_pct and memory.running_pct > LOADED_PCT:
        return "torque_dropped"
    if isnan(tick.speed):
        return "torque_dropped" if tick.load_pct < _LEAST_STEADY_PCT else None
    if (
        tick.speed < _DROPPED_SPEED_SHARE * (sag.from_speed if sag else memory.running_speed)
        or tick.speed < _LEAST_STEADY_SPEED
    ):
        return "speed_dropped"
    return None


def _vsd_drop_reason(memory: MachineState, tick: Tick) -> Reason | None:
    """A converter may ask for any speed and any torque, so only a mill that no longer runs has stopped."""
    if tick.has_speed:
        return "speed_dropped" if tick.speed < _LEAST_STEADY_SPEED else None
    if not tick.load_pct < _LEAST_STEADY_PCT:
        return None
    sag = memory.sag
    has_stopped = sag is None or sag.slack_s >= _SLACK_S or tick.end - (sag.stepped_at() or sag.time) >= _BRAKING_S
    return "torque_dropped" if has_stopped else None


def let_go_at(memory: MachineState, tick: Tick, starter: Starter, seen_at: float) -> float:
    """When the drive let go, given that it has looked so since `seen_at`: at the torque's step, if it had one."""
    sag = memory.sag
    if sag is None:
        return seen_at
    if (stepped := sag.stepped_at()) is not None:
        return min(stepped, seen_at)
    is_slowing = starter == "vsd" or (tick.has_speed and memory.state == "steady")
    return min(sag.time, seen_at) if is_slowing else seen_at


def driving_pct(memory: MachineState) -> float:
    """Stopping: the torque that neither a coasting motor nor a swinging charge keeps on the shaft."""
    return DRIVING_SHARE * min(memory.running_pct, 100) if memory.running_pct > LOADED_PCT else HEAVY_PCT


def is_coasting(memory: MachineState, tick: Tick) -> bool:
    """Stopping: whether the motor gives no torque in this tick. Its inertia alone loads a shaft that slows down."""
    slows = tick.speed < _DROPPED_SPEED_SHARE * memory.running_speed and tick.load_pct < driving_pct(memory)
    return tick.is_unloaded or slows


def stirs_in_stop(memory: MachineState, tick: Tick) -> bool:
    """Stopping: whether an onset begins, as the load comes back or the speed rises again."""
    settling = memory.settling
    loads_again = tick.is_loaded and memory.unloaded_s > 0 and settling.loaded_s <= settling.step_s
    return loads_again or tick.speed > settling.trough_speed + _STIR_SPEED


def follows_switch_off(time: float, events: EventLog) -> bool:
    """Stopping: whether a load that began at this time is that of a motor which had just been reported off."""
    event = events.latest(time + _RINGS_AFTER_OFF_S)
    return event is not None and event.kind in ("switch_off", "trip") and time - event.time < _RINGS_AFTER_OFF_S


def was_switched_off(memory: MachineState, tick: Tick, starter: Starter) -> bool:
    """Stopping: whether the drive has really been off, unlike in a dropout or a change of speed."""
    slowed = memory.low_speed < _COASTED_SPEED_SHARE * memory.running_speed
    coasted = slowed and not tick.has_torque and starter != "vsd"
    return memory.unloaded_s >= _OFF_S or memory.low_speed < RUNNING_SPEED or coasted


def has_run_up_again(memory: MachineState, tick: Tick) -> bool:
    """Stopping: whether the speed has settled after a jump in torque or a near halt, which makes it a restart."""
    is_restart = memory.onset is not None and (memory.onset.is_sharp or memory.low_speed < RUNNING_SPEED)
    return is_restart and _runs_level(memory, tick)


def recovery_reason(memory: MachineState, tick: Tick, *, was_off: bool) -> Reason | None:
    """Stopping: why the drive runs steadily again without a start, if it does."""
    if _runs_level(memory, tick) and (not tick.is_unloaded or tick.speed >= _SAME_SPEED_SHARE * memory.running_speed):
        return "speed_settled"
    lost_speed = tick.speed < _RECOVERED_SPEED_SHARE * memory.running_speed
    settling = memory.settling
    if settling.smooth_pct >= driving_pct(memory):
        drives = settling.loaded_s >= _RECOVERED_LOAD_S
    else:
        # A heavy motor that coasts can keep a light load on the shaft for as long, but the mill then slows down.
        turns = tick.has_speed or tick.is_swinging or isnan(tick.bending_low_mpa)
        drives = settling.loaded_s >= LONGEST_SWING_S and settling.level_load_s >= _STILL_S and turns
    return "torque_recovered" if drives and not was_off and not lost_speed else None


def _runs_level(memory: MachineState, tick: Tick) -> bool:
    # A speed value from before the stop says nothing of the time since.
    level_s = min(memory.settling.level_speed_s, tick.speed_time - memory.since)
    return tick.is_running and level_s >= _LEVEL_SPEED_S and not _may_swing(memory, tick)


def _may_swing(memory: MachineState, tick: Tick) -> bool:
    """Whether a level speed may be that of a charge at the bottom of its swing, or of a tacho that stuck there."""
    settling = memory.settling
    rocks = tick.has_torque and settling.loaded_s < LONGEST_SWING_S and settling.level_load_s < _SWING_LEVEL_S
    if memory.state == "stopping" and tick.speed <= HALF_SPEED and rocks:
        return True
    return tick.speed <= HALF_SPEED and settling.loaded_s < _LEVEL_SPEED_S and settling.level_speed_s < _SWING_LEVEL_S


def is_inching(memory: MachineState, tick: Tick) -> bool:
    """Stopping: whether an inching drive has taken over."""
    return tick.is_turning and not tick.is_running and creeps_past_swings(tick, memory.settling.level_speed_s)


def seems_at_rest(memory: MachineState, tick: Tick) -> bool:
    """Stopping: whether the mill stands in this tick, and no restart is under way."""
    stands = tick.is_still if tick.has_speed else not tick.is_loaded
    return stands and not (memory.onset and tick.is_loaded)


def at_rest_since(memory: MachineState, tick: Tick, ending_s: float) -> float | None:
    """Stopping: when the mill came to rest, once it has stood for long enough to be sure."""
    level_load_s = memory.settling.level_load_s
    stopped_rocking = level_load_s >= _STILL_S or ending_s >= _RESTLESS_TORQUE_S or not tick.has_torque
    if ending_s >= (_STILL_S if tick.has_speed else _UNLOADED_S) and stopped_rocking:
        return tick.end - min(ending_s, max(level_load_s, _STILL_S))
    return None
