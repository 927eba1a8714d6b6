"""Headless Chromium, which keeps every error and every request for another host."""

import os
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.servers import missing, program

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    path = program("chromium")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        # Chromium's sandbox will not run as root.
        browser = playwright.chromium.launch(executable_path=path, args=QUIET, chromium_sandbox=os.geteuid() != 0)
        yield browser
        browser.close()


class Visitor:
    """A browser profile in another time zone than the site's. `complaints` should stay empty."""

    def __init__(self, browser, port):
        self.origin, self.complaints = f"http://127.0.0.1:{port}", []
        self.context = browser.new_context(base_url=self.origin, timezone_id="America/Lima")
        self.context.on("console", lambda message: message.type == "error" and self.complaints.append(message.text))
        self.context.on("weberror", lambda error: self.complaints.append(str(error.error)))
        self.context.on("request", self._check)

    def _check(self, request):
        if not request.url.startswith((f"{self.origin}/", f"blob:{self.origin}/", "data:")):
            self.complaints.append(f"request for {request.url}")

    def open(self, path):
        page = self.context.new_page()
        page.goto(path)
        return page

    def excuse(self, text):
        """The browser logs each failed request, also one that a test has asked for."""
        assert any(text in each for each in self.complaints)
        self.complaints[:] = [each for each in self.complaints if text not in each]


def wait_for_charts(page):
    expect(page.locator(".plot:not(:has(.main-svg))")).to_have_count(0)


def serious_barriers(page):
    """What axe-core finds serious or critical on the page as it stands."""
    script = Path(__file__).with_name("accessibility") / "node_modules/axe-core/axe.min.js"
    if not script.exists():
        missing("axe-core, which `make test` installs with npm")
    if not page.evaluate("'axe' in window"):
        page.evaluate(script.read_text())
    found = page.evaluate("axe.run({resultTypes: ['violations']}).then(results => results.violations)")
    serious = [each for each in found if each["impact"] in ("serious", "critical")]
    return [(each["id"], each["nodes"][0]["html"], each["nodes"][0]["failureSummary"]) for each in serious]
