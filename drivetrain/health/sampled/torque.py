"""Judges the torque gauges: a loaded drivetrain has ripple, and no mill holds an overload. All limits are chosen."""

from dataclasses import dataclass
from math import isnan

from drivetrain.health.sampled.evidence import (
    DRIVING_PCT,
    INCHING_PCT,
    RUNNING_PCT,
    STRONG_RIPPLE_PCT,
    UNLOADED_PCT,
    Evidence,
    has_ripple,
    interference,
    is_driving,
    is_held,
)
from drivetrain.health.sampled.frames import Frame
from drivetrain.health.sampled.track import ABRUPT_FRAMES, LIVELY, NOTHING_SEEN, WANDERING, Assessment, Track, plainly
from drivetrain.health.status import Cause

# All in % of rated. A healthy link has up to 2 % of noise or hum.
_MOST_HUM_PCT, _MOST_NOISE_PCT = 5.0, 4.5
# On a gauge that shows the ripple of running, the meshes count as noise too.
_MOST_DRIVING_NOISE_PCT = 8.0
# An oscillation that opens the backlash rattles the teeth, so noise up to this share of its amplitude is the mill's.
_RATTLE_SHARE = 0.6
# Even an empty mill takes this much to turn.
_FRICTION_PCT = 3.0
# No mill holds the first without ripple, no starter holds the second, and none holds the third at all.
_OVERLOAD_PCT, _STARTING_LOAD_PCT, _NEVER_HELD_PCT = 190.0, 280.0, 400.0
# A torque that changes by less in a second is level; at rest, one that changes by less than the second is.
LEVEL_PCT_PER_S, _STILL_PCT_PER_S = 3.0, 0.4
# A mill that gains this much speed in a second is starting, in % of rated speed.
_STARTING_PCT_PER_S = 1.5
# Ripple has gone once its line is under this share of the usual one, and either tiny or lost in the noise. It is
# missed only if the usual one would stand well clear of that noise.
_GONE_SHARE, _TINY_RIPPLE_PCT, _NOISE_PEAK, _VISIBLE_OVER_NOISE = 0.4, 0.1, 2.8, 5.0
# No starter holds its torque for so many frames before the mill moves.
_STILL_FRAMES = 15
# The edge of a failure moves a gauge in fewer frames than this.
_EDGE_FRAMES = 2
# A noise of more than the first is missed once it has fallen under this share.
_LEAST_NOISE_PCT, _QUIET_SHARE = 0.05, 0.4


@dataclass(slots=True)
class TorqueGauge:
    """One torque channel in one frame, with its memory and the end of its range."""

    frame: Frame
    track: Track
    range_ends: tuple[float, float]
    is_pinion: bool

    @property
    def load_pct(self) -> float:
        return abs(self.frame.mean)

    @property
    def is_at_range_end(self) -> bool:
        return not self.range_ends[0] < self.frame.mean < self.range_ends[1]

    @property
    def is_clipped(self) -> bool:
        return self.frame.lowest <= self.range_ends[0] or self.frame.highest >= self.range_ends[1]

    @property
    def keeps_its_noise(self) -> bool:
        """It has as much noise as without load, and that is more than a failed gauge is left with."""
        return self.frame.noise > _QUIET_SHARE * self.track.usual_noise > _LEAST_NOISE_PCT * 2

    def end_shock(self) -> None:
        """A shock that has rung down to no load does not vouch for a step that follows it."""
        if max(-self.frame.lowest, self.frame.highest) < UNLOADED_PCT:
            self.track.frames_since_shock = max(self.track.frames_since_shock, ABRUPT_FRAMES + 1)

    def follow_stillness(self, mill: Evidence) -> None:
        track = self.track
        if has_ripple(self.frame) or not abs(self.frame.mean - track.earlier(ABRUPT_FRAMES)) < WANDERING:
            track.still_frames, track.was_still_at_rest = 0, False
            return
        track.still_frames = min(track.still_frames + 1, _STILL_FRAMES)
        rests = mill.rests if mill.speed_is_prompt else mill.bending_rests and not mill.outruns_inching
        track.was_still_at_rest |= rests and track.still_frames == _STILL_FRAMES


