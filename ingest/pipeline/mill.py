"""One mill: its drives, what lies above them, and the checkpoint of it all."""

import math
from typing import TypeVar

import msgspec

from alarms.rules import limits_for
from alarms.watch import Conditions, Watch
from drivetrain import checkpoint
from drivetrain.description import Mill
from drivetrain.description.tag import Tag
from drivetrain.errors import InputError
from drivetrain.fatigue.ledger import counted_data
from drivetrain.operation.results import Figure, StartSeen
from ingest.messages import CLOCK_LEAD_S, Event, Message, Refusal, Samples, Values
from ingest.pipeline.description import description_of
from ingest.pipeline.drive import DrivePipeline, DriveState
from ingest.pipeline.order import future_refusal
from ingest.pipeline.output import DriveOutput, Notice, Output
from ingest.pipeline.sharing import Sharing, SharingState
from ingest.pipeline.silence import Silence
from ingest.pipeline.starts import Starts, StartsState
from ingest.tags import EDGES
from storage.tables import ledgers
from storage.tables.journal import Entry

FORMAT = 1
T = TypeVar("T")


class MillState(msgspec.Struct):
    """A drive that leaves the configuration keeps its state here, so that its ledger is not lost by a slip."""

    format: int = FORMAT
    drives: dict[str, DriveState] = {}
    starts: StartsState = msgspec.field(default_factory=StartsState)
    sharing: SharingState = msgspec.field(default_factory=SharingState)
    conditions: Conditions = {}
    # Time and value of each of the plant's state tags.
    tags: dict[str, tuple[float, bool]] = {}
    # From the starter's events alone: since when the mill has not turned.
    standing_since: float | None = None


class _Format(msgspec.Struct):
    format: int


def restore_state(saved: bytes | None) -> MillState:
    if saved is None:
        return MillState()
    if (found := checkpoint.restore(saved, _Format).format) > FORMAT:
        raise InputError(f"the checkpoint has format {found}, which only a newer Millward can read")
    return checkpoint.restore(saved, MillState)


