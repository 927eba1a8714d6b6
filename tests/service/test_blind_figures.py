"""A blind figure shows as blind, and a clipped one as a bound, wherever it is given. The pages have their own tests."""

import json
import secrets
from datetime import date
from html import unescape

import psycopg
import pytest
import sqlalchemy as sa
from alembic import command, config
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from alarms import outbox
from alarms.delivery import queue, webhook
from drivetrain.description.channel import CHANNEL_TYPES
from drivetrain.health.status import Cause, Fault
from drivetrain.simulation import Run, drawn_blocks
from drivetrain.simulation.failures import SensorFailure, with_failure
from drivetrain.times import rfc3339
from ingest.playback import simulated_messages, write_simulated_csv
from service.figures import Figures
from service.notifying import Notifier
from service.plant.registers import Slot, block_of
from service.plant.tags import CAUSES, CHANNELS, DRIVE_TAGS, WIDTHS
from service.reports.alarm_mail import alarm_mail
from service.reports.coverage import failed_s
from service.reports.report import report_mail
from service.reports.schedule import Period
from service.views.health import Spell, fault_view
from storage.database import Database
from storage.migrate import FOLDER, migrate
from storage.reader_role import ROLE, grant_reader
from tests.dashboards import expand, targets
from tests.failed_mills import FAILS_AFTER_S, FAILURES, RUN_S, failed_messages, failed_table
from tests.other_mills import cam_mill_table
from tests.plant import millward
from tests.reference import SITE, T0, reference_mill
from tests.rig import Rig
from tests.service.test_reports import table, words

FAILED_AT = T0 + FAILS_AFTER_S


def failed_rig(database, kind, **tables):
    rig = Rig(database, failed_table(kind), **tables).send(failed_messages(kind, failed_table(kind), T0))
    rig.now = T0 + RUN_S
    return rig


@pytest.fixture(scope="module")
def rigs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blind")
    databases = {kind: Database(f"sqlite:///{folder / kind}.db") for kind in FAILURES}
    for database in databases.values():
        migrate(database)
    yield {kind: failed_rig(database, kind) for kind, database in databases.items()}
    for database in databases.values():
        database.close()


def report(rig, since=T0, until=T0 + RUN_S):
    return words(rig.http.get("/api/v1/report", params={"from": rfc3339(since), "to": rfc3339(until)}).text)


def mail(rig, rule):
    with rig.service.scope() as scope:
        notices = [each for each in outbox.read(scope.connection).values() if each.alarm.rule == rule]
        return alarm_mail(scope, notices[:1], is_digest=False)


def metrics(rig):
    text = generate_latest(Figures(rig.service)).decode()
    return {
        (
            each.name.removeprefix("millward_"),
            *(v for k, v in each.labels.items() if k not in ("mill", "drive")),
        ): each.value
        for family in text_string_to_metric_families(text)
        for each in family.samples
    }


def test_a_dead_gauge_leaves_no_goodman_point_and_a_clipped_one_an_upper_bound(rigs):
    blind, clipped = rigs["blind"].drive("life"), rigs["clipped"].drive("life")
    assert (blind["goodman"], blind["reserve_factor"]) == (None, None)
    assert blind["blind"]["channel"] == blind["reserve_blind"]["channel"] == "pinion_bending"
    assert clipped["reserve_at_most"] and clipped["blind"] is None
    methods = rigs["blind"].drive("damage")["methods"]
    assert methods["critical_plane"]["blind"] and not methods["torsion"]["blind"]
    assert rigs["dark"].drive("components")["blind"] and not rigs["blind"].drive("components")["blind"]


def test_the_models_are_blind_with_their_own_sensors_only(rigs):
    blind, dark = (rigs[kind].get("mills/sag1/models") for kind in ("blind", "dark"))
    inside = blind["trunnions"]["figures"][0]
    assert (inside["value"], inside["blind"]["channel"]) == (None, "feed_trunnion_temp_outer")
    assert blind["charge"]["shaft_power_kw"] and dark["trunnions"]["figures"][0]["value"]
    assert dark["charge"]["shaft_power_kw"] is None and dark["charge"]["figures"][1]["blind"]["cause"] == "silent"


