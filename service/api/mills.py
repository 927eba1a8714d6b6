"""Routes for mills, and for the damage, cycles and trends of their drives."""

from typing import TYPE_CHECKING, Literal

from fastapi import APIRouter
from pydantic import BaseModel

from drivetrain.fatigue.planes import SIGNALS
from service.api.access import Viewer
from service.api.context import LATEST_TIME, Pages, Resolution, SeriesNames, Span, TheService
from service.views.fatigue.damage import Damage, damage_view
from service.views.fatigue.rainflow import Phase, Rainflow, rainflow_view
from service.views.marks import Marks, marks_view
from service.views.mills import MillStatus, mill_views
from service.views.models import models_view
from service.views.models.shapes import Models
from service.views.shapes import Page, Time
from service.views.trends import Trends, trends_view
from storage.tables.tokens import Role

router = APIRouter(tags=["mills"])
DRIVE = "/mills/{mill}/drives/{drive}"
if TYPE_CHECKING:
    Signal = str
else:
    Signal = Literal[SIGNALS]


# The answer of `GET /site`.
class SiteView(BaseModel):
    name: str
    timezone: str
    time: Time
    user: str | None
    role: Role


@router.get("/site")
def site(service: TheService, holder: Viewer) -> SiteView:
    """The site, the server's time, and who the caller is."""
    return SiteView(**dict(service.settings.site), time=service.clock(), user=holder.name or None, role=holder.role)


@router.get("/mills")
def mills(service: TheService, pages: Pages) -> Page[MillStatus]:
    """The state and latest figures of each mill, in the order of the configuration."""
    names, first = list(service.settings.mills), pages.id or 0
    end = first + pages.limit
    with service.scope() as scope:
        return Page(items=mill_views(scope, names[first:end]), next_cursor=str(end) if end < len(names) else None)


@router.get("/mills/{mill}")
def mill(service: TheService, mill: str) -> MillStatus:
    with service.scope() as scope:
        return mill_views(scope, [mill])[0]


@router.get("/mills/{mill}/models")
def models(service: TheService, mill: str) -> Models:
    """Trunnions, charge, cam drive and ring-ball start. Each is null unless the mill's configuration has it."""
    with service.scope() as scope:
        return models_view(scope, mill)


@router.get(DRIVE + "/damage")
def damage(service: TheService, mill: str, drive: str) -> Damage:
    """The fatigue damage of the pinion shaft, and the life that is left."""
    with service.scope() as scope:
        return damage_view(scope, mill, drive)


@router.get(DRIVE + "/rainflow")
def rainflow(
    service: TheService,
    mill: str,
    drive: str,
    span: Span,
    signal: Signal = "pinion_bending",
    phase: Phase | None = None,
) -> Rainflow:
    """The cycles of a signal, in the whole hours that the span touches. `pinion_torque` is the shear stress."""
    with service.scope() as scope:
        return rainflow_view(scope, mill, drive, signal, span.since, span.until, phase)


@router.get(DRIVE + "/trends")
def trends(
    service: TheService,
    mill: str,
    drive: str,
    span: Span,
    series: SeriesNames = None,
    resolution_s: Resolution = None,
) -> Trends:
    """Rollups, at a resolution that suits the span. With no span, the last five minutes that have data."""
    with service.scope() as scope:
        return trends_view(scope, mill, drive, series or (), span.since, span.until, resolution_s)


@router.get(DRIVE + "/marks")
def marks(service: TheService, mill: str, drive: str, span: Span) -> Marks:
    """The starts, alarms, alignments, inspections and blind spans that a trend of this span shows."""
    with service.scope() as scope:
        return marks_view(scope, mill, drive, span.since or 0.0, LATEST_TIME if span.until is None else span.until)
