"""A failed sensor is named, and never makes a sick mill look well or a sound one sick."""

import math

import numpy as np
import pytest

from ingest.messages import Values
from tests.alarms.asking import active, after_s, drive, rules, tags, unwell
from tests.failure_run import PARTS
from tests.reference import T0, mill_table
from tests.rig import RATED_KNM, RATED_RPM, Rig
from tests.untidy import Signals, in_order, temperatures

# Years of the reference shaft at a bending amplitude of 43 MPa, and the slope of its S-N line.
LIFE_AT_86_MPA, SLOPE = 1.260, 5.517
LOADS = ["motor_torque", "pinion_torque", "pinion_bending", "pinion_speed"]


@pytest.mark.parametrize("others", [LOADS, ["pinion_bending", "pinion_torque"], ["pinion_bending"]])
def test_a_bending_gauge_that_falls_off_leaves_its_critical_alarm_standing(sqlite, others):
    signals = Signals(150, bending_mpa=94).only(*others)
    rig = Rig(sqlite).send(signals.fail("pinion_bending", signals.noise(0.05), 60.4).blocks())
    assert rig.timeline("bending_range") == [("raised", "critical")]
    assert active(rig) == {("bending_range", None): "critical", ("sensor_fault", "pinion_bending"): "warning"}
    status, (fault,) = drive(rig), rig.alarms("sensor_fault")
    assert (unwell(rig), status["bending_range_mpa"]) == ({"pinion_bending": "dead"}, None)
    assert after_s(status["faults"]["pinion_bending"]["since"]) == pytest.approx(60.4, abs=1.5)
    assert after_s(fault["raised_at"]) < 67 and "battery" in fault["advice"]
    assert not tags(rig, 150)["fit_to_start"]


@pytest.mark.parametrize("others", [LOADS, ["pinion_bending", "pinion_torque"]])
def test_a_gauge_that_gives_only_noise_from_the_outset_gives_no_life(sqlite, others):
    signals = Signals(120).only(*others)
    rig = Rig(sqlite).send(signals.fail("pinion_bending", signals.noise(0.4), -1).blocks())
    damage = rig.drive("damage")
    assert (damage["life_years"], unwell(rig), rules(rig)) == (None, {"pinion_bending": "dead"}, {"sensor_fault"})
    assert damage["coverage_pct"] < 1


@pytest.mark.parametrize("since_s", [-1, 20.3])
@pytest.mark.parametrize("as_values", [False, True])
def test_a_tacho_stuck_near_zero_does_not_silence_a_loaded_mill(sqlite, since_s, as_values):
    signals = Signals(150, bending_mpa=94).fail("pinion_speed", 0.3, since_s)
    speeds = signals.channels.pop("pinion_speed")[::1000] if as_values else []
    values = [Values(T0 + 2 * at, {"pinion_speed": float(rpm)}) for at, rpm in enumerate(speeds)]
    rig = Rig(sqlite).send(in_order(signals.blocks(block_s=1), values, temperatures(150, 72.0)))
    assert (drive(rig)["state"], unwell(rig)) == ("steady", {"pinion_speed": "dead"})
    assert active(rig) == {
        ("bending_range", None): "critical",
        ("delta_t", None): "critical",
        ("sensor_fault", "pinion_speed"): "warning",
    }
    assert rig.items("mills/sag1/starts") == []


def test_ripple_alone_shows_that_the_tacho_is_wrong(sqlite):
    rig = Rig(sqlite).send(Signals(90).only("pinion_torque", "pinion_speed").fail("pinion_speed", 0.3, -1).blocks())
    assert (drive(rig)["state"], unwell(rig), rules(rig)) == ("steady", {"pinion_speed": "dead"}, {"sensor_fault"})


def test_clipped_bending_is_a_lower_bound_that_still_alarms_and_clears_nothing(sqlite):
    channels = {"pinion_bending": {"unit": "MPa", "range": [-50, 50]}, "pinion_torque": {"unit": "kNm"}}
    signals = Signals(90, bending_mpa=180).only(*channels)
    signals.channels["pinion_bending"] = signals.channels["pinion_bending"].clip(-50, 50)
    rig = Rig(sqlite, mill_table(channels=channels)).send(signals.blocks())
    (alarm,) = rig.alarms("bending_range")
    assert (alarm["severity"], alarm["state"]) == ("critical", "unacknowledged")
    assert "at least 100 MPa" in alarm["advice"] and rig.drive("life")["life"].startswith("at most")
    assert (unwell(rig), drive(rig)["at_least"]) == ({"pinion_bending": "clipped"}, ["bending_range_mpa"])

    narrow = mill_table(channels=channels | {"pinion_bending": {"unit": "MPa", "range": [-15, 15]}})
    signals.channels["pinion_bending"] = signals.channels["pinion_bending"].clip(-15, 15)
    rig.configure(narrow)
    assert rig.send(signals.blocks(T0 + 90)).timeline("bending_range") == [("raised", "critical")]


