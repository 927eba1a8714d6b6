import json
import re
import secrets
import time

import jsonschema
import psycopg
import pytest
import sqlalchemy as sa
import yaml
from psycopg.rows import dict_row

from drivetrain.simulation import Behaviour, Pause, Rest, Run
from ingest.messages import Values
from ingest.worker.consumer import reject_of
from service.demo.history import give_history
from storage import timescale
from storage.database import Database
from storage.migrate import migrate
from storage.reader_role import ROLE, grant_reader
from storage.retention import Retention, apply_retention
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
    timescale.prepare(database, Retention().rollup_days)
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
                    plan = reader.execute(f"EXPLAIN ANALYZE {query}").fetchall()
                    scanned = "".join(line for (line,) in plan if "never executed" not in line)
                    levels = [each for each in ("second", "minute", "hour") if f"on rollup_{each} " in scanned]
                    assert "_hyper" in str(plan) or levels == [level]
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


def test_an_outage_breaks_the_line_and_minutes_stand_in_for_seconds_that_are_gone(postgres_url):
    database, now = Database(postgres_url), int(time.time()) // 3600 * 3600
    migrate(database)
    timescale.prepare(database, Retention(seconds_days=10).rollup_days)
    recent, old = now - 3600, now - 12 * 86_400
    # A reading every 30 s is far rarer than the panel's points, and is no outage.
    times = [hour + second for hour in (old, recent) for second in range(0, 3600, 30) if not 1200 <= second < 1800]
    Rig(database).send(Values(at, {"pinion_temp_de": 55.0, "pinion_temp_nde": 52.0}) for at in times)
    apply_retention(database, Retention(seconds_days=10), now)
    (sql,) = (text for title, text in targets("rawSql") if title.startswith("mill:") and "IN ('delta_t')" in text)
    with psycopg.connect(postgres_url) as connection:
        for hour, points in ((recent, 100), (old, 50)):
            rows = connection.execute(expand(sql, "sag1", "a", hour + 0.001, hour + 3599)).fetchall()
            assert sum(value is not None for *_, value in rows) == points - 1
            assert [float(at) - hour for at, _, value in rows if value is None] == [pytest.approx(1200, abs=10)]
    database.close()


def colours_of(panel):
    config = panel["fieldConfig"]
    own = {
        name: setting["value"]["fixedColor"]
        for each in config["overrides"]
        for setting in each["properties"]
        if each["matcher"]["id"] == "byNames" and setting["id"] == "color"
        for name in each["matcher"]["options"]["names"]
    }
    return config["defaults"]["color"], own


def test_no_two_series_of_a_panel_share_a_colour():
    checked = 0
    for panel in (each for board in DASHBOARDS.values() for each in board["panels"] if each["type"] == "timeseries"):
        usual, own = colours_of(panel)
        if usual["mode"] != "palette-classic":
            sql = panel["targets"][0]["rawSql"]
            listed = re.search(r"series IN \(([^)]*)\)", sql)
            names = re.findall(r"'(?:spectrum_)?(\w+)'", listed[1]) if listed else re.findall(r'AS "([\w-]+)"', sql)
            assert len({own.get(name, usual["fixedColor"]) for name in names}) == len(names), panel["title"]
            checked += len(names) > 1
    assert checked == 5


def test_the_fleets_rows_link_to_their_mills_and_a_silent_one_shows_no_figure(postgres_url):
    database, now = Database(postgres_url), int(time.time())
    migrate(database)
    Rig(database).send(Values(now - age, {"pinion_temp_de": 55.0, "pinion_temp_nde": 52.0}) for age in (230, 200))
    database.close()
    panel = next(each for each in DASHBOARDS["fleet"]["panels"] if each["title"].startswith("Drives"))
    with psycopg.connect(postgres_url, row_factory=dict_row) as connection:
        (row,) = connection.execute(panel["targets"][0]["rawSql"]).fetchall()
    assert row["State"] == row["Delta-T, K"] == "NO DATA"
    assert re.match(panel["fieldConfig"]["defaults"]["mappings"][0]["options"]["pattern"], row["State"])
    (link,) = (each["url"] for each in panel["fieldConfig"]["defaults"]["links"])
    variables = [each["name"] for each in DASHBOARDS["mill"]["templating"]["list"]]
    assert re.sub(r"\$\{__data\.fields\.(\w+)\}", lambda found: row[found[1]], link) == (
        "/d/{}?var-{}=sag1&var-{}=a".format(DASHBOARDS["mill"]["uid"], *variables)
    )
