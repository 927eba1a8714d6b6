"""One mill's pipeline: hands each message to its drive, adds what concerns the whole mill, and gathers the rows."""

import math
from collections.abc import Collection, Iterable
from functools import partial

import msgspec

from alarms.engine import Decision, RuleEngine
from alarms.finding import Finding, Retired
from alarms.rules import check_rule_names
from drivetrain import checkpoint
from drivetrain.description import Mill
from drivetrain.description.tag import Tag
from drivetrain.fatigue.ledger import Book, counted_data
from drivetrain.figures import Figure
from drivetrain.health.effects import Faults
from drivetrain.operation.plant_signals import PowerStart
from drivetrain.operation.results import StartSeen
from ingest.messages import CLOCK_LEAD_S, Event, Message, Refusal, Samples, Values
from ingest.pipeline import retirement
from ingest.pipeline.checkpoint import DriveState, restore_state, save_for_readers
from ingest.pipeline.drive import DrivePipeline
from ingest.pipeline.lull import is_timing
from ingest.pipeline.output import Notice, Output, Result, configured_status, health_status
from ingest.pipeline.plant_tags import PlantTags
from ingest.pipeline.set_back import set_drive_back, set_events_back, set_mill_back
from ingest.pipeline.stages.sender_clock import AGREE_S, Placement
from ingest.pipeline.stages.sharing import LoadSharing
from ingest.pipeline.stages.starts import StartCounter
from storage.tables import ledgers
from storage.tables.journal import Entry
from storage.tables.starts import StartRow

# Longer than anything waits for a message that is missing.
FOR_GOOD_S = 3600.0
# What is set back comes to stand this much before the message that has shown it to be wrong.
JUST_BEFORE_S = 1e-3


