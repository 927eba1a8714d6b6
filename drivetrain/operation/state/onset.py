"""Follows an onset, a new load or motion of a drive, until it proves to be a start, barring or nothing."""

from typing import Literal

from msgspec import Struct, field

from drivetrain.description.mill import Starter
from drivetrain.operation.state.starter_events import EventLog
from drivetrain.operation.ticks import CREEPING_SPEED, LOADED_PCT, Tick

# Describing an onset.
JUMP_PCT = 25.0  # A motor that is switched on adds at least this much at once...
_JUMP_S = 0.3  # ...which is within this long.
_RING_DOWN_SHARE, _RING_DOWN_S = 0.85, 2.0  # A shock falls back under this share of its peak this soon.
_QUICK_PCT, _QUICK_S = 45.0, 6.0  # A start lifts the charge within seconds, whereas an inching drive takes a minute.
_FIRST_LOAD_S = 1.0  # The torque at this age is what a later one is compared with.
HEAVY_PCT = 70.0  # Where the running load is not known: a rocking charge does not hold this torque for long.
HALF_SPEED = 0.5  # Nor does it hold this speed.
_IDLE_MOTOR_SHARE, _IDLE_MOTOR_MARGIN_PCT = 0.2, 1  # A motor shaft with less of the pinion's torque is not driving.
_SPEED_VALUE_S = 1.0  # A speed value has no length. It counts for this long, and so is trusted at once.

# Replacing an onset by a new one, at a jump in torque.
_NEW_JUMP_RATIO, _NEW_JUMP_PEAK_SHARE = 1.5, 0.5  # It must dwarf the old one's jump, and stand out of its peak.
_LONGEST_JUMP_TICK_S = 0.25  # Between samples further apart, a ramp looks like a jump.

# In any state.
_RUNNING_S = 0.25  # Running speed for this long is no glitch of the sensor.
_SWITCHED_LOAD_S = 0.25  # With a `switch_on` event, this much load is enough...
_EVENT_BEFORE_S, _EVENT_AFTER_S = 3, 2  # ...if the event lies this near the onset.

# From rest.
INCHING_LEVEL_S = 3  # A creeping speed that is level for this long is that of an inching drive.
LONGEST_SWING_S = 20  # The longest swing of a charge to one side.
_ROCKING_PULSES_S = 45  # One reflector that rocks to and fro gives a level speed for this long, but no load.
STANDING_SPEED = CREEPING_SPEED / 4  # Under load, any higher speed is taken for motion.
_LET_GO_S = 0.45  # Without load for this long, the drive has let go.
_DRIVEN_S = 0.95  # A load that lasts this long is no spike.
_SHOCK_LOADED_S = 0.45  # Where the samples end, a shock with this much load is enough...
_SHOCK_LEVEL_SPEED_S = 2  # ...unless the speed has been level for this long.
_STALE_SPEED_S = 3  # With no newer speed value by this age, the torque decides alone.
_BARRING_AGE_S, _BARRING_AFTER_SHOCK_S = 4, 10  # A start may creep at first, and longer if it began with a shock.
_LONGEST_CREEP_S = 30  # No start creeps for this long, level or not.
_RAMP_PATIENCE = 3  # A converter's slowest ramp seems level, and creeps, for this many times as long.
_STALLED_SHARP_S, _STALLED_S = 10, 20  # How long to wait for motion, after a jump and without one.
_PINION_ONLY_S = 3  # Load on the pinion shaft alone for this long comes from an inching drive.
_TORQUE_ALONE_S = 10  # Without a speed, an onset that is no start by this age will not become one.
_DRIFT_PCT = 2  # A load that has changed less since its first second is a shifted zero.
# A VSD may lift a light charge as gently as an inching drive does. But it is past the hump by this age, whereas in
# barring the load still grows by more than this from one span to the next.
_LIFTED_S, _SPAN_S, _LIFTING_RATIO = 20, 5, 1.1
_HELD_SPEED_S = 1  # A mill whose start has tripped does not hold a creeping speed for this long.

# From barring.
_FROM_BARRING_S = 10  # A start would have passed the inching speed by this age.

