"""Counts an excursion that may be a radio error apart from the rest, so that a person can strike it from the ledger.

The counter sees the signal bridged. What the excursion adds is found on two copies of the open cycles, with it and
without it, each followed by a return to rest. That is entered as a tally of its own.
"""

import math
from copy import deepcopy
from dataclasses import dataclass

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, LOAD_ROWS, Block
from drivetrain.description import Mill, Shaft
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting import matrix
from drivetrain.fatigue.counting.kernels import COUNT, KEY, SIGNAL_SHIFT
from drivetrain.fatigue.counting.shaft_counter import CountingState, DamageStep, Gauges, ShaftCounter, Tally
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.planes import governing
from drivetrain.signals.despiking.despiker import Doubtful

# Chosen: excursions this close together are one event, and a shock has rung down after as long.
EVENT_S = 1.0


class Event(msgspec.Struct):
    """One or more doubtful excursions, and the samples since the first began, as they came and bridged."""

    first: Doubtful
    before: CountingState
    gauges: Gauges
    origin: float
    rate_hz: float
    sample: int
    raw: Floats
    bridged: Floats


class DoubtfulState(msgspec.Struct):
    # The excursions that the samples have not yet passed.
    noted: list[Doubtful] = []
    event: Event | None = None
    # The latest sample of each row as it was counted.
    last: list[float] = msgspec.field(default_factory=lambda: [math.nan] * len(LOAD_CHANNELS))


@dataclass(frozen=True, slots=True)
class DoubtfulDamage:
    """What the event that began with an excursion has added: its tally, and its damage by the shaft's method."""

    excursion: Doubtful
    tally: Tally
    damage: float


Counted = Tally | DamageStep | DoubtfulDamage


class DoubtfulCounter:
    """Stands before a ShaftCounter, and hands on each block with its doubtful excursions bridged."""

    def __init__(self, mill: Mill, shaft: Shaft, counting: CountingState, state: DoubtfulState) -> None:
        self._mill, self._shaft, self._counting, self._state = mill, shaft, counting, state
        self.counter = ShaftCounter(mill, shaft, counting)

    def note(self, excursion: Doubtful) -> None:
        """Take in an excursion, before the samples that hold it."""
        self._state.noted.append(excursion)

    def feed(self, block: Block, gauges: Gauges) -> list[Counted]:
        state, results = self._state, list[Counted]()
        while len(block) and (state.noted or state.event):
            begins = block.offset_at(state.noted[0].time) if state.noted else len(block)
            if state.event is None and begins <= 0:
                nothing, before = block.loads[:, :0], self._copy(self._counting)
                state.event = Event(
                    state.noted[0], before, gauges, block.origin, block.rate_hz, block.first, nothing, nothing
                )
            event = state.event
            ends = event.sample + math.ceil(EVENT_S * event.rate_hz) - block.first if event else begins
            part, block = block.part(0, min(ends, len(block))), block.part(min(ends, len(block)), len(block))
            results += self._count(self._bridge(part, event) if event else part, gauges)
            if event and ends <= len(part):
                results += self.end_run(keeps_notes=True)
        return results + self._count(block, gauges)

    def end_run(self, *, keeps_notes: bool = False) -> list[Counted]:
        """Enter the open event as far as it has got."""
        state, book = self._state, self._counting.book
        event, state.event, state.noted = state.event, None, state.noted if keeps_notes else []
        if event is None or event.before.book.ledgers[-1].number != book.ledgers[-1].number:
            return []
        (damage, cells), (damage_without, cells_without) = (
            self._try(event, each) for each in (event.raw, event.bridged)
        )
        added, used = damage - damage_without, usage.nothing()
        # A cycle may have moved to another phase, so the gains are cut down to the net gain.
        gains = added.clip(0)
        usage.damage_of(used)[:] = gains * (added.sum(axis=1).clip(0) / gains.sum(axis=1).clip(1e-300))[:, None]
        more = matrix.merge([cells, matrix.negated(cells_without)])
        is_new = ~np.isin(more[:, KEY], cells_without[:, KEY]) & (more[:, COUNT] > 0)
        tally = self.counter.enter(event.first.time, used, [more[is_new]])
        # The output adds later tallies of the hour to the first, so the event keeps a copy.
        share = governing(self._shaft.method, usage.damage_of(used), book.tension_plane)
        return [DoubtfulDamage(event.first, deepcopy(tally), share), tally]

    def _count(self, block: Block, gauges: Gauges) -> list[Tally | DamageStep]:
        if not len(block):
            return []
        self._state.last = block.loads[:, -1].tolist()
        return self.counter.feed(block, gauges)

    def _bridge(self, block: Block, event: Event) -> Block:
        """Each excursion gives way to the sample before it. The event keeps both versions."""
        state, loads = self._state, block.loads.copy()
        for each in list(state.noted):
            row, begin = LOAD_ROWS[each.channel], block.offset_at(each.time)
            if begin < len(block):
                span = loads[row, max(begin, 0) : max(begin + each.samples, 0)]
                span[~np.isnan(span)] = loads[row, begin - 1] if begin > 0 else state.last[row]
            if begin + each.samples <= len(block):
                state.noted.remove(each)
        event.raw, event.bridged = np.hstack([event.raw, block.loads]), np.hstack([event.bridged, loads])
        return Block(block.origin, block.rate_hz, block.first, loads)

    def _try(self, event: Event, loads: Floats) -> tuple[Floats, Floats]:
        """The damage as [column, phase] after these samples and a stop, and the cycles that they close if repeated."""
        state = self._copy(event.before)
        counter, rest = ShaftCounter(self._mill, self._shaft, state), np.zeros((len(LOAD_CHANNELS), 1))
        rest[np.isnan(loads).all(axis=1)] = math.nan
        counter.feed(Block(event.origin, event.rate_hz, event.sample, loads), event.gauges)
        counter.change_state("stopping", event.first.time + 2 * EVENT_S)
        after = event.sample + loads.shape[1]
        counter.feed(Block(event.origin, event.rate_hz, after, rest), event.gauges)
        damage = state.book.damage
        again = counter.feed(Block(event.origin, event.rate_hz, after + 1, np.hstack([loads, rest])), event.gauges)
        cells = matrix.merge([part for each in again if isinstance(each, Tally) for part in each.cells])
        return damage, cells[cells[:, KEY].astype(np.int64) >> SIGNAL_SHIFT != matrix.LOAD_SIGNAL]

    @staticmethod
    def _copy(state: CountingState) -> CountingState:
        """All that the counting of the next samples depends on, with an empty ledger."""
        ledger = msgspec.structs.replace(state.book.ledgers[-1], total=usage.nothing())
        book = Book([ledger], deepcopy(state.book.residues))
        return CountingState(book, state.held.copy(), state.state, state.run, may_coast=state.may_coast)
