"""Clipping, repairs and measured files, and that health owes nothing to how the signal is cut."""

import math

import numpy as np
import pytest

from drivetrain.health.status import Cause, HealthChange
from ingest.messages import Samples
from ingest.pipeline.mill import MillPipeline
from tests.drivetrain.signals.feeding import shock
from tests.reference import T0, data_file, mill_table, reference_mill
from tests.rig import RATED_KNM, Rig, cut
from tests.untidy import Signals


def run(mill, blocks, restart=False):
    """Every change of health, and the state at the end."""
    pipeline, changes = MillPipeline("sag1", mill), []
    for block in blocks:
        drive = pipeline.drives["a"]
        results = drive.samples(block, math.inf) + drive.count_burst()
        changes += [each for each in results if isinstance(each, HealthChange)]
        if restart:
            pipeline = MillPipeline("sag1", mill, pipeline.take()[1])
    return changes, pipeline


@pytest.mark.parametrize("stated", [{"range": [-800, 800]}, {}], ids=["range", "no range"])
def test_a_clipped_peak_is_a_lower_bound_and_no_fault(sqlite, stated):
    signals = Signals(30, rate_hz=1000.0).only("pinion_torque")
    torque = signals.channels["pinion_torque"]
    torque[20_000:20_040] += 700 * np.sin(np.pi * np.arange(40) / 40)
    torque.clip(None, 800, out=torque)
    table = mill_table(channels={"pinion_torque": {"unit": "kNm", "despike": True} | stated})
    rig = Rig(sqlite, table).send(signals.blocks())
    (alarm,) = rig.alarms()
    assert rig.get("mills/sag1")["drives"]["a"]["at_least"] == ["peak_torque_pct"]
    assert (alarm["rule"], alarm["value"]) == ("peak_torque", pytest.approx(100 * 800 / RATED_KNM, abs=0.1))
    assert "at least" in alarm["advice"]


def test_half_a_second_at_the_end_of_the_range_is_clipped_until_the_signal_has_long_been_inside():
    signals = Signals(60, bending_mpa=[(20, 40), (20.1, 160), (30, 160), (30.1, 40)]).only("pinion_bending")
    signals.channels["pinion_bending"].clip(-50, 50, out=signals.channels["pinion_bending"])
    mill = reference_mill(channels={"pinion_bending": {"unit": "MPa", "range": [-50, 50]}})
    (begins, ends), _ = run(mill, signals.blocks())
    # A sine of 80 MPa lies beyond 50 for 57 % of the time.
    assert (begins.fault.status, begins.time - T0) == ("clipped", pytest.approx(20.1 + 0.5 / 0.57, abs=0.25))
    assert (ends.fault, ends.time - T0) == (None, pytest.approx(50, abs=0.5))


def test_many_repairs_raise_a_fault_and_leave_the_figures_in_use(sqlite):
    signals = Signals(60, bending_mpa=94, rate_hz=1000.0)
    signals.channels["pinion_bending"][5000::2000] = 900
    rig = Rig(sqlite).send(signals.blocks())
    assert {each["rule"] for each in rig.alarms()} == {"sensor_fault", "bending_range"}
    assert "aerial" in rig.alarms("sensor_fault")[0]["advice"]
    assert rig.get("mills/sag1")["drives"]["a"]["health"]["pinion_bending"] == "good"


@pytest.mark.parametrize("seed", range(4))
def test_faults_and_damage_are_the_same_however_the_signal_is_cut_and_restarted(seed):
    signals, rng = Signals(90, bending_mpa=70, rate_hz=1000.0, seed=seed), np.random.default_rng(seed)
    signals.channels["motor_torque"][3000:40_000:1500] = 400
    signals.channels["pinion_torque"][10_000:13_000] += shock(3000, 0, RATED_KNM) * np.linspace(1, 0, 3000)
    signals.fail("pinion_bending", signals.noise(0.05), rng.uniform(20, 30), 60)
    signals.fail(("pinion_speed", "pinion_torque")[seed % 2], 0.3, rng.uniform(40, 50), 75)
    (whole,) = signals.blocks(block_s=90)
    edges = np.unique(rng.integers(1, whole.length, 60)).tolist()
    (changes, pipeline), (cut_changes, restarted) = (
        run(reference_mill(), blocks, restart=True) for blocks in ([whole], cut(whole, edges))
    )
    assert {each.fault.cause for each in changes if each.fault} > {Cause.MANY_REPAIRS, Cause.NO_SWING}
    assert sorted(cut_changes, key=lambda each: each.time) == sorted(changes, key=lambda each: each.time)
    assert restarted.drives["a"].fatigue.damage == pytest.approx(pipeline.drives["a"].fatigue.damage, rel=1e-12)


def measured_channels():
    """Name, rate and values of each column that moves, in the public files."""
    yield "long_series", 1000.0, np.loadtxt(data_file("long_series.csv"))
    rows = data_file("catman_strain.asc").read_text("latin-1").splitlines()[-38_730:]
    for number, column in enumerate(np.array([row.split("\t")[1:11] for row in rows], dtype=float).T):
        yield f"catman {number + 2}", 50.0, column * (0.2 if number >= 2 else 1)
    rows = data_file("three_channels.lvm").read_text("latin-1").splitlines()[-16_384:]
    for number, column in enumerate(np.array([row.split("\t")[1:4] for row in rows], dtype=float).T):
        yield f"lvm {number + 1}", 1024.0, column


@pytest.mark.parametrize(("channel", "unit"), [("pinion_bending", "MPa"), ("pinion_torque", "kNm")])
def test_no_live_channel_of_the_public_measured_files_is_at_fault(channel, unit):
    mill, faults = reference_mill(channels={channel: {"unit": unit, "despike": True}}), {}
    for name, rate_hz, values in measured_channels():
        # As a torque, each peaks at rated.
        scale = RATED_KNM / np.abs(values).max() if unit == "kNm" else 1
        faults[name] = run(mill, [Samples(T0, rate_hz, {channel: values * scale}, name, 0, True)])[0]
    assert len(faults) == 14 and {name: found for name, found in faults.items() if found} == {}
