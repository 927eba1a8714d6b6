"""The stage that holds a value which is sent only when it changes, for as long as its source is alive.

It repeats each held value on the data's own time, so that later stages see it like any periodic reading. All limits
are chosen.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from ingest.pipeline.stages.readings import HeldValues
from ingest.pipeline.stages.sender_clock import AGREE_S

# The run bit is held like a channel, under this name.
RUN_BIT = "running"
REPEAT_S = 10.0
# A held value is as good as measured only this long after its source was last heard.
HEARD_WITHIN_S = 30.0
# A value that has not changed for this long may be stuck, and clears no alarm.
CHANGED_WITHIN_S = 1800.0
# A value is in doubt once this share of its allowed silence has passed.
_DOUBTED_FROM = 0.2
# A periodic reading that is up to this far behind the held ones is judged beside them.
_MOST_LAG_S = 60.0
_JUST_AFTER_S = 1e-3


class Held(msgspec.Struct):
    """A channel's standing value, when it last changed, and when its source last showed that it still stands."""

    value: float
    changed: float
    heard: float
    # By the server's clock. A value that has been silent for too long is kept, in case a backlog bears it out.
    silent_s: float = 0.0
    is_doubted: bool = False
    is_missing: bool = False


class HoldingState(msgspec.Struct):
    channels: dict[str, Held] = {}
    # The sender's time of each channel's newest reading.
    stated: dict[str, float] = {}
    # The data's time up to which the values have been repeated, and the server's time that has passed since.
    until: float = 0.0
    quiet_s: float = 0.0
    # A historian's export brings its own repeats, and needs no others.
    is_history: bool = False
    # When the run bit was last known. Unlike its entry in `channels`, this outlasts its loss.
    run_bit_heard: float | None = None


@dataclass(slots=True)
class Moment:
    """A drive's slow values at one time, the held ones among them."""

    time: float
    values: dict[str, float] = field(default_factory=dict)
    # The channels that have no value from now on, each with the time since when.
    lost: dict[str, float] = field(default_factory=dict)
    # Held values whose source has not been heard lately, and all those that may clear no alarm.
    unheard: frozenset[str] = frozenset()
    unproved: frozenset[str] = frozenset()
    # Its values came after later ones of their channels.
    is_late: bool = False


@dataclass(frozen=True, slots=True)
class Unread:
    """The time for which nothing was heard of the run bit, and whether its value was given up in it."""

    seconds: float = 0.0
    was_lost: bool = False


