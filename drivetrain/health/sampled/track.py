"""What health remembers of one torque, bending or speed channel, and how suspicion of it becomes a fault."""

from math import isnan, nan

import msgspec

from drivetrain.health.status import Cause, Diagnosis

# A plain sign must show in this many frames in a row. A rail or a step at rest could be a real overload for longer.
_FRAMES_TO_CONFIRM, _FRAMES_OF_OVERLOAD = 4, 8
# A weak sign must outweigh the sound frames, which count twice, by this long.
_DOUBT_TO_CONFIRM_S = 25.0
_DOUBTED_S, _LAGGING_S = 1.5, 8.0
# A channel at fault must follow the machine for this long to be believed again.
_RECOVERY_S = 5.0
# A plain sign on a shaft that surely turns is a dropout, however short. So many of them are a fault, if one is
# forgotten in this time. That fault ends after as long without one.
_DROPOUTS_TO_CONFIRM, _DROPOUT_MEMORY_S = 2.5, 60.0
# A figure reaches 10 s back, so its channel must have been sound for a little longer to clear an alarm.
_PROOF_S = 12.0
# A change within this many frames is abrupt: one holds the edge, and the next is the first to show the new level.
ABRUPT_FRAMES = 3
# A floating input moves by less than this in those frames.
WANDERING = 6.0
# How fast the recent span closes in from each side, for each frame.
_CLOSING = 0.3
# How fast the usual levels follow, as a share for each frame. A gauge's zero takes about six hours.
_LEARNING, _ZERO_LEARNING = 0.05, 5e-5
_FIRST_NOISE = 0.1
# So many values that all differ, go to and fro, and lie within this ratio show the noise of a live speed.
_KEPT_VALUES, _LEVEL_RATIO = 10, 1.02
# A load that has driven the mill for so many frames, within this share of its mean, only surges with the charge.
_SURGING_FRAMES, _SURGE_SHARE = 10, 0.15
# A load may surge by this share if it has passed its mean so many times, each within those frames. No start does that.
_DEEP_SURGE_SHARE, _SURGE_PASSES = 0.4, 5


class Assessment(msgspec.Struct, frozen=True, gc=False):
    """What one frame says of one channel."""

    cause: Cause | None = None
    # The sign is plain, so that a few frames confirm it. The samples are held back meanwhile.
    plain: bool = False
    # The channel has shown that it follows the machine, or is back where it belongs.
    lively: bool = False
    # The frame has too few samples to tell.
    unseen: bool = False
    # Nothing speaks against it yet, but the next frames may, so its samples are held back.
    waits: bool = False


# A frame with nothing against it, one that shows life, and one with too few samples to tell.
NOTHING_SEEN, LIVELY, UNSEEN = Assessment(), Assessment(lively=True), Assessment(unseen=True)


def plainly(cause: Cause) -> Assessment:
    return Assessment(cause, plain=True)


class DeepSurge(msgspec.Struct, omit_defaults=True):
    """Follows a driving load that goes far to and fro about its mean."""

    mean: float = 0.0
    is_above: bool = False
    passes: int = 0
    frames_since_pass: int = 0

    def follow(self, load: float, *, is_driving: bool) -> bool:
        """Take in a torque's frame. Returns whether the load surges."""
        if not is_driving or abs(load - self.mean) > _DEEP_SURGE_SHARE * abs(self.mean):
            self.mean, self.passes = load, 0
        if (load > self.mean) != self.is_above:
            self.is_above, self.passes, self.frames_since_pass = not self.is_above, self.passes + 1, 0
        self.frames_since_pass = min(self.frames_since_pass + 1, _SURGING_FRAMES)
        self.passes = min(self.passes, _SURGE_PASSES) if self.frames_since_pass < _SURGING_FRAMES else 0
        self.mean += (load - self.mean) / (_SURGING_FRAMES / 2)
        return self.passes == _SURGE_PASSES


