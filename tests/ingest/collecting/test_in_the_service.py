"""What the service makes of the collector's reports, and of files that come long after the PLC's values."""

import numpy as np
import pytest

from drivetrain.simulation import Behaviour, Rest, Run, drawn_blocks
from ingest.messages import Event, Samples, Values
from ingest.payloads import encode
from tests.gateway_site import BEGIN, GatewaySite, bare_mill
from tests.reference import mill_table

REPORTS, URL = "mills/sag1/sources", "opc.tcp://127.0.0.1:4840"
FOLDER = {"kind": "folder", "path": "drop", "every_s": 300}
RUN_BIT = {"state": "running", "node": "i=1"}
ENDS = [{"channel": name, "node": f"i={at}"} for at, name in enumerate(("pinion_temp_de", "pinion_temp_nde"), 2)]


def publish(site, message):
    kind, payload = encode(message)
    return site.send(f"mills/sag1/a/{kind}", payload)


def test_a_source_is_reading_failing_or_silent_and_a_mill_with_only_its_run_bit_is_fit_only_while_it_is_read(sqlite):
    site = GatewaySite(sqlite, bare_mill(channels=(), sources=[{"kind": "opcua", "url": URL, "tags": [RUN_BIT]}]))

    def after(**report):
        site.send(REPORTS, {"source": URL, "time": site.now} | report).wait(2)
        return site.status.sources[0].state, site.status.state, site.fit_reason

    assert site.status.sources[0].state == "never_heard"
    assert after(running={"a": False}) == ("reading", "stopped", "fit")
    assert after(running={"a": None}, problem="<b>away</b>") == ("failing", "unknown", "no_data")
    assert site.status.sources[0].problem == "<b>away</b>"
    assert after(running={"a": True}) == ("reading", "steady", "fit") and site.status.starts_30d == 0
    assert site.restart().wait(61).status.sources[0].state == "silent"
    assert site.wait(600).fit_reason == "no_data"


def test_a_file_that_was_left_out_and_a_report_that_fits_no_source_are_listed(sqlite):
    site = GatewaySite(sqlite, mill_table(sources=[{"kind": "folder", "path": "/logs/drop"}]))
    site.send(REPORTS, {"source": "folder", "skipped": "a.csv is left out"}).send(REPORTS, {"source": URL})
    site.send(REPORTS, b"[" * 100_000).send(REPORTS, {"source": "folder", "running": {"a": True, "z": True}})
    skipped, unknown, broken = site.causes
    assert skipped == "Folder drop: a.csv is left out" and "the same file" in unknown and "millward collect" in broken
    assert site.status.state == "unknown"


def test_files_that_come_every_five_minutes_beside_a_live_plc_raise_no_fault_until_they_stop(sqlite):
    loads, rng = ["pinion_torque", "pinion_bending", "pinion_speed"], np.random.default_rng(2)
    sources = [
        {"kind": "folder", "path": "drop", "every_s": 300},
        {"kind": "opcua", "url": URL, "tags": [RUN_BIT, *ENDS]},
    ]
    table = mill_table(channels=[*loads, *(each["channel"] for each in ENDS)], sources=sources) | {"trunnions": {}}
    site = GatewaySite(sqlite, table)
    steps = [Rest(100), Run(900, Behaviour(bending_range_mpa=70))]
    blocks, reasons = list(drawn_blocks(site.rig.mill, steps, start_time=BEGIN, rate_hz=200)), {}
    for second in range(0, 1400, 5):
        if second == 100:
            publish(site, Event(site.now, "switch_on"))
        if second in (305, 605, 905):
            for each in blocks[second - 305 : second - 5]:
                publish(
                    site, Samples(each.time, 200.0, {name: each.channels[name] for name in loads}, "files", each.index)
                )
        temperatures = {each["channel"]: round(55 + second / 200 + rng.normal(0, 0.05), 1) for each in ENDS}
        publish(site, Values(site.now, temperatures))
        site.send(REPORTS, {"source": URL, "time": site.now, "running": {"a": second >= 100}}).wait(5)
        if second in (315, 600, 900):
            drive, reasons[second] = site.drive, site.fit_reason
            assert not (drive.stale or drive.faults or drive.doubted or drive.latest["bending_range"].stale), second
        if second == 1200:
            assert [each["rule"] for each in site.commit().alarms()] == ["bending_range"]
    assert reasons == {315: "fit", 600: "no_data", 900: "no_data"} and site.status.starts_30d == 1
    assert site.drive.stale and site.drive.health["pinion_bending"] == "missing" and not site.causes
    assert site.timeline("stale_data") == [("raised", "warning")]
    assert site.commit().alarms("bending_range")[0]["value"] == pytest.approx(70, rel=0.02)


@pytest.mark.parametrize("file_is_first", [True, False])
def test_a_start_in_the_files_is_not_counted_again_when_the_collector_finds_the_run_bit_on(sqlite, file_is_first):
    loads, sources = ["pinion_torque", "pinion_speed"], [FOLDER, {"kind": "opcua", "url": URL, "tags": [RUN_BIT]}]
    site = GatewaySite(sqlite, mill_table(channels=loads, sources=sources) | {"trunnions": {}})
    site.send(REPORTS, {"source": URL, "time": site.now, "running": {"a": False}}).wait(200)
    blocks = drawn_blocks(site.rig.mill, [Rest(20), Run(10)], start_time=BEGIN, rate_hz=100)
    file = [
        Samples(each.time, 100.0, {name: each.channels[name] for name in loads}, "f", each.index) for each in blocks
    ]
    found = [Event(site.now, "switch_on")]
    for message in file + found if file_is_first else found + file:
        publish(site, message)
    assert site.wait(5).status.starts_30d == 1


def test_temperatures_in_a_loggers_files_are_not_missed_between_files_because_a_plc_sends_the_power(sqlite):
    plc = {"kind": "modbus", "host": "plc", "tags": [{"channel": "motor_power", "address": 0, "type": "int16"}]}
    site, rng = GatewaySite(sqlite, bare_mill(sources=[FOLDER | {"every_s": 900}, plc])), np.random.default_rng(3)
    for second in range(0, 2900, 10):
        for at_s in range(second - 900, second, 20) if second in (900, 1800) else ():
            publish(site, Values(BEGIN + at_s, {each["channel"]: rng.normal(55, 0.1) for each in ENDS}))
        publish(site, Values(site.now, {"motor_power": rng.normal(4000, 10)})).wait(10)
        if second in (1780, 2680):
            assert not (site.drive.latest["delta_t"].stale or site.drive.doubted or site.timeline("sensor_fault"))
    assert site.drive.health["pinion_temp_de"] == "missing"
