"""The collector against modbus-serial's server."""

import asyncio
import math
import socket
import threading
from contextlib import aclosing, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivetrain.description.source import REGISTERS_OF_TYPE, ModbusDevice, ModbusTag
from ingest.collecting import modbus
from ingest.collecting.plc import SourceError
from tests.gateway_site import bare_mill
from tests.ingest.collecting.plcs import Plc, plc_mill
from tests.servers import wait_for


def device(port, *tags, **keys):
    return {"kind": "modbus", "host": "127.0.0.1", "port": port, "unit_id": 7, "tags": list(tags)} | keys


def first_poll(table):
    async def poll():
        async with aclosing(modbus.readings(ModbusDevice.model_validate(table))) as polls:
            return await anext(polls)

    return asyncio.run(poll())


def test_each_type_table_word_order_scale_and_bit_is_read_as_the_device_holds_it():
    number = {"channel": "pinion_temp_de"}
    cases = [
        ({"as": "Int16", "value": -123}, number | {"type": "int16", "scale": 0.1}, -12.3),
        ({"as": "UInt16", "value": 40_000}, number | {"type": "uint16", "scale": 0.01, "offset": -273}, 127),
        ({"as": "Int32", "value": -70_000}, number | {"type": "int32"}, -70_000),
        (
            {"as": "UInt32", "value": 3e9, "lowWordFirst": True},
            number | {"type": "uint32", "word_order": "little"},
            3e9,
        ),
        ({"as": "Float", "value": 61.25, "table": "input"}, number | {"type": "float32", "table": "input"}, 61.25),
        (
            {"as": "Float", "value": 0.1, "lowWordFirst": True},
            number | {"type": "float32", "word_order": "little"},
            0.1,
        ),
        ({"as": "Double", "value": 4321.000001}, number | {"type": "float64"}, 4321.000001),
        ({"value": 0x8000}, {"state": "running", "bit": 15}, 1),
        ({"value": 0xFFF7}, {"state": "running", "bit": 3}, 0),
        ({"table": "coil", "value": True}, {"state": "running", "table": "coil"}, 1),
        ({"table": "discrete", "value": False}, {"state": "running", "table": "discrete"}, 0),
    ]
    entries = [entry | {"address": 10 * at} for at, (entry, _, _) in enumerate(cases)]
    tags = [tag | {"address": 10 * at} for at, (_, tag, _) in enumerate(cases)]
    not_a_number = [{"address": 500, "value": 0x7FC0}, {"address": 501, "value": 0}]
    odd = [number | {"type": "float32", "address": address} for address in (500, 40_001)]
    with Plc("modbus", entries + not_a_number) as plc:
        *good, nan, absent = first_poll(device(plc.port, *tags, *odd))
    assert [each.value for each in good] == pytest.approx([value for _, _, value in cases], rel=1e-7)
    assert math.isnan(nan.value) and "word_order" in nan.problem
    assert math.isnan(absent.value) and "40001 is holding register 0" in absent.problem


def test_a_plc_alone_gives_state_starts_and_an_alarm_and_its_outage_shows_and_clears_nothing(site):
    tags = [
        {"channel": "pinion_temp_de", "address": 0, "type": "int16", "scale": 0.1},
        {"channel": "pinion_temp_nde", "address": 1, "type": "int16", "scale": 0.1},
        {"state": "running", "address": 0, "table": "coil"},
    ]
    entries = [
        {"address": 0, "value": 712},
        {"address": 1, "value": 521},
        {"table": "coil", "address": 0, "value": False},
    ]
    with Plc("modbus", entries) as plc:
        sources, limits = [device(plc.port, *tags, every_s=0.2)], {"delta_t": {"delay_s": 1}}
        site.configure(
            {"sag1": bare_mill(channels=["pinion_temp_de", "pinion_temp_nde"], sources=sources, limits=limits)}
        )
        service = site.serve()

        def shows(state, source_state):
            mill = service.get("mills/sag1")
            return mill["state"] in state and mill["sources"][0]["state"] == source_state and mill

        assert shows(["unknown"], "never_heard")
        site.collect()
        wait_for(lambda: shows(["stopped"], "reading"), what=service.log)
        plc.set(table="coil", address=0, value=True)
        (alarm,) = wait_for(lambda: service.items("alarms", rule="delta_t"))
        assert alarm["value"] == pytest.approx(19.1) and shows(["starting", "steady"], "reading")["starts_30d"] == 1
    assert (
        "check"
        in wait_for(lambda: shows(["unknown"], "failing"), 20, lambda: service.get("mills/sag1"))["sources"][0][
            "problem"
        ]
    )
    assert service.items("alarms", rule="delta_t")[0]["active"] and not service.items("rejects")