# From stopping, where the rocking charge loads and turns the shafts too.
_RESTART_OVER_HALF_S, _RESTART_GAIN = 1.45, 0.1  # Over half speed for this long, having gained this much.
_RESTART_JUMP_PCT, _RESTART_JUMP_LOADED_S = 90, 1.5  # Or a jump that rocking cannot give, whose load stays.
_RESTART_HEAVY_S = 2.5  # Or the running load, which no swing reaches, or a load that outlasts any swing...
_RESTART_LOADED_GAIN = 0.03  # ...with this much gain in speed, if that is measured.
_SPEED_RIPPLE = 0.005  # A speed this near its top is still rising.
_SWING_OVER_S = 0.25  # Without load for this long, it was a swing of the charge.
_FROM_STOPPING_S = 30  # A restart would have shown by this age.

StartReason = Literal["speed_rose", "sudden_load", "sustained_load"]
BarringReason = Literal["mill_creeps", "slow_load", "pinion_load_only"]
# What an onset has proved to be. Each decision gives None while it cannot be told.
Verdict = StartReason | BarringReason | Literal["nothing"]


class Onset(Struct):
    """The evidence gathered since a drive began to take load or to turn."""

    time: float
    # The torque before it, the torque that counts as load, and the speed that it began from.
    base_pct: float
    loaded_pct: float
    from_speed: float
    jump_pct: float = 0.0
    peak_pct: float = field(default=0.0, name="crest_pct")
    load_at_1s_pct: float = 0.0
    rang_down: bool = False
    rose_quickly: bool = field(default=False, name="quick")
    # The time under load in all, and then how long each other condition has held without a break.
    loaded_s: float = 0.0
    heavy_s: float = 0.0
    unloaded_s: float = field(default=0.0, name="slack_s")
    running_s: float = field(default=0.0, name="fast_s")
    over_half_s: float = 0.0
    pinion_only_s: float = 0.0
    top_speed: float = 0.0
    # The torque that only a driving motor gives, and the time under load since the last break.
    heavy_pct: float = HEAVY_PCT
    unbroken_s: float = 0.0
    # The load, summed over time, in the two spans before a VSD's onset is decided.
    earlier_load: float = 0.0
    later_load: float = 0.0
    is_from_rest: bool = False
    # The mill has kept an inching drive's pace since, so the load is no start even if the speed then fails.
    was_inched: bool = False

    @property
    def is_sharp(self) -> bool:
        """The torque jumped, as it does when a motor is switched on."""
        return self.jump_pct >= JUMP_PCT

    @property
    def is_shock(self) -> bool:
        """The torque jumped and fell back."""
        return self.is_sharp and self.rang_down

    @property
    def is_sudden_load(self) -> bool:
        """The load came faster than an inching drive brings it, and lasted."""
        return self.loaded_s >= _DRIVEN_S and (self.is_sharp or self.rose_quickly)

    @property
    def was_heavy(self) -> bool:
        """The torque has been as high as only a motor makes it."""
        return self.peak_pct > self.heavy_pct

    @property
    def outdoes_a_swing(self) -> bool:
        """The load has been higher, or has lasted longer, than that of a charge that swings freely."""
        return self.heavy_s >= _RESTART_HEAVY_S or self.unbroken_s >= LONGEST_SWING_S

    def add(self, tick: Tick) -> None:
        """Take in a tick."""
        seconds = tick.end - tick.start or _SPEED_VALUE_S
        age_s = tick.start - self.time
        if tick.peak_pct > self.peak_pct:
            self.peak_pct = tick.peak_pct
        if age_s < _JUMP_S:
            self.jump_pct = self.peak_pct - self.base_pct
        if age_s < _FIRST_LOAD_S:
            self.load_at_1s_pct = tick.load_pct
        if 0 < _LIFTED_S - age_s <= _SPAN_S:
            self.later_load += tick.load_pct * seconds
        elif 0 < _LIFTED_S - age_s <= 2 * _SPAN_S:
            self.earlier_load += tick.load_pct * seconds
        if age_s < _RING_DOWN_S and tick.last_pct < _RING_DOWN_SHARE * self.peak_pct:
            self.rang_down = True
        if age_s < _QUICK_S and tick.load_pct - self.base_pct >= _QUICK_PCT:
            self.rose_quickly = True
        # After the shock of a switch-on, even a weak pull is the motor's: a spike would have left nothing.
        if tick.load_pct > self.loaded_pct - (LOADED_PCT / 2 if self.is_from_rest and self.is_sharp else 0):
            self.loaded_s, self.unloaded_s = self.loaded_s + seconds, 0.0
        else:
            self.unloaded_s += seconds
        self.unbroken_s = 0.0 if self.unloaded_s else self.unbroken_s + seconds
        self.heavy_s = max(0.0, self.heavy_s + (seconds if tick.load_pct > self.heavy_pct else -seconds))
        self.over_half_s = self.over_half_s + seconds if tick.speed > HALF_SPEED else 0.0
        self.running_s = self.running_s + seconds if tick.is_running else 0.0
        motor_idles = abs(tick.motor_pct) < _IDLE_MOTOR_SHARE * abs(tick.pinion_pct) - _IDLE_MOTOR_MARGIN_PCT
        self.pinion_only_s = self.pinion_only_s + seconds if motor_idles else 0.0
        if tick.speed > self.top_speed:
            self.top_speed = tick.speed


