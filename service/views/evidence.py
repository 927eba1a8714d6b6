"""What an alarm rests on: its trends, its waveform, its start, the sensors behind it, and how its figure stands now."""

from pydantic import BaseModel, Field

from alarms import lifecycle
from alarms.rules import RULES
from drivetrain.description.channel import SPEEDS, TORQUES
from drivetrain.figures import sources_of
from drivetrain.health.status import Status
from ingest.pipeline.captures.alarm_capture import CAPTURED_RULES
from ingest.pipeline.stages.starts import BURST_WINDOW_S, COUNT_WINDOW_S
from service.views.health import ChannelFault, spells_within
from service.views.mills import DriveStatus, MillStatus, mill_views
from service.views.operation import Waveform
from service.views.scope import NotFound, Scope
from service.views.shapes import Time
from storage.tables import journal, starts, waveforms
from storage.tables.rollups import read_trends

DAY_S = 86_400.0
# How far back the trends go, for the alarms whose cause takes longer than the usual time to show.
LEAD_IN_S = {"start_count": COUNT_WINDOW_S, "start_burst": BURST_WINDOW_S, "unbarred_start": 2 * DAY_S}
LEAD_IN_S |= dict.fromkeys(("fatigue_life", "crack", "alignment_change"), 28 * DAY_S)
USUAL_LEAD_IN_S, LATCHED_LEAD_IN_S = 3600.0, 60.0
# Where only hours are kept, one of them would show nothing.
HOURLY_LEAD_IN_S = 14 * DAY_S
# The rules that a start can raise, and how long after its beginning.
OF_A_START, LONGEST_START_S = ("peak_torque", "locked_charge", "unbarred_start"), 120.0
# Which captures show the cause of a rule's alarms, the best first.
CAPTURES: dict[str, tuple[str, ...]] = dict.fromkeys(CAPTURED_RULES, ("alarm",))
CAPTURES |= dict.fromkeys(("peak_torque", "locked_charge", "barring_torque"), ("peak_torque", "start", "stop"))
NEAR_S, LONGEST_CAPTURE_S = 2.0, 600.0
MOST_ENTRIES = 1000


class Present(BaseModel):
    label: str
    value: float | None = Field(description="Null if it is blind, or has not been measured.")
    unit: str
    time: Time | None = None
    stale: bool = Field(description="It is not from now.")
    at_least: bool = False
    blind: ChannelFault | None = None


class ChannelHealth(BaseModel):
    drive: str
    channel: str
    fault_then: ChannelFault | None = Field(description="At the alarm's `time`. Null if no fault is on record.")
    status_now: Status | None = Field(description="Null if it has never been heard.")


class Evidence(BaseModel):
    drive: str = Field(description="Whose trends these are: the first drive, for an alarm of the whole mill.")
    time: Time = Field(description="When it was last raised or became critical. Of a latched one: its worst event.")
    since: Time
    until: Time
    series: list[str] = Field(description="The trends that show it, from `since` to `until`.")
    present: Present | None = Field(description="Null for an alarm of a past event, or one without a figure.")
    channels: list[ChannelHealth] = Field(description="Those behind the figure.")
    waveform: Waveform | None = Field(description="Null if its kind has none, or it is no longer kept.")
    start_id: int | None = Field(description="The start in which it was raised, if it is one that a start can raise.")


def _time_of(scope: Scope, alarm: lifecycle.Alarm) -> float:
    entries = journal.read(scope.connection, alarm_id=alarm.id, action=("raised", "escalated"), limit=MOST_ENTRIES)
    if not entries:
        return alarm.raised_at
    # Each entry of a latched alarm has the worst value so far, so the oldest with the highest is the event itself.
    return float((max(reversed(entries), key=lambda each: each.details["value"]) if alarm.latched else entries[0]).time)


def _series(alarm: lifecycle.Alarm, drive: DriveStatus) -> list[str]:
    rule = RULES[alarm.rule]
    if alarm.rule == "sensor_fault":
        return [alarm.subject, *(["bending_range"] if alarm.subject == "pinion_bending" else ())]
    if alarm.rule == "trunnion_stress":
        return [name for name in drive.latest if name.startswith(f"trunnion_stress_inner_{alarm.subject}")]
    if alarm.rule == "delta_t":
        return ["delta_t", *sources_of("delta_t").channels]
    if alarm.rule == "resonance":
        return ["pinion_oscillation"]
    if (names := [name for name in rule.plotted_series if name in drive.latest]) or rule.plotted_series == ():
        return names
    # What tells when the mill ran.
    return [name for name in (*reversed(SPEEDS), *TORQUES, "motor_power") if name in drive.latest][:1]


def _of_series(drive: DriveStatus, name: str, label: str, unit: str) -> Present:
    latest = drive.latest.get(name)
    if latest is None or latest.blind:
        blind = drive.faults.get(latest.blind or "") if latest else None
        return Present(label=label, value=None, unit=unit, stale=True, blind=blind)
    shown = latest.model_dump(include={"value", "time", "stale", "at_least"})
    # A figure of steady running stays fresh for a while after a stop, but it is not how things stand.
    judged_in = ("steady", "unknown") if name == "delta_t" else ("steady",)
    shown["stale"] |= name not in drive.channels and drive.state not in judged_in
    return Present(label=label, unit=latest.unit, **shown)


