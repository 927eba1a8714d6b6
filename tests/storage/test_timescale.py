"""On a real server if MILLWARD_TEST_DATABASE has TimescaleDB, and else on its WebAssembly build."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pytest
import sqlalchemy as sa

from drivetrain.times import rfc3339
from ingest.messages import Values
from storage import timescale
from storage.database import Database
from storage.migrate import migrate
from storage.retention import Retention, apply_retention
from tests.rig import Rig, running
from tests.servers import timescale_in_webassembly, wait_for

DAY_S = 86_400


@pytest.fixture
def url(request):
    if os.environ.get("MILLWARD_TEST_DATABASE"):
        yield request.getfixturevalue("postgres_url")
    else:
        with timescale_in_webassembly() as url:
            yield url


def sql(database, statement):
    with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        result = connection.exec_driver_sql(statement)
        return result.scalars().all() if result.returns_rows else None


def run_policies(database):
    """At once, in place of the scheduler, which would refuse a second refresh beside its own."""
    for job in sql(database, "SELECT job_id FROM timescaledb_information.jobs WHERE job_id >= 1000"):
        wait_for(partial(_has_run, database, job))


def _has_run(database, job):
    with suppress(sa.exc.OperationalError, sa.exc.InternalError):
        sql(database, f"CALL run_job({job})")
        return True


def test_rollups_are_compressed_aggregated_and_dropped_while_history_stays(url):
    database, today = Database(url), int(time.time()) // DAY_S * DAY_S
    migrate(database)
    rig = Rig(database).send([running(60, 30, start=today - 40 * DAY_S)])
    rig.now = time.time()
    for _ in range(2):
        assert timescale.prepare(database, Retention().rollup_days) == "full"
    rig.send(
        [
            running(60, 30, start=today - 3 * DAY_S),
            *(Values(today - days * DAY_S, {"pinion_temp_de": 50.0}) for days in (3, 1)),
        ]
    )
    damage = rig.drive("damage")
    assert set(sql(database, "SELECT hypertable_name FROM timescaledb_information.hypertables")) == set(
        timescale.CHUNKS
    )

    run_policies(database)
    apply_retention(database, Retention(), time.time())
    for table in ("rollup_second", "drive_second"):
        chunks = f"SELECT is_compressed FROM timescaledb_information.chunks WHERE hypertable_name = '{table}'"
        assert sql(database, chunks)[0]
        assert sql(database, f"SELECT count(*) FROM {table} WHERE time < now() - interval '31 days'") == [0]
    of_bending = "SELECT sum(count) FROM views.trends WHERE series = 'pinion_bending' AND resolution_s = 1"
    assert sql(database, of_bending) == [60_000]

    rig.send(
        [Values(today - 3 * DAY_S + 0.5, {"pinion_temp_de": 70.0}), running(60, 50, start=today - 40 * DAY_S + 60)]
    )
    for resolution_s in (1, 60, 3600, DAY_S):
        span = {"from": rfc3339(today - 3 * DAY_S), "to": rfc3339(today - 3 * DAY_S + 1)}
        (point,) = rig.drive("trends", series="pinion_temp_de", resolution_s=resolution_s, **span)["items"][0]["points"]
        assert (point["count"], point["max"]) == (2, 70)
    run_policies(database)
    apply_retention(database, Retention(), time.time())
    days = rig.drive("trends", series="pinion_bending", resolution_s=DAY_S, **{"from": rfc3339(today - 50 * DAY_S)})
    assert [(point["count"], round(point["max"])) for point in days["items"][0]["points"]] == [
        (120_000, 50),
        (60_000, 30),
    ]
    assert sql(database, "SELECT view_name FROM timescaledb_information.continuous_aggregates") == ["rollup_day"]
    assert rig.drive("damage")["damage"] > damage["damage"]
    database.close()


def test_a_late_minute_of_many_series_goes_into_compressed_chunks_and_an_old_retention_policy_is_removed(url):
    database, week = Database(url), int(time.time()) // (7 * DAY_S) * 7 * DAY_S - 28 * DAY_S
    migrate(database)
    timescale.prepare(database, {})
    sql(database, "SELECT add_retention_policy('rollup_minute', interval '400 days')")
    timescale.prepare(database, {})
    assert "policy_retention" not in sql(database, "SELECT proc_name FROM timescaledb_information.jobs")

    # Each series has one batch of 1,000 rows, and the usual limit is 100,000 rows in a transaction.
    minutes = (
        "INSERT INTO rollup_minute (series_id, time, count, min, max, sum, squares) "
        f"SELECT id, to_timestamp({week} + 60 * minute), 1, 1, 1, 1, 1 "
        "FROM generate_series(1, 110) id, generate_series({}) minute"
    )
    sql(database, minutes.format("0, 999"))
    run_policies(database)
    assert sql(database, "SELECT is_compressed FROM timescaledb_information.chunks") == [True]
    sql(database, minutes.format("500, 500") + " ON CONFLICT (series_id, time) DO UPDATE SET count = 2")
    assert sql(database, "SELECT sum(count) FROM rollup_minute") == [110 * 1001]
    database.close()


def test_dropping_chunks_gives_way_to_whoever_holds_them_and_tries_again(postgres_url):
    """A function stands in for TimescaleDB's own, and takes its locks in another order than the policy."""
    database = Database(postgres_url)
    sql(database, "CREATE TABLE one (); CREATE TABLE other (); CREATE TABLE dropped (name text)")
    body = "LOCK one; LOCK other; INSERT INTO dropped VALUES ($1)"
    sql(database, f"CREATE FUNCTION drop_chunks(text, older_than timestamptz) RETURNS void LANGUAGE sql AS '{body}'")
    with ThreadPoolExecutor() as pool:
        with database.write() as policy:
            policy.exec_driver_sql("LOCK other")
            dropping = pool.submit(timescale.drop_chunks, database, "rollup_second", 0.0)
            wait_for(lambda: sql(database, "SELECT 1 FROM pg_locks WHERE relation = 'other'::regclass AND NOT granted"))
            policy.exec_driver_sql("LOCK one")
        dropping.result()
    assert sql(database, "SELECT name FROM dropped") == ["rollup_second"]
    database.close()