class MillPipeline:
    """`now` is always the caller's wall clock. It bounds the times that are believed, and stamps no result of data."""

    def __init__(self, name: str, mill: Mill, saved: bytes | None = None, now: float = 0.0) -> None:
        self.name, self.mill = name, mill
        self.state = state = restore_state(saved)
        self.out = Output({drive: DriveOutput() for drive in mill.drives})
        self._watch = Watch(None, state.conditions, self.out.findings)
        self._starts = Starts(mill, state.starts, self._watch, self.out.starts)
        self._sharing = Sharing(mill, state.sharing, self._watch) if len(mill.drives) == 2 else None
        self._unbarred = limits_for("unbarred_start", mill)
        self.drives: dict[str, DrivePipeline] = {}
        self._silences: dict[str, Silence] = {}
        for drive in mill.drives:
            own = state.drives.setdefault(drive, DriveState())
            self._adopt_shaft(drive, own, now)
            self.out.drives[drive].status.update(description_of(mill, drive))
            self.drives[drive] = DrivePipeline(mill, drive, own, self.out, self._hear_from_drive)
            self._silences[drive] = Silence(mill, drive, own.heard, own.value_channels, self.drives[drive].watch)

    def _adopt_shaft(self, drive: str, state: DriveState, now: float) -> None:
        shaft, book = self.mill.drives[drive].pinion_shaft, state.counting.book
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

    def settle(self) -> None:
        """Count the samples that `handle` has left waiting for the rest of a burst."""
        for drive, pipeline in self.drives.items():
            pipeline.settle()
            self.advance(self.state.drives[drive].totals.latest or 0.0)

    def take(self) -> tuple[Output, bytes]:
        """All that there is to store, and the checkpoint that goes with it."""
        saved = self.save()
        return self.out.take(), saved

    def save(self) -> bytes:
        self.settle()
        return checkpoint.save(self.state)

    def handle(self, drive: str, message: Message, now: float) -> None:
        """A Refusal leaves everything as it was."""
        if drive not in self.drives:
            raise Refusal("unknown", f"{self.name} has no drive {drive[:50]!r}, only {', '.join(self.drives)}")
        pipeline = self.drives[drive]
        if isinstance(message, Samples):
            known = self._known(drive, "samples", message.channels)
            pipeline.samples(
                message if known is message.channels else msgspec.structs.replace(message, channels=known), now
            )
            self._silences[drive].hear("samples", known, now)
        elif message.time > now + CLOCK_LEAD_S:
            raise future_refusal(message.time, now)
        elif isinstance(message, Values):
            values = self._known(drive, "values", message.values)
            pipeline.values(Values(message.time, values))
            self._silences[drive].hear("values", values, now)
        else:
            pipeline.event(message)
            self._hear_event(drive, message)

    def handle_tag(self, tag: Tag, time: float, value: float, now: float) -> None:
        drive, key = self.mill.drive_of(tag), f"{tag.topic}#{tag.field}#{tag.state}"
        if tag.channel:
            self.handle(drive, Values(time, {tag.channel: value}), now)
        elif tag.state and not math.isnan(value):
            if time > now + CLOCK_LEAD_S:
                raise future_refusal(time, now)
            # The first value tells how things stand, not that they have just changed.
            then, was = self.state.tags.get(key, (time, bool(value)))
            if time >= then:
                if was != bool(value) and (event := EDGES[tag.state][was]):
                    self.handle(drive, Event(time, event), now)
                self.state.tags[key] = (time, bool(value))

    def age(self, seconds: float) -> None:
        """Tell the pipeline that it has waited this long with the broker connected."""
        for pipeline in self.drives.values():
            pipeline.age(seconds)
        self.settle()

    def drop_held(self) -> None:
        """Give up all that waits for other messages, because counting some of it has failed."""
        for drive in self.drives:
            own = self.state.drives[drive]
            for kind, held in (("samples", own.ordering.held), ("values", own.readings.held)):
                if held:
                    cause = f"Millward failed on held messages, and left out {len(held)}; the log has the details"
                    self.out.notices.append(Notice(drive, kind, "internal", cause))
                    held.clear()

    def advance(self, time: float) -> None:
        """The mill's data has reached this time."""
        self._starts.advance(time)

    def watch_silence(self, seconds: float, now: float) -> None:
        for silence in self._silences.values():
            silence.age(seconds, now)

    def finish(self) -> None:
        """Nothing more is on its way: release all that is held."""
        self.age(3600.0)

    def _known(self, drive: str, kind: str, channels: dict[str, T]) -> dict[str, T]:
        configured = self.mill.drives[drive].channels
        if channels.keys() <= configured.keys():
            return channels
        unknown = ", ".join(repr(name) for name in channels if name not in configured)
        cause = f"{unknown[:200]} is not among the channels of drive {drive}: {', '.join(configured) or 'none'}"
        known = {name: series for name, series in channels.items() if name in configured}
        if not known:
            raise Refusal("unknown", cause)
        self.out.notices.append(Notice(drive, kind, "channel", f"{cause}. The other channels were counted"))
        return known

    def _hear_from_drive(self, drive: str, result: StartSeen | Figure) -> None:
        if isinstance(result, StartSeen):
            self._see_start(result.time, f"signals/{drive}", result.unbarred_h)
        elif self._sharing and (difference_pct := self._sharing.add(drive, result)) is not None:
            next(iter(self.drives.values())).levels.add_reading("load_sharing", result.time - 1e-3, difference_pct)

    def _hear_event(self, drive: str, event: Event) -> None:
        state, stood_h = self.state, None
        if event.type in ("switch_off", "trip", "barring_off"):
            state.standing_since = max(event.time, state.standing_since or 0.0)
        elif (
            event.type in ("switch_on", "barring_on")
            and state.standing_since is not None
            and event.time > state.standing_since
        ):
            stood_h, state.standing_since = (event.time - state.standing_since) / 3600, None
        if event.type == "switch_on":
            # Signals show a barring that no event told of, so where there are any they decide.
            has_signals = any("samples" in each.heard for each in state.drives.values())
            self._see_start(event.time, f"events/{drive}", None if has_signals else stood_h)

    def _see_start(self, time: float, witness: str, unbarred_h: float | None) -> None:
        self._starts.see(time, witness)
        if unbarred_h is not None and not self.mill.ring_ball:
            self._watch.trip(self._unbarred, time, unbarred_h, joins_within_s=60.0)

    def log_start(self, drive: str, time: float) -> None:
        """A start from a control system's log, which says nothing of barring."""
        self._see_start(time, f"log/{drive}", None)
