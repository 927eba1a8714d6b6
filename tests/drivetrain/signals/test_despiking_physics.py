"""Errors behind a receiver's filter, and real blows from a three-mass train that owes nothing to the simulator."""

import tomllib

import numpy as np
import pytest
from scipy import signal

from drivetrain.block import MOTOR_TORQUE, PINION_TORQUE
from drivetrain.signals.despiking.despiker import Doubtful, Repair
from ingest.messages import Samples
from tests.drivetrain.signals.feeding import MILL, RATED, condition, rows
from tests.reference import T0, data_file
from tests.rig import Rig, cut

FINE_HZ = 12_000
TIME_S = np.arange(3 * FINE_HZ) / FINE_HZ
USUAL = np.array([[MILL.motor_torque_knm], [RATED], [50.0]])
RATES_HZ = [500, 1000, 2400]
TURN_S = 60 / MILL.pinion_speed_rpm


def shafts(force):
    """Both shafts' torques at rated load, for a force on the mill's side of the reducer. The modes are 13 and 66 Hz."""
    inertias, twist = np.array([2.0, 0.3, 4.0]), np.array([[1.0, -1, 0], [0, 1, -1]])
    stiffness = np.diag([14_000.0, 30_000.0])
    spring = twist @ (twist.T / inertias[:, None]) @ stiffness
    motion = np.block([[np.zeros((2, 2)), np.eye(2)], [-spring, -2e-4 * spring - 4 * np.eye(2)]])
    drive = np.array([[0, 0, -1 / inertias[1], 1 / inertias[1] + 1 / inertias[2]]]).T
    system = signal.cont2discrete((motion, drive, np.hstack([stiffness, 0 * stiffness]), np.zeros((2, 1))), 1 / FINE_HZ)
    tops, bottom = signal.ss2tf(*system[:4])
    return 1 + np.array([signal.lfilter(top, bottom, force) for top in tops])


def running(force=0 * TIME_S):
    torques = shafts(force) + 0.05 * np.sin(2 * np.pi * 6 * TIME_S)
    return np.array([*torques, 0.3 * np.sin(2 * np.pi * 2.9 * TIME_S)])


