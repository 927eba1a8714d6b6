"""Routes for how long a drive's parts will last, and what to change."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query
from pydantic import WithJsonSchema

from drivetrain.bounds import Bounds
from drivetrain.description.shaft import BelowKnee, MeanStress
from drivetrain.fatigue.reassess import NUMBERS
from drivetrain.fatigue.what_if import BENDING, PEAK, STARTS
from service.api.context import Pages, Span, TheService
from service.api.mills import DRIVE
from service.views.fatigue.components import Components, components_view
from service.views.fatigue.crack import (
    Crack,
    Inspection,
    crack_view,
    inspections_view,
)
from service.views.fatigue.life import LifeView, life_view
from service.views.fatigue.load_duration import LoadDuration, load_duration_view
from service.views.fatigue.rainflow import Phase
from service.views.fatigue.reassess import Reassessment, reassess_view
from service.views.fatigue.what_if import WhatIf, what_if_view
from service.views.shapes import Page, page_of

router = APIRouter(tags=["life"])


def _within(bounds: Bounds) -> WithJsonSchema:
    """Only documents the range. The view checks it, and its refusal names both ends."""
    return WithJsonSchema({"type": "number", "minimum": bounds.lowest, "maximum": bounds.highest})


def _several(what: str) -> Any:
    return Query(max_length=10, description=f"{what} Repeat it for several.")


async def _changes(
    ultimate_strength_mpa: Annotated[float, _within(NUMBERS["ultimate_strength_mpa"])] | None = None,
    surface_factor: Annotated[float, _within(NUMBERS["surface_factor"])] | None = None,
    size_factor: Annotated[float, _within(NUMBERS["size_factor"])] | None = None,
    reliability_factor: Annotated[float, _within(NUMBERS["reliability_factor"])] | None = None,
    temperature_factor: Annotated[float, _within(NUMBERS["temperature_factor"])] | None = None,
    notch_factor: Annotated[float, _within(NUMBERS["notch_factor"])] | None = None,
    endurance_limit_mpa: Annotated[float, _within(NUMBERS["endurance_limit_mpa"])] | None = None,
    slope: Annotated[float, _within(NUMBERS["slope"])] | None = None,
    below_knee: BelowKnee | None = None,
    mean_stress: MeanStress | None = None,
) -> dict[str, Any]:
    return {key: value for key, value in locals().items() if value is not None}


@router.get(DRIVE + "/life")
def life(service: TheService, mill: str, drive: str) -> LifeView:
    """Where the life of the pinion shaft goes, and how much is left."""
    with service.scope() as scope:
        return life_view(scope, mill, drive)


@router.get(DRIVE + "/what-if")
def what_if(
    service: TheService,
    mill: str,
    drive: str,
    starts_a_month: Annotated[list[Annotated[float, _within(STARTS)]] | None, _several("In 28 days.")] = None,
    bending_range_mpa: Annotated[list[Annotated[float, _within(BENDING)]] | None, _several("At the notch.")] = None,
    start_peak_pct: Annotated[list[Annotated[float, _within(PEAK)]] | None, _several("Of rated torque.")] = None,
) -> WhatIf:
    """The life with other starts, bending or start peaks, and the changes ranked by the life that they gain."""
    with service.scope() as scope:
        return what_if_view(scope, mill, drive, starts_a_month or (), bending_range_mpa or (), start_peak_pct or ())


@router.get(DRIVE + "/reassess")
def reassess(
    service: TheService, mill: str, drive: str, span: Span, changes: Annotated[dict[str, Any], Depends(_changes)]
) -> Reassessment:
    """The damage of the whole hours that the span touches, with other shaft data. The ledger is not changed."""
    with service.scope() as scope:
        return reassess_view(scope, mill, drive, changes, span.since, span.until)


@router.get(DRIVE + "/crack")
def crack(service: TheService, mill: str, drive: str) -> Crack:
    """The growth of a crack since the last inspection, and when to inspect again."""
    with service.scope() as scope:
        return crack_view(scope, mill, drive)


@router.get(DRIVE + "/inspections")
def inspections(service: TheService, mill: str, drive: str, pages: Pages) -> Page[Inspection]:
    """Newest first."""
    with service.scope() as scope:
        found = inspections_view(scope, mill, drive, pages.position, pages.limit + 1)
    return page_of(found, pages.limit, lambda each: f"{each.time:.6f}")


@router.get(DRIVE + "/load-duration")
def load_duration(service: TheService, mill: str, drive: str, span: Span, phase: Phase | None = None) -> LoadDuration:
    """The pinion's turns at each level of torque, in the whole hours that the span touches."""
    with service.scope() as scope:
        return load_duration_view(scope, mill, drive, span.since, span.until, phase)


@router.get(DRIVE + "/components")
def components(service: TheService, mill: str, drive: str) -> Components:
    """The design review, tooth stresses, gear damage and bearing lives."""
    with service.scope() as scope:
        return components_view(scope, mill, drive)
