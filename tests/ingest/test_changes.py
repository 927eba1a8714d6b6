"""Mills, drives and channels that leave the configuration, and a mill that gets another key."""

import numpy as np
import pytest
from msgspec.structs import replace

from alarms import outbox
from drivetrain.errors import InputError
from ingest.ledger_edits import Author, edit
from ingest.messages import Event, Values
from ingest.mill_changes import rename_mill, retire_absent_mills
from ingest.offline import count_offline
from ingest.pipeline.mill import MillPipeline
from service.plant.leftovers import find_leftovers
from service.plant.registers import stored_slots
from service.reports.alarm_mail import alarm_mail
from storage.leases import Leases
from storage.tables import checkpoints, inspections
from tests.reference import T0, mill_table
from tests.rig import RATED_KNM, Rig, running

GAUGES, ENDS = ["pinion_torque", "pinion_bending", "pinion_speed"], ["pinion_temp_de", "pinion_temp_nde"]
AUTHOR = Author("Ann", "the plant's new names", T0 + 5000)


def table(channels, **keys):
    return mill_table(channels=channels, despike=False, trunnions={}, **keys)


def hot(seconds, start=T0):
    noise = np.random.default_rng(0).normal(0, 0.1, (seconds, 2)) + (62, 50)
    return [Values(start + second, dict(zip(ENDS, noise[second].tolist(), strict=True))) for second in range(seconds)]


def open_alarms(rig):
    return sorted((each["rule"], each["drive"]) for each in rig.items("alarms"))


def reconfigure(rig, mill):
    rig.configure(mill)
    return rig.send([])


def test_a_drive_whose_gauges_are_taken_off_goes_on_as_one_that_never_had_any(new_rig):
    rig = new_rig(table(GAUGES + ENDS)).send([running(80, amplitude_mpa=50, rate_hz=200, last=False), *hot(80)])
    assert open_alarms(rig) == [("bending_range", "a"), ("delta_t", "a")]
    damage = rig.drive("damage")["damage"]
    reconfigure(rig, table(ENDS))
    assert open_alarms(rig) == [("delta_t", "a")]
    assert rig.timeline("bending_range")[-1] == ("retired", "critical")
    assert rig.items("journal", action="channels_retired")[0]["details"] == {"retired": sorted(GAUGES)}
    assert rig.drive("damage")["damage"] == pytest.approx(damage, rel=0.02) and damage > 0

    later = [Event(T0 + 1000, "switch_off"), Event(T0 + 1000 + 13 * 3600, "switch_on"), *hot(80, T0 + 1000 + 13 * 3600)]
    never = new_rig(table(ENDS))
    shown = []
    for each in (rig, never):
        each.send(later).now = later[-1].time + 5
        status, tags = each.status()
        drive = status.drives["a"]
        shown.append((status.stale, drive.state, drive.bending_range_mpa, drive.peak_torque_pct, sorted(drive.latest)))
        shown.append((drive.health, tags.values["fit_reason"], open_alarms(each)))
    assert shown[:2] == shown[2:] and shown[0][:2] == (False, "steady") and ("unbarred_start", None) in shown[1][2]
    assert len(rig.items("journal", action="channels_retired")) == 1


def test_samples_are_no_longer_missed_and_the_alarm_for_them_ends(new_rig):
    rig = new_rig(table(GAUGES + ENDS)).send([running(5), *hot(5)])
    with rig.database.read() as connection:
        pipeline = MillPipeline("sag1", rig.mill, checkpoints.read(connection, ["sag1"])["sag1"].state)
    pipeline.watch_silence(130, T0 + 135)
    assert [each.rule for each in pipeline.out.findings] == ["stale_data"]
    rig.configure(table(ENDS))
    pipeline = MillPipeline("sag1", rig.mill, pipeline.save(), T0 + 140)
    pipeline.watch_silence(100, T0 + 240)
    assert "stale_data" in [each.rule for each in pipeline.out.retired] and not pipeline.out.findings


