"""Judges a speed against the gauges: bending shows the speed, and ripple shows running. All limits are chosen."""

from dataclasses import dataclass
from math import isinf, isnan

from drivetrain.health.sampled.evidence import (
    INCHING_PCT,
    RESTING_PCT,
    RUNNING_PCT,
    STRONG_RIPPLE_PCT,
    UNLOADED_PCT,
    Evidence,
)
from drivetrain.health.sampled.track import ABRUPT_FRAMES, LIVELY, NOTHING_SEEN, Assessment, Track
from drivetrain.health.status import Cause

# All in % of rated speed.
MOST_NOISE_PCT, FASTEST_PCT = 4.5, 150.0
# A mill that is driven does not go to and fro by more than this from one value to the next.
_MOST_SCATTER_PCT = 3.0
# A mill gains or loses less than this from one frame to the next. A line as strong as the second is the edge of a step.
_LEAP_PCT, _STEP_LINE_PCT = 55.0, 8.0
# A speed that changes by less in a second is level. The bending shows it less exactly.
LEVEL_PCT_PER_S, SHOWN_LEVEL_PCT_PER_S = 0.6, 1.5
# Two speeds agree within this.
AGREE_PCT = 8.0
# Ripple that no inching drive makes, in % of rated torque.
_RUNNING_RIPPLE_PCT = 2.5 * STRONG_RIPPLE_PCT
# Gauges that change by less than this in a few seconds, in % or MPa, show no barring.
_STILL = 0.3
# So many values in a row, within this ratio, claim that the mill creeps.
_CREEPING_VALUES, _CREEPING_RATIO = 4, 1.3


@dataclass(slots=True)
class Speed:
    """One speed channel in one frame, in % of the pinion's rated speed and without sign."""

    pct: float
    track: Track
    # It is sampled, so that it cannot lag and its signs are plain.
    is_prompt: bool
    # It has lost the noise that it had.
    is_frozen: bool = False
    # The change in a second.
    acceleration: float = 0.0
    # The strongest line in the frame.
    line_pct: float = 0.0
    # It is a value so old that the mill may have changed its speed since.
    is_old: bool = False

    @property
    def is_level(self) -> bool:
        return abs(self.acceleration) < LEVEL_PCT_PER_S


def follow_credit(speed: Speed, gauges: Evidence) -> None:
    """A speed that has leapt, or has missed a run-down, is not taken at its word until the gauges bear it out."""
    track, is_shown = speed.track, gauges.shown_pct >= 0
    has_leapt = speed.line_pct > _STEP_LINE_PCT or (speed.is_prompt and abs(speed.pct - track.earlier(1)) > _LEAP_PCT)
    has_missed = track.suspected in (Cause.WRONG_SPEED, Cause.FROZEN) and speed.pct - gauges.shown_pct > 3 * AGREE_PCT
    if has_leapt or has_missed:
        track.is_discredited = True
    elif speed.is_level and (abs(speed.pct - gauges.shown_pct) < AGREE_PCT if is_shown else speed.pct < RESTING_PCT):
        track.is_discredited = False
        track.fits_bending |= is_shown and speed.pct >= RUNNING_PCT


