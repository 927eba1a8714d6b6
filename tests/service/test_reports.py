import csv
import io
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from alarms.delivery import queue
from drivetrain.simulation import scenario
from drivetrain.times import rfc3339
from ingest.messages import Event
from service.notifying import Notifier
from service.reports.schedule import Period, queue_due_reports
from service.reports.settings import Reports
from storage.database import Database
from storage.migrate import migrate
from storage.schema import deliveries
from tests.findings import ODD_NAME
from tests.plant import millward
from tests.receivers import Mailbox
from tests.reference import SITE, T0, mill_table
from tests.rig import Rig, running

BERLIN = ZoneInfo("Europe/Berlin")


def words(html):
    return " ".join(re.sub(r"<[^>]*>", " ", html.partition("<body>")[2].replace("&nbsp;", " ")).split())


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    database = Database(f"sqlite:///{tmp_path_factory.mktemp('report') / 'site.db'}")
    migrate(database)
    rig = Rig(database, mill_table(name=ODD_NAME))
    yield rig.play(scenario(rig.mill, ["hard_start", "misalignment"], 100), block_s=20)
    database.close()


def table(rig, path, **query):
    answer = rig.http.get(f"/api/v1/{path}", params=query)
    return list(csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"), newline="")))


def test_the_report_is_self_contained_and_says_what_rest_says(rig):
    damage, (start,) = rig.drive("damage"), rig.items("mills/sag1/starts")
    html = rig.http.get("/api/v1/report", params={"from": rfc3339(T0), "to": rfc3339(T0 + 3600)}).text
    assert "<script" not in html and "&lt;script&gt;" in html
    assert [each[:18] for each in re.findall(r'(?:src|href)="([^"]*)', html)] == ["data:,", *["data:image/svg+xml"] * 2]
    for expected in (
        "from 2026-01-01 02:00 SAST to 2026-01-01 03:00 SAST",
        "1 in this period",
        f"Switch-on, drive a {start['drives']['a']['switch_on_peak_pct']:.0f} %",
        "233 ± 38 %",
        f"Life left: {damage['life']}",
        rig.drive("what-if")["actions"][0]["text"],
        "Pinion shaft bending, drive a",
        f"has data for {100 * damage['samples'] / 1000 / 3600:.3g} % of this period",
    ):
        assert expected in words(html)


def test_a_period_without_data_says_so(rig):
    text = words(rig.http.get("/api/v1/report", params={"period": "monthly"}).text)
    assert "Monthly report, 2025-12" in text and "Bending was not measured" in text and "data for 0 %" in text
    assert rig.http.get("/api/v1/report", params={"day": "2030-01-01"}).status_code == 422


def test_csv_has_the_figures_of_rest_and_no_formula(rig):
    (start,), alarms = table(rig, "mills/sag1/starts.csv"), table(rig, "alarms.csv")
    assert {row["mill_name"] for row in (start, *alarms)} == {f"'{ODD_NAME}"}
    assert float(start["switch_on_peak_pct"]) == rig.items("mills/sag1/starts")[0]["drives"]["a"]["switch_on_peak_pct"]
    assert [(row["rule"], float(row["value"])) for row in alarms] == [(e["rule"], e["value"]) for e in rig.alarms()]
    rows = table(rig, "mills/sag1/drives/a/trends.csv", series="pinion_bending")
    points = rig.drive("trends", series="pinion_bending")["items"][0]["points"]
    assert points and [(row["time"], float(row["min"])) for row in rows] == [(e["time"], e["min"]) for e in points]


@pytest.mark.parametrize(
    ("begin", "hours", "expected"),
    [
        # 02:30 does not come on 29 March, and comes twice on 25 October.
        ("2026-03-28T12:00", 48, ["daily 03-28 at 29 03:30", "daily 03-29 at 30 02:30", "weekly 03-23 at 30 02:30"]),
        ("2026-10-24T12:00", 24, ["daily 10-24 at 25 02:30"]),
        ("2026-02-28T12:00", 24, ["daily 02-28 at 01 02:30", "monthly 02-01 at 01 02:30"]),
    ],
)
def test_each_report_is_queued_once_across_clock_changes(sqlite, begin, hours, expected):
    reports = Reports(at="02:30", **dict.fromkeys(("daily", "weekly", "monthly"), ["a@example.com"]))
    began = datetime.fromisoformat(begin).replace(tzinfo=BERLIN).timestamp()
    with sqlite.write() as connection:
        for _clock_set_back in range(2):
            for step in range(hours * 2):
                queue_due_reports(connection, reports, BERLIN, began + step * 1800)
        rows = connection.execute(deliveries.select()).all()
    assert expected == [
        f"{row.content['period']} {row.content['day'][5:]} at {datetime.fromtimestamp(row.created_at, BERLIN):%d %H:%M}"
        for row in rows
    ]


def test_the_day_of_a_clock_change_has_23_hours():
    since, until = Period("daily", datetime(2026, 3, 29).date()).span(BERLIN)
    assert until - since == 23 * 3600


def test_reports_missed_while_the_service_was_away_are_mailed_once(database):
    with Mailbox().open() as mailbox:
        for days in (0, 2, 2):
            rig = Rig(database, email=mailbox.table(), reports={"daily": ["boss@example.com"]})
            rig.send([Event(T0 + 3600, "switch_on")]).now += days * 86_400
            (notifier := Notifier(rig.service)).schedule()
            for _ in range(3):
                notifier.deliver(queue.EMAIL)
    (page,) = mailbox.mails[0].iter_attachments()
    assert "1 in this period" in words(page.get_content())
    assert mailbox.take() == [("boss", f"Daily report, 2026-01-0{day}: Concentrator 1") for day in (1, 2)]


def test_analyze_writes_the_report(tmp_path):
    channels = running(30, amplitude_mpa=30).channels
    file, report = tmp_path / "run.csv", tmp_path / "out.html"
    np.savetxt(file, np.column_stack(list(channels.values())), "%.3f", ",", header=",".join(channels), comments="")
    millward("analyze", file, "--config", SITE, "--mill", "sag1", "--rate", 1000, "--report", report)
    text = words(report.read_text(encoding="utf-8"))
    assert "Warning : Pinion shaft bending, drive a 60 MPa 50 MPa" in text and "data for 100 %" in text
