"""Routes for starts, stops, barring, spectra and waveforms, and for what was missing from the signals or mended."""

from dataclasses import replace
from typing import Any

import numpy as np
from fastapi import APIRouter, Response

from drivetrain.block import LOAD_CHANNELS
from service.api.context import Id, Pages, Span, TheService
from service.api.mills import DRIVE
from service.views import operation as views
from service.views.fatigue.damage import Gap
from service.views.scope import NotFound
from service.views.shapes import Page, page_of
from service.views.trends import unit_of
from storage.tables import records, starts, tallies, waveforms

router = APIRouter(tags=["operation"])
SPECTRA_A_PAGE = 10
_LISTS: dict[records.Kind, tuple[str, Any, str]] = {
    "stop": ("stops", views.Stop, "Stops, with their run-down and rocking."),
    "barring": ("barrings", views.Barring, "Each time that the mill was turned on the inching drive."),
    "spectrum": ("spectra", views.Spectrum, f"Spectra of the steady torque, at most {SPECTRA_A_PAGE} to a page."),
    "event": ("events", views.EventView, "The events that the drive has sent."),
    "gap": ("gaps", Gap, "Samples that never came."),
    "repair": ("repairs", views.RepairView, "Radio errors that were bridged."),
    "raw_samples": ("raw-samples", views.RawSamplesView, "Repairs that hid a value over a limit, sample by sample."),
    "doubtful": ("doubtful", views.DoubtfulView, "Excursions that may be radio errors, and were left in the signal."),
}


def _before(pages: Pages, until: float | None) -> float | None:
    position = pages.position
    return min((time for time in (until, position and position[0]) if time is not None), default=None)


@router.get("/mills/{mill}/starts")
def list_starts(service: TheService, mill: str, span: Span, pages: Pages) -> Page[views.Start]:
    """Newest first. Torques are in % of rated, unscaled."""
    with service.scope() as scope:
        scope.mill(mill)
        found = starts.read(
            scope.connection, mill, since=span.since, until=_before(pages, span.until), limit=pages.limit + 1
        )
        return page_of(views.start_views(scope, mill, found), pages.limit, lambda start: f"{start.time:.6f}")


def _with_voided(found: list[records.Record], hours: set[int]) -> list[records.Record]:
    return [
        replace(each, data=each.data | {"voided": tallies.whole_hours(each.time, each.time)[0] in hours})
        for each in found
    ]


def _add_list(kind: records.Kind, path: str, shape: Any, description: str) -> None:
    def read(service: TheService, mill: str, drive: str, span: Span, pages: Pages) -> Page[Any]:
        limit = min(pages.limit, SPECTRA_A_PAGE) if kind == "spectrum" else pages.limit
        with service.scope() as scope:
            drive_id = scope.drive_id(mill, drive)
            found = records.read(
                scope.connection,
                drive_id,
                kind,
                since=span.since,
                until=span.until,
                before=pages.position,
                limit=limit + 1,
            )
            if kind == "doubtful":
                found = _with_voided(found, tallies.voided_hours(scope.connection, drive_id))
        page = page_of(found, limit, lambda record: f"{record.time:.6f}~{record.name}")
        return Page(
            items=[shape(**record.data | {"time": record.time}) for record in page.items], next_cursor=page.next_cursor
        )

    router.add_api_route(
        f"{DRIVE}/{path}", read, response_model=Page[shape], name=path, description=f"{description} Newest first."
    )


for _kind, _list in _LISTS.items():
    _add_list(_kind, *_list)


@router.get(DRIVE + "/waveforms")
def list_waveforms(service: TheService, mill: str, drive: str, span: Span, pages: Pages) -> Page[views.Waveform]:
    """Full-rate captures around starts, stops, torque peaks and alarms in steady running. Newest first."""
    with service.scope() as scope:
        found = waveforms.captures(
            scope.connection, scope.drive_id(mill, drive), span.since, span.until, pages.position, pages.limit + 1
        )
    return page_of(
        [views.Waveform(**vars(each)) for each in found], pages.limit, lambda each: f"{each.time:.6f}~{each.cause}"
    )


@router.get(DRIVE + "/waveforms/{id}", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
def waveform(service: TheService, mill: str, drive: str, id: Id) -> Response:
    """A capture as CSV, which `millward analyze` can read. The time is in seconds after the capture's own."""
    with service.scope() as scope:
        parts = waveforms.read(scope.connection, scope.drive_id(mill, drive), id)
    if not parts:
        raise NotFound(f"there is no waveform {id}, or no longer")
    times = np.concatenate([part.start - part.time + np.arange(part.loads.shape[1]) / part.rate_hz for part in parts])
    loads = np.concatenate([part.loads for part in parts], axis=1)
    rows = [row for row in range(len(LOAD_CHANNELS)) if not np.isnan(loads[row]).all()]
    header = ",".join(["time [s]", *(f"{LOAD_CHANNELS[row]} [{unit_of(LOAD_CHANNELS[row])}]" for row in rows)])
    numbers = tuple(np.column_stack([times, *loads[rows]]).ravel().tolist())
    text = ("\n%.6f" + ",%.7g" * len(rows)) * len(times) % numbers
    disposition = f'attachment; filename="{mill}-{drive}-{parts[0].cause}-{id}.csv"'
    return Response(
        header + text.replace("nan", "") + "\n", media_type="text/csv", headers={"Content-Disposition": disposition}
    )
