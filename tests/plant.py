"""The service as users run it: a process of its own, reached through MQTT, REST and the command line."""

import json
import logging
import os
import signal
import ssl
import subprocess
import sys
import tomllib
from contextlib import suppress
from functools import partial

import httpx
import paho.mqtt.publish
import tomli_w

from ingest.payloads import encode
from tests.preloaded import Clock
from tests.reference import SITE, mill_table
from tests.servers import free_port, wait_for

# paho's one-shot publisher logs an error about its own clean disconnect.
logging.getLogger("paho.mqtt.client").setLevel(logging.CRITICAL)
# For plain HTTP. Without one, each client would spend 20 ms on loading certificates.
_NO_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
MILLWARD = [sys.executable, "-m", "service"]


def site_table(mills=None, **tables):
    """The reference site without its email and Modbus, with other mills and more tables if given."""
    return {"site": tomllib.loads(SITE.read_text())["site"], "mills": mills or {"sag1": mill_table()}} | tables


def write_site(path, mills=None, **tables):
    path.write_text(tomli_w.dumps(site_table(mills, **tables)), encoding="utf-8")
    return path


def millward(*arguments, status=0, env=None, typed=None):
    done = subprocess.run(
        [*MILLWARD, *map(str, arguments)], capture_output=True, text=True, env=os.environ | (env or {}), input=typed
    )
    assert done.returncode == status and "Traceback" not in done.stderr, done.stdout + done.stderr
    return done


class Caller:
    """Calls REST through `self.http`, and expects success."""

    def get(self, path, **query):
        answer = self.http.get(f"/api/v1/{path}", params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def post(self, path, **body):
        answer = self.http.post(f"/api/v1/{path}", json=body)
        assert answer.is_success, answer.text
        return answer.json()

    def items(self, path, **query):
        return self.get(path, **query)["items"]


class Process(Caller):
    def __init__(self, command, folder, port, env=None, fork=None):
        self.port, self._log = port, folder / f"log-{port}"
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=30, trust_env=False, verify=_NO_TLS)
        with self._log.open("a") as log:
            self.process = (
                fork(command[len(MILLWARD) :], folder, self._log)
                if fork
                else subprocess.Popen(
                    list(map(str, command)), stdout=log, stderr=log, cwd=folder, env=os.environ | (env or {})
                )
            )

    def log(self):
        return self._log.read_text()

    def is_ready(self):
        assert self.process.poll() is None, self.log()
        with suppress(httpx.TransportError):
            return self.http.get("/readyz").status_code == 200
        return False

    def wait_until_ready(self, timeout_s=120):
        wait_for(self.is_ready, timeout_s, self.log)
        return self

    def problems(self):
        return self.http.get("/healthz").json()["problems"]

    def damage(self, mill="sag1", drive="a"):
        return self.get(f"mills/{mill}/drives/{drive}/damage")

    def wait_for_samples(self, samples, mill="sag1", drive="a", timeout_s=60):
        wait_for(
            lambda: self.damage(mill, drive)["samples"] >= samples,
            timeout_s,
            what=lambda: f"{self.damage(mill, drive)}\n{self.log()}",
        )
        return self.damage(mill, drive)

    def metric(self, beginning):
        """The sum of all series whose name and labels begin so."""
        return sum(
            float(line.rpartition(" ")[2])
            for line in self.http.get("/metrics").text.splitlines()
            if line.startswith(beginning)
        )

    def stop(self, how=signal.SIGTERM):
        if self.process.poll() is None:
            self.process.send_signal(how)
        return self.process.wait(30)

    def kill(self):
        self.stop(signal.SIGKILL)


class Plant:
    def __init__(self, folder, broker, database_url, preloaded=None):
        """With `preloaded`, the service starts quickly, and has a `clock` that can be set."""
        self.folder, self.broker, self.database_url = folder, broker, database_url
        self.config = write_site(folder / "site.toml")
        self._processes = []
        # What `serve` runs. A benchmark may put another release here.
        self.millward = MILLWARD
        self.clock = Clock(folder / "clock") if preloaded else None
        self._fork = preloaded and partial(preloaded.start, clock=self.clock)

    def configure(self, mills=None, **tables):
        write_site(self.config, mills, **tables)

    def serve(self, *arguments, wait=True, env=None):
        port = free_port()
        command = [
            "serve",
            "--config",
            self.config,
            "--database",
            self.database_url,
            "--broker",
            self.broker.url,
            "--port",
            port,
        ]
        self._processes.append(Process([*self.millward, *command, *arguments], self.folder, port, env, self._fork))
        return self._processes[-1].wait_until_ready() if wait else self._processes[-1]

    def collect(self, env=None):
        """Only `log`, `stop` and `kill` mean anything for it."""
        command = [*MILLWARD, "collect", "--config", self.config, "--broker", self.broker.url]
        self._processes.append(Process(command, self.folder, free_port(), env, None if env else self._fork))
        return self._processes[-1]

    def publish(self, *messages):
        """Topics and payloads. A payload that is not bytes goes as JSON."""
        packets = [(topic, body if isinstance(body, bytes) else json.dumps(body), 1, False) for topic, body in messages]
        paho.mqtt.publish.multiple(packets, "127.0.0.1", self.broker.port)

    def send(self, messages, mill="sag1"):
        """Drives and their messages."""
        self.publish(*(packet_of(mill, drive, message) for drive, message in messages))

    def __enter__(self):
        return self

    def __exit__(self, *_error):
        for each in self._processes:
            each.kill()
            each.http.close()


def packet_of(mill, drive, message):
    kind, payload = encode(message)
    return f"mills/{mill}/{drive}/{kind}", payload