def assess_speed(speed: Speed, gauges: Evidence, *, barring_loads: bool) -> Assessment:
    """`barring_loads` says that a gauge of this drive would show it if the mill were barred."""
    pct, track = speed.pct, speed.track
    before_pct = track.earlier(ABRUPT_FRAMES)

    def wrong(cause: Cause, plain: bool = True) -> Assessment:
        return Assessment(Cause.FROZEN if speed.is_frozen and pct >= INCHING_PCT else cause, plain and speed.is_prompt)

    if pct > FASTEST_PCT:
        return wrong(Cause.OUT_OF_RANGE)
    if track.scatter > _MOST_SCATTER_PCT and not speed.is_prompt and (gauges.ripple_is_usual or gauges.shown_is_level):
        return wrong(Cause.NOISE)
    if gauges.shown_pct >= RUNNING_PCT:
        # A pulse train lags by up to two seconds, and a shaft out of line may bend twice a turn.
        allowed_pct = AGREE_PCT + 2 * abs(speed.acceleration) * (not gauges.shown_is_level)
        # But a tacho that has just agreed, and now reads half, has lost every other pulse.
        has_agreed = abs(gauges.shown_pct - before_pct) < AGREE_PCT or Cause.WRONG_SPEED in (
            track.suspected,
            track.fault,
        )
        swings_a_turn = (1,) if has_agreed or track.is_discredited or track.fits_bending else (1, 2)
        if min(abs(gauges.shown_pct - swings * pct) for swings in swings_a_turn) > allowed_pct:
            is_as_before = abs(pct - track.usual_mean) < AGREE_PCT / 2 and not (speed.is_frozen or track.strikes)
            if gauges.load_is_usual and is_as_before and not gauges.shown_is_level:
                # All else is as it was, and a floating input can swing at any rate for a moment.
                return NOTHING_SEEN
            return wrong(
                Cause.NO_SPEED if pct < INCHING_PCT else Cause.WRONG_SPEED, gauges.shown_is_level or speed.is_level
            )
        if speed.is_frozen:
            return wrong(Cause.FROZEN, plain=False)
        if track.fault and not speed.is_prompt and len(set(track.values)) <= 2:
            # The mill has come back to the speed at which it stuck.
            return NOTHING_SEEN
        return LIVELY if gauges.shown_is_level and abs(gauges.shown_pct - pct) < AGREE_PCT / 2 else NOTHING_SEEN

    # The bending shows a slow shaft less exactly. A speed that missed a run-down stays wrong while the mill rocks.
    stays_wrong = track.suspected is Cause.WRONG_SPEED and pct >= RUNNING_PCT and gauges.load_pct >= 0
    if track.is_discredited and pct >= RUNNING_PCT and gauges.bending_rests:
        return wrong(Cause.WRONG_SPEED)
    if speed.is_level and (pct - gauges.shown_pct > 3 * AGREE_PCT or (stays_wrong and not gauges.ripple_pct)):
        return wrong(Cause.WRONG_SPEED)
    stays_low = track.is_discredited and track.suspected is Cause.NO_SPEED and pct < RUNNING_PCT
    if stays_low and gauges.load_is_usual and gauges.ripple_is_usual:
        return wrong(Cause.NO_SPEED)
    if pct < INCHING_PCT:
        stays_down = track.is_discredited and track.suspected is Cause.NO_SPEED and track.strikes > 0
        fell = before_pct >= RUNNING_PCT or stays_down
        if fell and gauges.load_is_usual:
            track.is_discredited = True
            return wrong(Cause.NO_SPEED)
        running_pct = STRONG_RIPPLE_PCT if gauges.ripple_is_usual else _RUNNING_RIPPLE_PCT
        # A converter's slow ramp may pass a resonance before the bending can show a speed.
        may_creep = pct >= RESTING_PCT and gauges.bending_rests
        has_ripple = gauges.ripple_pct >= (STRONG_RIPPLE_PCT / 2 if pct < RESTING_PCT else running_pct)
        if (speed.is_level or before_pct < INCHING_PCT) and has_ripple and not may_creep:
            return wrong(Cause.NO_SPEED, plain=False)
        # One value is no mean, and its noise may lift it over the limit.
        values = track.values[-_CREEPING_VALUES:]
        is_kept = speed.is_prompt or (len(values) == _CREEPING_VALUES and max(values) < _CREEPING_RATIO * min(values))
        if (
            pct >= RESTING_PCT
            and is_kept
            and barring_loads
            and gauges.load_pct < UNLOADED_PCT
            and gauges.stirring < _STILL
        ):
            return wrong(Cause.WRONG_SPEED, plain=False)
    elif speed.is_level and not (gauges.load_pct >= UNLOADED_PCT or gauges.shown_pct >= 0):
        # It alone says that the mill turns. The gauges are blamed, unless it is frozen or has leapt from rest.
        leapt = before_pct < RESTING_PCT or track.suspected is Cause.WRONG_SPEED or track.fault is not None
        if speed.is_frozen or (leapt and not isnan(gauges.load_pct)):
            return wrong(Cause.WRONG_SPEED)
    if speed.is_frozen and pct >= RUNNING_PCT:
        return wrong(Cause.FROZEN, plain=False)
    return LIVELY if _follows_again(speed, gauges) else NOTHING_SEEN


def disagree(one: Speed, other: Speed) -> bool:
    """A speed that changes may lag behind the other, but it cannot stay far from one that is level in running."""
    apart_pct = abs(one.pct - other.pct)
    if one.is_level and other.is_level:
        return apart_pct > AGREE_PCT
    return apart_pct > 3 * AGREE_PCT and any(each.is_level and each.pct >= RUNNING_PCT for each in (one, other))


def odd_speed(speeds: dict[str, Speed], gauges: Evidence) -> str:
    """Of two speeds that disagree: the faster if there is no load or swing, and else the one that left its usual."""
    if gauges.load_pct < UNLOADED_PCT or gauges.bending_rests:
        return max(speeds, key=lambda name: speeds[name].pct)
    return max(speeds, key=lambda name: abs(speeds[name].pct - (speeds[name].track.usual_mean or 100.0)))


def _follows_again(speed: Speed, gauges: Evidence) -> bool:
    """Without bending to go by: it has left the value that it failed at, for one that fits the load."""
    track = speed.track
    if track.fault is None:
        return False
    has_moved = abs(speed.pct - track.fault_level) > min(AGREE_PCT, track.fault_level / 2 + RESTING_PCT)
    has_moved = has_moved or track.fault in (Cause.NOISE, Cause.FROZEN)
    if speed.pct >= RUNNING_PCT:
        is_borne_out = gauges.load_pct >= UNLOADED_PCT or isinf(gauges.stirring)
        return has_moved and track.fault is not Cause.WRONG_SPEED and is_borne_out
    # A dead sensor reads zero at rest too.
    fits_rest = speed.pct < RESTING_PCT and not gauges.load_pct >= UNLOADED_PCT
    return has_moved and fits_rest and track.fault is not Cause.NO_SPEED
