"""Each rule, from messages to what REST shows."""

from dataclasses import replace

import numpy as np
import pytest

from drivetrain.simulation import FAULTS, Barring, Behaviour, Mark, Pause, Rest, Run, scenario
from drivetrain.times import rfc3339
from ingest.messages import Event, Samples, Values
from tests.reference import T0, mill_table, reference_mill
from tests.rig import RATED_KNM, Rig, running, simulated

DAY_S = 86_400


def temperatures(since_s, until_s, delta_k):
    return [
        Values(T0 + at, {"pinion_temp_de": 52.1 + delta_k, "pinion_temp_nde": 52.1})
        for at in range(since_s, until_s, 7)
    ]


def bending(seconds, range_mpa):
    return Run(seconds, Behaviour(bending_range_mpa=range_mpa), start=False, stop=False)


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_raises_its_own_alarm_and_no_other(sqlite, fault):
    rig = Rig(sqlite, mill_table(dual=fault == "uneven_load"))
    rig.play(scenario(rig.mill, [fault], 100), block_s=20)
    assert {alarm["rule"] for alarm in rig.alarms()} == {FAULTS[fault](reference_mill(dual=True)).rule} - {None}
    assert all(len(alarm["advice"]) > 80 and "{" not in alarm["advice"] for alarm in rig.alarms())


@pytest.mark.parametrize("starter", ["lrs", "e-lrs", "grid", "vsd", "clutch"])
def test_a_healthy_dual_drive_mill_starts_once_and_raises_nothing(sqlite, starter):
    rig = Rig(sqlite, mill_table(dual=True, starter=starter))
    rig.play(scenario(rig.mill, [], 100), block_s=5)
    (start,) = rig.items("mills/sag1/starts")
    assert [drive["outcome"] for drive in start["drives"].values()] == ["completed"] * 2
    assert rig.alarms() == []


def test_the_published_alignment_job_gives_critical_clear_warning_clear(sqlite):
    rig, seen = Rig(sqlite), []
    for number, range_mpa in enumerate((88, 42, 73.5, 33.7)):
        rig.play([Rest(5), Run(40, Behaviour(bending_range_mpa=range_mpa)), Rest(5)], T0 + number * DAY_S / 2.5)
        (alarm,) = rig.alarms("bending_range")
        seen.append(alarm["severity"] if alarm["active"] else "clear")
    assert seen == ["critical", "clear", "warning", "clear"]


def test_bending_must_last_and_clears_only_under_the_deadband(sqlite):
    rig = Rig(sqlite).play([bending(30, 40), bending(7, 60), bending(30, 40)])
    assert rig.alarms() == []
    rig.play([bending(30, 52), bending(30, 46)], T0 + 67)
    assert rig.timeline("bending_range") == [("raised", "warning")]
    (alarm,) = rig.play([bending(30, 44)], T0 + 127).alarms()
    assert (alarm["state"], alarm["active"], alarm["limit"], alarm["drive"]) == ("returned", False, 50, "a")
    assert alarm["value"] == pytest.approx(52, abs=0.5)


def test_neither_a_stop_nor_missing_data_clears_bending_or_delta_t(sqlite):
    sick = Behaviour(bending_range_mpa=60, delta_t_k=11)
    rig = Rig(sqlite).play([Rest(5), Run(80, sick), Rest(120), Pause(3600), Rest(120)])
    assert {alarm["rule"]: alarm["active"] for alarm in rig.alarms()} == {"bending_range": True, "delta_t": True}


def test_delta_t_is_raised_at_the_time_of_the_data_plus_the_delay_across_a_restart(database):
    rig = Rig(database).send(temperatures(0, 50, 8.0) + temperatures(50, 100, 0.0) + temperatures(100, 130, -9.0))
    assert rig.alarms() == []
    (alarm,) = rig.send(temperatures(130, 200, -9.0)).alarms()
    assert (alarm["raised_at"], alarm["value"], alarm["severity"]) == (rfc3339(T0 + 160), pytest.approx(9), "warning")
    assert "non-drive end" in alarm["advice"] and "realign the whole drivetrain" in alarm["advice"]
    assert rig.get("mills/sag1")["drives"]["a"]["delta_t_k"] == pytest.approx(-9)


def test_delta_t_does_not_count_while_the_mill_stands(sqlite):
    assert Rig(sqlite).send([Event(T0, "switch_off"), *temperatures(1, 200, 20)]).alarms() == []


def test_after_acknowledge_and_clear_the_next_excess_is_a_new_alarm(database):
    rig = Rig(database).send(temperatures(0, 100, 9))
    (first,) = rig.alarms()
    assert rig.post(f"alarms/{first['id']}/ack", who="shift lead", why="seen")["state"] == "acknowledged"
    assert rig.send(temperatures(100, 120, 3)).items("alarms") == []
    (second,) = rig.send(temperatures(120, 220, 9)).items("alarms")
    assert second["id"] != first["id"] and second["state"] == "unacknowledged"
    (entry,) = rig.items("journal", action="acknowledged")
    assert (entry["alarm_id"], entry["who"], entry["why"]) == (first["id"], "shift lead", "seen")


