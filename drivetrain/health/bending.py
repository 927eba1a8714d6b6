"""Judges the bending gauge: a turning shaft bends once a turn, about a mean of zero. All limits are chosen."""

from math import isnan

from drivetrain.health.evidence import (
    RESTING_PCT,
    RUNNING_PCT,
    STRONG_RIPPLE_PCT,
    UNLOADED_PCT,
    Evidence,
    interference,
    swings,
)
from drivetrain.health.frames import Frame
from drivetrain.health.status import Cause
from drivetrain.health.track import ABRUPT_FRAMES, LIVELY, NOTHING_SEEN, Assessment, Track, plainly

# In MPa. More hum or noise than this adds a third of the usual warning limit to the range.
_MOST_HUM_MPA, _MOST_NOISE_MPA = 4.0, 3.5
# Noise that is a smaller share of the swing spoils nothing.
_HARMLESS_NOISE_SHARE = 0.1
# How far the mean of whole turns may lie from both zero and its usual value, and how far beyond its usual swing a
# shaft at rest may be bent.
_MOST_MEAN_MPA, _MOST_AT_REST_MPA = 15.0, 50.0
# A shaft that coasts or creeps still moves its gauge by this share of its usual swing, or by this much in a second.
_MOVING_SHARE, _CREEPING_MPA_PER_S = 0.1, 0.3
# In barring, the gauge lingers near its crest for less than this.
_LONGEST_CREST_S = 8.0


def bending_interference(frame: Frame) -> Cause | None:
    return interference(frame, _MOST_HUM_MPA, max(_MOST_NOISE_MPA, _HARMLESS_NOISE_SHARE * frame.swing))


def assess_bending(frame: Frame, track: Track, range_ends: tuple[float, float], mill: Evidence) -> Assessment:
    if swings(frame):
        is_whole_turns = frame.swing_pct >= RUNNING_PCT and track.usual_amplitude
        # A frame seldom holds whole turns, so its mean is only near the shaft's. The middle of its range is exact.
        middle_mpa = (frame.lowest + frame.highest) / 2
        shift_mpa = min(abs(middle_mpa), abs(frame.mean), abs(middle_mpa - track.usual_mean))
        if is_whole_turns and shift_mpa > _MOST_MEAN_MPA / (2 if track.fault is Cause.OFFSET else 1):
            return plainly(Cause.OFFSET)
        return LIVELY
    bent_mpa = abs(frame.mean - track.usual_mean) - track.usual_amplitude
    if not range_ends[0] < frame.mean < range_ends[1]:
        # A shaft that bends beyond the range in running may also come to rest there.
        if mill.runs or track.usual_amplitude < 0.9 * min(map(abs, range_ends)):
            return plainly(Cause.RAIL)
    elif bent_mpa > _MOST_AT_REST_MPA and (track.usual_amplitude or _stepped_at_rest(frame, track, mill)):
        return plainly(Cause.OFFSET)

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
    came_back = track.fault in (Cause.RAIL, Cause.OFFSET, Cause.HUM, Cause.NOISE) and mill.rests
    return LIVELY if came_back and abs(frame.mean) < _MOST_MEAN_MPA else NOTHING_SEEN


def _stepped_at_rest(frame: Frame, track: Track, mill: Evidence) -> bool:
    """Nothing bends a shaft further while it stands without load."""
    stands = not (mill.speed_pct >= RESTING_PCT or mill.load_pct >= UNLOADED_PCT) and (mill.rests or mill.load_pct >= 0)
    stepped = abs(frame.mean - track.earlier(ABRUPT_FRAMES)) > _MOST_AT_REST_MPA
    return stands and (stepped or track.suspected is Cause.OFFSET)
