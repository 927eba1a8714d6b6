"""The stage that counts a drive's fatigue, and estimates the life that is left once a minute."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from alarms.rules import limits_for
from drivetrain.block import LOAD_ROWS, Block
from drivetrain.description import Mill, Shaft
from drivetrain.description.channel import TORQUES
from drivetrain.description.shaft import Method
from drivetrain.fatigue import life, usage
from drivetrain.fatigue.counting.doubtful import DoubtfulCounter, DoubtfulDamage, DoubtfulState
from drivetrain.fatigue.counting.shaft_counter import (
    SOUND_GAUGES,
    CountingState,
    DamageStep,
    Gauges,
    Tally,
)
from drivetrain.fatigue.crack_tracker import AssumedLoads, CrackTracker
from drivetrain.fatigue.found_crack import CrackOutlook, no_cells
from drivetrain.fatigue.life import Life
from drivetrain.fatigue.planes import governing
from drivetrain.fatigue.proven_life import ProvenLife
from drivetrain.health.status import Quality
from drivetrain.operation.results import MayCoast, StartSeen, StateChange
from drivetrain.signals.despiking.despiker import Doubtful

Counted = TypeVar("Counted", bound=Sequence[Tally | DamageStep | DoubtfulDamage])


@dataclass(frozen=True, slots=True)
class LifeEstimate:
    """The damage so far and the life that is left.

    `proven` is the life for the alarm to judge, which neither standing nor a failed gauge lengthens. It is None until
    enough running has been measured. `proves_improvement` is False while the life is "at most", or a gauge of the
    method is blind. `crack` is how a crack stands that an inspection has found.
    """

    time: float
    method: Method
    damage: float
    life: Life
    proven: Life | None
    proves_improvement: bool
    coverage_pct: float
    crack: CrackOutlook | None


FatigueResult = Tally | DamageStep | DoubtfulDamage | LifeEstimate


@lru_cache(maxsize=64)
def gauges_of(quality: Quality) -> Gauges:
    """What the counter needs of a stretch's quality."""
    bending, torque = "pinion_bending" in quality.clipped, any(name in quality.clipped for name in TORQUES)
    return Gauges(
        quality.motor_stands_in,
        bending,
        torque,
        quality.shown_speed,
        quality.speed_has_failed,
        quality.pinion_torque_has_failed,
        quality.doubted_s,
        quality.wrong_level_s,
    )


