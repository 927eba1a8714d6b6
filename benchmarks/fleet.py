"""Many simulated drives behind a real Mosquitto and PostgreSQL, for the benchmarks of the whole service."""

import os
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec
import paho.mqtt.client as mqtt
import psutil

from drivetrain.description import Mill
from drivetrain.simulation import Run, drawn_blocks
from tests.other_mills import CHARGE
from tests.plant import MILLWARD, Plant
from tests.reference import mill_table
from tests.servers import Mosquitto, Postgres, free_port, wait_for

CHANNELS = ["motor_torque", "pinion_torque", "pinion_bending", "pinion_speed"]
TABLE = mill_table(channels=CHANNELS)
# The signal is repeated after this long.
LOOP_S = 600
# Long enough to leave the first spectrum behind, which every drive takes as it begins.
SETTLING_S = 35


class Fleet:
    """Single-drive mills with four 1 kHz channels, of which three are despiked, sent as MessagePack in 1 s blocks."""

    def __init__(self, plant, postgres, drives, began):
        self.plant, self.postgres, self.began, self.sent_s = plant, postgres, began, 0
        self.mills = [f"m{number}" for number in range(drives)]
        # If there are any, they follow each block in a message of their own.
        self.temperatures = {}
        plant.configure(dict.fromkeys(self.mills, TABLE))
        blocks = drawn_blocks(Mill.model_validate(TABLE), [Run(LOOP_S, start=False, stop=False)], start_time=0)
        self.signals = [
            {name: series.astype("<f4").tobytes() for name, series in block.channels.items()} for block in blocks
        ]
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.max_inflight_messages_set(200)
        self.client.connect("127.0.0.1", plant.broker.port)
        self.client.loop_start()

    def serve_with_every_feature(self, command=MILLWARD, **tables):
        """The whole service, settled, on data that has reached the present. Mail is made, but no server takes it."""
        email = {"host": "127.0.0.1", "port": free_port(), "sender": "millward@example.com", "to": ["ann@example.com"]}
        table = mill_table(channels=[*CHANNELS, *self.temperatures]) | {"charge": CHARGE}
        tables |= {"email": email, "modbus": {"port": free_port()}, "opcua": {"port": free_port()}}
        self.plant.configure(dict.fromkeys(self.mills, table), **tables)
        self.plant.millward = command
        service = self.plant.serve()
        wait_for(lambda: "opcua is listening" in service.log(), 300, service.log)
        self.began = int(time.time()) - SETTLING_S
        self.send(SETTLING_S)
        self.wait_until_stored(service)
        return service

    def catch_up(self, service):
        """Reach the present, and leave the backlog behind."""
        self.send(max(int(time.time()) - self.began - self.sent_s, 1))
        self.wait_until_stored(service)
        self.send(5, speed=1)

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
                if self.temperatures:
                    values = {"time": self.began + self.sent_s + passed, "values": self.temperatures}
                    self.client.publish(f"mills/{mill}/a/values", msgspec.json.encode(values), qos=1)
            last.wait_for_publish()
        self.sent_s += seconds

    def wait_until_stored(self, *workers):
        """By the metrics, asked seldom, since answering costs the worker time too."""

        messages = self.sent_s * len(self.mills) * (2 if self.temperatures else 1)

        def stored():
            time.sleep(0.5)
            return sum(worker.metric("millward_messages_total") for worker in workers) >= messages

        wait_for(stored, 600, workers[0].log)


def cpu_s(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


@contextmanager
def fleet_of(drives, history_s=36_000, *, on_sqlite=False, is_tuned=True):
    """The broker has the queue and window of the shipped configuration, and the database writes through to disk."""
    tuning = {"max_queued_messages": 0, "max_inflight_messages": 200} if is_tuned else {}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(persistence="false", **tuning))
        postgres = None if on_sqlite else stack.enter_context(Postgres(fsync="on"))
        url = postgres.url if postgres else f"sqlite:///{folder / 'millward.db'}"
        fleet = Fleet(stack.enter_context(Plant(folder, broker, url)), postgres, drives, int(time.time()) - history_s)
        stack.callback(fleet.client.loop_stop)
        yield fleet


def releases():
    """The command of this checkout, and of the one that MILLWARD_BASELINE names, which has a .venv of its own."""
    commands = {"this checkout": MILLWARD}
    if folder := os.environ.get("MILLWARD_BASELINE"):
        commands["the baseline"] = [Path(folder) / ".venv/bin/python", *MILLWARD[1:]]
    return commands


def side_by_side(action, each):
    """Do it for all at once, so that a busy moment of the machine hits all alike."""
    with ThreadPoolExecutor(len(each)) as pool:
        return list(pool.map(action, each))
