"""Values that are sent only when they change: what they raise, what they may clear, and when they are missing."""

import random
from datetime import datetime

import pytest

from tests.gateway_site import BEGIN, DE, KEPWARE, NDE, POWER, RUN, GatewaySite, bare_mill, kepware_message, named_tags
from tests.plant import packet_of
from tests.reference import mill_table
from tests.rig import cut, running

ENDS = ("pinion_temp_de", "pinion_temp_nde")
RUNNING = {DE: 52.5, NDE: 50.0, POWER: 4100, RUN: True}
CRITICAL, CLEARED = ("raised", "critical"), ("cleared", "critical")


@pytest.fixture
def site(sqlite):
    return GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware"))).kepware(RUNNING).beat(100)


def warm(site, name, begin_c, end_c):
    """By a kelvin every 7 s."""
    step = 1 if end_c > begin_c else -1
    for celsius in range(begin_c + step, end_c + step, step):
        site.wait(7).kepware({name: celsius + 0.5 * (name == DE)})
    return site


def raised_at(site):
    return datetime.fromisoformat(site.commit().alarms("delta_t")[0]["raised_at"]).timestamp()


def test_one_end_that_rises_while_the_other_is_not_sent_again_alarms_after_the_delay(site):
    began = site.now
    warm(site.beat(1200), DE, 52, 82).beat(60)
    assert [severity for _, severity in site.timeline("delta_t")] == ["warning", "critical"]
    # The sixth step makes 8.5 K.
    assert raised_at(site) == pytest.approx(began + 1201 + 6 * 7 + 60, abs=0.01)
    assert (site.drive.delta_t_k, site.timeline("sensor_fault")) == (32.5, [])


@pytest.mark.parametrize("step", [{DE: 82.5}, {NDE: 20.0}])
def test_one_single_step_alarms_after_the_delay_with_no_further_message(site, step):
    stepped = site.kepware(step).now
    assert site.wait(59).timeline("delta_t") == []
    assert site.restart().wait(3).timeline("delta_t") == [CRITICAL]
    assert raised_at(site) == pytest.approx(stepped + 60, abs=0.01)
    assert set(site.drive.health.values()) == {"good"}
    assert site.kepware(RUNNING).beat(40).timeline("delta_t") == [CRITICAL, CLEARED]


def test_a_step_that_is_undone_within_the_delay_raises_nothing(site):
    site.kepware({DE: 82.5}).wait(40).kepware({DE: 53.0}).wait(70)
    assert site.timeline("delta_t") == site.timeline("sensor_fault") == []


def test_a_gateway_that_sends_its_changes_late_does_not_restart_the_delay(site):
    for number in range(8):
        site.wait(12).send(KEPWARE, kepware_message(site.now - 11 * (number % 2), {DE: 62.0 + number / 10}))
    assert site.wait(2).timeline("delta_t") == [("raised", "warning")]


@pytest.mark.parametrize("kind", ["values", "own topics", "one document"])
def test_any_source_can_be_said_to_send_on_change(sqlite, kind):
    tags = {
        "values": [],
        "own topics": [{"topic": f"plant/sag1/{end}", "channel": end} for end in ENDS],
        "one document": [{"topic": "plant/sag1", "field": end, "time_field": "ts", "channel": end} for end in ENDS],
    }[kind]
    site = GatewaySite(sqlite, bare_mill(tags, ENDS, on_change=True))

    def send(end, celsius):
        if kind == "values":
            site.send("mills/sag1/a/values", {"time": site.now, "values": {end: celsius}})
        else:
            site.send(
                *(
                    (f"plant/sag1/{end}", celsius)
                    if kind == "own topics"
                    else ("plant/sag1", {"ts": site.now, end: celsius})
                )
            )

    send(ENDS[1], 50.0)
    for minute in range(15):
        send(ENDS[0], 51 + minute % 3 / 2)
        site.wait(60)
    send(ENDS[0], 81.0)
    assert site.wait(62).timeline("delta_t") == [CRITICAL]
    assert site.timeline("sensor_fault") == site.causes == []


def test_another_tag_of_the_gateway_never_becomes_a_temperature(site):
    site.kepware({NDE: 50.5}).beat(100)
    assert {name: site.drive.latest[name].value for name in ENDS} == {ENDS[0]: 52.5, ENDS[1]: 50.5}
    assert site.timeline("delta_t") == site.causes == []


