"""Real servers on free loopback ports, started and stopped by the tests."""

import glob
import os
import random
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg
import sqlalchemy as sa

from tests.reference import ROOT, missing

# Neither server will run as root.
AS_USER = {"user": "nobody", "group": "nogroup"} if os.geteuid() == 0 else {}


def wait_for(condition, timeout_s=60, what=None):
    """Returns the first true value of `condition`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s in vain for {what() if what else condition}"
        time.sleep(0.05)
    return value


def free_port():
    """From below the range that the system gives to outgoing connections, so it is still free after a restart."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        return port


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def program(name):
    folders = [*sorted(glob.glob("/usr/lib/postgresql/*/bin"), reverse=True), os.environ["PATH"], "/usr/sbin"]
    return shutil.which(name, path=os.pathsep.join(folders)) or missing(name)


class Server:
    def __init__(self):
        self.port, self.process = free_port(), None
        self.folder = Path(tempfile.mkdtemp(prefix="millward-test-"))
        if AS_USER:
            shutil.chown(self.folder, **AS_USER)

    def spawn(self, *command, ready):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder, **AS_USER)
        wait_for(lambda: self.process.poll() is not None or ready(), what=self.log)
        assert self.process.poll() is None, self.log()

    def log(self):
        return (self.folder / "log").read_text()

    def stop(self, how=signal.SIGINT):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            self.process.wait(30)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_error):
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)


class Mosquitto(Server):
    """Mosquitto's own defaults, but for persistence and what is given."""

    def __init__(self, **settings):
        self.program = program("mosquitto")
        super().__init__()
        self.settings = {"allow_anonymous": "true", "persistence": "true", "persistence_location": f"{self.folder}/"}
        self.settings |= settings
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self):
        lines = [f"listener {self.port} 127.0.0.1", *(f"{key} {value}" for key, value in self.settings.items())]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self.spawn(self.program, "-c", "mosquitto.conf", ready=lambda: accepts(self.port))


class Postgres(Server):
    def __init__(self, **settings):
        self.programs = Path(program("initdb")).parent
        super().__init__()
        self.settings = {
            "fsync": "off",
            "listen_addresses": "127.0.0.1",
            "unix_socket_directories": self.folder,
        } | settings
        self.url = f"postgresql://postgres@127.0.0.1:{self.port}/postgres"
        command = [
            self.programs / "initdb",
            "-D",
            "data",
            "-U",
            "postgres",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--locale=C",
            "-N",
        ]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True, **AS_USER)

    def start(self):
        options = (f"--{key}={value}" for key, value in self.settings.items())
        self.spawn(self.programs / "postgres", "-D", "data", "-p", str(self.port), *options, ready=self._answers)

    def _answers(self):
        return (
            subprocess.run([self.programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port)]).returncode
            == 0
        )


@contextmanager
def new_database(server_url):
    name = f"millward_test_{secrets.token_hex(6)}"
    with psycopg.connect(server_url, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        yield sa.make_url(server_url).set(database=name).render_as_string(hide_password=False)
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def timescale_in_webassembly():
    folder, port = ROOT / "tests" / "timescale", free_port()
    if not (folder / "node_modules" / "@electric-sql").exists():
        missing("TimescaleDB from npm (`make test` installs it)")
    with subprocess.Popen(
        [program("node"), "server.js", str(port)], cwd=folder, stdout=subprocess.PIPE, text=True
    ) as node:
        try:
            assert any(line.strip() == "ready" for line in node.stdout)
            yield f"postgresql://postgres:postgres@127.0.0.1:{port}/postgres?sslmode=disable"
        finally:
            node.kill()
