"""From publishing a block to reading its alarm over REST, while 100 drives run in real time with every feature on."""

import threading
import time

import numpy as np

from benchmarks.fleet import LOOP_S, fleet_of, releases
from benchmarks.measure import verdict

DRIVES, SECONDS, PROBES_A_SECOND = 100, 50, 4


def with_shock(channels):
    """A real shock on both shafts: it rises in 20 ms, to 2.6 times the running torque."""
    shock = np.ones(1000)
    shock[400:440] += 1.6 * np.sin(np.linspace(0, np.pi, 40)) ** 2
    shaken = {
        name: (np.frombuffer(channels[name], "<f4") * shock).astype("<f4").tobytes()
        for name in channels
        if "torque" in name
    }
    return channels | shaken


def delays_ms_of(command):
    with fleet_of(DRIVES + PROBES_A_SECOND * 10) as fleet:
        service = fleet.serve_with_every_feature(command)
        probes, fleet.mills = fleet.mills[DRIVES:], fleet.mills[:DRIVES]
        sent_s, delays_ms = dict.fromkeys(probes, fleet.sent_s), []
        load = threading.Thread(target=fleet.send, args=(SECONDS, 1))
        load.start()
        while load.is_alive():
            mill = probes[len(delays_ms) % len(probes)]
            # Ten quiet seconds keep this shock apart from the mill's last one.
            for second in range(sent_s[mill], sent_s[mill] + 10):
                fleet.publish(mill, second)
            sent_s[mill] += 11
            time.sleep(1 / PROBES_A_SECOND - 0.1)
            began = time.perf_counter()
            fleet.publish(mill, sent_s[mill] - 1, with_shock(fleet.signals[(sent_s[mill] - 1) % LOOP_S]))
            while not (alarms := service.items("alarms", mill=mill, rule="peak_torque")):
                assert time.perf_counter() - began < 10, "the shock raised no alarm"
                time.sleep(0.005)
            delays_ms.append(1000 * (time.perf_counter() - began))
            service.post(f"alarms/{alarms[0]['id']}/ack")
    return delays_ms


def main():
    for name, command in releases().items():
        delays_ms = delays_ms_of(command)
        median, p99 = np.percentile(delays_ms, (50, 99))
        print(
            f"{name}, {len(delays_ms)} alarms: median {median:.0f} ms, p99 {p99:.0f} ms"
            f". Must be within 150 ms: {verdict(p99 <= 150)}"
        )


if __name__ == "__main__":
    main()
