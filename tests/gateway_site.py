"""A mill without gauges behind a gateway, with its consumer on a clock that the test moves."""

import json

from ingest.commit import Committer
from ingest.mqtt.connection import ReceivedMessage
from ingest.worker.consumer import MillConsumer
from ingest.worker.server_clock import ServerClock
from storage.tables import checkpoints
from tests.reference import T0, mill_table
from tests.rig import Rig

KEPWARE = "iotgateway/mills"
NAMES = {
    "pinion_temp_de": "SAG1.Pinion.TempDE",
    "pinion_temp_nde": "SAG1.Pinion.TempNDE",
    "motor_power": "SAG1.Motor.kW",
}
DE, NDE, POWER, RUN = *NAMES.values(), "SAG1.Motor.Run"
# Off the round seconds, as a plant's times are.
BEGIN = T0 + 3.217


def bare_mill(tags=(), channels=tuple(NAMES), on_change=False, **keys):
    """The reference mill with no gauges, shaft or models."""
    units = {name: {"unit": "kW" if name == "motor_power" else "degC", "on_change": on_change} for name in channels}
    table = mill_table(tags=list(tags), drives={"a": {"pinion_shaft": {}}}, channels=units, **keys)
    del table["drives"]["a"]["pinion_shaft"]
    return {key: value for key, value in table.items() if key not in ("trunnions", "charge")}


def named_tags(topic, format, channels=tuple(NAMES), run_bit=True, **keys):
    meanings = [{"name": NAMES[name], "channel": name} for name in channels]
    meanings += [{"name": RUN, "state": "running"}] * run_bit
    return [{"topic": topic, "format": format} | each | keys for each in meanings]


def kepware_message(time, values, bad=()):
    """Another mill's tag comes first, and the message is sent a moment after its values were read."""
    entries = [{"id": "BALL2.Oil.Level", "v": 88}, *({"id": name, "v": value} for name, value in values.items())]
    stamp = round(1000 * time)
    return {"timestamp": stamp + 140, "values": [each | {"q": each["id"] not in bad, "t": stamp} for each in entries]}


class Link:
    paused = False

    def __init__(self):
        self.published = []

    def acknowledge(self, _packets):
        pass

    def publish(self, topic, payload):
        self.published.append((topic, payload))


class GatewaySite:
    def __init__(self, database, table, now=BEGIN):
        self.database, self.now, self.packets, self.link = database, now, 0, Link()
        self.rig = Rig(database, table)
        self._start()

    def _start(self):
        with self.database.write() as connection:
            saved = checkpoints.claim(connection, "sag1", self.database.name)
        clock = ServerClock(lambda: self.now, lambda: self.now)
        self.consumer = MillConsumer("mills", self.rig.mill, saved, lambda _consumer: None, clock=clock)
        self.consumer.connection = self.link

    def restart(self, table=None):
        self.commit()
        if table:
            self.rig.configure(table)
        self._start()
        return self

    def send(self, topic, payload, retained=False):
        self.packets += 1
        body = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.consumer.receive([ReceivedMessage(topic, body, retained, self.link, self.packets)])
        return self

    def kepware(self, values, bad=()):
        return self.send(KEPWARE, kepware_message(self.now, values, bad))

    def wait(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.consumer.advance_timers(1)
        return self

    def beat(self, seconds, every_s=20):
        """The gateway goes on sending another mill's tag."""
        for _ in range(seconds // every_s):
            self.wait(every_s).kepware({})
        return self.wait(1)

    def commit(self):
        batch = self.consumer.begin_commit()
        assert Committer(self.database).commit([batch])
        self.consumer.finish_commit(batch)
        self.rig.now = self.now
        return self.rig

    @property
    def status(self):
        return self.commit().status()[0]

    @property
    def drive(self):
        return self.status.drives["a"]

    @property
    def fit_reason(self):
        return self.commit().status()[1].values["fit_reason"]

    @property
    def causes(self):
        return [each["cause"] for each in self.commit().items("rejects")][::-1]

    def timeline(self, rule):
        return self.commit().timeline(rule)
