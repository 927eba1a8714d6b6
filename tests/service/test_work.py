"""Work that a person records over REST, and what an alignment is shown to have gained."""

import math
from dataclasses import replace

import pytest

from drivetrain.simulation import Rest, Run, healthy
from drivetrain.times import rfc3339
from ingest.messages import Values
from storage import schema
from storage.tables import checkpoints
from tests.reference import T0, mill_table
from tests.rig import Rig, running
from tests.untidy import doubtful_peak

DRIVE = "mills/sag1/drives/a"
HOUR_S = 3600
MARKUP = "<img src=x onerror=alert(1)> '; DROP TABLE journal; --"


def life_years(range_mpa):
    """Of the reference shaft, running without a break: 1.260 years at 86 MPa, on a slope of 5.517."""
    return 1.260 * (86 / range_mpa) ** 5.517


def stored(rig):
    """All that an edit may touch. A preview folds the tallies' inbox too."""
    tables = (schema.journal, schema.alarms, schema.outbox, schema.records, schema.tallies, schema.tally_inbox)
    with rig.database.read() as connection:
        return checkpoints.read(connection, ["sag1"]), [connection.execute(each.select()).all() for each in tables]


def refusal(rig, route, **body):
    answer = rig.http.post(f"/api/v1/{DRIVE}/{route}", json=body)
    return answer.status_code, answer.json()["detail"]


WORK = [
    ("events", {"type": "aligned"}, "aligned"),
    ("events", {"type": "pinion_adjusted", "time": rfc3339(T0 + 60)}, "pinion_adjusted"),
    ("prior-damage", {"damage": 0.6}, "prior_damage_entered"),
    ("strikes", {"time": rfc3339(T0 + 15)}, "event_struck"),
    ("voids", {"from": rfc3339(T0 + HOUR_S + 5), "to": rfc3339(T0 + HOUR_S + 10)}, "span_voided"),
    ("replacements", {}, "shaft_replaced"),
]


def test_a_preview_changes_nothing_and_tells_what_recording_then_does(database):
    rig = Rig(database).send([*doubtful_peak().blocks(), running(20, 60, start=T0 + HOUR_S)])
    effects = {}
    for route, body, action in WORK:
        body, before = body | {"who": "Ann", "why": MARKUP}, stored(rig)
        preview = rig.post(f"{DRIVE}/{route}/preview", **body)
        assert stored(rig) == before and not preview["recorded"], route
        effects[action] = done = rig.post(f"{DRIVE}/{route}", **body)
        for key in ("time", "until", "before", "after", "alignment"):
            assert done[key] == preview[key], (route, key)
        assert done["after"]["damage"] == pytest.approx(rig.drive("damage")["damage"])
        (entry,) = rig.items("journal", action=action)
        assert (entry["who"], entry["why"], entry["drive"]) == ("Ann", MARKUP, "a")

    prior, voided, replaced = (effects[each] for each in ("prior_damage_entered", "span_voided", "shaft_replaced"))
    assert prior["after"]["damage"] == pytest.approx(prior["before"]["damage"] + 0.6)
    assert [(each["rule"], each["severity"]) for each in prior["raises"]] == [("fatigue_life", "warning")]
    assert (voided["time"], voided["until"]) == (rfc3339(T0 + HOUR_S), rfc3339(T0 + 2 * HOUR_S))
    assert [each["rule"] for each in replaced["clears"]] == ["fatigue_life"] and replaced["after"]["damage"] == 0
    assert rig.drive("doubtful")["items"][0]["struck"]
    assert [each["type"] for each in rig.drive("events")["items"]] == ["aligned", "pinion_adjusted"]
    assert len(rig.items("journal", action=["aligned", "span_voided"])) == 2


def test_a_found_crack_is_previewed_with_the_alarm_that_it_would_raise(sqlite):
    rig = Rig(sqlite).send([running(20, 30)])
    preview = rig.post(f"{DRIVE}/inspections/preview", crack_depth_mm=170.0)
    assert [(each["rule"], each["severity"]) for each in preview["raises"]] == [("crack", "critical")]
    assert preview["after"]["life"] == "no longer applies"
    assert rig.alarms("crack") == [] and rig.drive("inspections")["items"] == []