def torque_interference(frame: Frame) -> Cause | None:
    most_pct = _MOST_DRIVING_NOISE_PCT if is_driving(frame) else _MOST_NOISE_PCT
    return interference(frame, _MOST_HUM_PCT, max(most_pct, _RATTLE_SHARE * frame.line))


def may_rattle(frame: Frame, track: Track, cause: Cause) -> bool:
    """The shocks of a start can look like noise or hum for many seconds, but only under load.

    A mesh that passes through a resonance late in a run-up looks like a little noise on a mill that runs.
    """
    is_little = cause is Cause.NOISE and frame.noise < _MOST_DRIVING_NOISE_PCT
    may_run_up = not track.was_just_running or track.was_lately_under(DRIVING_PCT)
    return abs(frame.mean) > DRIVING_PCT and (is_little or may_run_up)


def only_accelerates(gauge: TorqueGauge, mill: Evidence) -> bool:
    """It has never carried a steady load, read none just now, and takes some as the speed changes."""
    was_unloaded = gauge.track.suspected is Cause.NO_LOAD and not gauge.track.usual_amplitude
    return was_unloaded and gauge.load_pct >= UNLOADED_PCT and abs(mill.acceleration) > 2 * _STARTING_PCT_PER_S


def assess_torque(gauge: TorqueGauge, other: TorqueGauge | None, mill: Evidence, *, may_idle: bool) -> Assessment:
    """`other` is the other shaft's gauge, unless it is absent or at fault. A drive of two `may_idle` if the other
    has taken its load."""
    frame, track = gauge.frame, gauge.track
    if has_ripple(frame) and _FRICTION_PCT <= gauge.load_pct < _NEVER_HELD_PCT:
        # Ripple does not show that a level which shifted at rest is right again.
        return NOTHING_SEEN if track.fault is Cause.OFFSET and other is None else LIVELY
    if _is_stuck_high(gauge, other, mill):
        return plainly(Cause.RAIL)
    if gauge.is_at_range_end and other and other.load_pct >= gauge.load_pct:
        # The other shaft shows a real load beyond the range, so this one is only clipped.
        return LIVELY
    if other and _has_left_behind(gauge, other):
        return NOTHING_SEEN
    if _stepped_at_rest(gauge, other, mill):
        return plainly(Cause.OFFSET)
    if _has_gone_quiet(gauge, other, mill) or (other and _ignores_stop(gauge, other)):
        return plainly(Cause.FROZEN)
    if other and _holds_alone(gauge, other, mill):
        return Assessment(Cause.OFFSET)

    if _ignores_start(gauge, mill):
        return plainly(Cause.NO_LOAD if gauge.load_pct < UNLOADED_PCT else Cause.FROZEN)
    if gauge.load_pct < UNLOADED_PCT and other and (_is_passed_on(other, mill) or _has_left_behind(other, gauge)):
        return plainly(Cause.NO_LOAD)
    if gauge.load_pct < UNLOADED_PCT and mill.other_drive_runs and mill.may_run and not (may_idle or mill.runs):
        return Assessment(Cause.NO_LOAD, track.was_just_running)

    other_ripple_pct = other.frame.line if other and is_driving(other.frame) and mill.ripple_pct else 0.0
    abrupt = mill.may_run and track.was_just_running
    if mill.runs or (mill.may_run and other_ripple_pct and (abrupt or other_ripple_pct >= STRONG_RIPPLE_PCT)):
        plain = mill.surely_runs or bool(abrupt and other_ripple_pct)
        if gauge.load_pct < UNLOADED_PCT:
            return LIVELY if may_idle and not other_ripple_pct else Assessment(Cause.NO_LOAD, plain)
        # The end of a run-up can be very smooth, so ripple is plainly gone only where it was just there.
        is_missed = track.was_just_running or other_ripple_pct > 0 or is_held(frame)
        return _assess_ripple(gauge, other_ripple_pct, plain=plain and is_missed)
    if abrupt and track.usual_amplitude >= STRONG_RIPPLE_PCT:
        # With nothing else to go by: a mill that stops lets go of its load, and a live gauge keeps its noise.
        if gauge.load_pct >= UNLOADED_PCT:
            return _assess_ripple(gauge, 0.0, plain=True)
        if is_held(frame) and track.was_noisy:
            return plainly(Cause.FROZEN)
    came_back = track.fault in (Cause.RAIL, Cause.OFFSET, Cause.HUM, Cause.NOISE) and mill.rests
    return LIVELY if came_back and gauge.load_pct < UNLOADED_PCT else NOTHING_SEEN


