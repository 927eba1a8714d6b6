"""The stage that removes radio errors. It holds back the last samples, since an error is known only by its end.

A cheap screen finds edges (`edges`), and only those are judged (`bridging`). A judgement reads a fixed span around its
edge, and is made once all of that span has come, so it does not depend on the cutting.
"""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, Block
from drivetrain.description import Mill
from drivetrain.signals.despiking import edges
from drivetrain.signals.despiking.bridging import Channels, Mark, Scene
from drivetrain.signals.despiking.filter_ringing import LEAD_S
from drivetrain.signals.despiking.recurrence import Pulse
from drivetrain.signals.despiking.repair_count import MANY_REPAIRS, RepairCount
from drivetrain.signals.scaling import range_ends, usual_size

# The span that is read before an edge, and after it.
BEFORE_S, AFTER_S = 0.07, 0.235
# At a lower rate a real shock of 10 ms is itself an edge.
LOWEST_RATE_HZ = 500.0


class DespikerState(msgspec.Struct):
    """`tail` is `released` samples and then the held ones, the first of which is sample `first` of the run."""

    tail: Floats = msgspec.field(default_factory=lambda: np.empty((len(LOAD_CHANNELS), 0)))
    released: int = 0
    origin: float = 0.0
    rate_hz: float = 1.0
    first: int = 0
    # How many of the held samples have been screened.
    screened: int = 0
    screen: Floats = msgspec.field(default_factory=lambda: np.zeros((len(LOAD_CHANNELS), edges.MEMORY_SIZE)))
    # Repairs and doubts among the held samples.
    marks: list[Mark] = []
    pulses: list[Pulse] = []
    counts: list[RepairCount] = msgspec.field(default_factory=lambda: [RepairCount() for _ in LOAD_CHANNELS])


@dataclass(frozen=True, slots=True)
class Repair:
    """Samples that the radio link corrupted, and that were bridged.

    `raw` is the channel as it came, in working units, from `raw_time`, a little before the repair, to a little after.
    `repaired` is the same stretch as it goes on.
    """

    time: float
    channel: str
    samples: int
    kind: str
    worst_value: float
    rate_hz: float = 0.0
    raw_time: float = 0.0
    raw: tuple[float, ...] = ()
    repaired: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Doubtful:
    """An excursion that was left in the signal, that might be a radio error, and that is large enough to matter."""

    time: float
    channel: str
    samples: int
    worst_value: float


@dataclass(frozen=True, slots=True)
class ManyRepairs:
    """A channel has begun or ceased to need so many repairs that its link should be looked at."""

    time: float
    channel: str
    begins: bool


@dataclass(slots=True)
class Despiked:
    """Repaired samples. The notes lie within the block, in order of time."""

    block: Block
    notes: list[Repair | Doubtful | ManyRepairs]


