"""Sends the same simulated hours twice, once in peace and once through seeded faults, and compares what is stored."""

import random
import signal
import time
from collections import Counter

import numpy as np
from msgspec.structs import replace

from drivetrain.description import Mill
from drivetrain.simulation import Behaviour, Rest, Run
from ingest.ledger_edits import Author
from ingest.messages import Samples
from ingest.mill_changes import rename_mill
from storage.database import Database
from tests.plant import Plant, packet_of
from tests.preloaded import Preloaded
from tests.reference import mill_table
from tests.rig import RATED_KNM, cut, running, simulated
from tests.servers import Mosquitto, Postgres, wait_for

MILLS = {"single": mill_table(), "dual": mill_table(dual=True)}
DRIVES = [(mill, drive) for mill, table in MILLS.items() for drive in table["drives"]]
PROCESS_FAULTS = ("kill -9 of the worker", "database crash", "broker restart")
MESSAGE_FAULTS = ("repeat", "reorder", "overlap")
DAY_S, YEAR_S = 86_400, 365 * 86_400
# By how much. None is back to 1970.
SERVER_STEPS_S = {"server's clock back": (-3600, -DAY_S, -YEAR_S, None), "server's clock ahead": (3600, YEAR_S)}
SENDER_STEPS_S = {"senders' clocks back": (-600, -3600, -YEAR_S, None), "senders' clocks ahead": (DAY_S, YEAR_S)}
HEAVY, CHANGE = "heavy block", "change of the configuration"
FAULTS = (*PROCESS_FAULTS, *MESSAGE_FAULTS, *SERVER_STEPS_S, *SENDER_STEPS_S, HEAVY, CHANGE)
# Samples and rate: the most samples, the highest rate, and the longest span. Every 40th is the heaviest.
HEAVY_BLOCKS, HEAVIEST = ((250_000, 1000.0), (250_000, 100_000.0), (864, 0.01)), (250_000, 2.9)
CHANGES = ("channel", "mill", "drive", "key")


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


def history(blocks, until):
    """The heavy blocks of a third mill, one after the other. Each is made when it is asked for."""
    sizes = [HEAVIEST if number % 40 == 5 else HEAVY_BLOCKS[number % 3] for number in range(blocks)]
    start = until - sum(int(samples / rate_hz) + 1 for samples, rate_hz in sizes)
    for number, (samples, rate_hz) in enumerate(sizes):
        turns = 2.935 * np.arange(samples) / rate_hz
        noise = np.random.default_rng(number).normal(0, 1, (2, samples))
        loads = np.array([20 * np.sin(2 * np.pi * turns) + noise[0], RATED_KNM + 3 * noise[1]], np.float32).astype(
            float
        )
        yield Samples(start, rate_hz, {"pinion_bending": loads[0], "pinion_torque": loads[1]}, f"h{number}", 0, True)
        start += int(samples / rate_hz) + 1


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


def misdated(chunk, step_s):
    """Each sender's clock steps between two blocks of a stream, and is right again after the chunk or a reboot."""
    step_s, is_wrong, sent = 100 - int(chunk[0][2].time) if step_s is None else step_s, {}, []
    for mill, drive, message in chunk:
        if isinstance(message, Samples):
            is_wrong[mill, drive] = message.index > 0
        sent.append((mill, drive, replace(message, time=message.time + step_s * is_wrong.get((mill, drive), False))))
    return sent


