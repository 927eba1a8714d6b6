"""A newcomer follows each path of the manual's first page to an alarm, with the page's own commands."""

import json
import re
import shlex
import time
import tomllib

import numpy as np
import paho.mqtt.publish
import pytest

from drivetrain.description import Mill
from drivetrain.simulation import Behaviour, Rest, Run, drawn_blocks
from tests.plant import MILLWARD, Process, millward
from tests.reference import ROOT
from tests.servers import free_port, wait_for

PAGE = (ROOT / "docs" / "first-mill.md").read_text()
NAME_PLATE = [
    "North plant",
    "Australia/Perth",
    "Ball mill 2",
    "ball2",
    "lrs",
    "4500",
    "990",
    "21/115",
    "23",
    "310",
    "1",
]


@pytest.fixture
def follow(tmp_path, monkeypatch, mosquitto):
    """Gives the commands under a heading, and a function that starts one which goes on running."""
    monkeypatch.chdir(tmp_path)
    processes = []

    def commands(heading):
        section = re.search(rf"^## {heading}\n(.*?)^## ", PAGE, re.M | re.S)[1]
        lines = re.findall(r"^ +millward (.*)", section.replace("mqtt://127.0.0.1:1883", mosquitto.url), re.M)
        return map(shlex.split, lines)

    def start(arguments):
        port = free_port()
        processes.append(
            Process([*MILLWARD, *arguments, *["--port", port] * (arguments[0] == "serve")], tmp_path, port)
        )
        return processes[-1]

    yield commands, start
    for process in processes:
        process.kill()


def answers(*lines):
    return "".join(f"{line}\n" for line in (*NAME_PLATE, *lines))


def test_the_page_has_no_python():
    assert set(re.findall(r"```(\w+)", PAGE)) == {"sh", "toml"}


def test_a_newcomer_gets_from_a_plc_to_an_alarm(follow, mosquitto, tmp_path):
    commands, start = follow
    init, listen, check, serve = commands("From a PLC")
    millward(*init, typed=answers("y", "degC", "y", "kW", "n"))

    def gateway(ago_s, values, retain=False):
        stamp = round(1000 * (time.time() - ago_s))
        entries = [{"id": name, "v": value, "q": True, "t": stamp} for name, value in values.items()]
        message = json.dumps({"timestamp": stamp, "values": entries})
        paho.mqtt.publish.single("iotgateway", message, 1, retain, "127.0.0.1", mosquitto.port)

    meanings = {
        "Pinion.TempDE": "pinion_temp_de",
        "Pinion.TempNDE": "pinion_temp_nde",
        "kW": "motor_power",
        "Run": "running",
    }
    at_rest = dict(zip((f"Ball2.{name}" for name in meanings), (61.2, 60.4, 0.0, False), strict=True))
    gateway(200, at_rest | {"Sag1.Oil.Level": 88}, retain=True)
    entries = [each for each in millward(*listen, "--seconds", 0.5).stdout.split("\n\n") if "[[" in each]
    pasted = [each.replace("?", meanings[re.search(r'"Ball2\.(.*)"', each)[1]]) for each in entries]
    assert re.sub(r"^ +", "", re.search(r"```toml\n(.*?)\n +```", PAGE, re.S)[1], flags=re.M) in pasted
    with (tmp_path / "site.toml").open("a") as file:
        file.write("\n" + "\n\n".join(pasted))
    assert "FAILS" not in millward(*check).stdout

    service = start(serve).wait_until_ready()
    gateway(190, at_rest)
    gateway(180, {"Ball2.Run": True, "Ball2.kW": 4100.5})
    for step in range(1, 9):
        gateway(180 - 20 * step, {"Ball2.Pinion.TempDE": 61.2 + min(3.1 * step, 9.3) + step / 10})
    (alarm,) = wait_for(lambda: service.items("alarms"), what=service.log)
    assert alarm["rule"] == "delta_t" and 9.5 < alarm["value"] < 11
    assert service.get("mills/ball2")["starts_30d"] == 1


def test_a_newcomer_gets_from_a_logger_to_an_alarm(follow, tmp_path):
    commands, start = follow
    init, calibrate, analyze, check, serve, collect = commands("From a logger")
    millward(
        *init, typed=answers("n", "n", "y", "y", "y", "", "y", "", "y", "310", "950", "2.1", "", "", "", "drop", "1")
    )

    # The published shunt step of 1.2 V is 31.49 MPa/V in bending, and 15.75 MPa/V in shear.
    volts_per = {"pinion_torque": 16e6 / (15.75 * np.pi * 310**3), "pinion_bending": 1 / 31.49}
    shunt = 0.05 + 1.2 * (np.arange(9000) // 3000 == 1) + np.random.default_rng(0).normal(0, 0.002, 9000)
    header, site = "time,pinion_torque,pinion_bending", (tmp_path / "site.toml").read_text()
    np.savetxt(
        "shunt.csv", np.column_stack([np.arange(9000) / 1000, shunt, shunt]), delimiter=",", header=header, comments=""
    )
    for line in re.findall(r"^pinion_.*", millward(*calibrate).stdout, re.M):
        site = re.sub(rf"^{line.split()[0]} = .*", line, site, flags=re.M)
    (tmp_path / "site.toml").write_text(site)

    mill = Mill.model_validate(tomllib.loads(site)["mills"]["ball2"])
    blocks = list(drawn_blocks(mill, [Rest(3), Run(30, Behaviour(bending_range_mpa=70))], start_time=0))
    signals = {name: np.concatenate([each.channels[name] for each in blocks]) for name in blocks[0].channels}
    volts = [0.05 + signals[name] * gain for name, gain in volts_per.items()]
    table = np.column_stack([np.arange(len(volts[0])) / 1000, *volts, signals["pinion_speed"]])
    np.savetxt("first-start.csv", table, "%.5f", ",", header=f"{header},pinion_speed", comments="")
    assert "bends through 70 MPa" in millward(*analyze).stdout and (tmp_path / "first-start.html").exists()

    assert "cannot read the folder drop" in millward(*check, status=1).stdout
    (tmp_path / "drop").mkdir()
    for number, part in enumerate(np.array_split(table, 3)):
        np.savetxt(f"drop/{number}.csv", part, "%.5f", ",", header=f"{header},pinion_speed", comments="")
    assert "pinion_speed at 1000 Hz" in millward(*check).stdout
    service = start(serve).wait_until_ready()
    collector = start(collect)
    (alarm,) = wait_for(lambda: service.items("alarms"), what=collector.log)
    assert (alarm["rule"], alarm["value"]) == ("bending_range", pytest.approx(70, rel=0.01))
    assert service.wait_for_samples(len(table), "ball2")["gaps"] == [] and collector.stop() == 0
