"""Routes for alarms, the journal, and rejected messages."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import StringConstraints

from alarms import lifecycle, register
from alarms.rule import Severity
from alarms.rules import RuleName
from service.api.context import LARGEST_ID, Id, Key, Pages, Span, TheService
from service.views.alarm_load import AlarmLoad, load_view
from service.views.alarms import Alarm, JournalEntry, Rejected, alarm_view
from service.views.evidence import Evidence, evidence_view
from service.views.scope import NotFound
from service.views.shapes import Page, page_of
from storage.schema import alarms as table
from storage.tables import journal, rejects
from storage.tables.records import within

router = APIRouter(tags=["alarms"])
Action = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_-]{1,40}$")]


def found(alarm: lifecycle.Alarm | None, alarm_id: int) -> Alarm:
    """The view of an alarm, or a 404 if there is none."""
    if alarm is None:
        raise NotFound(f"there is no alarm {alarm_id}")
    return alarm_view(alarm)


@router.get("/alarms")
def alarms(
    service: TheService,
    pages: Pages,
    span: Span,
    state: lifecycle.State | Literal["all"] | None = None,
    mill: Key = None,
    drive: Key = None,
    rule: RuleName | None = None,
    severity: Severity | None = None,
    active: bool | None = None,
) -> Page[Alarm]:
    """Newest first. Without `state`, the alarms that are not back to normal. The span applies to `raised_at`."""
    equal = {"mill": mill, "drive": drive, "rule": rule, "severity": severity, "active": active}
    where = [table.c[name] == value for name, value in equal.items() if value is not None]
    where.append(within(table.c.raised_at, span.since, span.until))
    if state != "all":
        where.append(table.c.state == state if state else register.OPEN)
    if pages.id is not None:
        where.append(table.c.id < pages.id)
    with service.scope() as scope:
        if mill:
            scope.mill(mill)
        chosen = register.select(scope.connection, *where, limit=pages.limit + 1)
    return page_of([alarm_view(each) for each in chosen], pages.limit, lambda each: each.id)


@router.get("/alarms/load")
def load(service: TheService, span: Span, mill: Key = None) -> AlarmLoad:
    """How much the alarms ask of an operator. With no span, in the last 7 days."""
    with service.scope() as scope:
        return load_view(scope, mill, span.since, span.until)


@router.get("/alarms/{id}")
def alarm(service: TheService, id: Id) -> Alarm:
    with service.scope() as scope:
        return found(register.find(scope.connection, id), id)


@router.get("/alarms/{id}/evidence")
def evidence(service: TheService, id: Id) -> Evidence:
    """Where to look: the trends, the waveform and the start that show its cause, and the sensors behind it."""
    with service.scope() as scope:
        if (stored := register.find(scope.connection, id)) is None:
            raise NotFound(f"there is no alarm {id}")
        return evidence_view(scope, stored)


@router.get("/journal")
def read_journal(
    service: TheService,
    pages: Pages,
    mill: Key = None,
    action: Annotated[list[Action] | None, Query(max_length=20, description="Repeat it for several.")] = None,
    alarm_id: Annotated[int | None, Query(ge=0, le=LARGEST_ID)] = None,
) -> Page[JournalEntry]:
    """What each alarm did, and what people did to alarms and ledgers. Newest first."""
    with service.scope() as scope:
        rows = journal.read(
            scope.connection, before_id=pages.id, limit=pages.limit + 1, mill=mill, action=action, alarm_id=alarm_id
        )
    return page_of([JournalEntry.model_validate(dict(row)) for row in rows], pages.limit, lambda each: each.id)


@router.get("/rejects", tags=["service"])
def rejected(service: TheService, pages: Pages, mill: Key = None) -> Page[Rejected]:
    """The latest 200 messages of each mill that could not be used as they came, with the cause. Newest first."""
    with service.scope() as scope:
        rows = rejects.read(scope.connection, mill, pages.id, pages.limit + 1)
    return page_of([Rejected.model_validate(dict(row)) for row in rows], pages.limit, lambda each: each.id)
