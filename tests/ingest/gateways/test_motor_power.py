"""The state, starts and energy of a mill that has only its motor's power, and perhaps a run bit."""

from datetime import date

import numpy as np
import pytest

from alarms.capabilities import capabilities
from drivetrain.description import Mill
from drivetrain.simulation import scenario
from ingest.messages import Event, Samples, Values
from service.reports.report import report_mail
from service.reports.schedule import Period
from service.views.energy import energy_kwh
from tests.gateway_site import DE, KEPWARE, NDE, POWER, RUN, GatewaySite, bare_mill, named_tags
from tests.reference import T0, mill_table
from tests.rig import Rig, simulated

# On and off, in seconds.
RUNS = ((605, 1805), (2411, 3011))
ONLY_POWER = ("motor_power",)


def runs_at(time_s):
    return any(on <= time_s < off for on, off in RUNS)


def polled(every_s, phase_s=0, drive="a"):
    """A meter that reads a few kW at rest."""
    noise = np.random.default_rng(every_s)
    return [
        (
            drive,
            Values(T0 + at_s, {"motor_power": 4000 + noise.normal(0, 40) if runs_at(at_s) else noise.uniform(0, 9)}),
        )
        for at_s in range(phase_s, 3600, every_s)
    ]


def in_order(*sources):
    return sorted((each for source in sources for each in source), key=lambda each: each[1].time)


@pytest.mark.parametrize("every_s", [2, 100])
@pytest.mark.parametrize("with_events", [False, True])
def test_polled_power_gives_each_start_once_and_the_energy(sqlite, every_s, with_events):
    events = [
        ("a", Event(T0 + at_s, kind))
        for run in RUNS
        for at_s, kind in zip(run, ("switch_on", "switch_off"), strict=True)
    ]
    messages, rig, states = in_order(polled(every_s), events * with_events), Rig(sqlite, bare_mill([], ONLY_POWER)), []
    for until_s in (500, 1000, 2300, 2900, 3600):
        rig.send(each for each in messages if each[1].time < T0 + until_s)
        messages = [each for each in messages if each[1].time >= T0 + until_s]
        states.append(rig.status()[0].state)
    status = rig.status()[0]
    assert (states, status.starts_30d) == (["stopped", "steady", "stopped", "steady", "stopped"], 2)
    # 4 MW for half an hour.
    assert status.drives["a"].energy_kwh == pytest.approx(2000, rel=0.01)
    with rig.service.scope() as scope:
        assert energy_kwh(scope, "sag1", "a", T0 - 90, T0 + 7300) == pytest.approx(status.drives["a"].energy_kwh)
        assert energy_kwh(scope, "sag1", "a", T0 + 2100, T0 + 3500) == pytest.approx(4000 / 6, rel=0.02)


def test_two_drives_whose_meters_are_polled_at_different_moments_start_together(sqlite):
    table = bare_mill([], ONLY_POWER)
    table["drives"]["b"] = table["drives"]["a"]
    assert Rig(sqlite, table).send(in_order(polled(100), polled(100, 20, "b"))).status()[0].starts_30d == 2


def test_power_that_comes_as_samples_tells_the_same(sqlite):
    power = np.array([4000.0 * runs_at(at_s) for at_s in range(2900)])
    status = Rig(sqlite, bare_mill([], ONLY_POWER)).send([Samples(T0, 1.0, {"motor_power": power})]).status()[0]
    assert (status.state, status.starts_30d) == ("steady", 2)
    assert status.drives["a"].energy_kwh == pytest.approx(4000 * (1200 + 489) / 3600, rel=0.002)


def test_a_run_bit_that_is_polled_slowly_shows_the_same_starts_as_the_power(sqlite):
    site = GatewaySite(sqlite, bare_mill([{"topic": "plc/run", "state": "running"}], ONLY_POWER, on_change=True), T0)
    for at_s in range(0, 3100, 10):
        site.send("mills/sag1/a/values", {"time": site.now, "values": {"motor_power": 4000 * runs_at(at_s)}})
        if at_s % 100 == 0:
            site.send("plc/run", runs_at(at_s))
        site.wait(10)
    assert site.status.starts_30d == 2


