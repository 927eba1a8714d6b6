"""The state and latest figures of each mill."""

from collections.abc import Sequence

from pydantic import BaseModel, Field

from alarms import lifecycle, register
from alarms.capabilities import GAUGES_WOULD_ADD
from alarms.rule import Severity
from alarms.rules import RULES, VALUES_PATIENCE, RuleName, limits_for
from drivetrain.description.channel import channel_type
from drivetrain.description.mill import Starter
from drivetrain.fatigue.curve import reserve_factor
from drivetrain.figures import sources_of
from drivetrain.health.effects import RESERVE_SOURCES, blind_fields, blinded_by, is_clipped
from drivetrain.health.status import Status
from drivetrain.operation.results import State
from ingest.messages import CLOCK_LEAD_S
from service.views.alarms import Alarm, alarm_view
from service.views.fatigue.damage import MethodDamage, method_damage
from service.views.health import ChannelFault, fault_view
from service.views.plant_tags import PlantTag, plant_tags
from service.views.scope import Scope
from service.views.shapes import Time
from service.views.sources import SourceStatus, source_views
from service.views.trends import unit_of

TRENDED_RULES: tuple[RuleName, ...] = (
    "bending_range",
    "peak_torque",
    "start_count",
    "delta_t",
    "torque_oscillation",
    "load_sharing",
)
# Those that the other fields of a drive are worked out from.
KEY_SERIES = ("bending_range", "torque_mean", "delta_t")
# The mill is in the first of these that any drive is in.
STATE_ORDER: tuple[State, ...] = ("starting", "stopping", "steady", "barring", "stopped", "unknown")


class Latest(BaseModel):
    value: float
    unit: str
    time: Time
    stale: bool = Field(description="It is old, or `blind`, and so not how things stand now.")
    blind: str | None = Field(None, description="The channel whose fault makes it blind; see `faults`.")
    at_least: bool = Field(False, description="It rests on a clipped signal.")


class LimitPair(BaseModel):
    warning: float | None
    critical: float | None
    unit: str
    figure: str = Field(description="The figure or channel that the rule judges.")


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
    titles: dict[str, str] = Field(description="The name of each channel in words.")
    health: dict[str, Status] = Field(description="Of each channel that has been heard.")
    faults: dict[str, ChannelFault] = Field(description="Of each channel that has one.")
    doubted: list[str] = Field(description="The channels that look wrong or are overdue, but are not yet at fault.")
    blind: dict[str, str] = Field(
        description="The fields that a failed sensor makes blind, each with its channel. A blind figure is null; "
        "`state` and `fatigue` keep what was last known."
    )
    at_least: list[str] = Field(description="The fields that rest on a clipped signal, and so are lower bounds.")
    at_most: list[str] = Field(description="The fields that are upper bounds. For `fatigue`, that is its life.")
    unbarred_since: Time | None = Field(description="While the mill stands: when it last ran or was barred.")
    samples: dict[str, int]
    repairs: dict[str, int]
    gap_count: int
    limits: dict[RuleName, LimitPair]
    tags: list[PlantTag] = Field([], description="The plant's own topics that are mapped to this drive.")
    energy_kwh: float | None = Field(None, description="From `motor_power`, in all the time in which that was known.")
    on_change: list[str] = Field([], description="The channels whose values hold until the next.")
    awaits_file: bool = Field(False, description="It would be stale, were its data not from a logger's folder.")
    has_gauges: bool = Field(True, description="It has a channel of torque or bending.")
    gauges_would_add: list[str] = Field([], description="In words, if it has none.")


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
    sources: list[SourceStatus] = Field([], description="What `millward collect` reads for this mill.")

    @property
    def has_faults(self) -> bool:
        return any(drive.faults for drive in self.drives.values())

    @property
    def has_gauges(self) -> bool:
        return any(drive.has_gauges for drive in self.drives.values())


def _is_old(time: float, now: float, patience_s: float) -> bool:
    """Of data that is far ahead of the server's clock, nobody can tell the age."""
    return not -(CLOCK_LEAD_S + patience_s) <= now - time <= patience_s


