"""Grows a found crack by the cycles as they are counted, and tells how soon it could be critical."""

from dataclasses import dataclass, replace

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Shaft
from drivetrain.description.crack import CrackGrowth
from drivetrain.fatigue import cracks, life, usage
from drivetrain.fatigue.counting import matrix
from drivetrain.fatigue.counting.kernels import BENDING, COUNT, KEY, MEAN_BINS, MEAN_SHIFT, SIGNAL_SHIFT, STEADY
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.found_crack import CrackOutlook, FoundCrack, no_cells
from drivetrain.fatigue.ledger import Book
from drivetrain.fatigue.planes import ANGLES_DEG, PURE_BENDING, WEIGHTS

PLANES = len(ANGLES_DEG)
# Chosen: the forecast follows about the last hour of measured running, since a crack may last only days.
MEMORY_S = 3600.0
# A cell that has faded to fewer cycles than this is dropped.
FEWEST_CYCLES = 0.01


@dataclass(frozen=True)
class AssumedLoads:
    """What a plane is taken to bear while its gauges have measured nothing."""

    bending_range_mpa: float
    turns_a_second: float
    peak_shear_mpa: float


@dataclass(frozen=True)
class CrackTracker:
    """Follows the crack in a shaft's book."""

    shaft: Shaft
    growth: CrackGrowth
    assumed: AssumedLoads
    book: Book

    def begin(self, time: float, depth_mm: float, recent: tuple[Floats, Floats], since: tuple[Floats, Floats]) -> None:
        """An inspection found a crack. `recent` and `since` are usage and cells: of the recent weeks, and after it."""
        crack = self.book.crack = FoundCrack(time, depth_mm, time, np.full(PLANES, depth_mm))
        self.add(*recent)
        self._remember_running(crack)
        crack.new_cells, crack.new_usage = no_cells(), usage.nothing()
        self.add(*since)
        self._grow(crack)
        crack.new_cells, crack.new_usage = no_cells(), usage.nothing()

    def add(self, used: Floats, cells: Floats) -> None:
        """Take in what has been counted."""
        if (crack := self.book.crack) is None:
            return
        cells = cells[cells[:, KEY] < PLANES << SIGNAL_SHIFT]
        _raise_highest(crack, Cycles.closed(cells))
        cells[:, KEY] = cells[:, KEY].astype(np.int64) & ~(MEAN_BINS - 1 << MEAN_SHIFT)
        crack.new_cells = matrix.merge([crack.new_cells, cells])
        crack.new_usage += used

    def step(self, *, gauges_are_sound: bool) -> CrackOutlook | None:
        """Bring the crack up to the end of the data.

        A gauge is known to be dead only some time after it died, so a better outlook holds once a second step of
        sound running has borne it out.
        """
        if (crack := self.book.crack) is None:
            return None
        has_run = usage.seen_steady_s(crack.new_usage)[PURE_BENDING] > 0
        _raise_highest(crack, Cycles.still_open(self.book.residues, self.book.recent_since))
        self._remember_running(crack)
        self._grow(crack)
        crack.new_cells, crack.new_usage = no_cells(), usage.nothing()

        outlook, before = self._outlook(crack), crack.outlook
        shown = outlook
        if before and outlook.days > before.days:
            proven = crack.unproven if has_run and gauges_are_sound else None
            shown = min(outlook, max(before, proven or before, key=_days), key=_days)
        crack.outlook = msgspec.structs.replace(shown, depth_mm=max(shown.depth_mm, outlook.depth_mm))
        crack.unproven = outlook if gauges_are_sound else None
        return crack.outlook

    def _remember_running(self, crack: FoundCrack) -> None:
        """Add the new steady cycles to the latest running, and let the older ones fade by the time that they took."""
        used = crack.new_usage
        if used[usage.SLOW_S]:
            return
        # Not clipped at 0, since time that a dead gauge had entered is taken back as a negative amount.
        both_s = used[usage.STEADY_S] - used[usage.BLIND_S]
        new_s = np.full(PLANES, both_s)
        new_s[PURE_BENDING] += used[usage.ONLY_BENDING_S]
        new = crack.new_cells[matrix.Matrix(crack.new_cells).phases == STEADY]
        cells = matrix.merge([crack.running_cells, _scaled(new, (np.abs(new_s) > usage.NO_TIME_S) * 1.0)])
        running_s = np.maximum(crack.running_s + new_s, 0)
        fade = MEMORY_S / np.maximum(running_s, MEMORY_S)
        cells = _scaled(cells, fade * (running_s > usage.NO_TIME_S))
        crack.running_cells, crack.running_s = cells[cells[:, COUNT] > FEWEST_CYCLES], running_s * fade

    def _grow(self, crack: FoundCrack) -> None:
        """By the new cycles, and by the latest running in place of time without samples or without a gauge."""
        until, used = self.book.ledgers[-1].until or 0.0, crack.new_usage
        if until <= crack.as_of:
            return
        unsampled_s = max(until - crack.as_of - usage.sampled_s(used), 0) * life.running_share(self.book.recent)
        unseen_s = np.maximum(usage.uncounted_steady_s(used), min(used[usage.SLOW_S], used[usage.STEADY_S]))
        counted = Cycles.closed(crack.new_cells)
        for plane in range(PLANES):
            unseen = self._second_of_running(crack, plane).repeated(unseen_s[plane] + unsampled_s)
            cycles = Cycles.joined([counted.of_signal(plane), unseen])
            crack.depths_mm[plane] = cracks.grown_mm(self.shaft, self.growth, crack.depths_mm[plane], cycles)
        crack.as_of = until

    def _second_of_running(self, crack: FoundCrack, plane: int) -> Cycles:
        """A plane that has not been measured gets its share of the bending, be that measured or assumed."""
        if _is_measured(crack, plane):
            return Cycles.closed(crack.running_cells).of_signal(plane).repeated(1 / crack.running_s[plane])
        if plane != PURE_BENDING:
            bending = self._second_of_running(crack, PURE_BENDING)
            return replace(bending, ranges_mpa=bending.ranges_mpa * WEIGHTS[plane, BENDING])
        range_mpa, turns = np.array([[self.assumed.bending_range_mpa], [self.assumed.turns_a_second]])
        return Cycles(np.array([PURE_BENDING]), np.array([STEADY]), range_mpa, np.zeros(1), turns)

    def _highest_mpa(self, crack: FoundCrack, plane: int) -> float:
        assumed_mpa = 0.0
        if not _is_measured(crack, PURE_BENDING):
            assumed_mpa = self.assumed.bending_range_mpa / 2
        if plane != PURE_BENDING:
            bending_mpa, (of_bending, of_shear) = self._highest_mpa(crack, PURE_BENDING), np.abs(WEIGHTS[plane])
            unseen_mpa = of_bending * bending_mpa + of_shear * self.assumed.peak_shear_mpa
            assumed_mpa = 0.0 if _is_measured(crack, plane) else unseen_mpa
        return float(max(crack.highest_mpa[plane], assumed_mpa))

    def _outlook(self, crack: FoundCrack) -> CrackOutlook:
        shaft, outlooks = self.shaft, []
        assumed_mpa = None if _is_measured(crack, PURE_BENDING) else self.assumed.bending_range_mpa
        for plane, depth_mm in enumerate(crack.depths_mm.tolist()):
            highest_mpa = shaft.notch_factor * self._highest_mpa(crack, plane)
            critical_mm = cracks.critical_depth_mm(self.growth, shaft.diameter_mm, highest_mpa)
            a_day = self._second_of_running(crack, plane).repeated(86_400)
            days = cracks.repeats_left(shaft, self.growth, depth_mm, critical_mm, a_day)
            outlooks.append(CrackOutlook(crack.found_mm, depth_mm, critical_mm, ANGLES_DEG[plane], days, assumed_mpa))
        return min(outlooks, key=lambda each: (each.days, each.critical_mm))


def _days(outlook: CrackOutlook) -> float:
    return outlook.days


def _is_measured(crack: FoundCrack, plane: int) -> bool:
    """Bending that shows no cycle while the mill runs is no measurement."""
    has_cycles = len(crack.running_cells) > 0 and crack.running_cells[0, KEY] < PURE_BENDING + 1 << SIGNAL_SHIFT
    return bool(has_cycles and crack.running_s[plane] >= usage.LEAST_STEADY_S)


def _raise_highest(crack: FoundCrack, cycles: Cycles) -> None:
    own = cycles.signals < PLANES
    np.maximum.at(crack.highest_mpa, cycles.signals[own], (cycles.means_mpa + cycles.ranges_mpa / 2)[own])


def _scaled(cells: Floats, by_plane: Floats) -> Floats:
    """The cells with each plane's cycles multiplied."""
    scaled = cells.copy()
    scaled[:, COUNT:] *= by_plane[cells[:, KEY].astype(np.int64) >> SIGNAL_SHIFT, None]
    return scaled
