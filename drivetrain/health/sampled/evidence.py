"""What a frame shows by itself, and what the sound channels together show of the mill. All limits are chosen."""

from dataclasses import dataclass
from math import inf, nan

from drivetrain.health.sampled.frames import Frame
from drivetrain.health.status import Cause

# Torque, in % of rated: less is no load, and more drives the mill.
UNLOADED_PCT, DRIVING_PCT = 12.0, 25.0
# Speed, in % of rated: less is rest, an inching drive stays under the second, and from the third on a frame holds a
# whole turn, so that the gauges must show it.
RESTING_PCT, INCHING_PCT, RUNNING_PCT = 0.4, 12.0, 35.0
# A mill that loses this much speed in a second is not being driven.
_LOSING_PCT_PER_S = 3.0
# A line is ripple from this amplitude in % of rated, if it stands this many times over the noise. The surveyed
# drivetrains have about ten times as much.
_RIPPLE_PCT, _RIPPLE_OVER_NOISE = 0.3, 4.0
# More ripple than barring makes.
STRONG_RIPPLE_PCT = 1.0
# The smallest swing of a shaft that turns under its own weight and a mesh, as an amplitude. The first share of the
# signal bears out a speed that is known; the second shows the speed by itself.
_SWING_MPA, _SWING_SHARE, _CLEAR_SWING_SHARE = 0.25, 0.2, 0.5
# A held value flickers over this many steps at most. A live analogue signal spans more, and seldom repeats itself.
_FLICKER_LEVELS, _NOISY_LEVELS, _NOISY_CHANGING = 2.5, 8.0, 0.5
# Hum is a fault once it is this share of the signal's power.
_HUM_SHARE = 0.5


def has_ripple(torque: Frame) -> bool:
    return torque.line >= _RIPPLE_PCT and torque.line >= _RIPPLE_OVER_NOISE * torque.line_noise


def is_driving(torque: Frame) -> bool:
    """It carries load with the ripple of a turning drivetrain, which no failed gauge gives."""
    return abs(torque.mean) > DRIVING_PCT and has_ripple(torque)


def swings(bending: Frame) -> bool:
    return bending.swing >= _SWING_MPA and bending.swing_share >= _SWING_SHARE


def shown_speed_pct(bending: Frame) -> float:
    """The speed that the bending shows beyond doubt, or NaN."""
    return bending.swing_pct if swings(bending) and bending.swing_share >= _CLEAR_SWING_SHARE else nan


def is_held(frame: Frame) -> bool:
    """It stands still, but for a flicker of its last bit."""
    return frame.levels <= _FLICKER_LEVELS


def is_noisy(frame: Frame) -> bool:
    return frame.levels >= _NOISY_LEVELS and frame.changing >= _NOISY_CHANGING


def interference(frame: Frame, most_hum: float, most_noise: float) -> Cause | None:
    """Hum or noise that swamps a signal."""
    if frame.hum > most_hum and frame.hum**2 / 2 > _HUM_SHARE * frame.spread**2:
        return Cause.HUM
    return Cause.NOISE if frame.noise > most_noise else None


@dataclass(slots=True)
class Evidence:
    """What the channels that are not at fault show of the mill in one frame. What none of them shows is NaN."""

    # The measured speed, and how fast it changes in % a second. It is `prompt` if it is sampled, so that it cannot lag.
    speed_pct: float = nan
    acceleration: float = nan
    speed_is_level: bool = False
    speed_is_prompt: bool = False
    # That speed was an inching drive's, or less, within the last minute.
    just_rested: bool = False
    # It showed rest a few frames ago, and has not been fast of late.
    leaves_rest: bool = False
    # The speed that the bending shows.
    shown_pct: float = nan
    shown_is_level: bool = False
    # The bending is measured, and does not swing.
    bending_rests: bool = False
    # The largest torque, and the strongest ripple of a torque that drives the mill at a level load.
    load_pct: float = nan
    ripple_pct: float = 0.0
    # That ripple is about as strong as it has been in steady running, or stronger.
    ripple_is_usual: bool = False
    # That load has not changed since it was last seen in steady running.
    load_is_usual: bool = False
    # The largest change of any gauge in the latest frames, in % or MPa.
    stirring: float = inf
    # The mill's other drive runs steadily.
    other_drive_runs: bool = False

    @property
    def speed_runs(self) -> bool:
        return self.speed_is_level and self.speed_pct >= RUNNING_PCT

    @property
    def surely_runs(self) -> bool:
        """A sign that cannot lag shows the shaft at a level running speed."""
        return (self.speed_runs and self.speed_is_prompt) or (self.shown_is_level and self.shown_pct >= RUNNING_PCT)

    @property
    def runs(self) -> bool:
        return self.surely_runs or self.speed_runs

    @property
    def may_run(self) -> bool:
        """No speed speaks against running, as one does that is low or changing."""
        return self.runs or not (self.speed_pct >= 0 or self.shown_pct >= 0)

    @property
    def outruns_inching(self) -> bool:
        """The mill is faster than an inching drive, which may load the pinion's shaft alone."""
        return self.speed_pct > INCHING_PCT or self.shown_pct >= 0

    @property
    def begins_to_creep(self) -> bool:
        return self.speed_pct >= RESTING_PCT and self.leaves_rest and not self.outruns_inching

    @property
    def creeps_on(self) -> bool:
        """An inching drive keeps its speed."""
        is_level = self.speed_is_prompt and self.speed_is_level
        return is_level and self.speed_pct >= RESTING_PCT and not (self.outruns_inching or self.leaves_rest)

    @property
    def loses_speed(self) -> bool:
        return self.speed_is_prompt and self.acceleration < -_LOSING_PCT_PER_S

    @property
    def rests(self) -> bool:
        return self.speed_pct < RESTING_PCT
