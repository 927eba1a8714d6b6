"""The stage that counts a drive's fatigue, and estimates the life that is left once a minute."""

from collections.abc import Sequence
from dataclasses import dataclass

from drivetrain.block import Block
from drivetrain.description import Mill, Shaft
from drivetrain.description.shaft import Method
from drivetrain.fatigue import life, usage
from drivetrain.fatigue.counting.shaft_counter import CountingState, DamageStep, ShaftCounter, Tally
from drivetrain.fatigue.planes import governing
from drivetrain.operation.results import StartSeen, StateChange

# A short life raises the alarm only once this much steady running bears it out.
CONVINCING_S = 3600.0


@dataclass(frozen=True, slots=True)
class LifeEstimate:
    """The damage so far and the life that is left. It is `convincing` once enough running has been measured."""

    time: float
    method: Method
    damage: float
    life: life.Life
    convincing: bool
    coverage_pct: float


FatigueResult = Tally | DamageStep | LifeEstimate


class Fatigue:
    """Counts each sample in the operating state that it belongs to."""

    def __init__(self, mill: Mill, drive: str, shaft: Shaft, state: CountingState) -> None:
        self._state, self._method = state, shaft.method
        self._counter = ShaftCounter(mill, shaft, state)
        has_pinion_gauge = "pinion_torque" in mill.drives[drive].channels
        self._gauges = ("pinion_bending", "pinion_torque" if has_pinion_gauge else "motor_torque")

    @property
    def damage(self) -> float:
        """Miner's sum by the shaft's method, with open cycles and prior damage."""
        return self._state.book.prior_damage + governing(self._method, self._state.book.damage)

    def feed(self, block: Block, earlier_results: Sequence[object]) -> list[FatigueResult]:
        """Count a block, given what the stages before have found in it.

        Each change takes effect at its own sample, and life is estimated at whole minutes, wherever blocks end.
        """
        results: list[FatigueResult] = [*self._count_starts(earlier_results)]
        cuts: list[tuple[int, StateChange | int]] = [
            (each.offset or 0, each) for each in earlier_results if isinstance(each, StateChange)
        ]
        minutes = range(block.second_at(0) // 60 * 60 + 60, block.second_at(len(block)) + 1, 60)
        cuts += [(block.offset_at(minute), minute) for minute in minutes]
        begin = 0
        for offset, reached in sorted(cuts, key=lambda cut: cut[0]):
            end = min(max(offset, begin), len(block))
            if end > begin:
                results += self._counter.feed(block.part(begin, end))
            begin = end
            if isinstance(reached, int):
                results.append(self.estimate(reached))
            else:
                self._change(reached)
        if begin < len(block):
            results += self._counter.feed(block.part(begin, len(block)))
        return results

    def follow(self, operation_results: Sequence[object]) -> list[Tally]:
        """Take in the starts and changes of state that came without samples."""
        for each in operation_results:
            if isinstance(each, StateChange):
                self._change(each)
        return self._count_starts(operation_results)

    def count_gap(self, time: float, seconds: float) -> Tally:
        """Enter time that was not measured."""
        return self._counter.note(time, usage.GAP_S, seconds)

    def estimate(self, time: float) -> LifeEstimate:
        book, method = self._state.book, self._method
        damage, recent = book.damage, book.recent
        left = life.remaining_life(method, damage, book.prior_damage, recent)
        convincing = left.years is not None and life.seen_steady_s(method, recent) >= CONVINCING_S
        used = book.prior_damage + governing(method, damage)
        return LifeEstimate(time, method, used, left, convincing, life.coverage_pct(method, book.total))

    def _count_starts(self, results: Sequence[object]) -> list[Tally]:
        return [self._counter.note(each.time, usage.STARTS, 1) for each in results if isinstance(each, StartSeen)]

    def _change(self, change: StateChange) -> None:
        if isinstance(change, StateChange):
            self._counter.change_state(change.state, change.time)

    def retract(self, time: float, channel: str, seconds: float) -> Tally:
        return self._counter.note(time, usage.BLIND_S, 0.0)