@pytest.mark.parametrize("run_bit", [False, True])
def test_power_that_is_sent_on_change_holds_for_the_state_and_the_energy(sqlite, run_bit):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware", run_bit=run_bit)))
    states = [site.kepware({DE: 30, NDE: 30, POWER: 0, RUN: False}).beat(100).drive.state]
    states.append(site.kepware({RUN: True}).wait(2).kepware({POWER: 3600}).wait(2).drive.state)
    states.append(site.restart().beat(1000).drive.state)
    states.append(site.kepware({RUN: False}).wait(1).kepware({POWER: 0}).beat(100).drive.state)
    assert (states, site.status.starts_30d) == (["stopped", "starting", "steady", "stopped"], 1)
    assert site.drive.energy_kwh == pytest.approx(2 + 1001 + 1, abs=0.01)


def test_a_mill_that_is_found_running_has_not_just_started_and_a_dip_of_its_meter_is_no_start(sqlite):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware"))).kepware({POWER: 4000, RUN: True}).beat(100)
    site.kepware({POWER: 0}).wait(3).kepware({POWER: 4010}).beat(40)
    assert (site.drive.state, site.status.starts_30d) == ("steady", 0)


def test_a_run_bit_that_is_good_again_does_not_repeat_the_start_that_the_power_has_shown(sqlite):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware"))).kepware({POWER: 0, RUN: False}).beat(60)
    site.kepware({RUN: False}, bad=[RUN]).beat(100).kepware({POWER: 4000}).beat(200).kepware({RUN: True}).beat(20)
    assert site.status.starts_30d == 1
    site.kepware({POWER: 0, RUN: False}).beat(60).kepware({POWER: 4000, RUN: True}).beat(20)
    assert site.status.starts_30d == 2


@pytest.mark.parametrize(
    ("seen_s", "outage", "alarms"), [(60, None, 1), (60, "bad", 0), (60, "silent", 0), (400, "bad", 1)]
)
def test_a_mill_that_is_found_running_after_an_outage_has_stood_only_as_long_as_was_seen(
    sqlite, seen_s, outage, alarms
):
    table = bare_mill(named_tags(KEPWARE, "kepware", ()), (), limits={"unbarred_start": {"warning": 0.1}})
    site = GatewaySite(sqlite, table).kepware({RUN: True}).beat(20).kepware({RUN: False}).beat(seen_s)
    site.kepware({RUN: False}, bad=[RUN] * (outage == "bad"))
    (site.wait if outage == "silent" else site.beat)(700).restart().kepware({RUN: True}).beat(20)
    assert (site.status.starts_30d, len(site.timeline("unbarred_start"))) == (1, alarms)


def test_no_energy_is_counted_while_the_power_is_missing(sqlite):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware", ONLY_POWER, run_bit=False), ONLY_POWER))
    site.kepware({POWER: 3600}).beat(200).kepware({POWER: 0}, bad=[POWER]).beat(500)
    assert site.drive.blind == {"state": "motor_power"}
    site.kepware({POWER: 3600}).beat(200)
    assert 380 <= site.drive.energy_kwh <= 402 and site.status.starts_30d == 0


@pytest.mark.parametrize(("failure", "state"), [({POWER: 0}, "unknown"), ({RUN: False}, "steady")])
def test_delta_t_is_still_judged_when_the_power_and_the_run_bit_disagree(sqlite, failure, state):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware")))
    site.kepware({DE: 52, NDE: 50, POWER: 4000, RUN: True}).beat(100).kepware(failure).beat(100)
    site.kepware({DE: 61}).beat(80)
    assert (site.drive.state, site.timeline("delta_t")) == (state, [("raised", "warning")])


def test_delta_t_is_not_judged_at_rest_and_a_long_rest_asks_for_barring(sqlite):
    table = bare_mill(named_tags(KEPWARE, "kepware", run_bit=False), limits={"unbarred_start": {"warning": 0.1}})
    site = GatewaySite(sqlite, table).kepware({DE: 42, NDE: 30, POWER: 0}).beat(400)
    assert (site.timeline("delta_t"), site.fit_reason) == ([], "bar_first")
    site.kepware({POWER: 4000}).beat(80)
    assert site.timeline("unbarred_start") == site.timeline("delta_t") == [("raised", "warning")]