@pytest.mark.parametrize("others", [LOADS, ["pinion_torque", "pinion_speed"], ["pinion_torque"]])
def test_critical_oscillation_stands_when_the_torque_then_reads_exactly_zero(sqlite, others):
    signals = Signals(150, ripple_pct=60).only(*others)
    for name in {"pinion_torque", "motor_torque"}.intersection(others):
        signals.fail(name, 0.0, 60.7)
    rig = Rig(sqlite).send(signals.blocks())
    assert rig.timeline("torque_oscillation") == [("raised", "critical")]
    assert unwell(rig) == {name: "dead" for name in others if "torque" in name}
    assert rig.drive("stops")["items"] == []


def test_the_motor_stands_in_for_a_flat_pinion_torque_and_no_life_grows(new_rig):
    table, lives = mill_table(), []
    table["drives"]["a"] |= PARTS
    for fails in (False, True):
        signals = Signals(300, ripple_pct=120, bending_mpa=40)
        rig = new_rig(table).send(signals.fail("pinion_torque", signals.noise(0.1), 60 if fails else 999).blocks())
        methods = rig.drive("damage")["methods"]
        lives.append([each["life_years"] for each in methods.values()])
        parts = rig.drive("components")
        lives[-1] += [parts["bearings"]["drive_end"]["l10_h"], parts["gears"]["pinion"]["contact"]["life_years"]]
    assert lives[1] == pytest.approx(lives[0], rel=0.02)
    assert (unwell(rig), methods["torsion"]["coverage_pct"]) == ({"pinion_torque": "dead"}, pytest.approx(100, abs=1))
    assert drive(rig)["peak_torque_pct"] is not None


def test_torque_that_is_dead_for_45_percent_of_the_time_leaves_the_bending_life_as_it_is(sqlite):
    signals = Signals(400, bending_mpa=70).only("pinion_torque", "pinion_bending", "pinion_speed")
    damage = Rig(sqlite).send(signals.fail("pinion_torque", signals.noise(0.3), 220).blocks()).drive("damage")
    assert damage["life_years"] == pytest.approx(LIFE_AT_86_MPA * (86 / 70) ** SLOPE, rel=0.03)
    assert damage["coverage_pct"] == pytest.approx(55, abs=0.5)


@pytest.mark.parametrize("since_s", [-1, 30])
def test_null_bending_is_missing_until_it_comes_back(sqlite, since_s):
    rig = Rig(sqlite).send(Signals(100).fail("pinion_bending", math.nan, since_s).blocks())
    (fault,) = rig.alarms()
    assert (fault["subject"], unwell(rig)) == ("pinion_bending", {"pinion_bending": "missing"})
    assert after_s(fault["raised_at"]) < since_s + 20
    assert active(rig.send(Signals(10).blocks(T0 + 100))) == {}


def test_a_logger_that_falls_silent_beside_the_thermometers_is_missing_unless_it_has_said_so(new_rig):
    for last, expected in ((False, dict.fromkeys(LOADS, "missing")), (True, {})):
        rig = new_rig().send(in_order(Signals(30).blocks(block_s=1, last=last), temperatures(90, 54.0)))
        assert unwell(rig) == expected


def test_a_channel_that_has_never_been_heard_has_no_health_and_raises_nothing(sqlite):
    rig = Rig(sqlite).send(Signals(200).only("pinion_torque").blocks())
    assert (drive(rig)["health"], rig.alarms()) == ({"pinion_torque": "good"}, [])


@pytest.mark.parametrize("speed_pct", [80, 50])
def test_bending_shows_the_speed_of_a_variable_speed_mill_without_a_tacho(sqlite, speed_pct):
    signals = Signals(60, bending_mpa=94, speed_pct=speed_pct).only("pinion_bending", "pinion_torque")
    rig = Rig(sqlite, mill_table(starter="vsd", channels=list(signals.channels))).send(signals.blocks())
    assert active(rig) == {("bending_range", None): "critical"}
    assert drive(rig)["bending_range_mpa"] == pytest.approx(94, rel=0.01)
    assert rig.drive("load-duration")["turns"] == pytest.approx(RATED_RPM * speed_pct / 100, rel=0.06)


