import pytest

from drivetrain.errors import InputError
from drivetrain.operation.results import BarringReport, LockedCharge, Spectrum, StartSeen, TorquePeak
from drivetrain.simulation import FAULTS, drawn_blocks, scenario
from tests.drivetrain.operation.playing import Player
from tests.reference import T0, reference_mill


def symptoms(mill, faults):
    """The rules whose published or chosen warning limit the results pass."""
    steps = scenario(mill, faults, 70)
    players = [Player(mill, drive, limit_pct=160 if mill.starter == "e-lrs" else 200) for drive in mill.drives]
    first, *others = (player.play(steps, rate_hz=200) for player in players)
    *_, running, _ = (
        b for b in drawn_blocks(mill, steps[-2:-1], start_time=T0, rate_hz=10, block_s=50) if b.drive == "a"
    )
    values, ranges = running.values, first.figures("bending_range")
    starts, spectra = first.all(StartSeen), first.all(Spectrum)
    found = {
        "bending_range": max(ranges, default=0) > 50,
        "alignment_change": ranges and ranges[-1] > 1.5 * ranges[0],
        "peak_torque": first.all(TorquePeak),
        "start_count": len(starts) > 5,
        "start_burst": any(b.time - a.time < 8 * 3600 for a, b in zip(starts, starts[3:], strict=False)),
        "delta_t": abs(values["pinion_temp_de"] - values["pinion_temp_nde"]) > 8,
        "torque_oscillation": max(first.figures("pinion_oscillation")) > 25,
        "load_sharing": others and first.figures("torque_mean")[-1] - others[0].figures("torque_mean")[-1] > 10,
        "locked_charge": any(report.angle_deg >= 75 for report in first.all(LockedCharge)),
        "unbarred_start": any(start.unbarred_h > 12 for start in starts),
        "barring_torque": any(report.peak_pct > 185 for report in first.all(BarringReport)),
        "resonance": any(spectrum.unexplained for spectrum in spectra),
        # 95.256 MPa for 50 K, against 80 % of 80 MPa.
        "trunnion_stress": (values["feed_trunnion_temp_inner"] - values["feed_trunnion_temp_outer"]) * 1.905 > 64,
        "sensor_fault": running.channels["pinion_bending"].std() < 0.1,
        None: any(spectrum.sidebands for spectrum in spectra),
    }
    return {rule for rule, shows in found.items() if shows}


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_shows_and_no_other(name):
    mill = reference_mill(dual=name == "uneven_load")
    assert symptoms(mill, [name]) == {FAULTS[name](mill).rule}


@pytest.mark.parametrize("starter", ["lrs", "e-lrs", "grid", "vsd", "clutch"])
def test_a_healthy_mill_shows_no_fault(starter):
    assert symptoms(reference_mill(starter=starter, dual=starter == "e-lrs"), []) == set()


def test_faults_combine():
    found = symptoms(reference_mill(), ["hot_pinion_end", "hard_start", "frequent_starts", "misalignment"])
    assert found - {"alignment_change"} == {"delta_t", "peak_torque", "start_count", "bending_range"}


@pytest.mark.parametrize(("name", "cure"), [("wobble", "choose from misalignment"), ("uneven_load", "two drives")])
def test_a_fault_that_cannot_be_played_is_refused(name, cure):
    with pytest.raises(InputError, match=cure):
        scenario(reference_mill(), [name], 10)