def test_a_cam_without_its_torque_has_no_load(sqlite):
    rig = Rig(sqlite, cam_mill_table())
    blocks = drawn_blocks(rig.mill, [Run(150, start=False, stop=False)], start_time=T0, block_s=5)
    blocks = with_failure(rig.mill, blocks, SensorFailure("pinion_torque", "nulls", FAILED_AT))
    cam = rig.send(simulated_messages(rig.mill, blocks, "cam")).get("mills/sag1/models")["cam"]
    assert set(cam["drives"]["a"].values()) == {None} and cam["figures"][-1]["blind"]["channel"] == "pinion_torque"


def test_the_report_and_its_mail_give_each_fault_with_its_cause_time_and_advice(rigs):
    rig = rigs["blind"]
    fault = rig.status()[0].drives["a"].faults["pinion_bending"]
    with rig.service.scope() as scope:
        sent = report_mail(scope, Period("daily", date(2026, 1, 1)))
    for text in (report(rig), sent.text, words(f"<body>{sent.html}")):
        assert fault.words in text and "since 2026-01-01 02:0" in text and fault.advice in unescape(text)
        assert "Blind: bending range, reserve factor, shaft life" in text and "Blind: Delta-T" in text
    assert "Life left: blind since" in report(rig) and " 0 s" not in report(rig)
    assert "at least 70" in report(rigs["clipped"]) and "Life left: at most" in report(rigs["clipped"])


def test_the_coverage_leaves_out_the_time_of_a_failed_channel_but_not_of_a_clipped_one(rigs):
    def coverage_pct(*span):
        return float(report(*span).partition("has data for ")[2].split()[0])

    assert coverage_pct(rigs["blind"]) == pytest.approx(100 * FAILS_AFTER_S / RUN_S, abs=3)
    assert coverage_pct(rigs["blind"], T0 + RUN_S - 20, T0 + RUN_S) == 0
    assert coverage_pct(rigs["blind"], T0, T0 + 40) == coverage_pct(rigs["clipped"]) == 100


def test_faults_that_overlap_count_once_and_only_where_there_is_data():
    spans = [(5, 20), (10, 15), (18, 25), (95, None)]
    spells = [Spell(fault_view("pinion_bending", Fault(Cause.HUM, since)), until) for since, until in spans]
    assert failed_s(spells, [0, 20, 90], 10) == 5 + 5 + 5


def test_a_sensor_fault_is_mailed_and_exported_without_a_value_and_a_clipped_value_as_a_bound(rigs):
    sent = mail(rigs["blind"], "sensor_fault")
    assert sent.subject.endswith("Sensor fault, pinion_bending")
    assert "limit" not in sent.text + sent.html and "Blind: Delta-T" in sent.text
    assert "Pinion shaft bending, at least 70" in mail(rigs["clipped"], "bending_range").subject
    rows = {row["rule"]: row for row in table(rigs["clipped"], "alarms.csv")}
    assert (rows["sensor_fault"]["value"], rows["sensor_fault"]["limit"]) == ("", "")
    assert rows["bending_range"]["bound"] == "at least"


def test_a_webhook_is_told_the_faults_and_the_blind_figures(sqlite, monkeypatch):
    bodies = []
    monkeypatch.setenv("MILLWARD_WEBHOOK_ORDERS_SECRET", "key")
    monkeypatch.setattr(webhook, "post", lambda _hook, _key, body, _now: bodies.append(json.loads(body)))
    rig = failed_rig(sqlite, "blind", webhooks={"orders": {"url": "http://127.0.0.1/hook"}})
    notifier = Notifier(rig.service)
    for _ in range(3):
        rig.now += 10
        notifier.route()
        notifier.deliver(queue.webhook_channel("orders"))
    (told,), drive = bodies[0]["sensors"], rig.get("mills/sag1")["drives"]["a"]
    assert (told["drive"], told["faults"], told["blind"]) == ("a", drive["faults"], drive["blind"])