def test_work_that_cannot_be_recorded_is_refused_with_its_cause(sqlite):
    rig = Rig(sqlite)
    rig.post(f"{DRIVE}/events", type="aligned")
    before = stored(rig)
    for route, body, cause in [
        ("events", {"type": "aligned"}, "on record"),
        ("events", {"type": "switch_on"}, "type"),
        ("events", {"type": "aligned", "tiem": rfc3339(T0)}, "tiem"),
        ("events", {"type": "aligned", "time": rfc3339(rig.now + HOUR_S)}, "once it is done"),
        ("replacements", {"why": "new", "time": "1960-01-01T00:00:00Z"}, "1970"),
        ("replacements", {"why": " "}, "why"),
        ("prior-damage", {"why": "estimate", "damage": 30}, "damage"),
        ("voids", {"why": "loose", "from": rfc3339(T0), "to": rfc3339(T0 + 5)}, "nothing to void"),
        ("strikes", {"why": "radio", "time": rfc3339(T0)}, "no doubtful event"),
    ]:
        status, detail = refusal(rig, route, **body)
        assert status == 422 and cause in detail, (route, detail)
    assert stored(rig) == before


def test_recording_work_does_not_make_a_silent_mill_look_alive(sqlite):
    rig = Rig(sqlite, mill_table(channels=["pinion_temp_de", "pinion_temp_nde"]))
    rig.send([Values(T0, {"pinion_temp_de": 55.0, "pinion_temp_nde": 52.0})])
    rig.post(f"{DRIVE}/events", type="pinion_adjusted")
    drive = rig.get("mills/sag1")["drives"]["a"]
    assert (drive["stale"], drive["data_time"]) == (True, rfc3339(T0))


def test_bending_that_grows_after_a_recorded_alignment_alarms(sqlite):
    rig = Rig(sqlite)
    rig.post(f"{DRIVE}/events", type="aligned", time=rfc3339(T0 - 60))
    rig.send([running(30, 10), running(40, 20, start=T0 + HOUR_S)])
    assert "40 MPa against 20 MPa" in rig.alarms("alignment_change")[0]["advice"]


def test_an_alignment_that_is_recorded_late_is_held_against_the_bending_that_followed_it(sqlite):
    rig = Rig(sqlite).send([running(30, 8), running(40, 21, start=T0 + HOUR_S)])
    for hour, second in ((2, 0), (3, 2)):
        # The second entry corrects the time of the first.
        rig.post(f"{DRIVE}/events", type="aligned", time=rfc3339(T0 + second))
        rig.send([running(40, 21, start=T0 + hour * HOUR_S)])
        (alarm,) = rig.alarms("alignment_change")
        assert alarm["active"] and "42 MPa against 16 MPa" in alarm["advice"]


def test_a_trial_run_within_the_job_is_not_taken_for_the_aligned_bending(sqlite):
    rig = Rig(sqlite).send([running(30, 20), running(30, 8, start=T0 + HOUR_S)])
    rig.post(f"{DRIVE}/events", type="aligned", time=rfc3339(T0 - 60))
    rig.send([running(30, 8, start=T0 + 2 * HOUR_S), running(30, 15, start=T0 + 3 * HOUR_S)])
    assert "30 MPa against 16 MPa" in rig.alarms("alignment_change")[0]["advice"]


@pytest.mark.parametrize(("work_s", "is_excused"), [(-90 * 86_400, False), (600, False), (1200, True)])
def test_only_work_after_a_thermometers_jump_explains_it_and_the_preview_warns_of_that(sqlite, work_s, is_excused):
    rig = Rig(sqlite, mill_table(channels=["pinion_temp_de", "pinion_temp_nde"]))

    def read(since_s, celsius):
        ends = {"pinion_temp_de": (celsius, 1.3), "pinion_temp_nde": (52, 0.7)}
        rig.send(
            Values(T0 + at, {name: level + 0.2 * math.sin(at * rate) for name, (level, rate) in ends.items()})
            for at in range(since_s, since_s + 900, 5)
        )

    read(0, 70), read(900, 53)
    cautions = rig.post(f"{DRIVE}/events", type="aligned", time=rfc3339(T0 + work_s))["cautions"]
    read(1800, 53)
    assert [each.split()[0] for each in cautions] == ["pinion_temp_de"] * is_excused
    assert [each["active"] for each in rig.alarms("delta_t")] == [not is_excused]


