"""The Compose file's own commands and configuration, run as plain processes on loopback."""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psycopg
import pytest
import yaml

from tests.dashboards import targets
from tests.plant import MILLWARD, Process, millward
from tests.reference import ROOT
from tests.servers import Mosquitto, accepts, free_port, program, wait_for

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


def promtool(*arguments, **options):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_compose_file_passes_its_schema_with_pinned_images_and_no_password():
    checker = Path(sys.executable).parent / "check-jsonschema"
    subprocess.run([checker, "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml"], check=True)
    for name, service in SERVICES.items():
        assert service["image"] == "millward:local" or re.search(r":v?\d+\.\d+\.\d+", service["image"]), name
        assert "healthcheck" in service or name in ("setup", "simulator", "collect")
        for key, value in service.get("environment", {}).items():
            if "PASSWORD" in key or "TOKEN" in key:
                assert value.removeprefix("/run/secrets/") in service["secrets"]


def test_one_service_builds_the_image_nothing_needs_the_network_again_and_timescaledb_is_a_safe_one():
    own = {name: service for name, service in SERVICES.items() if service["image"] == "millward:local"}
    assert [name for name, service in own.items() if "build" in service] == ["setup"]
    assert {service["pull_policy"] for service in own.values()} == {"never"}
    assert tuple(map(int, re.findall(r"\d+", SERVICES["database"]["image"]))) >= (2, 29, 2)


def test_promtool_accepts_the_configuration_the_rules_and_the_dashboards_queries(tmp_path):
    folder = shutil.copytree(ROOT / "deploy/prometheus", tmp_path / "prometheus")
    (folder / "metrics_token").write_text("token")
    (folder / "prometheus.yml").write_text((folder / "prometheus.yml").read_text().replace("/run/secrets/", ""))
    promtool("check", "config", "prometheus.yml", cwd=folder)
    promtool("test", "rules", "rules_test.yml", cwd=folder)
    rules = [
        {"record": f"panel_{n}", "expr": expr.replace("$__rate_interval", "5m")}
        for n, (_, expr) in enumerate(targets("expr"))
    ]
    (folder / "panels.yml").write_text(yaml.safe_dump({"groups": [{"name": "panels", "rules": rules}]}))
    promtool("check", "rules", "panels.yml", cwd=folder)


class ShippedMosquitto(Mosquitto):
    def start(self):
        shutil.copytree(ROOT / "deploy/mosquitto", self.folder, dirs_exist_ok=True)
        (self.folder / "data").mkdir(mode=0o777)
        subprocess.run([ROOT / "deploy/make-secrets", self.folder / "secrets"], check=True)
        for path in (self.folder / "start", self.folder / "mosquitto.conf"):
            text = path.read_text().replace("listener 1883", f"listener {self.port} 127.0.0.1")
            path.write_text(self.localise(text).replace("exec mosquitto", f"exec {self.program}"))
        for path in (self.folder, self.folder / "data", self.folder / "secrets"):
            shutil.chown(path, *(("nobody",) if os.geteuid() == 0 else (os.geteuid(),)))
        self.spawn(*map(self.localise, SERVICES["broker"]["command"]), ready=lambda: accepts(self.port))

    def localise(self, text):
        places = {
            "/mosquitto/config": self.folder,
            "/mosquitto/data": self.folder / "data",
            "/run/secrets": self.folder / "secrets",
        }
        return re.sub("|".join(places), lambda found: str(places[found[0]]), text).replace(
            "broker:1883", f"127.0.0.1:{self.port}"
        )

    def secret(self, name):
        return (self.folder / "secrets" / name).read_text()


@pytest.fixture
def stack(tmp_path, postgres_url):
    """Starts a service of the Compose file, with this machine's places for those of the containers."""
    site = tmp_path / "site.toml"
    site.write_text(
        (ROOT / "deploy/trial.toml").read_text().replace('"mail"', '"127.0.0.1"').replace("1025", str(free_port()))
    )
    with ShippedMosquitto() as broker, ExitStack() as running:

        def start(name):
            port = free_port()
            places = {"/etc/millward/site.toml": site, "0.0.0.0": "127.0.0.1", "8000": port}
            command = [places.get(word, word) for word in SERVICES[name]["command"]]
            env = {key: broker.localise(value) for key, value in SERVICES[name]["environment"].items()}
            env |= {"MILLWARD_DATABASE": postgres_url}
            if name == "setup":
                return millward(*command, env=env)
            process = Process([*MILLWARD, *command], tmp_path, port, env)
            running.callback(process.kill)
            return process

        yield broker, start


def test_the_services_of_the_trial_raise_alarms_keep_users_apart_and_give_valid_metrics(stack, postgres_url):
    broker, start = stack
    assert {path.name for path in (broker.folder / "secrets").iterdir()} == COMPOSE["secrets"].keys()
    for _ in range(2):
        start("setup")
    api, ingest = start("api"), start("ingest")
    for process in (api, ingest):
        assert process.wait_until_ready().http.get("/metrics").status_code == 401
        process.http.headers["Authorization"] = f"Bearer {broker.secret('metrics_token')}"

    def client(tool, user, *arguments):
        login = ["-u", user, "-P", broker.secret(f"broker_{user}")] if user else []
        command = [program(tool), "-h", "127.0.0.1", "-p", str(broker.port), *login, *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    assert client("mosquitto_pub", None, "-t", "mills/trial/a/events", "-m", "anonymous").returncode != 0
    for user in ("plant", "sender"):
        client("mosquitto_pub", user, "-q", "1", "-t", "mills/trial/a/events", "-m", f"from {user}")
    client("mosquitto_pub", "plant", "-q", "1", "-r", "-t", "plant/trial/run", "-m", "1")
    assert client("mosquitto_sub", "millward", "-t", "plant/trial/run", "-C", "1", "-W", "30").stdout == "1\n"
    *probe, _port = SERVICES["api"]["healthcheck"]["test"][2:]
    assert [subprocess.run([sys.executable, *probe, str(port)]).returncode for port in (api.port, free_port())] == [
        0,
        1,
    ]
    start("simulator")
    (alarm,) = wait_for(lambda: api.items("alarms", rule="peak_torque"), what=ingest.log)
    assert [reject["excerpt"] for reject in api.items("rejects")] == ["from sender"]
    assert json.loads(client("mosquitto_sub", "plant", "-t", "millward/trial/status", "-C", "1", "-W", "30").stdout)

    metrics = [process.http.get("/metrics").text for process in (api, ingest)]
    for text in metrics:
        promtool("check", "metrics", input=text)
    asked = (ROOT / "deploy/prometheus/rules.yml").read_text() + str(list(targets("expr")))
    assert all(name.removesuffix("_total") in "".join(metrics) for name in re.findall(r"millward_\w+", asked))
    assert api.metric('millward_active_alarms{drive="a",mill="trial",rule="peak_torque",severity="warning"}') == 1
    with psycopg.connect(postgres_url, user="millward_reader", password=broker.secret("database_reader")) as reader:
        assert (alarm["id"],) in reader.execute("SELECT id FROM views.alarms").fetchall()
