"""Sets up hypertables and compression where TimescaleDB is installed, and drops its old chunks.

This runs at each start, so a database can gain the extension later.

Minutes and hours are written with the data and are not continuous aggregates. An aggregate is recomputed from the
level below, so one late row in a span that retention has emptied would wipe out that span's history. Hours are kept
for ever, which makes it safe to aggregate days from them.

There is no retention policy. It would deadlock with the compression policy, and would act on a clock that is wrong.
"""

import logging
import re
import time
from typing import Literal

import sqlalchemy as sa

from storage.database import Database, Lock, cause_of, hold, on_postgresql
from storage.resolution import define_resolution

log = logging.getLogger(__name__)
Edition = Literal["none", "apache", "full"]
# The width of a chunk, and the age at which it is compressed.
CHUNKS = {
    "rollup_second": ("6 hours", "6 hours"),
    "drive_second": ("6 hours", "6 hours"),
    "rollup_minute": ("7 days", "7 days"),
    "rollup_hour": ("90 days", "30 days"),
}
# The first release with the columnstore's names, and the first in which not every role can drop chunks.
COLUMNSTORE_FROM, SAFE_FROM = (2, 18), (2, 29, 1)
# Under PostgreSQL's second after which it ends one side of a deadlock, so that it is never the policy or a commit.
LOCK_WAIT_MS = 300
DROP_ATTEMPTS, DROP_PAUSE_S = 20, 0.5
# A lock that was not got in time, and a deadlock.
_LOCK_STATES = ("55P03", "40P01")
_RETAINS = "proc_name = 'policy_retention' AND hypertable_name ="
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


def _version(connection: sa.Connection) -> tuple[int, ...]:
    text = connection.exec_driver_sql("SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'").scalar_one()
    return tuple(map(int, re.findall(r"\d+", text)))


def has_days(connection: sa.Connection) -> bool:
    """Whether the continuous aggregate of days exists."""
    return on_postgresql(connection) and bool(connection.exec_driver_sql("SELECT to_regclass('rollup_day')").scalar())


def prepare(database: Database, keep_days: dict[str, int]) -> Edition:
    """Set up whatever the installed edition offers. `keep_days` names the rollup tables that have a retention limit."""
    if database.is_sqlite:
        return "none"
    if keep_days:
        define_resolution(database, keep_days)
    _create_extension(database)
    with database.write() as connection:
        hold(connection, Lock.MIGRATION)
        found = edition(connection)
        if found == "none":
            return found
        run, version = connection.exec_driver_sql, _version(connection)
        if version < SAFE_FROM:
            log.warning("before TimescaleDB 2.29.1, any role of this database can drop its trends: update it")
        query = "SELECT hypertable_name, compression_enabled FROM timescaledb_information.hypertables"
        compressed: dict[str, bool] = dict(run(query).all())
        for table, (chunk, age) in CHUNKS.items():
            if table not in compressed:
                run(
                    f"SELECT create_hypertable('{table}', 'time', chunk_time_interval => interval '{chunk}', "
                    "migrate_data => true, create_default_indexes => false)"
                )
            if found == "full" and not compressed.get(table):
                _compress(connection, table, age, version)
        if found == "full":
            if not has_days(connection):
                run(DAYS)
                run("SELECT add_continuous_aggregate_policy('rollup_day', NULL, interval '2 days', '5 minutes')")
            for table in CHUNKS:
                if run(f"SELECT 1 FROM timescaledb_information.jobs WHERE {_RETAINS} '{table}'").scalar():
                    run(f"SELECT remove_retention_policy('{table}')")
    return found


def _compress(connection: sa.Connection, table: str, age: str, version: tuple[int, ...]) -> None:
    if version >= COLUMNSTORE_FROM:
        switch, prefix, add_policy = "enable_columnstore", "", "CALL add_columnstore_policy"
    else:
        switch, prefix, add_policy = "compress", "compress_", "SELECT add_compression_policy"
    owner = "drive_id" if table == "drive_second" else "series_id"
    order = f"timescaledb.{prefix}segmentby = '{owner}', timescaledb.{prefix}orderby = 'time'"
    connection.exec_driver_sql(f"ALTER TABLE {table} SET (timescaledb.{switch}, {order})")
    connection.exec_driver_sql(f"{add_policy}('{table}', interval '{age}')")


def drop_chunks(database: Database, table: str, before: float) -> None:
    """Drop a hypertable's chunks that end before a time. It gives way to whoever holds one, and tries again."""
    for attempts_left in reversed(range(DROP_ATTEMPTS)):
        try:
            with database.write() as connection:
                connection.exec_driver_sql(f"SET LOCAL lock_timeout = {LOCK_WAIT_MS}")
                connection.exec_driver_sql(f"SELECT drop_chunks('{table}', older_than => to_timestamp({before:f}))")
            return
        except sa.exc.DBAPIError as error:
            if not attempts_left or getattr(error.orig, "sqlstate", None) not in _LOCK_STATES:
                raise
        time.sleep(DROP_PAUSE_S)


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
