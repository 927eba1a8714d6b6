"""The SQL function that chooses a dashboard's resolution. It is made at each start, as it depends on the retention."""

from storage.database import Database, Lock, hold

_FUNCTION = """
CREATE OR REPLACE FUNCTION views.resolution_s(since timestamptz, until timestamptz) RETURNS integer LANGUAGE sql STABLE
RETURN CASE WHEN until - since <= interval '1 hour' AND since >= now() - interval '{rollup_second:d} days' THEN 1
            WHEN until - since <= interval '3 days' AND since >= now() - interval '{rollup_minute:d} days' THEN 60
            ELSE 3600 END
"""


def define_resolution(database: Database, keep_days: dict[str, int]) -> None:
    """Let a coarser level stand in where retention has dropped the finer. `keep_days` is by rollup table."""
    if not database.is_sqlite:
        with database.write() as connection:
            hold(connection, Lock.MIGRATION)
            connection.exec_driver_sql(_FUNCTION.format_map(keep_days))
