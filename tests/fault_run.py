"""Sends the same simulated hours twice, once in peace and once through seeded faults, and compares what is stored."""

import random
import signal
import time
from collections import Counter

import numpy as np
from msgspec.structs import replace

from drivetrain.description import Mill
from drivetrain.simulation import Behaviour, Rest, Run
from ingest.messages import Samples
from tests.plant import Plant, packet_of
from tests.reference import mill_table
from tests.rig import simulated
from tests.servers import Mosquitto, Postgres, wait_for

MILLS = {"single": mill_table(), "dual": mill_table(dual=True)}
DRIVES = [(mill, drive) for mill, table in MILLS.items() for drive in table["drives"]]
PROCESS_FAULTS = ("kill -9 of the worker", "database crash", "broker restart")
MESSAGE_FAULTS = ("repeat", "reorder", "overlap")


def timeline(runs, began):
    """Mill, drive and message in order of time. The sender reboots before each run, and changes its rate."""
    sick = Behaviour(
        switch_on_pct=233, bending_range_mpa=60, delta_t_k=11, load_difference_pct=15, run_up_s=20, stop_s=20
    )
    messages = []
    for run in range(runs):
        steps = [Rest(3), Run(85, sick if run % 2 == 0 else Behaviour(run_up_s=20, stop_s=20)), Rest(2)]
        for seed, (mill, table) in enumerate(MILLS.items()):
            played = simulated(
                Mill.model_validate(table), steps, began + 200 * run, rate_hz=(1000, 500)[run % 2], seed=seed
            )
            messages += [(mill, drive, message) for drive, message in played]
    return sorted(messages, key=lambda each: each[2].time)


def disturb(chunk, fault, rng):
    if fault == "repeat":
        return chunk + rng.choices(chunk, k=5)
    if fault == "reorder":
        return [each for _, each in sorted(enumerate(chunk), key=lambda pair: pair[0] + rng.uniform(0, 30))]
    at = rng.choice([at for at, each in enumerate(chunk) if isinstance(each[2], Samples) and each[2].length > 100])
    mill, drive, block = chunk[at]
    length = rng.randrange(1, 100)
    head = replace(block, channels={name: series[:length] for name, series in block.channels.items()})
    return [*chunk[:at], (mill, drive, head), *chunk[at:]]


def stored(service, began, until):
    """Everything that must not depend on faults: exact things, and numbers."""
    exact, numbers = {}, {}
    span = {key: time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(at)) for key, at in (("from", began), ("to", until))}
    for mill, drive in DRIVES:
        root, damage = f"mills/{mill}/drives/{drive}", service.damage(mill, drive)
        exact[root] = (damage["samples"], damage["gaps"])
        numbers[f"{root} damage"] = [each["damage"] for each in damage["methods"].values()]
        for name in ("pinion_bending", "pinion_torque", "plane_45"):
            cycles = service.get(f"{root}/rainflow", signal=name)
            exact[root, name] = (
                cycles["closed_cycles"],
                cycles["residue"],
                [cell["count"] for cell in cycles["matrix"]],
            )
        for resolution_s in (1, 60, 3600):
            for series in service.items(f"{root}/trends", resolution_s=resolution_s, **span):
                points, key = series["points"], f"{root} {series['name']} by {resolution_s} s"
                if series["name"].startswith("damage"):
                    numbers[key] = [point["mean"] * point["count"] for point in points]
                else:
                    exact[key] = [(point["time"], point["count"]) for point in points]
                    numbers[key] = [[point[figure] for figure in ("min", "max", "mean", "rms")] for point in points]
    for mill in MILLS:
        exact[mill] = [(start["time"], start["drives"]) for start in service.items(f"mills/{mill}/starts", limit=1000)]
    keys = ("mill", "drive", "rule", "severity", "state", "occurrences")
    alarms = sorted(
        (a for a in service.items("alarms", state="all") if a["rule"] != "stale_data"),
        key=lambda a: str([a[k] for k in keys]),
    )
    # A start counts from its first sighting, and an event and a signal differ by some milliseconds.
    exact["alarms"] = [
        [alarm[key] for key in keys] + [alarm["raised_at"][:18], alarm["cleared_at"]] for alarm in alarms
    ]
    numbers["alarms"] = [alarm["value"] for alarm in alarms]
    return exact, numbers


