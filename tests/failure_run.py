"""Draws a simulated mill and a failure of one of its sensors, and holds the run against the same one without it."""

import math
import shutil
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np

from alarms import register
from drivetrain.description import Mill
from drivetrain.description.channel import SPEEDS, TORQUES, quantity_of
from drivetrain.signals.scaling import usual_size
from drivetrain.simulation import Barring, Rest, Run
from drivetrain.simulation.dynamics import Specimen, draw, duration_s, simulate
from drivetrain.simulation.failures import FailureKind, SensorFailure, with_failure
from ingest.playback import simulated_messages
from service.views.fatigue.components import components_view
from service.views.fatigue.damage import damage_view
from storage.database import Database
from storage.migrate import migrate
from storage.schema import journal
from tests.reference import T0, mill_table, reference_mill
from tests.rig import Rig

LOADS = ("motor_torque", "pinion_torque", "pinion_bending", "pinion_speed", "motor_speed")
SLOW = (("pinion_temp_de", "pinion_temp_nde"), ("feed_trunnion_temp_inner", "feed_trunnion_temp_outer"))
PARTS = {
    "gears": {
        "pinion": {"member": "pinion", "normal_module_mm": 30, "face_width_mm": 600, "helix_angle_deg": 7.5}
        | {"hardness_hb": 300, "form_factor": 4.0, "contact_load_factor": 1.4, "root_load_factor": 1.4}
    },
    "bearings": {"drive_end": {"kind": "roller", "dynamic_capacity_kn": 4000, "rated_load_kn": 475}},
}
# A life from a part of a run differs by chance from that of the whole, and all past a century are shown alike.
LIFE_TOLERANCE, LONGEST_YEARS = 1.1, 100
SAMPLED_WITHIN_S, SLOW_WITHIN_S, SLOW_WITHIN_INTERVALS = 60, 120, 10


@dataclass
class Case:
    table: dict
    specimen: Specimen
    steps: list
    failure: SensorFailure
    is_sick: bool
    rate_hz: float
    block_s: float
    has_events: bool
    speeds_as_values: bool
    # From when until when, in seconds, the mill runs steadily.
    runs: list

    @property
    def channels(self):
        return set(self.table["drives"][self.failure.drive]["channels"])

    @property
    def is_slow(self):
        name = self.failure.channel
        return name not in LOADS or (name in SPEEDS and self.speeds_as_values)

    def __str__(self):
        failure, table = self.failure, self.table
        return (
            f"{failure.channel} of {failure.drive}/{''.join(table['drives'])}: {failure.kind} {failure.size:.3g} at "
            f"{failure.time - T0:.1f} s; {'sick' if self.is_sick else 'well'} {table['starter']} with "
            f"{sorted(self.channels & set(LOADS))}, {self.rate_hz:g} Hz, blocks of {self.block_s:g} s"
            f"{', speeds as values' * self.speeds_as_values}, running {np.round(self.runs).tolist()}"
        )


@dataclass
class Outcome:
    case: Case
    breaches: list = field(default_factory=list)
    # The channels that were blamed, and when first, in seconds.
    blamed: dict = field(default_factory=dict)

    @property
    def is_blamed_in_time(self):
        failure = self.case.failure
        own = (failure.drive, failure.channel)
        return self.blamed.keys() == {own} and self.blamed[own] <= deadline_s(self.case)


def draw_case(seed, other_failure=0):
    """With `other_failure`, the same mill has another one."""
    rng = np.random.default_rng(seed)
    pick = partial(_pick, rng)
    starter, names = pick("lrs", "e-lrs", "grid", "vsd", "clutch"), []
    while not names:
        names = [name for name in LOADS if rng.random() < (0.25 if name == "motor_speed" else 0.7)]
        names += [name for pair in SLOW if rng.random() < 0.5 for name in pair]
    units = {"torque": "kNm", "bending": "MPa", "speed": "rpm", "temperature": "degC"}
    channels = {name: {"unit": units[quantity_of(name)]} for name in names}
    despike, states_range, full_scale = rng.random() < 0.6, rng.random() < 0.5, rng.uniform(3, 10)
    for name in channels.keys() & set(LOADS[:3]):
        end = full_scale * usual_size(reference_mill(), name)
        channels[name] |= {"despike": despike} | ({"range": [-end, end]} if states_range else {})
    table = mill_table(starter=starter, dual=rng.random() < 0.25, channels=channels)
    table["drives"] = {key: drive | PARTS for key, drive in table["drives"].items()}
    mill = Mill.model_validate(table)

    specimen = draw(mill, rng, is_healthy=True)
    behaviour = specimen.behaviour
    if is_sick := rng.random() < 0.5:
        ills = {
            "bending_range_mpa": rng.uniform(55, 110),
            "pinion_oscillation_pct": rng.uniform(30, 60),
            "motor_oscillation_pct": rng.uniform(40, 65),
            "delta_t_k": pick(-1, 1) * rng.uniform(9, 22),
            "trunnion_wall_k": rng.uniform(36, 50),
            "load_difference_pct": rng.uniform(12, 25),
        }
        behaviour = replace(behaviour, **{key: value for key, value in ills.items() if rng.random() < 0.7})
    steps = [Rest(15, behaviour), *[Barring(30, behaviour), Rest(5, behaviour)] * (rng.random() < 0.2)]
    runs = []
    for seconds in (110, 130):
        begins = duration_s(mill, [*steps, Run(0, behaviour, stop=False)])
        runs.append((begins, begins + seconds))
        steps += [Run(seconds, behaviour), Rest(15, behaviour)]

    failure = _draw_failure(rng, table, names, full_scale, runs[1][0], seed)
    sending = (pick(200.0, 500.0, 1000.0), pick(1.0, 2.0, 3.7), rng.random() < 0.5, rng.random() < 0.15)
    if other_failure:
        failure = _draw_failure(
            np.random.default_rng([seed, other_failure]), table, names, full_scale, runs[1][0], seed
        )
    return Case(table, specimen, steps, failure, is_sick, *sending, runs)


