"""`init`, `listen` and `check --connect`, and the keys of a source."""

import json
import time
import tomllib

import paho.mqtt.publish
import pytest
from typer.testing import CliRunner

from drivetrain.description.tag import Tag
from drivetrain.errors import InputError
from service.cli import app
from service.commissioning import connecting
from service.configuration import load_settings
from tests.gateway_site import DE, KEPWARE, NDE, POWER, RUN, bare_mill, kepware_message, named_tags
from tests.ingest.collecting.plcs import Plc
from tests.plant import write_site
from tests.reference import mill_table
from tests.servers import Mosquitto, free_port

TEMPERATURE = {"channel": "pinion_temp_de", "address": 0, "type": "int16"}
MODBUS = {"kind": "modbus", "host": "127.0.0.1", "tags": [TEMPERATURE]}
OPCUA = {"kind": "opcua", "url": "opc.tcp://127.0.0.1:4840", "tags": [{"state": "running", "node": "ns=2;i=1"}]}
FOLDER = {"kind": "folder", "path": "drop"}


def run(*arguments, typed=None):
    return CliRunner().invoke(app, list(map(str, arguments)), typed)


def test_init_asks_again_for_what_cannot_be_used_and_keeps_a_name_as_text(tmp_path):
    name = 'Mühle "2" \\ [süd]'
    plate = [
        "LRS",
        "4,500",
        "0",
        "4500",
        "990",
        "21",
        "115/21",
        "23.5",
        "23",
        "310",
        "n",
        "990",
        "21/115, 19:20",
        "23",
        "310",
    ]
    typed = [
        "North",
        "Perth",
        "Australia/Perth",
        name,
        "a/b",
        "",
        "star",
        *plate,
        "3",
        "2",
        "y",
        "degf",
        "y",
        "MW",
        "n",
    ]
    done = run("init", "--config", tmp_path / "site.toml", typed="\n".join(typed) + "\n")
    assert done.exit_code == 0 and done.output.count("Expected ") == 8 and "That is unusual" in done.output, done.output
    settings = load_settings(tmp_path / "site.toml")
    mill = settings.mills["mhle2sd"]
    assert (settings.site.timezone, mill.name, mill.motor_power_kw) == ("Australia/Perth", name, 4500)
    assert mill.reducer_teeth == [[21, 115], [19, 20]]
    assert [each.unit for each in mill.drives["b"].channels.values()] == ["degF", "degF", "MW"]


def test_init_overwrites_nothing_and_writes_nothing_if_the_answers_stop(tmp_path):
    assert run("init", "--config", tmp_path / "site.toml", typed="North\n").exit_code == 1 and not list(
        tmp_path.iterdir()
    )
    (tmp_path / "site.toml").write_text("mine")
    assert "is there already" in str(run("init", "--config", tmp_path / "site.toml").exception)
    assert (tmp_path / "site.toml").read_text() == "mine"


def test_all_that_listen_prints_is_toml_whose_entries_name_each_tag_as_it_came(mosquitto):
    odd = 'a "b"\n[[mills.x]]\x1b[2J\u202e'
    messages = {
        "plant/sag1/de": "61.5",
        "plant/sag1/json": json.dumps({"ts": 1767225600000, "bits": {"run": True}}),
        "gateway": json.dumps({"values": [{"id": odd, "v": 3, "q": False, "t": 1767225600000}]}),
        "plant/broken": b"\x08\xff\xfe",
        "mills/sag1/a/values": json.dumps({"time": 1, "values": {"pinion_temp_de": 1}}),
    }
    paho.mqtt.publish.multiple([(*each, 1, True) for each in messages.items()], "127.0.0.1", mosquitto.port)
    shown = run("listen", "--broker", mosquitto.url, "--seconds", 0.3, "--mill", "sag1").stdout
    assert all(f"# {topic}: 1 message" in shown for topic in messages) and "Now 3, of bad quality" in shown
    assert all(line.isprintable() for line in shown.split("\n"))
    tags = tomllib.loads(shown.replace('state = "?"', 'state = "running"'))["mills"]["sag1"]["tags"]
    assert [(tag.topic, tag.name or tag.field, tag.state) for tag in map(Tag.model_validate, tags)] == [
        ("gateway", odd, None),
        ("plant/sag1/de", None, None),
        ("plant/sag1/json", "bits.run", "running"),
    ]
    assert "Nothing was heard" in run("listen", "--broker", mosquitto.url, "--seconds", 0.1, "--topic", "x/#").stdout


def test_check_connect_shows_what_works_and_names_each_thing_that_does_not(tmp_path, mosquitto, postgres_url):
    (tmp_path / "drop").mkdir()
    (tmp_path / "drop" / "a.csv").write_text("time,Temp\n0,1\n1,2\n")
    absent = {"channel": "pinion_temp_nde", "address": 9, "type": "int16"}
    with Plc("modbus", [{"address": 0, "value": 612}]) as plc:
        modbus = MODBUS | {"port": plc.port, "unit_id": 7, "tags": [TEMPERATURE | {"scale": 0.1}, absent]}
        sources = [modbus, OPCUA | {"url": f"opc.tcp://127.0.0.1:{free_port()}"}, FOLDER]
        config = write_site(tmp_path / "site.toml", {"sag1": bare_mill(sources=sources)})
        done = run("check", "--config", config, "--connect", "--broker", mosquitto.url, "--database", postgres_url)
    broker, database, tables, modbus, reading, opcua, folder = done.stdout.partition("Connections\n")[2].splitlines()
    assert (
        done.exit_code == 1
        and broker.endswith("works.")
        and database.endswith("works.")
        and "make the tables" in tables
    )
    assert "pinion_temp_nde: holding 9: the device has no such address" in modbus and "is 61.2 degC" in reading
    assert "FAILS: nothing accepts a connection" in opcua and "`column = { pinion_temp_de = " in folder