def _has_gone_quiet(gauge: TorqueGauge, other: TorqueGauge | None, mill: Evidence) -> bool:
    """It holds a load with far less noise than it has always had, though a speed or the other shaft shows turning."""
    usual_pct = gauge.track.usual_noise
    is_quiet = usual_pct > _LEAST_NOISE_PCT and max(gauge.frame.noise, gauge.frame.line) < _QUIET_SHARE * usual_pct
    turns = mill.outruns_inching or (other is not None and _is_passed_on(other, mill))
    return turns and is_quiet and gauge.load_pct >= UNLOADED_PCT and abs(gauge.frame.slope) < LEVEL_PCT_PER_S


def _ignores_stop(gauge: TorqueGauge, other: TorqueGauge) -> bool:
    """It had just lost its ripple, and now keeps a load that the other shaft has let go of."""
    track = gauge.track
    had_failed = track.strikes > 0 and track.suspected in (Cause.NO_RIPPLE, Cause.FROZEN)
    keeps_load = abs(gauge.frame.mean - track.earlier(1)) < LEVEL_PCT_PER_S
    return had_failed and keeps_load and gauge.load_pct > other.load_pct + DRIVING_PCT


def _ignores_start(gauge: TorqueGauge, mill: Evidence) -> bool:
    """The mill has run up from rest, and this torque has not moved, or has only wandered."""
    is_fast = mill.shown_pct >= RUNNING_PCT or (mill.speed_is_prompt and mill.speed_pct >= RUNNING_PCT)
    if is_fast and not mill.bending_rests and gauge.track.was_still_at_rest and gauge.load_pct >= UNLOADED_PCT:
        return gauge.track.was_noisy
    runs_up = mill.speed_is_prompt and mill.speed_pct > INCHING_PCT and mill.acceleration > _STARTING_PCT_PER_S
    is_measured = gauge.track.was_noisy or gauge.load_pct < UNLOADED_PCT
    return runs_up and mill.just_rested and is_measured and gauge.track.recent_span < _FRICTION_PCT


def _is_passed_on(loaded: TorqueGauge, mill: Evidence) -> bool:
    """Whether one shaft's load must show on the other. An inching drive loads the pinion's alone."""
    if loaded.load_pct < 2 * DRIVING_PCT:
        return False
    moves = has_ripple(loaded.frame) or abs(loaded.frame.slope) > LEVEL_PCT_PER_S / 3 + 3 * loaded.frame.line_noise
    return moves and (mill.speed_pct > INCHING_PCT or mill.shown_pct > INCHING_PCT or not loaded.is_pinion)


def _has_left_behind(motor: TorqueGauge, pinion: TorqueGauge) -> bool:
    """The motor's load has risen for longer than the edge of a failure lasts, and the pinion's has not followed.

    A clutch that slips then holds that load as still as a shifted zero would be.
    """
    has_missed = pinion.track.suspected is Cause.NO_LOAD and pinion.track.strikes >= _EDGE_FRAMES
    return pinion.is_pinion and has_missed and pinion.load_pct < UNLOADED_PCT and motor.load_pct > 2 * DRIVING_PCT


def misses_running(gauge: TorqueGauge, other: TorqueGauge) -> bool:
    """It shows nothing, while the other has the ripple of running, which a wrong level does not spoil."""
    drives = other.track.fault in (Cause.OFFSET, Cause.OTHER_TORQUE) and is_driving(other.frame)
    is_still = gauge.load_pct < UNLOADED_PCT and not has_ripple(gauge.frame)
    return drives and is_still and other.frame.line >= STRONG_RIPPLE_PCT and abs(other.frame.slope) < DRIVING_PCT


