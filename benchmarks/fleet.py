"""Many simulated drives behind a real Mosquitto and PostgreSQL, for the benchmarks of the whole service."""

import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import msgspec
import paho.mqtt.client as mqtt
import psutil

from drivetrain.description import Mill
from drivetrain.simulation import Run, drawn_blocks
from tests.plant import Plant
from tests.reference import mill_table
from tests.servers import Mosquitto, Postgres, wait_for

CHANNELS = ["motor_torque", "pinion_torque", "pinion_bending", "pinion_speed"]
TABLE = mill_table(channels=CHANNELS)
# The signal is repeated after this long.
LOOP_S = 600


class Fleet:
    """Single-drive mills with four 1 kHz channels, of which three are despiked, sent as MessagePack in 1 s blocks."""

    def __init__(self, plant, postgres, drives, began):
        self.plant, self.postgres, self.began, self.sent_s = plant, postgres, began, 0
        self.mills = [f"m{number}" for number in range(drives)]
        plant.configure(dict.fromkeys(self.mills, TABLE))
        blocks = drawn_blocks(Mill.model_validate(TABLE), [Run(LOOP_S, start=False, stop=False)], start_time=0)
        self.signals = [
            {name: series.astype("<f4").tobytes() for name, series in block.channels.items()} for block in blocks
        ]
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.max_inflight_messages_set(200)
        self.client.connect("127.0.0.1", plant.broker.port)
        self.client.loop_start()

    def publish(self, mill, second, channels=None):
        block = {"time": self.began + second, "rate_hz": 1000, "stream": "simulated", "index": 1000 * second}
        payload = msgspec.msgpack.encode(block | {"channels": channels or self.signals[second % LOOP_S]})
        return self.client.publish(f"mills/{mill}/a/samples", payload, qos=1)

    def send(self, seconds, speed=None):
        """As fast as the broker takes them, or evenly spread at this multiple of real time."""
        start = time.monotonic()
        for passed in range(seconds):
            for number, mill in enumerate(self.mills):
                if speed:
                    time.sleep(max(0, start + (passed + number / len(self.mills)) / speed - time.monotonic()))
                last = self.publish(mill, self.sent_s + passed)
            last.wait_for_publish()
        self.sent_s += seconds

    def wait_until_stored(self, *workers):
        """By the metrics, asked seldom, since answering costs the worker time too."""

        def stored():
            time.sleep(0.5)
            return sum(worker.metric("millward_messages_total") for worker in workers) >= self.sent_s * len(self.mills)

        wait_for(stored, 600, workers[0].log)


def cpu_s(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


@contextmanager
def fleet_of(drives, history_s=36_000):
    """The broker has the queue and window of the shipped configuration, and the database writes through to disk."""
    broker = Mosquitto(max_queued_messages=0, max_inflight_messages=200, persistence="false")
    with tempfile.TemporaryDirectory() as folder, broker, Postgres(fsync="on") as postgres:  # noqa: SIM117
        with Plant(Path(folder), broker, postgres.url) as plant:
            fleet = Fleet(plant, postgres, drives, int(time.time()) - history_s)
            try:
                yield fleet
            finally:
                fleet.client.loop_stop()