def test_a_rise_in_severity_calls_the_operator_again(sqlite):
    rig = Rig(sqlite).send(temperatures(0, 100, 9))
    rig.post(f"alarms/{rig.alarms()[0]['id']}/ack")
    (alarm,) = rig.send(temperatures(100, 200, 16)).alarms()
    assert (alarm["state"], alarm["severity"], alarm["limit"]) == ("unacknowledged", "critical", 15)


@pytest.mark.parametrize(("channel", "knm"), [("pinion_torque", -2.6 * RATED_KNM), ("motor_torque", 2.6 * 49.906)])
def test_one_sample_of_either_shaft_and_sign_latches_peak_torque_until_acknowledged(sqlite, channel, knm):
    block = running(30)
    block.channels["motor_torque"] = np.full(30_000, 49.906)
    block.channels[channel][12_345] = knm
    rig = Rig(sqlite, mill_table(despike=False)).send([block])
    (alarm,) = rig.alarms("peak_torque")
    assert (alarm["active"], alarm["severity"], alarm["value"]) == (True, "critical", pytest.approx(260, abs=0.1))
    assert alarm["raised_at"] == rfc3339(T0 + 12.345)
    assert rig.post(f"alarms/{alarm['id']}/ack")["state"] == "normal"


def test_a_radio_error_raises_no_alarm_adds_no_damage_and_is_recorded(sqlite):
    clean, broken = running(30), running(30, start=T0 + 30)
    broken.channels["pinion_torque"][9000:9040] = 5 * RATED_KNM
    rig = Rig(sqlite).send([clean, broken])
    assert rig.alarms() == [] and rig.drive("damage")["methods"]["torsion"]["damage"] == 0
    (repair,) = rig.drive("repairs")["items"]
    assert (repair["time"], repair["channel"], repair["samples"]) == (rfc3339(T0 + 39), "pinion_torque", 40)


def test_a_clipped_peak_is_reported_as_at_least(sqlite):
    table = mill_table(
        channels={"pinion_torque": {"unit": "kNm", "range": [-600, 600]}, "pinion_speed": {"unit": "rpm"}}
    )
    rig = Rig(sqlite, table)
    messages = list(simulated(rig.mill, [Rest(5), Run(20, Behaviour(switch_on_pct=300))]))
    for _, message in messages:
        if isinstance(message, Samples) and message.length:
            message.channels["pinion_torque"].clip(-600, 600, out=message.channels["pinion_torque"])
    (start,) = rig.send(messages).items("mills/sag1/starts")
    assert start["drives"]["a"]["at_least"] and "at least 213 %" in rig.alarms("peak_torque")[0]["advice"]


def test_barring_is_no_start_and_its_peak_is_no_peak_torque(sqlite):
    rig = Rig(sqlite, mill_table(dual=True)).play(
        [Rest(5), Barring(100, replace(Behaviour(), barring_peak_pct=238)), Rest(20)]
    )
    assert rig.alarms() == [] and rig.items("mills/sag1/starts") == []
    assert rig.drive("barrings")["items"][0]["peak_pct"] == pytest.approx(238, rel=0.02)


def test_the_start_count_rises_past_five_and_clears_when_it_is_back_within(database):
    rig = Rig(database).send(Event(T0 + day * DAY_S, "switch_on") for day in range(5))
    assert rig.alarms() == []
    (alarm,) = rig.send([Event(T0 + 5 * DAY_S, "switch_on")] * 2).alarms()
    assert (alarm["rule"], alarm["drive"], alarm["value"], alarm["raised_at"]) == (
        "start_count",
        None,
        6,
        rfc3339(T0 + 5 * DAY_S),
    )
    (alarm,) = rig.send([Event(T0 + 45 * DAY_S, "switch_off"), Event(T0 + DAY_S, "switch_on")]).alarms()
    assert (alarm["active"], alarm["cleared_at"]) == (False, rfc3339(T0 + 30 * DAY_S))
    assert len(rig.items("mills/sag1/starts")) == 6


def test_events_alone_show_a_start_without_barring(sqlite):
    events = [(0, "switch_off"), (13, "barring_on"), (13.2, "barring_off"), (14, "switch_on"), (20, "trip")]
    rig = Rig(sqlite).send(Event(T0 + hour * 3600, kind) for hour, kind in events)
    assert rig.alarms() == []
    (alarm,) = rig.send([Event(T0 + 33 * 3600, "switch_on")]).alarms()
    assert (alarm["rule"], alarm["value"]) == ("unbarred_start", 13)


def test_a_new_alignment_is_the_new_baseline(sqlite):
    steps = [Mark("aligned"), bending(30, 20), bending(40, 32), Mark("aligned"), bending(40, 32)]
    assert Rig(sqlite).play(steps).timeline("alignment_change") == [("raised", "warning"), ("cleared", "warning")]


def test_a_mill_sets_its_own_limits(sqlite):
    rig = Rig(sqlite, mill_table(limits={"delta_t": {"warning": 3, "critical": 4, "delay_s": 0}}))
    (alarm,) = rig.send(temperatures(0, 1, 5)).alarms()
    assert (alarm["severity"], alarm["limit"], alarm["raised_at"]) == ("critical", 4, rfc3339(T0))
