"""What is remembered of a crack that an inspection has found. `crack_tracker` follows its growth."""

import msgspec
import numpy as np

from drivetrain.arrays import Floats
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.kernels import CELL_SIZE
from drivetrain.fatigue.planes import ANGLES_DEG

LEAST_DEPTH_MM = 0.01


class CrackOutlook(msgspec.Struct, frozen=True):
    """How a found crack stands on its worst plane.

    `days` of running without a break bring it to the critical depth; infinite if it does not grow.
    `assumed_bending_mpa` is the range that stands in while no bending has been measured.
    """

    found_mm: float
    depth_mm: float
    critical_mm: float
    plane_deg: int
    days: float
    assumed_bending_mpa: float | None

    @property
    def text(self) -> str:
        """Follows "An inspection found"."""
        found, critical = f"a crack of {self.found_mm:g} mm", f"the critical depth of {self.critical_mm:.0f} mm"
        if not self.days:
            outcome = f"has reached {critical}" if self.found_mm >= self.critical_mm else f"may have reached {critical}"
        elif self.days == np.inf:
            outcome = "does not grow under the " + ("assumed loads" if self.assumed_bending_mpa else "measured loads")
        else:
            days = "a day" if self.days < 1.5 else f"{self.days:,.0f} days" if self.days < 36_525 else "over 100 years"
            outcome = f"could reach {critical} in {days} of running"
        if self.assumed_bending_mpa and self.found_mm < self.critical_mm:
            outcome += f" (no bending is measured, so a range of {self.assumed_bending_mpa:.0f} MPa is assumed)"
        return f"{found} in the pinion shaft, which {outcome}"


def _by_plane() -> Floats:
    return np.zeros(len(ANGLES_DEG))


def no_cells() -> Floats:
    return np.zeros((0, CELL_SIZE))


class FoundCrack(msgspec.Struct):
    """The crack's plane is not known, so it is grown on each. Cells are matrix cells without their mean bins."""

    inspected_at: float
    found_mm: float
    as_of: float
    depths_mm: Floats
    # The highest nominal stress since the recent weeks of the inspection began.
    highest_mpa: Floats = msgspec.field(default_factory=_by_plane)
    # The latest steady running, and the measured time that it stands for.
    running_cells: Floats = msgspec.field(default_factory=no_cells)
    running_s: Floats = msgspec.field(default_factory=_by_plane)
    # What has been counted since the last step.
    new_cells: Floats = msgspec.field(default_factory=no_cells)
    new_usage: Floats = msgspec.field(default_factory=usage.nothing)
    outlook: CrackOutlook | None = None
    # What the last step worked out, which may be better than `outlook`. None if a gauge was in doubt.
    unproven: CrackOutlook | None = None
