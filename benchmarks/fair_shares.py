"""From publishing a block to reading its alarm over REST, while another mill sends the heaviest messages it may.

The name of a kind of message runs only that one.
"""

import sys
import tempfile
import threading
import time
from itertools import count
from pathlib import Path

import msgspec
import numpy as np
import paho.mqtt.client as mqtt

from benchmarks.measure import verdict
from ingest.messages import MOST_BYTES, MOST_CHANNELS, MOST_SAMPLES
from tests.plant import Plant, packet_of
from tests.preloaded import Preloaded
from tests.reference import mill_table
from tests.rig import RATED_KNM, RATED_RPM, running
from tests.servers import Mosquitto, Postgres

SECONDS, PAUSE_S, TARGET_S = 10, 0.2, 1.0
LOADS = {"motor_torque": RATED_KNM / 5.65, "pinion_torque": RATED_KNM, "pinion_bending": 0, "pinion_speed": RATED_RPM}
STATIONS = [f"s{number}" for number in range(12)]
SLOW = ["pinion_temp_de", "pinion_temp_nde"]
SLOW += [
    f"feed_{at}trunnion_temp_{face}" for at in ("", *(f"{each}_" for each in STATIONS)) for face in ("inner", "outer")
]
CHANNELS = [*LOADS, *SLOW]
assert len(CHANNELS) == MOST_CHANNELS
BEGAN = int(time.time()) - 300 * 86_400


def loud_mill():
    table = mill_table(tags=[{"topic": "plant/loud", "field": name, "channel": name} for name in SLOW])
    table["trunnions"]["feed"]["stations"] = STATIONS
    table["drives"]["a"]["channels"] |= {name: {"unit": "degC"} for name in SLOW}
    return table


def signal(name, samples, rate_hz):
    swing = 20 * np.sin(2 * np.pi * RATED_RPM / 60 * np.arange(samples) / rate_hz) * (name == "pinion_bending")
    return LOADS.get(name, 50) + swing + np.random.default_rng(CHANNELS.index(name)).normal(0, 0.3, samples)


def blocks(samples, rate_hz, channels=8, form="float32", skips=False):
    """One stream without end. With `skips`, every fifth block comes four places late, so the others are held."""
    series = {name: signal(name, samples, rate_hz) for name in CHANNELS[:channels]}
    encode = msgspec.json.encode if form in ("JSON", "NaN") else msgspec.msgpack.encode
    written = {
        "float32": lambda each: each.astype("<f4").tobytes(),
        "bytes": lambda each: each.clip(-32, 127).astype(int).tolist(),
        "JSON": lambda each: each.clip(-9, 999).astype(int).tolist(),
        "NaN": lambda each: msgspec.Raw(b"[" + b",".join([b"NaN"] * samples) + b"]"),
    }[form]
    body = msgspec.Raw(encode({name: written(each) for name, each in series.items()}))
    for number in count():
        first = samples * (number + (1, 1, 1, 1, -4)[number % 5] * skips)
        head = {"time": BEGAN + first / rate_hz, "rate_hz": rate_hz, "stream": "loud", "index": first}
        yield "mills/loud/a/samples", encode(head | {"channels": body})


def values(step_s):
    rng = np.random.default_rng(0)
    for number in count():
        readings = {name: LOADS.get(name, 50) + rng.normal(0, 0.3) for name in CHANNELS}
        yield "mills/loud/a/values", msgspec.json.encode({"time": BEGAN + step_s * number, "values": readings})


def events():
    for number in count():
        kind = ("switch_on", "switch_off")[number % 2]
        yield "mills/loud/a/events", msgspec.json.encode({"time": BEGAN + 600 * number, "type": kind})