def _present(scope: Scope, alarm: lifecycle.Alarm, mill: MillStatus, drive: DriveStatus) -> Present | None:
    rule = RULES[alarm.rule]
    if alarm.rule in ("start_count", "start_burst"):
        window_s, end = LEAD_IN_S[alarm.rule], scope.mill_summary(mill.id).data_time
        count = len(starts.read(scope.connection, mill.id, since=max(end - window_s, 0.0)))
        label = "Starts in 30 days" if alarm.rule == "start_count" else "Starts in 8 hours"
        return Present(label=label, value=count, unit="", time=end, stale=mill.stale)
    if alarm.rule == "fatigue_life" and (life := drive.fatigue):
        used = None if life.blind else 100 * life.damage
        shown = {"time": drive.data_time, "stale": drive.stale, "at_least": life.at_most, "blind": life.blind}
        return Present.model_validate({"label": "Life used", "value": used, "unit": "%", **shown})
    if alarm.rule == "alignment_change":
        return _of_series(drive, "bending_range", "Bending range", "MPa")
    if rule.kind != "level" or not (names := [name for name in _series(alarm, drive) if name.startswith(rule.figure)]):
        return None
    if rule.second and rule.second.detail and rule.second.detail in alarm.reading.advice:
        names = [rule.second.figure]
    each = [_of_series(drive, name, rule.title, rule.unit) for name in names]
    return max(each, key=lambda present: (present.blind is not None, abs(present.value or 0.0)))


def _channels(
    scope: Scope, alarm: lifecycle.Alarm, mill: MillStatus, series: list[str], time: float
) -> list[ChannelHealth]:
    behind = [channel for name in series for channel in sources_of(name).channels]
    behind += TORQUES if alarm.rule in ("fatigue_life", "crack", "resonance") else ()
    behind += SPEEDS if "bending_range" in series or alarm.rule in ("locked_charge", "resonance") else ()
    found = []
    for key in [alarm.drive] if alarm.drive else mill.drives:
        drive, spells = mill.drives[key], spells_within(scope, mill.id, key, time, time + NEAR_S)
        faults = {each.fault.channel: each.fault for each in spells}
        found += [
            ChannelHealth(drive=key, channel=name, fault_then=faults.get(name), status_now=drive.health.get(name))
            for name in drive.channels
            if name in behind or alarm.rule == "stale_data"
        ]
    return found


def _waveform(scope: Scope, alarm: lifecycle.Alarm, drive_id: int, time: float) -> Waveform | None:
    causes = CAPTURES.get(alarm.rule, ())
    near = waveforms.captures(scope.connection, drive_id, max(time - LONGEST_CAPTURE_S, 0), time + NEAR_S, None, 100)
    showing = [each for each in near if each.cause in causes and time < each.start + each.seconds]
    best = min(showing, key=lambda each: (causes.index(each.cause), abs(each.time - time)), default=None)
    return Waveform(**vars(best)) if best else None


def evidence_view(scope: Scope, alarm: lifecycle.Alarm) -> Evidence:
    if alarm.mill not in scope.settings.mills:
        raise NotFound(f"{alarm.mill} has left the configuration, so its trends cannot be read")
    key = alarm.drive or next(iter(scope.mill(alarm.mill).drives))
    drive_id, (mill,), time = scope.drive_id(alarm.mill, key), mill_views(scope, [alarm.mill]), _time_of(scope, alarm)
    series, lead_in_s = _series(alarm, mill.drives[key]), LATCHED_LEAD_IN_S if alarm.latched else USUAL_LEAD_IN_S
    lead_in_s = LEAD_IN_S.get(alarm.rule, lead_in_s)
    # A condition is shown from before it began until after it ended, and an event with its surroundings.
    begin, end = (time, time) if alarm.latched else (min(alarm.raised_at, time), alarm.cleared_at or scope.now)
    lead_in_s = max(lead_in_s, (end - begin) / 2)
    ids = [number for name, number in scope.series_ids(alarm.mill, key).items() if name in series]
    if ids and not any(read_trends(scope.connection, ids, max(begin - lead_in_s, 0), end + lead_in_s, 60).values()):
        lead_in_s = max(lead_in_s, HOURLY_LEAD_IN_S)
    within_start = starts.read(scope.connection, alarm.mill, since=max(time - LONGEST_START_S, 0), until=time + NEAR_S)
    return Evidence(
        drive=key,
        time=time,
        since=max(begin - lead_in_s, 0),
        until=max(min(end + lead_in_s, scope.now), time + NEAR_S),
        series=series,
        present=_present(scope, alarm, mill, mill.drives[key]),
        channels=_channels(scope, alarm, mill, series, time),
        waveform=_waveform(scope, alarm, drive_id, time),
        start_id=within_start[0][0] if within_start and alarm.rule in OF_A_START else None,
    )