def dual_mill(rig, first, second, channels):
    pairs = (
        [(name, block) for block in each.only(*channels).blocks(block_s=1)]
        for name, each in zip("ab", (first, second), strict=True)
    )
    return rig.send(in_order(*pairs))


@pytest.mark.parametrize("channels", [LOADS[:3], ["pinion_torque"], ["pinion_torque", "pinion_speed"]])
@pytest.mark.parametrize("idle", "ab")
@pytest.mark.parametrize("since_s", [-1, 30])
def test_one_drive_that_carries_all_the_load_is_uneven_sharing_and_no_dead_gauge(sqlite, channels, idle, since_s):
    heavy = Signals(90, torque_pct=[(since_s, 80), (since_s + 0.3, 160)])
    light = Signals(
        90, torque_pct=[(since_s, 80), (since_s + 0.3, 0)], ripple_pct=[(since_s, 14), (since_s + 0.3, 0)], seed=1
    )
    rig = dual_mill(
        Rig(sqlite, mill_table(dual=True, channels=channels)),
        *((light, heavy) if idle == "a" else (heavy, light)),
        channels,
    )
    assert rules(rig) == {"load_sharing"}
    assert rig.alarms()[0]["value"] == pytest.approx(160, abs=3)


@pytest.mark.parametrize("channels", [["pinion_torque"], ["pinion_torque", "pinion_speed"]])
@pytest.mark.parametrize("since_s", [-1, 30])
def test_a_dead_gauge_on_one_of_two_drives_is_no_uneven_sharing(sqlite, channels, since_s):
    dead = Signals(90, seed=1)
    dead.fail("pinion_torque", dead.noise(0.5), since_s)
    rig = dual_mill(Rig(sqlite, mill_table(dual=True, channels=channels)), Signals(90), dead, channels)
    assert [(each["rule"], each["drive"]) for each in rig.alarms()] == [("sensor_fault", "b")]


def test_a_gap_in_13_hours_of_standing_does_not_make_the_mill_fit_to_start(sqlite):
    def standing(hours, start):
        return Signals(3600 * hours, torque_pct=0, speed_pct=0, rate_hz=2.0).blocks(start, block_s=3600)

    rig = Rig(sqlite).send(standing(7, T0))
    assert tags(rig, 7 * 3600)["fit_reason"] == "fit"
    rig.send(standing(6, T0 + 7 * 3600 + 15))
    assert tags(rig, 13 * 3600 + 15)["fit_reason"] == "bar_first"


def test_a_gauge_under_suspicion_already_makes_the_mill_unfit(sqlite):
    signals = Signals(33)
    rig = Rig(sqlite).stream(signals.fail("pinion_bending", signals.noise(0.05), 30).blocks(block_s=1, last=False))
    assert (rig.alarms(), tags(rig, 33)["fit_reason"]) == ([], "sensor_fault")


@pytest.mark.parametrize("despike", [False, True])
@pytest.mark.parametrize("channel", LOADS)
@pytest.mark.parametrize("running", [False, True])
def test_a_channel_that_goes_to_its_rail_raises_no_process_alarm_and_does_no_damage(new_rig, despike, channel, running):
    level = {"motor_torque": 250, "pinion_torque": 5 * RATED_KNM, "pinion_bending": 400, "pinion_speed": 500}[channel]
    signals, table = Signals(90, torque_pct=100 * running, speed_pct=100 * running), mill_table(despike=despike)
    sound = new_rig(table).send(signals.blocks()).drive("damage")["damage"]
    rig = new_rig(table).send(signals.fail(channel, level + signals.noise(0.01), 40.9).blocks())
    assert (rules(rig), unwell(rig).keys(), rig.items("mills/sag1/starts")) == ({"sensor_fault"}, {channel}, [])
    assert rig.drive("damage")["damage"] <= 1.05 * sound + 1e-12


def test_an_oscillation_that_rattles_the_teeth_is_critical_and_no_noisy_gauge(sqlite):
    signals = Signals(60)
    swing = np.sin(2 * np.pi * 6.7 * signals.time_s)
    rattle_pct = np.convolve((swing < -0.5) * signals.noise(8), np.ones(3), "same")
    signals.channels["pinion_torque"] += (90 * swing + rattle_pct) / 100 * RATED_KNM
    rig = Rig(sqlite, mill_table(despike=False)).send(signals.only("pinion_torque", "pinion_speed").blocks())
    assert (unwell(rig), rig.timeline("torque_oscillation")) == ({}, [("raised", "critical")])


