"""What an alarm's page and a trend's marks are made of."""

import io
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from drivetrain.simulation import Rest, Run, healthy
from drivetrain.times import rfc3339
from ingest.messages import Event, Values
from tests.reference import T0, mill_table
from tests.rig import RATED_KNM, RATED_RPM, Rig, cut, running

DRIVE = "mills/sag1/drives/a"


def seconds(time):
    return datetime.fromisoformat(time).timestamp() - T0


def evidence(rig, rule):
    return rig.get(f"alarms/{rig.alarms(rule)[-1]['id']}/evidence")


def samples_of(rig, capture):
    text = rig.http.get(f"/api/v1/{DRIVE}/waveforms/{capture['id']}").text
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


@pytest.mark.parametrize("block_length", [40_000, 377])
def test_a_bending_alarm_keeps_the_signal_that_raised_it_however_that_is_cut(sqlite, block_length):
    rig = Rig(sqlite, mill_table(despike=False)).send(cut(running(40, 47), block_length))
    rig.now = T0 + 41
    found, raised_s = evidence(rig, "bending_range"), seconds(rig.alarms()[0]["raised_at"])
    assert len(rig.drive("waveforms")["items"]) == 1 and found["series"] == ["bending_range"]
    rows = samples_of(rig, found["waveform"])
    time_s = raised_s + 1 + np.arange(2000) / 1000
    assert rows["pinion_bending_MPa"] == pytest.approx(47 * np.sin(2 * np.pi * RATED_RPM / 60 * time_s), abs=0.1)
    assert (found["present"]["value"], found["present"]["stale"]) == (pytest.approx(94, abs=0.5), False)
    assert [(each["channel"], each["fault_then"], each["status_now"]) for each in found["channels"]] == [
        ("pinion_bending", None, "good"),
        ("pinion_speed", None, "good"),
    ]
    assert seconds(found["since"]) < raised_s < seconds(found["until"])


def test_a_peak_that_came_again_leads_to_its_worst_start(sqlite):
    starts = [Run(5, replace(healthy("lrs"), switch_on_pct=pct, run_up_s=12)) for pct in (210, 245, 220)]
    rig = Rig(sqlite).play([step for start in starts for step in (Rest(90), start)], block_s=30, rate_hz=500)
    found, (_, worst, _) = evidence(rig, "peak_torque"), rig.items("mills/sag1/starts")
    assert found["start_id"] == worst["id"] and found["present"] is None
    assert samples_of(rig, found["waveform"])["pinion_torque_kNm"].max() == pytest.approx(2.45 * RATED_KNM, rel=0.02)


def test_the_present_value_is_not_given_as_fresh_for_a_mill_that_stands_or_a_gauge_that_is_dead(sqlite):
    sick = replace(healthy("lrs"), bending_range_mpa=94, run_up_s=12)
    rig = Rig(sqlite).play([Rest(3), Run(30, sick)], block_s=30, rate_hz=500)
    rig.now = T0 + 85
    assert evidence(rig, "bending_range")["present"]["stale"]

    dead = Run(40, replace(sick, dead_channel="pinion_bending"), stop=False)
    rig.play([Rest(3), dead], T0 + 100, block_s=30, rate_hz=500)
    rig.now = T0 + 160
    found = evidence(rig, "bending_range")
    assert found["present"]["value"] is None and found["present"]["blind"]["channel"] == "pinion_bending"
    assert (found["channels"][0]["fault_then"], found["channels"][0]["status_now"]) == (None, "dead")
    assert evidence(rig, "sensor_fault")["channels"][0]["fault_then"]["status"] == "dead"

    rig.post(f"{DRIVE}/events", type="aligned", time=rfc3339(T0 + 90))
    rig.post(f"{DRIVE}/inspections", crack_depth_mm=None, time=rfc3339(T0 + 95))
    marks = rig.drive("marks")["items"]
    assert [each["kind"] for each in marks] == ["start", "alarm", "aligned", "inspection", "start", "blind", "alarm"]
    assert (marks[1]["severity"], marks[5]["channel"], marks[5]["end"]) == ("critical", "pinion_bending", None)
    # A blind span that began earlier reaches into a later trend.
    assert [each["kind"] for each in rig.drive("marks", **{"from": rfc3339(T0 + 1000)})["items"]] == ["blind"]


def test_alarms_of_the_whole_mill_and_of_slow_values_have_evidence_too(database):
    rig = Rig(database).send(Event(T0 + 600 * start, "switch_on") for start in range(6))
    rig.send(Values(T0 + 4000 + at, {"pinion_temp_de": 61.0, "pinion_temp_nde": 50.0}) for at in range(0, 120, 10))
    rig.now = T0 + 4120
    assert [evidence(rig, rule)["present"]["value"] for rule in ("start_count", "start_burst")] == [6, 6]
    found = evidence(rig, "delta_t")
    assert (found["present"]["value"], found["present"]["unit"], found["waveform"]) == (11, "K", None)
    assert found["series"] == ["delta_t", "pinion_temp_de", "pinion_temp_nde"]


def test_a_flood_of_marks_is_cut_short_and_says_so(sqlite):
    rig = Rig(sqlite).send(Event(T0 + 60 * at, "aligned") for at in range(205))
    marks = rig.drive("marks")
    assert marks["cut_short"] == ["aligned"] and [seconds(each["time"]) for each in marks["items"][::199]] == [
        300,
        12_240,
    ]
