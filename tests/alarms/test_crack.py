"""The alarm on a crack that an inspection has found."""

import math

import pytest
from scipy.integrate import quad

from alarms import register
from drivetrain.times import rfc3339
from ingest.ledger_edits import Author, edit, judge_found_cracks
from service.plant.reading import read_tags
from service.reports.report import report_html
from service.views.mills import mill_views
from storage import schema
from storage.tables import records
from storage.tables.names import Names
from tests.reference import T0, mill_table
from tests.rig import RATED_RPM, Rig, running
from tests.shaft_run import ShaftRun

INSPECTIONS = "mills/sag1/drives/a/inspections"
RAISED, CRITICAL = ("raised", "warning"), ("raised", "critical")


def paris_days(from_mm, to_mm, range_mpa):
    """Of running, with the defaults, for a crack that is over the threshold."""

    def turns_a_metre(depth_m):
        beta = math.pi * depth_m / 0.64
        shape = 1.84 / math.pi * math.sqrt(math.tan(beta) / beta) / math.cos(beta)
        shape *= 0.923 + 0.199 * (1 - math.sin(beta)) ** 4
        return 1 / (1.36e-10 * (shape * 2.2 * range_mpa * math.sqrt(math.pi * depth_m)) ** 2.25)

    return quad(turns_a_metre, from_mm / 1000, to_mm / 1000)[0] / RATED_RPM / 1440


def watched(database, amplitude_mpa, **drive_keys):
    table = mill_table()
    table["drives"]["a"] |= drive_keys
    return ShaftRun(table, Rig(database, table)).run(120, amplitude_mpa)


def tags(rig):
    with rig.service.scope() as scope:
        (status,) = mill_views(scope, ["sag1"])
        return read_tags(rig.mill, status, register.select(scope.connection, register.OPEN), rig.now)


def test_a_crack_past_the_critical_depth_is_critical_at_once_and_the_life_no_longer_applies(database):
    rig = Rig(database).send([running(60, 7.5, rate_hz=250)])
    rig.now = T0 + 70
    assert tags(rig).values["fit_to_start"]
    rig.post(INSPECTIONS, crack_depth_mm=170)
    assert rig.timeline("crack") == [CRITICAL] and "has reached the critical depth" in rig.alarms("crack")[0]["advice"]
    shown = tags(rig)
    assert (shown.values["fit_reason"], shown.values["critical_bits"]) == ("critical_alarm", 1 << 16)
    assert shown.drives["a"]["life_years"] is None
    damage = rig.drive("damage")
    for view in (rig.drive("life"), damage, *damage["methods"].values()):
        assert (view["life_years"], view["life"]) == (None, "no longer applies") and "170 mm" in view["reason"]
    assert rig.drive("what-if")["now"] is rig.drive("life")["range"] is None
    with rig.service.scope() as scope:
        assert (
            scope.connection.scalar(schema.drives.select().with_only_columns(schema.drives.c.status)).get("life_years")
            is None
        )
        assert "Do not run the mill" in report_html(scope, ["sag1"], "Report", (T0, T0 + 70))
    assert rig.send([running(120, 7.5, start=T0 + 80, rate_hz=250)]).timeline("crack") == [CRITICAL]


@pytest.mark.parametrize("ending", ["inspected", "corrected", "replaced"])
def test_the_alarm_ends_with_the_crack(sqlite, ending):
    rig = watched(sqlite, 7.5).inspect(170).rig
    found_at, rig.now = rig.now, rig.now + 100
    rig.post(INSPECTIONS, crack_depth_mm=None, time=rfc3339(found_at - 50))
    assert rig.timeline("crack") == [CRITICAL]
    if ending == "replaced":
        with edit(sqlite, "sag1", rig.mill, Author("planner", "", rig.now)) as change:
            change.replace_shaft("a", rig.now)
    else:
        rig.post(INSPECTIONS, crack_depth_mm=None, time=rfc3339(found_at if ending == "corrected" else rig.now))
    assert rig.timeline("crack") == [CRITICAL, ("cleared", "critical")] and not rig.drive("life")["cracked"]


