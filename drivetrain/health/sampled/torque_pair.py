"""Compares the torques of a drive's two shafts, which agree through the reducer's ratio. All limits are chosen."""

from math import copysign

import msgspec

from drivetrain.health.sampled.evidence import DRIVING_PCT, UNLOADED_PCT, Evidence, has_ripple
from drivetrain.health.sampled.torque import TorqueGauge
from drivetrain.health.sampled.track import ABRUPT_FRAMES, Track
from drivetrain.health.status import Cause

# The two torques may differ by the first until their usual difference is known, and then by the second from it, plus
# a share of any change of load. Within the third they agree closely.
_FIRST_GAP_PCT, _GAP_PCT, _GAP_OF_LOAD, _CLOSE_PCT = 25.0, 6.0, 0.15, 2.0
# One torque has stepped alone if it moved by more than the first, and the other by less than this share of that.
_LONE_STEP_PCT, _OTHER_STEP_SHARE = 20.0, 0.25
# An inching drive may load the pinion's shaft alone, but by less than the first in two frames, or the second if a
# speed shows that the mill has begun to move.
_INCHING_STEP_PCT, _INCHING_JOLT_PCT = 60.0, 120.0
# Two gauges move together if one changes by more than this in a second, and the other within this share of that.
_MOVING_PCT_PER_S, _TOGETHER_SHARE = 1.0, 0.35
# A step that the other gauge has not denied holds its samples back for so many frames, and is then kept in mind.
_UNDENIED_FRAMES = 3
# A mill gains speed under a torque that has stepped to over the first. It is watched for so many frames, in which one
# that only rocks loses speed too. In the first two it may still have been rolling backwards.
_ACCELERATING_PCT, _WATCHED_FRAMES, _TURNING_ROUND_FRAMES = 100.0, 6, 2
# Running is settled after the first number of frames. If two gauges have parted before, it shows within the second
# which of them goes on drifting, by more than this. After that, the usual load decides.
_SETTLED_FRAMES, _WAITED_FRAMES, _DRIFTED_PCT = 12, 40, 4.0
# Both have stepped with the load if they have moved by this many times its usual surge.
_STEP_OVER_SURGE = 3.0
# The usual difference is the mean of the first frames, and then follows over about six hours, as a zero drifts.
_KNOWN_FRAMES, _FIRST_FRAMES, _DRIFT_FRAMES = 5, 20, 20_000
# Running in which the two have parted is taken back for this many frames at most.
_MOST_PARTED_FRAMES = 300
# The pinion's gauge sags if the difference falls by this much from its mean of so many frames. That takes a tenth off
# the damage to the teeth.
_SAG_PCT, _RECENT_FRAMES = 0.7, 60
# The motor's ripple must be at least this share of the pinion's to stand in for it.
_STAND_IN_SHARE = 0.98
# A frame with a greater range holds a shock. Shocks are weighed by about the slope of an S-N line, and this share of
# that weight is kept at each new one.
_SHOCK_RANGE_PCT, _SHOCK_POWER, _SHOCKS_KEPT = 60.0, 6, 0.98


