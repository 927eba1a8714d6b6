"""Judges the bending gauge: a turning shaft bends once a turn, about a mean of zero. All limits are chosen."""

from math import isnan, sqrt

from drivetrain.health.sampled.evidence import (
    RESTING_PCT,
    RUNNING_PCT,
    STRONG_RIPPLE_PCT,
    UNLOADED_PCT,
    Evidence,
    interference,
    swings,
)
from drivetrain.health.sampled.frames import Frame
from drivetrain.health.sampled.track import ABRUPT_FRAMES, LIVELY, NOTHING_SEEN, Assessment, Track, plainly
from drivetrain.health.status import Cause

# In MPa. More hum or noise than this adds a third of the usual warning limit to the range.
_MOST_HUM_MPA, _MOST_NOISE_MPA = 4.0, 3.5
# Noise that is a smaller share of the swing spoils nothing.
_HARMLESS_NOISE_SHARE = 0.1
# How far the mean of whole turns may lie from its usual value, or half that from zero, and how far beyond its usual
# swing a shaft at rest may be bent.
_MOST_MEAN_MPA, _MOST_AT_REST_MPA = 15.0, 50.0
# A shaft that coasts or creeps still moves its gauge by this share of its usual swing, or by this much in a second.
_MOVING_SHARE, _CREEPING_MPA_PER_S = 0.1, 0.3
# In barring, the gauge lingers near its crest for less than this.
_LONGEST_CREST_S = 8.0
# A swing under both this amplitude and this share of the usual one is cross-talk: a shaft's own weight bends it more.
_FADED_MPA, _FADED_SHARE = 1.5, 0.05
# A swing under this share of its former level has fallen. It may be fading, so it proves nothing until it is level.
_FALLEN_SHARE = 0.8
# A sine that explained the first share of the signal is broken up if it explains under the second, and what is left
# has an r.m.s. of this share of the usual amplitude, and is more than noise.
_WHOLE_SHARE, _BROKEN_SHARE, _LEFT_SHARE = 0.85, 0.75, 0.12


def bending_interference(frame: Frame) -> Cause | None:
    return interference(frame, _MOST_HUM_MPA, max(_MOST_NOISE_MPA, _HARMLESS_NOISE_SHARE * frame.swing))


def has_faded(frame: Frame, track: Track) -> bool:
    return frame.swing < min(_FADED_MPA, _FADED_SHARE * track.usual_amplitude)


def usual_middle_mpa(frame: Frame, track: Track) -> float:
    """The level to learn. A gauge may be off zero from the outset, but it cannot have moved by more than its swing."""
    middle_mpa = (frame.lowest + frame.highest) / 2
    has_shifted = abs(middle_mpa - (track.first_mean or 0.0)) > frame.swing + _MOST_MEAN_MPA
    has_shifted |= track.first_middle is not None and abs(middle_mpa - track.first_middle) > _MOST_MEAN_MPA
    has_shifted = track.is_discredited or (has_shifted and track.first_mean is not None)
    return 0.0 if has_shifted and not track.usual_amplitude else middle_mpa


def follow_swing(frame: Frame, track: Track) -> None:
    """Take in a frame of level running."""
    if frame.swing < _FALLEN_SHARE * track.level_swing:
        track.level_swing, track.sound_s = frame.swing, 0.0
    else:
        track.level_swing += max(0.0, frame.swing - track.level_swing) / 2


