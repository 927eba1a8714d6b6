"""An engineer's day in the browser, with the API and the worker as separate processes."""

import re
import threading
import time
from dataclasses import replace

import pytest
import sqlalchemy as sa
from playwright.sync_api import expect

from drivetrain.description import Mill
from drivetrain.simulation import Rest, Run, healthy
from drivetrain.simulation.dynamics import simulate
from ingest.messages import Samples
from ingest.playback import simulated_messages, write_simulated_csv
from storage import schema
from storage.database import Database
from tests.browser import Visitor, chromium, serious_barriers, wait_for_charts
from tests.reference import mill_table
from tests.rig import running

MARKUP = "<img src=x onerror=alert(1)>"
SICK, MENDED = (replace(healthy("lrs"), bending_range_mpa=each, run_up_s=12, stop_s=15) for each in (94.0, 60.0))
MILL = Mill.model_validate(mill_table(simulated=True))


@pytest.fixture
def api(quick_plant):
    quick_plant.configure({"sag1": mill_table(simulated=True)})
    return quick_plant.serve("--role", "api")


@pytest.fixture
def visitor(api):
    with chromium() as browser:
        visitor = Visitor(browser, api.port)
        yield visitor
        assert visitor.complaints == []


class Logger:
    """Sends a simulated mill's messages up to a time, and keeps the server's clock at that time."""

    def __init__(self, plant, steps):
        self._plant, self.began = plant, time.time() // 1
        self._messages = list(simulated_messages(MILL, simulate(MILL, steps, start_time=self.began), "day"))

    def send_until(self, second):
        due = [each for each in self._messages if each[1].time < self.began + second]
        self._messages = self._messages[len(due) :]
        self._plant.clock.set(self.began + second - time.time())
        self._plant.send(due)


def test_from_the_fleet_to_the_evidence_the_live_bending_the_alignment_and_its_gain(quick_plant, api, visitor):
    quick_plant.serve("--role", "ingest")
    logger = Logger(quick_plant, [Rest(3), Run(60, SICK), Rest(10), Run(200, MENDED, stop=False)])
    logger.send_until(70)

    page = visitor.open("/")
    page.get_by_role("link", name="Pinion shaft bending").click()
    expect(page.locator(".tiles")).to_contain_text("Pinion shaft bending now")
    expect(page.locator("section", has_text="The sensors behind it")).to_contain_text("No fault")
    wave = page.get_by_label("The waveform behind the alarm")
    swing = "plot => Math.max(...plot.figure.traces[0].y) - Math.min(...plot.figure.traces[0].y)"
    assert wave.evaluate(swing) == pytest.approx(94, abs=3)
    assert page.get_by_label("Trend of Bending range").evaluate("plot => plot.figure.layout.shapes[1].y0") == 86
    wait_for_charts(page)
    assert serious_barriers(page) == []
    page.get_by_role("button", name="Acknowledge").click()
    page.get_by_role("dialog").get_by_role("button", name="Acknowledge").click()
    expect(page.locator(".handling")).to_contain_text("Acknowledged")

    page.set_viewport_size({"width": 375, "height": 700})
    logger.send_until(72)
    page.get_by_role("link", name="Watch it live").click()
    present, before = page.locator(".large").first, page.locator(".large").last
    # The simulated range swings from 94.1 to 94.6 MPa, and the page may show any second of it.
    expect(present).to_contain_text(re.compile(r"now9[45]\sMPa"))
    live = page.get_by_label("The last seconds of Pinion shaft bending")
    assert live.evaluate("plot => plot.figure.traces[0].y.length") == 4000
    logger.send_until(98)
    expect(present).to_contain_text("It is measured in steady running")
    logger.send_until(170)
    expect(present).to_contain_text("60 MPa")
    expect(before).to_contain_text("94 MPa")
    assert live.evaluate(swing) == pytest.approx(60, abs=3) and serious_barriers(page) == []

    page.get_by_role("button", name="Record an alignment").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Your name").fill("Ann")
    dialog.get_by_label("What was done").fill(MARKUP)
    dialog.get_by_role("button", name="Preview").click()
    expect(dialog.get_by_role("row", name="Bending range")).to_contain_text("60 MPa")
    assert api.items("journal", action="aligned") == [] and serious_barriers(page) == []
    dialog.get_by_role("button", name="Confirm").click()
    # The reference shaft lasts 1.260 years at 86 MPa, on a slope of 5.517: 0.77 years at 94 MPa, and 9.2 at 60.
    gain = page.locator("main .gain")
    expect(gain).to_contain_text("Life gained")
    assert float(gain.inner_text().split()[2]) == pytest.approx(8.4, rel=0.12)
    expect(page.get_by_role("row").filter(has_text="Ann")).to_contain_text(MARKUP)

    # The worker has gone on from the edited checkpoint, and lost nothing.
    logger.send_until(180)
    assert api.wait_for_samples(179_000)["gap_count"] == 0
    quick_plant.clock.set(logger.began + 240 - time.time())
    page.get_by_role("link", name="Live", exact=True).click()
    expect(page.locator(".notice")).to_contain_text("Not live")
    expect(present).to_contain_text("The samples are not live")


