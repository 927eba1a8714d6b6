"""Draws one start of a dynamic mill, plays it through the whole pipeline, and holds the results against the truth."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from drivetrain.description import Mill
from drivetrain.signals.scaling import USUAL_BENDING_MPA
from drivetrain.simulation import Rest, Run
from drivetrain.simulation.dynamics import Specimen, Truth, draw, simulate
from ingest.messages import Samples
from ingest.pipeline.mill import MillPipeline
from ingest.playback import simulated_messages
from tests.reference import T0, mill_table

STARTERS = ("lrs", "e-lrs", "grid", "vsd", "clutch")
RATES_HZ = (500, 600, 800, 1000, 1200, 2000, 2400)
TORQUE_SETS = (("motor_torque", "pinion_torque"), ("pinion_torque",), ("motor_torque",))
SPEED_CHANNELS = {"analogue": {"unit": "rpm"}, "pulses": {"unit": "V", "pulses_per_turn": 6, "pulse_threshold": 2.5}}
NOISY_PCT, STOP_WITHIN_S, LOCKED_BEFORE_DEG = 2.0, 2.0, 90.0
# Long enough for the three spectra that confirm a resonance, and for most mills to rock to rest.
RUN_S, STOP_S = 75.0, 90.0
# A locked start is played this far past 90°, since the pipeline holds some samples back.
LOCKED_UNTIL_DEG = 180.0
# It is sent in blocks of this length, and looked at after each one from this angle on.
LOCKED_BLOCK_S, FIRST_LOOK_DEG = 0.1, 60.0
SAME_SHOCK_S = 0.5


@dataclass(frozen=True)
class Case:
    """`kind` is healthy, surveyed or locked, and `speed` analogue, pulses or none."""

    seed: int
    kind: str
    speed: str
    has_events: bool
    mill: Mill
    specimen: Specimen
    steps: list
    block_s: float

    def __str__(self):
        channels = [name for name in self.mill.drives["a"].channels if name != "pinion_speed"]
        return (
            f"seed {self.seed} ({self.kind} {self.mill.starter}, {len(self.mill.drives)} drive(s), "
            f"{' '.join(channels)}, speed {self.speed}, {'' if self.has_events else 'no '}events, "
            f"{self.specimen.rate_hz:g} Hz, noise {self.specimen.behaviour.noise_pct:.2f} %)"
        )


@dataclass
class Outcome:
    """What does not apply to a case is None or empty. A stop that is missed or doubled has an infinite error."""

    case: Case
    starts: int = 0
    barrings: int = 0
    stop_error_s: float | None = None
    # The angle of a locked charge at the time stamp of its alarm, and when that alarm is raised.
    locked_at_deg: float | None = None
    alarmed_at_deg: float | None = None
    false_alarms: set = field(default_factory=set)
    peak_errors_pct: list = field(default_factory=list)
    rise_errors_ms: list = field(default_factory=list)
    missed_peaks: int = 0
    bending_errors_pct: list = field(default_factory=list)
    # Of each drive: (seconds, state, reason).
    states: dict = field(default_factory=dict)


def draw_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    kind = pick("healthy", "healthy", "surveyed", "locked")
    speed = pick("analogue", "pulses") if kind == "locked" else pick("analogue", "pulses", "none")
    channels = {name: {"unit": "kNm", "despike": True} for name in pick(*TORQUE_SETS)}
    if rng.random() < 0.7:
        channels["pinion_bending"] = {"unit": "MPa", "despike": True}
    if speed != "none":
        channels["pinion_speed"] = SPEED_CHANNELS[speed]
    starter = STARTERS[seed % len(STARTERS)]
    mill = Mill.model_validate(mill_table(starter=starter, dual=rng.random() < 0.3, channels=channels, trunnions={}))

    specimen = draw(mill, rng, is_healthy=kind == "healthy", is_locked=kind == "locked")
    behaviour = replace(specimen.behaviour, stop_s=STOP_S)
    if kind != "locked" and rng.random() < 0.25:
        behaviour = replace(behaviour, noise_pct=NOISY_PCT, bending_noise_mpa=NOISY_PCT / 100 * USUAL_BENDING_MPA)
    specimen = replace(specimen, behaviour=behaviour, rate_hz=float(pick(*RATES_HZ)))
    runs = [Run(RUN_S, behaviour, stop=False)]
    for _ in range(2 if starter == "vsd" else 0):
        before = runs[-1].behaviour
        changed = replace(before, speed_pct=rng.uniform(60, 100))
        ramp_s = abs(changed.speed_pct - before.speed_pct) / changed.speed_ramp_pct_per_s
        runs.append(Run(ramp_s + rng.uniform(5, 30), changed, start=False, stop=False))
    steps = [Rest(rng.uniform(5, 8), behaviour), *runs[:-1], replace(runs[-1], stop=True)]
    has_events, block_s = rng.random() < 0.5, pick(1.0, 2.0, 3.7)
    return Case(seed, kind, speed, has_events, mill, specimen, steps, LOCKED_BLOCK_S if kind == "locked" else block_s)


def simulate_case(case, until_deg=LOCKED_UNTIL_DEG):
    """The messages that the mill sends, and the truth. A locked case is played until this angle."""
    specimen, truth, blocks = case.specimen, Truth(), []
    for block in simulate(
        case.mill, case.steps, start_time=T0, rate_hz=specimen.rate_hz, block_s=case.block_s, seed=case.seed,
        machine=specimen.machine, instruments=specimen.instruments, truth=truth,
    ):  # fmt: skip
        if case.kind == "locked" and block.drive == "a" and abs(truth.angle_deg(block.time)) > until_deg:
            break
        blocks.append(block if case.has_events else replace(block, events=[]))
    return list(simulated_messages(case.mill, blocks, "simulated")), truth


def run_case(case, simulated=None):
    messages, truth = simulated or simulate_case(case)
    pipeline = MillPipeline("sag1", case.mill)
    for drive, message in messages:
        pipeline.handle(drive, message, now=T0 + 86_400)
    pipeline.finish()
    output, _ = pipeline.take()

    outcome = Outcome(case)
    counted = {row.time for row in output.starts} - {row.replaces for row in output.starts if row.replaces != row.time}
    reports = {drive: _latest(rows.records, "start") for drive, rows in output.drives.items()}
    outcome.starts = len(counted) if len(counted) != 1 else max(map(len, reports.values()))
    raised = [finding for finding in output.findings if finding.reading]
    for drive, rows in output.drives.items():
        changes = [record for record in rows.records if record.kind == "state"]
        outcome.states[drive] = [
            (round(each.time - T0, 1), each.data["state"], each.data["reason"]) for each in changes
        ]
        outcome.barrings += len(_latest(rows.records, "barring"))
    if case.kind == "locked":
        times = [finding.time for finding in raised if finding.rule == "locked_charge"]
        outcome.locked_at_deg = abs(float(truth.angle_deg(min(times)))) if times else math.inf
        outcome.alarmed_at_deg = _angle_at_alarm_deg(case, messages, truth)
        return outcome

    outcome.stop_error_s = max(_stop_error_s(rows.records, truth) for rows in output.drives.values())
    if case.kind == "healthy":
        outcome.false_alarms = {finding.rule for finding in raised if not _is_borne_out(finding, truth)}
    for drive, rows in output.drives.items():
        if len(reports[drive]) == 1:
            _compare_shocks(outcome, reports[drive][0], drive, truth)
        if case.specimen.behaviour.noise_pct == NOISY_PCT and "pinion_bending" in case.mill.drives[drive].channels:
            outcome.bending_errors_pct.append(_bending_error_pct(rows.seconds, drive, truth))
    return outcome


def _angle_at_alarm_deg(case, messages, truth):
    """How far the mill has turned by the end of the block that raises the alarm, which is later than its time stamp."""
    pipeline = MillPipeline("sag1", case.mill)
    for drive, message in messages:
        pipeline.handle(drive, message, now=T0 + 86_400)
        if isinstance(message, Samples):
            angle_deg = abs(float(truth.angle_deg(message.time + message.length / message.rate_hz)))
            findings = pipeline.take()[0].findings if angle_deg > FIRST_LOOK_DEG else []
            if any(each.rule == "locked_charge" and each.reading for each in findings):
                return angle_deg
    return math.inf


def _latest(records, kind):
    return list({record.time: record.data for record in records if record.kind == kind}.values())


def _stop_error_s(records, truth):
    stops = _latest(records, "stop")
    return abs(stops[0]["time"] - truth.stops[0].time) if len(stops) == 1 else math.inf


def _is_borne_out(finding, truth):
    """Of a healthy mill's loads, only the peaks of a start are not drawn to be within their limit."""
    peaks_pct = [pct for (drive, _), pct in truth.starts[0].highest_pct.items() if drive == finding.drive]
    return finding.rule == "peak_torque" and max(peaks_pct) > finding.reading.limit