def play(folder, messages, faults, seed):
    """Returns what was stored, and the faults that were made."""
    rng, made = random.Random(seed), Counter()
    folder.mkdir()
    with (
        Mosquitto(max_queued_messages=0) as broker,
        Postgres() as postgres,
        Plant(folder, broker, postgres.url) as plant,
    ):
        plant.configure(MILLS)
        service = plant.serve()
        kinds = [*(PROCESS_FAULTS + MESSAGE_FAULTS) * faults][:faults] or [None]
        rng.shuffle(kinds)
        edges = np.linspace(0, len(messages), len(kinds) + 1).astype(int)
        for fault, begin, end in zip(kinds, edges, edges[1:], strict=False):
            chunk = disturb(messages[begin:end], fault, rng) if fault in MESSAGE_FAULTS else messages[begin:end]
            plant.publish(*(packet_of(*each) for each in chunk))
            # The fault strikes at a random moment of the work.
            time.sleep(rng.uniform(0, 0.15))
            if fault == "kill -9 of the worker":
                service.kill()
                service = plant.serve(wait=rng.random() < 0.7)
            elif fault in PROCESS_FAULTS:
                server, how = (postgres, signal.SIGQUIT) if fault == "database crash" else (broker, signal.SIGTERM)
                server.stop(how)
                server.start()
                if rng.random() < 0.7:
                    service.wait_until_ready()
            made[fault] += 1
        service.wait_until_ready()
        span = (messages[0][2].time, messages[-1][2].time + 2)
        for mill, drive in DRIVES:
            own = [each[2] for each in messages if each[:2] == (mill, drive)]
            service.wait_for_samples(sum(each.length for each in own if isinstance(each, Samples)), mill, drive)
            readings = sum(hasattr(each, "values") for each in own)
            wait_for(lambda m=mill, d=drive, n=readings: _readings(service, m, d, span) >= n)
        assert service.items("rejects") == []
        return stored(service, *span), made


def _readings(service, mill, drive, span):
    since = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(span[0]))
    (series,) = service.items(
        f"mills/{mill}/drives/{drive}/trends", series="delta_t", resolution_s=3600, **{"from": since}
    )
    return sum(point["count"] for point in series["points"])


def run(folder, runs, faults, seed):
    """Returns the faults that were made, and the largest relative difference in damage."""
    messages = timeline(runs, int(time.time()) - 200 * runs - 600)
    (exact, numbers), _ = play(folder / "peace", messages, 0, seed)
    (exact_after, numbers_after), made = play(folder / "faults", messages, faults, seed)
    assert {alarm[2] for alarm in exact["alarms"]} >= {"peak_torque", "bending_range", "delta_t", "load_sharing"}
    assert exact_after.keys() == exact.keys()
    for key, value in exact.items():
        assert exact_after[key] == value, f"{key}: {exact_after[key]} in place of {value}"
    for key, value in numbers.items():
        # Seconds are stored as float32, and an outage may store one in two parts.
        near_zero = 0 if "damage" in key else 1e-5
        np.testing.assert_allclose(
            numbers_after[key], value, rtol=1e-6 if "by 1 s" in key else 1e-9, atol=near_zero, err_msg=key
        )
    damages = [
        (a, b)
        for key in numbers
        if key.endswith(" damage")
        for a, b in zip(numbers[key], numbers_after[key], strict=True)
    ]
    return made, max(abs(b / a - 1) for a, b in damages if a)
