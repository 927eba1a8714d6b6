"""Learns how each channel looks while it is sound, so that a change can be told. All limits are chosen."""

from math import inf, sqrt

from drivetrain.health.sampled import evidence
from drivetrain.health.sampled.bending import follow_swing, usual_middle_mpa
from drivetrain.health.sampled.evidence import RUNNING_PCT, UNLOADED_PCT, Evidence
from drivetrain.health.sampled.frames import Frame
from drivetrain.health.sampled.speed import AGREE_PCT, Speed
from drivetrain.health.sampled.track import Assessment, Track

# A torque's usual ripple is learnt only once it has lasted for this many frames, which a run-up's resonance does not.
_SETTLED_FRAMES = 8
# A torque that moves by more from frame to frame is that of a mill that rocks, whose teeth rattle like noise.
_ROCKING_PCT = 1.0


def learn_usual_levels(
    tracks: dict[str, Track],
    present: dict[str, Frame],
    speeds: dict[str, Speed],
    seen: dict[str, Assessment],
    mill: Evidence,
    stands_for: int,
) -> None:
    """Take in the channels against which nothing has been `seen`, in a frame that `stands_for` so many like it."""
    for name, frame in present.items():
        track = tracks[name]
        if track.fault or seen[name].cause:
            continue
        if name == "pinion_bending":
            _learn_bending(frame, track, mill, stands_for)
        elif name not in speeds:
            _learn_torque(frame, track, mill, stands_for)
        if not track.was_noisy and (name not in speeds or mill.speed_runs or (mill.rests and mill.stirring < 1)):
            track.was_noisy = evidence.is_noisy(frame) and frame.noise > frame.spread / 100
    for name, own in speeds.items():
        if own.is_level and own.pct >= RUNNING_PCT and not (own.track.fault or seen[name].cause):
            own.track.learn(own.pct, 0.0, own.pct, stands_for)


def _learn_bending(frame: Frame, track: Track, mill: Evidence, stands_for: int) -> None:
    # A speed that comes as values may still be level while the swing already slows down.
    slows = not mill.shown_is_level and mill.shown_pct < mill.speed_pct - AGREE_PCT
    if evidence.swings(frame) and mill.runs and not slows:
        follow_swing(frame, track)
        track.learn(usual_middle_mpa(frame, track), _quiet_spread(frame), frame.swing, stands_for, mean_is_zero=True)


def _learn_torque(frame: Frame, track: Track, mill: Evidence, stands_for: int) -> None:
    if abs(frame.mean) < UNLOADED_PCT and not abs(frame.mean - track.earlier(1)) > _ROCKING_PCT:
        track.learn_noise(frame.noise)
    if evidence.is_driving(frame) and mill.runs and not track.usual_amplitude:
        track.early_amplitude = min(frame.line, track.early_amplitude or inf)
    drives = evidence.is_driving(frame) and mill.ripple_pct > 0 and mill.may_run
    track.driving_frames = track.driving_frames + 1 if drives else max(0, track.driving_frames - 4)
    if drives and track.driving_frames >= _SETTLED_FRAMES:
        track.driving_frames = min(track.driving_frames, 2 * _SETTLED_FRAMES)
        track.learn(frame.mean, _quiet_spread(frame), frame.line, stands_for)


def _quiet_spread(frame: Frame) -> float:
    """The standard deviation without the noise."""
    return sqrt(max(frame.spread**2 - frame.noise**2, 0.0))