def test_an_assumed_flaw_never_alarms_however_fast_it_would_grow(sqlite):
    assert not watched(sqlite, 45).inspect(None).run(120, 45).store().alarms("crack")


def test_a_corrected_depth_eases_the_alarm(sqlite):
    rig = watched(sqlite, 7.5).inspect(170).inspect(1.7).rig
    assert rig.timeline("crack") == [CRITICAL, ("eased", "warning")]
    assert "1.7 mm in the pinion shaft, which does not grow" in rig.alarms("crack")[0]["advice"]


def test_the_alarm_turns_critical_as_the_crack_grows_with_nobody_looking(sqlite):
    run = watched(sqlite, 10, crack_growth={"threshold_mpa_sqrt_m": 0}).inspect(1)
    outlook = run.book.crack.outlook
    days = paris_days(1, outlook.critical_mm, 20.0)
    assert outlook.days == pytest.approx(days, rel=0.03) and days > 32
    assert run.rig.drive("crack")["years_to_critical"] * 365.25 == pytest.approx(outlook.days, rel=0.03)
    run.time += (outlook.days - 31) * 86_400
    assert run.run(120, 10).store().timeline("crack") == [RAISED]
    run.time += 2 * 86_400
    assert run.run(120, 10).store().timeline("crack") == [RAISED, ("escalated", "critical")]
    assert run.book.crack.outlook.days == pytest.approx(29, abs=0.7)


def test_measured_cycles_grow_the_crack_by_paris_law(sqlite):
    crack = watched(sqlite, 45).inspect(20).run(600, 45).book.crack
    assert paris_days(20, crack.depths_mm[0], 90.1) * 86_400 == pytest.approx(600, rel=0.02)


def test_more_bending_turns_it_critical_within_minutes(sqlite):
    run = watched(sqlite, 7.5).inspect(5).run(120, 40)
    assert run.store().timeline("crack") == [RAISED, ("escalated", "critical")]


def test_neither_a_dead_gauge_nor_standing_eases_it_but_a_realignment_does(sqlite):
    run = watched(sqlite, 16).inspect(5)
    days = run.book.crack.outlook.days
    assert days == pytest.approx(paris_days(5, run.book.crack.outlook.critical_mm, 32.2), rel=0.03)
    run.run(60, 0).retract("pinion_bending", 60)
    run.run(300, 16, blind=["pinion_bending"]).run(300, 3, bending_clipped=True).stand(300)
    assert run.book.crack.outlook.days <= days and run.book.crack.outlook.depth_mm > 5
    assert run.run(300, 3).store().timeline("crack") == [CRITICAL, ("eased", "warning")]


@pytest.mark.parametrize(("depth_mm", "first"), [(0.5, RAISED), (3, CRITICAL), (170, CRITICAL)])
def test_without_samples_the_bending_limit_is_assumed(sqlite, depth_mm, first):
    rig = Rig(sqlite)
    rig.post(INSPECTIONS, crack_depth_mm=depth_mm)
    crack = rig.drive("crack")
    assert rig.timeline("crack") == [first] and "50 MPa is assumed" in crack["reason"]
    if depth_mm == 3:
        expected = paris_days(3, crack["critical_depth_mm"], 50)
        assert crack["years_to_critical"] * 365.25 == pytest.approx(expected, rel=0.01)


def test_a_crack_that_the_first_release_stored_alarms_when_the_service_starts(database):
    rig = Rig(database).send([running(60, 7.5, rate_hz=250)])
    with database.write() as connection:
        record = records.Record("inspection", T0 + 100, "", {"crack_depth_mm": 170.0, "who": "Thandi", "note": ""})
        records.write(connection, [(Names().drive(connection, "sag1", "a"), record)])
    for _ in range(2):
        judge_found_cracks(database, rig.settings.mills, rig.now)
    assert rig.timeline("crack") == [CRITICAL] and rig.drive("life")["cracked"]
