"""What the pages show of failed sensors, in a real browser."""

import time
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from drivetrain.description import Mill
from ingest.offline import count_offline
from storage.database import Database
from storage.migrate import migrate
from tests.browser import chromium, wait_for_charts
from tests.failed_mills import FAILURES, RUN_S, failed_messages, failed_table
from tests.plant import MILLWARD, Process, write_site
from tests.servers import free_port

PATIENT = {"limits": {"stale_data": {"warning": 86_400}}}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, port, began = tmp_path_factory.mktemp("blind"), free_port(), time.time() // 60 * 60 - RUN_S
    tables = {kind: failed_table(kind, dual=kind == "dark", **PATIENT) for kind in FAILURES}
    url = f"sqlite:///{folder / 'pages.db'}"
    migrate(database := Database(url))
    sent = {kind: failed_messages(kind, table, began) for kind, table in tables.items()}
    tables["clipped"]["drives"]["a"]["channels"]["motor_speed"] = {"unit": "rpm"}
    config = write_site(folder / "site.toml", tables)
    command = [*MILLWARD, "serve", "--role", "api", "--config", config, "--database", url, "--port", port]
    service = Process(command, folder, port)
    try:
        for kind, table in tables.items():
            count_offline(database, kind, Mill.model_validate(table), sent[kind])
        service.wait_until_ready()
        with chromium() as browser:
            yield SimpleNamespace(service=service, browser=browser, database=database, config=config)
    finally:
        service.kill()
        database.close()


def test_the_fleet_shows_blind_figures_with_their_cause_and_clipped_ones_as_bounds(visitor):
    page = visitor.open("/")

    def cell(mill, label):
        return page.locator(f"tr[data-key={mill}] [data-label='{label}']")

    for label, channel in (("Bending range", "bending"), ("Shaft life left", "bending"), ("Pinion Delta-T", "temp_de")):
        for text in ("Blind", f"pinion_{channel}", "since 20"):
            expect(cell("blind", label)).to_contain_text(text)
    expect(cell("clipped", "Bending range")).to_contain_text("at least 70 MPa")
    expect(cell("clipped", "Shaft life left")).to_contain_text("at most")
    # The other drive is over its bending limit, and within that of its torque.
    expect(cell("dark", "Bending range")).to_contain_text("drive b · drive a is blind")
    expect(cell("dark", "Shaft life left")).to_contain_text("drive b · drive a is blind")
    expect(cell("dark", "Peak torque, 24\u00a0h")).to_contain_text("Blind")


PAGES = {
    "mills/blind": {"Bending range": "Blind pinion_bending", "Trunnions": "Blindfeed_trunnion_temp_outer"},
    "mills/blind/life": {"Goodman diagram": "Blind pinion_bending", "Verdict": "Mend pinion_bending first"},
    "mills/blind/commissioning": {"Channels": "MissingSends nothing, or only nulls, since 20"},
    "mills/dark": {"Torque spectrum": "Blind pinion_torque", "Speed, power and charge": "Shaft powerBlind"},
    "mills/dark/life": {"Gears, bearings and couplings": "rest on the time before"},
    "mills/clipped": {"Bending range": "Clipped pinion_bending"},
    "mills/clipped/life": {"Goodman diagram": "further out"},
    "mills/clipped/commissioning": {"Channels": "Motor speedNever heard"},
}


def test_each_page_of_a_mill_says_what_is_blind_and_what_to_check_and_fits_a_phone(visitor):
    page = visitor.context.new_page()
    page.set_viewport_size({"width": 375, "height": 700})
    for path, cards in PAGES.items():
        page.goto(f"/#/{path}")
        for title, text in cards.items():
            expect(page.locator(f"section[data-key='{title}']")).to_contain_text(text)
        expect(page.get_by_label("Sensors at fault")).to_contain_text("Widen" if "clipped" in path else "Check the")
        wait_for_charts(page)
        for accident in ("undefined", "NaN", "Infinity", "[object"):
            assert accident not in page.locator("main").inner_text(), path
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path


def test_a_sensor_fault_shows_since_when_and_never_a_value_against_a_limit(visitor):
    page = visitor.open("/#/alarms?mill=blind")
    expect(page.locator("article", has_text="(pinion_bending)")).to_contain_text("dead since 20")
    expect(page.locator("article", has_text="Pinion shaft bending")).to_contain_text("Blind pinion_bending")
    assert "limit 0" not in page.locator("main").inner_text()
    page.get_by_role("link", name="Journal").click()
    expect(page.locator("table")).to_contain_text("Sensor fault")
    assert "limit 0" not in page.locator("main").inner_text()


def test_a_mill_whose_alarms_are_shelved_still_shows_its_sensor_fault(site, visitor):
    for alarm in site.service.items("alarms", mill="clipped"):
        site.service.post(f"alarms/{alarm['id']}/shelve", duration_s=600)
    expect(visitor.open("/").locator("tr[data-key=clipped] [data-label='Worst alarm']")).to_contain_text("Sensor fault")


def test_a_channel_without_a_panel_of_its_own_gets_its_title_and_the_limits_of_its_rule(site, visitor):
    mill = site.service.get("mills/clipped")
    drive, limits = mill["drives"]["a"], {"warning": 70, "critical": 80, "unit": "degC", "figure": "oil_temp"}
    drive["channels"].append("oil_temp")
    drive["titles"]["oil_temp"], drive["latest"]["oil_temp"], drive["limits"]["oil"] = "Reducer oil", {}, limits
    panels = "async mill => (await import('/static/pages/trends.js')).panelsOf(mill, mill.drives.a, [])"
    panel = visitor.open("/").evaluate(panels, mill)[-1]
    assert (panel["title"], panel["limits"]) == ("Reducer oil", limits)
