"""The state and latest figures of each mill."""

from collections import defaultdict
from collections.abc import Sequence

from pydantic import BaseModel, Field

from alarms import lifecycle, register
from alarms.rule import Severity
from alarms.rules import VALUES_PATIENCE, RuleName, limits_for
from drivetrain.description import Mill
from drivetrain.description.mill import Starter
from drivetrain.fatigue.curve import reserve_factor
from drivetrain.operation.results import State
from ingest.pipeline.summary import DriveSummary
from service.views.alarms import Alarm, alarm_view
from service.views.fatigue.damage import MethodDamage, method_damage
from service.views.scope import Scope
from service.views.shapes import Time
from service.views.trends import unit_of
from storage.schema import alarms

TRENDED_RULES: tuple[RuleName, ...] = (
    "bending_range",
    "peak_torque",
    "start_count",
    "delta_t",
    "torque_oscillation",
    "load_sharing",
)
# The mill is in the first of these that any drive is in.
STATE_ORDER: tuple[State, ...] = ("starting", "stopping", "steady", "barring", "stopped", "unknown")


class Latest(BaseModel):
    value: float
    unit: str
    time: Time
    stale: bool


class LimitPair(BaseModel):
    warning: float | None
    critical: float | None
    unit: str


class DriveStatus(BaseModel):
    state: State = Field(description="The last that was known; see `stale`.")
    since: Time | None
    data_time: Time | None = Field(description="The newest time in the drive's data.")
    stale: bool = Field(description="No recent data: the figures are from `data_time`, and not from now.")
    bending_range_mpa: float | None = Field(description="In the latest steady running.")
    peak_torque_pct: float | None = Field(
        description="The largest of either shaft in the last 24 hours that have data."
    )
    delta_t_k: float | None = Field(description="Drive end less non-drive end.")
    reserve_factor: float | None = Field(description="Against fatigue, in the latest steady running.")
    fatigue: MethodDamage | None
    latest: dict[str, Latest] = Field(description="The newest second of each series.")
    channels: list[str]
    samples: dict[str, int]
    repairs: dict[str, int]
    gap_count: int
    limits: dict[RuleName, LimitPair]


class MillStatus(BaseModel):
    id: str
    name: str
    simulated: bool
    starter: Starter
    rated_torque_knm: dict[str, float] = Field(description="What 100 % is on each torque channel of a drive.")
    state: State
    stale: bool
    starts_30d: int = Field(description="In the 30 days up to the newest data.")
    severity: Severity | None = Field(description="Of the worst active alarm that is not set aside.")
    worst_alarm: Alarm | None
    open_alarms: int
    drives: dict[str, DriveStatus]


def _drive_status(scope: Scope, mill: Mill, drive: str, summary: DriveSummary) -> DriveStatus:
    shaft, book = mill.drives[drive].pinion_shaft, summary.book
    patience_s = limits_for("stale_data", mill, drive).first_limit
    latest = {}
    for name, (time, value) in summary.latest.items():
        slow = name not in summary.samples_by_channel and name not in ("bending_range", "torque_mean")
        stale = scope.now - time > patience_s * (VALUES_PATIENCE if slow else 1)
        latest[name] = Latest(value=value, unit=unit_of(name), time=time, stale=stale)
    values = {name: each.value for name, each in latest.items()}
    reserve = None
    if shaft and "bending_range" in values and "torque_mean" in values:
        shear_mpa = values["torque_mean"] / 100 * mill.pinion_torque_knm * shaft.shear_mpa_per_knm
        reserve = reserve_factor(shaft, values["bending_range"] / 2, shear_mpa)
    # Samples tell the state, so temperatures that go on arriving do not make it fresh.
    told_at = summary.sampled_until or summary.data_time
    only_events = not summary.has_sent_channels and not mill.drives[drive].channels
    rules = [limits_for(rule, mill, drive) for rule in TRENDED_RULES]
    return DriveStatus(
        state=summary.state,
        since=summary.since,
        data_time=summary.data_time,
        stale=told_at is None or (scope.now - told_at > patience_s and not only_events),
        bending_range_mpa=values.get("bending_range"),
        peak_torque_pct=summary.peak_torque_pct,
        delta_t_k=values.get("delta_t"),
        reserve_factor=reserve,
        fatigue=method_damage(shaft.method, book) if shaft else None,
        latest={name: each for name, each in latest.items() if not name.startswith("damage_")},
        channels=list(mill.drives[drive].channels),
        samples=summary.samples_by_channel,
        repairs=summary.repairs,
        gap_count=summary.gaps,
        limits={each.name: LimitPair(warning=each.warning, critical=each.critical, unit=each.unit) for each in rules},
    )


def _mill_status(scope: Scope, name: str, open_alarms: list[lifecycle.Alarm]) -> MillStatus:
    mill = scope.mill(name)
    drives = {drive: _drive_status(scope, mill, drive, scope.summary(name, drive)) for drive in mill.drives}
    calling = [alarm for alarm in open_alarms if alarm.active and alarm.state not in lifecycle.SET_ASIDE]
    worst = max(
        calling, key=lambda each: (each.reading.severity == "critical", each.state == "unacknowledged"), default=None
    )
    telling = [each for each in drives.values() if not each.stale] or list(drives.values())
    return MillStatus(
        id=name,
        name=mill.name,
        simulated=mill.simulated,
        starter=mill.starter,
        rated_torque_knm={"motor_torque": mill.motor_torque_knm, "pinion_torque": mill.pinion_torque_knm},
        state=min((each.state for each in telling), key=STATE_ORDER.index),
        stale=any(each.stale for each in drives.values()),
        starts_30d=scope.mill_summary(name).starts_30d,
        severity=worst.reading.severity if worst else None,
        worst_alarm=alarm_view(worst) if worst else None,
        open_alarms=len(open_alarms),
        drives=drives,
    )


def mill_views(scope: Scope, names: Sequence[str]) -> list[MillStatus]:
    for name in names:
        scope.mill(name)
    scope.load(names)
    by_mill = defaultdict(list)
    for alarm in register.select(scope.connection, register.OPEN, alarms.c.mill.in_(names)):
        by_mill[alarm.mill].append(alarm)
    return [_mill_status(scope, name, by_mill[name]) for name in names]
