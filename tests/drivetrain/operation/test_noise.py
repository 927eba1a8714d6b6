import numpy as np
import pytest

from drivetrain.operation.noise import without_noise
from tests.drivetrain.operation.playing import MILL, Player, drawn
from tests.drivetrain.operation.test_tracker import results_when_cut

RATED, SECONDS = [(0, 100)], 30
SHAPES = {
    "a sine": lambda angle: 8 * np.sin(angle),
    "harmonics": lambda angle: 6 * np.sin(angle) + 2 * np.cos(2 * angle) + np.sin(5 * angle) + np.cos(8 * angle),
    "a mesh": lambda angle: 7 * np.sin(angle) + np.sin(21 * angle),
    "an impact": lambda angle: 8 * np.sin(angle) + 30 * (np.abs(angle % (2 * np.pi) - 1.5) < 0.04),
}


def bending(shape, noise_mpa, rate_hz, speed=RATED):
    """The loads, and the mean range of the turns before the noise."""
    loads = drawn(SECONDS, torque=RATED, speed=speed, rate_hz=rate_hz)
    turns = np.arange(loads.shape[1]) / rate_hz * MILL.pinion_speed_rpm / 60
    clean_mpa = SHAPES[shape](2 * np.pi * turns)
    loads[2] = clean_mpa + np.random.default_rng(3).normal(0, noise_mpa, len(turns))
    return loads, np.mean([np.ptp(clean_mpa[turns // 1 == turn]) for turn in range(int(turns[-1]))])


@pytest.mark.parametrize("shape", ["a sine", "harmonics", "a mesh"])
@pytest.mark.parametrize(("rate_hz", "speed"), [(500.0, RATED), (1000.0, None), (2400.0, RATED)])
@pytest.mark.parametrize(("noise_mpa", "within"), [(0, 0.003), (0.25, 0.02), (1, 0.03)])
def test_the_bending_range_is_that_of_the_shaft_and_not_of_the_noise(shape, rate_hz, speed, noise_mpa, within):
    loads, true_mpa = bending(shape, noise_mpa, rate_hz, speed)
    read_mpa = Player().feed(loads, rate_hz=rate_hz).figures("bending_range")[10:]
    assert len(read_mpa) >= 15 and read_mpa == pytest.approx([true_mpa] * len(read_mpa), rel=within)


@pytest.mark.parametrize("mains_hz", [50.05, 59.93])
def test_mains_hum_is_left_out_of_the_range_and_the_mesh_beside_it_is_not(mains_hz):
    loads, true_mpa = bending("a mesh", 1, 1000.0)
    loads[2] += 0.7 * np.sin(2 * np.pi * mains_hz * np.arange(loads.shape[1]) / 1000)
    assert np.mean(Player().feed(loads).figures("bending_range")[10:]) == pytest.approx(true_mpa, rel=0.03)


@pytest.mark.parametrize("rate_hz", [500.0, 2400.0])
def test_an_impact_is_kept_with_the_noise_that_rides_on_it(rate_hz):
    loads, true_mpa = bending("an impact", 1, rate_hz)
    read_mpa = Player().feed(loads, rate_hz=rate_hz).figures("bending_range")
    assert 0.99 * true_mpa < min(read_mpa) and max(read_mpa) < true_mpa + 3


def test_the_noise_that_is_measured_is_that_which_was_added_whatever_the_gaps():
    rng, time = np.random.default_rng(6), np.arange(2000) / 2000
    clean = 20 + 8 * np.sin(2 * np.pi * 2.9 * time) + np.sin(2 * np.pi * 61.3 * time)
    read = (clean + rng.normal(0, 0.5, 2000)).astype(np.float32)
    read[[0, 700, 701, 1999]] = np.nan
    cleaned, noise = without_noise(read, 2000.0, 2.9, 0.0)
    assert noise == pytest.approx(0.5, rel=0.08) and np.nanstd(cleaned - clean) < 0.15
    assert np.array_equal(np.isnan(cleaned), np.isnan(read))


def test_a_noisy_range_that_is_clipped_stays_within_the_rails():
    loads, _ = bending("a sine", 1, 1000.0)
    loads[2] = np.clip(loads[2], -6, 6)
    read_mpa = Player().feed(loads).figures("bending_range")
    assert min(read_mpa) > 11.5 and max(read_mpa) <= 12


def test_noise_that_sets_in_later_is_taken_off_at_once():
    (loads, true_mpa), (noisy, _) = bending("a sine", 0, 1000.0), bending("a sine", 1, 1000.0)
    loads[2, 12_000:] = noisy[2, 12_000:]
    assert max(Player().feed(loads).figures("bending_range")) < 1.03 * true_mpa


def test_most_of_the_noise_is_kept_out_of_an_oscillation_and_all_of_the_ripple_in():
    loads, time = drawn(21, torque=RATED, speed=RATED, rate_hz=2400.0), np.arange(50_400) / 2400
    ripple_pct = 6 * np.sin(2 * np.pi * 5.74 * time) + 3 * np.sin(2 * np.pi * 61.6 * time)
    noisy_pct = ripple_pct + np.random.default_rng(4).normal(0, 2, len(time))
    loads[1] += noisy_pct / 100 * MILL.pinion_torque_knm
    assert np.ptp(noisy_pct) > 28
    first, second = Player().feed(loads, rate_hz=2400.0).figures("pinion_oscillation")
    assert np.ptp(ripple_pct) <= min(first, second) and max(first, second) < np.ptp(ripple_pct) + 5


def test_noisy_figures_depend_neither_on_the_cutting_nor_on_restarts():
    loads, _ = bending("a mesh", 1, 500.0)
    loads[1] += np.random.default_rng(5).normal(0, 5, loads.shape[1])
    loads[2, 4000:4020] = loads[1, 7000:7600] = np.nan
    cuts = list(range(123, 15_000, 377))
    assert results_when_cut(loads, cuts, 500.0, restarts=True) == results_when_cut(loads, [], 500.0, restarts=False)