def test_values_and_one_event_for_each_change_come_through_a_restart_of_either_side(site, heard):
    tags = [
        {"channel": "pinion_temp_de", "address": 0, "type": "float32"},
        {"channel": "pinion_temp_nde", "address": 2, "type": "int16", "scale": 0.5},
        {"state": "running", "address": 3, "bit": 2},
    ]
    entries = [{"address": 0, "as": "Float", "value": 61.5}, {"address": 2, "value": 104}, {"address": 3, "value": 1}]
    with Plc("modbus", entries) as plc:
        site.configure({"sag1": plc_mill(device(plc.port, *tags, every_s=0.1))})
        collector = site.collect()
        heard.wait_for_values({"pinion_temp_de": 61.5, "pinion_temp_nde": 52})
        plc.set(address=3, value=5)
        wait_for(lambda: heard.events)

        plc.stop()
        heard.wait_for_values({"pinion_temp_de": None, "pinion_temp_nde": None})
        heard.wait_for_problem("nothing accepts a connection")
        plc.set(address=2, value=110)
        plc.start()
        heard.wait_for_values({"pinion_temp_de": 61.5, "pinion_temp_nde": 55})
        heard.wait_for_problem(None)

        collector.kill()
        plc.set(address=3, value=1)
        plc.set(address=2, value=112)
        site.collect()
        heard.wait_for_values({"pinion_temp_de": 61.5, "pinion_temp_nde": 56})
    assert [each.type for each in dict.fromkeys(heard.events)] == ["switch_on", "switch_off"]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from(list(REGISTERS_OF_TYPE)), st.lists(st.integers(0, 65_535), max_size=5), st.booleans())
def test_any_registers_give_a_finite_number_or_a_problem(kind, words, is_big):
    tag = ModbusTag(channel="pinion_temp_de", address=0, type=kind, scale=1e12)
    reading = modbus.decode(tag, words, "big" if is_big else "little")
    assert math.isfinite(reading.value) == (reading.problem is None)


def test_a_device_that_answers_nonsense_gives_a_problem_and_no_crash(monkeypatch):
    monkeypatch.setattr(modbus, "ANSWER_S", 0.05)
    rng, listener = np.random.default_rng(3), socket.create_server(("127.0.0.1", 0))

    def answer():
        with suppress(OSError):
            while True:
                with listener.accept()[0] as connection:
                    request = connection.recv(12)
                    # Most answers are framed rightly, so that their bodies are parsed.
                    body = bytes([7, rng.choice([3, 3, 0x83, rng.integers(256)])]) + rng.bytes(rng.integers(6))
                    framed = request[:4] + len(body).to_bytes(2) + body
                    connection.sendall(framed if rng.random() < 0.8 else rng.bytes(20))

    threading.Thread(target=answer, daemon=True).start()
    table = device(listener.getsockname()[1], {"channel": "pinion_temp_de", "address": 0, "type": "float32"})
    with listener:
        for _ in range(40):
            with suppress(SourceError):
                assert first_poll(table)[0].problem