def _compare_shocks(outcome, report, drive, truth):
    start = truth.starts[0]
    for shaft, measured in report["shafts"].items():
        true = start.shocks[drive, shaft]
        pairs = [(true.switch_on, measured["switch_on"])]
        for cut in true.short_circuits[-1:]:
            after_s = start.time + cut.after_s - report["time"]
            near = (each for each in measured["short_circuits"] if abs(each["after_s"] - after_s) < SAME_SHOCK_S)
            pairs.append((cut, next(near, None)))
        for true_shock, shock in pairs:
            if shock is None:
                outcome.missed_peaks += 1
                continue
            # The gauge may have borne no torque yet, and any peak is then wholly wrong.
            ratio = shock["peak_pct"] / true_shock.peak_pct if true_shock.peak_pct else math.inf
            outcome.peak_errors_pct.append(100 * abs(ratio - 1))
            if shock["rise_ms"] is not None and not math.isnan(true_shock.rise_ms):
                outcome.rise_errors_ms.append(abs(shock["rise_ms"] - true_shock.rise_ms))


def _bending_error_pct(seconds, drive, truth):
    """Of the mean reading in the last 30 s of the first run. Without a reading it is infinite."""
    run = truth.runs[0]
    read = [
        second.buckets["bending_range"].mean
        for second in seconds
        if run.end - 31 < second.time < run.end - 1 and "bending_range" in second.buckets
    ]
    return 100 * (float(np.mean(read)) / run.bending_range_mpa[drive] - 1) if read else math.inf