def test_dates_before_the_present_shaft_refuse_a_replacement_and_caution_an_inspection(sqlite):
    rig = Rig(sqlite)
    rig.post(f"{DRIVE}/replacements", why="new", time=rfc3339(T0 - HOUR_S))
    assert "fitted later" in refusal(rig, "replacements", why="older", time=rfc3339(T0 - 3 * HOUR_S))[1]
    rig.post(f"{DRIVE}/inspections", crack_depth_mm=None, time=rfc3339(T0))
    for before_s, words in ((2 * HOUR_S, "before the present shaft"), (60, "A later inspection")):
        (caution,) = rig.post(f"{DRIVE}/inspections/preview", crack_depth_mm=40.0, time=rfc3339(T0 - before_s))[
            "cautions"
        ]
        assert words in caution


def run_with(range_mpa, delta_t_k):
    return Run(60, replace(healthy("lrs"), bending_range_mpa=range_mpa, delta_t_k=delta_t_k, run_up_s=12))


def test_an_alignment_shows_the_running_before_and_after_it_and_the_life_gained(database):
    rig = Rig(database, mill_table(despike=False)).play([Rest(3), run_with(94, 7)], block_s=30, rate_hz=500)
    assert rig.http.get(f"/api/v1/{DRIVE}/alignment").status_code == 404
    waiting = rig.post(f"{DRIVE}/events", type="aligned", time=rfc3339(T0 + 600))["alignment"]
    assert waiting["before"]["bending_range_mpa"]["value"] == pytest.approx(94, rel=0.02)
    assert waiting["after"]["bending_range_mpa"] is None is waiting["gained_years"] and "after it" in waiting["reason"]

    rig.play([Rest(3), run_with(60, 2)], T0 + HOUR_S, block_s=30, rate_hz=500)
    # Neither the running after later work nor that of another day belongs to this alignment.
    rig.post(f"{DRIVE}/events", type="pinion_adjusted", time=rfc3339(T0 + 2 * HOUR_S))
    rig.play([Rest(3), run_with(75, 5)], T0 + 3 * HOUR_S, block_s=30, rate_hz=500)
    found = rig.drive("alignment", at=rfc3339(T0 + 600))
    before, after = found["before"], found["after"]
    assert [each["bending_range_mpa"]["value"] for each in (before, after)] == pytest.approx([94, 60], rel=0.02)
    assert before["delta_t_k"]["value"] > 2 * after["delta_t_k"]["value"] > 0
    assert after["delta_t_k"]["warming"] and not after["bending_range_mpa"]["warming"]
    assert [before["life_years"], after["life_years"]] == pytest.approx([life_years(94), life_years(60)], rel=0.12)
    assert found["gained_years"] == pytest.approx(life_years(60) - life_years(94), rel=0.12)
    assert rig.drive("alignment")["gained_years"] == pytest.approx(life_years(75) - life_years(60), rel=0.15)


def test_a_gauge_that_has_fallen_off_shows_no_gain(sqlite):
    dead = Run(60, replace(healthy("lrs"), dead_channel="pinion_bending", run_up_s=12), stop=False)
    rig = Rig(sqlite).play([Rest(3), run_with(94, 3), Rest(10), dead], block_s=30, rate_hz=500)
    found = rig.drive("alignment", at=rig.drive("stops")["items"][0]["time"])
    assert found["before"]["bending_range_mpa"]["value"] == pytest.approx(94, rel=0.02)
    assert found["after"]["bending_range_mpa"] is None is found["gained_years"]
