"""A drive's fatigue stage under untidy loads, with the rule engine and, if wanted, a database and REST behind it."""

import math

import numpy as np

from alarms.engine import RuleEngine
from drivetrain.block import LOAD_ROWS, Block
from drivetrain.description import Mill
from drivetrain.fatigue import life, usage
from drivetrain.fatigue.counting.shaft_counter import Gauges, Tally
from drivetrain.operation.results import StartSeen, StateChange
from ingest.commit import Batch, Committer
from ingest.pipeline.mill import MillPipeline
from ingest.pipeline.stages.fatigue import LifeEstimate
from ingest.pipeline.stages.figures import figures_of
from storage.tables import checkpoints
from tests.rainflow_twin import miner, reference_cycle
from tests.reference import T0
from tests.rig import RATED_KNM, RATED_RPM

RATE_HZ, YEAR_S = 200.0, 8766 * 3600
MPA_PER_KNM = 16e6 / (math.pi * 320**3)


def steady_loads(seconds, amplitude_mpa, seed=0, sign=1):
    """Rows as in a Block: 14 % of ripple at the pinion and 20 % at the motor, and noise on everything."""
    time_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    noise, ripple = np.random.default_rng(seed).normal(size=(4, len(time_s))), np.sin(2 * np.pi * 5.74 * time_s)
    return np.array(
        [
            sign * RATED_KNM * 20 / 113 * (1 + 0.10 * ripple + 0.002 * noise[0]),
            sign * RATED_KNM * (1 + 0.07 * ripple + 0.002 * noise[1]),
            amplitude_mpa * np.sin(2 * np.pi * RATED_RPM / 60 * time_s) + 0.1 * noise[2],
            sign * (RATED_RPM + 0.1 * noise[3]),
        ]
    )


def twin_years(signal):
    """The life of the reference shaft under this stress, repeated without a break."""
    return len(signal) / RATE_HZ / YEAR_S / miner(signal, reference_cycle, 0.5)


class ShaftRun:
    """Stands in for the stages before fatigue. `severities` are those of each rule's findings, None for an end."""

    def __init__(self, table, rig=None):
        self.mill, self.rig, self.time, self.severities = Mill.model_validate(table), rig, T0, {}
        self._load(None)

    def _load(self, saved):
        self.pipeline = MillPipeline("sag1", self.mill, saved)
        own = self.pipeline.state.drives["a"]
        self.fatigue, self.book = self.pipeline.drives["a"].fatigue, own.counting.book
        self._rules = RuleEngine(self.mill, "a", own.conditions)

    def _take(self, results):
        estimates = [each for each in results if isinstance(each, LifeEstimate)]
        findings = self._rules.judge(figure for each in estimates for figure in figures_of(each))
        for finding in findings:
            seen, severity = self.severities.setdefault(finding.rule, []), finding.reading and finding.reading.severity
            seen += [severity] * (seen[-1:] != [severity])
        if self.rig:
            self.pipeline.collect("a", [*results, *findings])
        return results

    def feed(self, loads, state="steady", blind=(), **gauges):
        loads = loads.copy()
        loads[[LOAD_ROWS[name] for name in blind]] = np.nan
        block, earlier = Block(self.time, RATE_HZ, 0, loads), [StateChange(self.time, state, 0, "speed_rose")]
        earlier += [StartSeen(self.time, None)] * (state == "starting")
        self.results, self.time = self._take(self.fatigue.feed(block, earlier, Gauges(**gauges))), block.end
        return self

    def run(self, seconds, amplitude_mpa, sign=1, **keys):
        return self.feed(steady_loads(seconds, amplitude_mpa, int(self.time), sign), **keys)

    def stand(self, seconds):
        return self.feed(np.random.default_rng(1).normal(0, 0.03, (4, round(seconds * RATE_HZ))), "stopped")

    def start(self, peak, sign=1, **keys):
        """From rest, with a peak of this many times rated."""
        loads = steady_loads(4, 1, sign=sign)
        loads[:2] *= np.interp(np.arange(loads.shape[1]) / RATE_HZ, [0, 0.05, 0.5], [0, peak, 1])
        return self.stand(2).feed(loads, "starting", **keys)

    def go_on(self, hours):
        """As in the last block, which is entered again in bulk. Life is estimated once an hour."""
        used = sum(each.usage for each in self.results if isinstance(each, Tally))
        for _ in range(hours):
            self.book.enter(self.time, used * 3600 / usage.sampled_s(used))
            self.time += 3600
            self.estimate()
        return self

    def retract(self, channel, seconds):
        return self._take([self.fatigue.retract(self.time, channel, seconds)])[0]

    def estimate(self):
        return self._take([self.fatigue.estimate(self.time)])[0]

    def years(self, method="critical_plane"):
        return life.Wear.of(method, self.book).life.years

    def store(self):
        """Commit to the rig's database, which is then returned."""
        with self.rig.database.write() as connection:
            revision = checkpoints.claim(connection, "sag1", None).revision
        output, saved = self.pipeline.take()
        assert Committer(self.rig.database).commit([Batch(checkpoints.Checkpoint("sag1", revision + 1, saved), output)])
        return self.rig

    def inspect(self, depth_mm):
        """Record an inspection over REST, now, and go on from the checkpoint that this leaves."""
        self.store().now = self.time
        self.rig.post("mills/sag1/drives/a/inspections", crack_depth_mm=depth_mm)
        with self.rig.database.read() as connection:
            self._load(checkpoints.read(connection, ["sag1"])["sag1"].state)
        return self
