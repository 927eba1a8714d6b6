"""Every REST read and every dashboard query, on a simulated year of ten mills.

It uses the server of MILLWARD_TEST_DATABASE if that is set, and else a plain PostgreSQL.
"""

import os
import re
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import psycopg

from benchmarks.history import BEHAVIOUR, fill, simulated_site
from benchmarks.measure import verdict
from drivetrain.simulation import Rest, Run
from drivetrain.times import rfc3339
from ingest.offline import count_offline
from storage import timescale
from storage.database import Database
from storage.migrate import migrate
from tests.dashboards import expand, targets
from tests.plant import Plant
from tests.rig import simulated
from tests.servers import Mosquitto, Postgres, new_database

MILLS, LIVE_S, ROUNDS, LIMIT_MS = 10, 1200, 20, 100
SPANS_S = {"15 min": 900, "day": 86_400, "month": 30 * 86_400, "year": 365 * 86_400}
KEY_SERIES = ["bending_range", "delta_t", "pinion_torque"]


def prepare(url, settings, now):
    database = Database(url)
    migrate(database)
    edition = timescale.prepare(database, {})
    fill(database, settings, now - LIVE_S)
    for name, mill in settings.mills.items():
        steps = [Rest(5), Run(LIVE_S - 50, BEHAVIOUR, stop=False)]
        count_offline(database, name, mill, simulated(mill, steps, now - LIVE_S, block_s=10))
    with psycopg.connect(url, autocommit=True) as connection:
        if edition == "full":
            for table, (_, age) in timescale.CHUNKS.items():
                connection.execute(f"SELECT compress_chunk(c) FROM show_chunks('{table}', interval '{age}') AS c")
        connection.execute("VACUUM ANALYZE")
    return edition


def rest_reads(service, now):
    def read(path, query, mill):
        service.http.get(
            path.format(mill=mill, drive="a", id=ids.get((path, mill), 1)), params=query
        ).raise_for_status()

    waveform = "/api/v1/mills/{mill}/drives/{drive}/waveforms/{id}"
    mills = [each["id"] for each in service.items("mills")]
    ids = {(waveform, mill): service.items(f"mills/{mill}/drives/a/waveforms")[0]["id"] for mill in mills}
    for path, methods in service.http.get("/openapi.json").json()["paths"].items():
        # The stream and the live samples wait for a worker, and a survey is not in the database.
        if "get" in methods and not re.search("stream|live|surveys", path):
            yield path, partial(read, path, {"at": rfc3339(now - 86_400)} if path.endswith("alignment") else {})
            if path.endswith(("trends", "rainflow")):
                for name, span_s in SPANS_S.items():
                    yield f"{path}, {name}", partial(read, path, {"from": rfc3339(now - span_s), "series": KEY_SERIES})


def dashboard_reads(connection, now):
    def read(sql, span_s, mill):
        connection.execute(expand(sql, mill, "a", now - span_s, now), prepare=False).fetchall()

    for title, sql in targets("rawSql"):
        for name, span_s in SPANS_S.items():
            yield f"{title}, {name}", partial(read, sql, span_s)


def report(kind, reads):
    p95_ms = {}
    for name, read in reads:
        read("mill1")
        times_ms = []
        for number in range(ROUNDS):
            began = time.perf_counter()
            read(f"mill{number % MILLS + 1}")
            times_ms.append(1000 * (time.perf_counter() - began))
        p95_ms[name] = np.percentile(times_ms, 95)
    slowest = sorted(p95_ms, key=p95_ms.get, reverse=True)
    over = sum(each > LIMIT_MS for each in p95_ms.values())
    print(
        f"{len(p95_ms)} {kind}: median p95 {np.median(list(p95_ms.values())):.0f} ms. "
        f"All within {LIMIT_MS} ms: {verdict(not over)}"
    )
    for name in slowest[: over + 3]:
        print(f"    {p95_ms[name]:5.0f} ms  {name}")


def main():
    settings, now = simulated_site(MILLS), int(time.time())
    with ExitStack() as stack:
        server = os.environ.get("MILLWARD_TEST_DATABASE") or stack.enter_context(Postgres()).url
        url, folder = (
            stack.enter_context(new_database(server)),
            Path(stack.enter_context(tempfile.TemporaryDirectory())),
        )
        print(f"TimescaleDB: {prepare(url, settings, now)}")
        plant = stack.enter_context(Plant(folder, stack.enter_context(Mosquitto()), url))
        plant.configure({name: mill.model_dump(exclude_defaults=True) for name, mill in settings.mills.items()})
        report("REST reads", rest_reads(plant.serve("--role", "api"), now))
        with psycopg.connect(url, autocommit=True, options="-c jit=off") as connection:
            report("dashboard queries", dashboard_reads(connection, now))


if __name__ == "__main__":
    main()
