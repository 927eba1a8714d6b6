"""The tags, without a broker."""

import asyncio
import csv
import struct
from contextlib import asynccontextmanager
from functools import partial
from typing import get_args

import pytest
from asyncua import Client, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from cryptography.x509.oid import ExtendedKeyUsageOID

from alarms.rules import RuleName
from drivetrain.description import Mill
from drivetrain.operation.results import State
from drivetrain.simulation import Rest
from ingest.messages import Values
from service.plant.modbus import serve_modbus
from service.plant.opcua import serve_opcua
from service.plant.registers import Slot, stored_slots
from service.plant.settings import Modbus, OpcUa
from service.plant.tag_cache import TagCache
from service.plant.tags import ALARM_BITS, MILL_REGISTERS, STATES, WIDTHS
from tests.findings import find
from tests.plant import millward, write_site
from tests.reference import T0, mill_table
from tests.rig import Rig, running
from tests.servers import free_port


def tags_at(rig, now):
    rig.now, cache = now, TagCache(rig.settings, rig.database, lambda: rig.now)
    cache.refresh()
    return cache.tags("sag1")


@asynccontextmanager
async def served(serve):
    listening = asyncio.Event()
    async with asyncio.TaskGroup() as group:
        serving = group.create_task(serve(listening.set))
        await listening.wait()
        yield
        serving.cancel()


def test_every_rule_and_state_has_a_number_and_no_registers_overlap():
    assert (set(ALARM_BITS), set(STATES)) == (set(get_args(RuleName)), set(get_args(State)))
    used = [offset + each for _, tag, offset in Slot(0, ["a", "b"]).layout() for each in range(WIDTHS[tag.kind])]
    assert len(used) == len(set(used)) and max(used) < MILL_REGISTERS


def test_adding_removing_and_reordering_mills_and_drives_moves_no_register(database):
    single, dual = mill_table(), mill_table(dual=True)
    swapped = dual | {"drives": dict(reversed(dual["drives"].items()))}
    for mills in ({"sag1": single, "ball1": single}, {"ball0": single, "ball1": swapped}, {"sag1": single}):
        with database.write() as connection:
            slots = stored_slots(connection, {name: Mill.model_validate(table) for name, table in mills.items()})
    assert {name: (slot.address, slot.drives) for name, slot in slots.items()} == {
        "sag1": (0, ["a", ""]),
        "ball1": (100, ["a", "b"]),
        "ball0": (200, ["a", ""]),
    }


def test_the_printed_map_keeps_the_addresses_of_the_database(sqlite, sqlite_url, tmp_path):
    with sqlite.write() as connection:
        stored_slots(connection, Rig(sqlite).settings.mills)
    config = write_site(tmp_path / "site.toml", {"ball1": mill_table(), "sag1": mill_table()})
    rows = csv.DictReader(millward("tags", "--config", config, "--database", sqlite_url).stdout.splitlines())
    addresses = {row["mill"]: row["modbus_address"] for row in rows if row["tag"] == "bending_range_mpa"}
    assert addresses == {"sag1": "22", "ball1": "122"}


def test_fit_to_start_gives_its_reason(sqlite):
    rig = Rig(sqlite)

    def reason(after_s=30):
        return tags_at(rig, T0 + after_s).values["fit_reason"]

    assert reason() == "no_data"
    rig.play([Rest(20)])
    assert [reason(), reason(200)] == ["fit", "no_data"]
    find(rig, "warning", "peak_torque", latched=True)
    assert reason() == "inspect"
    find(rig, "critical")
    rig.post("alarms/2/shelve", duration_s=60)
    assert reason() == "critical_alarm"
    rig.post("alarms/2/out-of-service")
    rig.post("alarms/1/ack")
    assert reason() == "fit"


def test_a_mill_that_has_stood_for_long_is_to_be_barred_first(sqlite):
    rig = Rig(sqlite, mill_table(limits={"unbarred_start": {"warning": 0.01}})).play([Rest(20)])
    assert [tags_at(rig, T0 + after_s).values["fit_reason"] for after_s in (30, 60)] == ["fit", "bar_first"]


def test_a_dead_gauge_spoils_its_own_figures_only(sqlite):
    block = running(60)
    block.channels["pinion_bending"][40_000:] = 3.0
    tags = tags_at(Rig(sqlite).send([block]), T0 + 60)
    assert {name for name, value in tags.drives["a"].items() if value is not None} == {
        "good",
        "state",
        "peak_torque_pct",
        *("health", "fault_channel", "fault_cause", "faulty_channels", "fault_since"),
        *("blind_bits", "at_least_bits", "at_most_bits"),
    }
    assert (tags.values["fit_reason"], tags.values["alarm_bits"]) == ("sensor_fault", 1 << 15)


def test_a_shaft_that_was_never_measured_shows_no_damage_figure(sqlite):
    rig = Rig(sqlite).send([Values(T0, {"pinion_temp_de": 55.0, "pinion_temp_nde": 52.0})])
    drive = tags_at(rig, T0 + 5).drives["a"]
    assert (drive["good"], drive["delta_t_k"], drive.get("damage")) == (True, 3, None)


