"""Each drive's key figures for Prometheus, in its base units. Labels come from the configuration alone."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from alarms import register
from drivetrain.fatigue.life import YEAR_S
from drivetrain.health.status import Status
from service.api.context import Service
from service.views.mills import DriveStatus, MillStatus, mill_views
from storage.database import UNAVAILABLE
from storage.schema import alarms

OF_DRIVES = {
    "data_lag_seconds": "How far the newest committed data is behind the server's clock.",
    "drive_stale": "1 while the drive has no recent data. Its live figures are then left out.",
    "drive_running": "1 while the drive starts or runs.",
    "bending_range_pascals": "Steady bending range of the pinion shaft.",
    "peak_torque_ratio": "Largest torque of the last 24 hours, as a share of rated.",
    "pinion_delta_t_kelvin": "Drive end less non-drive end.",
    "fatigue_damage_ratio": "Miner's sum of the chosen method.",
    "fatigue_coverage_ratio": "The share of the time that the damage covers.",
    "remaining_life_seconds": "At the recent pattern of use.",
}
# The metrics that come from each field of a drive's status.
METRICS_OF = {
    "state": ("drive_running",),
    "bending_range_mpa": ("bending_range_pascals",),
    "peak_torque_pct": ("peak_torque_ratio",),
    "delta_t_k": ("pinion_delta_t_kelvin",),
    "fatigue": ("fatigue_damage_ratio", "remaining_life_seconds"),
}


def _figures(drive: DriveStatus, now: float) -> dict[str, tuple[float | None, float]]:
    """Each figure, and the factor to its base unit."""
    fresh = {name: each.value for name, each in drive.latest.items() if not each.stale}
    known, fatigue = not drive.stale, drive.fatigue
    return {
        "data_lag_seconds": (None if drive.data_time is None else now - drive.data_time, 1),
        "drive_stale": (drive.stale, 1),
        "drive_running": (drive.state in ("starting", "steady") if known and drive.state != "unknown" else None, 1),
        "bending_range_pascals": (fresh.get("bending_range"), 1e6),
        "peak_torque_ratio": (drive.peak_torque_pct if known else None, 0.01),
        "pinion_delta_t_kelvin": (fresh.get("delta_t"), 1),
        "fatigue_damage_ratio": (fatigue.damage if fatigue else None, 1),
        "fatigue_coverage_ratio": (fatigue.coverage_pct if fatigue else None, 0.01),
        "remaining_life_seconds": (fatigue.life_years if fatigue else None, YEAR_S),
    }


def _metrics_of(fields: Iterable[str]) -> list[str]:
    return [name for field in fields for name in METRICS_OF.get(field, ())]


def _health(mills: list[MillStatus]) -> list[GaugeMetricFamily]:
    """Of a stale drive only the faults are given, since nothing shows that its other channels are still good."""

    def family(name: str, text: str, *labels: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"millward_{name}", text, labels=["mill", "drive", *labels])

    health = family("channel_health", "1 for the channel's status, and 0 for the others.", "channel", "status")
    since = family("channel_fault_since_timestamp_seconds", "When the channel's fault began.", "channel", "cause")
    blind = family("figure_blind", "1 for a metric that is left out because a sensor has failed.", "figure", "channel")
    bound = family("figure_bound", "1 for a metric that is only a lower or an upper bound.", "figure", "bound")
    for key, status in (([mill.id, drive], own) for mill in mills for drive, own in mill.drives.items()):
        for channel, word in status.health.items():
            for each in get_args(Status) if word != "good" or not status.stale else ():
                health.add_metric([*key, channel, each], each == word)
        for channel, fault in status.faults.items():
            since.add_metric([*key, channel, fault.cause.value], fault.since)
        for field, channel in status.blind.items():
            for name in _metrics_of([field]):
                blind.add_metric([*key, name, channel], 1)
        for name in _metrics_of(status.at_least):
            bound.add_metric([*key, name, "lower"], 1)
        if "fatigue" in status.at_most:
            bound.add_metric([*key, "fatigue_damage_ratio", "lower"], 1)
            bound.add_metric([*key, "remaining_life_seconds", "upper"], 1)
    return [health, since, blind, bound]


class Figures(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = GaugeMetricFamily("millward_database_up", "1 while this process can read the database.")
        families: list[GaugeMetricFamily] = []
        if not self._service.health.starting:
            with suppress(*UNAVAILABLE):
                families = self._read()
        up.add_metric([], bool(families))
        yield from (up, *families)

    def _read(self) -> list[GaugeMetricFamily]:
        names = list(self._service.settings.mills)
        with self._service.scope() as scope:
            mills = mill_views(scope, names)
            active = register.select(scope.connection, register.OPEN, alarms.c.active, alarms.c.mill.in_(names))
        of_drives = {
            name: GaugeMetricFamily(f"millward_{name}", text, labels=["mill", "drive"])
            for name, text in OF_DRIVES.items()
        }
        starts = GaugeMetricFamily("millward_recent_starts", "Starts in 30 days.", labels=["mill"])
        for mill in mills:
            starts.add_metric([mill.id], mill.starts_30d)
            for drive, status in mill.drives.items():
                blind = _metrics_of(status.blind)
                for name, (value, factor) in _figures(status, scope.now).items():
                    if value is not None and name not in blind:
                        of_drives[name].add_metric([mill.id, drive], value * factor)
        labels = ["mill", "drive", "rule", "severity"]
        standing = GaugeMetricFamily("millward_active_alarms", "Alarms whose condition holds.", labels=labels)
        for key, count in Counter((a.mill, a.drive or "", a.rule, a.reading.severity) for a in active).items():
            standing.add_metric(key, count)
        return [*of_drives.values(), starts, standing, *_health(mills)]
