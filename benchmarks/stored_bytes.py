"""What a day of one simulated drive takes in TimescaleDB once compressed, beside its raw float32 signal.

It needs a real server in MILLWARD_TEST_DATABASE: the WebAssembly build hangs on statements of this size.
"""

import os
import time

from benchmarks.fleet import CHANNELS, TABLE
from benchmarks.measure import verdict
from drivetrain.simulation import Rest, Run
from storage import timescale
from storage.database import Database
from storage.migrate import migrate
from tests.rig import Rig
from tests.servers import new_database

DAY_S = 86_400
PLAIN_TABLES = ("tallies", "records", "waveforms", "starts")


def sizes(database):
    with database.read() as connection:
        queries = {table: f"SELECT hypertable_size('{table}')" for table in timescale.CHUNKS}
        queries |= {table: f"SELECT pg_total_relation_size('{table}')" for table in PLAIN_TABLES}
        return {table: connection.exec_driver_sql(query).scalar() for table, query in queries.items()}


def maintain(database, *statements):
    with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        for statement in statements:
            connection.exec_driver_sql(statement)


def main():
    server = os.environ.get("MILLWARD_TEST_DATABASE")
    if not server:
        print("Skipped: set MILLWARD_TEST_DATABASE to a TimescaleDB server.")
        return
    with new_database(server) as url:
        database = Database(url)
        migrate(database)
        assert timescale.prepare(database, {}) == "full", "this needs TimescaleDB with compression"
        empty = sizes(database)
        Rig(database, TABLE).play([Rest(5), Run(DAY_S - 85), Rest(5)], (time.time() // DAY_S - 2) * DAY_S, block_s=60)
        # In service, autovacuum hands the room of rewritten rows to the next ones.
        maintain(database, "VACUUM FULL tallies")
        plain = sum(sizes(database).values()) - sum(empty.values())
        maintain(
            database,
            *(f"SELECT compress_chunk(chunk) FROM show_chunks('{table}') AS chunk" for table in timescale.CHUNKS),
        )
        grown = {table: size - empty[table] for table, size in sizes(database).items()}
        database.close()
    raw, total = DAY_S * 1000 * 4 * len(CHANNELS), sum(grown.values())
    print(", ".join(f"{table} {size / 1e6:.2f} MB" for table, size in grown.items()))
    print(
        f"{total / 1e6:.1f} MB a day, 1/{raw / total:.0f} of the raw {raw / 1e6:,.0f} MB"
        f". Must reach 1/100: {verdict(raw >= 100 * total)}"
    )
    print(f"Before compression, as on plain PostgreSQL: {plain / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
