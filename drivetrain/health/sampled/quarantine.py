"""Holds back samples that look wrong until the frames have shown whether the machine or the sensor made them.

Samples that stay within the envelope of the frames before go on at once. When one leaves it, all channels wait from
that sample on. They go on after 0.15 s if it proves to be a shock that rings down or the rise of a start, or else after
the next whole frame if that is sound. If the channel is found at fault, it is blanked from that very sample, so that
nothing later sees the edge of the failure.
"""

from dataclasses import dataclass, field
from math import inf, isnan, nan

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, PINION_BENDING, PINION_SPEED, Block
from drivetrain.description import Mill
from drivetrain.health.sampled.cross_check import CrossCheck, CrossCheckState
from drivetrain.health.sampled.evidence import INCHING_PCT
from drivetrain.health.sampled.frames import ROWS, Frame, Framing, add_samples, first_outside, sum_up
from drivetrain.health.sampled.likeness import Likeness
from drivetrain.health.sampled.track import ABRUPT_FRAMES
from drivetrain.health.status import Cause, Diagnosis, Quality
from drivetrain.signals.scaling import possible_values

# How far the envelope reaches beyond the last frame, in its units: less than what the state machine takes for a
# load or a stop, and what adds damage. It also reaches as far again as that frame's mean has moved.
_MARGINS = (10.0, 10.0, 10.0, 4.0)
# The envelope before the first frame.
_FIRST_REACH = (150.0, 150.0, 150.0, 150.0)
# A shock has shown itself within this long: it has fallen back by this share of its rise, and has moved no further
# in all than this many times its rise, which noise and hum do.
_SHOCK_S, _FALLS_BACK, _LONGEST_PATH = 0.15, 0.2, 5.0
# In a start, these rows gain less in that time, and another has left its envelope within the second. A torque's rise
# may be the foot of a rail.
_START_GAINS, _WITNESSED_S = {PINION_BENDING: 50.0, PINION_SPEED: 12.0}, 12.0
# A mill has lifted its charge by the time that it has this speed, in % of rated.
_LIFTING_PCT = 50.0
# The edge of a failure takes up to this long, and looks like ripple to the frame that holds its end.
_EDGE_S = 0.4
# A channel is missing after this long without a sample, and sends impossible values until this long after the last.
_MISSING_S, _IMPOSSIBLE_FOR_S = 15.0, 10.0
_QUALITY_OF_A_FAULT = ("speed_has_failed", "pinion_torque_has_failed", "wrong_level_s", "turning_is_hidden")


class Doubt(msgspec.Struct):
    """A row is held from sample `since` of the run. `review` is the sample at which a shock is looked for."""

    since: int
    review: int | None = None
    # It began where the signal left its envelope, and not at the end of a frame that looked wrong.
    at_edge: bool = True
    # The other channels have ruled out what it showed, so it is blanked even if it recovers.
    is_ruled_out: bool = False
    # Where it left its envelope anew, in a later frame.
    again: int | None = None
    # The middle of the envelope that it left last.
    level: float = 0.0


class Mark(msgspec.Struct):
    """The quality of the samples from this one on. `retracted_s` is told with the first of them."""

    sample: int
    quality: Quality
    # For each channel that is blanked from here on: how long before that it had probably failed.
    retracted_s: dict[str, float] = {}
    # The mill runs, whatever a failed channel had made of it.
    runs: bool = False


