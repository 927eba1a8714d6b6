"""Processor time of the whole service with every feature on, while its drives send in real time.

`python -m benchmarks.live_cost 100 60` runs 100 drives for 60 s. A baseline runs at the same time, on its own servers.
"""

import sys
from contextlib import ExitStack

from benchmarks.fleet import cpu_s, fleet_of, releases, side_by_side
from benchmarks.measure import verdict


def shares_of_a_core(drives, seconds):
    def share(running):
        fleet, service = running
        fleet.catch_up(service)
        before = cpu_s(service.process)
        fleet.send(seconds, speed=1)
        used_s = cpu_s(service.process) - before
        fleet.wait_until_stored(service)
        return used_s / seconds

    commands = releases()
    with ExitStack() as stack:
        fleets = [(stack.enter_context(fleet_of(drives)), command) for command in commands.values()]
        running = side_by_side(lambda each: (each[0], each[0].serve_with_every_feature(each[1])), fleets)
        return dict(zip(commands, side_by_side(share, running), strict=True))


def main(drives=None, seconds=90):
    for count in [drives] if drives else [1, 100]:
        shares = shares_of_a_core(count, seconds)
        for name, share in shares.items():
            print(f"{count} live, {name}: {share:.1%} of a core, {count / share:,.0f} drives a CPU second")
        if len(shares) == 2:
            ratio = shares["the baseline"] / shares["this checkout"]
            print(f"    {ratio:.2f} times the baseline. Must reach 2: {verdict(ratio >= 2)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
