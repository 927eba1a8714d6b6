"""The stage that removes radio errors. It holds back the last samples, since an error is known only by its end."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, Block
from drivetrain.description import Mill
from drivetrain.signals import despiking
from drivetrain.signals.despiking import HISTORY, LOOK_AHEAD, LOWEST_RATE_HZ
from drivetrain.signals.scaling import range_ends, usual_size

# The largest value that a repair's record can hold.
_LARGEST = 1e30


def _no_history() -> Floats:
    return np.full((len(LOAD_CHANNELS), HISTORY), math.nan)


class DespikerState(msgspec.Struct):
    """`tail` is HISTORY released samples and then the held ones, the first of which is sample `first` of the run."""

    tail: Floats = msgspec.field(default_factory=_no_history)
    origin: float = 0.0
    rate_hz: float = 1.0
    first: int = 0
    memory: Floats = msgspec.field(default_factory=lambda: np.zeros((len(LOAD_CHANNELS), despiking.MEMORY_SIZE)))


@dataclass(frozen=True, slots=True)
class Repair:
    """Samples that the radio link corrupted, and that were bridged.

    `raw` is the channel as it came, in working units, from `raw_time`, a little before the repair, to a little after.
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
        despiked = {name for name, channel in own.channels.items() if channel.despike}
        self._is_used = bool(despiked)
        self._limits = np.array(
            [[name in despiked, usual_size(mill, name), *range_ends(own, name)] for name in LOAD_CHANNELS]
        )

    @property
    def released_until(self) -> float:
        """The time of the sample after the last one that was passed on."""
        return self._state.origin + self._state.first / self._state.rate_hz

    def feed(self, block: Block) -> Despiked | None:
        """None while all samples are held."""
        state = self._state
        held = state.tail.shape[1] - HISTORY
        state.origin, state.rate_hz, state.first = block.origin, block.rate_hz, block.first - held
        state.tail = np.concatenate((state.tail, block.loads), axis=1)
        return self._release(LOOK_AHEAD if self._is_used and block.rate_hz >= LOWEST_RATE_HZ else 0)

    def end_run(self) -> Despiked | None:
        """Release what is held. The count of recent repairs carries over to the next run."""
        released = self._release(0)
        self._state.tail = _no_history()
        self._state.memory[:, : despiking.REPAIRS] = 0.0
        return released

    def blank_held(self) -> bool:
        """Make the held samples unmeasured. Returns whether there were any."""
        self._state.tail[:] = math.nan
        return len(self._state.tail[0]) > HISTORY

    def _release(self, hold: int) -> Despiked | None:
        state, samples = self._state, self._state.tail
        end = samples.shape[1] - hold
        if end <= HISTORY:
            return None
        raw = samples.copy()
        found = despiking.despike(samples, end, state.memory, self._limits, float(state.rate_hz))
        block = Block(state.origin, state.rate_hz, state.first, samples[:, HISTORY:end].copy())
        state.tail = samples[:, end - HISTORY :].copy()
        state.first += end - HISTORY
        return Despiked(block, [_note(block, raw, *entry) for entry in sorted(found)])


def _note(
    block: Block, raw: Floats, offset: int, row: int, what: int, samples: int, value: float
) -> Repair | ManyRepairs:
    time, channel = block.time_at(offset), LOAD_CHANNELS[row]
    if what in (despiking.MANY_BEGIN, despiking.MANY_END):
        return ManyRepairs(time, channel, begins=what == despiking.MANY_BEGIN)
    around = tuple(raw[row, HISTORY + offset - 1 : HISTORY + offset + samples + 1].tolist())
    worst = max(-_LARGEST, min(value, _LARGEST))
    return Repair(time, channel, samples, despiking.KINDS[what], worst, block.rate_hz, time - 1 / block.rate_hz, around)