class QuarantineState(msgspec.Struct):
    # `held` are the samples from number `first` of the run. There are no `sums` between runs.
    origin: float = 0.0
    rate_hz: float = 1.0
    first: int = 0
    held: Floats = msgspec.field(default_factory=lambda: np.zeros((ROWS, 0)))
    # The unfinished frame, which began with this sample.
    sums: Floats | None = None
    frame_first: int = 0
    # In the working units, as [row, lowest or highest].
    envelope: Floats | None = None
    doubts: dict[int, Doubt] = {}
    # When each row last left its envelope.
    left_at: dict[int, float] = {}
    marks: list[Mark] = []
    # For each channel: since when it has had no sample, and when it last had an impossible one.
    empty_since: dict[str, float] = {}
    impossible_at: dict[str, float] = {}
    cross_check: CrossCheckState = msgspec.field(default_factory=CrossCheckState)
    likeness: Likeness = msgspec.field(default_factory=Likeness)

    @property
    def held_s(self) -> float:
        return int(self.held.shape[1]) / self.rate_hz

    @property
    def leaked_s(self) -> list[tuple[str, float]]:
        """Of each gauge that looks wrong, but showed no edge: for how long its samples went on before being held."""
        tracks, leaks = self.cross_check.tracks, []
        for row, doubt in self.doubts.items():
            if not doubt.at_edge and (track := tracks.get(LOAD_CHANNELS[row])) and track.strikes:
                held_from, frame_s = self.origin + doubt.since / self.rate_hz, track.doubt_s / track.strikes
                leaks.append((LOAD_CHANNELS[row], held_from - track.suspected_since + frame_s))
        return leaks


@dataclass(slots=True)
class Released:
    """Samples of one quality, in which every unmeasured one is NaN."""

    block: Block
    quality: Quality
    retracted_s: dict[str, float] = field(default_factory=dict)
    runs: bool = False


