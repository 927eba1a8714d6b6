"""The damage of a span under another S-N curve or material."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from drivetrain.description import Shaft
from drivetrain.description.shaft import Method
from drivetrain.fatigue import life, usage
from drivetrain.fatigue.cycles import Cycles
from drivetrain.fatigue.planes import METHODS, governing
from drivetrain.fatigue.reassess import changed_shaft, reassess
from service.views.fatigue.use import NO_SHAFT
from service.views.scope import Scope
from storage.tables import ledgers, tallies


class MethodReassessed(BaseModel):
    ledger_damage: float = Field(description="As counted, open cycles included. Prior damage is not.")
    damage: float = Field(description="With the changes.")
    binning_error_pct: float | None = Field(description="Of the matrices against the ledger, with nothing changed.")
    damage_bounds: tuple[float, float] = Field(
        description="With all cycles at the lower and upper edges of their bins."
    )
    new_shaft_life_years: float | None = Field(description="Of a new shaft with the changes, used as in the span.")
    new_shaft_life: str
    reason: str


class Reassessment(BaseModel):
    reason: str | None = Field(None, description="Why `methods` is empty.")
    method: Method | None = None
    endurance_limit_mpa: float | None = Field(None, description="Of the present shaft data with the changes.")
    slope: float | None = None
    sampled_hours: float = 0.0
    methods: dict[Method, MethodReassessed] = {}


def reassess_view(
    scope: Scope,
    mill: str,
    drive: str,
    changes: Mapping[str, Any] | None = None,
    since: float | None = None,
    until: float | None = None,
) -> Reassessment:
    """`changes` are keys of the shaft's table. Each ledger keeps its own data for the other keys."""
    book, drive_id = scope.summary(mill, drive).book, scope.drive_id(mill, drive)
    if (shaft := scope.mill(mill).drives[drive].pinion_shaft) is None:
        return Reassessment(reason=NO_SHAFT)
    present = changed_shaft(book.shaft, changes or {})
    view = Reassessment(method=shaft.method, endurance_limit_mpa=present.knee_mpa, slope=present.sn_slope)
    span = tallies.whole_hours(since or 0, tallies.END_OF_TIME if until is None else until)
    parts, used = [], usage.nothing()
    for ledger in book.ledgers:
        stored, own = tallies.read_sum(scope.connection, drive_id, [ledger.number], *span), Shaft(**ledger.shaft)
        is_open = ledger is book.ledgers[-1]
        residues = book.residues if is_open else ledgers.read_residues(scope.connection, drive_id, ledger.number)
        still_open = Cycles.still_open(residues, *span)
        parts.append(reassess(own, changed_shaft(own, changes or {}), stored.usage, stored.cells, still_open))
        used += stored.usage
    if not usage.sampled_s(used):
        return view.model_copy(update={"reason": "no samples have been counted in the span"})

    counted, binned, changed, least, most = np.sum([list(vars(part).values()) for part in parts], axis=0)
    usage.damage_of(used)[:] = changed
    view.sampled_hours = usage.sampled_s(used) / 3600
    for method in METHODS:
        wear = life.Wear(method, book.tension_plane, changed, 0.0, used, used)
        # A new shaft has none of the span's damage.
        years = None if wear.life.years is None else wear.years_left(wear.yearly, factor=0)
        left = replace(wear.life, years=years)
        exact, on_bins, anew, at_least, at_most = (
            governing(method, each, book.tension_plane) for each in (counted, binned, changed, least, most)
        )
        has_caveat = years is None or left.provisional or left.at_most
        view.methods[method] = MethodReassessed(
            ledger_damage=exact,
            damage=anew,
            binning_error_pct=100 * (on_bins / exact - 1) if exact else None,
            damage_bounds=(at_least, at_most),
            new_shaft_life_years=left.years,
            new_shaft_life=left.text,
            reason=left.reason if has_caveat else "from the pattern of use in the span",
        )
    return view