def is_outdone(onset: Onset, tick: Tick, jump_pct: float) -> bool:
    """Whether this tick's jump in torque is so much stronger than the onset that it opens a new one."""
    needed_pct = max(JUMP_PCT, _NEW_JUMP_RATIO * onset.jump_pct, _NEW_JUMP_PEAK_SHARE * onset.peak_pct)
    is_separate = tick.start - onset.time >= _JUMP_S
    return jump_pct >= needed_pct and is_separate and tick.end - tick.start < _LONGEST_JUMP_TICK_S


def is_switched_on(onset: Onset, tick: Tick, events: EventLog) -> bool:
    """Whether the starter reported a switch-on at this onset, and the drive took hold."""
    driven = onset.loaded_s >= _SWITCHED_LOAD_S or (not tick.has_torque and tick.speed > onset.from_speed)
    until = min(tick.end, onset.time + _EVENT_AFTER_S)
    return driven and bool(events.between(onset.time - _EVENT_BEFORE_S, until, "switch_on"))


def is_start_cut_short(onset: Onset, last: Tick, level_speed_s: float) -> bool:
    """Where the samples end: a shock that set the mill turning is a start, even short of running speed."""
    still_driven = onset.loaded_s >= _SHOCK_LOADED_S and not onset.unloaded_s and not last.is_still
    return still_driven and onset.is_shock and level_speed_s < _SHOCK_LEVEL_SPEED_S


def creeps_past_swings(tick: Tick, level_speed_s: float) -> bool:
    """Whether a creeping speed has been level for longer than a rocking charge can make it seem."""
    return level_speed_s >= (LONGEST_SWING_S if tick.is_loaded else _ROCKING_PULSES_S)


def from_rest(onset: Onset, tick: Tick, level_speed_s: float, *, may_swing: bool, starter: Starter) -> Verdict | None:
    """What an onset on a stopped mill is. `level_speed_s` is how long the speed has not changed."""
    age_s = tick.end - onset.time
    # A speed value may catch a swing of the charge. Behind an open clutch, no torque comes with that. Where no torque
    # is measured, the speed must be higher or last longer than a swing's.
    is_value = tick.is_speed_value or tick.speed_time < tick.end
    is_driven = onset.loaded_s > 0 if tick.has_torque else onset.over_half_s > 0 or age_s >= LONGEST_SWING_S
    if onset.running_s >= _RUNNING_S and (is_driven or not (may_swing and is_value)):
        return "speed_rose"
    if onset.unloaded_s >= _LET_GO_S:
        creeps_on = tick.is_turning and level_speed_s >= _HELD_SPEED_S
        if onset.is_sudden_load and not creeps_on and not (may_swing and not onset.was_heavy):
            return "sudden_load"
        if not tick.is_turning:
            return "nothing"
    if not tick.has_speed or (age_s > _STALE_SPEED_S and tick.speed_time < onset.time):
        if may_swing and not onset.was_heavy and onset.unbroken_s < LONGEST_SWING_S:
            return None
        return _from_torque_alone(onset, tick, is_vsd=starter == "vsd")
    if tick.speed >= (CREEPING_SPEED if onset.unloaded_s else STANDING_SPEED):
        if may_swing:
            outlasts_swings = onset.unbroken_s >= LONGEST_SWING_S or creeps_past_swings(tick, level_speed_s)
            return "mill_creeps" if outlasts_swings else None
        # An E-LRS may let the charge swing up and back before it pulls.
        after_shock_s = LONGEST_SWING_S if starter == "e-lrs" else _BARRING_AFTER_SHOCK_S
        old_enough = age_s >= (after_shock_s if onset.is_shock else _BARRING_AGE_S)
        patience = _RAMP_PATIENCE if starter == "vsd" and not onset.pinion_only_s else 1
        inching = (level_speed_s >= patience * INCHING_LEVEL_S and old_enough) or age_s >= patience * _LONGEST_CREEP_S
        return "mill_creeps" if inching else None
    if age_s < (_STALLED_SHARP_S if onset.is_sharp else _STALLED_S):
        return None
    if onset.is_shock or (onset.is_sharp and onset.rose_quickly):
        return "sudden_load"
    return _drift_or_barring(onset, tick)


