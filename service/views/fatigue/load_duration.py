"""The turns that a drive's pinion made at each level of torque."""

import numpy as np
from pydantic import BaseModel, Field

from drivetrain.components.load_table import WILDEST_KNM, load_matrix
from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.matrix import LOAD_SIGNAL, Matrix
from drivetrain.fatigue.planes import PHASES
from service.views.fatigue.rainflow import Phase
from service.views.fatigue.use import NO_SHAFT
from service.views.scope import Scope
from storage.tables import tallies


class LoadLevel(BaseModel):
    torque_knm: float = Field(description="The fifth-power mean in the bin. Negative on the back flanks.")
    torque_pct: float
    bin_knm: tuple[float, float] = Field(description="Without sign.")
    turns: float
    hours: float


class LoadDuration(BaseModel):
    reason: str | None = Field(None, description="Why there are no levels.")
    turns: float = 0.0
    hours: float = Field(0.0, description="In which the pinion turned and its torque was measured.")
    levels: list[LoadLevel] = Field([], description="At the pinion, the highest first.")


def load_sum(
    scope: Scope, mill: str, drive: str, since: float | None = None, until: float | None = None
) -> tallies.Sum:
    """Of earlier shafts too, as gears and bearings outlive a shaft."""
    ledgers = scope.summary(mill, drive).book.ledgers
    numbers = range(1, ledgers[-1].number + 1 if ledgers else 1)
    span = (since or 0, tallies.END_OF_TIME if until is None else until)
    return tallies.read_sum(scope.connection, scope.drive_id(mill, drive), numbers, *span, [LOAD_SIGNAL])


def why_no_table(scope: Scope, mill: str, drive: str) -> str:
    return "no torque was measured while the pinion turned" if scope.mill(mill).drives[drive].pinion_shaft else NO_SHAFT


def load_duration_view(
    scope: Scope,
    mill: str,
    drive: str,
    since: float | None = None,
    until: float | None = None,
    phase: Phase | None = None,
) -> LoadDuration:
    stored = load_sum(scope, mill, drive, since, until)
    matrix = load_matrix(stored.cells, stored.usage[usage.FALSE_TORQUE_S])
    if phase:
        matrix = Matrix(matrix.cells[matrix.phases == PHASES.index(phase)])
    if not len(matrix.cells):
        return LoadDuration(reason=why_no_table(scope, mill, drive))
    matrix, rated_knm = matrix.without_phases(), scope.mill(mill).pinion_torque_knm
    torques_knm = np.minimum(matrix.ranges_mpa, WILDEST_KNM) * np.where(matrix.mean_bins, -1, 1)
    rows = np.column_stack([torques_knm, *matrix.range_edges_mpa, matrix.counts, matrix.cells[:, 3] / 3600])
    levels = [
        LoadLevel(torque_knm=knm, torque_pct=100 * knm / rated_knm, bin_knm=(low, high), turns=turns, hours=hours)
        for knm, low, high, turns, hours in sorted(rows.tolist(), reverse=True)
    ]
    return LoadDuration(turns=rows[:, 3].sum(), hours=rows[:, 4].sum(), levels=levels)
