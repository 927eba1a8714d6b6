import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from drivetrain.simulation import Behaviour, Rest, Run, scenario
from ingest.messages import Event
from storage.database import Database
from storage.migrate import migrate
from tests.reference import T0, mill_table
from tests.rig import RATED_KNM, Rig


def test_schemathesis_finds_no_server_error_and_no_breach_of_the_schema(plant, tmp_path):
    database = Database(plant.database_url)
    migrate(database)
    rig = Rig(database)
    rig.play(scenario(rig.mill, ["hard_start", "misalignment", "heavy_barring"], 40), block_s=20)
    database.close()
    service = plant.serve("--role", "api")
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.mill" = "sag1"\n"path.drive" = "a"\n')
    checks = "not_a_server_error,response_schema_conformance,status_code_conformance,content_type_conformance"
    command = [Path(sys.executable).parent / "schemathesis", "run", f"{service.http.base_url}/openapi.json"]
    command += ["--checks", checks, "--seed", "1", "--phases", "fuzzing", "--exclude-path-regex", "stream"]
    command += ["--max-examples", os.environ.get("MILLWARD_TEST_EXAMPLES", "6"), "--suppress-health-check", "all"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + service.log()


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("mills/sag9", 404, "no mill 'sag9'"),
        ("mills/%00/starts", 404, "no mill"),
        ("mills/sag1/drives/z/damage", 404, "only a"),
        ("mills/sag1/drives/a/rainflow?signal=x", 422, "signal"),
        ("mills/sag1/drives/a/trends?from=2026-01-01T00:00:00", 422, "timezone"),
        ("mills/sag1/drives/a/trends?from=2020-01-01T00:00:00Z&resolution_s=1", 422, "resolution_s"),
        ("alarms?cursor=x", 422, "cursor"),
        ("alarms/7", 404, "no alarm 7"),
        ("nothing", 404, "Not Found"),
    ],
)
def test_an_error_is_a_problem_document_that_names_the_cause(sqlite, path, status, cause):
    answer = Rig(sqlite).http.get(f"/api/v1/{path}")
    assert (answer.status_code, answer.headers["content-type"]) == (status, "application/problem+json")
    assert answer.json()["status"] == status and cause in answer.json()["detail"]


def test_a_body_over_the_limit_is_refused(sqlite):
    assert Rig(sqlite).http.post("/api/v1/alarms/1/ack", json={"why": "x" * 70_000}).status_code == 413


@pytest.mark.parametrize("path", ["mills/sag1/starts", "mills/sag1/drives/a/events", "journal"])
def test_paging_gives_each_item_once(database, path):
    events = [Event(T0 + hour * 5000.123456, kind) for hour in range(25) for kind in ("switch_on", "aligned")]
    rig = Rig(database).send(events)
    pages = [rig.get(path, limit=1)]
    while pages[-1]["next_cursor"]:
        pages.append(rig.get(path, limit=3, cursor=pages[-1]["next_cursor"]))
    assert len(pages) > 1 and [item for page in pages for item in page["items"]] == rig.items(path)


def test_a_start_is_served_with_its_figures_waveform_stop_and_spectrum(database):
    behaviour = Behaviour(switch_on_pct=233, switch_on_rise_ms=25, short_circuit_pct=197)
    rig = Rig(database).play([Rest(5), Run(45, behaviour), Rest(5)], block_s=3)
    (start,) = rig.items("mills/sag1/starts")
    figures = start["drives"]["a"]
    assert (figures["switch_on_peak_pct"], figures["short_circuit_peak_pct"]) == pytest.approx((233, 197), rel=0.01)
    assert figures["switch_on_rise_ms"] == pytest.approx(25, abs=2)
    assert figures["comparison"]["switch_on"]["survey"]["deviations_over_mean"] == pytest.approx(0, abs=0.15)
    captures = {capture["cause"]: capture for capture in rig.drive("waveforms")["items"]}
    assert captures.keys() >= {"start", "stop"}
    text = rig.http.get(f"/api/v1/mills/sag1/drives/a/waveforms/{captures['start']['id']}").text
    rows = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)
    assert rows[0, 0] < -0.4 and np.diff(rows[:, 0]) == pytest.approx(0.001, abs=3e-6)
    assert text.startswith("time [s],motor_torque [kNm],pinion_torque [kNm]")
    assert rows[:, 2].max() == pytest.approx(2.33 * RATED_KNM, rel=0.01)
    assert rig.drive("stops")["items"][0]["kind"] == "normal"
    spectrum = rig.drive("spectra")["items"][0]
    (mesh,) = (peak for peak in spectrum["peaks"] if (peak["name"], peak["harmonic"]) == ("pinion_mesh", 1))
    line = round(21 * 176.106 / 60 / spectrum["resolution_hz"])
    assert spectrum["amplitudes_pct"][line] == pytest.approx(mesh["amplitude_pct"], rel=0.2)


def test_a_starter_going_out_of_tune_shows_as_a_trend_before_it_alarms(sqlite):
    rig = Rig(sqlite, mill_table(channels=["pinion_torque", "pinion_speed"]))
    for week in range(7):
        behaviour = Behaviour(switch_on_pct=130 + 8 * week, run_up_s=15, stop_s=15)
        rig.play([Rest(3), Run(5, behaviour)], T0 + week * 7 * 86_400, block_s=40, rate_hz=500)
    trend = rig.items("mills/sag1/starts", limit=1)[0]["drives"]["a"]["comparison"]["switch_on"]["trend"]
    assert (trend["rising"], trend["starts_to_limit"], rig.alarms("peak_torque")) == (True, 3, [])