class Site:
    """The service with its broker and database, and all that can be done to them."""

    def __init__(self, plant, postgres, rng):
        self.plant, self.postgres, self.rng = plant, postgres, rng
        self.added, self.history_key, self.changes = set(), "history", 0
        self.samples, self.readings = Counter(), Counter()
        self.configure()
        self.service = plant.serve()

    def configure(self):
        gauges = ["pinion_bending", "pinion_torque"]
        mills = MILLS | {self.history_key: mill_table(channels=gauges, dual="drive" in self.added)}
        if "channel" in self.added:
            channels = MILLS["single"]["drives"]["a"]["channels"] | {"pinion_temp_mid": {"unit": "degC"}}
            mills["single"] = mill_table(channels=channels)
        self.plant.configure(mills | ({"spare": mill_table(despike=False)} if "mill" in self.added else {}))

    def send(self, chunk, as_sent=None):
        self.plant.publish(*(packet_of(*each) for each in as_sent or chunk))
        for mill, drive, message in chunk:
            self.samples[mill, drive] += message.length if isinstance(message, Samples) else 0
            self.readings[mill, drive] += hasattr(message, "values")

    def send_history(self, blocks):
        self.plant.publish(*(packet_of(self.history_key, "a", block) for block in blocks))
        self.samples["history", "a"] += sum(block.length for block in blocks)

    def wait_for_samples(self, drives):
        self.service.wait_until_ready()
        for mill, drive in drives:
            key = self.history_key if mill == "history" else mill
            self.service.wait_for_samples(self.samples[mill, drive], key, drive, timeout_s=180)

    def strike(self, fault):
        """It comes at a random moment of the work."""
        time.sleep(self.rng.uniform(0, 0.15))
        if fault == "kill -9 of the worker":
            self.service.kill()
            self.service = self.plant.serve(wait=self.rng.random() < 0.7)
        elif fault in PROCESS_FAULTS:
            is_database = fault == "database crash"
            server = self.postgres if is_database else self.plant.broker
            server.stop(signal.SIGQUIT if is_database else signal.SIGTERM)
            server.start()
            if self.rng.random() < 0.7:
                self.service.wait_until_ready()
        elif fault == CHANGE:
            self.change(CHANGES[self.changes % len(CHANGES)])
            self.changes += 1

    def send_under_wrong_clock(self, chunk, step_s, *, boots):
        """The clock steps under the running service, or it boots with the wrong time and the chunk in its queue."""
        if boots:
            # With the senders' clocks wrong as well, nothing could tell the time.
            self.wait_for_samples(DRIVES)
            self.service.kill()
        else:
            self.service.wait_until_ready()
        self.plant.clock.set(1000 - time.time() if step_s is None else step_s)
        self.send(chunk)
        if boots:
            self.service = self.plant.serve()
        wait_for(lambda: "clock" in self.service.problems(), what=self.service.log)
        time.sleep(self.rng.uniform(0, 0.15))
        self.plant.clock.set(0)

    def change(self, what):
        """Something joins the configuration, or leaves it again, or the third mill gets another key."""
        if what == "key":
            self.wait_for_samples([("history", "a")])
        self.service.kill()
        if what == "key":
            old, self.history_key = self.history_key, f"history{self.changes}"
            wait_for(lambda: self._renamed(old))
        self.added ^= {what}
        self.configure()
        self.service = self.plant.serve()
        if what == "mill" and what in self.added:
            self.plant.publish(packet_of("spare", "a", running(1, start=int(time.time()), torque_knm=900)))
            wait_for(lambda: self.service.items("alarms", mill="spare"), what=self.service.log)
        elif what == "mill":
            assert "spare" not in [alarm["mill"] for alarm in self.service.items("alarms", limit=1000)]

    def _renamed(self, old):
        """The database takes a moment to notice that the worker has gone."""
        database = Database(self.postgres.url)
        try:
            rename_mill(database, old, self.history_key, Author("test", "", time.time()))
        except ValueError as error:
            assert "stop it first" in str(error)
            return False
        finally:
            database.close()
        return True


def _date(seconds):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


