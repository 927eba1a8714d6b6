import json
import secrets
import time

import jsonschema
import psycopg
import pytest
import sqlalchemy as sa
import yaml

from drivetrain.simulation import Behaviour, Pause, Rest, Run
from ingest.worker.consumer import reject_of
from service.demo.history import give_history
from storage import timescale
from storage.database import Database
from storage.migrate import migrate
from storage.reader_role import ROLE, grant_reader
from storage.tables import rejects
from tests.dashboards import DASHBOARDS, expand, targets
from tests.reference import ROOT, data_file, mill_table
from tests.rig import Rig


@pytest.mark.parametrize("name", ["fleet", "mill", "fatigue", "service"])
def test_a_dashboard_passes_the_schema_and_uses_the_provisioned_sources(name):
    jsonschema.validate(DASHBOARDS[name], json.loads(data_file("grafana-dashboard.schema.json").read_text()))
    provisioned = yaml.safe_load((ROOT / "deploy/grafana/provisioning/datasources/millward.yml").read_text())
    sources = [{"type": each["type"], "uid": each["uid"]} for each in provisioned["datasources"]]
    assert all(panel["datasource"] in sources for panel in DASHBOARDS[name]["panels"])


def test_every_query_gives_rows_to_a_role_that_can_only_read_the_views(postgres_url):
    database, password, now = Database(postgres_url), secrets.token_hex(8), int(time.time())
    migrate(database)
    timescale.prepare(database, {})
    rig, sick = Rig(database, mill_table(simulated=True)), Behaviour(bending_range_mpa=60, switch_on_pct=233)
    give_history(database, "sag1", rig.mill, sick, now - 180, days=14, starts_a_month=9)
    rig.play([Rest(5), Pause(5), Rest(5), Run(100, sick, stop=False)], now - 180, block_s=5)
    with database.write() as connection:
        rejects.write(connection, "sag1", [reject_of(now - 5, "mills/sag1/a/samples", "invalid", "no time", b"{}")])
        grant_reader(connection, password)
    url = sa.make_url(postgres_url).set(username=ROLE, password=password).render_as_string(hide_password=False)
    with psycopg.connect(url, autocommit=True) as reader:
        for span_s, level in ((900, "second"), (86_400, "minute"), (30 * 86_400, "hour")):
            for title, sql in targets("rawSql"):
                query = expand(sql, "sag1", "a", now - span_s, now)
                rows = reader.execute(query).fetchall()
                assert rows and any(row[-1] is not None for row in rows), title
                if "views.resolution_s" in sql:
                    plan = str(reader.execute(f"EXPLAIN {query}").fetchall())
                    assert "_hyper" in plan or [
                        each for each in ("second", "minute", "hour") if f"rollup_{each}" in plan
                    ] == [level]
        damage, bending = reader.execute(
            "SELECT damage, (SELECT max(max) FROM views.trends WHERE series = 'bending_range' AND resolution_s = 1) "
            "FROM views.drives"
        ).fetchone()
        assert (damage, bending) == (pytest.approx(rig.drive("damage")["damage"]), pytest.approx(60, abs=1))
        reader.execute("SET default_transaction_read_only = off")
        for forbidden in ("SELECT * FROM tokens", "DELETE FROM views.starts", "UPDATE alarms SET active = false"):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                reader.execute(forbidden)
    database.close()