class MillPipeline:
    """Takes a mill's messages, and gathers in `out` what is to be stored. It does no I/O and reads no clock.

    `now` is always the caller's wall clock. It is a witness of the senders' clocks, and stamps no result of data.

    `in_parts` is for a caller that has other mills to serve. A long block is then only begun by `handle`, and the
    caller must `go_on` while the pipeline `is_busy`. A checkpoint from in between lacks the rest of that block.
    """

    def __init__(
        self, name: str, mill: Mill, saved: bytes | None = None, now: float = 0.0, *, in_parts: bool = False
    ) -> None:
        check_rule_names(mill)
        self.name, self.mill = name, mill
        self.state = state = restore_state(saved)
        self.out = Output.empty(mill.drives)
        self.drives: dict[str, DrivePipeline] = {}
        returned, left = retirement.retire_drives(name, mill, state, self.out, now), {}
        for drive in mill.drives:
            own = state.drives.setdefault(drive, DriveState())
            self._adopt_shaft(drive, own.counting.book, now)
            self.out.drives[drive].status.update(configured_status(mill, drive))
            left[drive] = retirement.parts_that_left(mill, drive, own)
            if left[drive]:
                retirement.forget_topics(mill, drive, own)
            self.drives[drive] = DrivePipeline(mill, drive, own, in_parts=in_parts)
        # As they were last put into each drive's status.
        self._told_health: dict[str, tuple[Faults, bool]] = {}
        self._starts = StartCounter(mill, state.starts)
        self._sharing = LoadSharing(mill, state.sharing) if len(mill.drives) == 2 else None
        self._rules = RuleEngine(mill, None, state.conditions)
        self.tags = PlantTags(mill, state, self.drives, self._handle, self._hear_time, self.collect)
        # The channels whose held values any message on their drive's own topic bears out.
        tagged = self.tags.by_drive(mill.tags)
        for drive in mill.drives:
            tagged.setdefault(drive, []).extend(name for _, name in mill.plc_tags(drive))
        self._held_by_topic = {
            drive: sorted(mill.sent_on_change(drive).keys() - set(tagged.get(drive, ()))) for drive in mill.drives
        }
        tags_left = retirement.forget_tags(mill, state)
        for drive in self.drives:
            self._adopt_drive(drive, left[drive], now, tags_left=tags_left, has_returned=drive in returned)

    # Messages in.

    def handle(self, drive: str, message: Message, now: float) -> None:
        """Take in one message. Samples may wait until `settle` or `take`. A Refusal leaves everything as it was."""
        self._handle(drive, message, now, 0.0, self._held_by_topic.get(drive, ()))

    def _handle(self, drive: str, message: Message, now: float, lead_s: float, alive: Collection[str] = ()) -> None:
        """An event may have been `lead_s` earlier. Values show that the source of the channels in `alive` lives."""
        pipeline = self._drive(drive)
        message, unknown = self._configured(drive, message)
        is_repeat = False
        if self.state.starts.clock > now + CLOCK_LEAD_S or not pipeline.timing.hear_if_usual(message, now):
            placement = pipeline.timing.place(message, now)
            if pipeline.timing.is_set_back_repeat(placement):
                return
            if placement.offset_s:
                message = msgspec.structs.replace(message, time=placement.time)
            pipeline.timing.check(message, placement, now)
            self._hear_time(drive, placement, now)
            is_repeat = placement.verdict == "repeat"
        self.out.notices += unknown
        if isinstance(message, Samples):
            self.collect(drive, pipeline.samples(message, now))
        elif isinstance(message, Values):
            results = pipeline.repeated_values(message, now) if is_repeat else pipeline.values(message, now, alive)
            self.collect(drive, results)
        elif not is_repeat:
            self.collect(drive, pipeline.event(message))
            self._follow_event(drive, message, lead_s)

    def handle_tag(self, tag: Tag, time: float, value: float, now: float) -> None:
        """Take in the value of one of the plant's own tags: a channel's reading, or a state whose edges are events."""
        self.tags.take(tag, time, value, now)

    def time_of(self, drive: str, message: Message, now: float) -> float:
        """The time at which a message would be counted, once any known step of its sender's clock is taken off."""
        return self._drive(drive).timing.place(self._configured(drive, message)[0], now).time

    @property
    def has_waiting_samples(self) -> bool:
        return any(pipeline.has_waiting_samples for pipeline in self.drives.values())

    @property
    def is_busy(self) -> bool:
        for pipeline in self.drives.values():  # noqa: SIM110
            if pipeline.is_busy:
                return True
        return False

    def go_on(self) -> None:
        """Count the next part of the work that has been begun."""
        for drive, pipeline in self.drives.items():
            if pipeline.is_busy:
                self.collect(drive, pipeline.go_on())

    def _drive(self, drive: str) -> DrivePipeline:
        if drive not in self.drives:
            raise Refusal("unknown", f"{self.name} has no drive {drive[:50]!r}, only {', '.join(self.drives)}")
        return self.drives[drive]

    # Clocks.

    def _hear_time(self, drive: str, placement: Placement, now: float) -> None:
        state, time, kind = self.state, placement.time, placement.stamp.kind
        if placement.verdict == "sets_back":
            self.settle()
        self.collect(drive, self.drives[drive].hear_time(placement, now))
        if placement.verdict == "sets_back":
            set_drive_back(state.drives[drive], kind, time - JUST_BEFORE_S, time + AGREE_S)
            if kind == "events":
                set_events_back(state, time - JUST_BEFORE_S, time + AGREE_S)
            self._set_starts_back()
        block_s = max(each.timing.block_s for each in self.drives.values())
        if state.starts.clock > now + CLOCK_LEAD_S + block_s + AGREE_S and placement.verdict != "repeat":
            # The server's clock was ahead when it let that time through.
            self.settle()
            set_mill_back(state, min(time, now) - JUST_BEFORE_S, now + CLOCK_LEAD_S)
            self._set_starts_back()

    def _set_starts_back(self) -> None:
        latest = max(self.state.drives[drive].totals.latest or 0.0 for drive in self.drives)
        self.out.findings += self._rules.judge(self._starts.set_back(latest))

    def judge_server_clock(self, problem: str | None, now: float) -> None:
        """Raise the alarm that says why the server's clock keeps messages from being judged, or end it."""
        if problem or "clock/server" in self.state.conditions:
            figure = Figure(now, "clock", 0.0, problem or "", subject="server")
            self.out.findings += self._rules.judge([Decision(figure, holds=problem is not None)])

    def log_start(self, drive: str, time: float) -> None:
        """Take in a start from a control system's log, which says nothing of barring."""
        self._see_start(time, f"log/{drive}", None)

    def settle(self, *, but_for_lulls: bool = False) -> None:
        """Count the samples that `handle` has left waiting: all, or only those that might lead to an alarm."""
        but_for_lulls = but_for_lulls and not is_timing(self.state.conditions)
        for drive, pipeline in self.drives.items():
            if but_for_lulls and pipeline.is_in_lull:
                continue
            if results := pipeline.count_burst():
                self.collect(drive, results)
            if (latest := self.state.drives[drive].totals.latest or 0.0) > self.state.starts.clock:
                self.advance(latest)

    # The drives' results, and what follows from them for the whole mill.

    def collect(self, drive: str, results: Iterable[Result]) -> None:
        """Turn a drive's results into rows. Its starts and its steady torque go on to the stages of the mill."""
        rows = self.out.drives[drive]
        for result in results:
            if isinstance(result, Figure):
                if self._sharing and result.name in ("torque_mean", "idle_torque"):
                    self._share_load(self._sharing, drive, result)
            elif isinstance(result, StartSeen):
                self._see_start(result.time, f"signals/{drive}", result.unbarred_h)
            elif isinstance(result, PowerStart):
                unbarred_h = None if self._has_samples else result.unbarred_h
                self._see_start(result.time, f"power/{drive}", unbarred_h, result.earliest)
            elif isinstance(result, Finding):
                self.out.findings.append(result)
            elif isinstance(result, Retired):
                self.out.retired.append(result)
            elif isinstance(result, Notice):
                self.out.notices.append(result)
            else:
                rows.add(result)

    def _share_load(self, sharing: LoadSharing, drive: str, torque: Figure) -> None:
        for name, other in self.drives.items():
            if name != drive and torque.name == "torque_mean":
                other.hear_other_drive(torque)
        results, first = sharing.add(drive, torque), next(iter(self.drives))
        self.out.findings += self._rules.judge(results)
        for figure in results:
            if isinstance(figure, Figure):
                self.collect(first, self.drives[first].trend(figure))

    def _follow_event(self, drive: str, event: Event, lead_s: float) -> None:
        stood_h = self._starts.follow_event(event)
        if event.type == "switch_on":
            # A run bit that is back after an outage tells of a start that may have been at any time in it.
            unread = self.drives[drive].run_bit_before(event.time)
            if stood_h is not None and unread.was_lost:
                stood_h = max(stood_h - unread.seconds / 3600, 0.0)
            earliest = event.time - max(lead_s, unread.seconds)
            self._see_start(event.time, f"events/{drive}", None if self._has_samples else stood_h, earliest)

    @property
    def _has_samples(self) -> bool:
        """Signals show a barring that no event told of, so where there are any they tell how long the mill stood."""
        return any("samples" in self.state.drives[each].silence.heard for each in self.drives)

    def _see_start(self, time: float, witness: str, unbarred_h: float | None, earliest: float = math.inf) -> None:
        results = self._starts.see(time, witness, earliest)
        if unbarred_h is not None and not self.mill.ring_ball:
            results.append(Figure(time, "unbarred_standstill", unbarred_h))
        self.out.starts += [each for each in results if isinstance(each, StartRow)]
        self.out.findings += self._rules.judge(each for each in results if isinstance(each, Figure))

    # Rows out.

    def take(self, *, for_readers: bool = False) -> tuple[Output, bytes]:
        """All that there is to store, and the checkpoint that goes with it, or only what readers need of that."""
        self.settle()
        saved = save_for_readers(self.state) if for_readers else self.save()
        for drive in self.drives:
            own, rows = self.state.drives[drive], self.out.drives[drive]
            if (health := (own.health.faults, own.totals.peak_is_lower_bound)) != self._told_health.get(drive):
                rows.status.update(health_status(self.mill, drive, *health))
                self._told_health[drive] = health
        output, self.out = self.out, Output.empty(self.mill.drives)
        return output, saved

    def save(self) -> bytes:
        """The checkpoint, from which another pipeline can go on."""
        self.settle()
        return checkpoint.save(self.state)

    # Time that passes.

    def advance(self, time: float) -> None:
        """The mill's data has reached this time, so old starts leave the counts."""
        if counts := self._starts.advance(time):
            self.out.findings += self._rules.judge(counts)

    def age(self, seconds: float, *, but_for_lulls: bool = False) -> None:
        """The pipeline has waited this long with the broker connected, so it may give up on missing messages."""
        has_changed = not but_for_lulls
        for drive, pipeline in self.drives.items():
            if results := pipeline.wait(seconds, but_for_lulls=but_for_lulls):
                self.collect(drive, results)
                has_changed = True
        if has_changed:
            self.settle(but_for_lulls=but_for_lulls)

    def watch_silence(self, seconds: float, now: float) -> None:
        """This much time has passed on the server's clock, which raises `stale_data` for a drive that sent nothing."""
        for drive, pipeline in self.drives.items():
            if results := pipeline.time_silence(seconds, now):
                self.collect(drive, results)

    def finish(self) -> None:
        """Nothing more is on its way: release all that is held."""
        self.age(FOR_GOOD_S)
        while self.is_busy:
            self.go_on()

    def drop_held(self) -> None:
        """Give up all that waits for other messages, because counting some of it has failed."""
        for drive, pipeline in self.drives.items():
            self.collect(drive, pipeline.drop_held())

    # The configuration.

    def _configured(self, drive: str, message: Message) -> tuple[Message, list[Notice]]:
        """The message with only those channels that the drive has, and a notice of any others."""
        if isinstance(message, Event):
            return message, []
        configured = self.mill.drives[drive].channels
        channels = message.channels if isinstance(message, Samples) else message.values
        if channels.keys() <= configured.keys():
            return message, []
        topic, field = ("samples", "channels") if isinstance(message, Samples) else ("values", "values")
        unknown = ", ".join(repr(name) for name in channels if name not in configured)
        cause = f"{unknown[:200]} is not among the channels of drive {drive}: {', '.join(configured) or 'none'}"
        known = {name: series for name, series in channels.items() if name in configured}
        if not known:
            raise Refusal("unknown", cause)
        notice = Notice(drive, topic, "channel", f"{cause}. The other channels were counted")
        return msgspec.structs.replace(message, **{field: known}), [notice]

    def _adopt_drive(self, drive: str, left: list[str], now: float, *, tags_left: bool, has_returned: bool) -> None:
        """End what rests on the parts that have `left`, and raise again what a drive that has returned still has."""
        pipeline, why = self.drives[drive], "a tag has left the configuration"
        # The alarm for the fault of a channel that has left is retired. To clear it would say that it is mended.
        adopted = pipeline.adopt_configuration(now)
        self.collect(drive, (each for each in adopted if not (isinstance(each, Finding) and each.subject in left)))
        if left:
            self.collect(drive, pipeline.end_channels(left))
            why = retirement.retire_parts(self.name, self.mill, drive, left, self.state, self.out, now)
        if left or tags_left:
            is_judged = partial(retirement.is_still_judged, self.mill, drive, self.state.drives[drive])
            self.collect(drive, pipeline.retire_facets(is_judged, now, why))
        if has_returned:
            self.collect(drive, pipeline.judge_again(now))
            self.out.findings += self._rules.judge(self._starts.counts())

    def _adopt_shaft(self, drive: str, book: Book, now: float) -> None:
        """Open a new ledger if the shaft's data differ from those that the open one was counted with."""
        shaft = self.mill.drives[drive].pinion_shaft
        if shaft is None or not book.ledgers or book.ledgers[-1].shaft == counted_data(shaft):
            return
        old, new = book.ledgers[-1].shaft, counted_data(shaft)
        changed = {
            key: [old.get(key), new.get(key)] for key in sorted(old.keys() | new) if old.get(key) != new.get(key)
        }
        self.out.drives[drive].records.append(ledgers.record_of(book.ledgers[-1].number, book.residues))
        book.open_ledger(shaft)
        why = f"{', '.join(changed)} changed. The damage so far stands as it was counted; a new ledger goes on from it."
        details = {"ledger": book.ledgers[-1].number, "changed": changed}
        self.out.entries.append(Entry(now, self.name, drive, "ledger_opened", why=why, details=details))
