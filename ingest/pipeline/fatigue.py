"""A drive's fatigue: counts the conditioned samples in the right phase, and watches the life that is left."""

import math
from collections.abc import Sequence
from typing import Any

from alarms.rules import limits_for
from alarms.watch import Watch
from drivetrain.block import Block
from drivetrain.description import Mill, Shaft
from drivetrain.description.limits import Limit
from drivetrain.fatigue import life
from drivetrain.fatigue.counting.shaft_counter import CountingState, ShaftCounter, Tally
from drivetrain.fatigue.planes import METHODS, governing
from drivetrain.operation.results import StateChange
from drivetrain.signals.results import SensorFault
from ingest.pipeline.levels import Levels
from ingest.pipeline.output import DriveOutput

DAMAGE_SERIES = tuple(f"damage_{method}" for method in METHODS)
# A short life raises the alarm only once this much steady running bears it out.
CONVINCING_S = 3600.0


class Fatigue:
    def __init__(
        self,
        mill: Mill,
        drive: str,
        shaft: Shaft,
        state: CountingState,
        *,
        levels: Levels,
        watch: Watch,
        out: DriveOutput,
    ) -> None:
        self._state, self._levels, self._watch, self._out = state, levels, watch, out
        self._method = shaft.method
        self._counter = ShaftCounter(mill, shaft, state)
        has_pinion_gauge = "pinion_torque" in mill.drives[drive].channels
        self._gauges = ("pinion_bending", "pinion_torque" if has_pinion_gauge else "motor_torque")
        self._damage_limits = limits_for("fatigue_life", mill, drive)
        own = mill.limits.get("fatigue_life", Limit())
        critical_years = own.critical_years or min(1.0, own.warning_years or 1.0)
        warning_years = max(own.warning_years or 5.0, critical_years)
        self._life_limits = self._damage_limits.changed(warning_years, critical_years, unit="years", falling=True)

    def feed(self, block: Block, changes: Sequence[StateChange | SensorFault]) -> None:
        """Each change takes effect at its own sample, and life is judged at whole minutes, wherever blocks end."""
        cuts: list[tuple[int, StateChange | SensorFault | int]] = [
            (block.offset_at(change.time) if isinstance(change, SensorFault) else change.offset or 0, change)
            for change in changes
        ]
        minutes = range(block.second_at(0) // 60 * 60 + 60, block.second_at(len(block)) + 1, 60)
        cuts += [(block.offset_at(minute), minute) for minute in minutes]
        begin = 0
        for offset, change in sorted(cuts, key=lambda cut: cut[0]):
            end = min(max(offset, begin), len(block))
            self._count(block, begin, end)
            begin = end
            if isinstance(change, int):
                self.judge(change)
            else:
                self.change(change)
        self._count(block, begin, len(block))

    def change(self, change: StateChange | SensorFault) -> None:
        if isinstance(change, StateChange):
            self._counter.change_state(change.state, change.time)
        elif change.channel in self._gauges and change.kind != "many_repairs":
            fault = f"{change.channel}/{change.kind}"
            self._state.faults = sorted({*self._state.faults, fault} - (set() if change.active else {fault}))

    def _count(self, block: Block, begin: int, end: int) -> None:
        if end > begin:
            for result in self._counter.feed(block.part(begin, end)):
                if isinstance(result, Tally):
                    self._out.add_tally(result)
                else:
                    for name, amount in zip(DAMAGE_SERIES, result.by_method, strict=True):
                        if amount:
                            self._levels.add_amount(name, result.second, amount)

    def note(self, time: float, position: int, amount: float) -> None:
        self._out.add_tally(self._counter.note(time, position, amount))

    @property
    def damage(self) -> float:
        return self._state.book.prior_damage + governing(self._method, self._state.book.damage)

    def judge(self, time: float) -> None:
        book = self._state.book
        damage, recent = book.damage, book.recent
        used = book.prior_damage + governing(self._method, damage)
        left = life.remaining_life(self._method, damage, book.prior_damage, recent)
        self._watch.observe(self._damage_limits, time, used, f"used {used:.0%} of its fatigue life", facet="damage")
        if left.years is not None and life.seen_steady_s(self._method, recent) >= CONVINCING_S:
            what = f"{left.text} of life left at the recent pattern of use" if left.years else "used up its life"
            self._watch.observe(self._life_limits, time, left.years, what, facet="life")
        status: dict[str, Any] = {"damage": used, "method": self._method, "life_years": left.years}
        self._out.status.update(status | {"coverage_pct": life.coverage_pct(self._method, book.total)})

    def forget_life(self, time: float) -> None:
        """The shaft's history was changed by hand, so what was known of its life no longer stands."""
        self._watch.observe(self._life_limits, time, math.inf, facet="life")
        self.judge(time)
