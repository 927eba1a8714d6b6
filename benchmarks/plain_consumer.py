"""Two yardsticks for the worker: only receiving and decoding, and the script that one would write in an afternoon.

Arguments: floor or script, the broker's port, the database's URL, and the number of messages after which it prints
its CPU seconds.
"""

import sys
import time

import msgspec
import numpy as np
import paho.mqtt.client as mqtt
import psycopg
from pylife.stress import rainflow

ANGLES = np.radians(np.arange(0, 180, 15))


class Script:
    """The twelve planes by pyLife, Goodman damage and a rollup, with one INSERT for each row and a commit a block."""

    def __init__(self, url):
        self.database, self.detectors = psycopg.connect(url), {}
        self.database.execute("CREATE TABLE IF NOT EXISTS plain (topic text, time float8, name text, figures float8[])")

    def count(self, topic, at, channels):
        bending, shear = channels["pinion_bending"], channels["pinion_torque"] * 0.1554
        damages = []
        for angle in ANGLES:
            if (topic, angle) not in self.detectors:
                self.detectors[topic, angle] = rainflow.FourPointDetector(recorder=rainflow.LoopValueRecorder())
            recorder = self.detectors[topic, angle].recorder
            known = len(recorder.values_from)
            self.detectors[topic, angle].process(bending * np.cos(angle) ** 2 + shear * np.sin(2 * angle))
            a, b = recorder.values_from[known:], recorder.values_to[known:]
            amplitude = 2.2 * np.abs(a - b) / 2 / (1 - np.maximum((a + b) / 2, 0) / 980)
            damages.append(float(np.sum((amplitude / 224.16) ** 5.517) / 1e6))
        rows = {name: [x.min(), x.max(), x.mean(), np.sqrt(np.mean(x**2))] for name, x in channels.items()}
        for name, figures in (rows | {"damage": damages}).items():
            self.database.execute(
                "INSERT INTO plain VALUES (%s, %s, %s, %s)", (topic, at, name, list(map(float, figures)))
            )
        self.database.commit()


def main(kind, port, url, messages):
    script, seen, began = Script(url) if kind == "script" else None, 0, 0.0

    def on_message(client, _data, message):
        nonlocal seen, began
        began = began or time.process_time()
        block = msgspec.msgpack.decode(message.payload)
        channels = {name: np.frombuffer(data, "<f4").astype(float) for name, data in block["channels"].items()}
        if script:
            script.count(message.topic, block["time"], channels)
        seen += 1
        if seen == int(messages):
            print(time.process_time() - began)
            client.disconnect()

    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_message, client.on_subscribe = on_message, lambda *_: print("subscribed", flush=True)
    client.connect("127.0.0.1", int(port))
    client.subscribe("mills/+/+/samples", 1)
    client.loop_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])