def _assess_ripple(gauge: TorqueGauge, other_ripple_pct: float, *, plain: bool) -> Assessment:
    """For a loaded gauge without clear ripple, on a mill that runs."""
    frame, track = gauge.frame, gauge.track
    if abs(frame.slope) > LEVEL_PCT_PER_S:
        return NOTHING_SEEN
    if is_held(frame) and (frame.levels or track.was_noisy or track.usual_amplitude or other_ripple_pct):
        return Assessment(Cause.FROZEN, plain)
    # Ripple falls with the load. The two shafts' ripples differ, but not by more than this.
    expected_pct = track.usual_amplitude * min(1.0, gauge.load_pct / max(abs(track.usual_mean), 1.0))
    expected_pct = expected_pct or _GONE_SHARE * (other_ripple_pct or track.early_amplitude)
    if not expected_pct:
        # It has never shown ripple, as behind a strong filter, so it cannot lose it.
        return LIVELY if track.fault in (Cause.NO_LOAD, Cause.FROZEN) and track.has_moved else NOTHING_SEEN
    if frame.line > _GONE_SHARE * expected_pct and frame.line > _NOISE_PEAK * frame.line_noise:
        return NOTHING_SEEN
    if frame.line < min(_TINY_RIPPLE_PCT, _GONE_SHARE * expected_pct):
        return Assessment(Cause.NO_RIPPLE, plain)
    is_gone = frame.line < _NOISE_PEAK * frame.line_noise and expected_pct > _VISIBLE_OVER_NOISE * frame.line_noise
    return Assessment(Cause.NO_RIPPLE) if is_gone else NOTHING_SEEN


def _is_stuck_high(gauge: TorqueGauge, other: TorqueGauge | None, mill: Evidence) -> bool:
    """It stands at an overload that neither the other shaft nor a rising speed bears out."""
    frame, track, at_end = gauge.frame, gauge.track, gauge.is_at_range_end
    if not (at_end or gauge.load_pct > _OVERLOAD_PCT) or abs(frame.slope) > LEVEL_PCT_PER_S:
        return False
    is_borne_out = other is not None and other.load_pct >= 0.9 * gauge.load_pct and not other.is_at_range_end
    # A mill that rocks gains speed too, so that counts only for a level which a start can hold.
    may_start = mill.acceleration > _STARTING_PCT_PER_S and gauge.load_pct < _STARTING_LOAD_PCT
    if gauge.load_pct < _NEVER_HELD_PCT and (is_borne_out or may_start):
        return False
    keeps_turning = mill.speed_pct >= RUNNING_PCT and mill.speed_is_prompt and not mill.loses_speed
    if keeps_turning and gauge.load_pct >= _STARTING_LOAD_PCT and track.was_lately_under(_OVERLOAD_PCT):
        # It has leapt to what no starter holds, and the mill does not stall.
        return True
    if track.frames_since_shock <= ABRUPT_FRAMES and not at_end and gauge.load_pct < _NEVER_HELD_PCT:
        # It rang as it rose, as when a mill stalls.
        return False
    came_from_rest = abs(track.earlier(ABRUPT_FRAMES)) < UNLOADED_PCT or track.suspected is Cause.RAIL
    lost_ripple = track.usual_amplitude and (track.frames_since_running < track.frames_since_shock - ABRUPT_FRAMES)
    return bool(at_end or came_from_rest or lost_ripple or gauge.load_pct >= _NEVER_HELD_PCT)


def _stepped_at_rest(gauge: TorqueGauge, other: TorqueGauge | None, mill: Evidence) -> bool:
    """A torque cannot step up and stay while the mill does not move."""
    frame, track = gauge.frame, gauge.track
    other_rests = other is not None and other.load_pct < UNLOADED_PCT
    at_rest = (mill.rests and (other is None or other_rests)) or (isnan(mill.speed_pct) and other_rests)
    if not at_rest or mill.shown_pct >= 0 or gauge.load_pct < DRIVING_PCT or track.frames_since_shock <= ABRUPT_FRAMES:
        return False
    was_unloaded = abs(track.earlier(ABRUPT_FRAMES)) < UNLOADED_PCT or track.suspected is Cause.OFFSET
    return was_unloaded and abs(frame.slope) < _STILL_PCT_PER_S + 3 * frame.line_noise


def _holds_alone(gauge: TorqueGauge, other: TorqueGauge, mill: Evidence) -> bool:
    """The motor's shaft holds a high load that the pinion's does not take. No clutch slips for that long."""
    is_alone = not gauge.is_pinion and other.load_pct < DRIVING_PCT and gauge.load_pct > 2 * DRIVING_PCT
    is_still = abs(gauge.frame.slope) < _STILL_PCT_PER_S + 3 * gauge.frame.line_noise
    return is_alone and is_still and not mill.runs
