"""The backup and restore commands of docs/deployment.md."""

import sqlite3
import subprocess
from contextlib import ExitStack, closing

import psycopg
import pytest

from storage import timescale
from storage.database import Database
from storage.migrate import migrate
from tests.rainflow_twin import miner, reference_cycle
from tests.rig import Rig, cut, running
from tests.servers import new_database, program


def test_a_restored_backup_has_the_same_damage_and_carries_on_counting(database, database_url, tmp_path, request):
    whole = running(60, 40)
    blocks, backup = cut(whole, 7000), tmp_path / "backup"
    with_timescale = timescale.prepare(database, {}) != "none"
    before = Rig(database).send(blocks[:4])
    with ExitStack() as stack:
        if database.is_sqlite:
            with closing(sqlite3.connect(database.url.database)) as live:
                live.execute(f"VACUUM INTO '{backup}'")
            url = f"sqlite:///{backup}"
        else:
            url = stack.enter_context(new_database(request.getfixturevalue("postgres_server")))
            subprocess.run([program("pg_dump"), "--format=custom", "--file", backup, database_url], check=True)
            with psycopg.connect(url, autocommit=True) as target:
                if with_timescale:
                    target.execute("CREATE EXTENSION IF NOT EXISTS timescaledb")
                    target.execute("SELECT timescaledb_pre_restore()")
                subprocess.run([program("pg_restore"), "--no-owner", "--no-privileges", "-d", url, backup], check=True)
                if with_timescale:
                    target.execute("SELECT timescaledb_post_restore()")
        restored = stack.enter_context(closing(Database(url)))
        migrate(restored)
        after = Rig(restored)
        assert after.drive("damage") == before.drive("damage") and after.alarms() == before.alarms() != []
        assert after.drive("trends") == before.drive("trends")
        damage = after.send(blocks[3:]).drive("damage")
        assert (damage["samples"], damage["gaps"], len(after.alarms())) == (60_000, [], 1)
        assert damage["damage"] == pytest.approx(
            miner(whole.channels["pinion_bending"], reference_cycle, 0.5), rel=1e-9
        )
