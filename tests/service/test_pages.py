"""The web pages in a real browser, against one service process."""

import re
import time
from dataclasses import replace
from datetime import datetime
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect

from drivetrain.description import Mill
from drivetrain.simulation import Rest, Run, healthy
from drivetrain.times import rfc3339
from ingest.messages import Values
from ingest.offline import count_offline
from service.api.app import create_app
from storage import schema
from storage.database import Database
from storage.migrate import migrate
from storage.tables import rejects, tokens
from tests.browser import chromium, serious_barriers, wait_for_charts
from tests.plant import MILLWARD, Process, write_site
from tests.reference import mill_table
from tests.rig import Rig, simulated
from tests.servers import free_port, wait_for

MARKUP = "<img src=x onerror=alert(1)>"
ZONE = "Asia/Kathmandu"
# The API gives 100 mills to a page.
SPARES = 100
SICK = replace(healthy("lrs"), bending_range_mpa=100.0, switch_on_pct=262.0)


def mill_tables():
    patient = {"limits": {"stale_data": {"warning": 86_400}}}
    temperatures = ["pinion_temp_de", "pinion_temp_nde"]
    bare = mill_table(name="Bare", channels=temperatures)
    del bare["drives"]["a"]["pinion_shaft"]
    return {f"spare{n}": bare | {"name": f"Spare {n}"} for n in range(SPARES)} | {
        "silent": mill_table(name="Silent", tags=[{"topic": "plc/run", "state": "running"}]),
        "bare": bare,
        "dual": mill_table(name="Dual", dual=True, **patient),
        "sick": mill_table(name=f"Sick {MARKUP}", simulated=True, **patient),
    }


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, port, tables = tmp_path_factory.mktemp("pages"), free_port(), mill_tables()
    url = f"sqlite:///{folder / 'pages.db'}"
    database, began = Database(url), time.time() // 60 * 60 - 600
    migrate(database)
    config = write_site(folder / "site.toml", tables, site={"name": "Test site", "timezone": ZONE})
    command = [*MILLWARD, "serve", "--role", "api", "--config", config, "--database", url, "--port", port]
    service = Process(command, folder, port)

    def send(name, messages):
        count_offline(database, name, Mill.model_validate(tables[name]), messages)

    def heat(name, since):
        """Two minutes in which the drive end is 11 K hotter."""
        values = {"pinion_temp_de": 61.0, "pinion_temp_nde": 50.0}
        send(name, [("a", Values(since + second, values)) for second in range(0, 120, 10)])

    try:
        twice = [Rest(5), Run(5, replace(SICK, switch_on_pct=180.0)), Rest(15), Run(30, SICK, stop=False)]
        send("sick", simulated(Mill.model_validate(tables["sick"]), twice, began, block_s=10))
        send("dual", simulated(Mill.model_validate(tables["dual"]), [Run(30, start=False, stop=False)], began))
        heat("bare", began - 7200)
        with database.write() as connection:
            rejects.write(connection, "sick", [rejects.Reject(began, "mills/sick/a/values", "invalid", "bad", MARKUP)])
        service.wait_until_ready()
        with chromium() as browser:
            yield SimpleNamespace(service=service, database=database, browser=browser, began=began, heat=heat)
    finally:
        service.kill()
        database.close()


@pytest.fixture
def token_of(site):
    with site.database.write() as connection:
        made = {
            role: tokens.create(connection, tokens.Holder(f"the {role}", role), 0) for role in ("viewer", "operator")
        }
    yield made
    with site.database.write() as connection:
        connection.execute(schema.tokens.delete())


def act(page, alarm, action, **fields):
    alarm.get_by_role("button", name=action).click()
    for label, text in fields.items():
        page.get_by_role("dialog").get_by_label(label).fill(text)
    page.get_by_role("dialog").get_by_role("button", name=action).press("Enter")
    expect(page.get_by_role("dialog")).to_have_count(0)


def test_an_alarm_found_from_the_fleet_is_acknowledged_and_a_second_page_follows_live(visitor):
    watcher = visitor.context.new_page()
    # Timers of over 2 s never fire here, so only the stream can bring this page up to date.
    watcher.add_init_script("{ const set = setTimeout; window.setTimeout = (f, ms) => (ms > 2000 ? 0 : set(f, ms)); }")
    with watcher.expect_response("**/alarms/stream"):
        watcher.goto("/#/alarms?mill=sick")
    watched = watcher.locator("article", has_text="Pinion shaft bending")
    expect(watched).to_contain_text("Unacknowledged")

    page = visitor.open("/")
    expect(page.locator(".fleet tbody tr")).to_have_count(SPARES + 4)
    worst = page.locator(".fleet tbody tr").first
    expect(worst).to_contain_text("Critical")
    expect(worst.locator("[data-label='Bending range']")).to_contain_text("100 MPa")
    assert page.evaluate("typeof Plotly") == "undefined"
    worst.get_by_role("link", name=f"Sick {MARKUP}").click()
    expect(page.locator(".title")).to_contain_text("simulated")
    page.get_by_role("link", name="Pinion shaft bending").click()
    expect(page.locator("article")).to_contain_text("Realign the whole drivetrain")
    act(page, page.locator("article"), "Acknowledge", name="Ann", Why=MARKUP)

    expect(page.get_by_role("row").filter(has_text="Acknowledged").filter(has_text="Ann")).to_contain_text(MARKUP)
    expect(watched.locator(".handling > span")).to_have_text("Acknowledged")
    expect(watched.get_by_role("button", name="Acknowledge")).to_have_count(0)