class Fatigue:
    """Counts each sample in the operating state that it belongs to."""

    def __init__(self, mill: Mill, drive: str, shaft: Shaft, state: CountingState, doubtful: DoubtfulState) -> None:
        self._state, self._method = state, shaft.method
        self._doubtful = DoubtfulCounter(mill, shaft, state, doubtful)
        self._counter = self._doubtful.counter
        own = mill.drives[drive]
        # The gauges of this drive: its bending, and the torque that is counted while all is well.
        torque = next((name for name in ("pinion_torque", "motor_torque") if name in own.channels), None)
        self._gauges = [name for name in ("pinion_bending", torque) if name and name in own.channels]
        peak_knm = limits_for("peak_torque", mill, drive).first_limit / 100 * mill.pinion_torque_knm
        bending_mpa = limits_for("bending_range", mill, drive).first_limit
        assumed = AssumedLoads(bending_mpa, mill.pinion_speed_rpm / 60, peak_knm * shaft.shear_mpa_per_knm)
        self.crack_tracker = CrackTracker(shaft, own.crack_growth, assumed, state.book)

    @property
    def damage(self) -> float:
        """Miner's sum by the shaft's method, with open cycles and prior damage."""
        book = self._state.book
        return book.prior_damage + governing(self._method, book.damage, book.tension_plane)

    def feed(
        self, block: Block, earlier_results: Sequence[object], gauges: Gauges = SOUND_GAUGES
    ) -> list[FatigueResult]:
        """Count a block, given what the stages before have found in it. NaN is a sample that was not measured.

        Each change takes effect at its own sample, and life is estimated at whole minutes, wherever blocks end.
        """
        results: list[FatigueResult] = [*self._count_starts(earlier_results)]
        cuts: list[tuple[int, StateChange | MayCoast | int]] = [
            (each.offset or 0, each) for each in earlier_results if isinstance(each, StateChange | MayCoast)
        ]
        minutes = range(block.second_at(0) // 60 * 60 + 60, block.second_at(len(block)) + 1, 60)
        # Of the minutes between two slow samples the last will do, so that the cost follows the samples.
        cuts += {block.offset_at(minute): minute for minute in minutes}.items()
        begin = 0
        for offset, reached in sorted(cuts, key=lambda cut: cut[0]):
            end = min(max(offset, begin), len(block))
            if end > begin:
                results += self._shown_to_crack(self._doubtful.feed(block.part(begin, end), gauges))
            begin = end
            if isinstance(reached, int):
                results.append(self.estimate(reached))
            else:
                results += self._change(reached)
        if begin < len(block):
            results += self._shown_to_crack(self._doubtful.feed(block.part(begin, len(block)), gauges))
        return results

    def doubt(self, excursion: Doubtful) -> None:
        """Count this excursion apart, once its samples come."""
        self._doubtful.note(excursion)

    def end_run(self) -> list[FatigueResult]:
        return [*self._shown_to_crack(self._doubtful.end_run())]

    def follow(self, operation_results: Sequence[object]) -> list[Tally]:
        """Take in the starts and changes of state that came without samples."""
        changes = (each for each in operation_results if isinstance(each, StateChange | MayCoast))
        return [tally for each in changes for tally in self._change(each)] + self._count_starts(operation_results)

    def _change(self, change: StateChange | MayCoast) -> list[Tally]:
        if isinstance(change, StateChange):
            return self._counter.change_state(change.state, change.time)
        self._counter.may_coast(change.time, begins=change.begins)
        return []

    def count_gap(self, time: float, seconds: float) -> Tally:
        """Enter time that was not measured."""
        return self._counter.note(time, usage.GAP_S, seconds)

    def retract(self, time: float, channel: str, seconds: float) -> Tally:
        """The last `seconds` that a channel measured of the present steady run, up to `time`, came from a dead gauge.

        They become unmeasured. The damage that they did stays.
        """
        return self._shown_to_crack([self._counter.retract(time, channel, seconds)])[0]

    def forget_life(self) -> None:
        """A person has changed the ledger, so the life that was proven no longer stands."""
        self._state.proven = ProvenLife()

    def estimate(self, time: float) -> LifeEstimate:
        book, method = self._state.book, self._method
        wear = life.Wear.of(method, book)
        blind = [name for name in self._gauges if not self._state.measuring[LOAD_ROWS[name]]]
        proves = not wear.life.at_most and not any(method != "torsion" or name in TORQUES for name in blind)
        left, proven = life.remaining_life(wear, book), None
        if left.years is not None and life.seen_steady_s(method, wear.recent) >= life.CONVINCING_S:
            proven = replace(left, years=self._state.proven.follow(wear, may_lengthen=proves))
        clipped = book.crack and book.crack.new_usage[[usage.CLIPPED_BENDING_S, usage.CLIPPED_TORQUE_S]].any()
        crack = self.crack_tracker.step(gauges_are_sound=not blind and not clipped)
        used = book.prior_damage + float(wear.sums(wear.damage).max())
        return LifeEstimate(time, method, used, left, proven, proves, life.coverage_pct(method, wear.total), crack)

    def _count_starts(self, results: Sequence[object]) -> list[Tally]:
        return [self._counter.note(each.time, usage.STARTS, 1) for each in results if isinstance(each, StartSeen)]

    def _shown_to_crack(self, counted: Counted) -> Counted:
        """Let a found crack see what has been counted."""
        if self._state.book.crack:
            for tally in (each for each in counted if isinstance(each, Tally)):
                self.crack_tracker.add(tally.usage, np.concatenate([no_cells(), *tally.cells]))
        return counted