def _pick(rng, *options):
    return options[rng.integers(len(options))]


def _draw_failure(rng, table, names, full_scale, latest_s, seed):
    pick = partial(_pick, rng)
    channel, kind = pick(*names), pick(*get_args(FailureKind))
    sizes = {
        "noise": math.exp(rng.uniform(math.log(0.001), math.log(0.5))),
        "hum": math.exp(rng.uniform(math.log(0.005), math.log(0.5))),
        "wander": pick(-1, 1) * rng.uniform(0.01, 0.3),
        "drift": pick(-1, 1) * rng.uniform(0.05, 0.6),
        "offset": pick(-1, 1) * rng.uniform(0.3, 2.0),
        "rail": pick(-1, 1) * full_scale if channel in LOADS else pick(17.0, 0.0, -1.0),
    }
    return SensorFailure(
        channel,
        kind,
        T0 + rng.uniform(5, latest_s),
        sizes.get(kind, 0.0),
        pick(*(key for key, drive in table["drives"].items() if channel in drive["channels"])),
        edge_s=math.exp(rng.uniform(math.log(0.002), math.log(0.3))),
        mains_hz=pick(50, 60) + rng.uniform(-0.1, 0.1),
        seed=seed,
    )


def deadline_s(case):
    """By when the fault must be raised. A gauge that fails at rest can show it only once the mill runs."""
    failure = case.failure
    within_s = max(SLOW_WITHIN_S, SLOW_WITHIN_INTERVALS * case.block_s) if case.is_slow else SAMPLED_WITHIN_S
    shows_s = failure.time - T0
    if failure.kind in ("nulls", "nothing"):
        return shows_s + within_s
    if failure.kind in ("drift", "wander") and failure.channel in LOADS:
        # It is a failure once it has gone this far, as a share of rated.
        shows_s += (
            60
            * (0.35 if failure.channel == "pinion_bending" else 0.1)
            / abs(failure.size)
            * (failure.kind == "drift" or failure.channel in SPEEDS)
        )
    in_running = (
        max(begins, shows_s) + within_s for begins, ends in case.runs if max(begins, shows_s) + within_s / 2 <= ends
    )
    return next(in_running, math.inf)


def why_unrecognisable(case):
    """The failures that the manual names as such, told from the case alone, or None."""
    failure, channels = case.failure, case.channels
    name, kind = failure.channel, failure.kind
    witnesses = channels & set(LOADS) - {name} - ({"motor_speed"} if case.table["starter"] == "clutch" else set())
    if kind == "nothing" and len(channels) == 1:
        return "the only channel falls silent, which is stale_data"
    if kind in ("nulls", "nothing"):
        return None
    if name not in LOADS and kind in ("held", "wander") and failure.time - T0 < 10 * case.block_s:
        return "a thermometer holds a value from its first ten readings on"
    if name not in LOADS:
        is_small = abs(failure.size) * 50 < (42 if name.endswith("inner") else 14)
        return (
            "a thermometer drifts, or shifts a little" if kind == "drift" or (kind == "offset" and is_small) else None
        )
    if not witnesses or (name == "motor_speed" and case.table["starter"] == "clutch"):
        return "a channel has no other beside it that shows the turning"
    if name in TORQUES and kind in ("drift", "offset") and not witnesses & set(TORQUES):
        return "the only torque gauge drifts or shifts"
    if name in SPEEDS and kind in ("drift", "offset", "wander", "held") and "pinion_bending" not in witnesses:
        return "a speed is wrong, with no bending to show the right one"
    return None