def test_a_new_alarm_appears_and_is_shelved_for_the_chosen_time_and_released(site, visitor):
    page = visitor.open("/#/alarms?mill=spare0")
    expect(page.get_by_text("No alarm is open")).to_be_visible()
    site.heat("spare0", site.began)
    alarm = page.locator("article")
    expect(alarm).to_contain_text("11 K, limit 8 K")
    before = time.time()
    act(page, alarm, "Shelve")
    [shelved] = site.service.items("alarms", mill="spare0")
    until = datetime.fromisoformat(shelved["shelved_until"])
    assert before <= until.timestamp() - 8 * 3600 <= time.time()
    expect(alarm).to_contain_text(f"Shelved until {until.astimezone(ZoneInfo(ZONE)):%Y-%m-%d %H:%M}")
    act(page, alarm, "Release")
    expect(alarm).to_contain_text("Unacknowledged")


PAGES = {
    "mills/sick": ["Pinion temperatures", "critical 86", "Pinion mesh", "provisional", "allowable 80", "stress inside"],
    "mills/sick/starts": ["Switch-on 262 %", "Short circuit 140 %", "This start", "Rise 25 ms", "180 %"],
    "mills/sick/life": [
        "Realign to 30 MPa",
        "This shaft",
        "range, MPa",
        "Nothing says that there is one",
        "Grid starter",
        "no real difference",
    ],
    "mills/sick/commissioning": ["1,000 Hz", MARKUP],
    "mills/sick/work": ["No alignment is on record", "Void a span"],
    "mills/sick/survey": ["Drop a recording", "200 MB"],
    "mills/dual?drive=b": ["Drive a", "over 100 years", "100 % measured"],
    "mills/dual/starts": ["No start has been seen"],
    "mills/bare": ["The figures below are not from now", "11.0 K", "What gauges would add"],
    "mills/bare/live": ["no strain gauges", "Stale 61.0"],
    "mills/bare/life": ["no fatigue is counted"],
    "mills/bare/commissioning": ["0 of 2", "every 10 s"],
    "mills/silent": ["No data yet", "not measured"],
    "mills/silent/life": ["No point yet", "No forecast"],
    "mills/silent/commissioning": ["Never heard"],
    "alarms?list=journal": ["Raised"],
    "alarms?list=all": ["Alarms in 7 days"],
    "": ["Stale", "No data yet"],
}


def test_every_page_says_what_it_knows_fits_a_phone_and_has_no_serious_barrier(visitor):
    page = visitor.context.new_page()
    page.set_viewport_size({"width": 375, "height": 700})
    for path, texts in PAGES.items():
        page.goto(f"/#/{path}")
        for text in texts:
            expect(page.locator("main")).to_contain_text(text)
        wait_for_charts(page)
        for accident in ("undefined", "NaN", "null", "Infinity", "[object"):
            assert accident not in page.locator("main").inner_text(), path
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path
        assert serious_barriers(page) == [], path


def test_charts_show_the_measured_peaks_on_the_sites_clock(site, visitor):
    page = visitor.open("/#/mills/sick/starts")
    drawn = "plot => plot.figure.traces.map(trace => Math.max(...trace.y))"
    assert page.get_by_label("Torque during the start").evaluate(drawn) == pytest.approx([180, 262], abs=1.5)
    page.goto("/#/mills/sick?span=1h")
    first = page.get_by_label("Trend of Speed").evaluate("plot => plot.figure.traces[0].x[0]")
    assert first == f"{datetime.fromtimestamp(site.began, ZoneInfo(ZONE)):%Y-%m-%d %H:%M:%S}"


def test_a_zoom_of_one_trend_takes_all_to_its_dates_and_a_double_click_back(site, visitor):
    page = visitor.open("/#/mills/sick?span=1h")
    ranges = "plots => [...new Set(plots.map(plot => String(plot.layout.xaxis.range)))]"
    trends, plot = page.get_by_label("Trend of"), page.get_by_label("Trend of Bending range")
    expect(page.locator(".marks summary")).to_contain_text("start")
    wait_for_charts(page)
    box = plot.bounding_box()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 100, steps=4)
    page.mouse.up()
    expect(page.get_by_role("link", name="Zoom out")).to_be_visible()
    wait_for(lambda: len(trends.evaluate_all(ranges)) == 1)
    since, until = map(datetime.fromisoformat, trends.evaluate_all(ranges)[0].split(","))
    assert 900 < (until - since).total_seconds() < 1500
    page.mouse.dblclick(box["x"] + 0.5 * box["width"], box["y"] + 100, delay=30)
    expect(page.get_by_role("link", name="Zoom out")).to_have_count(0)

    first = datetime.fromtimestamp(site.began, ZoneInfo(ZONE))
    page.get_by_label("From", exact=True).fill(f"{first:%Y-%m-%dT%H:%M}")
    page.get_by_role("button", name="Show").click()
    wait_for(lambda: [each[:19] for each in trends.evaluate_all(ranges)] == [f"{first:%Y-%m-%d %H:%M:%S}"])