def test_the_motors_torque_stands_in_for_a_pinion_gauge_that_was_taken_off(new_rig):
    def with_motor(block, channels):
        both = block.channels | {"motor_torque": block.channels["pinion_torque"] / 5.65}
        return replace(block, channels={name: both[name] for name in channels})

    before, after = ["motor_torque", *GAUGES], ["motor_torque", *GAUGES[1:]]
    rig = new_rig(table(before)).send([with_motor(running(20), before)])
    reconfigure(rig, table(after)).send([with_motor(running(20, start=T0 + 20), after)])
    assert rig.drive("damage")["coverage_pct"] == 100 and not rig.alarms()


def test_an_alarm_with_two_sides_keeps_the_one_that_is_still_measured(new_rig):
    block = running(40)
    swing = np.sin(2 * np.pi * 7.3 * np.arange(40_000) / 1000)
    block.channels["pinion_torque"] *= 1 + 0.25 * swing
    block.channels["motor_torque"] = RATED_KNM / 5.65 * (1 + 0.2 * swing)
    rig = new_rig(table(["motor_torque", *GAUGES])).send([block])
    assert rig.alarms("torque_oscillation")[0]["severity"] == "critical"
    (alarm,) = reconfigure(rig, table(["motor_torque", *GAUGES[1:]])).alarms("torque_oscillation")
    assert (alarm["severity"], alarm["active"], alarm["value"]) == ("warning", True, pytest.approx(40, abs=1))


def test_the_damage_of_a_shaft_stays_an_alarm_without_its_gauges_but_not_without_the_shaft(new_rig):
    rig = new_rig(table(GAUGES + ENDS)).send([running(5)])
    with edit(rig.database, "sag1", rig.mill, AUTHOR) as change:
        change.enter_prior_damage("a", 0.9)
    assert open_alarms(reconfigure(rig, bare := table(ENDS))) == [("fatigue_life", "a")]
    del bare["drives"]["a"]["pinion_shaft"]
    assert open_alarms(reconfigure(rig, bare)) == []


def test_a_drive_that_leaves_takes_its_alarms_and_the_sharing_of_load_and_keeps_its_ledger(database):
    rig = Rig(database, table(GAUGES, dual=True))
    rig.send([("a", running(30)), ("b", running(30, amplitude_mpa=50, torque_knm=0.7 * RATED_KNM))])
    assert open_alarms(rig) == [("bending_range", "b"), ("load_sharing", None)]
    rig.post(f"alarms/{rig.alarms('load_sharing')[0]['id']}/shelve", duration_s=600, who="Ann", why="known")
    damage = rig.get("mills/sag1/drives/b/damage")["damage"]
    assert open_alarms(reconfigure(rig, table(GAUGES))) == []
    assert [each["drive"] for each in rig.items("journal", action="drive_retired")] == ["b"]
    if not database.is_sqlite:
        with database.read() as connection:
            shown = "SELECT drive FROM views.drives UNION SELECT drive FROM views.limits"
            assert connection.exec_driver_sql(shown).scalars().all() == ["a"]

    reconfigure(rig, table(GAUGES, dual=True))
    assert rig.get("mills/sag1/drives/b/damage")["damage"] == damage > 0
    rig.send([("b", running(30, amplitude_mpa=50, start=T0 + 100))])
    assert open_alarms(rig) == [("bending_range", "b")] and rig.items("journal", action="drive_returned")


def test_a_mill_that_leaves_is_retired_once_and_its_mail_does_not_say_that_all_is_well(database):
    rig = Rig(database, table(GAUGES)).send([running(30, amplitude_mpa=50), running(1, start=T0 + 60, torque_knm=900)])
    with edit(database, "sag1", rig.mill, AUTHOR) as change:
        change.enter_prior_damage("a", 0.9)
    assert len(open_alarms(rig)) == 3
    for _ in range(2):
        retire_absent_mills(database, ["ball1"], T0 + 6000)
    assert open_alarms(rig) == [] and len(rig.items("journal", action="retired")) == 3
    assert len(rig.items("journal", action="mill_retired")) == 1
    with rig.service.scope() as scope:
        notices = [each for each in outbox.read(scope.connection).values() if each.action == "retired"]
        assert alarm_mail(scope, notices[:1], is_digest=False).subject.startswith("No longer watched")
    # What is in the shaft is an alarm again as soon as the mill is back.
    assert open_alarms(rig.send([])) == [("fatigue_life", "a")] and rig.items("journal", action="mill_returned")


