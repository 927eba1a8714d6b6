"""The stage that weighs the time of each message, so that a sender's wrong clock neither blinds nor misleads the rest.

A time is taken as it is, unless it lies in the future, or behind what the same source has sent before. Then:

    the sender's own count of samples, or the server's clock, shows the step    → it is corrected
    it was the earlier time that was wrong                                      → the drive is set back
    neither can be told                                                         → the rule `clock` says so

All limits are chosen.
"""

import math
import zlib
from typing import Literal, NamedTuple

import msgspec

from alarms.engine import Decision
from drivetrain.figures import Figure
from drivetrain.times import rfc3339
from ingest.messages import CLOCK_LEAD_S

TopicKind = Literal["samples", "values", "events"]
# Times that differ by less agree: messages overtake each other, and take a moment to arrive.
AGREE_S = 10.0
# A message this near the server's time is live. A step is taken to go on for as long after its last message.
NEAR_S = 60.0
# In a backlog the server's clock is no witness. There the count bridges a step for this long, if the data is recent.
BRIDGED_S, RECENT_S = 300.0, 86_400.0
# A clock is wrong but running if its distance from the server's stays within a second, or this share, for this long.
PACE_S, PACE_SHARE = 5.0, 0.02
# A jump of this many usual intervals was one wrong time, if one of the next few messages goes on from before it.
JUMP_INTERVALS, JUMP_MESSAGES = 10, 8
# A block that waits for its turn may merely have overtaken so many others.
MOST_OVERTAKEN = 32
# Messages that cannot be judged raise the alarm once no other has come for this long.
ALARM_AFTER_S = 10.0
SAME_STEP_S = 2.0
# More messages than a broker sends again after a cut.
REMEMBERED_MESSAGES, REMEMBERED_STEPS = 256, 8


class Stamp(msgspec.Struct, frozen=True, gc=False):
    """What a message says of its time. A `source` is whatever may have a clock of its own, such as one tag."""

    kind: TopicKind
    source: str
    time: float
    # By which a repeat is known, unless the message has an index.
    fingerprint: int | None = None
    length_s: float = 0.0
    # For a block that goes on from the last of its stream: the time that follows from its index.
    counted_time: float | None = None
    # It has its full effect even if it is older than the last, as the first block of a new stream has.
    is_always_judged: bool = False
    # It is known already, or is a straggler of a stream that another has followed. It says nothing of the clock.
    is_repeat: bool = False
    # How much of a block without an index lies where samples have been counted, and so is left out.
    passed_s: float = 0.0
    # The source's newest message still waits to be put in order, and so has misled no stage yet.
    newest_is_held: bool = False


class Placement(msgspec.Struct, frozen=True, gc=False):
    """Where a message belongs in the drive's time, and how that was found."""

    stamp: Stamp
    verdict: Literal["as_stamped", "repeat", "corrected", "overtaken", "sets_back", "behind"]
    offset_s: float = 0.0

    @property
    def time(self) -> float:
        return self.stamp.time + self.offset_s


class Step(msgspec.Struct, array_like=True):
    """From `first` to `last` by its own clock, a sender's times were short by `offset_s`."""

    offset_s: float
    first: float
    last: float

    def is_near(self, time: float) -> bool:
        return self.first - NEAR_S <= time <= self.last + NEAR_S


class Behind(msgspec.Struct):
    """Successive messages that are older than their source's newest. `lag_s` was that of the one that `arrived`."""

    arrived: float
    lag_s: float
    behind_s: float = 0.0
    unjudged: int = 0
    waited_s: float = 0.0
    is_reported: bool = False


class Source(msgspec.Struct, omit_defaults=True):
    kind: TopicKind
    newest: float
    interval_s: float = 0.0
    # The newest time before the latest jump forward, and for how many more messages that jump can be undone.
    before_jump: float = 0.0
    jump_messages: int = 0
    overtaken: int = 0
    behind: Behind | None = None


class SenderClockState(msgspec.Struct):
    sources: dict[str, Source] = {}
    steps: list[Step] = []
    fingerprints: list[int] = []


