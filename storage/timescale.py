"""Sets up hypertables, compression and retention where TimescaleDB is installed.

This runs at each start, so a database can gain the extension later.

Minutes and hours are written with the data and are not continuous aggregates. An aggregate is recomputed from the
level below, so one late row in a span that retention has emptied would wipe out that span's history. Hours are kept
for ever, which makes it safe to aggregate days from them.
"""

import logging
from typing import Literal

import sqlalchemy as sa

from storage.database import Database, Lock, cause_of, hold, on_postgresql

log = logging.getLogger(__name__)
Edition = Literal["none", "apache", "full"]
# The width of a chunk, and the age at which it is compressed.
CHUNKS = {
    "rollup_second": ("6 hours", "6 hours"),
    "rollup_minute": ("7 days", "7 days"),
    "rollup_hour": ("90 days", "30 days"),
}
DAYS = """
CREATE MATERIALIZED VIEW IF NOT EXISTS rollup_day
WITH (timescaledb.continuous, timescaledb.materialized_only = false) AS
SELECT series_id, time_bucket('1 day', time) AS time, sum(count)::bigint AS count,
       min(min) AS min, max(max) AS max, sum(sum) AS sum, sum(squares) AS squares
FROM rollup_hour GROUP BY 1, 2 WITH NO DATA
"""


def edition(connection: sa.Connection) -> Edition:
    """Which TimescaleDB the database has. The Apache edition lacks compression and policies."""
    if not on_postgresql(connection):
        return "none"
    query = "SELECT current_setting('timescaledb.license', true) FROM pg_extension WHERE extname = 'timescaledb'"
    licence = connection.exec_driver_sql(query).scalar()
    return "none" if licence is None else "apache" if licence == "apache" else "full"


def has_days(connection: sa.Connection) -> bool:
    """Whether the continuous aggregate of days exists."""
    return on_postgresql(connection) and bool(connection.exec_driver_sql("SELECT to_regclass('rollup_day')").scalar())


def prepare(database: Database, keep_days: dict[str, int]) -> Edition:
    """Set up whatever the installed edition offers. `keep_days` names the rollup tables that have a retention limit."""
    if database.is_sqlite:
        return "none"
    _create_extension(database)
    with database.write() as connection:
        hold(connection, Lock.MIGRATION)
        found = edition(connection)
        if found == "none":
            return found
        run = connection.exec_driver_sql
        query = "SELECT hypertable_name, compression_enabled FROM timescaledb_information.hypertables"
        compressed: dict[str, bool] = dict(run(query).all())
        for table, (chunk, age) in CHUNKS.items():
            if table not in compressed:
                run(
                    f"SELECT create_hypertable('{table}', 'time', chunk_time_interval => interval '{chunk}', "
                    "migrate_data => true, create_default_indexes => false)"
                )
            if found == "full" and not compressed.get(table):
                run(
                    f"ALTER TABLE {table} SET (timescaledb.compress, "
                    "timescaledb.compress_segmentby = 'series_id', timescaledb.compress_orderby = 'time')"
                )
                run(f"SELECT add_compression_policy('{table}', interval '{age}')")
        if found == "full":
            if not has_days(connection):
                run(DAYS)
                run("SELECT add_continuous_aggregate_policy('rollup_day', NULL, interval '2 days', '5 minutes')")
            for table, days in keep_days.items():
                run(f"SELECT remove_retention_policy('{table}', if_exists => true)")
                run(f"SELECT add_retention_policy('{table}', interval '{days:d} days')")
    return found


def _create_extension(database: Database) -> None:
    try:
        with database.write() as connection:
            hold(connection, Lock.MIGRATION)
            query = "SELECT installed_version IS NULL FROM pg_available_extensions WHERE name = 'timescaledb'"
            if connection.exec_driver_sql(query).scalar():
                connection.exec_driver_sql("CREATE EXTENSION timescaledb")
    except sa.exc.DBAPIError as error:
        log.warning("going on without TimescaleDB, which could not be switched on: %s", cause_of(error))


def refresh_days(database: Database) -> None:
    """Show late hours in the days at once, without waiting for the policy."""
    with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        if has_days(connection):
            connection.exec_driver_sql(
                "CALL refresh_continuous_aggregate('rollup_day', NULL, now() - interval '2 days')"
            )