@pytest.mark.parametrize(
    ("values", "bad", "health"),
    [({DE: 0}, [DE], "missing"), ({DE: None}, [], "missing"), ({DE: "n/a"}, [], "missing")]
    + [({DE: 0}, [], "implausible"), ({DE: 32767}, [], "implausible"), ({DE: 120}, [], "implausible")],
)
def test_a_bad_or_impossible_value_is_a_sensor_fault_and_no_delta_t(site, values, bad, health):
    site.kepware(values, bad).beat(200)
    assert (site.drive.health[ENDS[0]], site.drive.delta_t_k, site.timeline("delta_t")) == (health, None, [])
    assert site.fit_reason == "sensor_fault"
    site.kepware({DE: 53.0}).beat(60)
    assert (site.drive.health[ENDS[0]], site.drive.delta_t_k, site.fit_reason) == ("good", 3.0, "fit")


def test_a_silent_gateway_leaves_its_channels_missing_and_their_alarm_standing(site):
    site.kepware({DE: 62.0}).wait(595)
    assert (set(site.drive.health.values()), site.fit_reason) == ({"good"}, "no_data")
    assert set(site.wait(10).drive.health.values()) == {"missing"}
    assert site.drive.state == "unknown"
    # What it has not sent again may have changed meanwhile.
    site.kepware({DE: 52.0}).beat(100)
    assert [name for name, health in site.drive.health.items() if health == "good"] == [ENDS[0]]
    assert (site.timeline("delta_t"), site.fit_reason) == ([("raised", "warning")], "sensor_fault")


def test_the_allowed_silence_is_the_tags_own(sqlite):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware", silence_s=30))).kepware(RUNNING)
    assert set(site.wait(29).drive.health.values()) == {"good"}
    assert set(site.wait(4).drive.health.values()) == {"missing"}


def test_a_backlog_bears_out_the_values_that_were_missed_while_the_broker_was_away(site):
    last = site.now
    site.wait(900)
    for at_s in range(20, 900, 20):
        site.send(KEPWARE, kepware_message(last + at_s, {DE: 70.0} if at_s == 300 else {}))
    assert set(site.wait(2).drive.health.values()) == {"good"}
    assert raised_at(site) == pytest.approx(last + 360, abs=0.01)


def test_a_retained_message_does_not_bring_a_dead_gateway_back(site):
    message = kepware_message(site.now, RUNNING)
    site.send(KEPWARE, message).wait(700).restart().send(KEPWARE, message, retained=True).wait(5)
    assert set(site.drive.health.values()) == {"missing"}


def test_a_gateway_that_sends_all_tags_with_the_times_of_their_last_changes_is_alive(site):
    message = kepware_message(site.now, RUNNING)
    for _ in range(30):
        site.send(KEPWARE, message | {"timestamp": round(1000 * site.now)}).wait(30)
    assert (set(site.drive.health.values()), site.fit_reason, site.causes) == ({"good"}, "fit", [])


def test_a_gateway_that_has_none_of_the_mills_tags_does_not_make_it_fresh(sqlite):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware"))).beat(100)
    assert site.fit_reason == "no_data"
    assert all(tag.last_heard is None and "Its topic is heard" in tag.advice for tag in site.drive.tags)


def test_a_hot_end_that_falls_in_one_step_clears_nothing(site):
    warm(site, DE, 52, 72).beat(100).kepware({DE: 51.0}).beat(60).kepware({DE: 51.5}).beat(60)
    assert site.drive.faults[ENDS[0]].cause.value == "jump"
    assert CLEARED not in site.timeline("delta_t")


def test_a_value_that_has_not_changed_for_half_an_hour_clears_nothing_until_it_does(site):
    warm(warm(site, DE, 52, 62).beat(1900, every_s=100), NDE, 50, 60).beat(100)
    assert site.timeline("delta_t") == [("raised", "warning")]
    assert site.kepware({DE: 62.0}).beat(40).timeline("delta_t")[-1] == ("cleared", "warning")


def test_a_value_whose_own_source_has_fallen_silent_clears_nothing(sqlite):
    tags = named_tags(KEPWARE, "kepware", ENDS[1:]) + named_tags("other", "kepware", ENDS[:1], run_bit=False)
    site = GatewaySite(sqlite, bare_mill(tags, ENDS)).kepware(RUNNING)
    warm(site.send("other", kepware_message(BEGIN, {DE: 62.5})).beat(100), NDE, 50, 60).beat(100)
    assert (site.timeline("delta_t"), site.fit_reason) == ([("raised", "warning")], "sensor_fault")


def test_a_run_bit_of_bad_quality_does_not_let_a_cooling_pinion_clear_its_alarm(sqlite):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware", ENDS), ENDS))
    site.kepware(RUNNING | {DE: 62.5}).beat(100).kepware({RUN: False}, bad=[RUN])
    warm(warm(site, NDE, 50, 45), DE, 62, 46).beat(100)
    assert (site.drive.state, site.timeline("delta_t")) == ("unknown", [("raised", "warning")])