def test_a_run_bit_that_is_lost_at_rest_does_not_make_the_mill_fit(sqlite):
    table = bare_mill(named_tags(KEPWARE, "kepware", ()), (), limits={"unbarred_start": {"warning": 0.1}})
    site = GatewaySite(sqlite, table).kepware({RUN: False}).beat(200).kepware({RUN: False}, bad=[RUN]).beat(200)
    assert (site.drive.state, site.fit_reason) == ("unknown", "no_data")


def test_temperatures_that_go_on_do_not_make_a_mill_fit_whose_run_bit_is_lost(sqlite):
    ends = ("pinion_temp_de", "pinion_temp_nde")
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware", ends), ends))
    reasons = [site.kepware({DE: 31, NDE: 30, RUN: False}, bad).beat(40).fit_reason for bad in ([], [RUN], [])]
    assert reasons == ["fit", "sensor_fault", "fit"]


@pytest.mark.parametrize("channels", [(), ONLY_POWER])
def test_a_lost_run_bit_is_a_sensor_fault_until_it_is_back_also_across_a_restart(sqlite, channels):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware", channels), channels))
    site.kepware({POWER: 0, RUN: False}).beat(40).kepware({RUN: False}, bad=[RUN]).beat(20).restart().beat(20)
    assert (site.timeline("sensor_fault"), site.drive.health["run_bit"]) == ([("raised", "warning")], "missing")
    assert "PLC" in site.drive.faults["run_bit"].advice
    site.kepware({RUN: False}).beat(20)
    assert (site.timeline("sensor_fault")[1:], site.drive.faults) == ([("cleared", "warning")], {})


def test_check_says_what_the_power_allows():
    found = capabilities(Mill.model_validate(bare_mill()), "a")
    allowed = {each.name for each in found.results if each.available and not each.note}
    assert allowed == {"operating state", "start count", "energy", "Delta-T"}
    assert "barring" in next(each.note for each in found.alarms if each.name == "unbarred_start")


def test_a_start_that_both_the_gauges_and_the_power_show_is_one(sqlite):
    table = mill_table(despike=False)
    table["drives"]["a"]["channels"]["motor_power"] = {"unit": "MW"}
    rig = Rig(sqlite, table)
    power = [("a", Values(T0 + at_s, {"motor_power": 4.0 * (at_s > 10)})) for at_s in (0, 60)]
    status = rig.send([*power, *simulated(rig.mill, scenario(rig.mill, [], 40), rate_hz=200)]).status()[0]
    assert (status.starts_30d, status.drives["a"].latest["motor_power"].value) == (1, 4000)


def test_the_mail_with_a_report_says_that_the_loads_are_not_watched(sqlite):
    rig = Rig(sqlite, bare_mill([], ONLY_POWER)).send(polled(100))
    with rig.service.scope() as scope:
        mail = report_mail(scope, Period("daily", date(2026, 1, 1)))
    assert "It has no gauges" in mail.text and "It has no gauges" in mail.html
    assert "What gauges would add" in next(iter(mail.pages.values()))


def test_a_failed_cards_full_scale_is_no_start(sqlite):
    site = GatewaySite(
        sqlite, bare_mill(named_tags(KEPWARE, "kepware", ["motor_power"], run_bit=False), ["motor_power"])
    )
    site.kepware({POWER: 0}).beat(60).kepware({POWER: 32_767}).beat(40).kepware({POWER: 0}).beat(40)
    assert site.status.starts_30d == 0 and not site.drive.energy_kwh


@pytest.mark.parametrize("sent", [{POWER: 0, RUN: False}, {RUN: False}])
def test_names_that_a_live_gateway_never_sends_leave_the_mill_unfit_until_they_come(sqlite, sent):
    site = GatewaySite(sqlite, bare_mill(named_tags(KEPWARE, "kepware"))).kepware(sent).beat(40)
    assert site.fit_reason == "sensor_fault"
    if POWER in sent:
        assert site.beat(120).drive.health == {"motor_power": "good"} | dict.fromkeys(
            ("pinion_temp_de", "pinion_temp_nde"), "missing"
        )
    assert site.kepware({DE: 30.2, NDE: 30.9, POWER: 0}).beat(20).fit_reason == "fit"
