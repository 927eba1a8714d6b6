"""The pipeline, a database and the API in one process, for tests that need no broker."""

import math
from functools import cached_property

import numpy as np
from fastapi.testclient import TestClient
from prometheus_client import CollectorRegistry

from alarms import register
from drivetrain.simulation import drawn_blocks
from ingest.commit import Batch, Committer
from ingest.messages import Samples
from ingest.offline import count_offline
from ingest.pipeline.mill import MillPipeline
from ingest.playback import simulated_messages
from service.api.app import create_app
from service.api.context import Service
from service.health import Health
from service.plant.reading import read_tags
from service.settings import Settings
from service.views.mills import mill_views
from storage.tables import checkpoints
from tests.plant import Caller, site_table
from tests.reference import T0, mill_table

RATED_KNM, RATED_RPM = 281.97, 176.106
# An empty mill's torque. A gauge that read much less on a running mill would be taken for dead.
EMPTY_KNM = 0.125 * RATED_KNM


class Rig(Caller):
    """The mill is called sag1. `now` is the service's clock."""

    def __init__(self, database, mill=None, **tables):
        self.database, self.now = database, T0 + 86_400
        self.configure(mill, **tables)

    def configure(self, mill=None, **tables):
        self.settings = Settings.model_validate(site_table({"sag1": mill or mill_table()}, **tables))
        self.mill = self.settings.mills["sag1"]
        self.service = Service(
            self.settings, self.database, Health(self.database, None), CollectorRegistry(), clock=lambda: self.now
        )
        self._live = None
        self.__dict__.pop("http", None)

    @cached_property
    def http(self):
        return TestClient(create_app(self.service), base_url="http://localhost")

    def send(self, messages):
        """Messages of drive a, or drives and their messages. Each call begins from the stored checkpoint."""
        pairs = (each if isinstance(each, tuple) else ("a", each) for each in messages)
        count_offline(self.database, "sag1", self.mill, pairs)
        return self

    def stream(self, messages):
        """Like `send`, but as a worker sees it: the pipeline goes on, and gives up on nothing that may still come."""
        if self._live is None:
            with self.database.write() as connection:
                saved = checkpoints.claim(connection, "sag1", self.database.name)
            self._live, self._revision = MillPipeline("sag1", self.mill, saved.state), saved.revision
        for drive, message in (each if isinstance(each, tuple) else ("a", each) for each in messages):
            self._live.handle(drive, message, math.inf)
            self._live.age(0.01)
        self._live.age(1.0)
        (output, state), self._revision = self._live.take(), self._revision + 1
        assert Committer(self.database).commit([Batch(checkpoints.Checkpoint("sag1", self._revision, state), output)])
        return self

    def status(self):
        """The mill as REST shows it, and its tags, without the cost of HTTP."""
        with self.service.scope() as scope:
            (status,) = mill_views(scope, ["sag1"])
            return status, read_tags(self.mill, status, register.select(scope.connection, register.OPEN), self.now)

    def play(self, steps, start=T0, **options):
        return self.send(simulated(self.mill, steps, start, **options))

    def drive(self, what, **query):
        return self.get(f"mills/sag1/drives/a/{what}", **query)

    def alarms(self, rule=None):
        """Every alarm ever raised, oldest first."""
        return self.items("alarms", state="all", **({"rule": rule} if rule else {}))[::-1]

    def timeline(self, rule):
        """What the rule's alarms did, as (action, severity), oldest first."""
        entries = [each for each in self.items("journal", limit=1000)[::-1] if each["details"].get("rule") == rule]
        return [(each["action"], each["details"]["severity"]) for each in entries]


def simulated(mill, steps, start=T0, **options):
    return simulated_messages(mill, drawn_blocks(mill, steps, start_time=start, **options), f"simulated-{start}")


def running(seconds, amplitude_mpa=10.0, start=T0, rate_hz=1000.0, torque_knm=RATED_KNM, last=True):
    """Steady running with pure once-per-turn bending, as one stream of one block."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    channels = {
        "pinion_bending": amplitude_mpa * np.sin(2 * math.pi * RATED_RPM / 60 * time_s),
        "pinion_torque": np.full(len(time_s), torque_knm),
        "pinion_speed": np.full(len(time_s), RATED_RPM),
    }
    return Samples(start, rate_hz, channels, f"running-{start}", 0, last)


def cut(block, edges):
    """The block in parts, which are `edges` long or begin at `edges`."""
    edges = range(edges, block.length, edges) if isinstance(edges, int) else edges
    spans = list(zip([0, *edges], [*edges, block.length], strict=True))
    return [
        Samples(
            block.time + begin / block.rate_hz,
            block.rate_hz,
            {name: series[begin:end] for name, series in block.channels.items()},
            block.stream,
            None if block.index is None else block.index + int(begin),
            bool(block.last and end == block.length),
        )
        for begin, end in spans
    ]