def _from_torque_alone(onset: Onset, tick: Tick, *, is_vsd: bool) -> Verdict | None:
    if onset.pinion_only_s and not onset.is_shock and not tick.is_swinging:
        # No motor turns the mill without loading its own shaft.
        if onset.pinion_only_s >= _PINION_ONLY_S and onset.rose_quickly:
            return "pinion_load_only"
    elif onset.is_sudden_load:
        return "sudden_load"
    age_s = tick.end - onset.time
    verdict = _drift_or_barring(onset, tick) if age_s >= _TORQUE_ALONE_S else None
    if verdict != "slow_load" or not is_vsd or onset.pinion_only_s:
        return verdict
    if age_s < _LIFTED_S:
        return None
    return "sudden_load" if onset.later_load < _LIFTING_RATIO * onset.earlier_load else verdict


def _drift_or_barring(onset: Onset, tick: Tick) -> Verdict:
    is_drift = abs(tick.load_pct - onset.load_at_1s_pct) < _DRIFT_PCT and not onset.rose_quickly
    return "nothing" if is_drift else "slow_load"


def keeps_inching(onset: Onset, tick: Tick, level_speed_s: float) -> bool:
    """Whether the mill has turned at a level creeping speed for some time since the onset."""
    return tick.is_turning and not tick.is_running and min(level_speed_s, tick.end - onset.time) >= INCHING_LEVEL_S


def from_barring(onset: Onset, tick: Tick) -> Verdict | None:
    """What an onset during barring is. The shafts are loaded already, so it takes the speed or a jump to show a start.

    A charge that the inching drive lets go gains speed too, but with less torque than it took to hold it.
    """
    may_be_motor = not (tick.has_speed or onset.was_inched or onset.pinion_only_s)
    if may_be_motor and onset.is_sharp and onset.heavy_s >= _RESTART_HEAVY_S:
        return "sudden_load"
    is_driven = not tick.has_torque or (onset.is_sharp and onset.heavy_s > 0) or onset.outdoes_a_swing
    if onset.running_s >= (_RUNNING_S if is_driven else LONGEST_SWING_S):
        return "speed_rose"
    return "nothing" if tick.end - onset.time >= _FROM_BARRING_S and not tick.is_running else None


def from_stopping(onset: Onset, tick: Tick) -> Verdict | None:
    """What an onset during a stop is. The charge rocks, so a restart has to show more than a start from rest."""
    gained = tick.speed - onset.from_speed
    is_driven = not tick.has_torque or onset.heavy_s > 0
    if onset.over_half_s >= _RESTART_OVER_HALF_S and gained >= _RESTART_GAIN and is_driven:
        return "speed_rose"
    if onset.jump_pct >= _RESTART_JUMP_PCT and onset.unbroken_s >= _RESTART_JUMP_LOADED_S and is_driven:
        return "sudden_load"
    if onset.outdoes_a_swing and (not tick.has_speed or (tick.is_running and gained >= _RESTART_LOADED_GAIN)):
        return "sustained_load"
    speeding_up = tick.speed >= max(onset.top_speed - _SPEED_RIPPLE, CREEPING_SPEED) and gained > 0
    was_a_swing = onset.unloaded_s >= _SWING_OVER_S and not speeding_up
    return "nothing" if was_a_swing or tick.end - onset.time >= _FROM_STOPPING_S else None
