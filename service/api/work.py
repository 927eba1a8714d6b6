"""Routes by which a person records work on a drive, or corrects its ledger. Each has a preview."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal

from fastapi import APIRouter
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from alarms import register
from drivetrain.description.channel import quantity_of
from drivetrain.fatigue.found_crack import LEAST_DEPTH_MM
from drivetrain.health.slow import WORK_LAG_S
from ingest.ledger_edits import Author, Edit, edit
from service.api.access import Admin, Operator, name_for_journal
from service.api.context import LATEST_TIME, Service, TheService
from service.api.mills import DRIVE
from service.views.alarms import Alarm, alarm_view
from service.views.alignment import Alignment, alignment_view, work_events
from service.views.fatigue.crack import Inspection
from service.views.fatigue.damage import MethodDamage, method_damage
from service.views.fatigue.use import NO_SHAFT
from service.views.mills import mill_views
from service.views.scope import NotFound, Scope
from service.views.shapes import Time
from storage.schema import alarms
from storage.tables import inspections
from storage.tables.tokens import Holder

router = APIRouter(tags=["work"])
_TEXT = r"^[^\x00]*$"
Who = Annotated[str | None, Field(max_length=100, pattern=_TEXT, description="Stands after the name of the token.")]
Why = Annotated[str, Field(max_length=2000, pattern=_TEXT)]
NeededWhy = Annotated[str, Field(max_length=2000, pattern=r"^[^\x00]*[^\x00\s][^\x00]*$", description="Not blank.")]
When = Annotated[AwareDatetime | None, Field(description="Now, if left out.")]


def _seconds(time: AwareDatetime | None, now: float) -> float:
    return now // 1 if time is None else min(time.timestamp(), LATEST_TIME)


class Work(BaseModel):
    # A misspelt key must not be recorded as its default.
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    needs_shaft: ClassVar[bool] = True

    who: Who = None

    @property
    @abstractmethod
    def reason(self) -> str: ...

    @abstractmethod
    def carry_out(self, change: Edit, drive: str, now: float) -> tuple[float, float | None]:
        """Returns the time that it concerns, and the end if that is a span."""

    def cautions(self, scope: Scope, mill: str, drive: str, time: float) -> list[str]:
        return []


class WorkEvent(Work):
    needs_shaft = False

    type: Literal["aligned", "pinion_adjusted"]
    why: Why = ""
    time: When = None

    @property
    def reason(self) -> str:
        return self.why

    def carry_out(self, change: Edit, drive: str, now: float) -> tuple[float, None]:
        change.record_event(drive, time := _seconds(self.time, now), self.type)
        return time, None

    def cautions(self, scope: Scope, mill: str, drive: str, time: float) -> list[str]:
        return [
            f"{channel} is at fault, and may be believed again after this work. Its readings can then clear an alarm, "
            "so check it first."
            for channel, fault in mill_views(scope, [mill])[0].drives[drive].faults.items()
            if quantity_of(channel) == "temperature" and fault.status != "missing" and fault.since <= time + WORK_LAG_S
        ]


class InspectionResult(Work):
    crack_depth_mm: float | None = Field(
        strict=True, description="Null if no crack was found.", json_schema_extra={"minimum": LEAST_DEPTH_MM}
    )
    time: When = None
    note: Why = ""

    @property
    def reason(self) -> str:
        return self.note

    def carry_out(self, change: Edit, drive: str, now: float) -> tuple[float, None]:
        change.record_inspection(drive, time := _seconds(self.time, now) // 1, self.crack_depth_mm)
        return time, None

    def cautions(self, scope: Scope, mill: str, drive: str, time: float) -> list[str]:
        last = inspections.latest(
            scope.connection, mill, drive, fitted := inspections.fitted_at(scope.connection, mill, drive)
        )
        if fitted is not None and time <= fitted:
            return ["It is dated before the present shaft was fitted, and so says nothing of that shaft."]
        return ["A later inspection is on record, and only that one counts."] if last and time < last.time else []


class LedgerChange(Work):
    why: NeededWhy

    @property
    def reason(self) -> str:
        return self.why


class Replacement(LedgerChange):
    time: When = None

    def carry_out(self, change: Edit, drive: str, now: float) -> tuple[float, None]:
        change.replace_shaft(drive, time := now if self.time is None else _seconds(self.time, now))
        return time, None


class PriorDamage(LedgerChange):
    damage: float = Field(strict=True, ge=0, le=1, description="The share of the life that was used.")

    def carry_out(self, change: Edit, drive: str, now: float) -> tuple[float, None]:
        change.enter_prior_damage(drive, self.damage)
        return now, None


class Voiding(LedgerChange):
    since: AwareDatetime = Field(alias="from")
    until: AwareDatetime = Field(alias="to")

    def carry_out(self, change: Edit, drive: str, now: float) -> tuple[float, float]:
        return change.void(drive, max(_seconds(self.since, now), 0.0), max(_seconds(self.until, now), 0.0))


class Strike(LedgerChange):
    time: AwareDatetime = Field(description="That of the doubtful peak, within 5 s.")

    def carry_out(self, change: Edit, drive: str, now: float) -> tuple[float, None]:
        return change.strike(drive, max(_seconds(self.time, now), 0.0))[0], None


class Effect(BaseModel):
    recorded: bool = Field(description="False for a preview.")
    time: Time = Field(description="Of the work or the peak, or where the voided hours begin.")
    until: Time | None = Field(description="Where the voided hours end.")
    who: str
    why: str
    before: MethodDamage | None = Field(description="The shaft's damage and life. Null if no shaft is described.")
    after: MethodDamage | None
    raises: list[Alarm] = Field(description="The alarms that it raises, or whose severity it changes.")
    clears: list[Alarm]
    cautions: list[str] = Field(description="What its author might not expect of it.")
    alignment: Alignment | None = Field(description="Of an alignment or an adjustment of the pinion.")


def _standing(scope: Scope, mill: str, drive: str) -> tuple[MethodDamage | None, dict[int, Alarm]]:
    shaft = scope.mill(mill).drives[drive].pinion_shaft
    active = map(alarm_view, register.select(scope.connection, register.OPEN, alarms.c.mill == mill, alarms.c.active))
    damage = method_damage(shaft.method, scope.summary(mill, drive)) if shaft else None
    return damage, {each.id: each for each in active}


def _effect(service: Service, holder: Holder, mill: str, drive: str, work: Work, *, keep: bool) -> Effect:
    """A preview is the edit itself, in a transaction that is rolled back, so the two cannot differ."""
    with service.scope() as scope:
        scope.drive_id(mill, drive)
        description = scope.mill(mill)
    if work.needs_shaft and description.drives[drive].pinion_shaft is None:
        raise NotFound(NO_SHAFT)
    author = Author(name_for_journal(holder, work.who), work.reason, service.clock())
    with edit(service.database, mill, description, author, keep=keep) as change:
        before, were_active = _standing(Scope(service.settings, change.connection, author.now), mill, drive)
        time, until = work.carry_out(change, drive, author.now)
        change.store()
        after, active = _standing(Scope(service.settings, change.connection, author.now), mill, drive)
    with service.scope() as scope:
        alignment = alignment_view(scope, mill, drive, time) if isinstance(work, WorkEvent) else None
        cautions = work.cautions(scope, mill, drive, time)
    severities = {key: each.severity for key, each in were_active.items()}
    return Effect(
        recorded=keep,
        time=time,
        until=until,
        who=author.who,
        why=author.why,
        before=before,
        after=after,
        raises=[each for key, each in active.items() if each.severity != severities.get(key)],
        clears=[each for key, each in were_active.items() if key not in active],
        cautions=cautions,
        alignment=alignment,
    )


def _add_routes(path: str, shape: Any, role: Any, description: str) -> None:
    def record(service: TheService, holder: role, mill: str, drive: str, work: shape) -> Effect:
        return _effect(service, holder, mill, drive, work, keep=True)

    def preview(service: TheService, holder: role, mill: str, drive: str, work: shape) -> Effect:
        return _effect(service, holder, mill, drive, work, keep=False)

    needs = f"Needs the role {'admin' if role is Admin else 'operator'}."
    if shape is not InspectionResult:
        text = f"{description} {needs}"
        router.post(f"{DRIVE}/{path}", status_code=201, name=f"record {path}", description=text)(record)
    router.post(f"{DRIVE}/{path}/preview", name=f"preview {path}", description=f"Changes nothing. {needs}")(preview)


_add_routes("events", WorkEvent, Operator, "An alignment, or an adjustment of the pinion, as the MQTT event does.")
_add_routes("inspections", InspectionResult, Operator, "")
_add_routes("replacements", Replacement, Admin, "A new shaft, which starts from no damage.")
_add_routes("prior-damage", PriorDamage, Admin, "The damage from before monitoring. It replaces an earlier entry.")
_add_routes("voids", Voiding, Admin, "Takes every whole hour that the span touches out of the ledger, for good.")
_add_routes("strikes", Strike, Admin, "Takes one doubtful peak out of the ledger, for good.")


@router.post(DRIVE + "/inspections", status_code=201)
def inspect(service: TheService, holder: Operator, mill: str, drive: str, result: InspectionResult) -> Inspection:
    """Needs the role operator. It restarts the crack forecast, raises or ends `crack`, and is kept in the journal."""
    effect = _effect(service, holder, mill, drive, result, keep=True)
    return Inspection(time=effect.time, crack_depth_mm=result.crack_depth_mm, who=effect.who, note=effect.why)


@router.get(DRIVE + "/alignment")
def alignment(service: TheService, mill: str, drive: str, at: AwareDatetime | None = None) -> Alignment:
    """Before and after the time `at`, or else the last alignment or adjustment of the pinion that is on record."""
    with service.scope() as scope:
        if at is not None:
            return alignment_view(scope, mill, drive, max(_seconds(at, scope.now), 0.0))
        if not (events := work_events(scope, scope.drive_id(mill, drive))):
            raise NotFound("no alignment is on record for this drive; give a time as `at`")
        return alignment_view(scope, mill, drive, events[0].time)