class Heard(NamedTuple):
    """What follows from a message's time: words for the integrator, and the end of an alarm."""

    remark: str | None = None
    ended: Decision | None = None


_NOTHING = Heard()
# A reading may be one of numpy's numbers.
_ENCODER = msgspec.msgpack.Encoder(enc_hook=float)


def fingerprint_of(time: float, content: object) -> int:
    return hash(time) ^ zlib.crc32(_ENCODER.encode(content)) << 29


class SenderClock:
    """`place` tells where a message belongs and changes nothing. `hear` then takes it in."""

    def __init__(self, drive: str, state: SenderClockState) -> None:
        self._drive, self._state = drive, state
        # Searching the list for each message would take longer than judging its values. This holds at least the list.
        self._maybe_heard = set(state.fingerprints)

    def _remember(self, fingerprint: int) -> None:
        fingerprints = self._state.fingerprints
        fingerprints.append(fingerprint)
        del fingerprints[:-REMEMBERED_MESSAGES]
        self._maybe_heard.add(fingerprint)
        if len(self._maybe_heard) > 2 * REMEMBERED_MESSAGES:
            self._maybe_heard = set(fingerprints)

    def hear_if_usual(self, source: str, time: float, fingerprint: int | None) -> bool:
        """Take in a message that is not ahead of the server, if it follows closely on a source that is in no doubt."""
        state, own = self._state, self._state.sources.get(source)
        if own is None or own.behind or own.jump_messages or not 0 < time - own.newest <= max(NEAR_S, own.interval_s):
            return False
        if fingerprint is not None:
            if state.steps and any(step.is_near(time) for step in state.steps):
                return False
            if fingerprint in self._maybe_heard and fingerprint in state.fingerprints:
                return False
            self._remember(fingerprint)
        own.newest, own.interval_s = time, time - own.newest
        return True

    def place(self, stamp: Stamp, now: float) -> Placement:
        """A time that is left in the future is for the caller to refuse."""
        own, time = self._state.sources.get(stamp.source), stamp.time
        if stamp.is_repeat:
            # Its index places it. Only a time that is ahead could make it pass for the block of a restarted sender.
            ahead = (step for step in reversed(self._state.steps) if step.offset_s < 0 and step.is_near(time))
            return Placement(stamp, "repeat", next((step.offset_s for step in ahead), 0.0))
        if stamp.fingerprint is not None and stamp.fingerprint in self._state.fingerprints:
            step = self._step_of(stamp, own, now)
            return Placement(stamp, "repeat", step.offset_s if step else 0.0)
        if stamp.counted_time is not None:
            if abs(offset_s := stamp.counted_time - time) > AGREE_S and self._count_decides(stamp, offset_s, own, now):
                return Placement(stamp, "corrected", self._as_known(offset_s, time))
        elif step := self._step_of(stamp, own, now):
            return Placement(stamp, "corrected", step.offset_s)
        if own is None or time > own.newest or time > now + CLOCK_LEAD_S or own.newest - AGREE_S <= time < own.newest:
            return Placement(stamp, "as_stamped")
        if time < own.newest and _newest_was_wrong(stamp, own, now):
            may_wait = stamp.kind == "values" or (own.overtaken < MOST_OVERTAKEN and own.newest <= now + AGREE_S)
            return Placement(stamp, "overtaken" if stamp.newest_is_held and may_wait else "sets_back")
        if own.behind and time < own.newest and _keeps_pace(stamp, own.behind, now):
            return Placement(stamp, "corrected", round(max(now - stamp.length_s, own.newest + 0.01) - time, 3))
        return Placement(stamp, "behind")

    def hear(self, placement: Placement, now: float) -> Heard:
        state, stamp, time = self._state, placement.stamp, placement.time
        if placement.verdict == "repeat":
            return _NOTHING
        if stamp.fingerprint is not None:
            self._remember(stamp.fingerprint)
        own = state.sources.get(stamp.source) or state.sources.setdefault(stamp.source, Source(stamp.kind, time))
        if placement.verdict == "overtaken":
            own.before_jump, own.overtaken = max(own.before_jump, time), own.overtaken + 1
            return _NOTHING
        if placement.verdict == "behind":
            is_first = own.behind is None
            _fall_behind(stamp, own, now)
            return Heard(_overlap(stamp)) if is_first and stamp.passed_s else _NOTHING
        remark = None
        if placement.verdict == "as_stamped" and stamp.passed_s > AGREE_S:
            remark = _overlap(stamp)
        elif placement.verdict == "corrected":
            remark = self._note_step(placement)
        elif placement.verdict == "sets_back":
            remark = f"the time {rfc3339(own.newest)} was wrong; going on from {rfc3339(time)}"
            own.newest, own.jump_messages = time, 0
        _advance(own, time, stamp.length_s)
        behind, own.behind = own.behind, None
        if behind and behind.is_reported:
            return Heard(remark, self._decision(stamp.source, own, time if math.isinf(now) else now, None))
        return Heard(remark) if remark else _NOTHING

    def wait(self, seconds: float) -> list[Decision]:
        """The alarm for each source whose messages have gone unjudged. One wrong time is none, unless it is a state."""
        decisions = []
        for name, own in self._state.sources.items():
            behind = own.behind
            if behind and not behind.is_reported and behind.unjudged >= (1 if own.kind == "events" else 2):
                behind.waited_s += seconds
                if behind.waited_s >= ALARM_AFTER_S:
                    behind.is_reported = True
                    time = own.newest if math.isinf(behind.arrived) else behind.arrived
                    decisions.append(self._decision(name, own, time, behind))
        return decisions

    def _decision(self, source: str, own: Source, time: float, behind: Behind | None) -> Decision:
        if behind is None:
            return Decision(Figure(time, "clock", 0.0, subject=own.kind, place=source), holds=False)
        how = f"are dated {span_in_words(behind.behind_s)} before" if behind.behind_s else "have the same time as"
        detail = (
            f"The {own.kind} of drive {self._drive} {how} those that came earlier, so they cannot be judged and raise "
            "no alarm. Set the sender's clock. If they are history that was sent late, this ends with the next new one"
        )
        return Decision(Figure(time, "clock", behind.behind_s, detail, own.kind, source), holds=True)

    def _count_decides(self, stamp: Stamp, offset_s: float, own: Source | None, now: float) -> bool:
        """Whether a block belongs where its index puts it, though its time says otherwise."""
        lag_s = now - (stamp.time + offset_s + stamp.length_s)
        if offset_s < 0:
            # It may be a pause in logging, but no pause ends in the future.
            return stamp.time > now + CLOCK_LEAD_S or (stamp.time > now + AGREE_S and abs(lag_s) <= AGREE_S)
        if lag_s < -AGREE_S or (own and _undoes_jump(stamp, own, now)):
            return False
        step = self._known_step(offset_s, stamp.time)
        bridged_s = stamp.time + stamp.length_s - (step.first if step else stamp.time)
        return lag_s <= CLOCK_LEAD_S or (lag_s <= RECENT_S and bridged_s <= BRIDGED_S)

    def _known_step(self, offset_s: float, time: float) -> Step | None:
        for step in reversed(self._state.steps):
            if abs(step.offset_s - offset_s) <= SAME_STEP_S and step.is_near(time):
                return step
        return None

    def _as_known(self, offset_s: float, time: float) -> float:
        step = self._known_step(offset_s, time)
        return step.offset_s if step else round(offset_s, 3)

    def _step_of(self, stamp: Stamp, own: Source | None, now: float) -> Step | None:
        """The step that this message has in common with earlier ones, of whichever source."""
        time = stamp.time
        for step in reversed(self._state.steps):
            is_wrong = time > now + AGREE_S if step.offset_s < 0 else time < step.last + step.offset_s / 2
            if is_wrong and step.is_near(time):
                return step
            # A slow source may have been silent since.
            is_odd = time > now + CLOCK_LEAD_S or (time < now - NEAR_S and (own is None or time < own.newest))
            if is_odd and abs(time + stamp.length_s + step.offset_s - now) <= AGREE_S:
                return step
        return None

    def _note_step(self, placement: Placement) -> str | None:
        stamp, steps, offset_s = placement.stamp, self._state.steps, placement.offset_s
        end = stamp.time + stamp.length_s
        for step in reversed(steps):
            if step.offset_s == offset_s and (stamp.counted_time is None or self._known_step(offset_s, stamp.time)):
                step.last = max(step.last, end)
                return None
        steps[:] = [*steps[1 - REMEMBERED_STEPS :], Step(offset_s, stamp.time, end)]
        witness = "the server's clock" if stamp.counted_time is None else "the index"
        way = "back" if offset_s > 0 else "ahead"
        return (
            f"the sender's clock stepped {way} by {span_in_words(offset_s)}, to {rfc3339(stamp.time)}; "
            f"timing by {witness}"
        )


