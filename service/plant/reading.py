"""The tags of a mill, from the same view that REST gives."""

from collections.abc import Collection, Sequence

from alarms.lifecycle import Alarm
from alarms.rules import limits_for
from drivetrain.description import Mill
from service.plant.tags import ALARM_BITS, CAUSES, CHANNELS, FIGURE_BITS, MillTags, Value
from service.views.health import worst_first
from service.views.mills import DriveStatus, MillStatus

# The tags that show the latest value of a series.
_SERIES = {"bending_range_mpa": "bending_range", "reserve_factor": "bending_range", "delta_t_k": "delta_t"}


def fit_reason(mill: Mill, status: MillStatus, alarms: Sequence[Alarm], now: float) -> str:
    """The first reason that applies. Shelving quiets an alarm but mends nothing, so a shelved one still counts."""
    holding = [
        each for each in alarms if each.is_calling or (each.active and (each.state == "shelved" or each.suppressed_by))
    ]
    # An alarm for many repairs leaves its channel good.
    faulty = [each for each in holding if each.rule == "sensor_fault" and each.drive in status.drives]
    standing_s = now - max(
        now if each.unbarred_since is None else each.unbarred_since for each in status.drives.values()
    )
    # Temperatures keep such a drive fresh, but none of its starts is seen.
    misses_starts = any(
        each.state == "unknown" and not each.has_gauges and "running" in mill.sent_on_change(name)
        for name, each in status.drives.items()
    )
    reasons = {
        "no_data": status.stale
        or any(each.awaits_file for each in status.drives.values())
        or any(each.rule == "clock" and each.subject != "events" for each in holding),
        "critical_alarm": any(each.reading.severity == "critical" for each in holding),
        "inspect": any(each.latched for each in holding),
        "sensor_fault": any(status.drives[each.drive or ""].health.get(each.subject) != "good" for each in faulty)
        or any(each.doubted for each in status.drives.values())
        or misses_starts,
        "recent_starts": any(each.rule == "start_burst" for each in holding),
        "bar_first": standing_s > 3600 * limits_for("unbarred_start", mill).first_limit,
    }
    return next((reason for reason, applies in reasons.items() if applies), "fit")


def _bits_of(order: Sequence[str], names: Collection[str]) -> int:
    return sum(1 << bit for bit, name in enumerate(order) if name in names)


def _health_tags(status: DriveStatus) -> dict[str, Value]:
    """A drive none of whose channels has been heard has no health, and is not called good."""
    if not status.health:
        return {}
    # The tags `damage` and `life_years` are both from the field `fatigue`.
    blind, at_least, at_most = {*status.blind}, {*status.at_least}, {*status.at_most}
    if "fatigue" in blind:
        blind |= {"damage", "life_years"}
    if "fatigue" in at_most:
        at_least.add("damage")
        at_most.add("life_years")
    values: dict[str, Value] = {
        "faulty_channels": len(status.faults),
        "blind_bits": _bits_of(FIGURE_BITS, blind),
        "at_least_bits": _bits_of(FIGURE_BITS, at_least),
        "at_most_bits": _bits_of(FIGURE_BITS, at_most),
    }
    if not status.faults:
        return values | {"health": "good", "fault_channel": "none", "fault_cause": "none", "fault_since": 0}
    worst = worst_first(status.faults.values())[0]
    return values | {
        "health": worst.status,
        "fault_channel": next((word for word in CHANNELS if worst.channel.endswith(word)), "other"),
        "fault_cause": worst.cause.value if worst.cause.value in CAUSES else "other",
        "fault_since": min(max(int(worst.since), 0), 2**32 - 2),
    }


def _drive_tags(status: DriveStatus) -> dict[str, Value]:
    """A figure that is blind, or no longer fresh, is left out and so has bad quality."""
    if status.stale:
        return {"good": False}
    fatigue, delta_t = status.fatigue, status.latest.get("delta_t")
    values: dict[str, Value] = {
        "good": True,
        "state": None if "state" in status.blind else status.state,
        "bending_range_mpa": status.bending_range_mpa,
        "peak_torque_pct": status.peak_torque_pct,
        "delta_t_k": None if delta_t is None or delta_t.stale else status.delta_t_k,
        "reserve_factor": status.reserve_factor,
    }
    if fatigue and "fatigue" not in status.blind:
        # A shaft that was never measured is not an undamaged one.
        values |= {"life_years": fatigue.life_years, "damage": fatigue.damage if fatigue.coverage_pct else None}
    return values | _health_tags(status)


def _bits(alarms: Sequence[Alarm]) -> int:
    return _bits_of(ALARM_BITS, {alarm.rule for alarm in alarms})


def read_tags(mill: Mill, status: MillStatus, alarms: Sequence[Alarm], now: float) -> MillTags:
    """`alarms` are the mill's open ones. They keep their quality when data stops, as one of them says just that."""
    calling, reason = [alarm for alarm in alarms if alarm.is_calling], fit_reason(mill, status, alarms, now)
    values: dict[str, Value] = {
        "mill": status.id,
        "good": not status.stale,
        "heartbeat": int(now) % 65_535,
        "fit_to_start": reason == "fit",
        "fit_reason": reason,
        "severity": status.severity or "none",
        "alarm_bits": _bits(calling),
        "critical_bits": _bits([alarm for alarm in calling if alarm.reading.severity == "critical"]),
        "open_alarms": len(alarms),
        "unacknowledged_alarms": sum(alarm.state in ("unacknowledged", "returned") for alarm in alarms),
    }
    if not status.stale:
        is_blind = all("state" in drive.blind for drive in status.drives.values())
        values |= {"state": None if is_blind else status.state, "starts_30d": status.starts_30d}
    drives = {name: _drive_tags(drive) for name, drive in status.drives.items()}
    return MillTags(now, values, drives, _data_times(status, now))


def _data_times(status: MillStatus, now: float) -> dict[tuple[str | None, str | None], float]:
    """A figure of steady running is as old as that running, which may have ended days ago."""
    times: dict[tuple[str | None, str | None], float] = {(None, "heartbeat"): now}
    for name, drive in status.drives.items():
        if drive.data_time is not None and not drive.stale:
            times[name, None] = drive.data_time
            times[None, None] = max(drive.data_time, times.get((None, None), drive.data_time))
            times |= {
                (name, tag): drive.latest[series].time for tag, series in _SERIES.items() if series in drive.latest
            }
    return times
