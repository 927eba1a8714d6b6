"""Weighs a drive's torques, bending and speeds against each other in each frame, and blames the odd one out.

A failed sensor can read any level, but it cannot make a swing once a turn or the ripple of a loaded drivetrain. So
those signs are believed first, then the speeds are judged by them, and then the gauges by all that is left.
"""

from math import inf, isnan, nan

import msgspec

from drivetrain.block import LOAD_CHANNELS, PINION_SPEED
from drivetrain.description import Mill
from drivetrain.health.sampled import evidence, speed, torque
from drivetrain.health.sampled.bending import (
    assess_bending,
    bending_interference,
    has_faded,
)
from drivetrain.health.sampled.evidence import DRIVING_PCT, INCHING_PCT, RUNNING_PCT, UNLOADED_PCT, Evidence
from drivetrain.health.sampled.frames import Frame
from drivetrain.health.sampled.other_drive import idles, usual_load_pct
from drivetrain.health.sampled.speed import Speed, assess_speed
from drivetrain.health.sampled.torque import (
    TorqueGauge,
    assess_torque,
    may_rattle,
    only_accelerates,
    torque_interference,
)
from drivetrain.health.sampled.torque_pair import TorquePair
from drivetrain.health.sampled.track import ABRUPT_FRAMES, NOTHING_SEEN, UNSEEN, Assessment, Track
from drivetrain.health.sampled.usual_levels import learn_usual_levels
from drivetrain.health.sampled.values import Value, insert_value, value_at
from drivetrain.health.status import Cause, Diagnosis, Quality
from drivetrain.operation.spectrum.frequencies import expected_components
from drivetrain.signals.scaling import range_ends

MOTOR, PINION, BENDING, _ = LOAD_CHANNELS
# A value may lag, so a sign that rests on it is confirmed only by one sent this much later.
_VALUE_LAG_S = 8.0
# What a frame showed holds for a value that is this much later.
_FRESH_FRAME_S = 4.0
# A value that is older than this gives way to what the gauges show.
_OVERTAKEN_S = 5.0
# The other drive's load tells of this moment if it is no older than this.
_OTHER_DRIVE_LAG_S = 3.0
# A load within this share of the usual one has not changed.
_USUAL_LOAD_SHARE = 0.25
# A ripple of this share of the usual one is that of running.
_USUAL_RIPPLE_SHARE = 0.7
# A line this near the mains frequency may be a mesh.
_MESH_WITHIN_HZ = 1.0
# The shown speed is rated within the first share, and changes only by more than the second.
_RATED_WITHIN, _SHOWN_STEP = 0.07, 0.02
# A converter is on its ramp while the shown speed gains this much in so many frames.
_RAMP_PCT, _RAMP_FRAMES = 2.5, 6


class CrossCheckState(msgspec.Struct, omit_defaults=True):
    # Of each torque, bending or speed channel that has been heard.
    tracks: dict[str, Track] = {}
    pair: TorquePair = msgspec.field(default_factory=TorquePair)
    # See Quality.
    wrong_level_s: float = 0.0
    # The speeds that do not come with the loads, and the other drive's load, as far as frames may still need them.
    speed_values: dict[str, list[Value]] = {}
    other_drive: list[Value] = []
    # The other drive's load when this one last carried its share.
    other_drive_usual_pct: float = 0.0
    # The speed that the bending showed in the latest frames, and the last that was level, as a share of rated.
    shown_pct: list[float] = []
    shown_speed: float = 1.0
    # Until when the gauges have been judged, and whether they then showed running (True) or no load (False).
    judged_until: float = 0.0
    gauges_ran: bool | None = None
    # In the latest frame the mill ran, a sign that cannot lag showed it, and this drive carried nothing of it.
    runs: bool = False
    surely_ran: bool = False
    idles: bool = False
    # The last speed value says that the mill runs, and the gauges have since shown it to stop.
    value_is_stale: bool = False
    # When the gauges last showed a load or a level speed.
    loaded_until: float = 0.0
    # The mill runs, all channels have proved sound, and their usual levels are known.
    is_settled: bool = False


