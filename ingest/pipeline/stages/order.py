"""The stage that puts a drive's blocks in order, so that each sample goes on once and whatever is missing is known."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, LOAD_ROWS, Block
from drivetrain.signals.calibrator import ChannelSamples
from drivetrain.times import rfc3339
from ingest.messages import CLOCK_LEAD_S, Refusal, Samples
from ingest.pipeline.stages.streams import JITTER_S, Stream, key_of, position_of
from storage.tables.rejects import Kind

# A block waits this long for the ones before it. The first of a stream waits less, as there may well be none.
HOLD_S, OPENING_HOLD_S = 10.0, 2.0
MOST_HELD_BLOCKS, MOST_HELD_NUMBERS = 300, 1_000_000
# Samples are timed by counting them, until the sender's clock says something this different.
CLOCK_STEP_S = 2.0
REMEMBERED_STREAMS = 16
# An index that is this far ahead is checked against the clock.
WILD_LEAD_S = 3600
# A longer jump is no outage, but a clock that had never been set.
LONGEST_GAP_S = 20 * 365 * 86_400


@dataclass(frozen=True, slots=True)
class Run:
    """Samples `first` onwards of the unbroken run that began at `origin`."""

    origin: float
    rate_hz: float
    first: int
    length: int
    channels: dict[str, Floats]

    @property
    def time(self) -> float:
        return self.origin + self.first / self.rate_hz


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


Ordered = Run | RunEnd | Gap | Remark


class Held(msgspec.Struct):
    """A block that waits for those before it."""

    block: Samples
    in_future: bool
    waited_s: float = 0.0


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


class ReorderBuffer:
    """Holds blocks that came early, drops repeats, and times the samples by counting them."""

    def __init__(self, state: OrderState) -> None:
        self._state = state

    def offer(self, block: Samples, now: float) -> list[Ordered]:
        """Take in a block, and return all that can now go on. One from the future is refused."""
        in_future = block.time > now + CLOCK_LEAD_S
        self._refuse_future(block, now, in_future)
        self._state.held.append(Held(block, in_future))
        return self._release()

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

    def _refuse_future(self, block: Samples, now: float, in_future: bool) -> None:
        stream, key = self._stream_of(block), key_of(block)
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
        while state.held:
            chosen = next((held for held in state.held if self._is_due(held.block)), None) or self._overdue()
            if chosen is None:
                break
            state.held = [held for held in state.held if held is not chosen]
            self._take(chosen, out)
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
                self._begin_stream(block, stream, out)
            else:
                self._go_on(held, stream, lead, out)
            if lead > 0:
                stream.skip_to(block)
            self._count(block, stream, max(-lead, 0), out)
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

    def _begin_stream(self, block: Samples, stream: Stream, out: list[Ordered]) -> None:
        state = self._state
        if state.latest_end is not None:
            lost_s = block.time - state.latest_end
            if stream.indexed and stream.begin == stream.end:
                lost_s = max(lost_s, min(stream.begin / block.rate_hz, max(block.time - state.origin, 0.0)))
            if max(JITTER_S, 0.5 / block.rate_hz) < lost_s < LONGEST_GAP_S:
                self._end_run(out)
                out.append(Gap(block.time - lost_s, block.time, round(lost_s * block.rate_hz)))
        self._restart(block.time, block.rate_hz, out)

    def _go_on(self, held: Held, stream: Stream, lead: int, out: list[Ordered]) -> None:
        state, block = self._state, held.block
        counted_time = self._next_time + max(lead, 0) / block.rate_hz
        stated_time = block.time + max(-lead, 0) / block.rate_hz
        if lead > 0:
            self._end_run(out)
            if counted_time - self._next_time < LONGEST_GAP_S:
                out.append(Gap(self._next_time, counted_time, lead))
        stepped = not held.in_future and abs(stated_time - counted_time) > max(CLOCK_STEP_S, 1.5 / block.rate_hz)
        if held.in_future and not state.clock_ahead:
            out.append(Remark("clock", f"the sender's clock is ahead, at {rfc3339(block.time)}; timing by the index"))
        elif stepped and not stream.ended:
            out.append(
                Remark("clock", f"the sender's clock stepped by {stated_time - counted_time:+.1f} s; following it")
            )
        known_until = max(counted_time, state.latest_end or 0.0)
        if stepped and 0 < stated_time - known_until < LONGEST_GAP_S:
            out.append(Gap(known_until, stated_time, 0))
        state.clock_ahead = held.in_future
        if stepped or not state.unbroken or block.rate_hz != state.rate_hz:
            self._restart(stated_time if stepped else counted_time, block.rate_hz, out)

    def _count(self, block: Samples, stream: Stream, known: int, out: list[Ordered]) -> None:
        state, length = self._state, block.length - known
        if length:
            channels = {name: series[known:] for name, series in block.channels.items()} if known else block.channels
            out.append(Run(state.origin, state.rate_hz, state.counted, length, channels))
        state.counted += length
        state.latest_end = max(state.latest_end or 0.0, self._next_time)
        stream.ended = False
        stream.advance(block)

    def _end_run(self, out: list[Ordered]) -> None:
        if self._state.unbroken:
            out.append(RunEnd())
        self._state.unbroken = False

    def _restart(self, origin: float, rate_hz: float, out: list[Ordered]) -> None:
        self._end_run(out)
        state = self._state
        state.origin, state.rate_hz, state.counted, state.unbroken = origin, rate_hz, 0, True


def seconds_in(runs: Sequence[Run]) -> float:
    """The time that successive parts of one run span."""
    return (runs[-1].first + runs[-1].length - runs[0].first) / runs[0].rate_hz


def join(runs: Sequence[Run]) -> ChannelSamples:
    """Successive parts of one run as one stretch. A channel is NaN where a part lacks it."""
    first, length = runs[0], sum(run.length for run in runs)
    loads = np.full((len(LOAD_CHANNELS), length), math.nan)
    others: dict[str, Floats] = defaultdict(lambda: np.full(length, math.nan))
    for run in runs:
        begin = run.first - first.first
        for name, series in run.channels.items():
            (loads[LOAD_ROWS[name]] if name in LOAD_ROWS else others[name])[begin : begin + run.length] = series
    return ChannelSamples(Block(first.origin, first.rate_hz, first.first, loads), others)


def future_refusal(time: float, now: float) -> Refusal:
    ahead = f"{rfc3339(time)} is {(time - now) / 60:,.0f} minutes ahead of the server"
    return Refusal(
        "future", f"{ahead}, and at most {CLOCK_LEAD_S / 60:.0f} are allowed: set the sender's clock and zone"
    )
