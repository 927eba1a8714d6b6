"""The counted cycles of one signal."""

from typing import Literal

from pydantic import BaseModel, Field

from drivetrain.fatigue import usage
from drivetrain.fatigue.counting.matrix import Matrix
from drivetrain.fatigue.planes import PHASES, SIGNALS
from service.views.fatigue.damage import shaft_of
from service.views.scope import Scope
from storage.tables import tallies

Phase = Literal["steady", "start_stop", "barring"]


class Cell(BaseModel):
    count: float
    range_mpa: float = Field(description="The fifth-power mean of the cell's ranges.")
    mean_mpa: float
    range_bin_mpa: tuple[float, float]
    mean_bin_mpa: tuple[float, float]


class Rainflow(BaseModel):
    signal: str
    unit: Literal["MPa"] = "MPa"
    closed_cycles: int
    residue: list[float] = Field(description="The turning points that are open now; each step is half a cycle.")
    matrix: list[Cell] = Field(description="The closed cycles, as nominal stress at the notch.")


def rainflow_view(
    scope: Scope,
    mill: str,
    drive: str,
    signal: str,
    since: float | None = None,
    until: float | None = None,
    phase: Phase | None = None,
) -> Rainflow:
    _, book = shaft_of(scope, mill, drive)
    number, ledgers = SIGNALS.index(signal), [ledger.number for ledger in book.ledgers]
    span = (since or 0, tallies.END_OF_TIME if until is None else until)
    stored = tallies.read_sum(scope.connection, scope.drive_id(mill, drive), ledgers, *span, signals=[number])
    matrix, closed = Matrix(stored.cells), stored.usage[usage.CYCLES][number]
    if phase:
        matrix = Matrix(matrix.cells[matrix.phases == PHASES.index(phase)])
        closed = matrix.counts.sum()
    matrix = matrix.without_phases()
    columns = (matrix.counts, matrix.ranges_mpa, matrix.means_mpa, *matrix.range_edges_mpa, *matrix.mean_edges_mpa)
    cells = [
        Cell(count=count, range_mpa=span_mpa, mean_mpa=mean_mpa, range_bin_mpa=(a, b), mean_bin_mpa=(c, d))
        for count, span_mpa, mean_mpa, a, b, c, d in zip(*(column.tolist() for column in columns), strict=True)
    ]
    return Rainflow(signal=signal, closed_cycles=round(closed), residue=book.residues.of(number).tolist(), matrix=cells)
