"""Recordings that are uploaded. The browser's side of this is in the acceptance tests."""

import tempfile

import numpy as np
import psutil
import pytest

from service.api import surveys
from storage import schema
from tests.rig import RATED_KNM, RATED_RPM, Rig
from tests.servers import wait_for

UPLOAD = "/api/v1/mills/sag1/drives/a/surveys"
NAME = "../../<img src=x onerror=alert(1)>\n.csv"


def recording(seconds=30):
    """A bending range of 94 MPa, in kPa under a wrong label."""
    time_s = np.arange(500 * seconds) / 500
    bending = 47_000 * np.sin(2 * np.pi * RATED_RPM / 60 * time_s)
    rows = (f"{time:.3f};{RATED_KNM};{value:.0f}" for time, value in zip(time_s, bending, strict=True))
    return "\n".join(["time [s];T1 [kNm];B1 [MPa]", *rows]).encode()


@pytest.fixture
def rig(sqlite, tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    rig = Rig(sqlite)
    with rig.http:
        yield rig
    assert list(scratch.iterdir()) == []


def settled(rig, survey):
    wait_for(lambda: rig.get(f"surveys/{survey['id']}")["state"] in ("opened", "done", "refused"), 200)
    return rig.get(f"surveys/{survey['id']}")


def test_a_recording_gets_its_columns_named_and_then_its_report_and_the_mill_keeps_nothing_of_it(rig):
    survey = settled(rig, rig.http.post(UPLOAD, params={"name": NAME}, content=recording()).json())
    assert survey["state"] == "refused" and survey["problem"].startswith("no column is named like a channel")
    assert [(each["key"], each["name"], each["unit"]) for each in survey["columns"]] == [
        ("1", "time", "s"),
        ("2", "T1", "kNm"),
        ("3", "B1", "MPa"),
    ]
    assert rig.http.get(f"/api/v1/surveys/{survey['id']}/report").status_code == 409

    options = {"columns": {"pinion_torque": "2", "pinion_bending": "B1"}, "units": {"pinion_bending": "kPa"}}
    options["start"] = "2025-03-04T05:06:00Z"
    begun = rig.post(f"surveys/{survey['id']}/analyze", **options)
    assert rig.http.post(f"/api/v1/surveys/{survey['id']}/open", json={}).status_code == 409
    survey = settled(rig, begun)
    assert (survey["state"], survey["progress"], survey["name"]) == ("done", 1, NAME)
    assert survey["channels"]["pinion_bending"]["unit_from"] == "option"
    assert [(each["rule"], round(each["value"])) for each in survey["alarms"]] == [("bending_range", 94)]
    assert survey["alarms"][0]["raised_at"].startswith("2025-03-04T05:06")
    page = rig.http.get(f"/api/v1/surveys/{survey['id']}/report").text
    assert "&lt;img src=x" in page and "<img src=x" not in page and "94 MPa" in page
    with rig.database.read() as connection:
        assert [
            table.name for table in schema.metadata.sorted_tables if connection.execute(table.select()).first()
        ] == []


def test_a_recording_that_ends_before_its_alarm_does_not_pass_for_sound(rig):
    named = recording(8).replace(b"T1", b"pinion_torque").replace(b"B1 [MPa]", b"pinion_bending [kPa]")
    survey = settled(rig, rig.http.post(UPLOAD, content=named).json())
    survey = settled(rig, rig.post(f"surveys/{survey['id']}/analyze"))
    (doubt,) = survey["doubts"]
    assert survey["alarms"] == [] and "94 MPa, over the limit of 50" in doubt


def test_a_file_past_the_limit_or_an_empty_one_is_refused_and_leaves_nothing(rig, monkeypatch):
    monkeypatch.setattr(surveys, "MOST_BYTES", 100_000)
    for content in (bytes(100_001), iter([bytes(60_000)] * 2)):
        answer = rig.http.post(UPLOAD, content=content)
        assert answer.status_code == 413 and "millward analyze" in answer.json()["detail"]
    assert rig.http.post(UPLOAD, content=b"").json()["detail"] == "the file is empty"
    assert rig.http.post(UPLOAD.replace("sag1", "sag9"), content=b"1").status_code == 404


def test_only_so_many_are_read_at_once_and_a_discarded_one_stops(rig):
    others = set(psutil.Process().children())
    begun = [rig.http.post(UPLOAD, content=b"1,2\n").json() for _ in range(3)]
    assert "try again" in rig.http.post(UPLOAD, content=b"1,2\n").json()["detail"]
    for survey in reversed(begun):
        assert rig.http.post(f"/api/v1/surveys/{survey['id']}/discard").status_code == 204
        assert rig.http.get(f"/api/v1/surveys/{survey['id']}").status_code == 404
    assert set(psutil.Process().children()) <= others