def test_the_alarm_of_a_hard_start_shows_that_start_over_the_one_before(site, visitor):
    (alarm,) = site.service.items("alarms", mill="sick", rule="peak_torque")
    page = visitor.open(f"/#/alarms?id={alarm['id']}")
    drawn = "plot => plot.figure.traces.map(trace => Math.max(...trace.y))"
    assert page.get_by_label("Torque during the start").evaluate(drawn) == pytest.approx([180, 262], abs=1.5)
    assert max(page.get_by_label("The waveform behind the alarm").evaluate(drawn)) == pytest.approx(262, abs=1.5)


def test_a_token_logs_in_and_a_viewer_can_download_but_not_act(visitor, token_of):
    page = visitor.open("/#/alarms?mill=bare")

    def log_in(token):
        page.get_by_label("Token").fill(token)
        page.get_by_label("Token").press("Enter")

    log_in("mw_mistyped")
    expect(page.get_by_text("The token is unknown or revoked")).to_be_visible()
    log_in(token_of["viewer"])
    expect(page.locator("article")).to_contain_text("Pinion Delta-T")
    expect(page.locator("main button")).to_have_count(0)
    with page.expect_download() as download:
        page.locator("main").get_by_role("link", name="Alarms as CSV").click()
    assert "delta_t" in download.value.path().read_text()

    page.get_by_role("button", name="Log out").click()
    log_in(token_of["operator"])
    act(page, page.locator("article"), "Acknowledge")
    page.get_by_role("link", name="Journal").click()
    expect(page.get_by_role("row").filter(has_text="Acknowledged")).to_contain_text("the operator")
    visitor.excuse("401")


def test_a_lost_connection_is_marked_until_it_is_back(visitor):
    page = visitor.open("/#/mills/bare/commissioning")
    expect(page.locator("h1")).to_have_text("Bare")
    visitor.context.set_offline(True)
    expect(page.locator("#banner")).to_contain_text("Connection lost. What you see is from")
    visitor.context.set_offline(False)
    expect(page.locator("#banner")).to_be_empty()
    visitor.excuse("ERR_INTERNET_DISCONNECTED")


def test_the_api_docs_draw_the_routes_without_the_internet(visitor):
    expect(visitor.open("/docs").get_by_text("/api/v1/alarms/{id}/ack")).to_be_visible()


def test_scripts_are_compressed_and_cached_and_a_lone_worker_serves_no_pages(sqlite):
    rig = Rig(sqlite)
    answer = rig.http.get("/static/plotly.min.js")
    assert int(answer.headers["content-length"]) < len(answer.content) / 2
    assert rig.http.get("/static/plotly.min.js", headers={"If-None-Match": answer.headers["etag"]}).status_code == 304
    worker = TestClient(create_app(rig.service, probes_only=True))
    assert {worker.get(path).status_code for path in ("/", "/docs", "/static/app.js")} == {404}


def test_a_tag_that_was_never_heard_is_listed_with_what_to_check(visitor):
    card = visitor.open("/#/mills/silent/commissioning").locator("section.card", has_text="The plant's tags")
    expect(card.locator("tr", has_text="plc/run")).to_contain_text("Never")
    expect(card).to_contain_text("access list")


def test_the_verdict_on_a_life_is_as_grave_as_its_alarm(site, visitor):
    page, path = visitor.open("/#/mills/dual/life"), "mills/dual/drives/a"
    verdict = page.locator("section.verdict")
    expect(verdict).to_contain_text("over 100 years")
    site.service.post(f"{path}/prior-damage", damage=0.9, why="estimate")
    page.reload()
    expect(verdict).to_contain_text("used 90 % of its life")
    expect(verdict).to_have_class(re.compile("critical"))
    site.service.post(f"{path}/prior-damage", damage=0.0, why="mistaken")

    # This crack has some days left to its critical depth. The second entry takes it back, for the other tests.
    path, inspected = "mills/sick/drives/a/inspections", rfc3339(site.began + 300)
    site.service.post(path, crack_depth_mm=30.0, time=inspected)
    (alarm,) = site.service.items("alarms", mill="sick", rule="crack")
    assert alarm["severity"] == "critical" and "could reach" in alarm["advice"]
    page.goto("/#/mills/sick/life")
    expect(verdict).to_contain_text("Do not run the mill")
    assert "Do not run the mill" in site.service.http.get("/api/v1/report?mill=sick").text
    site.service.post(path, crack_depth_mm=None, time=inspected)
    for alarm in site.service.items("alarms"):
        if not alarm["active"] and alarm["rule"] in ("crack", "fatigue_life"):
            site.service.post(f"alarms/{alarm['id']}/ack")
