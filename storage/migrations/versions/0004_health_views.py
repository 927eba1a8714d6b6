"""The views say which sensors are at fault, and show no blind figure as current. PostgreSQL only."""

from alembic import op

revision = "0004"
down_revision = "0003"


def _unless_blind(field: str, key: str) -> str:
    return f"CASE WHEN NOT coalesce(status -> 'blind' ? '{field}', false) THEN status ->> '{key}' END"


VIEWS = {
    "drives": f"""
        SELECT mill, drive, status ->> 'name' AS name, (status ->> 'simulated')::boolean AS simulated,
               coalesce({_unless_blind("state", "state")}, 'unknown') AS state,
               to_timestamp(({_unless_blind("state", "since")})::float8) AS state_since,
               to_timestamp((status ->> 'time')::float8) AS data_time, status ->> 'method' AS method,
               ({_unless_blind("fatigue", "damage")})::float8 AS damage,
               ({_unless_blind("fatigue", "life_years")})::float8 AS life_years,
               (status ->> 'coverage_pct')::float8 AS coverage_pct,
               (status ->> 'pinion_rated_knm')::float8 AS pinion_rated_knm,
               (status ->> 'motor_rated_knm')::float8 AS motor_rated_knm,
               ARRAY(SELECT jsonb_array_elements_text(status -> 'blind')) AS blind,
               ARRAY(SELECT jsonb_array_elements_text(status -> 'at_least')) AS at_least,
               coalesce((status ->> 'life_at_most')::boolean, false) AS life_at_most
        FROM drives""",
    "faults": """
        SELECT mill, drive, fault ->> 'channel' AS channel, fault ->> 'status' AS status, fault ->> 'cause' AS cause,
               fault ->> 'text' AS text, to_timestamp((fault ->> 'since')::float8) AS since,
               fault ->> 'advice' AS advice
        FROM drives, jsonb_array_elements(drives.status -> 'faults') AS fault""",
    "alarms": """
        SELECT id, mill, drive, rule, severity, state, active,
               CASE WHEN rule <> 'sensor_fault' THEN value END AS value,
               CASE WHEN rule <> 'sensor_fault' THEN "limit" END AS limit_value,
               CASE WHEN rule <> 'sensor_fault' THEN unit END AS unit,
               raised_at, cleared_at, advice, nullif(subject, '') AS subject
        FROM alarms""",
}
# The dashboards must go on working after an upgrade, also if `millward setup` is not run again.
GRANT = """
DO $$ BEGIN
    IF EXISTS (SELECT FROM pg_roles WHERE rolname = 'millward_reader') THEN
        IF has_table_privilege('millward_reader', 'views.drives', 'SELECT') THEN
            GRANT SELECT ON views.faults TO millward_reader;
        END IF;
    END IF;
END $$
"""


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        for statement in (*(f"CREATE OR REPLACE VIEW views.{name} AS {query}" for name, query in VIEWS.items()), GRANT):
            op.get_bind().exec_driver_sql(statement)
