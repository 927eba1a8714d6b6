"""Routes for what people do to alarms. Who and why are kept in the journal."""

from collections.abc import Callable
from functools import partial
from typing import Self

import sqlalchemy as sa
from fastapi import APIRouter
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from alarms import handling, lifecycle
from drivetrain.errors import InputError
from service.api.access import Admin, Operator, name_for_journal
from service.api.alarms import found
from service.api.context import Id, Service, TheService
from service.views.alarms import Alarm
from storage.tables.tokens import Holder

router = APIRouter(tags=["alarms"])
LONGEST_SHELVING_S = 30 * 86_400
_TEXT = r"^[^\x00]*$"


# Who acts on an alarm, and why. A docstring on a request or response model would become part of the OpenAPI text.
class Reason(BaseModel):
    who: str | None = Field(None, max_length=100, pattern=_TEXT, description="Stands after the name of the token.")
    why: str = Field("", max_length=2000, pattern=_TEXT)


# A remark to add to an alarm's journal.
class Note(Reason):
    why: str = Field(min_length=1, max_length=2000, pattern=_TEXT, description="The note.")


class Shelving(Reason):
    """Give one of `duration_s` and `until`."""

    model_config = ConfigDict(allow_inf_nan=False)
    duration_s: float | None = Field(None, gt=0, le=LONGEST_SHELVING_S)
    until: AwareDatetime | None = None

    @model_validator(mode="after")
    def _has_one_expiry(self) -> Self:
        if (self.duration_s is None) == (self.until is None):
            raise ValueError("a shelving must expire: give one of duration_s and until")
        return self


def _act(
    service: Service,
    holder: Holder,
    alarm_id: int,
    reason: Reason | None,
    action: Callable[[sa.Connection, handling.Act], lifecycle.Alarm | None],
) -> Alarm:
    who = name_for_journal(holder, reason.who if reason else None)
    act = handling.Act(alarm_id, service.clock(), who, reason.why if reason else "")
    with service.database.write() as connection:
        return found(action(connection, act), alarm_id)


@router.post("/alarms/{id}/ack")
def acknowledge(service: TheService, holder: Operator, id: Id, reason: Reason | None = None) -> Alarm:
    """Needs the role operator."""
    return _act(service, holder, id, reason, handling.acknowledge)


@router.post("/alarms/{id}/shelve")
def shelve(service: TheService, holder: Operator, id: Id, shelving: Shelving) -> Alarm:
    """Silence the alarm for up to 30 days. Needs the role operator."""
    now = service.clock()
    until = shelving.until.timestamp() if shelving.until else now + (shelving.duration_s or 0)
    if not now < until <= now + LONGEST_SHELVING_S:
        raise InputError("until: expected a time within the next 30 days")
    return _act(service, holder, id, shelving, partial(handling.set_aside, state="shelved", until=until))


@router.post("/alarms/{id}/suppress")
def suppress(service: TheService, holder: Admin, id: Id, reason: Reason | None = None) -> Alarm:
    """Silence an alarm that does not apply, until it is released. Needs the role admin."""
    return _act(service, holder, id, reason, partial(handling.set_aside, state="suppressed"))


@router.post("/alarms/{id}/out-of-service")
def take_out_of_service(service: TheService, holder: Admin, id: Id, reason: Reason | None = None) -> Alarm:
    """Silence the alarm for maintenance, until it is released. Needs the role admin."""
    return _act(service, holder, id, reason, partial(handling.set_aside, state="out_of_service"))


@router.post("/alarms/{id}/release")
def release(service: TheService, holder: Operator, id: Id, reason: Reason | None = None) -> Alarm:
    """End a shelving, a suppression or a time out of service. Needs the role operator."""
    return _act(service, holder, id, reason, handling.release)


@router.post("/alarms/{id}/notes")
def add_note(service: TheService, holder: Operator, id: Id, note: Note) -> Alarm:
    """`GET /journal?alarm_id=` shows the notes. Needs the role operator."""
    return _act(service, holder, id, note, handling.note)
