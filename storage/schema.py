"""The definitions of all tables. Python sees every time as seconds since 1970."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import JSONB


class Timestamp(sa.TypeDecorator[float]):
    """The column type for times.

    It is timestamptz on PostgreSQL, for TimescaleDB and Grafana, and plain seconds on SQLite, which has no such type.
    """

    impl = sa.Double
    cache_ok = True

    def load_dialect_impl(self, dialect: sa.Dialect) -> sa.types.TypeEngine[Any]:
        return sa.DateTime(timezone=True) if dialect.name == "postgresql" else sa.Double()

    def process_bind_param(self, value: float | None, dialect: sa.Dialect) -> Any:
        if value is None:
            return None
        return datetime.fromtimestamp(value, UTC) if dialect.name == "postgresql" else round(value, 6)

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> float | None:
        return value.timestamp() if isinstance(value, datetime) else value


Json = sa.JSON().with_variant(JSONB(), "postgresql")
Serial = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
metadata = sa.MetaData()


def column(name: str, kind: Any, *, key: bool = False, null: bool = False) -> sa.Column[Any]:
    return sa.Column(name, kind, primary_key=key, nullable=null)


def _summed_rollups(name: str) -> sa.Table:
    return sa.Table(
        name,
        metadata,
        column("series_id", sa.Integer, key=True),
        column("time", Timestamp, key=True),
        column("count", sa.BigInteger),
        *(column(figure, sa.Double) for figure in ("min", "max", "sum", "squares")),
    )


# `revision` grows with every write and every change of owner; whoever holds an older one can write nothing.
checkpoints = sa.Table(
    "checkpoints",
    metadata,
    column("mill", sa.Text, key=True),
    column("revision", sa.BigInteger),
    column("writer", sa.Text),
    column("state", sa.LargeBinary, null=True),
)
# What has been counted since the checkpoint of that revision. It has no log on PostgreSQL, and stays empty on SQLite.
previews = sa.Table(
    "previews",
    metadata,
    column("mill", sa.Text, key=True),
    column("revision", sa.BigInteger, key=True),
    column("number", sa.Integer, key=True),
    column("state", sa.LargeBinary),
    column("rollups", sa.Text),
    column("tallies", sa.LargeBinary),
)
# `status` repeats the headline of the checkpoint for readers that have only SQL.
drives = sa.Table(
    "drives",
    metadata,
    column("id", sa.Integer, key=True),
    column("mill", sa.Text),
    column("drive", sa.Text),
    column("status", Json),
    sa.UniqueConstraint("mill", "drive", name="drives_by_name"),
)
series = sa.Table(
    "series",
    metadata,
    column("id", sa.Integer, key=True),
    column("drive_id", sa.Integer),
    column("name", sa.Text),
    sa.UniqueConstraint("drive_id", "name", name="series_by_name"),
)
# Only ever appended to: a second may have several rows, which readers add up. A single reading keeps only `mean`.
rollup_second = sa.Table(
    "rollup_second",
    metadata,
    column("time", Timestamp),
    column("series_id", sa.Integer),
    column("count", sa.Integer),
    column("mean", sa.REAL),
    *(column(figure, sa.REAL, null=True) for figure in ("min", "max", "rms")),
    sa.Index("rollup_second_by_series", "series_id", "time"),
)
# The series that a running drive has in every second share a row: channels with several samples, and single figures.
SECOND_CHANNELS = ("motor_torque", "pinion_torque", "pinion_bending", "pinion_speed")
SECOND_FIGURES = (
    *("bending_range", "torque_mean", "speed_mean", "speed_of_critical", "shaft_power", "load_sharing"),
    *("pinion_oscillation", "motor_oscillation", "cam_force", "cam_stress"),
    *("damage_critical_plane", "damage_combined_45", "damage_torsion", "damage_separate"),
)
drive_second = sa.Table(
    "drive_second",
    metadata,
    column("time", Timestamp),
    column("drive_id", sa.Integer),
    *(
        column(f"{name}_{figure}", sa.Integer if figure == "count" else sa.REAL, null=True)
        for name in SECOND_CHANNELS
        for figure in ("count", "mean", "min", "max", "rms")
    ),
    *(column(name, sa.REAL, null=True) for name in SECOND_FIGURES),
    sa.Index("drive_second_by_drive", "drive_id", "time"),
)
rollup_minute = _summed_rollups("rollup_minute")
rollup_hour = _summed_rollups("rollup_hour")

# Each commit appends its usage and matrix cells here, and they are later folded into `tallies`.
tally_inbox = sa.Table(
    "tally_inbox",
    metadata,
    column("drive_id", sa.Integer),
    column("ledger", sa.Integer),
    column("hour", sa.BigInteger),
    column("usage", sa.LargeBinary),
    column("cells", sa.LargeBinary),
    sa.Index("tally_inbox_by_drive", "drive_id"),
)
tallies = sa.Table(
    "tallies",
    metadata,
    column("drive_id", sa.Integer, key=True),
    column("span_s", sa.Integer, key=True),
    column("start", sa.BigInteger, key=True),
    column("ledger", sa.Integer, key=True),
    column("voided", sa.Boolean, key=True),
    column("usage", sa.LargeBinary),
    column("cells", sa.LargeBinary),
)
starts = sa.Table(
    "starts",
    metadata,
    column("id", Serial, key=True),
    column("mill", sa.Text),
    column("time", Timestamp),
    sa.Index("starts_by_mill", "mill", "time"),
)
# Reports of starts, stops and barring, spectra, events, repairs and gaps. A later one with the same key replaces.
records = sa.Table(
    "records",
    metadata,
    column("drive_id", sa.Integer, key=True),
    column("kind", sa.Text, key=True),
    column("time", Timestamp, key=True),
    column("name", sa.Text, key=True),
    column("data", Json),
)
waveforms = sa.Table(
    "waveforms",
    metadata,
    column("id", Serial, key=True),
    column("drive_id", sa.Integer),
    column("cause", sa.Text),
    column("time", Timestamp),
    column("start", sa.Double),
    column("rate_hz", sa.Double),
    column("samples", sa.Integer),
    column("loads", sa.LargeBinary),
    sa.Index("waveforms_by_drive", "drive_id", "time"),
)
rejects = sa.Table(
    "rejects",
    metadata,
    column("id", Serial, key=True),
    column("mill", sa.Text),
    column("time", Timestamp),
    *(column(name, sa.Text) for name in ("topic", "kind", "cause", "excerpt")),
    sa.Index("rejects_by_mill", "mill", "id"),
)
alarms = sa.Table(
    "alarms",
    metadata,
    column("id", Serial, key=True),
    column("mill", sa.Text),
    column("drive", sa.Text, null=True),
    *(column(name, sa.Text) for name in ("rule", "subject", "state", "severity", "unit", "advice")),
    column("value", sa.Double),
    column("limit", sa.Double),
    column("worst", Json),
    column("active", sa.Boolean),
    column("latched", sa.Boolean),
    column("occurrences", sa.Integer),
    column("raised_at", Timestamp),
    column("cleared_at", Timestamp, null=True),
    column("shelved_until", Timestamp, null=True),
    column("suppressed_by", sa.BigInteger, null=True),
    sa.Index("alarms_by_state", "state", "mill"),
    sa.Index("alarms_by_mill", "mill", "raised_at"),
)
# Triggers refuse any change to a row.
journal = sa.Table(
    "journal",
    metadata,
    column("id", Serial, key=True),
    column("time", Timestamp),
    column("mill", sa.Text),
    column("drive", sa.Text, null=True),
    column("alarm_id", sa.BigInteger, null=True),
    *(column(name, sa.Text) for name in ("action", "who", "why")),
    column("details", Json),
    sa.Index("journal_by_alarm", "alarm_id"),
    sa.Index("journal_by_time", "time"),
)
# The journal keeps the key that a mill had at the time. Up to the entry that tells of it, `new` was called `old`.
renames = sa.Table(
    "renames", metadata, column("entry_id", sa.BigInteger, key=True), column("old", sa.Text), column("new", sa.Text)
)
# Changes of alarms that have not been routed yet. Routing turns them into `deliveries`, which stay until they are sent.
outbox = sa.Table("outbox", metadata, column("id", Serial, key=True), column("notice", Json))
deliveries = sa.Table(
    "deliveries",
    metadata,
    column("id", Serial, key=True),
    *(column(name, sa.Text) for name in ("key", "channel", "target")),
    column("content", Json),
    column("created_at", Timestamp),
    column("due_at", Timestamp),
    column("attempts", sa.Integer),
    column("error", sa.Text, null=True),
    column("refused", sa.Boolean),
)
# The alarms that people have been told of, and not yet of their end.
calls = sa.Table(
    "calls",
    metadata,
    column("alarm_id", sa.BigInteger, key=True),
    column("since", Timestamp),
    column("reminded_at", Timestamp),
    column("reached_s", sa.Double),
)
# The first day of the latest period that each kind of report was queued for.
report_marks = sa.Table("report_marks", metadata, column("period", sa.Text, key=True), column("day", sa.Text))
# Where each mill and its drives stand in the Modbus map. A slot is never given out twice.
register_slots = sa.Table(
    "register_slots",
    metadata,
    column("mill", sa.Text, key=True),
    column("slot", sa.Integer),
    column("drives", Json),
    sa.UniqueConstraint("slot", name="register_slots_by_slot"),
)
# A worker's answer to the API's latest request for a drive's samples. On PostgreSQL it is unlogged.
live_samples = sa.Table(
    "live_samples",
    metadata,
    column("mill", sa.Text, key=True),
    column("drive", sa.Text, key=True),
    column("asked", sa.BigInteger),
    column("answered", sa.BigInteger),
    column("samples", sa.LargeBinary, null=True),
)
tokens = sa.Table(
    "tokens",
    metadata,
    column("digest", sa.Text, key=True),
    column("name", sa.Text),
    column("role", sa.Text),
    column("created_at", Timestamp),
    column("revoked_at", Timestamp, null=True),
)