def logged(shares, rate_hz, cutoff_hz=250, noise=0.005, *, is_zero_phase=False):
    sections = signal.butter(4, cutoff_hz, fs=FINE_HZ, output="sos")
    filtered = shares[:, :1] + (signal.sosfiltfilt if is_zero_phase else signal.sosfilt)(
        sections, shares - shares[:, :1]
    )
    sampled = filtered[:, :: FINE_HZ // rate_hz]
    sampled = USUAL * (sampled + np.random.default_rng(0).normal(0, noise, sampled.shape))
    return np.array([*sampled, np.full(sampled.shape[1], MILL.pinion_speed_rpm)])


def pulse(at_s, lasts_s):
    return np.sin(np.pi * np.clip((TIME_S - at_s) / lasts_s, 0, 1))


def with_error(shares, hit, kind, lasts_s, at_s=1.5):
    wrong, span = shares.copy(), slice(round(at_s * FINE_HZ), round((at_s + lasts_s) * FINE_HZ))
    for row in hit:
        hashed = np.random.default_rng(row).uniform(-5, 5, 200).repeat(10)[: span.stop - span.start]
        wrong[row, span] = {"spike": -3.0, "rail": 5.0, "zero": 0.0, "hash": hashed}[kind]
    return wrong


def alone(loads):
    return rows(pinion_torque=loads[PINION_TORQUE])


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize(("cutoff_hz", "is_zero_phase"), [(120, False), (250, False), (200, True)])
@pytest.mark.parametrize(("kind", "lasts_s"), [("spike", 0.002), ("rail", 0.1), ("zero", 0.04), ("hash", 0.06)])
def test_an_error_goes_with_the_ringing_of_its_filter(rate_hz, cutoff_hz, is_zero_phase, kind, lasts_s):
    clean = logged(running(), rate_hz, cutoff_hz, is_zero_phase=is_zero_phase)
    for hit, keep in (([1], np.copy), ([0, 1, 2], np.copy), ([1], alone)):
        dirty = keep(logged(with_error(running(), hit, kind, lasts_s), rate_hz, cutoff_hz, is_zero_phase=is_zero_phase))
        repaired, notes = condition(dirty, rate_hz=rate_hz)
        # A straight bridge misses the ripple, whose range is a tenth of rated.
        assert np.abs(repaired - clean)[PINION_TORQUE].max() < 0.13 * RATED
        assert [(type(note), note.kind) for note in notes if note.channel == "pinion_torque"] == [(Repair, kind)]


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("kind", ["rail", "zero", "hash"])
def test_an_error_is_found_under_two_percent_of_noise(rate_hz, kind):
    dirty = logged(with_error(running(), [1], kind, 0.05), rate_hz, noise=0.02)
    assert np.abs(condition(alone(dirty), rate_hz=rate_hz)[0][PINION_TORQUE] / RATED - 1).max() < 0.15


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("lasts_ms", [3, 5, 10, 20])
@pytest.mark.parametrize("height", [-0.5, 0.3, 1.5])
def test_the_impacts_of_a_damaged_tooth_are_kept(rate_hz, lasts_ms, height):
    force = sum(pulse(at_s, lasts_ms / 1000) for at_s in np.arange(0.5, 2.8, 60 / MILL.pinion_speed_rpm))
    loads = logged(running(force * height / (shafts(force)[1].max() - 1)), rate_hz)
    for given in (loads, alone(loads)):
        assert np.array_equal(condition(given, rate_hz=rate_hz)[0], given, equal_nan=True)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
@pytest.mark.parametrize("hit", [[0], [1], [0, 1, 2]])
def test_a_dropout_of_a_light_load_is_found_under_noise(rate_hz, hit):
    shares = np.full((3, len(TIME_S)), 0.18)
    repaired, notes = condition(logged(with_error(shares, hit, "zero", 0.05), rate_hz, noise=0.012), rate_hz=rate_hz)
    assert np.abs(repaired[:3] / USUAL - 0.18).max() < 0.07
    assert [note.kind for note in notes] == ["zero"] * len(hit)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_a_pinion_that_is_slack_between_swings_is_no_dropout_though_the_motor_shaft_keeps_some_load(rate_hz):
    shares, swing = running(), 1 + 2 * np.sin(2 * np.pi * 8 * TIME_S)
    shares[0], shares[1] = np.maximum(swing, 0.35), np.maximum(swing, 0)
    loads = logged(shares, rate_hz)
    assert np.array_equal(condition(loads, rate_hz=rate_hz)[0], loads)


@pytest.mark.parametrize("rate_hz", RATES_HZ)
def test_a_pinion_that_rings_behind_a_slipping_clutch_is_kept(rate_hz):
    shares, since_s = running(), np.maximum(TIME_S - 1.5, 0)
    shares[0] = 1.0
    shares[1] += 4 * np.sin(2 * np.pi * 62 * since_s) * np.exp(-since_s / 0.025)
    loads = logged(shares, rate_hz)
    assert np.array_equal(
        condition(loads, rate_hz=rate_hz, mill=MILL.model_copy(update={"starter": "clutch"}))[0], loads
    )


@pytest.mark.parametrize("row", [0, 2])
def test_a_spike_in_the_ringing_of_a_real_blow_is_removed_and_the_blow_is_kept(row):
    shares = running(0.8 * pulse(1.5, 0.008))
    clean, dirty = logged(shares, 1000), logged(with_error(shares, [row], "spike", 0.002, at_s=1.54), 1000)
    repaired = condition(dirty)[0]
    assert np.array_equal(repaired[:, :1520], clean[:, :1520])
    assert repaired[row].min() >= clean[row].min()


def is_mended(clean, dirty, within=0.13, rate_hz=1000):
    """Also when the samples come in odd pieces, with a restart after each."""
    repaired = condition(dirty, rate_hz=rate_hz)[0]
    in_pieces = condition(dirty, rate_hz=rate_hz, cuts=range(37, dirty.shape[1], 113), restart=True)[0]
    return np.array_equal(repaired, in_pieces) and np.abs((repaired - clean)[:3] / USUAL).max() < within


def test_a_spike_against_the_load_is_not_the_next_impact_of_a_tooth():
    shares = running(pulse(1.5 - TURN_S, 0.006))
    wrong = shares - [[0], [shares[1].max() - 1], [0]] * pulse(1.502, 0.004)
    assert is_mended(logged(shares, 1000), logged(wrong, 1000))


@pytest.mark.parametrize("bending", [0.25, 0.6])
def test_a_tooth_may_bend_the_shaft_in_proportion_to_its_torque(bending):
    shares = running(0.7 * sum(pulse(0.5 + turns * TURN_S, 0.005) for turns in range(6)))
    shares[2] = bending * shares[1] * np.cos(2 * np.pi * (TIME_S - 0.5) / TURN_S)
    loads = logged(shares, 2400)
    assert np.array_equal(condition(loads, rate_hz=2400)[0], loads)


def test_a_spike_is_not_excused_by_one_that_came_at_another_speed():
    """At a sixth of rated speed, six turns' time is one turn. But the mill ran faster in between."""
    wrong = running() + [[0], [0], [2]] * (pulse(0.5, 0.004) + pulse(0.5 + 6 * TURN_S, 0.004))
    clean, dirty = logged(running(), 1000), logged(wrong, 1000)
    clean[3, 2000:] = dirty[3, 2000:] = MILL.pinion_speed_rpm / 6
    assert is_mended(clean, dirty)


def test_a_like_spike_on_both_shafts_that_leaves_no_swing_is_removed():
    wrong = running() + [[0.6], [0.8], [0.1]] * pulse(1.5, 0.005)
    assert is_mended(logged(running(), 1000), logged(wrong, 1000))


def test_a_spike_does_not_borrow_the_ringing_of_a_later_blow():
    shares = running(5 * pulse(1.53, 0.04)) - [[1], [1], [0]]
    wrong = shares - [[0], [2], [0]] * pulse(1.5, 0.003)
    clean, dirty = logged(shares, 1000), logged(wrong, 1000)
    assert np.abs(condition(alone(dirty))[0] - clean)[PINION_TORQUE].max() < 0.1 * RATED


def test_wild_hash_on_top_of_a_tooth_s_impact_is_removed():
    shares = running(sum(pulse(1.49 - turns * TURN_S, 0.008) for turns in range(3)))
    clean, dirty = logged(shares, 1000, 400), logged(with_error(shares, [1], "hash", 0.03), 1000, 400)
    repaired = condition(dirty)[0][PINION_TORQUE]
    assert clean[PINION_TORQUE].min() <= repaired.min() and repaired.max() <= clean[PINION_TORQUE].max()


def test_a_motor_shaft_that_follows_the_pinion_into_a_long_slack_is_kept():
    """The clutch limits the motor shaft's torque, so its course is square."""
    shares, ms = running(), 1000 * (TIME_S - 1.5)
    shares[0] = np.interp(ms, [0, 4, 24, 31, 63, 65], [1, 1.4, 1.4, 0, 0, 1.4])
    shares[1] = np.interp(ms, [-1, 6, 16, 47, 57, 100], [1, 2.7, 0, 0, 1, 1.4])
    loads = logged(shares, 2000)
    repaired = condition(loads, rate_hz=2000, mill=MILL.model_copy(update={"starter": "clutch"}))[0]
    assert np.array_equal(repaired, loads)


def test_an_error_that_the_end_of_the_samples_cuts_off_is_removed():
    repaired, (note,) = condition(logged(with_error(running(), [2], "rail", 0.02, at_s=2.98), 1000))
    assert np.abs(repaired[2]).max() < 0.35 * 50 and note.kind == "rail"


def test_a_blow_that_the_other_shaft_bears_out_is_not_doubtful():
    loads = logged(running(1.5 * pulse(1.5, 0.008)), 1000)
    assert loads[PINION_TORQUE].max() > 2 * RATED
    assert condition(loads)[1] == []


def test_a_pulse_that_nothing_explains_is_left_and_named_until_it_comes_each_turn():
    shares, times_s = running(), 0.5 + 60 / MILL.pinion_speed_rpm * np.arange(5)
    shares[1] += 1.5 * sum(pulse(at_s, 0.012) for at_s in times_s)
    loads = logged(shares, 1000)
    loads[[MOTOR_TORQUE, 2]] = np.nan
    repaired, (note,) = condition(loads)
    assert np.array_equal(repaired, loads, equal_nan=True)
    assert (type(note), note.channel) == (Doubtful, "pinion_torque")
    assert note.time == pytest.approx(T0 + 0.5, abs=0.005)
    assert note.worst_value == loads[PINION_TORQUE, 490:530].max()


def test_a_dead_gauge_on_the_other_shaft_does_not_convict_a_blow():
    shares = running(1.5 * pulse(1.5, 0.005))
    shares[0] = 0.0
    loads = logged(shares, 1000)
    assert np.array_equal(condition(loads)[0], loads)


def test_a_bridge_follows_the_swing_of_the_other_shaft():
    shares = running()
    shares[:2] += 0.6 * np.sin(2 * np.pi * 12 * TIME_S)
    repaired = condition(logged(with_error(shares, [1], "rail", 0.09), 1000))[0]
    assert np.abs(repaired - logged(shares, 1000))[PINION_TORQUE].max() < 0.05 * RATED


def test_a_repair_holds_the_samples_as_they_came():
    dirty = logged(with_error(with_error(running(), [1], "rail", 0.03), [1], "hash", 0.03, at_s=1.59), 1000)
    notes = condition(dirty)[1]
    assert len(notes) == 2
    for note in notes:
        first = round((note.raw_time - T0) * note.rate_hz)
        assert note.raw == tuple(dirty[PINION_TORQUE, first : first + len(note.raw)])
        assert note.raw_time < note.time < note.raw_time + (len(note.raw) - note.samples) / note.rate_hz


def played(database, name):
    """A recording of another dynamic model, through the whole pipeline."""
    table = np.genfromtxt(data_file(f"dynamics/{name}.csv.gz"), delimiter=",", names=True)
    rig = Rig(database, tomllib.loads(data_file(f"dynamics/{name}.toml").read_text())["mills"]["sag1"])
    channels = {channel: table[channel].copy() for channel in table.dtype.names[1:]}
    return rig.send(cut(Samples(T0, round(1 / table["time"][1]), channels, "file", 0, last=True), 5000)), table


def test_filtered_errors_of_another_model_make_no_start_no_peak_and_no_damage(sqlite):
    rig, table = played(sqlite, "radio_errors_left")
    assert (len(rig.items("mills/sag1/starts")), len(rig.drive("stops")["items"])) == (1, 1)
    # The switch-on at 5 s is the highest real load, and no error falls on it.
    switch_on_pct = 100 * table["motor_torque"][5000:5300].max() / rig.mill.motor_torque_knm
    assert [(alarm["rule"], alarm["value"]) for alarm in rig.alarms()] == [
        ("peak_torque", pytest.approx(switch_on_pct))
    ]
    assert rig.drive("life")["life_years"] > 1000


def test_a_switch_on_shock_of_another_model_at_500_hz_is_kept(sqlite):
    rig, table = played(sqlite, "real_shock_erased")
    assert rig.drive("repairs")["items"] == []
    (alarm,) = rig.alarms("peak_torque")
    assert (alarm["severity"], alarm["value"]) == (
        "critical",
        pytest.approx(100 * table["motor_torque"].max() / rig.mill.motor_torque_knm, abs=1),
    )
