"""The examples of the manual are run, and its links are followed."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import numpy as np
import psycopg
import pytest

from service.settings import Settings
from storage.database import Database
from storage.migrate import migrate
from tests.ingest.collecting.plcs import listening
from tests.plant import millward
from tests.reference import ROOT, SITE, T0
from tests.rig import Rig, running
from tests.servers import wait_for
from tests.untidy import doubtful_peak

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)
    assert found, f"{page} has no {language} example"
    return found


def commands(page):
    return [shlex.split(line)[1:] for block in examples(page, "sh") for line in block.splitlines()]


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SITE, tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], anchor


@pytest.mark.parametrize("page", ["architecture.md", "api.md"])
def test_the_python_examples_run(page, here):
    for example in examples(page, "python"):
        exec(example, {})


def test_a_contributor_adds_a_channel_and_a_rule_as_the_page_shows(tmp_path):
    """Each example names its file, and the table that it is added to. They are applied to a copy of the source."""
    for folder in ("drivetrain", "storage", "alarms", "ingest", "service", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__", "node_modules"))
    for name in ("site.toml", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    for example in examples("contributing.md", "python"):
        name, table, addition = re.fullmatch(r"# ([\w/.]+)(?:, in (\w+))?\n(.*)", example, re.S).groups()
        if table:
            source = (tmp_path / name).read_text()
            end = re.search(rf"^{table}\b.*?^(?=[)}}])", source, re.M | re.S).end()
            addition = source[:end] + addition + source[end:]
        (tmp_path / name).write_text(addition)
    # The new test, and those that hold the rules, their bits and `check` to each other.
    tests = [name, "tests/alarms/test_capabilities.py::test_every_rule_has_a_bit_and_says_what_it_needs"]
    run = subprocess.run([sys.executable, "-m", "pytest", *tests], cwd=tmp_path, capture_output=True, text=True)
    assert "2 passed" in run.stdout, run.stdout


def test_the_contributors_command_runs():
    (arguments,) = commands("contributing.md")
    assert (
        "1 passed"
        in subprocess.run([sys.executable, "-m", "pytest", *arguments], cwd=ROOT, capture_output=True, text=True).stdout
    )


def merged(table, more):
    return table | {
        key: merged(table[key], new) if isinstance(table.get(key), dict) else new for key, new in more.items()
    }


@pytest.mark.parametrize(
    "page", ["gateways.md", "signals.md", "alarms.md", "life.md", "notifications.md", "control-system.md"]
)
def test_the_configuration_examples_fit_the_example_site(page):
    site = tomllib.loads(SITE.read_text())
    del site["email"]["security"]
    for example in examples(page, "toml"):
        assert Settings.model_validate(merged(site, tomllib.loads(example))) != Settings.model_validate(site)


def test_the_ledger_commands_do_what_their_page_says(here, sqlite):
    rig = Rig(sqlite).send([running(20, start=T0 + 600), *doubtful_peak().blocks(T0 + 4800)])
    (here / "starts.csv").write_text("time,event\n2026-01-05 06:10,start\n2026-01-09 14:00,trip\n")
    for arguments in commands("ledger.md"):
        millward(*arguments)
    actions = [entry["action"] for entry in rig.items("journal")[::-1] if entry["action"] != "raised"]
    assert actions == ["prior_damage_entered", "span_voided", "event_struck", "shaft_replaced", "starts_imported"]
    assert [start["time"] for start in rig.items("mills/sag1/starts")] == ["2026-01-05T04:10:00Z"]


def test_the_sql_example_runs(postgres_url):
    migrate(database := Database(postgres_url))
    Rig(database).send([running(30, amplitude_mpa=10)])
    with psycopg.connect(postgres_url) as connection:
        assert connection.execute(*examples("monitoring.md", "sql")).fetchone()[1] == pytest.approx(20, rel=0.01)
    database.close()


def test_the_publishers_example_sends_a_loggers_blocks(here, mosquitto):
    block = running(2)
    series = (block.channels[name] for name in ("pinion_torque", "pinion_bending", "pinion_speed"))
    logger = SimpleNamespace(blocks=lambda: [(T0, *series)], temperatures=lambda: {"pinion_temp_de": 55})
    with listening(mosquitto) as heard:
        exec(examples("sending.md", "python")[0].replace("mqtt://127.0.0.1:1883", mosquitto.url), {"logger": logger})
        wait_for(lambda: len(heard.messages) == 3)
    assert np.array_equal(heard.messages[0].channels["pinion_bending"], block.channels["pinion_bending"])
    assert heard.values[0].values == {"pinion_temp_de": 55}


def test_each_of_the_collectors_examples_fits_the_example_site():
    site = tomllib.loads(SITE.read_text())
    for example in examples("collecting.md", "toml"):
        assert Settings.model_validate(merged(site, tomllib.loads(example))).mills["sag1"].sources
