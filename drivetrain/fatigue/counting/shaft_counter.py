"""Counts the fatigue cycles and damage on all planes of a shaft as its loads arrive."""

from dataclasses import dataclass

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import Block
from drivetrain.description import Mill, Shaft
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting import kernels
from drivetrain.fatigue.counting.kernels import (
    BARRING,
    OVERFLOWS,
    RUN_MASK,
    SECOND_SHIFT,
    START_STOP,
    STEADY,
    workspace,
)
from drivetrain.fatigue.counting.shaft_kernels import damage_steps, load_levels, notch_stresses
from drivetrain.fatigue.curve import SEPARATE_CURVES, kernel_table
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.planes import WEIGHTS
from drivetrain.operation.results import State

HOUR_S = 3600
# With ten samples a turn, the missed crests of a sine hide a tenth of its damage; with fewer, quickly more.
LEAST_SAMPLES_A_TURN = 10
PHASE_OF_STATE = {"steady": STEADY, "unknown": STEADY, "barring": BARRING}
# Shares of rated speed that are assumed for the load-duration table where no speed is measured.
ASSUMED_SPEED = {"steady": 1.0, "unknown": 1.0, "starting": 0.5, "barring": 0.01}


@dataclass(frozen=True, slots=True)
class Tally:
    """Usage and matrix cells to add to one hour of one ledger."""

    ledger: int
    hour: int
    usage: Floats
    cells: list[Floats]


@dataclass(frozen=True, slots=True)
class DamageStep:
    """What the closed cycles of one second added by each method. Steps of the same second add up."""

    second: int
    by_method: list[float]


class CountingState(msgspec.Struct):
    """What a ShaftCounter keeps in the checkpoint: the ledgers, the open cycles and the operating state."""

    book: Book = msgspec.field(default_factory=Book)
    # The latest loads; see shaft_kernels.HELD_BENDING.
    held: Floats = msgspec.field(default_factory=lambda: np.array([np.nan, np.nan, 0.0]))
    state: State = "unknown"
    run: int = 0
    # Faults that now stand on a gauge that is counted.
    faults: list[str] = []


class ShaftCounter:
    """Turns a drive's loads into rainflow cycles and Miner damage, and enters them in the shaft's open ledger."""

    def __init__(self, mill: Mill, shaft: Shaft, state: CountingState) -> None:
        self._state = state
        self._rated_rpm = mill.pinion_speed_rpm
        self._scales = (float(shaft.gauge_to_notch), float(shaft.shear_mpa_per_knm), float(mill.reducer_ratio))
        separate = np.array([[shaft.notch_factor, *curve] for curve in SEPARATE_CURVES])
        self._constants: kernels.ShaftConstants = (float(shaft.gate_mpa), kernel_table(shaft), separate, WEIGHTS)
        if not state.book.ledgers:
            state.book.open_ledger(shaft)

    def change_state(self, state: State, time: float) -> None:
        """The samples that follow are in another state, which began at `time`."""
        before, after = (PHASE_OF_STATE.get(name, START_STOP) for name in (self._state.state, state))
        if after != before:
            self._state.run = (self._state.run + 1) & (RUN_MASK >> 2)
            if after == START_STOP:
                self._state.book.residues.leave_phase(time)
        self._state.state = state

    def note(self, time: float, position: int, amount: float) -> Tally:
        """Enter something that is not in the samples, such as a start or a gap."""
        used = usage.nothing()
        used[position] = amount
        return self._enter(int(time // HOUR_S) * HOUR_S, used, [])

    def feed(self, block: Block) -> list[Tally | DamageStep]:
        """Count a block of conditioned loads. Returns the damage of each second, and the tallies to store."""
        results: list[Tally | DamageStep] = []
        begin, samples = 0, len(block)
        while begin < samples:
            second = block.second_at(begin)
            next_hour = block.offset_at((second // HOUR_S + 1) * HOUR_S)
            end = min(samples, begin + kernels.CHUNK, next_hour)
            results += self._count(block.part(begin, end), second)
            begin = end
        return results

    def _count(self, block: Block, second: int) -> list[Tally | DamageStep]:
        state, book, scratch = self._state, self._state.book, workspace
        residues, ledger = book.residues, book.ledgers[-1]
        phase, step_s = PHASE_OF_STATE.get(state.state, START_STOP), 1 / block.rate_hz
        torque_knm = scratch.work[kernels.POINTS]
        known_from, bending_samples, torque_samples = notch_stresses(
            block.loads, self._scales, state.held, scratch.stresses, torque_knm
        )
        assumed_rpm = ASSUMED_SPEED.get(state.state, 0.0) * self._rated_rpm
        levels, energy_kwh = load_levels(
            block.loads, torque_knm, assumed_rpm, step_s, phase, scratch.slots, scratch.cells
        )
        first_mark = second << SECOND_SHIFT | state.run << 2 | phase
        damage, cycles, cells, residues.points, residues.marks = kernels.count_planes(
            scratch.stresses,
            known_from,
            block.second_ends(),
            first_mark,
            self._constants,
            (residues.heads, residues.points, residues.marks),
            scratch.shaft_scratch,
        )

        used, samples = usage.nothing(), len(block)
        steps = enumerate(damage_steps(damage, ledger.total, used).tolist(), second)
        used[usage.CYCLES] = cycles
        used[usage.STEADY_S + phase] = samples * step_s
        used[usage.BENDING_S], used[usage.TORQUE_S] = bending_samples * step_s, torque_samples * step_s
        used[usage.ENERGY_KWH] = energy_kwh
        if block.rate_hz * 60 < LEAST_SAMPLES_A_TURN * self._rated_rpm:
            used[usage.SLOW_S] = samples * step_s
        if phase == STEADY:
            measured = 0 if state.faults else min(bending_samples, torque_samples)
            used[usage.BLIND_S] = (samples - measured) * step_s
        if len(residues.points) >= kernels.RESIDUE_CAP // 2:
            used[usage.OVERFLOWS] = residues.heads[:, OVERFLOWS].sum()
            residues.heads[:, OVERFLOWS] = 0

        results: list[Tally | DamageStep] = [DamageStep(*step) for step in steps]
        ledger.since = block.start if ledger.since is None else min(ledger.since, block.start)
        ledger.until = max(ledger.until or 0.0, block.end)
        results.append(self._enter(second // HOUR_S * HOUR_S, used, [cells, levels]))
        return results

    def _enter(self, hour: int, used: Floats, cells: list[Floats]) -> Tally:
        book = self._state.book
        book.enter(hour, used)
        return Tally(book.ledgers[-1].number, hour, used, cells)