def test_a_change_that_is_dated_in_the_future_ends_the_value_before_it(site):
    site.send(KEPWARE, kepware_message(site.now + 7200, {DE: 70.0})).beat(40)
    assert (site.drive.health[ENDS[0]], site.drive.health[ENDS[1]]) == ("missing", "good")


def test_a_speed_that_is_sent_on_change_goes_on_telling_the_state(sqlite):
    table = bare_mill([{"topic": KEPWARE, "format": "kepware", "name": "rpm", "channel": "motor_speed"}], ())
    table["drives"]["a"]["channels"] = {"motor_speed": {"unit": "rpm"}}
    site = GatewaySite(sqlite, table).kepware({"rpm": 0}).beat(1000, every_s=50)
    for rpm in range(95, 996, 100):
        site.wait(4).kepware({"rpm": rpm})
    assert (site.beat(1000, every_s=50).drive.state, site.status.starts_30d) == ("steady", 1)


def test_a_gateway_that_begins_with_the_times_of_old_changes_gives_their_values_for_now(sqlite):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware", ENDS), ENDS))
    message = kepware_message(site.now, {DE: 52.5})
    for name, hours in ((NDE, 3), (RUN, 50)):
        message["values"] += kepware_message(site.now - 3600 * hours, {name: RUNNING[name]})["values"][1:]
    site.send(KEPWARE, message).beat(100)
    assert (site.drive.delta_t_k, site.drive.state, site.timeline("sensor_fault")) == (2.5, "steady", [])


@pytest.mark.parametrize("apart_s", [0, 2])
def test_of_two_changes_under_one_time_the_second_holds(site, apart_s):
    time = site.wait(5).now
    site.send(KEPWARE, kepware_message(time, {DE: 53.0})).wait(apart_s)
    assert site.send(KEPWARE, kepware_message(time, {DE: 59.0})).beat(40).drive.delta_t_k == 9


def test_a_gateway_whose_clock_steps_back_never_leaves_an_outdated_value_standing(site):
    site.send(KEPWARE, kepware_message(site.now - 3600, {DE: 62.0})).wait(2)
    assert site.drive.health[ENDS[0]] == "missing"
    for number in range(1, 20):
        site.wait(6).send(KEPWARE, kepware_message(site.now - 3600, {DE: 62.0 + number / 10}))
    assert site.wait(2).timeline("delta_t") == [("raised", "warning")]


def test_held_temperatures_stay_good_beside_gauges(sqlite):
    site = GatewaySite(sqlite, mill_table(tags=named_tags(KEPWARE, "kepware", ENDS), despike=False))
    site.kepware(RUNNING | {DE: 62.0})
    for block in cut(running(200, start=site.now, rate_hz=100), 1000):
        site.wait(10).send(*packet_of("sag1", "a", block))
    assert (set(site.drive.health.values()), site.timeline("delta_t")) == ({"good"}, [("raised", "warning")])


def test_a_backlog_and_restarts_give_what_the_live_messages_did(new_rig):
    draw, time, celsius, messages = random.Random(17), BEGIN, 52.5, [(BEGIN, RUNNING)]
    for number in range(60):
        time, celsius = time + draw.randint(1, 50), celsius + draw.uniform(0, 1.5) * (1 if number < 30 else -1)
        runs = number % 20 not in (3, 4)
        power = {POWER: draw.uniform(3000, 4000) * runs, RUN: runs} if number % 20 in (3, 5, 9) else {}
        messages.append((time, {DE: celsius, NDE: 50 + number % 7 / 10} if number % 2 and not power else power))
    outcomes = []
    for way in ("live", "restarted", "backlog"):
        rig = new_rig(table := bare_mill(named_tags(KEPWARE, "kepware")))
        site = GatewaySite(rig.database, table, time if way == "backlog" else BEGIN)
        for at, values in messages:
            site.wait(max(round(at - site.now), 0)).send(KEPWARE, kepware_message(at, values))
            if way == "restarted":
                site.restart()
        site.wait(2)
        alarms = [(each["raised_at"], each["cleared_at"]) for each in site.commit().alarms("delta_t")]
        outcomes.append((alarms, site.status.starts_30d, round(site.drive.energy_kwh, 6), site.drive.state))
    assert outcomes[0] == outcomes[1] == outcomes[2] and outcomes[0][0] and outcomes[0][1] == 3


def test_a_channel_that_is_no_longer_said_to_be_sent_on_change_is_missed_like_any_other(site):
    site.restart(bare_mill(named_tags(KEPWARE, "kepware", on_change=False)))
    for number in range(20):
        site.wait(10).kepware({DE: 52 + number % 3 / 2})
    assert site.drive.health[ENDS[1]] == "missing"
