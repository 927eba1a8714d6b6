"""Starts the service as a fork of a process that has loaded it already, with a clock that a test can set.

That saves the seconds of importing at each start. The service is still a process of its own, and the machine's clock is
never touched: `time.time` adds the number in a file.
"""

import json
import mmap
import os
import signal
import struct
import subprocess
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).parent.parent


class Clock:
    """The clock of the services that are started with it."""

    def __init__(self, path):
        self.path = path
        path.write_bytes(bytes(8))

    def set(self, ahead_s):
        with self.path.open("r+b", buffering=0) as file:
            file.write(struct.pack("d", ahead_s))


class Forked:
    """As much of `subprocess.Popen` as the tests use. Its status is not known, and reads as 0."""

    def __init__(self, pid):
        self.pid, self._status = pid, None

    def poll(self):
        if self._status is None:
            self.send_signal(0)
        return self._status

    def send_signal(self, number):
        try:
            os.kill(self.pid, number)
        except ProcessLookupError:
            self._status = 0

    def wait(self, timeout_s):
        deadline = time.monotonic() + timeout_s
        while self.poll() is None:
            assert time.monotonic() < deadline, f"process {self.pid} did not end"
            time.sleep(0.005)
        return self._status


class Preloaded:
    def __enter__(self):
        self._process = subprocess.Popen(
            [sys.executable, "-m", "tests.preloaded"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=ROOT,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        )
        return self

    def start(self, arguments, folder, log, clock):
        print(json.dumps([list(map(str, arguments)), str(folder), str(log), str(clock.path)]), file=self._process.stdin)
        self._process.stdin.flush()
        return Forked(int(self._process.stdout.readline()))

    def __exit__(self, *_error):
        self._process.stdin.close()
        self._process.stdout.close()
        self._process.wait(30)


def main():
    real, ahead = time.time, [bytes(8)]
    time.time = lambda: real() + struct.unpack("d", ahead[0])[0]
    _load()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    for line in sys.stdin:
        arguments, folder, log, clock = json.loads(line)
        if pid := os.fork():
            print(pid, flush=True)
            continue
        try:
            with open(clock, "rb") as file:
                ahead[0] = mmap.mmap(file.fileno(), 8, access=mmap.ACCESS_READ)
            _run(arguments, folder, log)
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)


def _load():
    import gc

    import psycopg  # noqa: F401
    import sqlalchemy.dialects.postgresql.psycopg  # noqa: F401

    import ingest.collecting.collector  # noqa: F401
    import service.cli
    import service.runtime  # noqa: F401
    from ingest.warm_up import warm_up
    from tests.reference import reference_mill

    warm_up({"": reference_mill()})
    gc.freeze()


def _run(arguments, folder, log):
    from service import cli

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.chdir(folder)
    output = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.dup2(output, 1)
    os.dup2(output, 2)
    sys.argv = ["millward", *arguments]
    with suppress(SystemExit):
        cli.main()


if __name__ == "__main__":
    main()