def test_an_alarm_jumps_the_queue_and_tags_that_are_not_refreshed_go_bad(database):
    rig = Rig(database).send([running(15)])
    rig.now, cache = T0 + 15, TagCache(rig.settings, database, lambda: rig.now)
    cache.refresh()
    find(rig, "critical", "delta_t")
    cache.refresh()
    assert (cache.tags("sag1").values["good"], cache.tags("sag1").values["critical_bits"]) == (True, 8)
    rig.now += 15
    assert (cache.tags("sag1").values["good"], cache.tags("sag1").values.get("critical_bits")) == (False, None)


def test_opc_ua_with_certificates_admits_only_known_clients_and_takes_no_write(sqlite, tmp_path):
    port, cache = free_port(), TagCache(Rig(sqlite).settings, sqlite, lambda: T0)

    async def connected(name):
        client = Client(f"opc.tcp://127.0.0.1:{port}", timeout=30)
        if name:
            client.application_uri = f"urn:{name}"
            await client.set_security(SecurityPolicyBasic256Sha256, tmp_path / f"{name}.der", tmp_path / f"{name}.pem")
        return client

    async def run():
        for name in ("server", "scada", "stranger"):
            uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
            files = (tmp_path / f"{name}.pem", tmp_path / f"{name}.der")
            await setup_self_signed_certificate(*files, f"urn:{name}", "localhost", uses, {})
        files = {"cert_file": "server.der", "key_file": "server.pem", "clients_file": "scada.der"}
        table = OpcUa(port=port, **{key: str(tmp_path / name) for key, name in files.items()})
        async with served(partial(serve_opcua, table, cache)):
            async with await connected("scada") as client:
                node = client.get_node("ns=2;s=sag1.fit_to_start")
                with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                    await node.write_value(True)
                assert await node.read_value() is False
            for name in ("stranger", None):
                with pytest.raises(ua.UaError):
                    async with await connected(name):
                        pass

    asyncio.run(run())


def test_opc_ua_nodes_have_units_descriptions_and_the_time_of_their_data(sqlite):
    rig = Rig(sqlite).send([running(20, 30), Values(T0 + 50, {"pinion_temp_de": 55.0, "pinion_temp_nde": 52.0})])
    port, cache = free_port(), TagCache(rig.settings, sqlite, lambda: T0 + 60)
    cache.refresh()

    async def read():
        async with (
            served(partial(serve_opcua, OpcUa(port=port), cache)),
            Client(f"opc.tcp://127.0.0.1:{port}") as client,
        ):
            names = ("drives.a.bending_range_mpa", "drives.a.delta_t_k", "fit_to_start", "heartbeat")
            nodes = [client.get_node(f"ns=2;s=sag1.{name}") for name in names]
            units = [await (await node.get_child("0:EngineeringUnits")).read_value() for node in nodes[:2]]
            # From the table of UNECE codes that the OPC Foundation publishes.
            assert [(unit.UnitId, unit.DisplayName.Text) for unit in units] == [(5066817, "MPa"), (4932940, "K")]
            assert await nodes[0].read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogUnitType)
            assert (await nodes[2].read_description()).Text == "Advice only; never an interlock"
            return [(await node.read_data_value()).SourceTimestamp.timestamp() - T0 for node in nodes]

    assert asyncio.run(read()) == pytest.approx([20, 50, 50, 60], abs=1)


def test_modbus_answers_each_of_several_requests_sent_together_and_refuses_a_wrong_count(sqlite):
    port, cache = free_port(), TagCache(Rig(sqlite).settings, sqlite, lambda: T0)
    # Function, address and count, with the answer that the specification asks for. Register 80 holds "sa".
    exchanges = [
        ((3, 80, 1), b"\x03\x02sa"),
        ((3, 0, 0), b"\x83\x03"),
        ((4, 81, 1), b"\x04\x02g1"),
        ((3, 0, 126), b"\x83\x03"),
        ((4, 0, 126), b"\x84\x03"),
        ((3, 99, 2), b"\x83\x02"),
        ((6, 0, 1), b"\x86\x01"),
    ]

    async def answers():
        async with served(partial(serve_modbus, Modbus(port=port), cache, {"sag1": Slot(0, ["a", ""])})):
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            writer.write(b"".join(struct.pack(">HHHBBHH", n, 0, 6, 1, *each[0]) for n, each in enumerate(exchanges, 1)))
            found = {}
            async with asyncio.timeout(20):
                while len(found) < len(exchanges):
                    number, _, length, _ = struct.unpack(">HHHB", await reader.readexactly(7))
                    found[number] = await reader.readexactly(length - 1)
            writer.close()
            return [found[number] for number in sorted(found)]

    assert asyncio.run(answers()) == [answer for _, answer in exchanges]
