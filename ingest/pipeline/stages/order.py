"""The stage that puts a drive's blocks in order, so that each sample goes on once and whatever is missing is known."""

import math
from collections import deque
from dataclasses import dataclass

import msgspec

from drivetrain.times import rfc3339
from ingest.messages import CLOCK_LEAD_S, Refusal, Samples
from ingest.pipeline.stages.runs import Run
from ingest.pipeline.stages.streams import JITTER_S, Stream, key_of, parts_of, position_of
from storage.tables.rejects import Kind

# A block waits this long for the ones before it. The first of a stream waits less, as there may well be none.
HOLD_S, OPENING_HOLD_S = 10.0, 2.0
MOST_HELD_BLOCKS, MOST_HELD_NUMBERS = 300, 1_000_000
# Samples are timed by counting them, until the sender's clock says something this different.
CLOCK_STEP_S = 2.0
# A difference that has grown no faster than this, and with no sudden part as large as this, is the drift of a crystal.
MOST_DRIFT, SUDDEN_S = 1e-3, 1.0
# A worker counts a long block in parts of at most so many seconds or samples. At under 1 Hz, a sample is as a second.
PART_S, PART_SAMPLES = 32, 32_768
REMEMBERED_STREAMS = 16
# An index that is this far ahead is checked against the clock.
WILD_LEAD_S = 3600
# A longer jump is no outage, but a clock that had never been set.
LONGEST_GAP_S = 20 * 365 * 86_400
# And so is one of over a year, unless it lies between two streams and the server has seen that time pass.
LONGEST_PAUSE_S = 365 * 86_400
# More blocks than this that wait far ahead are no slip of the clock.
MOST_STRAY_BLOCKS = 3


@dataclass(frozen=True, slots=True)
class RunEnd:
    """The unbroken run of samples is over."""


@dataclass(frozen=True, slots=True)
class Gap:
    """Time without samples. With no `samples`, none were lost: the logger paused, or its clock stepped forward."""

    time: float
    end: float
    samples: int


@dataclass(frozen=True, slots=True)
class Remark:
    """Something wrong with a block's time or index that the sender should hear of."""

    kind: Kind
    cause: str


@dataclass(frozen=True, slots=True)
class NoGap:
    """The gap of this many `seconds` up to `end` never was: it came from a wrong time."""

    end: float
    seconds: float


Ordered = Run | RunEnd | Gap | NoGap | Remark


class Held(msgspec.Struct):
    """A block that waits for those before it."""

    block: Samples
    in_future: bool
    waited_s: float = 0.0
    arrived: float = math.inf
    is_later_part: bool = False


class OrderState(msgspec.Struct):
    # The last one is the drive's present stream.
    streams: list[Stream] = []
    held: list[Held] = []
    origin: float = 0.0
    rate_hz: float = 1.0
    counted: int = 0
    unbroken: bool = False
    latest_end: float | None = None
    clock_ahead: bool = False
    # How far the last block's time was from the count.
    skew_s: float = 0.0
    # That distance when the present run began.
    first_skew_s: float = 0.0
    # The server's time as the last block came.
    arrived: float | None = None
    # The beginning and end of the last gap.
    last_gap: tuple[float, float] | None = None


