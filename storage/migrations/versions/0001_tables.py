"""The tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0001"
down_revision = None

TYPES: dict[str, Any] = {
    "text": sa.Text,
    "bool": sa.Boolean,
    "int": sa.Integer,
    "bigint": sa.BigInteger,
    "serial": sa.BigInteger().with_variant(sa.Integer(), "sqlite"),
    "real": sa.REAL,
    "double": sa.Double,
    "time": sa.Double().with_variant(sa.DateTime(timezone=True), "postgresql"),
    "json": sa.JSON().with_variant(JSONB(), "postgresql"),
    "bytes": sa.LargeBinary,
}
# * marks the primary key, and ? a column that may be null.
TABLES = {
    "checkpoints": "mill text*, revision bigint, writer text, state bytes?",
    "drives": "id int*, mill text, drive text, status json",
    "series": "id int*, drive_id int, name text",
    "rollup_second": "time time, series_id int, count int, mean real, min real?, max real?, rms real?",
    "rollup_minute": "series_id int*, time time*, count bigint, min double, max double, sum double, squares double",
    "rollup_hour": "series_id int*, time time*, count bigint, min double, max double, sum double, squares double",
    "tally_inbox": "drive_id int, ledger int, hour bigint, usage bytes, cells bytes",
    "tallies": "drive_id int*, span_s int*, start bigint*, ledger int*, voided bool*, usage bytes, cells bytes",
    "starts": "id serial*, mill text, time time",
    "records": "drive_id int*, kind text*, time time*, name text*, data json",
    "waveforms": (
        "id serial*, drive_id int, cause text, time time, start double, rate_hz double, samples int, loads bytes"
    ),
    "rejects": "id serial*, mill text, time time, topic text, kind text, cause text, excerpt text",
    "alarms": (
        "id serial*, mill text, drive text?, rule text, subject text, state text, severity text, unit text, "
        "advice text, value double, limit double, worst json, active bool, latched bool, occurrences int, "
        "raised_at time, cleared_at time?, shelved_until time?, suppressed_by bigint?"
    ),
    "journal": (
        "id serial*, time time, mill text, drive text?, alarm_id bigint?, action text, who text, why text, details json"
    ),
    "outbox": "id serial*, notice json",
    "deliveries": (
        "id serial*, key text, channel text, target text, content json, created_at time, due_at time, attempts int, "
        "error text?, refused bool"
    ),
    "calls": "alarm_id bigint*, since time, reminded_at time, reached_s double",
    "report_marks": "period text*, day text",
    "register_slots": "mill text*, slot int, drives json",
    "tokens": "digest text*, name text, role text, created_at time, revoked_at time?",
}
# By table: the constraint's name and its columns.
UNIQUE = {
    "drives": "drives_by_name mill drive",
    "series": "series_by_name drive_id name",
    "register_slots": "register_slots_by_slot slot",
}
# By name: the table and the columns.
INDEXES = {
    "rollup_second_by_series": "rollup_second series_id time",
    "tally_inbox_by_drive": "tally_inbox drive_id",
    "starts_by_mill": "starts mill time",
    "waveforms_by_drive": "waveforms drive_id time",
    "rejects_by_mill": "rejects mill id",
    "alarms_by_mill": "alarms mill raised_at",
    "alarms_by_state": "alarms state mill",
    "journal_by_alarm": "journal alarm_id",
    "journal_by_time": "journal time",
}


def upgrade() -> None:
    for table, columns in TABLES.items():
        parts: list[Any] = [
            sa.Column(name, TYPES[kind.rstrip("*?")], primary_key=kind.endswith("*"), nullable=kind.endswith("?"))
            for name, kind in map(str.split, columns.split(","))
        ]
        if table in UNIQUE:
            name, *keys = UNIQUE[table].split()
            parts.append(sa.UniqueConstraint(*keys, name=name))
        op.create_table(table, *parts)
    for name, where in INDEXES.items():
        table, *keys = where.split()
        op.create_index(name, table, keys)
