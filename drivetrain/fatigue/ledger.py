"""Keeps the account of the fatigue life that a shaft has used, in one ledger for each set of shaft data."""

from typing import Any

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.description import Shaft
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.residues import Residues
from drivetrain.fatigue.found_crack import FoundCrack
from drivetrain.fatigue.least_rates import LeastRates
from drivetrain.fatigue.planes import MIXED, PLANE_45, PLANE_135, TORSION

WEEK_S = 7 * 86_400
# The four weeks before the present one, and the present one, are the recent pattern of use.
RECENT_WEEKS = 5


class Ledger(msgspec.Struct):
    """All that was counted with one set of shaft data. Once closed, `open_damage` is what its residues were worth."""

    number: int
    shaft: dict[str, Any]
    since: float | None = None
    until: float | None = None
    total: Floats = msgspec.field(default_factory=usage.nothing)
    open_damage: Floats | None = None

    def __post_init__(self) -> None:
        self.total = usage.widened(self.total)


class Book(msgspec.Struct):
    """The ledgers of the shaft that is fitted now. The last one is open."""

    ledgers: list[Ledger] = []
    residues: Residues = msgspec.field(default_factory=Residues)
    prior_damage: float = 0.0
    latest_week: int = 0
    weeks: Floats = msgspec.field(default_factory=lambda: np.zeros((RECENT_WEEKS, usage.SIZE)))
    # Stands for usage.FORWARD_S in the time that format 1 counted, which has none.
    earlier_forward_s: float = 0.0
    # What the last inspection found, if it found a crack.
    crack: FoundCrack | None = None
    # Takes the time of a gauge that looks wrong out of the recent weeks, so that it cannot thin out their rates.
    in_doubt: Floats | None = None
    least_rates: LeastRates | None = None

    def __post_init__(self) -> None:
        if self.weeks.shape[1] < usage.SIZE:
            self.weeks = usage.widened(self.weeks)
            # The open cycles of the torque lie between rest and the peaks, and so on its usual side.
            self.earlier_forward_s = float(np.sign(self.residues.of(TORSION).sum()) * self.total[usage.STEADY_S])

    def enter(self, time: float, used: Floats) -> None:
        """Add usage to the open ledger, and to its week if that is a recent one."""
        ledger = self.ledgers[-1]
        ledger.total += used
        week = int(time // WEEK_S)
        if week > self.latest_week:
            for begun in range(max(self.latest_week + 1, week - RECENT_WEEKS), week + 1):
                self.weeks[begun % RECENT_WEEKS] = 0
            self.latest_week = week
        if week > self.latest_week - RECENT_WEEKS:
            self.weeks[week % RECENT_WEEKS] += used

    def begin_mixed_planes(self) -> None:
        """The second gauge has its first value. What one stress alone did to these planes is not their rate."""
        for week in self.weeks:
            usage.damage_of(week)[MIXED] = 0
        self.residues.leave_phase(0, MIXED)

    def open_ledger(self, shaft: Shaft) -> None:
        """Go on with other shaft data. The damage so far stands as it was counted, its open cycles included."""
        if self.ledgers:
            old = self.ledgers[-1]
            old.open_damage = self.residues.damage(Shaft.model_validate(old.shaft))
        self.ledgers.append(Ledger(self.ledgers[-1].number + 1 if self.ledgers else 1, counted_data(shaft)))
        self.residues = Residues()
        self.weeks[:], self.in_doubt, self.least_rates = 0, None, None

    @property
    def shaft(self) -> Shaft:
        return Shaft.model_validate(self.ledgers[-1].shaft)

    @property
    def total(self) -> Floats:
        return sum((ledger.total for ledger in self.ledgers), start=usage.nothing())

    @property
    def forward_s(self) -> float:
        """The time under positive torque, less that under negative."""
        forward_s = self.earlier_forward_s
        for ledger in self.ledgers:
            forward_s += ledger.total[usage.FORWARD_S]
        return forward_s

    @property
    def tension_plane(self) -> int:
        """Of the two planes at 45° to the axis, the one that the usual torque puts in tension."""
        return PLANE_135 if self.forward_s < 0 else PLANE_45

    @property
    def recent_since(self) -> float:
        return float((self.latest_week - RECENT_WEEKS + 1) * WEEK_S)

    @property
    def recent(self) -> Floats:
        """The usage of the recent weeks, with the cycles that they left open counted into its damage."""
        recent: Floats = self.weeks.sum(axis=0) + (0.0 if self.in_doubt is None else self.in_doubt)
        usage.damage_of(recent)[:] += self.residues.damage(self.shaft, self.recent_since)
        return recent

    def damage_in(self, ledger: Ledger) -> Floats:
        """Measured damage as [column, phase], open cycles included."""
        still_open = self.residues.damage(self.shaft) if ledger.open_damage is None else ledger.open_damage
        return usage.damage_of(ledger.total) + still_open

    @property
    def damage(self) -> Floats:
        damage: Floats = np.sum([self.damage_in(ledger) for ledger in self.ledgers], axis=0)
        return damage


def counted_data(shaft: Shaft) -> dict[str, Any]:
    """The keys that change what is counted. All methods are always counted, so `method` is not among them."""
    return shaft.model_dump(exclude={"method"}, exclude_defaults=True)
