"""The collector against node-opcua's server."""

import asyncio
import math
import shlex
import shutil
import subprocess
import time
from contextlib import aclosing
from datetime import datetime

import pytest
from asyncua import ua
from hypothesis import given, settings
from hypothesis import strategies as st

from drivetrain.description.source import OpcUaServer, OpcUaTag
from ingest.collecting import opcua
from ingest.collecting.plc import SourceError
from tests.ingest.collecting.plcs import Plc, plc_mill
from tests.servers import program, wait_for
from tests.test_docs import examples

ENTRIES = [
    {"name": "SAG1.TempDE", "value": 61.5},
    {"name": "SAG1.TempNDE", "type": "Int16", "value": 52},
    {"name": "SAG1.Run", "type": "Boolean", "value": False},
]
TAGS = [
    {"channel": "pinion_temp_de", "node": "ns=1;s=SAG1.TempDE"},
    {"channel": "pinion_temp_nde", "node": "ns=1;s=SAG1.TempNDE"},
    {"state": "running", "node": "ns=1;s=SAG1.Run"},
]


def server(plc, tags=TAGS, **keys):
    return {"kind": "opcua", "url": f"opc.tcp://127.0.0.1:{plc.port}", "tags": tags} | keys


def first_readings(table, password=None):
    async def read():
        async with aclosing(opcua.readings(OpcUaServer.model_validate(table), password)) as batches:
            return {each.tag.node: each for each in await anext(batches)}

    return asyncio.run(read())


def test_values_with_their_times_and_status_come_through_a_restart_of_either_side(site, heard, tmp_path):
    with Plc("opcua", ENTRIES, folder=str(tmp_path)) as plc:
        site.configure({"sag1": plc_mill(server(plc))})
        collector = site.collect()
        heard.wait_for_values({"pinion_temp_de": 61.5, "pinion_temp_nde": 52})
        plc.set(name="SAG1.Run", type="Boolean", value=True, time=(started := round(time.time()) - 20))
        plc.set(name="SAG1.TempDE", value=62.0, time=(warmed := round(time.time(), 3)))
        heard.wait_for_values({"pinion_temp_de": 62, "pinion_temp_nde": 52})
        assert next(each.time for each in heard.values if each.values["pinion_temp_de"] == 62) == pytest.approx(
            warmed, abs=0.002
        )
        for status in ("BadSensorFailure", "UncertainLastUsableValue"):
            plc.set(name="SAG1.TempDE", value=0.0, status=status)
            heard.wait_for_problem(status)
            heard.wait_for_values({"pinion_temp_de": None, "pinion_temp_nde": 52})

        plc.stop()
        heard.wait_for_values({"pinion_temp_de": None, "pinion_temp_nde": None})
        plc.set(name="SAG1.TempDE", value=63.0)
        plc.start()
        heard.wait_for_values({"pinion_temp_de": 63, "pinion_temp_nde": 52})
        heard.wait_for_problem(None)

        collector.kill()
        plc.set(name="SAG1.Run", type="Boolean", value=False, time=started + 7)
        site.collect()
        wait_for(lambda: len(set(heard.events)) > 1)
    assert [(each.type, each.time) for each in dict.fromkeys(heard.events)] == [
        ("switch_on", started),
        ("switch_off", started + 7),
    ]
    assert not any(0 in each.values.values() for each in heard.values)


def test_a_login_and_the_manuals_certificate_open_a_secured_server_and_each_refusal_names_its_cure(tmp_path):
    (command,) = (block for block in examples("collecting.md", "sh") if "openssl" in block)
    arguments = shlex.split(command.replace("\\\n", ""))[1:]
    subprocess.run([program("openssl"), *arguments], cwd=tmp_path, check=True, capture_output=True)
    own = {"cert_file": str(tmp_path / "collector.pem"), "key_file": str(tmp_path / "collector.key"), "username": "mw"}
    text = {"name": "SAG1.Mode", "type": "String", "value": "auto"}
    with Plc("opcua", [*ENTRIES, text], folder=str(tmp_path), login="mw:sésame", onlyEncrypted=True) as plc:

        def refusal(password="sésame", **keys):
            with pytest.raises(SourceError) as raised:
                first_readings(server(plc, **keys), password)
            return str(raised.value)

        assert "give cert_file" in refusal()
        assert "MILLWARD_OPCUA_PASSWORD" in refusal(None, **own)
        assert "not the one in server_cert_file" in refusal(**own, server_cert_file=own["cert_file"])
        assert "trust the certificate" in refusal(**own)
        (rejected,) = (tmp_path / "pki" / "rejected").iterdir()
        plc.stop()
        shutil.move(rejected, tmp_path / "pki" / "trusted" / "certs")
        plc.start()
        assert "check username and the password" in refusal("wrong", **own)

        servers_own = tmp_path / "pki" / "own" / "certs" / "certificate.pem"
        odd = ["ns=1;s=SAG1.Absent", "ns=1;s=SAG1.Mode", "nsu=urn:nowhere;i=5", "ns=1;g=zz"]
        by_uri = "nsu=http://opcfoundation.org/UA/;i=2259"
        tags = [*TAGS, *({"channel": "pinion_temp_mid", "node": node} for node in (*odd, by_uri))]
        found = first_readings(server(plc, tags, **own, server_cert_file=str(servers_own)), "sésame")
    assert [found[node].value for node in (*(tag["node"] for tag in TAGS), by_uri)] == [61.5, 52, 0, 0]
    for node, words in zip(odd, ("BadNodeIdUnknown", "'auto'", "namespace", "no valid id"), strict=True):
        assert math.isnan(found[node].value) and words in found[node].problem


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(2**63), 2**63 - 1)
    | st.text()
    | st.lists(st.floats(), min_size=1),
    st.sampled_from([0, 0, 0x40900000, 0x808C0000]) | st.integers(0, 2**32 - 1),
    st.none() | st.datetimes(datetime(1601, 1, 1)),
)
def test_any_data_value_gives_a_finite_number_with_a_good_status_or_else_a_problem(value, status, stamp):
    data = ua.DataValue(ua.Variant(value), ua.StatusCode(status), SourceTimestamp=stamp)
    reading = opcua.reading_of(OpcUaTag(channel="pinion_temp_de", node="i=1"), data)
    assert math.isfinite(reading.value) == (reading.problem is None)
    # The two highest bits of a status are its severity.
    assert reading.problem or (status >> 30 == 0 and reading.value == float(value))
