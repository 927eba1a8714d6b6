"""How long the mills of a lost worker wait until the other worker has committed their next blocks."""

import signal
import time

from benchmarks.fleet import fleet_of
from benchmarks.measure import verdict
from tests.servers import wait_for


def takeover_s(how):
    with fleet_of(10) as fleet:
        api, lost, other = (fleet.plant.serve("--role", role) for role in ("api", "ingest", "ingest"))
        wait_for(lambda: all(each.metric("millward_served_mills") == 5 and each.is_ready() for each in (lost, other)))
        fleet.send(30)
        lost.process.send_signal(how)
        began = time.monotonic()
        fleet.send(30)
        totals = [api.wait_for_samples(60_000, mill) for mill in fleet.mills]
        assert all((total["samples"], total["gaps"]) == (60_000, []) for total in totals)
        return time.monotonic() - began


def main():
    for name, how in (("killed", signal.SIGKILL), ("frozen", signal.SIGSTOP)):
        seconds = takeover_s(how)
        print(f"Worker {name}: served again after {seconds:.1f} s, nothing lost. Within 15 s: {verdict(seconds <= 15)}")


if __name__ == "__main__":
    main()