def test_analyze_names_the_fault_and_prints_no_blind_figure(tmp_path):
    mill, path = reference_mill(), tmp_path / "run.csv"
    blocks = drawn_blocks(mill, [Run(110, start=False, stop=False)], start_time=T0)
    write_simulated_csv(path, mill, "a", with_failure(mill, blocks, SensorFailure("pinion_bending", "held", T0 + 40)))
    text = " ".join(millward("analyze", path, "--config", SITE, "--mill", "sag1").stdout.split())
    for expected in ("DEAD pinion_bending", "since 0:00:", "Bending range blind: pinion_bending", "factor blind"):
        assert expected in text


def test_metrics_leave_out_what_is_blind_and_mark_what_is_a_bound(rigs):
    blind, dark, clipped = (metrics(rigs[kind]) for kind in ("blind", "dark", "clipped"))
    for name in ("bending_range_pascals", "remaining_life_seconds", "fatigue_damage_ratio"):
        assert (name,) not in blind and blind["figure_blind", "pinion_bending", name] == 1
    assert ("drive_running",) in blind and ("drive_running",) not in dark
    assert [blind["channel_health", "pinion_bending", word] for word in ("good", "dead")] == [0, 1]
    assert dark["channel_fault_since_timestamp_seconds", "silent", "pinion_speed"] == pytest.approx(FAILED_AT, abs=2)
    assert clipped["figure_bound", "lower", "bending_range_pascals"] == 1
    assert clipped["figure_bound", "upper", "remaining_life_seconds"] == 1


def test_the_tags_name_the_worst_fault_and_the_figures_that_it_spoils(rigs):
    dark, clipped = (rigs[kind].status()[1] for kind in ("dark", "clipped"))
    health, channel, cause, count, high, low, blind, least, most = block_of(Slot(0, ["a", ""]), dark)[34:43]
    assert (health, CHANNELS[channel] in FAILURES["dark"], cause, count) == (4, True, 2, 4)
    assert (high << 16 | low, blind, least, most) == (pytest.approx(FAILED_AT, abs=2), 0b1110111, 0, 0)
    assert dark.values["state"] is None
    own = clipped.drives["a"]
    assert (own["health"], own["fault_channel"], own["blind_bits"]) == ("clipped", "pinion_bending", 0)
    assert (own["at_least_bits"], own["at_most_bits"]) == (0b0100010, 0b1010000)


def test_every_cause_and_channel_has_a_code_and_a_drive_keeps_to_its_registers():
    assert {cause.value for cause in Cause} <= set(CAUSES) and set(CHANNEL_TYPES) <= set(CHANNELS)
    assert max(tag.offset + WIDTHS[tag.kind] for tag in DRIVE_TAGS) <= 30


def test_sql_readers_see_the_faults_after_an_upgrade_and_no_blind_figure(postgres_url):
    database, password = Database(postgres_url), secrets.token_hex(8)
    with database.write() as connection:
        settings = config.Config(attributes={"connection": connection})
        settings.set_main_option("script_location", str(FOLDER))
        command.upgrade(settings, "0003")
        grant_reader(connection, password)
    migrate(database)
    rig = failed_rig(database, "blind")
    url = sa.make_url(postgres_url).set(username=ROLE, password=password).render_as_string(hide_password=False)
    with psycopg.connect(url, autocommit=True) as reader:
        assert dict(reader.execute("SELECT channel, status FROM views.faults")) == {
            name: fault.status for name, fault in rig.status()[0].drives["a"].faults.items()
        }
        assert reader.execute("SELECT state, life_years, damage FROM views.drives").fetchone() == ("steady", None, None)
        assert set(reader.execute("SELECT value FROM views.alarms WHERE rule = 'sensor_fault'")) == {(None,)}
        fleet = expand(next(sql for title, sql in targets("rawSql") if "Drives" in title), "sag1", "a", T0, T0 + 1)
        assert reader.execute(fleet.replace("now()", f"to_timestamp({T0 + RUN_S})")).fetchone().count("BLIND") == 4
        rig.play([Run(RUN_S, start=False, stop=False)], T0 + RUN_S, block_s=5)
        assert not reader.execute("SELECT * FROM views.faults").fetchall()
        assert reader.execute("SELECT blind, life_years > 0 FROM views.drives").fetchone() == ([], True)
    database.close()