class Track(msgspec.Struct, omit_defaults=True):
    """One channel's fault, the suspicion that may lead to one, and how the channel has looked while it was sound."""

    fault: Cause | None = None
    # Its mean when the fault was found.
    fault_level: float = 0.0
    # Since then it has changed faster than a floating input wanders.
    has_moved: bool = False
    # The cause of the latest frames, how many in a row have shown a plain sign, and the weight of all signs.
    suspected: Cause | None = None
    strikes: int = 0
    doubt_s: float = 0.0
    suspected_since: float = 0.0
    # The other channels have ruled out what the latest plain signs showed, and how often they have of late.
    is_ruled_out: bool = False
    dropouts: float = 0.0
    # For how long, without a break, it has been free of suspicion, and lively.
    sound_s: float = 0.0
    lively_s: float = 0.0
    # Frames since it last showed steady running.
    frames_since_running: int = 1000
    # Frames in a row in which a torque has driven the mill at a level load.
    driving_frames: int = 0
    # The means of the latest frames, the newest last, and the first of all.
    means: list[float] = []
    first_mean: float | None = None
    # The middle of the bending's range in the first frame of whole turns.
    first_middle: float | None = None
    # The lowest and highest of its recent means. They close in slowly, so they span what it did in the last minute.
    recent_low: float | None = None
    recent_high: float = 0.0
    # In running: its mean, its spread without noise, and the amplitude of its ripple or swing. 0 until it is known.
    usual_mean: float = 0.0
    usual_spread: float = 0.0
    usual_amplitude: float = 0.0
    # Until then, the weakest ripple with which a torque has driven the mill at a running speed.
    early_amplitude: float = 0.0
    # It has had the fine noise of a live analogue signal.
    was_noisy: bool = False
    # A torque's noise without load.
    usual_noise: float = 0.0
    # A torque has answered a change of speed after running without load, as on a motor that is run uncoupled.
    runs_unloaded: bool = False
    # Frames in a row in which a torque has at most wandered, and whether the mill has stood long among them.
    still_frames: int = 0
    was_still_at_rest: bool = False
    # Frames since a torque last rose and fell back as in a shock.
    frames_since_shock: int = 1000
    # The swing of the bending, as long as it has not fallen far.
    level_swing: float = 0.0
    # The mean of the latest frames in a row in which a torque has driven the mill, and their number.
    driven_mean: float = 0.0
    driven_frames: int = 0
    deep_surge: DeepSurge = msgspec.field(default_factory=DeepSurge)
    waits: bool = False
    # It has done what the machine cannot, though not for long enough to be at fault.
    is_discredited: bool = False
    # A speed has been level at the one that the bending showed, so that shaft bends once a turn and not twice.
    fits_bending: bool = False
    # Of a speed that comes as values: the latest, and by how much they have been going to and fro.
    values: list[float] = []
    scatter: float = 0.0

    @property
    def is_proved(self) -> bool:
        return self.fault is None and self.sound_s >= _PROOF_S

    @property
    def is_settled(self) -> bool:
        """It is proved, has just shown steady running, and has had no shock or dropout of late."""
        is_calm = not (self.dropouts or self.waits) and self.frames_since_shock > ABRUPT_FRAMES
        return self.is_proved and self.frames_since_running == 0 and is_calm

    @property
    def is_doubted(self) -> bool:
        """More than one frame has spoken against it, but it is not yet at fault."""
        return self.doubt_s > _DOUBTED_S

    @property
    def is_suspect(self) -> bool:
        """It is doubted for more than a start or a stop explains, in which sound channels may lag behind each other."""
        return self.is_doubted and (self.strikes > 0 or self.doubt_s > _LAGGING_S)

    @property
    def was_just_running(self) -> bool:
        """Whatever it shows now began abruptly out of steady running."""
        return self.frames_since_running < ABRUPT_FRAMES or self.strikes > 0

    @property
    def recent_span(self) -> float:
        return nan if self.recent_low is None else self.recent_high - self.recent_low

    def was_lately_under(self, size: float) -> bool:
        """Whether its mean has been this near to zero within about a minute."""
        return self.recent_low is not None and self.recent_low < size and self.recent_high > -size

    def earlier(self, frames: int) -> float:
        """Its mean so many frames ago, or NaN."""
        return self.means[-frames] if len(self.means) >= frames else nan

    def learn(self, mean: float, spread: float, amplitude: float, frames: int, *, mean_is_zero: bool = False) -> None:
        """Take in so many like frames of steady running in which the channel was lively."""
        weight = 1 - (1 - _LEARNING) ** frames if self.usual_amplitude else 1.0
        mean_weight = frames * _ZERO_LEARNING if mean_is_zero and self.usual_amplitude else weight
        self.usual_mean += mean_weight * (mean - self.usual_mean)
        self.usual_spread += weight * (spread - self.usual_spread)
        self.usual_amplitude += weight * (amplitude - self.usual_amplitude)
        self.frames_since_running, self.runs_unloaded = -1, False

    def follow_load(self, mean: float, *, is_driving: bool) -> bool:
        """Take in a torque's frame. Returns whether the load has long stayed about the same, though it may surge."""
        stays = is_driving and abs(mean - self.driven_mean) < _SURGE_SHARE * abs(mean)
        self.driven_frames = min(self.driven_frames + 1, _SURGING_FRAMES) if stays else 0
        self.driven_mean += (mean - self.driven_mean) / (self.driven_frames + 1)
        return self.deep_surge.follow(mean, is_driving=is_driving) or self.driven_frames == _SURGING_FRAMES

    def follow_value(self, value: float) -> None:
        """Take in a speed that was sent as a value."""
        if len(self.values) >= 2:
            before, now = self.values[-1] - self.values[-2], value - self.values[-1]
            self.scatter += 4 * _LEARNING * (min(abs(before), abs(now)) * (before * now < 0) - self.scatter)
        self.values = values = [*self.values[1 - _KEPT_VALUES :], value]
        if not self.was_noisy and len(set(values)) == _KEPT_VALUES and max(values) < _LEVEL_RATIO * min(values):
            turns = sum((b - a) * (c - b) < 0 for a, b, c in zip(values, values[1:], values[2:], strict=False))
            self.was_noisy = turns >= _KEPT_VALUES / 3

    @property
    def keeps_value(self) -> bool:
        """The last two values of a speed are alike."""
        return len(self.values) >= 2 and max(self.values[-2:]) < _LEVEL_RATIO * min(self.values[-2:])

    @property
    def holds_value(self) -> bool:
        """A speed that comes as values has lost the noise that it had, but for a flicker of its last bit."""
        is_held = len(self.values) == _KEPT_VALUES and len(set(self.values)) <= 2
        return self.was_noisy and is_held and max(self.values) < _LEVEL_RATIO * min(self.values)

    def learn_noise(self, noise: float) -> None:
        """The first frame may hold a shock, and so counts for little."""
        self.usual_noise += 4 * _LEARNING * (min(noise, 2 * self.usual_noise + _FIRST_NOISE) - self.usual_noise)

    def step(
        self, channel: str, seen: Assessment, mean: float, end: float, seconds: float, *, may_confirm: bool, turns: bool
    ) -> Diagnosis | None:
        """Take in the assessment of a frame that ends at `end`, in which the shaft surely `turns` at a level speed.

        Returns a fault that begins or ends with it.
        """
        self.has_moved |= self.fault is not None and abs(mean - self.earlier(ABRUPT_FRAMES)) > WANDERING
        self.means = [*self.means[1 - ABRUPT_FRAMES :], mean]
        self.frames_since_running, self.frames_since_shock = self.frames_since_running + 1, self.frames_since_shock + 1
        if self.first_mean is None and not isnan(mean):
            self.first_mean = mean
        if self.recent_low is None or isnan(mean):
            self.recent_low, self.recent_high = None if isnan(mean) else mean, mean
        else:
            self.recent_low, self.recent_high = (
                min(mean, self.recent_low + _CLOSING),
                max(mean, self.recent_high - _CLOSING),
            )
        self.lively_s, self.waits = self.lively_s + seconds if seen.lively else 0.0, seen.waits
        self.suspected, self.strikes = seen.cause, self.strikes + 1 if seen.plain and not self.fault else 0
        # A real shock may look like noise or hum for a moment.
        ruled_out = self.strikes > 0 and (self.is_ruled_out or (turns and seen.cause not in (Cause.HUM, Cause.NOISE)))
        self.dropouts = max(0.0, self.dropouts - seconds / _DROPOUT_MEMORY_S) + (ruled_out and not self.is_ruled_out)
        self.is_ruled_out = ruled_out
        if self.fault:
            if self.lively_s < (_DROPOUT_MEMORY_S if self.fault is Cause.DROPOUTS else _RECOVERY_S):
                return None
            ended, self.fault = self.fault, None
            return Diagnosis(end, channel, ended, None)
        if seen.cause is None:
            self.doubt_s = max(0.0, self.doubt_s - 2 * seconds)
            self.sound_s = 0.0 if self.doubt_s or seen.unseen else self.sound_s + seconds
            return None
        if not self.doubt_s:
            self.suspected_since = end - seconds
        self.doubt_s, self.sound_s = self.doubt_s + seconds, 0.0
        if ruled_out and self.dropouts >= _DROPOUTS_TO_CONFIRM:
            return self.confirm(channel, Cause.DROPOUTS, end)
        needed = _FRAMES_OF_OVERLOAD if seen.cause in (Cause.RAIL, Cause.OFFSET) else _FRAMES_TO_CONFIRM
        if not may_confirm or (self.strikes < needed and self.doubt_s < _DOUBT_TO_CONFIRM_S):
            return None
        return self.confirm(channel, seen.cause, end)

    def confirm(self, channel: str, cause: Cause, time: float) -> Diagnosis:
        self.fault, self.fault_level, self.strikes, self.doubt_s = cause, self.means[-1], 0, 0.0
        self.sound_s, self.is_ruled_out, self.has_moved = 0.0, False, False
        return Diagnosis(time, channel, cause, self.suspected_since)