class ReorderBuffer:
    """Holds blocks that came early, drops repeats, and times the samples by counting them.

    `in_parts`, each call returns only a short stretch of samples, and `go_on` gives the next while it `is_busy`.
    """

    def __init__(self, state: OrderState, *, in_parts: bool = False) -> None:
        self._state, self._in_parts = state, in_parts
        # The rest of the block that was last offered. It is in no checkpoint, so its message must be kept until done.
        self._parts: deque[Held] = deque()
        self._has_due = False

    def offer(self, block: Samples, now: float) -> list[Ordered]:
        """Take in a block, and return all that can now go on. One from the future is refused."""
        self.check(block, now)
        return self.accept(block, now)

    def accept(self, block: Samples, now: float) -> list[Ordered]:
        """`offer` for a block that has passed `check`."""
        in_future = block.time > now + CLOCK_LEAD_S
        if self._in_parts and block.length > (most := _part_samples(block.rate_hz)):
            block, *later = parts_of(block, most)
            self._parts.extend(Held(part, in_future, arrived=now, is_later_part=True) for part in later)
        self._state.held.append(Held(block, in_future, arrived=now))
        return self._release()

    @property
    def is_busy(self) -> bool:
        return self._has_due or bool(self._parts)

    def go_on(self) -> list[Ordered]:
        if self._parts and not self._has_due:
            self._state.held.append(self._parts.popleft())
        return self._release()

    def counted_time(self, block: Samples) -> float | None:
        """The time that follows from the index, for a block that goes on from the last of its stream."""
        state = self._state
        if not state.streams or block.index is None or block.rate_hz != state.rate_hz:
            return None
        stream = state.streams[-1]
        if not stream.indexed or stream.name != block.stream or stream.ended:
            return None
        lead_s = (block.index - stream.end) / block.rate_hz
        return self._next_time + lead_s if lead_s <= WILD_LEAD_S else None

    def passed_samples(self, block: Samples) -> int:
        """How many of the block's samples its stream is beyond, so that they would not be counted."""
        stream = self._stream_of(block)
        return min(max(-stream.lead(block), 0), block.length) if stream else 0

    def is_straggler(self, block: Samples) -> bool:
        """Whether the block is of a stream that has ended, or that another has followed, and is no newer than that."""
        state, stream = self._state, self._stream_of(block)
        is_over = stream is not None and (stream.ended or stream is not state.streams[-1])
        return is_over and block.time <= (state.latest_end or 0.0)

    def set_back(self, time: float, limit: float) -> list[Ordered]:
        """The times later than `limit` were wrong, and the samples go on from `time`."""
        state, out = self._state, list[Ordered]()
        strays = [held for held in state.held if held.block.time > limit and not key_of(held.block).indexed]
        if len(strays) <= MOST_STRAY_BLOCKS:
            state.held = [held for held in state.held if all(held is not stray for stray in strays)]
            for block in (stray.block for stray in strays):
                out.append(Remark("late", f"{block.length} samples dated {rfc3339(block.time)} fit nowhere; left out"))
        if (state.latest_end or 0.0) > limit:
            self._end_run(out)
            state.latest_end = time
            for stream in (each for each in state.streams if not each.indexed and each.end > limit):
                stream.begin, stream.end = min(stream.begin, time), time
                stream.gaps = [gap for gap in stream.gaps if gap[1] <= time]
            if state.last_gap and state.last_gap[1] > limit:
                out.append(NoGap(state.last_gap[1], state.last_gap[1] - max(state.last_gap[0], min(time, limit))))
                state.last_gap = None
        return out

    def end(self) -> list[Ordered]:
        """No more samples will come."""
        out: list[Ordered] = []
        while self._state.held:
            out += self.wait(HOLD_S)
        self._end_run(out)
        return out

    def wait(self, seconds: float) -> list[Ordered]:
        """Time has passed, so give up on blocks that are overdue, and return what waited for them."""
        for held in self._state.held:
            held.waited_s += seconds
        return self._release() if self._state.held else []

    def drop_held(self) -> int:
        """Forget the blocks that wait, and return how many they were."""
        dropped, self._state.held = self._state.held, []
        return len(dropped)

    @property
    def _next_time(self) -> float:
        return self._state.origin + self._state.counted / self._state.rate_hz

    def _stream_of(self, block: Samples) -> Stream | None:
        key = key_of(block)
        return next((stream for stream in reversed(self._state.streams) if (stream.name, stream.indexed) == key), None)

    def check(self, block: Samples, now: float) -> None:
        """Refuse a block that lies in the future."""
        stream, key, in_future = self._stream_of(block), key_of(block), block.time > now + CLOCK_LEAD_S
        if stream and stream.indexed:
            # Accepting a wild index would make every later block of the stream look like a repeat.
            lead_s = stream.lead(block) / block.rate_hz
            if lead_s > WILD_LEAD_S and self._next_time + lead_s > now + CLOCK_LEAD_S:
                raise Refusal("future", f"index {block.index} lies in the future: the stream is at {stream.end:.0f}")
        elif in_future and not (key.indexed and any(key_of(held.block) == key for held in self._state.held)):
            raise future_refusal(block.time, now)
        elif stream and stream.end > now + CLOCK_LEAD_S and block.length and block.end <= stream.end:
            # It would pass for a repeat, in silence, for up to a day.
            cause = f"an earlier block reached to {rfc3339(stream.end)}: check its rate_hz, and name a new stream"
            raise Refusal("late", cause)

    def _release(self) -> list[Ordered]:
        state, out = self._state, list[Ordered]()
        parts, self._has_due = 0.0, False
        while state.held:
            # No part of a block is shorter than half the most.
            if parts >= 0.5:
                self._has_due = True
                break
            chosen = next((held for held in state.held if self._is_due(held.block)), None) or self._overdue()
            if chosen is None:
                break
            state.held = [held for held in state.held if held is not chosen]
            self._take(chosen, out)
            if self._in_parts and state.held:
                parts += chosen.block.length / _part_samples(chosen.block.rate_hz)
        return out

    def _is_due(self, block: Samples) -> bool:
        """Whether nothing that is still on its way could belong before the block."""
        streams, stream = self._state.streams, self._stream_of(block)
        if stream is None:
            return key_of(block).indexed and block.index == 0 and (not streams or streams[-1].ended)
        if stream is streams[-1]:
            return stream.lead(block) <= 0
        return stream.lead(block) + block.length <= 0

    def _overdue(self) -> Held | None:
        state = self._state
        present = [held for held in state.held if state.streams and self._stream_of(held.block) is state.streams[-1]]
        full = len(state.held) > MOST_HELD_BLOCKS
        full = full or sum(held.block.length * len(held.block.channels) for held in state.held) > MOST_HELD_NUMBERS
        # A new stream waits its turn behind what is held of the present one.
        waiting = present or state.held
        if not full and waiting[0].waited_s < (HOLD_S if present else OPENING_HOLD_S):
            return None
        key = key_of(waiting[0].block)
        return min((held for held in waiting if key_of(held.block) == key), key=lambda held: position_of(held.block))

    def _take(self, held: Held, out: list[Ordered]) -> None:
        state, block = self._state, held.block
        stream = self._stream_of(block)
        switches = not state.streams or stream is not state.streams[-1]
        if stream is None and held.in_future:
            out.append(
                Remark("future", f"the stream begins in the future, at {rfc3339(block.time)}: set the sender's clock")
            )
            return
        if stream is None:
            stream = Stream(*key_of(block), position_of(block), position_of(block))
        elif switches and (held.in_future or block.time < self._next_time - JITTER_S or not block.length):
            self._report_known(stream, block, block.length, out)
            return
        lead = stream.lead(block)
        if lead < 0:
            self._report_known(stream, block, min(-lead, block.length), out)
        if block.length > max(-lead, 0) or lead > 0:
            if switches:
                state.streams = [
                    *(other for other in state.streams[-REMEMBERED_STREAMS:] if other is not stream),
                    stream,
                ]
                self._begin_stream(held, stream, out)
            else:
                self._go_on(held, stream, lead, out)
            if lead > 0:
                stream.skip_to(block)
            self._count(held, stream, max(-lead, 0), out)
        if block.last and lead + block.length >= 0 and state.streams and stream is state.streams[-1]:
            stream.ended = True
            self._end_run(out)

    def _report_known(self, stream: Stream, block: Samples, samples: int, out: list[Ordered]) -> None:
        """A repeat passes in silence, but samples that were never counted do not."""
        if unseen := stream.unseen(block, samples):
            cause = f"{unseen} samples from {rfc3339(block.time)} came too late: later ones have been counted"
            out.append(Remark("late", cause))
        elif (
            stream.indexed and block.time > (self._state.latest_end or 0) + CLOCK_STEP_S and not self._state.clock_ahead
        ):
            cause = f"index {block.index} of {stream.name!r} was counted before: after a restart, name a new stream"
            out.append(Remark("late", cause))

    def _begin_stream(self, held: Held, stream: Stream, out: list[Ordered]) -> None:
        state, block = self._state, held.block
        if state.latest_end is not None:
            lost_s = block.time - state.latest_end
            if stream.indexed and stream.begin == stream.end:
                lost_s = max(lost_s, min(stream.begin / block.rate_hz, max(block.time - state.origin, 0.0)))
            if lost_s > max(JITTER_S, 0.5 / block.rate_hz) and self._is_outage(lost_s, held):
                self._end_run(out)
                self._note_gap(Gap(block.time - lost_s, block.time, round(lost_s * block.rate_hz)), out)
        state.skew_s = 0.0
        self._restart(block.time, block.rate_hz, out)

    def _is_outage(self, lost_s: float, held: Held) -> bool:
        state = self._state
        waited_s = held.arrived - (state.arrived or state.latest_end or 0.0)
        return lost_s < LONGEST_PAUSE_S or (lost_s < LONGEST_GAP_S and lost_s / 2 < waited_s < math.inf)

    def _note_gap(self, gap: Gap, out: list[Ordered]) -> None:
        self._state.last_gap = (gap.time, gap.end)
        out.append(gap)

    def _go_on(self, held: Held, stream: Stream, lead: int, out: list[Ordered]) -> None:
        state, block = self._state, held.block
        counted_time = self._next_time + max(lead, 0) / block.rate_hz
        stated_time = block.time + max(-lead, 0) / block.rate_hz
        if lead > 0:
            self._end_run(out)
            if self._is_outage(counted_time - self._next_time, held):
                self._note_gap(Gap(self._next_time, counted_time, lead), out)
        skew_s = stated_time - counted_time
        differs = not held.in_future and abs(skew_s) > max(CLOCK_STEP_S, 1.5 / block.rate_hz)
        stepped = differs and not self._has_drifted(skew_s, block)
        if held.in_future and not state.clock_ahead:
            out.append(Remark("clock", f"the sender's clock is ahead, at {rfc3339(block.time)}; timing by the index"))
        elif stepped and not stream.ended:
            out.append(Remark("clock", f"the sender's clock stepped by {skew_s:+.1f} s; following it"))
        if stepped and 0 < stated_time - (known_until := max(counted_time, state.latest_end or 0.0)) < LONGEST_PAUSE_S:
            self._note_gap(Gap(known_until, stated_time, 0), out)
        state.clock_ahead, state.skew_s = held.in_future, 0.0 if differs else skew_s
        if differs or not state.unbroken or block.rate_hz != state.rate_hz:
            self._restart(stated_time if differs else counted_time, block.rate_hz, out)

    def _has_drifted(self, skew_s: float, block: Samples) -> bool:
        state = self._state
        is_gradual = abs(skew_s - state.skew_s) <= SUDDEN_S + MOST_DRIFT * block.length / block.rate_hz
        return is_gradual and abs(skew_s - state.first_skew_s) <= MOST_DRIFT * state.counted / state.rate_hz

    def _count(self, held: Held, stream: Stream, known: int, out: list[Ordered]) -> None:
        state, block = self._state, held.block
        if length := block.length - known:
            channels = {name: series[known:] for name, series in block.channels.items()} if known else block.channels
            out.append(Run(state.origin, state.rate_hz, state.counted, length, channels))
        state.counted += length
        state.latest_end, state.arrived = max(state.latest_end or 0.0, self._next_time), held.arrived
        stream.ended = False
        stream.advance(block, is_later_part=held.is_later_part)

    def _end_run(self, out: list[Ordered]) -> None:
        if self._state.unbroken:
            out.append(RunEnd())
        self._state.unbroken = False

    def _restart(self, origin: float, rate_hz: float, out: list[Ordered]) -> None:
        self._end_run(out)
        state = self._state
        state.origin, state.rate_hz, state.counted, state.unbroken = origin, rate_hz, 0, True
        state.first_skew_s = state.skew_s


def _part_samples(rate_hz: float) -> int:
    return min(PART_SAMPLES, round(PART_S * max(rate_hz, 1.0)))


def future_refusal(time: float, now: float) -> Refusal:
    ahead = f"{rfc3339(time)} is {(time - now) / 60:,.0f} minutes ahead of the server"
    return Refusal(
        "future", f"{ahead}, and at most {CLOCK_LEAD_S / 60:.0f} are allowed: set the sender's clock and zone"
    )