def test_a_mesh_at_the_mains_frequency_is_no_hum_on_the_bending(sqlite):
    signals = Signals(30, bending_mpa=10, speed_pct=100 * 50 / (21 * RATED_RPM / 60))
    signals.channels["pinion_bending"] += 6 * np.sin(2 * np.pi * 50 * signals.time_s)
    assert Rig(sqlite, mill_table(starter="vsd")).send(signals.blocks()).alarms() == []


def test_a_tacho_that_loses_every_other_pulse_is_implausible_until_it_is_mended(sqlite):
    signals = Signals(90)
    rig = Rig(sqlite).send(signals.fail("pinion_speed", signals.channels["pinion_speed"] / 2, 20.4, 60).blocks())
    (fault,) = rig.alarms()
    assert fault["subject"] == "pinion_speed" and after_s(fault["raised_at"]) < 30 < 60 < after_s(fault["cleared_at"])
    assert rig.drive("load-duration")["turns"] == pytest.approx(1.5 * RATED_RPM, rel=0.03)


def test_a_shared_receiver_that_dies_takes_all_gauges_and_not_the_tacho(sqlite):
    signals = Signals(100, bending_mpa=94)
    for name in LOADS[:3]:
        signals.fail(name, signals.noise(0.05), 50)
    rig = Rig(sqlite).send(signals.blocks())
    assert (unwell(rig), drive(rig)["state"]) == (dict.fromkeys(LOADS[:3], "dead"), "steady")


def test_a_gauge_that_works_again_is_believed_again(sqlite):
    signals = Signals(140, bending_mpa=[(60, 94), (61, 20)])
    rig = Rig(sqlite).send(signals.fail("pinion_bending", signals.noise(0.05), 50, 90).blocks())
    fault, bending = rig.alarms("sensor_fault") + rig.alarms("bending_range")
    assert active(rig) == {} and 90 < after_s(fault["cleared_at"]) < after_s(bending["cleared_at"])


def test_a_dead_gauge_is_not_believed_again_while_the_mill_stands(sqlite):
    signals = Signals(200, torque_pct=[(60, 100), (60.1, 0)], speed_pct=[(60, 100), (70, 0)])
    rig = Rig(sqlite).send(signals.fail("pinion_bending", signals.noise(0.05), 30).blocks())
    assert (unwell(rig), tags(rig, 200)["fit_reason"]) == ({"pinion_bending": "dead"}, "sensor_fault")


@pytest.mark.parametrize("channels", [LOADS, ["pinion_bending"]])
def test_a_realignment_from_94_to_8_mpa_clears(sqlite, channels):
    rig = Rig(sqlite).send(Signals(80, bending_mpa=[(50, 94), (50.5, 8)]).only(*channels).blocks())
    assert (rules(rig), active(rig)) == ({"bending_range"}, {})


@pytest.mark.parametrize("channels", [LOADS, ["pinion_torque"]])
def test_an_emptied_mill_clears_its_oscillation(sqlite, channels):
    signals = Signals(140, torque_pct=[(50, 100), (80, 15)], ripple_pct=[(50, 60), (80, 3)]).only(*channels)
    rig = Rig(sqlite).send(signals.blocks())
    assert (rules(rig), active(rig)) == ({"torque_oscillation"}, {})


def test_the_fault_of_a_channel_that_leaves_the_configuration_ends(sqlite):
    rig = Rig(sqlite).send(Signals(40).fail("pinion_bending", 3.0, 20).blocks())
    rig.configure(mill_table(channels=["pinion_torque"]))
    assert rig.send([]).timeline("sensor_fault") == [("raised", "warning"), ("retired", "warning")]


def test_one_impossible_sample_is_a_fault_and_no_load(sqlite):
    signals = Signals(60)
    signals.channels["pinion_torque"][[10_000, 10_001]] = 1e9, -np.inf
    rig = Rig(sqlite, mill_table(despike=False)).send(signals.blocks())
    assert (rules(rig), active(rig)) == ({"sensor_fault"}, {}) and drive(rig)["peak_torque_pct"] < 110


