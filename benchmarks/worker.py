"""Drives for each CPU second of the whole worker, from Mosquitto to PostgreSQL.

Live, each block comes alone. In a backlog, a mill's blocks come in bursts, which are counted and stored together.
"""

import signal
import subprocess
import sys

from benchmarks.fleet import SETTLING_S, cpu_s, fleet_of
from benchmarks.measure import verdict
from tests.servers import wait_for


def settled_worker(fleet):
    worker = fleet.plant.serve("--role", "ingest")
    fleet.send(SETTLING_S)
    fleet.wait_until_stored(worker)
    return worker


def drives_a_cpu_second(fleet, worker, seconds, live):
    before = cpu_s(worker.process)
    if live:
        fleet.send(seconds, speed=1)
    else:
        worker.process.send_signal(signal.SIGSTOP)
        fleet.send(seconds)
        worker.process.send_signal(signal.SIGCONT)
    fleet.wait_until_stored(worker)
    return seconds * len(fleet.mills) / (cpu_s(worker.process) - before)


def yardstick(fleet, kind, seconds):
    messages, plant = seconds * len(fleet.mills), fleet.plant
    command = [sys.executable, "-m", "benchmarks.plain_consumer", kind, plant.broker.port, plant.database_url, messages]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as consumer:
        consumer.stdout.readline()
        fleet.send(seconds)
        return messages / float(consumer.stdout.readline())


def beside_the_yardsticks():
    """Returns the script's rate. Like the backlog, the yardsticks get their blocks as fast as they take them."""
    with fleet_of(100) as fleet:
        worker = settled_worker(fleet)
        backlog = drives_a_cpu_second(fleet, worker, 60, live=False)
        worker.stop()
        floor, script = yardstick(fleet, "floor", 30), yardstick(fleet, "script", 30)
    print(f"Drives a CPU second. Only receiving and decoding: {floor:,.0f}. The plain script: {script:,.0f}.")
    print(f"Worker, backlog of 100 drives: {backlog:,.0f}. Must reach 500: {verdict(backlog >= 500)}")
    print(f"    {backlog / script:.1f} times the script. Must reach 10: {verdict(backlog >= 10 * script)}")
    return script


def as_the_fleet_grows(script):
    for drives in (10, 100, 500, 1000):
        with fleet_of(drives) as fleet:
            rate = drives_a_cpu_second(fleet, settled_worker(fleet), 20, live=True)
        print(
            f"Worker, {drives} drives live: {drives / rate:.0%} of a core, {rate:,.0f} drives a CPU second "
            f"(500: {verdict(rate >= 500)}), {rate / script:.1f} times the script"
        )


def shared_by_two():
    with fleet_of(100) as fleet:
        workers = [fleet.plant.serve("--role", "ingest") for _ in range(2)]
        wait_for(lambda: all(each.metric("millward_served_mills") == 50 and each.is_ready() for each in workers))
        before = [cpu_s(each.process) for each in workers]
        fleet.send(60)
        fleet.wait_until_stored(*workers)
        used = [cpu_s(each.process) - began for each, began in zip(workers, before, strict=True)]
    print(f"Two workers, 50 mills each: {used[0] / sum(used):.0%} and {used[1] / sum(used):.0%} of the CPU time")


def main():
    as_the_fleet_grows(beside_the_yardsticks())
    shared_by_two()


if __name__ == "__main__":
    main()