def run_cases(cases, folder):
    """Of failures of one mill. Each run is looked at just after its failure, a little later, in the second run, and at
    rest, beside the run without a failure.
    """
    first, mill = cases[0], Mill.model_validate(cases[0].table)
    options = {"rate_hz": first.rate_hz, "block_s": first.block_s, "seed": first.failure.seed}
    options |= {"machine": first.specimen.machine, "instruments": first.specimen.instruments}
    blocks = list(simulate(mill, first.steps, start_time=T0, **options))
    ends = [T0 + first.runs[1][1] - 1, blocks[-1].time + first.block_s]
    looks = [
        [(moment, case.failure.drive) for moment in (case.failure.time + 3, case.failure.time + 30, *ends)]
        for case in cases
    ]
    sound = _watch(first, mill, blocks, set().union(*looks), Path(folder))
    return [
        _compare(case, *sound, *_watch(case, mill, with_failure(mill, blocks, case.failure), own, Path(folder)))
        for case, own in zip(cases, looks, strict=True)
    ]


def _compare(case, sound, sound_journal, failed, failed_journal):
    outcome = Outcome(case)
    for entry in failed_journal:
        key = (entry["drive"], entry["details"]["subject"])
        if entry["details"]["rule"] == "sensor_fault" and entry["action"] == "raised":
            outcome.blamed.setdefault(key, entry["time"] - T0)
    if faults := _actions(sound_journal, "raised", "sensor_fault"):
        outcome.breaches.append(f"a sound run has a fault on {faults}")
    for actions in (("cleared",), ("eased", "cleared")):
        if more := _actions(failed_journal, actions[0]) - set().union(
            *(_actions(sound_journal, each) for each in actions)
        ):
            outcome.breaches.append(f"{actions[0]} {more}")
    if not case.is_sick and (more := _actions(failed_journal, "raised") - _actions(sound_journal, "raised")):
        outcome.breaches.append(f"raised {more}")
    for (moment, drive), with_it in failed.items():
        without = sound[moment, drive]
        for name, value in with_it.items():
            tolerance = LIFE_TOLERANCE if "life" in name else 1.001
            if value is not None and value > tolerance * (without[name] or 0) and without[name] is not None:
                outcome.breaches.append(f"{name} is {value:.4g} for {without[name]:.4g} at {moment - T0:.0f} s")
    return outcome


def _actions(entries, action, rule=None):
    """Of one rule, or else of the process alarms."""
    return {
        (entry["drive"], details["rule"], details["subject"])
        for entry in entries
        if entry["action"] == action and (details := entry["details"])
        if (details["rule"] == rule if rule else details["rule"] not in ("sensor_fault", "stale_data"))
    }


def _as_sent(case, blocks):
    for block in blocks:
        block = block if case.has_events else replace(block, events=[])
        if case.speeds_as_values:
            speeds = {name: float(series[0]) for name, series in block.channels.items() if name in SPEEDS}
            channels = {name: series for name, series in block.channels.items() if name not in SPEEDS}
            block = replace(block, channels=channels, values=block.values | speeds)
        yield block


def _watch(case, mill, blocks, looks, folder):
    """What must not grow, at each moment and drive of `looks`, and the journal."""
    if not (folder / "empty.db").exists():
        migrate(database := Database(f"sqlite:///{folder / 'empty.db'}"))
        database.close()
    rig = Rig(Database(f"sqlite:///{shutil.copy(folder / 'empty.db', folder / 'run.db')}"), case.table)
    messages, seen = list(simulated_messages(mill, _as_sent(case, blocks), "simulated")), {}
    for rig.now, drive in sorted(looks):
        due = next((at for at, (_, message) in enumerate(messages) if message.time > rig.now), len(messages))
        rig.stream(messages[:due])
        del messages[:due]
        seen[rig.now, drive] = _figures(rig, drive)
    with rig.database.read() as connection:
        entries = [dict(row) for row in connection.execute(journal.select().order_by(journal.c.id)).mappings()]
        assert bool(entries) == bool(register.select(connection))
    rig.database.close()
    return seen, entries


def _figures(rig, drive):
    def capped(years):
        return None if years is None else min(years, LONGEST_YEARS)

    figures = {"fit_to_start": float(rig.status()[1].values["fit_to_start"])}
    with rig.service.scope() as scope:
        for method, damage in damage_view(scope, "sag1", drive).methods.items():
            figures |= {f"{method} life": capped(damage.life_years), f"{method} coverage": damage.coverage_pct}
        parts = components_view(scope, "sag1", drive)
    l10_h = parts.bearings["drive_end"].l10_h
    return figures | {
        "gear life": capped(parts.gears["pinion"].contact.life_years),
        "L10 life": capped(l10_h and l10_h / 8766),
    }