def _drive_status(scope: Scope, key: str, drive: str, only_key_figures: bool) -> DriveStatus:
    mill, summary = scope.mill(key), scope.summary(key, drive)
    shaft, channels = mill.drives[drive].pinion_shaft, mill.drives[drive].channels
    patience_s = limits_for("stale_data", mill, drive).first_limit
    delays_s = {True: mill.file_delay_s(drive), False: mill.values_delay_s(drive)}
    in_files = mill.channel_delays_s(drive).keys()
    latest, blind = {}, blind_fields(shaft, summary.faults)
    for name, newest in summary.latest.items():
        if only_key_figures and name not in KEY_SERIES:
            continue
        slow = name not in summary.samples_by_channel and name not in ("bending_range", "torque_mean")
        channel = blinded_by(summary.faults, sources_of(name))
        is_sampled = not slow or not summary.samples_by_channel.keys().isdisjoint(sources_of(name).channels)
        is_from_files = is_sampled or not in_files.isdisjoint(sources_of(name).channels)
        allowed_s = patience_s * (VALUES_PATIENCE if slow else 1) + delays_s[is_from_files]
        stale = channel is not None or _is_old(newest.time, scope.now, allowed_s)
        latest[name] = Latest(
            value=newest.value,
            unit=unit_of(name),
            time=newest.time,
            stale=stale,
            blind=channel,
            at_least=is_clipped(summary.faults, sources_of(name)),
        )
    values = {name: each.value for name, each in latest.items() if not each.blind}
    reserve = None
    if shaft and "bending_range" in values and "torque_mean" in values:
        shear_mpa = values["torque_mean"] / 100 * mill.pinion_torque_knm * shaft.shear_mpa_per_knm
        reserve = reserve_factor(shaft, values["bending_range"] / 2, shear_mpa)
    fatigue = method_damage(shaft.method, summary) if shaft else None
    upper_bounds = {
        "reserve_factor": reserve is not None and is_clipped(summary.faults, *RESERVE_SOURCES),
        "fatigue": fatigue and fatigue.at_most and not fatigue.blind,
    }
    # Samples tell the state, so temperatures that go on arriving do not make it fresh.
    told_at = summary.sampled_until or summary.data_time
    only_events = not summary.has_sent_channels and not mill.drives[drive].channels
    is_old = told_at is not None and not only_events and _is_old(told_at, scope.now, patience_s)
    is_overdue = is_old and _is_old(told_at or 0.0, scope.now, patience_s + delays_s[bool(summary.sampled_until)])
    lost_run_bit = only_events and summary.state == "unknown" and "running" in mill.sent_on_change(drive)
    stale = told_at is None or summary.is_silent or is_overdue or lost_run_bit
    trended = (rule for rule in RULES if rule in TRENDED_RULES or RULES[rule].figure in channels)
    rules = [] if only_key_figures else [limits_for(rule, mill, drive) for rule in trended]
    return DriveStatus(
        state=summary.state,
        since=summary.since,
        data_time=summary.data_time,
        stale=stale,
        awaits_file=is_old and not stale,
        bending_range_mpa=values.get("bending_range"),
        peak_torque_pct=None if "peak_torque_pct" in blind else summary.peak_torque_pct,
        delta_t_k=values.get("delta_t"),
        reserve_factor=reserve,
        fatigue=fatigue,
        latest={name: each for name, each in latest.items() if not name.startswith("damage_")},
        channels=list(channels),
        titles={name: declared.title for name in channels if (declared := channel_type(name))},
        health={name: fault.status if fault else "good" for name, fault in summary.faults.items()},
        faults={name: fault_view(name, fault) for name, fault in summary.faults.items() if fault},
        doubted=summary.doubted,
        blind=blind,
        at_least=summary.at_least,
        at_most=[field for field, is_bound in upper_bounds.items() if is_bound],
        unbarred_since=summary.unbarred_since,
        samples=summary.samples_by_channel,
        repairs=summary.repairs,
        gap_count=summary.gaps,
        limits={
            each.name: LimitPair(warning=each.warning, critical=each.critical, unit=each.unit, figure=each.rule.figure)
            for each in rules
        },
        tags=plant_tags(scope, key, drive),
        energy_kwh=summary.energy_kwh,
        on_change=[name for name in mill.sent_on_change(drive) if name in channels],
        has_gauges=mill.has_gauges(drive),
        gauges_would_add=[] if mill.has_gauges(drive) else list(GAUGES_WOULD_ADD),
    )


def mill_status(
    scope: Scope, name: str, open_alarms: list[lifecycle.Alarm], *, only_key_figures: bool = False
) -> MillStatus:
    """With `only_key_figures`, no drive has `limits`, and its `latest` holds only KEY_SERIES."""
    mill = scope.mill(name)
    drives = {drive: _drive_status(scope, name, drive, only_key_figures) for drive in mill.drives}
    calling = [alarm for alarm in open_alarms if alarm.active and alarm.state not in lifecycle.SET_ASIDE]
    worst = max(
        calling, key=lambda each: (each.reading.severity == "critical", each.state == "unacknowledged"), default=None
    )
    fresh = [each for each in drives.values() if not each.stale]
    telling = [each for each in fresh if "state" not in each.blind] or fresh or list(drives.values())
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
        sources=source_views(scope, name),
    )


def mill_views(scope: Scope, names: Sequence[str]) -> list[MillStatus]:
    for name in names:
        scope.mill(name)
    scope.load(names)
    by_mill = register.open_by_mill(scope.connection, names)
    return [mill_status(scope, name, by_mill[name]) for name in names]