def tags():
    filling = msgspec.Raw(b"[" + b",".join([b"[]"] * (MOST_BYTES // 3 - 1000)) + b"]")
    payload = msgspec.json.encode(dict.fromkeys(SLOW, 50.0) | {"other": filling})
    while True:
        yield "plant/loud", payload


KINDS = {
    "none": lambda: iter(()),
    "most samples at 1 kHz": lambda: blocks(MOST_SAMPLES, 1000),
    "most samples at 100 kHz": lambda: blocks(MOST_SAMPLES, 100_000),
    "most samples and longest span": lambda: blocks(MOST_SAMPLES, 2.9),
    "longest span, 32 channels at 0.01 Hz": lambda: blocks(864, 0.01, 32),
    "most rows, 32 channels at 1 Hz": lambda: blocks(65_000, 1, 32),
    "most numbers, 8 million of a byte each": lambda: blocks(MOST_SAMPLES, 1000, 32, "bytes"),
    "most JSON": lambda: blocks(MOST_SAMPLES, 1000, 10, "JSON"),
    "most NaN in JSON": lambda: blocks(MOST_SAMPLES, 1000, 8, "NaN"),
    "held blocks": lambda: blocks(30_000, 2.9, skips=True),
    "most values": lambda: values(1),
    "most values, each older than the last": lambda: values(-1),
    "starts and stops": events,
    "8 MB on a topic of 28 tags": tags,
}


def flood(port, messages, service, stop):
    """Keeps the broker's queue for the mill from ever running empty, and from filling the machine's memory."""
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.loop_start()
    counted = 0
    for sent, (topic, payload) in enumerate(messages):
        assert len(payload) <= MOST_BYTES
        while sent - counted > max(5, min(5000, 6 * MOST_BYTES // len(payload))) and not stop.wait(0.5):
            counted = service.metric('millward_messages_total{mill="loud"}')
        if stop.is_set():
            break
        client.publish(topic, payload, qos=1).wait_for_publish(30)
    client.loop_stop()


def delays_s(plant, service):
    """Each probe is a stream of its own, with a torque of 320 %. It follows the one before after a quiet minute."""
    client, delays, until = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), [], time.monotonic() + SECONDS
    client.connect("127.0.0.1", plant.broker.port)
    client.loop_start()
    while time.monotonic() < until:
        time.sleep(PAUSE_S)
        packet = packet_of("quiet", "a", running(1, start=BEGAN + 60 * len(delays), torque_knm=900))
        began = time.perf_counter()
        client.publish(*packet, qos=1)
        while not (alarms := service.items("alarms", mill="quiet", rule="peak_torque")):
            assert time.perf_counter() - began < 60, "the torque raised no alarm"
            time.sleep(0.01)
        delays.append(time.perf_counter() - began)
        service.post(f"alarms/{alarms[0]['id']}/ack")
    client.loop_stop()
    return delays


def measure(preloaded, name):
    broker = Mosquitto(max_queued_messages=0, max_inflight_messages=200, persistence="false", set_tcp_nodelay="true")
    with tempfile.TemporaryDirectory() as folder, broker, Postgres(fsync="on") as postgres:  # noqa: SIM117
        with Plant(Path(folder), broker, postgres.url, preloaded) as plant:
            plant.configure({"loud": loud_mill(), "quiet": mill_table(despike=False)})
            service, stop = plant.serve(), threading.Event()
            load = threading.Thread(target=flood, args=(broker.port, KINDS[name](), service, stop))
            load.start()
            try:
                time.sleep(2)
                delays = delays_s(plant, service)
            finally:
                stop.set()
                load.join()
            refused = [each for each in service.items("rejects") if each["kind"] not in ("late", "clock")]
            assert not refused, refused[0]
            assert bool(service.get("mills/loud")["drives"]["a"]["data_time"]) == (name != "none")
            return delays


def main(names):
    worst_s = 0.0
    with Preloaded() as preloaded:
        for name in names or KINDS:
            delays = measure(preloaded, name)
            worst_s = max(worst_s, *delays)
            median_ms, slowest_ms = 1000 * np.percentile(delays, (50, 100))
            print(
                f"{name:40} {len(delays):3} alarms: median {median_ms:4.0f} ms, slowest {slowest_ms:4.0f} ms",
                flush=True,
            )
    print(f"Each must come within {TARGET_S:.0f} s: {verdict(worst_s <= TARGET_S)}")


if __name__ == "__main__":
    main(sys.argv[1:])