class Quarantine:
    """Takes blocks through the frames and the cross-check. Returns the samples that may go on, and the diagnoses."""

    def __init__(self, mill: Mill, drive: str, state: QuarantineState) -> None:
        self._state, self._pinion_rpm = state, mill.pinion_speed_rpm
        self.cross_check = CrossCheck(mill, drive, state.cross_check)
        self._framing = Framing.of(state.rate_hz, self._pinion_rpm)
        factors = self.cross_check.factors
        self._scales = np.array(
            [(factor, possible_values(mill, name)[1]) for name, factor in zip(LOAD_CHANNELS, factors, strict=True)]
        )
        if state.envelope is None:
            state.envelope = np.array(
                [(-reach / factor, reach / factor) for reach, factor in zip(_FIRST_REACH, factors, strict=True)]
            )
        self._envelope = state.envelope
        if state.sums is not None and state.sums.shape != self._framing.new_sums().shape:
            # The mill's rated speed was changed, and with it the length of a frame.
            state.sums, state.frame_first = self._framing.new_sums(), state.first + state.held.shape[1]
            state.likeness = Likeness()

    @property
    def is_holding(self) -> bool:
        return bool(self._state.doubts)

    def feed(self, block: Block) -> tuple[list[Released], list[Diagnosis]]:
        """`block` follows the one before, or else `end_run` has been called."""
        state = self._state
        if state.sums is None:
            self._framing = Framing.of(block.rate_hz, self._pinion_rpm)
            state.origin, state.rate_hz, state.sums = block.origin, block.rate_hz, self._framing.new_sums()
            state.first = state.frame_first = block.first
            state.marks = [Mark(block.first, self.cross_check.quality)]
        loads = np.concatenate((state.held, block.loads), axis=1) if state.held.size else block.loads
        done, end, diagnoses = block.first, block.first + len(block), []
        while done < end:
            frame_end = state.frame_first + self._framing.samples
            reviews = [doubt.review for doubt in state.doubts.values() if doubt.review]
            done = self._scan(loads, state.sums, done, min(end, frame_end, *reviews))
            for row in [row for row, doubt in state.doubts.items() if doubt.review == done]:
                self._review(loads, row, done)
            if done == frame_end:
                diagnoses += self._end_frame(loads, state.sums, done)
        return self._release(loads, min([end, *(doubt.since for doubt in state.doubts.values())])), diagnoses

    def give_up(self) -> tuple[list[Released], list[Diagnosis]]:
        """No more is coming for now. A channel that two frames spoke against is at fault, and all else goes on."""
        state, diagnoses = self._state, []
        end = state.first + state.held.shape[1]
        for row in list(state.doubts):
            name = self.cross_check.channels[row]
            track = state.cross_check.tracks.get(name)
            if track and track.suspected and track.strikes >= 2 and track.suspected not in (Cause.RAIL, Cause.OFFSET):
                diagnoses.append(
                    self._blank(state.held, row, track.confirm(name, track.suspected, self._time(end)), end)
                )
        state.doubts.clear()
        return self._release(state.held, end), diagnoses

    def end_run(self) -> tuple[list[Released], list[Diagnosis]]:
        """The unfinished frame is dropped. Faults, suspicions and the envelope carry over to the next run."""
        results = self.give_up()
        self._state.sums, self._state.likeness = None, Likeness()
        return results

    def _time(self, sample: int) -> float:
        return self._state.origin + sample / self._state.rate_hz

    def _scan(self, loads: Floats, sums: Floats, begin: int, end: int) -> int:
        """Add samples to the frame, up to the first that leaves its envelope. Returns the number of the next."""
        state, framing, tracks = self._state, self._framing, self._state.cross_check.tracks
        at, stop, watched, blanked = begin - state.first, end - state.first, [], []
        for row, name in enumerate(self.cross_check.channels):
            if track := tracks.get(name):
                if track.fault:
                    blanked.append(row)
                # A lone channel can be found at fault only by what it has shown before, or as a torque at its rail.
                elif self._awaits_edge(row) and (len(tracks) > 1 or track.usual_amplitude or row < PINION_BENDING):
                    watched.append(row)
        if watched and framing.turns_a_bin:
            outside, row = first_outside(loads, at, stop, self._envelope, np.array(watched))
            if outside < stop:
                since, stop = state.first + outside, outside
                if row in state.doubts:
                    state.doubts[row].again = since
                else:
                    state.doubts[row] = Doubt(since)
                state.left_at[row], state.doubts[row].level = self._time(since), float(self._envelope[row].mean())
                state.doubts[row].review = since + max(1, round(_SHOCK_S * state.rate_hz))
        add_samples(
            loads, at, stop, begin - state.frame_first, framing.bin_samples, float(state.rate_hz), self._scales, sums
        )
        for row in blanked:
            loads[row, at:stop] = nan
        return state.first + stop

    def _awaits_edge(self, row: int) -> bool:
        doubt = self._state.doubts.get(row)
        if doubt is None:
            return True
        return doubt.again is None and not doubt.review and (doubt.since < self._state.frame_first or not doubt.at_edge)

    def _review(self, loads: Floats, row: int, sample: int) -> None:
        """Let a row go on if it has moved as in a shock or a start, and as no failure does."""
        state, doubt = self._state, self._state.doubts[row]
        doubt.review = None
        (lowest, highest), since = self._envelope[row], doubt.again or doubt.since
        held = loads[row, since - state.first : sample - state.first]
        held = held[np.isfinite(held)]
        track = state.cross_check.tracks[self.cross_check.channels[row]]
        if len(held) < 2 or track.strikes:
            return
        if row < PINION_BENDING and self._is_shock(held, doubt.level):
            del state.doubts[row]
            track.frames_since_shock = 0
            self._envelope[row] = min(lowest, held.min()), max(highest, held.max())
        elif doubt.at_edge and not doubt.again and self._rises_with_start(row, held, self._time(sample)):
            # A locked charge must be told within these very seconds.
            del state.doubts[row]
            reach = 2 * _START_GAINS[row] / self.cross_check.factors[row]
            self._envelope[row] += -reach * (held.min() < lowest), reach * (held.max() > highest)

    def _is_shock(self, held: Floats, level: float) -> bool:
        """It has risen and fallen back."""
        top = int(np.abs(held - level).argmax())
        away = (held - level) * np.sign(held[top] - level)
        # Behind a fast logger, noise alone would make the path long.
        path = np.abs(np.diff(away[:: max(1, self._framing.bin_samples // 4)])).sum()
        return bool(away[top] - away[top:].min() >= _FALLS_BACK * away[top] and path <= _LONGEST_PATH * away[top])

    def _rises_with_start(self, row: int, held: Floats, time: float) -> bool:
        """It has gained a little, on a mill that has just stood, and another row has stirred too."""
        state, (lowest, highest) = self._state, self._envelope[row]
        speed = state.cross_check.tracks.get(self.cross_check.channels[PINION_SPEED])
        is_witnessed = any(0 <= time - left < _WITNESSED_S for other, left in state.left_at.items() if other != row)
        has_stood = speed and speed.was_lately_under(INCHING_PCT) and abs(speed.earlier(ABRUPT_FRAMES)) < _LIFTING_PCT
        if row not in _START_GAINS or not (has_stood and is_witnessed):
            return False
        beyond = max(lowest - held.min(), held.max() - highest) * self.cross_check.factors[row]
        gains = row == PINION_BENDING or np.abs(held).max() > max(abs(lowest), abs(highest)) or lowest * highest < 0
        return bool(gains and beyond < _START_GAINS[row])

    def _end_frame(self, loads: Floats, sums: Floats, end: int) -> list[Diagnosis]:
        state, framing, channels = self._state, self._framing, self.cross_check.channels
        is_settled = state.cross_check.is_settled and not (state.doubts or state.empty_since or state.impossible_at)
        if not (stands_for := state.likeness.frames_to_judge(sums, framing.bin_samples, is_settled=is_settled)):
            sums.fill(0.0)
            state.frame_first, state.cross_check.judged_until = end, self._time(end)
            return []
        rows = sum_up(sums, framing.bin_samples, float(state.rate_hz), framing.turns_a_bin)
        frames = [Frame(*row) for row in rows.tolist()]
        begin, state.frame_first = state.frame_first, end
        time, seconds, tracks = self._time(end), (end - begin) / state.rate_hz, state.cross_check.tracks
        diagnoses = []
        for row, (name, frame) in enumerate(zip(channels, frames, strict=True)):
            if name in tracks and name not in state.cross_check.speed_values:
                diagnoses += self._check_presence(name, frame, time, seconds)
                self._follow_envelope(row, frame, tracks[name].earlier(1))
        for diagnosis in self.cross_check.judge(frames, time, seconds, stands_for, shows_turns=framing.turns_a_bin > 0):
            is_sampled = diagnosis.channel in channels and diagnosis.channel not in state.cross_check.speed_values
            if diagnosis.since is None:
                diagnoses.append(diagnosis)
            else:
                diagnoses.append(
                    self._blank(loads, channels.index(diagnosis.channel) if is_sampled else None, diagnosis, end)
                )
        for row, name in enumerate(channels):
            if name in tracks and (tracks[name].strikes or tracks[name].waits):
                state.doubts.setdefault(row, Doubt(end, at_edge=False)).is_ruled_out = tracks[name].is_ruled_out
            elif row in state.doubts and self._is_past_edge(state.doubts[row], begin):
                doubt = state.doubts.pop(row)
                if doubt.is_ruled_out and (doubt.at_edge or doubt.since < begin):
                    loads[row, doubt.since - state.first : end - state.first] = nan
                elif doubt.again:
                    state.doubts[row] = Doubt(doubt.again, doubt.review, level=doubt.level)
        if (quality := self.cross_check.quality) != state.marks[-1].quality:
            self._mark_at(end).quality = quality
        return diagnoses

    def _is_past_edge(self, doubt: Doubt, frame_first: int) -> bool:
        return doubt.since + doubt.at_edge * _EDGE_S * self._state.rate_hz <= frame_first

    def _check_presence(self, name: str, frame: Frame, time: float, seconds: float) -> list[Diagnosis]:
        """The monitor passes over a diagnosis that changes nothing."""
        state, diagnoses = self._state, []
        if frame.impossible:
            state.impossible_at[name] = time
            diagnoses.append(Diagnosis(time, name, Cause.IMPOSSIBLE_SAMPLES, time - seconds))
        elif name in state.impossible_at and abs(time - state.impossible_at[name]) >= _IMPOSSIBLE_FOR_S:
            del state.impossible_at[name]
            diagnoses.append(Diagnosis(time, name, Cause.IMPOSSIBLE_SAMPLES, None))
        if frame.samples or frame.impossible:
            if state.empty_since.pop(name, None) is not None:
                diagnoses.append(Diagnosis(time, name, Cause.SILENT, None))
        elif abs(time - (since := state.empty_since.setdefault(name, time - seconds))) >= _MISSING_S:
            diagnoses.append(Diagnosis(time, name, Cause.SILENT, since))
        return diagnoses

    def _follow_envelope(self, row: int, frame: Frame, earlier_mean: float) -> None:
        if isnan(frame.mean):
            return
        moved = abs(abs(frame.mean) - abs(earlier_mean))
        reach, factor = _MARGINS[row] + (0.0 if isnan(moved) else moved) + frame.spread, self.cross_check.factors[row]
        lowest, highest = frame.lowest - reach, frame.highest + reach
        if row == PINION_SPEED and abs(frame.mean) < INCHING_PCT:
            # The first pulses of a start come as steps, and no speed this low makes a start.
            lowest, highest = min(lowest, -INCHING_PCT), max(highest, INCHING_PCT)
        self._envelope[row, 0], self._envelope[row, 1] = lowest / factor, highest / factor

    def _blank(self, loads: Floats, row: int | None, fault: Diagnosis, end: int) -> Diagnosis:
        """Blank what is held of a channel that was found at fault. `row` is None for a speed that comes as values."""
        state = self._state
        doubt = Doubt(end, at_edge=False)
        if row is not None:
            doubt = state.doubts.pop(row, doubt)
            loads[row, doubt.since - state.first : end - state.first] = nan
        since, mark = fault.since or inf, self._mark_at(doubt.since)
        if doubt.at_edge and self._time(doubt.since) <= since + self._framing.samples / state.rate_hz:
            since = self._time(doubt.since)
        else:
            # It failed somewhere in the frame before the first that looked wrong.
            leaked_s = self._time(doubt.since) - since + self._framing.samples / state.rate_hz
            mark.retracted_s = mark.retracted_s | {fault.channel: leaked_s}
        mark.runs |= state.cross_check.runs
        # The held samples were marked before the fault was known.
        found = {name: getattr(self.cross_check.quality, name) for name in _QUALITY_OF_A_FAULT}
        for later in (each for each in state.marks if each.sample >= doubt.since):
            later.quality = msgspec.structs.replace(later.quality, **found)
        return Diagnosis(fault.time, fault.channel, fault.cause, since)

    def _mark_at(self, sample: int) -> Mark:
        marks = self._state.marks
        at = sum(mark.sample <= sample for mark in marks)
        if marks[at - 1].sample != sample:
            marks.insert(at, Mark(sample, marks[at - 1].quality))
            return marks[at]
        return marks[at - 1]

    def _release(self, loads: Floats, until: int) -> list[Released]:
        """Let the samples before `until` go on, cut where their quality changes, and hold the others."""
        state, released = self._state, []
        whole = Block(state.origin, state.rate_hz, state.first, loads)
        while state.first < until:
            mark = state.marks[0]
            end = min(until, state.marks[1].sample) if len(state.marks) > 1 else until
            part = whole.part(state.first - whole.first, end - whole.first)
            released.append(Released(part, mark.quality, mark.retracted_s, mark.runs))
            state.first = end
            if len(state.marks) > 1 and state.marks[1].sample == end:
                del state.marks[0]
            else:
                state.marks[0] = Mark(end, mark.quality)
        state.held = loads[:, until - whole.first :].copy()
        return released
