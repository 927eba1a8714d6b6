"""The tags of a mill, from the same view that REST gives."""

from collections.abc import Sequence

from alarms import suppression
from alarms.lifecycle import Alarm
from alarms.rules import limits_for
from drivetrain.description import Mill
from drivetrain.description.channel import TORQUES
from service.plant.tags import ALARM_BITS, MillTags, Value
from service.views.mills import DriveStatus, MillStatus


def fit_reason(mill: Mill, status: MillStatus, alarms: Sequence[Alarm], now: float) -> str:
    """The first reason that applies. Shelving quiets an alarm but mends nothing, so a shelved one still counts."""
    holding = [each for each in alarms if each.is_calling or (each.active and each.state == "shelved")]
    standing_s = now - max(each.since or now for each in status.drives.values()) if status.state == "stopped" else 0
    reasons = {
        "no_data": status.stale,
        "critical_alarm": any(each.reading.severity == "critical" for each in holding),
        "inspect": any(each.latched for each in holding),
        "sensor_fault": any(map(suppression.blinds, holding)) or any(e.active and e.suppressed_by for e in alarms),
        "recent_starts": any(each.rule == "start_burst" for each in holding),
        "bar_first": standing_s > 3600 * limits_for("unbarred_start", mill).first_limit,
    }
    return next((reason for reason, applies in reasons.items() if applies), "fit")


def _drive_tags(status: DriveStatus, faulty: set[str]) -> dict[str, Value]:
    if status.stale:
        return {"good": False}

    def sound(*channels: str) -> bool:
        """One channel may die while the others go on arriving."""
        return not any(name in faulty or (name in status.latest and status.latest[name].stale) for name in channels)

    torque_is_sound = any(sound(name) for name in TORQUES if name in status.latest)
    values: dict[str, Value] = {"good": True, "state": status.state}
    if sound("pinion_bending"):
        values["bending_range_mpa"] = status.bending_range_mpa
    if torque_is_sound:
        values["peak_torque_pct"] = status.peak_torque_pct
    if sound("pinion_temp_de", "pinion_temp_nde", "delta_t"):
        values["delta_t_k"] = status.delta_t_k
    if status.fatigue and sound("pinion_bending") and (torque_is_sound or status.peak_torque_pct is None):
        values |= {"reserve_factor": status.reserve_factor, "life_years": status.fatigue.life_years}
        # A shaft that was never measured is not an undamaged one.
        values["damage"] = status.fatigue.damage if status.fatigue.coverage_pct else None
    return values


def _bits(alarms: Sequence[Alarm]) -> int:
    rules = {alarm.rule for alarm in alarms}
    return sum(1 << bit for bit, rule in enumerate(ALARM_BITS) if rule in rules)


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
        values |= {"state": status.state, "starts_30d": status.starts_30d}
    drives = {
        name: _drive_tags(drive, {each.subject for each in alarms if each.drive == name and suppression.blinds(each)})
        for name, drive in status.drives.items()
    }
    return MillTags(now, values, drives)
