"""On a real server if MILLWARD_TEST_DATABASE has TimescaleDB, and else on its WebAssembly build."""

import os
import time

import pytest

from drivetrain.times import rfc3339
from ingest.messages import Values
from storage import timescale
from storage.database import Database
from storage.migrate import migrate
from storage.retention import Retention, apply_retention
from tests.rig import Rig, running
from tests.servers import timescale_in_webassembly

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

    def run_policies():
        for job in sql(database, "SELECT job_id FROM timescaledb_information.jobs WHERE job_id >= 1000"):
            sql(database, f"CALL run_job({job})")

    run_policies()
    assert sql(
        database, "SELECT is_compressed FROM timescaledb_information.chunks WHERE hypertable_name = 'rollup_second'"
    )[0]
    assert sql(database, "SELECT count(*) FROM rollup_second WHERE time < now() - interval '31 days'") == [0]

    rig.send(
        [Values(today - 3 * DAY_S + 0.5, {"pinion_temp_de": 70.0}), running(60, 50, start=today - 40 * DAY_S + 60)]
    )
    for resolution_s in (1, 60, 3600, DAY_S):
        span = {"from": rfc3339(today - 3 * DAY_S), "to": rfc3339(today - 3 * DAY_S + 1)}
        (point,) = rig.drive("trends", series="pinion_temp_de", resolution_s=resolution_s, **span)["items"][0]["points"]
        assert (point["count"], point["max"]) == (2, 70)
    run_policies()
    apply_retention(database, Retention(), time.time())
    days = rig.drive("trends", series="pinion_bending", resolution_s=DAY_S, **{"from": rfc3339(today - 50 * DAY_S)})
    assert [(point["count"], round(point["max"])) for point in days["items"][0]["points"]] == [
        (120_000, 50),
        (60_000, 30),
    ]
    assert sql(database, "SELECT view_name FROM timescaledb_information.continuous_aggregates") == ["rollup_day"]
    assert rig.drive("damage")["damage"] > damage["damage"]
    database.close()