def test_check_connect_reads_a_gateways_tags_and_names_what_the_service_would_refuse(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(connecting, "LISTEN_S", 0.3)
    values = {DE: 61.2, NDE: 60, POWER: 4000, RUN: True}
    messages = {
        "good": kepware_message(time.time(), {DE: 61.2, RUN: True}),
        "ahead": kepware_message(time.time() + 7200, values, bad=[POWER]),
        "other": {"temp_de": 61.2},
    }
    retained = [(f"{KEPWARE}/{name}", json.dumps(each), 1, True) for name, each in messages.items()]
    paho.mqtt.publish.multiple(retained, "127.0.0.1", mosquitto.port)
    tables = {name: bare_mill(named_tags(f"{KEPWARE}/{name}", "kepware")) for name in (*messages, "quiet")}
    config, database = write_site(tmp_path / "site.toml", tables), f"sqlite:///{tmp_path / 'new.db'}"
    done = run("check", "--config", config, "--connect", "--broker", mosquitto.url, "--database", database)
    broker, good, ahead, other = done.stdout.partition("Connections\n")[2].split("the plant's gateway ")
    assert done.exit_code == 1 and broker.count("Nothing came") == 1 and f"{KEPWARE}/quiet" in broker
    assert good.startswith("works.\n  pinion_temp_de is 61.2 degC.\n  running is on.\n")
    assert f"No value of {NDE}, {POWER} came" in good
    assert ahead.startswith("FAILS: motor_power is null, or of bad quality; their times are 2 hours ahead")
    assert other.startswith(f"FAILS: {KEPWARE}/other: the payload has no array `values`")


def test_a_folder_can_follow_the_advice_to_ignore_a_quality_column(tmp_path, mosquitto):
    (tmp_path / "drop").mkdir()
    rows = [f"2026-01-01T00:{minute:02}:00Z,{55 + minute / 10},0" for minute in range(30)]
    (tmp_path / "drop/day.csv").write_text("\n".join(["time,pinion_temp_de [degC],quality", *rows]))

    def check(**keys):
        config = write_site(tmp_path / "site.toml", {"sag1": bare_mill(sources=[FOLDER | keys])})
        database = f"sqlite:///{tmp_path}/m.db"
        return run("check", "--config", config, "--connect", "--broker", mosquitto.url, "--database", database)

    assert 'column = { quality = "none" }' in check().stdout
    assert check(column={"quality": "none"}).exit_code == 0


def test_check_connect_tells_a_refused_login_from_a_broker_that_is_away_and_makes_no_database(tmp_path):
    config, file = write_site(tmp_path / "site.toml"), tmp_path / "new.db"
    with Mosquitto(allow_anonymous="false") as closed:
        refused = run(
            "check", "--config", config, "--connect", "--broker", closed.url, "--database", f"sqlite:///{file}"
        )
    assert refused.exit_code == 1 and "MILLWARD_BROKER_PASSWORD" in refused.stdout and not file.exists()
    database = f"postgresql://me:hush@127.0.0.1:{free_port()}/db"
    away = run("check", "--config", config, "--connect", "--broker", closed.url, "--database", database).stdout
    assert "check its host and port" in away and away.count("FAILS") == 2 and "hush" not in away


@pytest.mark.parametrize(
    ("sources", "words"),
    [
        ([{"kind": "ftp"}], "sources.0.kind: expected one of folder, opcua, modbus"),
        ([FOLDER | {"columns": {}}], "sources.0.columns: unknown key. Did you mean column?"),
        ([FOLDER | {"column": {"torque": 2}}], "sources.0.column.torque: expected time, quality, or a channel"),
        ([FOLDER | {"pattern": "../*"}], "sources.0.pattern: expected file names within the folder"),
        ([FOLDER, FOLDER | {"drive": "a"}], "sources.1.drive: expected one folder for a drive"),
        ([OPCUA | {"password": "hush"}], "sources.0.password: unknown key. Secrets come from the environment"),
        ([OPCUA | {"url": "opc.tcp://me:hush@plc:4840"}], "sources.0.url: expected opc.tcp://host:port"),
        ([OPCUA | {"tags": [{"state": "running", "node": "SAG1.Run"}]}], "sources.0.tags.0.node: expected a node's id"),
        (
            [MODBUS | {"tags": [TEMPERATURE | {"adress": 1}]}],
            "sources.0.tags.0.adress: unknown key. Did you mean address?",
        ),
        ([MODBUS | {"tags": [{"channel": "pinion_temp_de", "address": 1}]}], "sources.0.tags.0.type: expected one of"),
        ([MODBUS | {"tags": [TEMPERATURE | {"channel": "pinion_bending"}]}], "a gauge needs a logger's samples"),
        ([MODBUS, MODBUS | {"port": 503}], "sources.1.tags.0.channel: pinion_temp_de has a tag already"),
    ],
)
def test_a_wrong_source_is_refused_by_its_key(tmp_path, sources, words):
    with pytest.raises(InputError) as raised:
        load_settings(write_site(tmp_path / "site.toml", {"sag1": mill_table(sources=sources)}))
    assert words in str(raised.value) and "hush" not in str(raised.value)