class CrossCheck:
    """Gives the faults of a drive's torque, bending and speed channels that begin or end with each frame."""

    def __init__(self, mill: Mill, drive: str, state: CrossCheckState) -> None:
        self._state, own, self._is_dual = state, mill.drives[drive], len(mill.drives) == 2
        # The channel behind each row. The motor's speed fills the last if the pinion has none.
        sampled_speed = "pinion_speed" if "pinion_speed" in own.channels else "motor_speed"
        self.channels = (*LOAD_CHANNELS[:PINION_SPEED], sampled_speed)
        # From the working units to those of a frame.
        self.factors = (100 / mill.motor_torque_knm, 100 / mill.pinion_torque_knm, 1.0, 100 / mill.pinion_speed_rpm)
        self._range_ends = {
            name: (factor * (ends := range_ends(own, name))[0], factor * ends[1])
            for name, factor in zip(LOAD_CHANNELS[:PINION_SPEED], self.factors, strict=False)
        }
        self._is_vsd = mill.starter == "vsd"
        self._meshes_hz = [part.per_turn * mill.pinion_speed_rpm / 60 for part in expected_components(mill)]

    # What comes beside the frames.

    def add_speed(self, channel: str, time: float, pct: float) -> bool:
        """Take in a speed that was not sampled with the loads. Returns whether it can be believed for now."""
        state, track = self._state, self._state.tracks.setdefault(channel, Track())
        insert_value(state.speed_values.setdefault(channel, []), Value(time, abs(pct)))
        track.follow_value(abs(pct))
        state.is_settled &= abs(abs(pct) - track.earlier(1)) < speed.LEVEL_PCT_PER_S
        if track.fault or abs(pct) > speed.FASTEST_PCT:
            return False
        # The gauges show a start or a stop before the speed does.
        is_known = abs(time - state.judged_until) <= _FRESH_FRAME_S and state.gauges_ran is not None
        return not is_known or (abs(pct) >= INCHING_PCT) == state.gauges_ran

    def add_other_drive(self, time: float, load_pct: float) -> None:
        insert_value(self._state.other_drive, Value(time, load_pct))

    # Each frame.

    def judge(
        self, frames: list[Frame], end: float, seconds: float, stands_for: int, *, shows_turns: bool
    ) -> list[Diagnosis]:
        """Take in each row's frame, which ends at `end` and `stands_for` so many like it.

        Unless the rate `shows_turns`, nothing speaks against it.
        """
        state, tracks = self._state, self._state.tracks
        present = {name: frame for name, frame in zip(self.channels, frames, strict=True) if not isnan(frame.mean)}
        present = {name: frame for name, frame in present.items() if name in tracks}

        # 1. Hum and noise show without a witness.
        seen = {
            name: Assessment(cause, plain=not (name in (MOTOR, PINION) and may_rattle(frame, tracks[name], cause)))
            for name, frame in present.items()
            if (cause := self._interference(name, frame))
        }
        # 2. What the gauges show, and the speeds by that.
        mill = self._gauge_evidence({name: frame for name, frame in present.items() if name not in seen}, seconds)
        speeds = self._speeds(present, end, seconds, unloaded=mill.load_pct < UNLOADED_PCT and not mill.shown_is_level)
        self._assess_speeds(speeds, mill, seen)
        # 3. The gauges, by each other and by the speed that has stood up.
        torques = {
            name: TorqueGauge(present[name], tracks[name], self._range_ends[name], name == PINION)
            for name in (MOTOR, PINION)
            if name in present and name not in seen
        }
        self._assess_torques(torques, mill, seen, end, stands_for)
        if BENDING in present and BENDING not in seen:
            seen[BENDING] = assess_bending(present[BENDING], tracks[BENDING], self._range_ends[BENDING], mill)
        # 4. Learn from what was sound, and let suspicion grow into faults.
        learn_usual_levels(tracks, present, speeds, seen, mill, stands_for)
        self._remember(mill, end)
        lagging_time = min((values[0].time for values in state.speed_values.values() if values), default=inf)
        # A mill that coasts may keep its speed for one frame, as its charge swings.
        turns, state.surely_ran, diagnoses = mill.surely_runs and state.surely_ran, mill.surely_runs, []
        for name, track in tracks.items():
            assessment = seen.get(name, UNSEEN if shows_turns else NOTHING_SEEN)
            mean = speeds[name].pct if name in speeds else present[name].mean if name in present else nan
            rests_on_value = (name in speeds and not speeds[name].is_prompt) or (mill.runs and not mill.surely_runs)
            may_confirm = assessment.plain or not rests_on_value or lagging_time > track.suspected_since + _VALUE_LAG_S
            counted_s = 0.0 if assessment.cause and name in speeds and speeds[name].is_old else seconds
            diagnosis = track.step(name, assessment, mean, end, counted_s, may_confirm=may_confirm, turns=turns)
            if name in torques and (not mill.may_run or (state.pair.is_undecided and len(torques) == 2)):
                # A swing while the speed changes says nothing of steady running, nor does a gauge that may be wrong.
                track.sound_s = 0.0
            if diagnosis:
                diagnoses.append(diagnosis)
        # Only a whole frame shows the speed by the bending.
        keeps_speed = mill.surely_runs and (mill.speed_is_prompt or not self._is_vsd)
        is_compared = len(torques) < 2 or state.pair.is_settled
        if len(torques) == 2:
            state.wrong_level_s = state.pair.wrong_level_frames(tracks[PINION]) * seconds
        state.is_settled = keeps_speed and is_compared and all(track.is_settled for track in tracks.values())
        return diagnoses

    @property
    def quality(self) -> Quality:
        state, tracks = self._state, self._state.tracks
        # A speed that is at fault is not used, and so cannot spoil a figure.
        unproved = [
            name
            for name, track in tracks.items()
            if not track.is_proved and (name in self._range_ends or (track.doubt_s and not track.fault))
        ]
        has_both = MOTOR in tracks and PINION in tracks
        stand_in = state.pair.stand_in_factor(tracks[MOTOR], tracks[PINION], running=state.runs) if has_both else 1.0
        doubts_values = any(
            tracks[name].suspected or tracks[name].fault for name in state.speed_values if name == self.channels[-1]
        )
        failed = [name for name, track in tracks.items() if track.fault or isnan(track.earlier(1))]
        # A speed that was shown long ago could count too few turns.
        shows_speed = BENDING in tracks and BENDING not in failed and not tracks[BENDING].is_doubted
        doubted = [name for name in unproved if name in self._range_ends and tracks[name].is_doubted]
        # A gauge that merely misses some samples has not shown that its level was wrong.
        doubts_level = has_both and MOTOR not in failed and (PINION not in failed or bool(tracks[PINION].fault))
        both_are_used = has_both and MOTOR not in failed and PINION not in failed
        doubts_load = any(name != BENDING for name in doubted) or (both_are_used and state.pair.is_in_doubt)
        gain_pct = state.shown_pct[-1] - state.shown_pct[0] if len(state.shown_pct) > _RAMP_FRAMES else nan
        return Quality(
            tuple(unproved),
            (),
            stand_in,
            state.shown_speed if shows_speed else max(state.shown_speed, 1.0),
            self.channels[PINION_SPEED] in failed,
            state.idles,
            doubts_values or state.value_is_stale,
            tuple((name, tracks[name].doubt_s) for name in doubted if not tracks[name].strikes),
            has_both and PINION in failed,
            state.wrong_level_s if doubts_level else 0.0,
            doubts_load,
            any(name not in (MOTOR, PINION) for name in failed),
            self.channels[PINION_SPEED] in unproved,
            None if not self._is_vsd or isnan(gain_pct) else gain_pct > _RAMP_PCT,
        )

    def _interference(self, name: str, frame: Frame) -> Cause | None:
        tracks = self._state.tracks
        if name == BENDING:
            # Alone, and never seen to swing, it may be any strain that somebody wants counted.
            cause = bending_interference(frame) if len(tracks) > 1 or tracks[name].usual_amplitude else None
            is_live = evidence.swings(frame)
        elif name in self._range_ends:
            cause, is_live = torque_interference(frame), evidence.is_driving(frame)
        else:
            return evidence.interference(frame, inf, speed.MOST_NOISE_PCT)
        return None if cause is Cause.HUM and is_live and self._is_mesh(frame.hum_hz) else cause

    def _is_mesh(self, line_hz: float) -> bool:
        share, sampled = self._state.shown_speed, self._state.tracks.get(self.channels[PINION_SPEED])
        if sampled and sampled.earlier(1) > 0 and not sampled.fault:
            share = sampled.earlier(1) / 100
        return any(abs(share * hz - line_hz) < _MESH_WITHIN_HZ for hz in self._meshes_hz)

    def _gauge_evidence(self, present: dict[str, Frame], seconds: float) -> Evidence:
        state, mill, changes = self._state, Evidence(), []
        for name in (MOTOR, PINION, BENDING):
            frame, track = present.get(name), state.tracks.get(name)
            if frame is None or track is None:
                continue
            if name == BENDING:
                # A gauge whose level has shifted still shows the speed.
                mill.shown_pct = nan if has_faded(frame, track) else evidence.shown_speed_pct(frame)
            if track.fault:
                continue
            # A gauge that has lost its noise does not show that nothing stirs.
            is_frozen = track.was_noisy and evidence.is_held(frame)
            changes.append(inf if is_frozen else abs(frame.mean - track.earlier(3)) - 2 * frame.line_noise)
            if name == BENDING:
                mill.bending_rests = not evidence.swings(frame)
            else:
                load_pct = abs(frame.mean)
                mill.load_pct = load_pct if isnan(mill.load_pct) else max(load_pct, mill.load_pct)
                is_level = abs(frame.mean - track.earlier(2)) < 2 * seconds * torque.LEVEL_PCT_PER_S
                only_surges = track.follow_load(frame.mean, is_driving=(is_driving := evidence.is_driving(frame)))
                if is_driving and (is_level or only_surges):
                    mill.ripple_pct = max(mill.ripple_pct, frame.line)
                    mill.ripple_is_usual |= 0 < _USUAL_RIPPLE_SHARE * track.usual_amplitude < frame.line
                is_usual = abs(frame.mean - track.earlier(3)) < _USUAL_LOAD_SHARE * load_pct and load_pct > DRIVING_PCT
                mill.load_is_usual |= is_usual and (evidence.has_ripple(frame) or not track.usual_amplitude)
        mill.stirring = max(changes, default=inf)
        earlier_pct, last_pct = state.shown_pct[-2:] if len(state.shown_pct) >= 2 else (nan, nan)
        most_pct = 2 * seconds * speed.SHOWN_LEVEL_PCT_PER_S
        mill.shown_is_level = abs(mill.shown_pct - earlier_pct) < most_pct > abs(mill.shown_pct - last_pct) / 2
        state.shown_pct = [*state.shown_pct[-_RAMP_FRAMES:], mill.shown_pct]
        return mill

    def _speeds(self, present: dict[str, Frame], end: float, seconds: float, *, unloaded: bool) -> dict[str, Speed]:
        """The sampled speed first. An old value of running does not stand for a mill that is now `unloaded`."""
        state, tracks, speeds, sampled = self._state, self._state.tracks, {}, self.channels[PINION_SPEED]
        state.value_is_stale, state.loaded_until = False, state.loaded_until if unloaded else end
        if frame := present.get(sampled):
            track, pct = tracks[sampled], abs(frame.mean)
            # A pulse train moves in steps, which the change from frame to frame evens out.
            change = (pct - track.earlier(1)) / seconds
            within = frame.slope if frame.mean > 0 else -frame.slope
            acceleration = within if isnan(change) or abs(within) < abs(change) / 10 else change
            # At the end of a swing, two frames may have the same mean.
            acceleration = max(acceleration, within / 10, key=abs)
            speeds[sampled] = Speed(
                pct, track, True, track.was_noisy and evidence.is_held(frame), acceleration, frame.line
            )
        for name, values in state.speed_values.items():
            if (value := value_at(values, end)) and name not in speeds:
                # A mill that has lost its load does not keep its speed.
                goes_on = value.time > state.loaded_until + _VALUE_LAG_S and tracks[name].keeps_value
                if value.pct >= INCHING_PCT and unloaded and end - value.time > _OVERTAKEN_S and not goes_on:
                    state.value_is_stale |= name == sampled
                    continue
                change = (value.pct - tracks[name].earlier(2)) / (2 * seconds)
                change, is_old = 0.0 if isnan(change) else change, end - value.time > _VALUE_LAG_S
                speeds[name] = Speed(value.pct, tracks[name], False, tracks[name].holds_value, change, is_old=is_old)
        return speeds

    def _assess_speeds(self, speeds: dict[str, Speed], mill: Evidence, seen: dict[str, Assessment]) -> None:
        """Adds the speeds to `seen`, and the first that is believed to `mill`."""
        pinion = self._state.tracks.get(PINION)
        is_sound = pinion is not None and not (pinion.fault or pinion.suspected or isnan(pinion.earlier(1)))
        barring_loads = is_sound and not self._is_dual
        for name, own in speeds.items():
            speed.follow_credit(own, mill)
            seen[name] = seen.get(name) or assess_speed(own, mill, barring_loads=barring_loads)
        believed = {name: own for name, own in speeds.items() if not (seen[name].cause or own.track.fault)}
        if len(speeds) == 2 and not mill.shown_pct >= RUNNING_PCT:
            one, other = speeds.values()
            if speed.disagree(one, other) and believed:
                odd = speed.odd_speed(speeds, mill) if len(believed) == 2 else (speeds.keys() - believed).pop()
                seen[odd] = seen[odd] if seen[odd].cause else Assessment(Cause.WRONG_SPEED)
                believed.pop(odd, None)
        for own in list(believed.values())[:1]:
            mill.speed_pct, mill.acceleration = own.pct, own.acceleration
            mill.speed_is_level, mill.speed_is_prompt = own.is_level, own.is_prompt
            mill.just_rested = own.track.recent_low is not None and own.track.recent_low < INCHING_PCT
            was_slow = own.track.recent_high < INCHING_PCT / 2
            mill.leaves_rest = was_slow and own.track.earlier(ABRUPT_FRAMES) < evidence.RESTING_PCT

    def _assess_torques(
        self, torques: dict[str, TorqueGauge], mill: Evidence, seen: dict[str, Assessment], end: float, stands_for: int
    ) -> None:
        """Adds the torques to `seen`."""
        state = self._state
        other_drive = value_at(state.other_drive, end) if self._is_dual else None
        mill.other_drive_runs = other_drive is not None and end - other_drive.time <= _OTHER_DRIVE_LAG_S
        state.idles = False
        if self._is_dual and (gauges := list(torques.values())):
            other_pct, usual_pct = other_drive.pct if other_drive else None, state.other_drive_usual_pct
            state.other_drive_usual_pct = usual_load_pct(gauges, other_pct, usual_pct, stands_for)
            state.idles = idles(gauges, other_pct, usual_pct)
        for name, gauge in torques.items():
            other = next((each for each in torques.values() if each is not gauge and not each.track.fault), None)
            gauge.end_shock()
            gauge.follow_stillness(mill)
            gauge.track.runs_unloaded |= only_accelerates(gauge, mill)
            seen[name] = assess_torque(gauge, other, mill, may_idle=state.idles or gauge.track.runs_unloaded)
        if len(torques) < 2:
            for name, gauge in torques.items():
                # Only the other gauge can show that the two agree again.
                if gauge.track.fault is Cause.OTHER_TORQUE and {MOTOR, PINION} <= self._state.tracks.keys():
                    seen[name] = NOTHING_SEEN
            return
        motor, pinion = torques[MOTOR], torques[PINION]
        for name, gauge, other in ((MOTOR, motor, pinion), (PINION, pinion, motor)):
            if torque.misses_running(gauge, other):
                seen[name] = Assessment(Cause.NO_LOAD)
        both_drive = all(evidence.has_ripple(each.frame) for each in (motor, pinion)) and mill.ripple_pct > 0
        is_clipped = any(each.is_clipped for each in (motor, pinion))
        is_sound = not (seen[MOTOR].cause or seen[PINION].cause or is_clipped)
        running = is_sound and (mill.runs or (mill.may_run and both_drive))
        if odd := state.pair.odd_one(motor, pinion, stands_for, mill, running=running):
            name, other_name = (MOTOR, PINION) if odd is motor else (PINION, MOTOR)
            if not seen[name].plain:
                seen[name] = Assessment(Cause.OTHER_TORQUE, mill.surely_runs or both_drive or not running)
            if state.pair.has_lone_step:
                seen[other_name] = NOTHING_SEEN
        elif not running:
            waiting = state.pair.waiting_one(motor, pinion)
            for name, gauge in torques.items():
                if gauge is waiting:
                    seen[name] = Assessment(seen[name].cause, seen[name].plain, waits=True)
                # Ripple alone does not show that a shifted level is right again.
                is_shifted = gauge.track.fault is Cause.OFFSET and gauge.load_pct >= UNLOADED_PCT
                is_shifted |= gauge.track.fault is not None and abs(motor.load_pct - pinion.load_pct) > DRIVING_PCT
                if is_shifted or gauge.track.fault is Cause.OTHER_TORQUE:
                    seen[name] = seen[name] if seen[name].cause else NOTHING_SEEN

    def _remember(self, mill: Evidence, end: float) -> None:
        """What the frame has shown of the mill, for the values that come beside the frames and for `quality`."""
        state = self._state
        if mill.shown_is_level and mill.shown_pct >= RUNNING_PCT:
            shown = 1.0 if abs(mill.shown_pct / 100 - 1) < _RATED_WITHIN else round(mill.shown_pct / 100, 2)
            if abs(shown - state.shown_speed) > _SHOWN_STEP:
                state.shown_speed = shown
        ran = mill.shown_is_level or mill.ripple_pct >= evidence.STRONG_RIPPLE_PCT and mill.load_is_usual
        rested = mill.load_pct < UNLOADED_PCT and mill.stirring < 1 and isnan(mill.shown_pct) and not self._is_dual
        state.judged_until, state.gauges_ran = end, True if ran else False if rested else None
        state.runs = mill.runs or (mill.may_run and mill.ripple_pct > 0)