def stored(site, began, until):
    """Everything that must not depend on faults: exact things, and numbers."""
    service, exact, numbers = site.service, {}, {}
    keys = {mill: mill for mill in MILLS} | {"history": site.history_key}
    for mill, drive in (*DRIVES, ("history", "a")):
        root, damage, own = f"mills/{keys[mill]}/drives/{drive}", service.damage(keys[mill], drive), f"{mill}/{drive}"
        exact[own] = (damage["samples"], damage["gaps"])
        numbers[f"{own} coverage"] = damage["coverage_pct"]
        numbers[f"{own} damage"] = [each["damage"] for each in damage["methods"].values()]
        for name in ("pinion_bending", "pinion_torque", "plane_45"):
            cycles = service.get(f"{root}/rainflow", signal=name)
            exact[own, name] = (
                cycles["closed_cycles"],
                cycles["residue"],
                [cell["count"] for cell in cycles["matrix"]],
            )
        span = {"from": _date(began - (60 * DAY_S if mill == "history" else 0)), "to": _date(until)}
        for resolution_s in (3600,) if mill == "history" else (1, 60, 3600):
            for series in service.items(f"{root}/trends", resolution_s=resolution_s, **span):
                points, key = series["points"], f"{own} {series['name']} by {resolution_s} s"
                if series["name"].startswith("damage"):
                    numbers[key] = [point["mean"] * point["count"] for point in points]
                else:
                    exact[key] = [(point["time"], point["count"]) for point in points]
                    numbers[key] = [[point[figure] for figure in ("min", "max", "mean", "rms")] for point in points]
    fields, alarms = ("drive", "rule", "severity", "state", "occurrences"), []
    for mill, key in keys.items():
        exact[mill] = [(start["time"], start["drives"]) for start in service.items(f"mills/{key}/starts", limit=1000)]
        own = [each for each in service.items("alarms", state="all", mill=key) if each["rule"] != "stale_data"]
        alarms += [each | {"mill": mill} for each in sorted(own, key=lambda each: str([each[name] for name in fields]))]
    # A start counts from its first sighting, and an event and a signal differ by some milliseconds.
    exact["alarms"] = [
        [alarm[name] for name in ("mill", *fields)] + [alarm["raised_at"][:18], alarm["cleared_at"]] for alarm in alarms
    ]
    numbers["alarms"] = [alarm["value"] for alarm in alarms]
    return exact, numbers


def play(folder, preloaded, messages, kinds, rng, *, is_calm):
    """Returns what was stored, and the faults that were made. A calm run sends each heavy block as fifty light ones."""
    made, span = Counter(), (messages[0][2].time, messages[-1][2].time + 2)
    heavy = history(kinds.count(HEAVY), int(span[0]))
    folder.mkdir()
    with (
        Mosquitto(max_queued_messages=0) as broker,
        Postgres() as postgres,
        Plant(folder, broker, postgres.url, preloaded) as plant,
    ):
        site = Site(plant, postgres, rng)
        if is_calm:
            site.send(messages)
            for block in heavy:
                site.send_history(cut(block, block.length // 50))
        edges = np.linspace(0, len(messages), len(kinds) + 1).astype(int)
        for fault, begin, end in () if is_calm else zip(kinds, edges, edges[1:], strict=False):
            chunk = messages[begin:end]
            if fault in SERVER_STEPS_S:
                site.send_under_wrong_clock(chunk, rng.choice(SERVER_STEPS_S[fault]), boots=made[fault] % 2 == 0)
            elif fault in SENDER_STEPS_S:
                site.send(chunk, misdated(chunk, rng.choice(SENDER_STEPS_S[fault])))
            else:
                site.send(chunk, disturb(chunk, fault, rng) if fault in MESSAGE_FAULTS else None)
            if fault == HEAVY:
                site.send_history([next(heavy)])
            site.strike(fault)
            made[fault] += 1
        site.wait_for_samples([*DRIVES, ("history", "a")])
        for mill, drive in DRIVES:
            wait_for(lambda m=mill, d=drive: _readings(site.service, m, d, span) >= site.readings[m, d])
        # A sender is told of each step of its clock. Nothing else may have gone amiss.
        rejects = site.service.items("rejects", limit=1000)
        amiss = [each for each in rejects if is_calm or each["kind"] != "clock" or "by the index" not in each["cause"]]
        exact, numbers = stored(site, *span)
        return (exact | {"rejects": amiss}, numbers), made


def _readings(service, mill, drive, span):
    path = f"mills/{mill}/drives/{drive}/trends"
    (series,) = service.items(path, series="delta_t", resolution_s=3600, **{"from": _date(span[0])})
    return sum(point["count"] for point in series["points"])


def run(folder, runs, faults, seed):
    """Returns the faults that were made, and the largest relative difference in damage."""
    rng, kinds = random.Random(seed), [*FAULTS * faults][:faults]
    rng.shuffle(kinds)
    with Preloaded() as preloaded:
        messages = timeline(runs, int(time.time()) - 200 * runs - 600)
        (exact, numbers), _ = play(folder / "peace", preloaded, messages, kinds, rng, is_calm=True)
        (exact_after, numbers_after), made = play(folder / "faults", preloaded, messages, kinds, rng, is_calm=False)
    assert {alarm[2] for alarm in exact["alarms"]} >= {"peak_torque", "bending_range", "delta_t", "load_sharing"}
    assert exact_after.keys() == exact.keys() and exact["rejects"] == []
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
