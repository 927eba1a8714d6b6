"""Eclipse Tahu's Sparkplug B, as a process that answers each line with one."""

import base64
import json
import subprocess
from contextlib import contextmanager

from tests.reference import ROOT, missing
from tests.servers import program


class Tahu:
    def __init__(self, process):
        self.process = process

    def ask(self, command):
        print(json.dumps(command), file=self.process.stdin, flush=True)
        return self.hear()

    def hear(self):
        return self.process.stdout.readline().strip()

    def encode(self, **payload):
        return base64.b64decode(self.ask(payload))

    def decode(self, payload):
        return json.loads(self.ask({"decode": base64.b64encode(payload).decode()}))


@contextmanager
def tahu(*arguments):
    """It is killed at the end, so a node's broker publishes its will."""
    folder = ROOT / "tests" / "peers"
    if not (folder / "node_modules" / "sparkplug-client").exists():
        missing("sparkplug-client from npm (`make test` installs it)")
    command = [program("node"), "sparkplug.js", *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Tahu(process)
        finally:
            process.kill()