@pytest.mark.parametrize(("lasts_s", "every_s"), [(0.6, 1), (2, 5), (3, 20)])
@pytest.mark.parametrize("channel", ["pinion_bending", "pinion_torque"])
def test_a_gauge_that_drops_out_again_and_again_stays_at_fault_and_changes_no_other_alarm(
    sqlite, channel, lasts_s, every_s
):
    signals = Signals(150, bending_mpa=94)
    for since_s in range(40, 150, every_s):
        signals.fail(channel, signals.noise(0.1), since_s + 0.3, since_s + 0.3 + lasts_s)
    rig = Rig(sqlite).send(signals.blocks())
    assert active(rig) == {("bending_range", None): "critical", ("sensor_fault", channel): "warning"}
    assert (len(rig.timeline("bending_range")), len(rules(rig))) == (1, 2)
    assert after_s(drive(rig)["faults"][channel]["since"]) < 105


@pytest.mark.parametrize(("channel", "level"), [("pinion_torque", 3 * RATED_KNM), ("pinion_bending", 400)])
def test_a_moment_at_a_rail_is_unmeasured_and_no_load(new_rig, channel, level):
    signals, table = Signals(90), mill_table(despike=False)
    sound = new_rig(table).send(signals.blocks()).drive("damage")["damage"]
    rig = new_rig(table).send(signals.fail(channel, level + signals.noise(0.01), 40.4, 42.0).blocks())
    assert rig.alarms() == [] and 0.9 * sound < rig.drive("damage")["damage"] <= 1.02 * sound


@pytest.mark.parametrize(("left", "fading_s"), [(0.01, 0.01), (0, 4), (0, 15)])
def test_a_bending_gauge_that_fades_to_cross_talk_or_to_nothing_clears_no_alarm(sqlite, left, fading_s):
    signals = Signals(130, bending_mpa=94)
    signals.channels["pinion_bending"] *= left + (1 - left) * np.exp(-(signals.time_s - 30).clip(0) / fading_s)
    signals.channels["pinion_bending"] += signals.noise(0.05)
    rig = Rig(sqlite).send(signals.blocks())
    assert (rig.timeline("bending_range"), unwell(rig)) == ([("raised", "critical")], {"pinion_bending": "dead"})


def test_a_mill_that_stalls_under_its_only_torque_gauge_has_a_start_and_a_peak_and_no_fault(sqlite):
    signals = Signals(50, torque_pct=0, speed_pct=0).only("pinion_torque", "pinion_speed")
    after_s = (signals.time_s - 20).clip(0)
    ringing = 1 - np.exp(-after_s / 0.2) * np.cos(2 * np.pi * 12 * after_s)
    signals.channels["pinion_torque"] += 2.3 * RATED_KNM * ringing * (after_s < 14)
    rig = Rig(sqlite).send(signals.blocks())
    assert (rules(rig), len(rig.items("mills/sag1/starts"))) == ({"peak_torque"}, 1)


def test_a_dead_gauge_beside_a_drive_that_always_carried_more_is_no_idling(sqlite):
    dead, channels = Signals(90, torque_pct=60, seed=1), ["pinion_torque", "pinion_speed"]
    dead.fail("pinion_torque", dead.noise(0.5), 40)
    rig = dual_mill(Rig(sqlite, mill_table(dual=True, channels=channels)), Signals(90, torque_pct=120), dead, channels)
    assert [each["drive"] for each in rig.alarms("sensor_fault")] == ["b"]
    assert rig.alarms("load_sharing")[0]["value"] == pytest.approx(60, abs=14)


@pytest.mark.parametrize("channel", ["motor_torque", "pinion_torque"])
def test_a_torque_that_steps_alone_in_a_run_up_is_blamed_and_makes_no_peak(sqlite, channel):
    signals = Signals(60, torque_pct=[(5, 0), (5.2, 120), (45, 100)], speed_pct=[(5, 0), (45, 100)])
    shifted = signals.channels[channel] + signals.channels[channel][-1]
    rig = Rig(sqlite).send(signals.fail(channel, shifted, 20.4).blocks())
    assert (rules(rig), unwell(rig)) == ({"sensor_fault"}, {channel: "implausible"})


@pytest.mark.parametrize("channel", ["motor_torque", "pinion_torque"])
def test_a_torque_that_dies_at_rest_is_blamed_at_the_next_start_and_the_other_is_not(sqlite, channel):
    torque_pct = [(20, 100), (20.1, 0), (50, 0), (50.1, 130), (70, 130), (70.1, 100)]
    signals = Signals(100, torque_pct=torque_pct, speed_pct=[(20, 100), (28, 0), (50, 0), (80, 100)])
    rig = Rig(sqlite).send(signals.fail(channel, signals.noise(0.3), 40).blocks())
    assert [(each["rule"], each["subject"]) for each in rig.alarms()] == [("sensor_fault", channel)]