def rename_in(rig, key):
    rig.settings.mills[key] = rig.settings.mills.pop(next(iter(rig.settings.mills)))


def test_a_renamed_mill_has_all_of_its_history_and_goes_on_from_it(database):
    rig = Rig(database, table(GAUGES)).send([Event(T0, "switch_on"), running(30, amplitude_mpa=50)])
    with edit(database, "sag1", rig.mill, AUTHOR) as change:
        change.replace_shaft("a", T0 - 100)
    with database.write() as connection:
        slots = stored_slots(connection, {"sag1": rig.mill, "new": rig.mill})
    paths = ("starts", "drives/a/damage", "drives/a/rainflow", "drives/a/trends")
    before, entries = [rig.get(f"mills/sag1/{path}") for path in paths], rig.items("journal", mill="sag1")
    # The service has been started with the new key by mistake.
    count_offline(database, "new", rig.mill, [])

    rename_mill(database, "sag1", "new", AUTHOR)
    rename_in(rig, "new")
    assert [rig.get(f"mills/new/{path}") for path in paths] == before
    renamed, *earlier = rig.items("journal", mill="new")
    assert (renamed["action"], renamed["who"], renamed["details"]) == (
        "mill_renamed",
        "Ann",
        {"from": "sag1", "to": "new"},
    )
    assert earlier == entries and [each["mill"] for each in rig.items("alarms")] == ["new"]
    with database.write() as connection:
        assert inspections.fitted_at(connection, "new", "a") == T0 - 100
        assert stored_slots(connection, {"new": rig.mill})["new"] == slots["sag1"]
        assert {each.alarm.mill for each in outbox.read(connection).values()} == {"new"}
        # A mill that takes the old key inherits nothing.
        assert inspections.fitted_at(connection, "sag1", "a") is None
    count_offline(database, "new", rig.mill, [("a", running(30, start=T0 + 30))])
    assert rig.get("mills/new/drives/a/damage")["samples"] == 60_000
    rename_mill(database, "new", "sag1", AUTHOR)
    rename_in(rig, "sag1")
    assert rig.items("journal", mill="sag1")[-len(entries) :] == entries


def test_a_rename_that_would_lose_something_is_refused(database):
    rig = Rig(database, table(GAUGES)).send([running(2)])
    count_offline(database, "ball1", rig.mill, [("a", running(2))])
    with pytest.raises(InputError, match="has no mill 'sag2'; it has ball1, sag1"):
        rename_mill(database, "sag2", "sag3", AUTHOR)
    with pytest.raises(InputError, match="ball1 has a history of its own"):
        rename_mill(database, "sag1", "ball1", AUTHOR)
    worker = Leases(database, ["sag1"], "(site)")
    worker.renew()
    with pytest.raises(InputError, match="stop it first"):
        rename_mill(database, "sag1", "sag2", AUTHOR)
    worker.close()
    assert rig.drive("damage")["samples"] == 2000 and rig.items("journal") == []


def test_a_process_with_another_configuration_does_not_retire_a_mill_that_is_being_counted(database):
    rig = Rig(database, table(GAUGES)).send([running(1, torque_knm=900)])
    worker = Leases(database, ["sag1"], "(site)")
    worker.renew()
    retire_absent_mills(database, ["trial"], T0 + 60)
    worker.close()
    assert open_alarms(rig) == [("peak_torque", "a")]


def test_each_earlier_key_of_a_mill_is_known_with_the_alarms_that_were_published_under_it(database):
    Rig(database, table(GAUGES)).send([running(1, torque_knm=900)])
    for old, new in (("sag1", "second"), ("second", "third")):
        rename_mill(database, old, new, AUTHOR)
    with database.read() as connection:
        found = find_leftovers(connection, ["third", "sag1"])
    assert found == {key: {("peak_torque", "a", "")} for key in ("sag1", "second")}