def assess_bending(frame: Frame, track: Track, range_ends: tuple[float, float], mill: Evidence) -> Assessment:
    if mill.surely_runs and _is_broken_up(frame, track):
        return plainly(Cause.DROPOUTS)
    if swings(frame) and not has_faded(frame, track):
        is_whole_turns = frame.swing_pct >= RUNNING_PCT and track.usual_amplitude
        # A frame seldom holds whole turns, so its mean is only near the shaft's. The middle of its range is exact.
        middle_mpa = (frame.lowest + frame.highest) / 2
        off_zero_mpa, shift_mpa = min(abs(middle_mpa), abs(frame.mean)), abs(middle_mpa - track.usual_mean)
        if track.first_middle is None and frame.swing_pct >= RUNNING_PCT and frame.swing_share > _WHOLE_SHARE:
            track.first_middle = middle_mpa
        most_mpa = _MOST_MEAN_MPA / (2 if track.fault is Cause.OFFSET else 1)
        if is_whole_turns and shift_mpa > most_mpa and off_zero_mpa > _MOST_MEAN_MPA / 2:
            return plainly(Cause.OFFSET)
        return LIVELY
    bent_mpa = abs(frame.mean - track.usual_mean) - track.usual_amplitude
    if not range_ends[0] < frame.mean < range_ends[1]:
        # A shaft that bends beyond the range in running may also come to rest there.
        if mill.runs or track.usual_amplitude < 0.9 * min(map(abs, range_ends)):
            return plainly(Cause.RAIL)
    elif bent_mpa > _MOST_AT_REST_MPA and (track.usual_amplitude or _stepped_at_rest(frame, track, mill)):
        return plainly(Cause.OFFSET)

    track.is_discredited |= _stepped_a_little(frame, track, mill)

    if mill.runs:
        return Assessment(Cause.NO_SWING, plain=mill.surely_runs or (track.was_just_running and mill.ripple_pct > 0))
    if mill.may_run:
        stands_still = frame.line < max(_MOVING_SHARE * track.usual_amplitude, 4 * frame.line_noise)
        stands_still = stands_still and abs(frame.slope) < max(
            _MOVING_SHARE * track.usual_amplitude, 3 * frame.line_noise
        )
        # A mill cannot stop within a second. Where its torque has just dropped, though, the bending may have too.
        if track.was_just_running and (mill.load_pct >= UNLOADED_PCT or (isnan(mill.load_pct) and stands_still)):
            return Assessment(Cause.NO_SWING, plain=stands_still or mill.load_is_usual)
        creeps = abs(frame.slope) > _CREEPING_MPA_PER_S + 3 * frame.line_noise
        if mill.ripple_pct >= STRONG_RIPPLE_PCT and not creeps:
            return Assessment(Cause.NO_SWING, plain=track.doubt_s >= _LONGEST_CREST_S)
        if mill.ripple_is_usual and (stands_still or frame.spread < _MOVING_SHARE * _FADED_MPA):
            return Assessment(Cause.NO_SWING)
    came_back = track.fault in (Cause.RAIL, Cause.OFFSET, Cause.HUM, Cause.NOISE) and mill.rests
    return LIVELY if came_back and abs(frame.mean) < _MOST_MEAN_MPA else NOTHING_SEEN


def _stepped_at_rest(frame: Frame, track: Track, mill: Evidence) -> bool:
    """Nothing bends a shaft further while it stands without load."""
    stands = not (mill.speed_pct >= RESTING_PCT or mill.load_pct >= UNLOADED_PCT) and (mill.rests or mill.load_pct >= 0)
    stepped = abs(frame.mean - track.earlier(ABRUPT_FRAMES)) > _MOST_AT_REST_MPA
    return stands and (stepped or track.suspected is Cause.OFFSET)


def _stepped_a_little(frame: Frame, track: Track, mill: Evidence) -> bool:
    """It went from one level to another within a frame or two, on a mill that stands."""
    is_level = abs(frame.slope) < _CREEPING_MPA_PER_S + 3 * frame.line_noise
    has_stepped = abs(frame.mean - track.earlier(ABRUPT_FRAMES)) > _MOST_MEAN_MPA
    return is_level and has_stepped and mill.rests and not mill.load_pct >= UNLOADED_PCT


def _is_broken_up(frame: Frame, track: Track) -> bool:
    """The swing has shrunk abruptly, and much of the signal is no longer a sine."""
    was_whole = track.usual_amplitude**2 / 2 > _WHOLE_SHARE * track.usual_spread**2
    if not was_whole or not (track.was_just_running or track.fault is Cause.DROPOUTS):
        return False
    left_mpa = frame.spread * sqrt(max(1 - frame.swing_share, 0.0))
    is_much = left_mpa > max(_LEFT_SHARE * track.usual_amplitude, 2 * frame.noise)
    return is_much and frame.swing < _FALLEN_SHARE * track.usual_amplitude and frame.swing_share < _BROKEN_SHARE