class Despiker:
    """Repairs the channels that have `despike = true`, and passes the others on as they are."""

    def __init__(self, mill: Mill, drive: str, state: DespikerState) -> None:
        self._state, own = state, mill.drives[drive]
        is_despiked = [name in own.channels and own.channels[name].despike for name in LOAD_CHANNELS]
        usual = np.array([usual_size(mill, name) for name in LOAD_CHANNELS])
        ranges = [range_ends(own, name) for name in LOAD_CHANNELS]
        self._channels = Channels(usual, ranges, np.flatnonzero(is_despiked).tolist(), mill.starter == "clutch")
        self._screened_usual = usual * is_despiked

    @property
    def released_until(self) -> float:
        """The time of the sample after the last one that was passed on."""
        return self._state.origin + self._state.first / self._state.rate_hz

    def feed(self, block: Block) -> Despiked | None:
        """None while all samples are held."""
        state = self._state
        state.origin, state.rate_hz, state.first = block.origin, block.rate_hz, block.first - self._held
        if not state.tail.size:
            for count in state.counts:
                count.at = block.first
        state.tail = np.concatenate((state.tail, block.loads), axis=1)
        if not self._is_used:
            return self._release(self._held)
        self._screen(self._held - self._count(AFTER_S))
        # A repair reaches back from its edge to the filter's first ringing.
        return self._release(state.screened - self._count(LEAD_S))

    def end_run(self) -> Despiked | None:
        """Release what is held. The count of recent repairs carries over to the next run."""
        state = self._state
        if self._is_used:
            self._screen(self._held)
        released = self._release(self._held)
        state.tail, state.released, state.screened, state.pulses = state.tail[:, :0].copy(), 0, 0, []
        state.screen[:] = 0.0
        for count in state.counts:
            count.fade_to(state.first, state.rate_hz)
        return released

    def blank_held(self) -> bool:
        """Make the held samples unmeasured. Returns whether there were any."""
        self._state.tail[:] = math.nan
        self._state.marks = []
        return self._held > 0

    @property
    def _held(self) -> int:
        return int(self._state.tail.shape[1]) - self._state.released

    @property
    def _is_used(self) -> bool:
        return bool(self._channels.despiked) and self._state.rate_hz >= LOWEST_RATE_HZ

    def _count(self, seconds: float) -> int:
        return round(seconds * self._state.rate_hz)

    def _screen(self, until: int) -> None:
        """Judge the edges among the first `until` held samples."""
        state, before, after = self._state, self._count(BEFORE_S), self._count(AFTER_S)
        if until <= state.screened:
            return
        if state.released < before:
            state.tail, state.released = _padded(state.tail, before - state.released, 0), before
        # At the end of a run, nothing more will come.
        length = state.tail.shape[1]
        loads = _padded(state.tail, 0, after) if until + after > self._held else state.tail
        first, at, end = state.first - state.released, state.released + state.screened, state.released + until
        width, weight = edges.mean_samples(state.rate_hz), 1 / (edges.ROUGHNESS_S * state.rate_hz)
        while (at := edges.next_edge(loads, at, end, first, self._screened_usual, state.screen, width, weight)) < end:
            scene = Scene(
                loads[:, at - before : at + after + 1], before, first + at - before, state.rate_hz, self._channels
            )
            state.marks += scene.settle(state.screen, state.pulses)
            at += 1
        state.tail, state.screened = loads[:, :length], until

    def _release(self, samples: int) -> Despiked | None:
        state = self._state
        if samples <= 0:
            return None
        end = state.released + samples
        block = Block(state.origin, state.rate_hz, state.first, state.tail[:, state.released : end].copy())
        state.released = min(end, self._count(BEFORE_S) if self._is_used else 1)
        state.tail = state.tail[:, end - state.released :].copy()
        state.first, state.screened = state.first + samples, max(state.screened - samples, 0)
        return Despiked(block, self._notes(block))

    def _notes(self, block: Block) -> list[Repair | Doubtful | ManyRepairs]:
        state, notes = self._state, list[Repair | Doubtful | ManyRepairs]()
        due = sorted((mark for mark in state.marks if mark.first < state.first), key=lambda mark: mark.first)
        state.marks = [mark for mark in state.marks if mark.first >= state.first]
        for mark in due:
            time, channel = block.time_at(mark.first - block.first), LOAD_CHANNELS[mark.row]
            if mark.kind is None:
                notes.append(Doubtful(time, channel, mark.samples, mark.worst_value))
                continue
            notes += self._ceased(mark.row, block, mark.first)
            raw_time = block.time_at(mark.raw_first - block.first)
            notes.append(
                Repair(
                    time,
                    channel,
                    mark.samples,
                    mark.kind,
                    mark.worst_value,
                    block.rate_hz,
                    raw_time,
                    mark.raw,
                    mark.repaired,
                )
            )
            count = state.counts[mark.row]
            count.fade_to(mark.first, block.rate_hz)
            count.count += 1
            if count.count > MANY_REPAIRS and not count.too_many:
                count.too_many = True
                notes.append(ManyRepairs(time, channel, begins=True))
        for row in range(len(LOAD_CHANNELS)):
            notes += self._ceased(row, block, state.first - 1)
        return sorted(notes, key=lambda note: (note.time, note.channel))

    def _ceased(self, row: int, block: Block, until: int) -> list[ManyRepairs]:
        """The end of a channel's fault, if its repairs have become few by sample `until`."""
        count = self._state.counts[row]
        if not count.too_many:
            return []
        if not (self._is_used and row in self._channels.despiked):
            count.count, count.at = 0.0, block.first
        if (sample := count.few_from(block.rate_hz)) > until:
            return []
        count.too_many = False
        return [ManyRepairs(block.time_at(max(sample - block.first, 0)), LOAD_CHANNELS[row], begins=False)]


def _padded(loads: Floats, before: int, after: int) -> Floats:
    return np.pad(loads, ((0, 0), (before, after)), constant_values=math.nan)
