"""What the pages and the report show of a mill that has only a PLC, in a real browser."""

import math
import time

import pytest
from playwright.sync_api import expect

from drivetrain.description import Mill
from ingest.messages import Values
from ingest.offline import count_offline
from storage.database import Database
from storage.migrate import migrate
from tests.browser import Visitor, chromium, wait_for_charts
from tests.gateway_site import KEPWARE, bare_mill, named_tags
from tests.plant import MILLWARD, Process, write_site
from tests.servers import free_port

PATIENT = {"limits": {"stale_data": {"warning": 86_400}}}
GAUGES = "What gauges would add"
# What each must show.
PAGES = {
    "/#/": ("Motor power", "3,600\xa0kW", "No mill has strain gauges"),
    "/#/mills/sag1": ("Motor power", "Energy", "Pinion Delta-T", GAUGES),
    "/#/mills/sag1/starts": ("60\xa0min", GAUGES),
    "/#/mills/sag1/life": (GAUGES,),
    "/#/mills/sag1/commissioning": ("3 of 3", "SAG1.Motor.kW"),
    # 3,600 kW for 50 minutes, twice.
    "/api/v1/report?mill=sag1": ("took 6,000 kWh", GAUGES),
}


def two_hours(until):
    """It stands for the first ten minutes of each."""
    for at_s in range(0, 7201, 20):
        warm_c = 50 + 2 * math.sin(at_s / 900)
        values = {"pinion_temp_de": warm_c + 3 + math.sin(at_s / 500), "pinion_temp_nde": warm_c}
        yield "a", Values(until - 7200 + at_s, values | {"motor_power": 3600.0 * (at_s % 3600 >= 600 or at_s == 7200)})


@pytest.fixture(scope="module")
def visitor(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("bare"), free_port()
    table, url = bare_mill(named_tags(KEPWARE, "kepware"), **PATIENT), f"sqlite:///{folder / 'pages.db'}"
    migrate(database := Database(url))
    config = write_site(folder / "site.toml", {"sag1": table})
    service = Process(
        [*MILLWARD, "serve", "--role", "api", "--config", config, "--database", url, "--port", port], folder, port
    )
    try:
        count_offline(database, "sag1", Mill.model_validate(table), two_hours(time.time() - 70))
        service.wait_until_ready()
        with chromium() as browser:
            yield Visitor(browser, port)
    finally:
        service.kill()
        database.close()


def test_each_page_shows_what_the_mill_has_without_dashes_and_fits_a_phone(visitor):
    page = visitor.context.new_page()
    page.set_viewport_size({"width": 375, "height": 700})
    for path, texts in PAGES.items():
        page.goto(path)
        for text in texts:
            expect(page.locator("body")).to_contain_text(text)
        wait_for_charts(page)
        shown = page.locator("body").inner_text()
        for unwanted in ("–", "not measured", "undefined", "NaN", "[object", "Bending range", "Torque spectrum"):
            assert unwanted not in shown, path
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, path
    assert visitor.complaints == []
