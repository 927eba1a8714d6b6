"""PLCs that others wrote, from npm, and a collector's messages as a broker's subscriber sees them."""

import json
import subprocess
from contextlib import contextmanager

import paho.mqtt.client as mqtt

from ingest.messages import Event, Values
from ingest.payloads import decode
from tests.reference import ROOT, mill_table, missing
from tests.servers import free_port, program, wait_for

PEERS = ROOT / "tests" / "peers"
PLC_CHANNELS = {"pinion_temp_de": {"unit": "degC"}, "pinion_temp_nde": {"unit": "degC"}}


def plc_mill(*sources, channels=PLC_CHANNELS):
    return mill_table(channels=channels, sources=list(sources)) | {"trunnions": {}}


class Plc:
    """`tests/peers/<protocol>.js`. It keeps its port and its values over a restart."""

    def __init__(self, protocol, entries, **options):
        if not (PEERS / "node_modules" / "node-opcua").exists():
            missing("node-opcua and modbus-serial from npm (`make test` installs them)")
        self.port, self._protocol, self._entries, self._options = free_port(), protocol, list(entries), options
        self._process = None

    def start(self):
        settings = json.dumps({"port": self.port, "entries": self._entries} | self._options)
        self._process = subprocess.Popen(
            [program("node"), f"{self._protocol}.js", settings],
            cwd=PEERS,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._expect("ready")

    def set(self, **entry):
        self._entries.append(entry)
        if self._process:
            print(json.dumps(entry), file=self._process.stdin, flush=True)
            self._expect("done")

    def _expect(self, word):
        for line in self._process.stdout:
            assert line.strip() != "written", "the collector must only read"
            if line.strip() == word:
                return
        raise AssertionError(f"{self._protocol}.js has ended")

    def stop(self):
        if process := self._process:
            self._process = None
            process.kill()
            assert "written" not in process.communicate()[0].split(), "the collector must only read"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_error):
        self.stop()


class Heard:
    def __init__(self):
        self.packets = []

    @property
    def messages(self):
        own = [(topic.rpartition("/")[2], payload) for topic, payload in list(self.packets)]
        return [decode(kind, payload) for kind, payload in own if kind != "sources"]

    @property
    def events(self):
        return [each for each in self.messages if isinstance(each, Event)]

    @property
    def values(self):
        return [each for each in self.messages if isinstance(each, Values)]

    @property
    def reports(self):
        return [json.loads(payload) for topic, payload in list(self.packets) if topic.endswith("/sources")]

    def wait_for_values(self, expected):
        """Those of the latest message, with None for a null."""

        def latest():
            return {name: None if own != own else own for each in self.values[-1:] for name, own in each.values.items()}

        wait_for(lambda: latest() == expected, 30, lambda: f"{expected}, not {latest()}; {self.reports[-1:]}")
        return self.values[-1]

    def wait_for_problem(self, words):
        """With None, for a report without one."""

        def is_reported():
            problems = [each.get("problem") for each in self.reports[-1:]]
            return problems == [None] if words is None else any(words in (each or "") for each in problems)

        wait_for(is_reported, 30, lambda: f"{words}, not {self.reports[-1:]}")


@contextmanager
def listening(broker):
    heard, client, granted = Heard(), mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
    client.on_message = lambda _client, _data, message: heard.packets.append((message.topic, message.payload))
    client.on_connect = lambda *_: client.subscribe("mills/#", 1)
    client.on_subscribe = lambda *_: granted.append(True)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        wait_for(lambda: granted)
        yield heard
    finally:
        client.disconnect()
        client.loop_stop()
