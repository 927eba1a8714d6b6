"""The views that Grafana and other readers of SQL may rely on. PostgreSQL only."""

from alembic import op

revision = "0003"
down_revision = "0002"

_NAMED = "JOIN series s ON s.id = r.series_id JOIN drives d ON d.id = s.drive_id"
_SUMMED = "d.mill, d.drive, s.name, r.time, r.count, r.min, r.max, r.sum, r.squares"
_RECORDS = "FROM records r JOIN drives d ON d.id = r.drive_id WHERE r.kind"


def _numbers(source: str, *keys: str) -> str:
    return ", ".join(f"({source} ->> '{key}')::float8 AS {key}" for key in keys)


VIEWS = {
    "drives": f"""
        SELECT mill, drive, status ->> 'name' AS name, (status ->> 'simulated')::boolean AS simulated,
               coalesce(status ->> 'state', 'unknown') AS state,
               to_timestamp((status ->> 'since')::float8) AS state_since,
               to_timestamp((status ->> 'time')::float8) AS data_time, status ->> 'method' AS method,
               {_numbers("status", "damage", "life_years", "coverage_pct", "pinion_rated_knm", "motor_rated_knm")}
        FROM drives""",
    "limits": f"""
        SELECT mill, drive, key AS rule, {_numbers("value", "warning", "critical")}
        FROM drives, jsonb_each(status -> 'limits')""",
    "series": "SELECT d.mill, d.drive, s.name AS series FROM series s JOIN drives d ON d.id = s.drive_id",
    "trends": f"""
        SELECT 1 AS resolution_s, d.mill, d.drive, s.name AS series, r.time, r.count::bigint AS count,
               coalesce(r.min, r.mean)::float8 AS min, coalesce(r.max, r.mean)::float8 AS max,
               r.count * r.mean::float8 AS sum, r.count * coalesce(r.rms, r.mean)::float8 ^ 2 AS squares
        FROM rollup_second r {_NAMED}
        UNION ALL SELECT 60, {_SUMMED} FROM rollup_minute r {_NAMED}
        UNION ALL SELECT 3600, {_SUMMED} FROM rollup_hour r {_NAMED}""",
    "starts": "SELECT mill, time FROM starts",
    "start_figures": f"""
        SELECT d.mill, d.drive, r.time, r.data ->> 'outcome' AS outcome, (r.data ->> 'at_least')::boolean AS at_least,
               {_numbers("r.data", "switch_on_peak_pct", "switch_on_rise_ms", "short_circuit_peak_pct")},
               {_numbers("r.data", "run_up_s", "steady_mean_pct", "standstill_h")}
        {_RECORDS} = 'start'""",
    "gaps": f"""
        SELECT d.mill, d.drive, r.time, to_timestamp((r.data ->> 'end')::float8) AS end_time,
               (r.data ->> 'samples')::bigint AS samples
        {_RECORDS} = 'gap'""",
    "alarms": """
        SELECT id, mill, drive, rule, severity, state, active, value, "limit" AS limit_value, unit,
               raised_at, cleared_at, advice
        FROM alarms""",
    "rejects": "SELECT time, mill, topic, kind, cause FROM rejects",
}
RESOLUTION = """
CREATE FUNCTION views.resolution_s(since timestamptz, until timestamptz) RETURNS integer LANGUAGE sql IMMUTABLE
RETURN CASE WHEN until - since <= interval '1 hour' THEN 1 WHEN until - since <= interval '3 days' THEN 60 ELSE 3600 END
"""


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute("CREATE SCHEMA views")
        for statement in (RESOLUTION, *(f"CREATE VIEW views.{name} AS {query}" for name, query in VIEWS.items())):
            op.get_bind().exec_driver_sql(statement)