def test_the_live_view_writes_nothing_until_someone_looks_and_says_when_no_worker_answers(quick_plant, api):
    path, database = "mills/sag1/drives/a/live", Database(quick_plant.database_url)
    worker = quick_plant.serve("--role", "ingest")
    sent = running(6, 30, start=time.time() // 1 - 6)
    sent.channels["pinion_bending"][-1] = float("nan")
    quick_plant.send([("a", Samples(sent.time, 1000.0, sent.channels, "live", 0))])
    api.wait_for_samples(6000)
    with database.read() as connection:
        assert connection.scalar(sa.select(sa.func.count()).select_from(schema.live_samples)) == 0
    database.close()

    answers = []
    callers = [threading.Thread(target=lambda: answers.append(api.get(path))) for _ in range(3)]
    for act in (threading.Thread.start, threading.Thread.join):
        list(map(act, callers))
    assert len(answers) == 3 and answers[0]["channels"] == answers[2]["channels"]
    live = answers[0]
    assert (live["rate_hz"], live["units"]["pinion_bending"], live["channels"]["pinion_bending"][-1]) == (
        1000,
        "MPa",
        None,
    )
    assert live["channels"]["pinion_bending"][:-1] == pytest.approx(sent.channels["pinion_bending"][2000:-1], abs=1e-3)

    # A logger whose clock is ahead must not look live once it has fallen silent.
    ahead = running(2, 30, start=time.time() // 1 + 200)
    quick_plant.send([("a", Samples(ahead.time, 1000.0, ahead.channels, "ahead", 0))])
    api.wait_for_samples(8000)
    quick_plant.clock.set(20)
    assert api.get(path)["reason"].startswith("no samples have arrived")

    worker.kill()
    live = api.get(path)
    assert (live["channels"], live["stale"]) == ({}, True) and "no worker has answered" in live["reason"]


def test_a_dropped_recording_has_its_columns_confirmed_and_gets_its_report(api, visitor, tmp_path):
    file = tmp_path / "logged.csv"
    write_simulated_csv(
        file, MILL, "a", simulate(MILL, [Rest(3), Run(30, SICK, stop=False)], start_time=0, rate_hz=500)
    )
    text = file.read_text().replace("pinion_bending [MPa]", f"{MARKUP} [MPa]")

    page = visitor.open("/#/mills/sag1/survey")
    dropped = page.evaluate_handle(
        "([name, text]) => { const data = new DataTransfer(); data.items.add(new File([text], name)); return data; }",
        [f"{MARKUP}.csv", text],
    )
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": dropped})
    expect(page.get_by_role("heading", name=f"{MARKUP}.csv")).to_be_visible()
    expect(page.get_by_role("row", name="Pinion shaft bending")).to_contain_text("Not in this analysis")
    expect(page.get_by_role("row", name="Time", exact=False).first).to_contain_text("500 Hz")
    page.get_by_label("Column of Pinion shaft bending").select_option(label=f"4: {MARKUP} [MPa]")
    page.get_by_role("button", name="Confirm and analyse").click()
    expect(page.get_by_role("progressbar")).to_be_visible()
    expect(page.locator(".findings")).to_contain_text("bends through 94 MPa", timeout=200_000)
    assert serious_barriers(page) == []
    with visitor.context.expect_page() as opened:
        page.get_by_role("link", name="Open the report").click()
    expect(opened.value.locator("h1")).to_contain_text(f"Report on {MARKUP}.csv")
    assert serious_barriers(opened.value) == []
    assert api.damage()["samples"] == 0 and api.items("alarms", state="all") == []
