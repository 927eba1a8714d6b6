"""Counts the fatigue cycles and damage on all planes of a shaft as its loads arrive."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.block import LOAD_CHANNELS, MOTOR_TORQUE, PINION_BENDING, PINION_TORQUE, Block
from drivetrain.description import Mill, Shaft
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting import kernels
from drivetrain.fatigue.counting.gauge_time import GaugeTime
from drivetrain.fatigue.counting.kernels import (
    BARRING,
    BENDING,
    OVERFLOWS,
    RUN_MASK,
    SECOND_SHIFT,
    SHEAR,
    START_STOP,
    STEADY,
    workspace,
)
from drivetrain.fatigue.counting.shaft_kernels import (
    HELD_BENDING,
    HELD_PAIRED_BENDING,
    HELD_PAIRED_TORQUE,
    HELD_TORQUE,
    SampleCounts,
    damage_steps,
    load_levels,
    notch_stresses,
)
from drivetrain.fatigue.curve import SEPARATE_CURVES, kernel_table
from drivetrain.fatigue.least_rates import LeastRates
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.planes import PURE_BENDING, TORSION, WEIGHTS
from drivetrain.fatigue.proven_life import LASTING_S, ProvenLife
from drivetrain.operation.results import State

HOUR_S = 3600
# Chosen: under this share of rated, the sign of the torque may be that of the gauge's zero error.
LEAST_DIRECTED_TORQUE = 0.1
PHASE_OF_STATE = {"steady": STEADY, "unknown": STEADY, "barring": BARRING}
# Shares of rated speed that are assumed for the load-duration table without a speed, outside steady running.
ASSUMED_SPEED = {"starting": 0.5, "barring": 0.01, "stopping": 0.0, "stopped": 0.0}
# Chosen: a stop that is recognised later than this would thin out the steady running with its coasting.
_LATE_STOP_S = 2.0


class Gauges(msgspec.Struct, frozen=True):
    """What the health of the channels says of a block, beyond the samples that it has set to NaN."""

    # Where the pinion's torque is NaN, the motor's stands in, times the reducer's ratio and this factor.
    # 0: it stands in only while the pinion's has never been seen.
    motor_stands_in: float = 0.0
    bending_clipped: bool = False
    torque_clipped: bool = False
    # The share of rated speed to assume in steady running where the speed is NaN.
    shown_speed: float = 1.0
    speed_has_failed: bool = False
    pinion_torque_has_failed: bool = False
    # For how long the samples of a gauge have looked wrong, though it is not yet at fault.
    doubted_s: tuple[tuple[str, float], ...] = ()
    # For how long the level of the pinion's torque may have been wrong, which matters to gears and bearings.
    wrong_level_s: float = 0.0


SOUND_GAUGES = Gauges()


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
    held: Floats = msgspec.field(default_factory=lambda: np.array([np.nan, np.nan, 0.0, np.nan, np.nan]))
    state: State = "unknown"
    run: int = 0
    gauge_time: GaugeTime = msgspec.field(default_factory=GaugeTime)
    # Whether the latest sample had a value of each of LOAD_CHANNELS.
    measuring: list[bool] = msgspec.field(default_factory=lambda: [True] * len(LOAD_CHANNELS))
    proven: ProvenLife = msgspec.field(default_factory=ProvenLife)
    # The drive is still taken to run, but its stop may have begun.
    may_coast: bool = False

    @property
    def phase(self) -> int:
        return START_STOP if self.may_coast else PHASE_OF_STATE.get(self.state, START_STOP)

    def in_doubt(self, doubted_s: Sequence[tuple[str, float]], wrong_level_s: float = 0.0) -> Floats | None:
        """What `retract` would enter if the gauges that look wrong were found at fault now."""
        if self.phase != STEADY or not (doubted_s or wrong_level_s):
            return None
        gauge_time = msgspec.structs.replace(self.gauge_time)
        used = sum((gauge_time.take_back(*each) for each in doubted_s), start=usage.nothing())
        return used + gauge_time.take_back_level(wrong_level_s)

    def book_while_held(self, held_s: float, leaked_s: Sequence[tuple[str, float]]) -> Book:
        """The book to show while health holds samples back. Those that a gauge has `leaked` before are in doubt."""
        if self.phase != STEADY or not held_s:
            return self.book
        unmeasured = usage.nothing()
        unmeasured[[usage.STEADY_S, usage.BLIND_S]] = held_s
        doubts = [each for each in (self.book.in_doubt, self.in_doubt(leaked_s)) if each is not None]
        # A doubt of the gauge itself covers what it has leaked, but one of its level does not.
        doubts = doubts[:1] if doubts and doubts[0][[usage.BENDING_S, usage.TORQUE_S]].any() else doubts
        return msgspec.structs.replace(self.book, in_doubt=sum(doubts, start=unmeasured))

    def __post_init__(self) -> None:
        if len(self.held) == HELD_PAIRED_BENDING:
            # Format 1 held no pair.
            self.held = np.append(self.held, self.held[[HELD_BENDING, HELD_TORQUE]])


class ShaftCounter:
    """Turns a drive's loads into rainflow cycles and Miner damage, and enters them in the shaft's open ledger."""

    def __init__(self, mill: Mill, shaft: Shaft, state: CountingState) -> None:
        self._state = state
        self._rated_rpm = mill.pinion_speed_rpm
        self._least_knm = LEAST_DIRECTED_TORQUE * mill.pinion_torque_knm
        self._scales = (float(shaft.gauge_to_notch), float(shaft.shear_mpa_per_knm), float(mill.reducer_ratio))
        separate = np.array([[shaft.notch_factor, *curve] for curve in SEPARATE_CURVES])
        self._constants: kernels.ShaftConstants = (float(shaft.gate_mpa), kernel_table(shaft), separate, WEIGHTS)
        if not state.book.ledgers:
            state.book.open_ledger(shaft)

    def change_state(self, state: State, time: float) -> list[Tally]:
        """The samples that follow are in another state, which began at `time`. A start that a gauge missed is noted."""
        own, tallies = self._state, []
        before, phase_before = own.state, own.phase
        if before == "starting" != state and (missed := own.gauge_time.as_start()).any():
            tallies.append(self._enter(_hour_of(time - own.gauge_time.all_s), missed, []))
        late_s = (own.book.ledgers[-1].until or time) - time
        if phase_before == STEADY and state == "stopping" and _LATE_STOP_S < late_s < own.gauge_time.all_s:
            tallies.append(self._enter(_hour_of(time + late_s), own.gauge_time.as_coasting(late_s), []))
        own.state, own.may_coast = state, own.may_coast and PHASE_OF_STATE.get(state) == STEADY
        if state != before and not phase_before == own.phase == STEADY:
            own.gauge_time = GaugeTime()
        self._follow_phase(phase_before, time)
        return tallies

    def may_coast(self, time: float, *, begins: bool) -> None:
        """From `time` on the samples are counted with the starts and stops, or with steady running again."""
        own, phase_before = self._state, self._state.phase
        own.may_coast = begins and PHASE_OF_STATE.get(own.state) == STEADY
        if own.phase != phase_before:
            own.gauge_time = GaugeTime()
            self._follow_phase(phase_before, time)

    def _follow_phase(self, phase_before: int, time: float) -> None:
        own = self._state
        if own.phase != phase_before:
            own.run = (own.run + 1) & (RUN_MASK >> 2)
            if own.phase == START_STOP:
                own.book.residues.leave_phase(time)

    def retract(self, time: float, channel: str, seconds: float) -> Tally:
        """Move a channel's last seconds of the present steady run, which end at `time`, to the unmeasured time."""
        state, used = self._state, usage.nothing()
        state.book.in_doubt = None
        if state.phase == STEADY:
            used = state.gauge_time.take_back(channel, seconds)
        if taken_s := -used[usage.BENDING_S]:
            self._forget_fall(time - taken_s, BENDING, PURE_BENDING, [HELD_BENDING, HELD_PAIRED_BENDING])
        elif taken_s := -used[usage.TORQUE_S]:
            self._forget_fall(time - taken_s, SHEAR, TORSION, [HELD_TORQUE, HELD_PAIRED_TORQUE])
        return self._enter(_hour_of(time - taken_s), used, [])

    def _forget_fall(self, since: float, stress: int, signal: int, held: list[int]) -> None:
        """Go back to a dead gauge's last true value. A torque that falls to nothing would else count as a stop."""
        residues = self._state.book.residues
        residues.forget_fall(math.floor(since), WEIGHTS[:, stress])
        if len(points := residues.of(signal)):
            self._state.held[held] = points[-1] / self._scales[stress]

    def note(self, time: float, position: int, amount: float) -> Tally:
        """Enter something that is not in the samples, such as a start or a gap."""
        used = usage.nothing()
        used[position] = amount
        return self._enter(_hour_of(time), used, [])

    def enter(self, time: float, used: Floats, cells: list[Floats]) -> Tally:
        """Enter usage that was counted apart from the samples."""
        return self._enter(_hour_of(time), used, cells)

    def feed(self, block: Block, gauges: Gauges = SOUND_GAUGES) -> list[Tally | DamageStep]:
        """Count a block of calibrated loads. Returns the damage of each second, and the tallies to store."""
        results: list[Tally | DamageStep] = []
        begin, samples = 0, len(block)
        paired_at = self._first_with_both(block)
        if gauges.pinion_torque_has_failed or self._state.book.least_rates:
            self._follow_least_rates(samples / block.rate_hz, is_out=gauges.pinion_torque_has_failed)
        if gauges.pinion_torque_has_failed and gauges.wrong_level_s and self._state.phase == STEADY:
            used = self._state.gauge_time.take_back_level(gauges.wrong_level_s)
            results += [self._enter(_hour_of(block.start), used, [])] if used.any() else []
        while begin < samples:
            if begin == paired_at:
                self._state.book.begin_mixed_planes()
            second = block.second_at(begin)
            next_hour = block.offset_at((second // HOUR_S + 1) * HOUR_S)
            end = min(samples, begin + kernels.CHUNK, next_hour, paired_at if begin < paired_at else samples)
            results += self._count(block.part(begin, end), second, gauges)
            begin = end
        if samples:
            self._state.measuring = [not math.isnan(value) for value in block.loads[:, -1].tolist()]
            self._state.book.in_doubt = self._state.in_doubt(gauges.doubted_s, gauges.wrong_level_s)
        return results

    def _follow_least_rates(self, seconds: float, *, is_out: bool) -> None:
        book, steady_s = self._state.book, seconds if self._state.phase == STEADY else 0.0
        rates = book.least_rates or LeastRates.of(book.weeks.sum(axis=0))
        book.least_rates = rates.follow(steady_s, is_out=is_out, longest_s=LASTING_S)

    def _first_with_both(self, block: Block) -> int:
        """The sample from which, for the first time, both stresses have been seen. -1 if that is not in this block."""
        bending, torque = self._state.held[HELD_BENDING], self._state.held[HELD_TORQUE]
        if not math.isnan(bending + torque):
            return -1
        known = ~np.isnan(block.loads)
        has_bending, has_torque = known[PINION_BENDING], known[PINION_TORQUE] | known[MOTOR_TORQUE]
        unseen = [has for has, held in ((has_bending, bending), (has_torque, torque)) if math.isnan(held)]
        return max(int(has.argmax()) for has in unseen) if all(has.any() for has in unseen) else -1

    def _count(self, block: Block, second: int, gauges: Gauges) -> list[Tally | DamageStep]:
        state, book, scratch = self._state, self._state.book, workspace
        residues, ledger = book.residues, book.ledgers[-1]
        phase, step_s = state.phase, 1 / block.rate_hz
        torque_knm = scratch.work[kernels.POINTS]
        may_flatter = phase == STEADY and book.least_rates is not None and not book.least_rates.are_known
        stands_in = 0.0 if may_flatter else float(gauges.motor_stands_in)
        known_from, counts = notch_stresses(
            block.loads, self._scales, stands_in, state.held, scratch.stresses, torque_knm
        )
        assumed_speed = ASSUMED_SPEED.get(state.state, gauges.shown_speed)
        if state.state == "starting" and gauges.speed_has_failed:
            # It must not count fewer turns than a tacho would have.
            assumed_speed = 1.0
        assumed_rpm, second_ends = assumed_speed * self._rated_rpm, block.second_ends()
        levels, energy_kwh = load_levels(
            block.loads, torque_knm, assumed_rpm, step_s, phase, scratch.slots, scratch.cells
        )
        first_mark = second << SECOND_SHIFT | state.run << 2 | phase
        damage, cycles, cells, residues.points, residues.marks = kernels.count_planes(
            scratch.stresses,
            known_from,
            second_ends,
            first_mark,
            self._constants,
            (residues.heads, residues.points, residues.marks),
            scratch.shaft_scratch,
        )

        used, samples = usage.nothing(), len(block)
        direction = (book.forward_s, self._least_knm, step_s)
        steps, used[usage.FORWARD_S] = damage_steps(damage, ledger.total, used, torque_knm, second_ends, direction)
        used[usage.CYCLES] = cycles
        used[usage.STEADY_S + phase] = samples * step_s
        used[usage.ENERGY_KWH] = energy_kwh
        if block.rate_hz * 60 < usage.LEAST_SAMPLES_A_TURN * self._rated_rpm:
            used[usage.SLOW_S] = samples * step_s
        _enter_gauges(used, phase, samples, counts, step_s, gauges)
        state.gauge_time.add(samples, counts, step_s)
        if len(residues.points) >= kernels.RESIDUE_CAP // 2:
            used[usage.OVERFLOWS] = residues.heads[:, OVERFLOWS].sum()
            residues.heads[:, OVERFLOWS] = 0

        results: list[Tally | DamageStep] = [DamageStep(*step) for step in enumerate(steps.tolist(), second)]
        ledger.since = block.start if ledger.since is None else min(ledger.since, block.start)
        ledger.until = max(ledger.until or 0.0, block.end)
        results.append(self._enter(second // HOUR_S * HOUR_S, used, [cells, levels]))
        return results

    def _enter(self, hour: int, used: Floats, cells: list[Floats]) -> Tally:
        book = self._state.book
        book.enter(hour, used)
        return Tally(book.ledgers[-1].number, hour, used, cells)


def _hour_of(time: float) -> int:
    return int(time // HOUR_S) * HOUR_S


def _enter_gauges(used: Floats, phase: int, samples: int, counts: SampleCounts, step_s: float, gauges: Gauges) -> None:
    """Enter how long each stress was measured, missing and clipped."""
    bending, torque, both = counts[:3]
    used[usage.BENDING_S], used[usage.TORQUE_S] = bending * step_s, torque * step_s
    if phase == STEADY and both < samples:
        used[usage.BLIND_S] = (samples - both) * step_s
        used[usage.ONLY_BENDING_S], used[usage.ONLY_TORQUE_S] = (bending - both) * step_s, (torque - both) * step_s
    if gauges.bending_clipped:
        used[usage.CLIPPED_BENDING_S if phase == STEADY else usage.CLIPPED_START_BENDING_S] = bending * step_s
    if gauges.torque_clipped:
        used[usage.CLIPPED_TORQUE_S if phase == STEADY else usage.CLIPPED_START_TORQUE_S] = torque * step_s