class Holding:
    """`silences_s` has each channel that is sent on change, with how long its source may be silent."""

    def __init__(self, silences_s: dict[str, float], state: HoldingState) -> None:
        self.silences_s, self._state = silences_s, state
        state.channels = {name: held for name, held in state.channels.items() if name in silences_s}

    def take(self, due: HeldValues) -> list[Moment]:
        """Take in what came for one time. Returns the repeats up to then, and that time itself."""
        state = self._state
        if not self.silences_s:
            return [Moment(due.time, due.values, dict.fromkeys(due.lost, due.time))]
        values, late, lost = self._sort_out(due)
        moments = [Moment(due.time, late, is_late=True)] if late else []
        if due.time < state.until - _MOST_LAG_S:
            behind = {name: values.pop(name) for name in list(values) if name not in self.silences_s}
            moments += [Moment(due.time, behind)] if behind else []
        for name, value in due.restated.items():
            held = state.channels.get(name)
            if name in self.silences_s and (held is None or held.value != value or self._is_over(name, due.time)):
                values.setdefault(name, value)
        time = max(due.time, state.until + (_JUST_AFTER_S if values or lost else 0.0))
        heard = {*values, *due.restated, *due.alive}.difference(lost)
        moments += self._repeat_before(time, heard)
        moment = Moment(time, values, self._expire(time, keep=set(values) | due.restated.keys()))
        for name in lost:
            state.channels.pop(name, None)
            values.pop(name, None)
            moment.lost[name] = time
        self._hear(moment, heard)
        if RUN_BIT in heard and RUN_BIT in state.channels:
            state.run_bit_heard = state.channels[RUN_BIT].heard
        is_repeated = time > state.until and time % REPEAT_S == 0
        if time > state.until:
            state.until, state.quiet_s = time, 0.0
        self._complete(moment, set(), is_repeated=is_repeated)
        return [*moments, moment] if moment.values or moment.lost or is_repeated else moments

    def _sort_out(self, due: HeldValues) -> tuple[dict[str, float], dict[str, float], set[str]]:
        """The new readings, the late ones, and the channels whose value is no longer known."""
        state, values, late, lost = self._state, {}, {}, set(due.lost)
        for name, value in due.values.items():
            behind_s = state.stated.get(name, -math.inf) - due.time
            # A coarse clock may give two changes the same time.
            if behind_s < 0 or (behind_s == 0 and name in state.channels and state.channels[name].value != value):
                state.stated[name] = due.time
                values[name] = value
                continue
            late[name] = value
            # It may be history, or a change under a clock that has stepped back.
            if behind_s > AGREE_S and name in state.channels and state.channels[name].value != value:
                lost.add(name)
        return values, late, lost

    def _repeat_before(self, time: float, heard: set[str]) -> list[Moment]:
        state, moments = self._state, []
        # The message at `time` shows that these have stood until then.
        borne_out = {name for name in heard if name in state.channels and not self._is_over(name, time)}
        at = (state.until // REPEAT_S + 1) * REPEAT_S
        while at < time and state.channels and not state.is_history:
            moments.append(Moment(at, {}, self._expire(at, keep=set())))
            self._complete(moments[-1], borne_out, is_repeated=True)
            at += REPEAT_S
        return moments

    def _is_over(self, name: str, time: float) -> bool:
        return time - self._state.channels[name].heard > self.silences_s[name]

    def _expire(self, time: float, keep: set[str]) -> dict[str, float]:
        channels = self._state.channels
        return {name: channels.pop(name).heard for name in channels.keys() - keep if self._is_over(name, time)}

    def _hear(self, moment: Moment, heard: set[str]) -> None:
        channels, time = self._state.channels, moment.time
        for name in heard & self.silences_s.keys():
            held = channels.get(name)
            if name in moment.values and (held is None or held.value != moment.values[name]):
                channels[name] = Held(moment.values[name], time, time)
            elif held and (time > self._state.until or not held.is_missing):
                channels[name] = Held(held.value, held.changed, time)
                if held.is_missing:
                    moment.values[name] = held.value

    def _complete(self, moment: Moment, borne_out: set[str], *, is_repeated: bool) -> None:
        channels, time = self._state.channels, moment.time
        standing = {name: held for name, held in channels.items() if name in borne_out or not held.is_missing}
        if is_repeated:
            moment.values = {name: held.value for name, held in standing.items()} | moment.values
        unheard = (name for name, held in channels.items() if time - held.heard > HEARD_WITHIN_S)
        moment.unheard = frozenset(unheard) - borne_out
        moment.unproved = moment.unheard.union(
            name for name, held in channels.items() if time - held.changed > CHANGED_WITHIN_S
        )

    def wait(self, seconds: float) -> Moment | None:
        """Time has passed on the server's clock. Returns the channels whose source has now been silent for too long."""
        state, lost = self._state, {}
        state.quiet_s += seconds
        for name, held in state.channels.items():
            held.silent_s += seconds
            held.is_doubted = held.silent_s > _DOUBTED_FROM * self.silences_s[name]
            if held.silent_s > self.silences_s[name] and not held.is_missing:
                held.is_missing, lost[name] = True, held.heard
        return Moment(state.until, {}, lost) if lost else None

    def presumed(self) -> tuple[Moment, float]:
        """The values that stand, and the data's time that has presumably been reached without a message."""
        state = self._state
        values = {name: held.value for name, held in state.channels.items() if not held.is_missing}
        return Moment(state.until, values), state.until + state.quiet_s

    def run_bit_before(self, time: float, waiting: Iterable[HeldValues]) -> Unread:
        """How the run bit was read up to a change at this time. `waiting` has not been taken in yet."""
        heard, stands = self._state.run_bit_heard, RUN_BIT in self._state.channels
        if (silence_s := self.silences_s.get(RUN_BIT)) is None:
            return Unread()
        for each in (each for each in waiting if each.time < time):
            is_borne_out = stands and RUN_BIT in each.alive and each.time - (heard or 0.0) <= silence_s
            if RUN_BIT in each.lost:
                stands = False
            elif RUN_BIT in each.restated or is_borne_out:
                heard, stands = each.time, True
        seconds = 0.0 if heard is None else max(time - heard, 0.0)
        return Unread(seconds, was_lost=not stands or seconds > silence_s)

    def drop(self) -> None:
        """Let each held value run out with the next message that does not state it again."""
        for name, held in self._state.channels.items():
            held.heard = min(held.heard, self._state.until - self.silences_s[name])
