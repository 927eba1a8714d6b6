import numpy as np
import pytest

from drivetrain.figures import Figure
from drivetrain.operation.results import StartReport, StopReport
from tests.drivetrain.operation.playing import MILL, Player, drawn
from tests.reference import T0, reference_mill

VSD, RATE_HZ = reference_mill(starter="vsd"), 100.0


def changing_speed(ramp_s, inertia_s, *, with_speed, swing=(6.0, 5.0), seconds=120):
    """Down to half speed at 17 s and up again 30 s after, with T = load + J dω/dt and a swing of (Hz, amplitude)."""
    extra_pct, up_s = inertia_s * 50 / ramp_s, 47 + ramp_s
    torque = []
    for begin_s, sign in ((17, -1), (up_s, 1)):
        end_s, level_pct = begin_s + ramp_s, 80 + sign * extra_pct
        torque += [(begin_s, 80), (begin_s + 0.05, level_pct), (end_s, level_pct), (end_s + 0.05, 80)]
    speed = [(17, 100), (17 + ramp_s, 50), (up_s, 50), (up_s + ramp_s, 100)]
    loads = drawn(seconds, torque=torque, speed=speed if with_speed else None, rate_hz=RATE_HZ)
    loads[1] += swing[1] / 100 * MILL.pinion_torque_knm * np.sin(2 * np.pi * swing[0] * np.arange(loads.shape[1]) / 100)
    return Player(VSD).feed(loads, rate_hz=RATE_HZ)


@pytest.mark.parametrize("with_speed", [False, True])
@pytest.mark.parametrize(("ramp_s", "inertia_s"), [(2, 6), (6, 9), (10, 8), (25, 12)])
def test_a_change_of_speed_is_neither_a_stop_nor_an_oscillation(ramp_s, inertia_s, with_speed):
    player = changing_speed(ramp_s, inertia_s, with_speed=with_speed)
    assert player.states == ["steady"]
    assert player.figures("pinion_oscillation") == pytest.approx([10] * 12, abs=0.5)


@pytest.mark.parametrize("with_speed", [False, True])
@pytest.mark.parametrize("swing_hz", [0.4, 12.3])
def test_a_real_oscillation_reads_in_full_while_the_speed_changes(swing_hz, with_speed):
    player = changing_speed(25, 12, with_speed=with_speed, swing=(swing_hz, 20))
    assert player.figures("pinion_oscillation") == pytest.approx([40] * 12, abs=1.5)


def test_an_oscillation_from_a_calm_stretch_clears_no_alarm():
    figures = changing_speed(6, 9, with_speed=True).all(Figure)
    unproved = [each.time - T0 for each in figures if each.name == "pinion_oscillation" and not each.proved]
    assert unproved == [20, 30, 60, 70]


def test_a_stop_down_a_ramp_is_dated_where_the_ramp_begins():
    torque, speed = [(10, 80), (10.05, 55), (30, 55), (30.05, 0)], [(10, 100), (30, 0)]
    player = Player(VSD).feed(drawn(40, torque=torque, speed=speed, rate_hz=RATE_HZ), rate_hz=RATE_HZ)
    assert [stop.time - T0 for stop in player.latest(StopReport)] == [pytest.approx(10, abs=0.3)]


@pytest.mark.parametrize("pause_s", [0, 0.3, 0.8])
def test_like_starts_give_the_same_switch_on_peak_whether_or_not_the_torque_pauses_before_the_hump(pause_s):
    torque = [(2, 0), (2.2, 18), (2.2 + pause_s, 18), (8, 112), (12, 95)]
    player = Player(VSD).feed(drawn(20, torque=torque, speed=[(2, 0), (32, 100)]))
    (start,) = player.latest(StartReport)
    assert start.switch_on_peak_pct == pytest.approx(np.interp(start.time - T0 + 0.5, *np.array(torque).T), abs=0.5)
    assert start.shafts["pinion"].hump.peak_pct == pytest.approx(112, abs=2)


@pytest.mark.parametrize(
    ("torque", "state"), [([(2, 0), (13, 42), (17, 36)], "starting"), ([(2, 0), (32, 90), (40, 70)], "barring")]
)
def test_without_a_speed_a_light_start_is_told_from_barring_by_how_soon_the_charge_is_lifted(torque, state):
    assert Player(VSD).feed(drawn(40, torque=torque, rate_hz=RATE_HZ), rate_hz=RATE_HZ).states[:2] == ["stopped", state]