class TorquePair(msgspec.Struct, omit_defaults=True):
    """Compares the two shafts' torques, in % of rated and without sign, and remembers which left the other."""

    # The frames learnt from, the usual excess of the pinion over the motor, and the load at which that holds.
    frames: int = 0
    gap_pct: float = 0.0
    load_pct: float = 0.0
    # -1 if the gauges' signs are opposite, and 0 until both have been loaded alike.
    sign: float = 0.0
    # Both loads when they last agreed closely, and whether it is the pinion's that has moved away since.
    motor_agreed_pct: float = 0.0
    pinion_agreed_pct: float = 0.0
    agreed_in_running: bool = False
    pinion_moved: bool | None = None
    # How far apart they were when that last showed.
    moved_pct: float = 0.0
    # Frames in a row of level running.
    running_frames: int = 0
    # While one has stepped away alone: whether it is the pinion's, and how far.
    lone_step: tuple[bool, float] | None = None
    # The weight of each shaft's recent shocks.
    motor_shocks: float = 0.0
    pinion_shocks: float = 0.0
    # Frames since that step, for as long as the other gauge has not shown that it is alive. Else None.
    undenied_frames: int | None = None
    # The gauges agreed when one of them last read no load, and neither has stepped alone since.
    zeros_agree: bool = True
    # What the pinion's gauge read when it was suspected of a shift at rest, until the motor's load has tested that.
    shift_at_rest_pct: float = 0.0
    # The two loads without their surging: early in this running, and now.
    first_loads_pct: tuple[float, float] = (0.0, 0.0)
    loads_pct: tuple[float, float] = (0.0, 0.0)
    # By how much both usually change in two frames of running.
    surge_pct: float = 0.0
    # One is at fault, and they have been watched afresh since.
    has_blamed: bool = False
    # They have parted, and it is not yet clear which one is wrong.
    is_undecided: bool = False
    # Frames of running since they last agreed closely, if the pinion's now reads too little.
    parted_frames: int = 0
    # Frames of running since they last agreed closely at a difference that is small, or has long been known.
    unsure_frames: int = 0
    # The excess of the pinion over the motor in the last minute of this running, and whether the latest frame had less.
    recent_gap_pct: float = 0.0
    sags: bool = False

    @property
    def is_settled(self) -> bool:
        """Their usual difference is known, and they keep to it closely."""
        agree = self.agreed_in_running and self.pinion_moved is None
        agree = agree and not (self.lone_step or self.is_undecided or self.parted_frames or self.sags)
        return agree and self.frames > _FIRST_FRAMES and self.running_frames >= _SETTLED_FRAMES

    @property
    def wide_gap_pct(self) -> float | None:
        """The usual excess of the pinion's torque over the motor's, if it is more than a reducer's losses explain."""
        return self.gap_pct if self.frames >= _KNOWN_FRAMES and abs(self.gap_pct) > _GAP_PCT else None

    @property
    def is_in_doubt(self) -> bool:
        """They have parted and neither is blamed yet, or differ widely and have yet to show that this does not grow."""
        return self.is_undecided or (0 < self.frames < _WAITED_FRAMES and abs(self.gap_pct) > _GAP_PCT / 2)

    @property
    def _signs(self) -> tuple[float, ...]:
        """Those that the gauges may have against each other."""
        return (self.sign,) if self.sign else (1.0, -1.0)

    @property
    def has_lone_step(self) -> bool:
        return self.lone_step is not None and self.undenied_frames is None

    def wrong_level_frames(self, pinion: Track) -> int:
        """For how long the pinion's gauge may have read too little. One that has drifted was wrong before it showed."""
        return self.unsure_frames if pinion.fault is Cause.OTHER_TORQUE else self.parted_frames

    def odd_one(
        self, motor: TorqueGauge, pinion: TorqueGauge, stands_for: int, mill: Evidence, *, running: bool
    ) -> TorqueGauge | None:
        """Take in a frame that `stands_for` so many like it.

        Returns the gauge to blame if one steps or reverses alone, or if they part in level running.
        """
        self._follow_running(motor, pinion, running)
        if min(motor.load_pct, pinion.load_pct) < UNLOADED_PCT:
            self.zeros_agree = abs(motor.load_pct - pinion.load_pct) < DRIVING_PCT
        if stepped_one := self._stepped_alone(motor, pinion, mill):
            self.zeros_agree = False
            return stepped_one
        if self._keeps_shift(motor, pinion):
            return pinion
        load_pct = (motor.load_pct + pinion.load_pct) / 2
        gap_pct = pinion.load_pct - motor.load_pct
        if min(motor.load_pct, pinion.load_pct) > DRIVING_PCT and (
            reversed_one := self._reversed(motor, pinion, running)
        ):
            return reversed_one
        error_pct = abs(gap_pct - self.gap_pct * min(load_pct / (self.load_pct or 1.0), 1.0))
        self._follow(motor, pinion, error_pct, running)
        self._follow_parting(load_pct, gap_pct, stands_for, running)
        if not running:
            self._weigh_shocks(motor, pinion)
            return None
        allowed_pct = _GAP_PCT + _GAP_OF_LOAD * abs(motor.load_pct - self.load_pct + self.gap_pct / 2)
        allowed_pct = min(
            allowed_pct, _GAP_PCT + _GAP_OF_LOAD * abs(pinion.load_pct - self.load_pct - self.gap_pct / 2)
        )
        if error_pct > allowed_pct and self.frames < _KNOWN_FRAMES and abs(gap_pct) <= _FIRST_GAP_PCT:
            # What little was learnt may have come from a run-up.
            self.frames, error_pct = 0, abs(gap_pct)
        if error_pct > (allowed_pct if self.frames else _FIRST_GAP_PCT):
            if at_fault := [gauge for gauge in (pinion, motor) if gauge.track.fault]:
                return self._still_odd(motor, pinion, at_fault[0])
            self.has_blamed = False
            return self._moved_one(motor, pinion)
        is_sound = not (motor.track.fault or pinion.track.fault) and load_pct > DRIVING_PCT
        if is_sound and (self.frames < _FIRST_FRAMES or error_pct < _GAP_PCT / 2):
            self.frames += 1
            weight = 1 / self.frames if self.frames <= _FIRST_FRAMES else stands_for / _DRIFT_FRAMES
            self.gap_pct += weight * (gap_pct - self.gap_pct)
            self.load_pct += weight * (load_pct - self.load_pct)
        # A gauge that has drifted back to just inside the limit is not believed yet.
        at_fault = [gauge for gauge in (pinion, motor) if gauge.track.fault is Cause.OTHER_TORQUE]
        return at_fault[0] if at_fault and self.frames and error_pct > allowed_pct / 2 else None

    def _follow_running(self, motor: TorqueGauge, pinion: TorqueGauge, running: bool) -> None:
        self.is_undecided = False
        self.running_frames = min(self.running_frames + 1, _WAITED_FRAMES) if running else self.running_frames * 3 // 4
        step_pct = min(abs(each.load_pct - abs(each.track.earlier(2))) for each in (motor, pinion))
        if running and step_pct > max(_GAP_PCT, _STEP_OVER_SURGE * self.surge_pct):
            # The load itself has changed, as at the end of a slow ramp, so what they read before is no yardstick.
            self.running_frames, self.agreed_in_running = 1, False
        if running and step_pct >= 0:
            self.surge_pct += (step_pct - self.surge_pct) / _SETTLED_FRAMES
        weight, (motor_pct, pinion_pct) = 1 / min(max(self.running_frames, 1), _SETTLED_FRAMES / 2), self.loads_pct
        self.loads_pct = (
            motor_pct + weight * (motor.load_pct - motor_pct),
            pinion_pct + weight * (pinion.load_pct - pinion_pct),
        )
        if self.running_frames <= _SETTLED_FRAMES / 2:
            self.first_loads_pct = self.loads_pct

    def _follow_parting(self, load_pct: float, gap_pct: float, stands_for: int, running: bool) -> None:
        if not running:
            if load_pct < DRIVING_PCT:
                self.parted_frames = self.unsure_frames = 0
            return
        mean_gap_pct = self.loads_pct[1] - self.loads_pct[0]
        weight = 1.0 if self.running_frames <= _SETTLED_FRAMES / 2 else stands_for / _RECENT_FRAMES
        self.recent_gap_pct += weight * (mean_gap_pct - self.recent_gap_pct)
        self.sags = gap_pct < self.recent_gap_pct - _SAG_PCT
        excess_pct = mean_gap_pct - self.gap_pct * min(load_pct / (self.load_pct or 1.0), 1.0)
        # A difference that was there from the outset is not trusted until it has shown that it does not grow.
        least_pct = excess_pct + min(self.gap_pct, 0.0) * (self.frames < _WAITED_FRAMES)
        is_short = self.frames > 0 and least_pct < -(_CLOSE_PCT / 2 if self.parted_frames else _CLOSE_PCT)
        is_short |= mean_gap_pct < self.recent_gap_pct - _SAG_PCT
        # The loads are means of the latest frames, so the parting is older than its first sign.
        lag = _SETTLED_FRAMES
        self.parted_frames = min(max(self.parted_frames + 1, lag), _MOST_PARTED_FRAMES) if is_short else 0
        is_known = abs(self.gap_pct) < _GAP_PCT / 2 or self.frames > _MOST_PARTED_FRAMES
        is_sure = is_known and abs(excess_pct) < _CLOSE_PCT / 2
        self.unsure_frames = 0 if is_sure else min(self.unsure_frames + 1, _MOST_PARTED_FRAMES)

    def _watch_afresh(self, motor: TorqueGauge, pinion: TorqueGauge) -> None:
        self.pinion_moved, self.agreed_in_running, self.running_frames = None, False, 1
        self.first_loads_pct = self.loads_pct = (motor.load_pct, pinion.load_pct)

    def _pinion_drifts(self) -> bool | None:
        """Whether it is the pinion's that has drifted alone in this running. None if neither has."""
        motor_pct, pinion_pct = (
            abs(now - first) for now, first in zip(self.loads_pct, self.first_loads_pct, strict=True)
        )
        has_one = max(motor_pct, pinion_pct) > max(_DRIFTED_PCT, 3 * min(motor_pct, pinion_pct))
        return pinion_pct > motor_pct if has_one else None

    def _still_odd(self, motor: TorqueGauge, pinion: TorqueGauge, blamed: TorqueGauge) -> TorqueGauge:
        """A drift can hide in a changing load. If the blamed gauge then stays level, the blame passes on."""
        if not self.has_blamed or self.running_frames >= _WAITED_FRAMES:
            self.has_blamed = True
            self._watch_afresh(motor, pinion)
        if blamed.track.fault is not Cause.OTHER_TORQUE or (pinion_drifts := self._pinion_drifts()) is None:
            return blamed
        # A load that rises as fast as the blamed gauge falls looks the same, but leaves that one far from the usual.
        drifting = pinion if pinion_drifts else motor
        return max(blamed, drifting, key=lambda gauge: abs(gauge.load_pct - (self.load_pct or 100.0)))

    def _moved_one(self, motor: TorqueGauge, pinion: TorqueGauge) -> TorqueGauge | None:
        """Of two gauges that have parted in level running, the one that is wrong, or None if that has yet to show."""
        near, far = sorted((motor, pinion), key=lambda gauge: abs(gauge.load_pct - self.load_pct))
        is_usual = self.frames > 0 and abs(near.load_pct - self.load_pct) < _FIRST_GAP_PCT / 2
        if is_usual and self.pinion_moved is None and abs(far.load_pct - near.load_pct) > _FIRST_GAP_PCT:
            # So wide a gap would raise alarms before a drift had shown.
            return far
        pinion_moved = self._pinion_drifts() if self.pinion_moved is None else self.pinion_moved
        if pinion_moved is not None:
            moved, usual_pct = (pinion, self.gap_pct / 2) if pinion_moved else (motor, -self.gap_pct / 2)
            # A surge of the charge may take it past the usual load for a moment.
            loads_pct = (moved.load_pct, self.loads_pct[pinion_moved])
            if not self.frames or max(abs(each - self.load_pct - usual_pct) for each in loads_pct) > _GAP_PCT / 2:
                return moved
            # It has moved to the usual load, as a sound gauge does when a run-up ends. So watch them afresh.
            self._watch_afresh(motor, pinion)
        self.is_undecided = self.running_frames < (_WAITED_FRAMES if self.frames else 0)
        if self.is_undecided:
            return None
        return max(motor, pinion, key=lambda gauge: abs(gauge.load_pct - (self.load_pct or 100.0)))

    def _stepped_alone(self, motor: TorqueGauge, pinion: TorqueGauge, mill: Evidence) -> TorqueGauge | None:
        """The reducer is too light to take up a lasting difference, in any state."""
        signs = self._signs
        apart_pct = min(abs(pinion.frame.mean - sign * motor.frame.mean) for sign in signs)
        if motor.track.fault or pinion.track.fault or motor.is_clipped or pinion.is_clipped:
            self.lone_step = None
        elif self.lone_step is None:
            motor_pct, pinion_pct = (abs(gauge.frame.mean - gauge.track.earlier(2)) for gauge in (motor, pinion))
            smaller_pct, step_pct = sorted((motor_pct, pinion_pct))
            is_alone = step_pct > _LONE_STEP_PCT and smaller_pct < _OTHER_STEP_SHARE * step_pct
            is_alone = is_alone or step_pct - smaller_pct > _INCHING_STEP_PCT > smaller_pct
            most_pct = _INCHING_JOLT_PCT if mill.begins_to_creep else _INCHING_STEP_PCT
            may_be_inched = motor.load_pct < UNLOADED_PCT and not mill.outruns_inching and step_pct < most_pct
            if is_alone and apart_pct < 1.5 * step_pct and not may_be_inched:
                if min(abs(pinion.track.earlier(1) - sign * motor.track.earlier(1)) for sign in signs) < apart_pct / 4:
                    # They still agreed in the frame before, which may have held a real step.
                    motor_pct, pinion_pct = (abs(each.frame.mean - each.track.earlier(1)) for each in (motor, pinion))
                self.lone_step, self.undenied_frames = (pinion_pct > motor_pct, step_pct), 0
        # Without the sign, a shifted gauge may seem to agree for a moment.
        may_end = self.sign or self.undenied_frames is not None
        if self.lone_step is None or (may_end and apart_pct < max(self.lone_step[1] / 2, _LONE_STEP_PCT)):
            self.lone_step = self.undenied_frames = None
            return None
        stepped, other = (pinion, motor) if self.lone_step[0] else (motor, pinion)
        is_let_go = stepped.load_pct < UNLOADED_PCT and not mill.outruns_inching
        if is_let_go and self.undenied_frames is not None and other.track.suspected is Cause.OFFSET:
            # An inching drive has let go, and its load had hidden the other gauge's step.
            self.lone_step, stepped, other = (other is pinion, apart_pct), other, stepped
        # A dead gauge does not follow a real step either, so the other must show that it is alive.
        together = [sign for sign in signs if _move_together(stepped, other, sign)]
        is_refuted = (self.undenied_frames or 0) >= _TURNING_ROUND_FRAMES and _has_no_effect(stepped, other, mill)
        if self.undenied_frames is None or has_ripple(other.frame) or together or is_refuted:
            self.undenied_frames, self.sign = None, together[0] if together else self.sign
            return stepped
        self.undenied_frames = min(self.undenied_frames, _WATCHED_FRAMES) + 1
        return None

    def _keeps_shift(self, motor: TorqueGauge, pinion: TorqueGauge) -> bool:
        """The motor takes over a load that an inching drive has held, but its torque adds to a shifted zero."""
        if motor.track.fault or pinion.track.fault:
            self.shift_at_rest_pct = 0.0
        elif motor.load_pct < UNLOADED_PCT and pinion.track.suspected is Cause.OFFSET:
            self.shift_at_rest_pct = pinion.frame.mean
        if shift_pct := self.shift_at_rest_pct:
            error_pct = min(abs(pinion.frame.mean - sign * motor.frame.mean - shift_pct) for sign in self._signs)
            if error_pct > _OTHER_STEP_SHARE * abs(shift_pct):
                self.shift_at_rest_pct = 0.0
        return 0 < 2 * _OTHER_STEP_SHARE * abs(self.shift_at_rest_pct) < motor.load_pct

    def waiting_one(self, motor: TorqueGauge, pinion: TorqueGauge) -> TorqueGauge | None:
        """The gauge that has just stepped alone, without a shock, while the other has yet to show that it is alive."""
        if self.lone_step is None or self.undenied_frames is None:
            return None
        stepped = pinion if self.lone_step[0] else motor
        if self.undenied_frames > (_WATCHED_FRAMES if stepped.load_pct > _ACCELERATING_PCT else _UNDENIED_FRAMES):
            return None
        return (
            stepped if stepped.load_pct >= UNLOADED_PCT and stepped.track.frames_since_shock > ABRUPT_FRAMES else None
        )

    def _reversed(self, motor: TorqueGauge, pinion: TorqueGauge, running: bool) -> TorqueGauge | None:
        """Of two loaded gauges, the one that has changed its sign alone."""
        sign = copysign(1, motor.frame.mean * pinion.frame.mean)
        error_pct = abs(pinion.load_pct - motor.load_pct - self.gap_pct)
        # A gauge that agrees in running, but for its sign, has been wired the other way round, or else has shifted.
        if error_pct < (_CLOSE_PCT * (running and self.zeros_agree) if self.sign else _FIRST_GAP_PCT):
            self.sign = sign
        if sign != -self.sign:
            return None
        suspects = [gauge for gauge in (pinion, motor) if gauge.track.fault]
        suspects += [gauge for gauge in (pinion, motor) if gauge.track.strikes]
        # A load that comes or swings takes both shafts with it, so one that has stood still has missed it.
        suspects += [gauge for gauge in (pinion, motor) if gauge.track.still_frames >= _SETTLED_FRAMES]
        stepped = max(motor, pinion, key=lambda gauge: abs(gauge.frame.mean - gauge.track.earlier(ABRUPT_FRAMES)))
        return suspects[0] if suspects else stepped

    def _follow(self, motor: TorqueGauge, pinion: TorqueGauge, error_pct: float, running: bool) -> None:
        # A surge that is as large as the difference would hide which of them has moved.
        surges = running and self.surge_pct > _GAP_PCT / 2 and self.running_frames >= _SETTLED_FRAMES
        motor_now_pct, pinion_now_pct = self.loads_pct if surges else (motor.load_pct, pinion.load_pct)
        if error_pct < _CLOSE_PCT:
            # A mean of the latest frames, since the charge swings the load from one to the next.
            weight = 1.0 if abs(motor_now_pct - self.motor_agreed_pct) > _GAP_PCT else 0.1
            self.motor_agreed_pct += weight * (motor_now_pct - self.motor_agreed_pct)
            self.pinion_agreed_pct += weight * (pinion_now_pct - self.pinion_agreed_pct)
            self.pinion_moved, self.agreed_in_running = None, running
            return
        stepped = [abs(gauge.load_pct - abs(gauge.track.earlier(2))) for gauge in (motor, pinion)]
        drifted = [abs(motor_now_pct - self.motor_agreed_pct), abs(pinion_now_pct - self.pinion_agreed_pct)]
        for motor_pct, pinion_pct in (drifted, stepped) if running and self.agreed_in_running else (stepped,) * running:
            # Once the load itself has changed by half of what they differ, that no longer tells which one moved.
            if min(motor_pct, pinion_pct) < error_pct / 2 and abs(motor_pct - pinion_pct) > error_pct / 3:
                self.pinion_moved, self.moved_pct = pinion_pct > motor_pct, error_pct
                return
        if error_pct > 2 * self.moved_pct:
            # Most of the difference came while the load was changing.
            self.pinion_moved = None

    def _weigh_shocks(self, motor: TorqueGauge, pinion: TorqueGauge) -> None:
        ranges_pct = [gauge.frame.highest - gauge.frame.lowest for gauge in (motor, pinion)]
        # What only one shaft shows may be a failure.
        if min(ranges_pct) > _SHOCK_RANGE_PCT and not (motor.track.fault or pinion.track.fault):
            self.motor_shocks = _SHOCKS_KEPT * self.motor_shocks + (ranges_pct[0] / 100) ** _SHOCK_POWER
            self.pinion_shocks = _SHOCKS_KEPT * self.pinion_shocks + (ranges_pct[1] / 100) ** _SHOCK_POWER

    def stand_in_factor(self, motor: Track, pinion: Track, *, running: bool) -> float:
        """What the motor's torque is multiplied by to stand in for the pinion's, or 0 if it swings less in running."""
        factor = max(1.0, 1 + self.gap_pct / (self.load_pct or 100.0))
        if not running:
            factor = max(factor, (self.pinion_shocks / (self.motor_shocks or 1.0)) ** (1 / _SHOCK_POWER))
        elif factor * motor.usual_spread < _STAND_IN_SHARE * pinion.usual_spread:
            return 0.0
        return (self.sign or 1.0) * round(factor, 2)


def _move_together(one: TorqueGauge, other: TorqueGauge, sign: float) -> bool:
    moving = other.frame.slope
    moves = abs(moving) > _MOVING_PCT_PER_S + 5 * other.frame.line_noise
    return moves and abs(one.frame.slope - sign * moving) < _TOGETHER_SHARE * abs(moving)


def _has_no_effect(stepped: TorqueGauge, other: TorqueGauge, mill: Evidence) -> bool:
    """An overload that does not speed the mill up, or that a loaded shaft with its live noise does not feel."""
    if stepped.load_pct <= _ACCELERATING_PCT:
        return False
    if other.load_pct < DRIVING_PCT:
        return mill.loses_speed or mill.creeps_on
    return 2 * DRIVING_PCT < other.load_pct < stepped.load_pct and other.keeps_its_noise