def _overlap(stamp: Stamp) -> str:
    return (
        f"the samples from {rfc3339(stamp.time)} lie where others have been counted, and are left out as repeats. If "
        "the sender's clock was set back, give its blocks a stream and an index, and none will be lost"
    )


def _newest_was_wrong(stamp: Stamp, own: Source, now: float) -> bool:
    is_live = abs(stamp.time + stamp.length_s - now) <= AGREE_S
    return own.newest > now + (AGREE_S if is_live else CLOCK_LEAD_S) or _undoes_jump(stamp, own, now)


def _undoes_jump(stamp: Stamp, own: Source, now: float) -> bool:
    """A jump to the present stands: what follows it is a sender's buffer, sent after its live data."""
    if stamp.counted_time is not None and abs(stamp.counted_time - stamp.time) <= AGREE_S:
        # The jump was that of another stream, which has overtaken this block.
        return False
    if stamp.kind == "samples" and stamp.counted_time is None and stamp.fingerprint is None:
        # It begins a stream of its own, as an older recording does that is sent after a newer one.
        return False
    goes_on = own.before_jump - AGREE_S <= stamp.time < (own.before_jump + own.newest) / 2
    return own.jump_messages > 0 and goes_on and abs(own.newest - now) > NEAR_S


def _keeps_pace(stamp: Stamp, behind: Behind, now: float) -> bool:
    """History that is sent late comes faster than it happened. A clock that is merely wrong does not."""
    passed_s, lag_s = now - behind.arrived, now - stamp.time - stamp.length_s
    return passed_s >= PACE_S and abs(lag_s - behind.lag_s) <= max(1.0, PACE_SHARE * passed_s)


