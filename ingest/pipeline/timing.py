"""The first step of a drive's pipeline: gives each kind of message to the stage that weighs its time."""

from msgspec.structs import replace

from alarms.engine import Decision
from ingest.messages import CLOCK_LEAD_S, Event, Message, Samples, Values
from ingest.pipeline.checkpoint import DriveState
from ingest.pipeline.output import Notice
from ingest.pipeline.stages.order import Ordered, ReorderBuffer, future_refusal
from ingest.pipeline.stages.sender_clock import AGREE_S, Placement, SenderClock, Source, Stamp, fingerprint_of
from ingest.pipeline.stages.streams import key_of

_STARTER_EVENTS = {"switch_on": True, "short_circuit": True, "switch_off": False, "trip": False}


class Timing:
    """Says where a drive's samples, values, events and state tags belong in time."""

    def __init__(self, drive: str, state: DriveState, blocks: ReorderBuffer) -> None:
        self._drive, self._state, self._blocks = drive, state, blocks
        self._clock = SenderClock(drive, state.clock)
        if not state.clock.sources:
            # A checkpoint from before there was this stage shows the newest times elsewhere.
            sources = state.clock.sources
            sources.update({name: Source("values", each.time) for name, each in state.readings.newest.items()})
            if state.ordering.latest_end is not None:
                sources["samples"] = Source("samples", state.ordering.latest_end - self.block_s)

    @property
    def block_s(self) -> float:
        """The length of the latest block, by which the drive's time may rightly be ahead of its messages' times."""
        streams = self._state.ordering.streams
        return streams[-1].block_s if streams else 0.0

    def hear_if_usual(self, message: Message, now: float) -> bool:
        """Take in a message that simply goes on from the last, at far less cost than `place`, `check` and `hear`."""
        if message.time > now + AGREE_S:
            return False
        if isinstance(message, Samples):
            counted = self._blocks.counted_time(message)
            is_next = counted is not None and abs(counted - message.time) <= AGREE_S
            return is_next and self._clock.hear_if_usual("samples", message.time, None)
        if isinstance(message, Values):
            fingerprint = fingerprint_of(message.time, message.values)
            return self._clock.hear_if_usual(min(message.values, default=""), message.time, fingerprint)
        return False

    def place(self, message: Message, now: float) -> Placement:
        """Changes nothing."""
        if isinstance(message, Samples):
            stamp = self._stamp_of_block(message)
        elif isinstance(message, Values):
            stamp = self._stamp_of_values(message)
        else:
            stamp = self._stamp_of_event(message)
        return self._clock.place(stamp, now)

    def place_state(
        self, key: str, time: float, value: float, now: float, *, before: tuple[float | None, bool]
    ) -> Placement:
        """For a state tag, whose last time and value are `before`. Only a change is missed if it cannot be judged."""
        then, was = before
        if then is not None:
            self._state.clock.sources.setdefault(key, Source("events", then))
        fingerprint, is_judged = fingerprint_of(time, (key, bool(value))), was == bool(value) or time == then
        return self._clock.place(Stamp("events", key, time, fingerprint, is_always_judged=is_judged), now)

    def check(self, message: Message, placement: Placement, now: float) -> None:
        """Refuse a message that lies in the future even where it has been placed."""
        if isinstance(message, Samples):
            if placement.verdict != "sets_back":
                self._blocks.check(message, now)
        elif message.time > now + CLOCK_LEAD_S and placement.verdict != "repeat":
            raise future_refusal(message.time, now)

    def hear(self, placement: Placement, now: float) -> tuple[list[Ordered], list[Notice], list[Decision]]:
        """Take in a message's time. Returns what that means for the order of samples, the integrator and the rules."""
        (remark, ended), kind, steps = self._clock.hear(placement, now), placement.stamp.kind, []
        if placement.verdict == "sets_back" and kind == "samples":
            steps = self._blocks.set_back(placement.time, placement.time + placement.stamp.length_s + AGREE_S)
        return steps, [Notice(self._drive, kind, "clock", remark)] if remark else [], [ended] if ended else []

    def wait(self, seconds: float) -> tuple[list[Notice], list[Decision]] | None:
        """The notices and alarms for messages that cannot be judged, if there are new ones."""
        if decisions := self._clock.wait(seconds):
            return [
                Notice(self._drive, each.figure.subject, "late", each.figure.detail) for each in decisions
            ], decisions
        return None

    def is_set_back_repeat(self, placement: Placement) -> bool:
        """Whether a block was counted before its stream was set back, which therefore no longer knows it."""
        own, stamp = self._state.clock.sources.get("samples"), placement.stamp
        is_known = placement.verdict == "repeat" and stamp.kind == "samples" and stamp.fingerprint is not None
        return is_known and own is not None and placement.time > own.newest + AGREE_S

    def _stamp_of_block(self, block: Samples) -> Stamp:
        state, length, passed = self._state, block.length, self._blocks.passed_samples(block)
        own, has_passed = state.clock.sources.get("samples"), 0 < passed == length
        newest = own.newest if own else None
        stamp = Stamp(
            "samples",
            "samples",
            block.time,
            length_s=length / block.rate_hz,
            newest_is_held=any(held.block.time == newest for held in state.ordering.held),
        )
        if key_of(block).indexed:
            # New samples under the time of the last are counted, but no alarm's delay would ever pass.
            stands_still = block.time == newest and length > 0 and not passed
            is_repeat, counted_time = has_passed or self._blocks.is_straggler(block), self._blocks.counted_time(block)
            return replace(stamp, counted_time=counted_time, is_always_judged=not stands_still, is_repeat=is_repeat)
        ends = [float(series[at]) for series in block.channels.values() if len(series) for at in (0, -1)]
        fingerprint = fingerprint_of(block.time, (block.stream, length, ends))
        return replace(stamp, fingerprint=fingerprint, is_always_judged=not has_passed, passed_s=passed / block.rate_hz)

    def _stamp_of_values(self, message: Values) -> Stamp:
        """The channels of one drive may come from several senders."""
        source, fingerprint = min(message.values, default=""), fingerprint_of(message.time, message.values)
        own = self._state.clock.sources.get(source)
        is_held = own is not None and any(held.time == own.newest for held in self._state.readings.held)
        return Stamp("values", source, message.time, fingerprint, newest_is_held=is_held)

    def _stamp_of_event(self, event: Event) -> Stamp:
        """An old event is still counted. It is missed only where it would have changed the state."""
        state, runs = self._state, _STARTER_EVENTS.get(event.type)
        is_judged = runs in (None, state.totals.state in ("starting", "steady")) or "samples" in state.silence.heard
        source = "work" if event.type in ("aligned", "pinion_adjusted") else "starter"
        return Stamp("events", source, event.time, fingerprint_of(event.time, event.type), is_always_judged=is_judged)