def _fall_behind(stamp: Stamp, own: Source, now: float) -> None:
    lag_s = now - stamp.time - stamp.length_s
    behind = own.behind = own.behind or Behind(now, lag_s)
    if abs(now - behind.arrived) >= PACE_S:
        behind.arrived, behind.lag_s = now, lag_s
    if not stamp.is_always_judged:
        behind.unjudged, behind.behind_s = behind.unjudged + 1, own.newest - stamp.time


def _advance(own: Source, time: float, length_s: float) -> None:
    if (step_s := time - own.newest) <= 0:
        return
    # Events come when they will, so no pause between two is a jump.
    if step_s > max(NEAR_S, JUMP_INTERVALS * max(own.interval_s, length_s)) and own.kind != "events":
        own.before_jump, own.jump_messages, own.overtaken = own.newest, JUMP_MESSAGES, 0
    elif own.jump_messages:
        own.jump_messages -= 1
    own.newest, own.interval_s = time, step_s


def span_in_words(seconds: float) -> str:
    """A length of time, without its sign, in the unit that a person would use."""
    for unit, unit_s in (("years", 365.25 * 86_400), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if abs(seconds) >= 2 * unit_s:
            return f"{abs(seconds) / unit_s:.0f} {unit}"
    return f"{abs(seconds):.0f} s"
