from dataclasses import replace

import msgspec
import numpy as np
import pytest

from drivetrain.operation.results import StartReport, StartSeen, StopReport, TorquePeak, WaveformPart
from drivetrain.simulation import Behaviour, Pause, Rest, Run, healthy
from tests.drivetrain.operation.drawn_starts import CASES, Score, play_start
from tests.drivetrain.operation.playing import MILL, Player, drawn, simulated_loads
from tests.reference import T0, reference_mill

STARTERS = ["lrs", "e-lrs", "grid", "vsd", "clutch"]
ONE_RUN = ["stopped", "starting", "steady", "stopping", "stopped"]
CHANNEL_SETS = {
    "all": ["motor_torque", "pinion_torque", "pinion_bending", "pinion_speed"],
    "torque": ["pinion_torque"],
    "motor and bending": ["motor_torque", "pinion_bending"],
    "speed": ["pinion_speed"],
}


@pytest.mark.parametrize("seed", range(2 * len(CASES)))
def test_a_surveyed_start_is_counted_once_with_its_true_peaks_and_rise_times(seed):
    score = Score()
    play_start(seed, score)
    assert score.misses == []
    assert len(score.peak_errors_pct) >= 2


def test_a_start_is_reported_as_it_was_simulated():
    behaviour = Behaviour(switch_on_pct=180, short_circuit_pct=160, steady_pct=90, cascade_deg=55, hump_pct=125)
    player = Player().play([Rest(3), Run(15, behaviour, stop="trip")], events=True)
    (start,), (stop,) = player.latest(StartReport), player.latest(StopReport)
    assert player.states == ONE_RUN
    assert start.time == player.all(StartSeen)[0].time == pytest.approx(T0 + 3, abs=0.02)
    assert (start.outcome, start.direction, start.rolled_back, start.at_least) == ("completed", "forward", False, False)
    assert (start.switch_on_peak_pct, start.short_circuit_peak_pct) == pytest.approx((180, 160), rel=0.01)
    assert (start.steady_mean_pct, start.run_up_s) == pytest.approx((90, 35.3), abs=0.5)
    hump = start.shafts["pinion"].hump
    assert (hump.peak_pct, hump.mill_angle_deg) == pytest.approx((125, 55), abs=2)
    assert (start.resonance.speed_pct, start.resonance.range_pct) == pytest.approx((90, 16), abs=1.5)
    assert (stop.kind, stop.time - T0, stop.run_down_s) == (
        "trip",
        pytest.approx(58, abs=0.2),
        pytest.approx(8, abs=0.2),
    )
    assert stop.rocking_peak_pct == pytest.approx(24, abs=1.5) and stop.torque_reversals >= 2
    assert msgspec.json.decode(msgspec.json.encode(start), type=StartReport) == start


@pytest.mark.parametrize("starter", STARTERS)
@pytest.mark.parametrize("channels", CHANNEL_SETS)
def test_fewer_channels_still_give_one_start_and_one_stop(starter, channels):
    mill = reference_mill(starter=starter, channels=CHANNEL_SETS[channels])
    player = Player(mill).play([Rest(3), Run(25, replace(healthy(starter), zero_offset_pct=3))], rate_hz=250)
    assert player.states == ONE_RUN
    assert [start.outcome for start in player.latest(StartReport)] == ["completed"]
    assert max(player.figures("pinion_oscillation"), default=0) < 20


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("speed_ramp_s", [None, 0.001, 2, 10])
@pytest.mark.parametrize("torque_ramp_s", [0.001, 0.02, 2])
def test_a_plain_trapezoid_is_one_start(torque_ramp_s, speed_ramp_s, sign):
    torque = [(3, 0), (3 + torque_ramp_s, sign * 100), (40, sign * 100), (40 + torque_ramp_s, 0)]
    speed = speed_ramp_s and [(3, 0), (3 + speed_ramp_s, sign * 100), (40, sign * 100), (40 + speed_ramp_s, 0)]
    player = Player().feed(drawn(56, torque=torque, speed=speed))
    (start,) = player.latest(StartReport)
    assert player.states == ONE_RUN
    assert (start.switch_on_peak_pct, start.short_circuit_peak_pct) == (pytest.approx(100), None)
    assert start.switch_on_rise_ms == pytest.approx(800 * torque_ramp_s, abs=2)
    assert start.direction == (speed and ("forward" if sign > 0 else "reverse"))
    assert start.resonance is None and start.shafts["pinion"].hump is None


def test_a_short_circuit_long_after_the_speed_has_settled_is_found():
    torque = [(2, 0), (2.025, 180), (2.5, 100), (30, 100), (30.05, 190), (30.4, 100)]
    player = Player().feed(drawn(50, torque=torque, speed=[(2, 0), (4, 100)]))
    (start,) = player.latest(StartReport)
    assert (start.short_circuit_peak_pct, start.short_circuit_rise_ms) == pytest.approx((190, 40), abs=0.1)
    assert max(player.figures("pinion_oscillation")) == 0


def test_the_starter_s_event_finds_a_short_circuit_too_gentle_to_stand_out():
    player = Player()
    player.feed(drawn(40, torque=[(2, 0), (2.02, 100), (20, 100), (20.3, 105), (21, 100)], speed=[(2, 0), (20, 100)]))
    assert player.latest(StartReport)[0].short_circuit_peak_pct is None
    player = Player()
    player.call("event", T0 + 20, "short_circuit")
    player.feed(drawn(40, torque=[(2, 0), (2.02, 100), (20, 100), (20.3, 105), (21, 100)], speed=[(2, 0), (20, 100)]))
    assert player.latest(StartReport)[0].short_circuit_peak_pct == pytest.approx(105)


@pytest.mark.parametrize("channels", CHANNEL_SETS)
@pytest.mark.parametrize("events", [False, True])
@pytest.mark.parametrize("stop_s", [3, 12])
def test_a_restart_while_coasting_or_rocking_is_a_second_start(channels, events, stop_s):
    player = Player(reference_mill(channels=CHANNEL_SETS[channels]))
    player.play([Rest(2), Run(10, Behaviour(stop_s=stop_s)), Run(5)], events=events, rate_hz=250)
    first, second = player.latest(StartReport)
    assert (first.quick_restart, second.quick_restart) == (False, True)
    assert second.time - T0 == pytest.approx(52 + stop_s, abs=1 if channels == "speed" else 0.05)
    assert second.switch_on_peak_pct == (None if channels == "speed" else pytest.approx(135, rel=0.04))


@pytest.mark.parametrize("channels", ["all", "torque"])
@pytest.mark.parametrize("fails_after_s", [1.5, 5, 12])
def test_a_failed_start_counts_once(channels, fails_after_s):
    player = Player(reference_mill(channels=CHANNEL_SETS[channels]))
    player.play([Rest(2), Run(0, Behaviour(fails_after_s=fails_after_s)), Rest(5), Run(5)], rate_hz=250)
    assert [start.outcome for start in player.latest(StartReport)] == ["failed", "completed"]
    assert len(player.all(StartSeen)) == 2


def test_a_roll_back_is_part_of_one_start():
    mill = reference_mill(starter="e-lrs")
    simulated = Player(mill).play([Rest(2), Run(5, replace(healthy("e-lrs"), roll_back=True))])
    torque = [(2, 0), (2.04, 60), (5, 70), (5.2, 0), (10, 0), (10.05, 90), (15, 100)]
    let_go = Player(mill).feed(drawn(45, torque=torque, speed=[(2, 0), (5, 14), (8, -10), (10, 0), (30, 100)]))
    torque_alone = Player(mill).feed(drawn(45, torque=torque))
    for player in (simulated, let_go, torque_alone):
        (start,) = player.latest(StartReport)
        assert (start.rolled_back, start.outcome, len(player.all(StartSeen))) == (True, "completed", 1)


def test_a_switch_on_shock_with_a_weak_pull_after_it_is_a_start_without_a_speed():
    torque = [(2, 0), (2.02, 65), (2.1, 10), (15, 17), (17, 95)]
    player = Player(reference_mill(starter="e-lrs")).feed(drawn(30, torque=torque))
    assert [start.time - T0 for start in player.all(StartSeen)] == [pytest.approx(2, abs=0.02)]


def test_each_drive_of_a_pair_shows_the_torque_exchange():
    for drive in "ab":
        player = Player(reference_mill(dual=True), drive).play([Rest(2), Run(5, Behaviour(torque_exchange_pct=30))])
        assert player.latest(StartReport)[0].torque_exchange_pct == pytest.approx(30, abs=4)


@pytest.mark.parametrize("begin_s", [10, 30, 45])
def test_a_stream_that_begins_while_turning_is_no_start(begin_s):
    loads = simulated_loads([Rest(2), Run(20, stop=False)])[:, begin_s * 1000 :].copy()
    player = Player().feed(loads)
    assert (player.states, player.all(StartSeen)) == (["steady"], [])


def test_a_spike_at_rest_is_a_peak_but_no_start():
    player = Player().feed(drawn(10, torque=[(3, 0), (3.02, -260), (3.2, 0)], speed=[(0, 0)]))
    assert player.states == ["stopped"]
    assert [peak.peak_pct for peak in player.latest(TorquePeak)] == [pytest.approx(260)]


@pytest.mark.parametrize(("gap_at_s", "gap_s"), [(2.03, 1), (2.5, 3), (20, 8), (36.5, 1), (50, 5)])
def test_a_short_gap_loses_neither_the_start_nor_the_state(gap_at_s, gap_s):
    loads, player = simulated_loads([Rest(2), Run(25)]), Player()
    player.feed(loads[:, : round(gap_at_s * 1000)].copy())
    player.feed(loads[:, round((gap_at_s + gap_s) * 1000) :].copy(), at_s=gap_at_s + gap_s)
    assert player.states == ONE_RUN
    assert player.latest(StartReport)[0].switch_on_peak_pct == pytest.approx(135, rel=0.01) or gap_at_s == 2.03
    assert player.latest(StartReport)[0].at_least == (gap_at_s == 2.03)


@pytest.mark.parametrize("at_s", [100, -1000])
def test_turning_after_a_long_gap_is_no_start(at_s):
    player = Player().feed(drawn(5, torque=[(0, 0)], speed=[(0, 0)]))
    player.feed(drawn(5, torque=[(0, 100)], speed=[(0, 100)]), at_s=at_s)
    assert player.states == ["stopped", "unknown", "steady"]
    assert player.operation.state_at(T0 + at_s + 3) == "steady"


def test_a_recording_that_ends_just_after_switch_on_reports_that_start():
    player = Player().feed(simulated_loads([Rest(2), Run(1)])[:, :3000].copy())
    (start,) = player.latest(StartReport)
    assert (start.outcome, start.switch_on_peak_pct) == ("in_progress", pytest.approx(135, rel=0.01))


def test_a_clipped_peak_is_at_least_its_reading_and_has_no_rise_time():
    loads, player = simulated_loads([Rest(2), Run(1, Behaviour(switch_on_pct=300))]), Player()
    full_scale_knm = 2.2 * MILL.pinion_torque_knm
    player.call("clipped", T0 + np.argmax(loads[1] > full_scale_knm) / 1000, "pinion_torque")
    loads[0], loads[1] = np.nan, np.minimum(loads[1], full_scale_knm)
    (start,), (peak,) = player.feed(loads).latest(StartReport), player.latest(TorquePeak)
    assert (start.switch_on_peak_pct, start.switch_on_rise_ms, start.at_least) == (pytest.approx(220), None, True)
    assert peak.at_least


def test_a_dead_pinion_gauge_leaves_the_peaks_to_the_motor_shaft():
    (start,) = Player().play([Rest(2), Run(1, Behaviour(dead_channel="pinion_torque"))]).latest(StartReport)
    assert list(start.shafts) == ["motor"]
    assert start.switch_on_peak_pct == pytest.approx(132, rel=0.01)


def test_a_pause_counts_as_standstill_only_after_a_stop_that_was_seen():
    after_stop = Player().play([Run(5, start=False), Pause(7200), Rest(5), Run(1)], rate_hz=100)
    no_stop = Player().play([Rest(4), Pause(7200), Rest(5), Run(1)], rate_hz=100)
    assert after_stop.all(StartSeen)[0].unbarred_h == pytest.approx((35 + 7200 + 5) / 3600, abs=1e-3)
    assert no_stop.all(StartSeen)[0].unbarred_h == pytest.approx(9 / 3600, abs=1e-4)
    assert no_stop.latest(StartReport)[0].standstill_at_least


def test_waveforms_hold_the_very_samples_around_the_start_the_peak_and_the_stop():
    loads = simulated_loads([Rest(5), Run(30, Behaviour(switch_on_pct=233))])
    parts = Player().feed(loads).all(WaveformPart)
    for cause, from_s, to_s in [("start", 4.05, 45), ("peak_torque", 4.1, 9), ("stop", 74.1, 95)]:
        own = [part for part in parts if part.cause == cause]
        first, whole = round((own[0].start - T0) * 1000), np.concatenate([part.loads for part in own], axis=1)
        assert len({part.time for part in own}) == 1
        assert first <= from_s * 1000 and first + whole.shape[1] >= to_s * 1000
        assert np.array_equal(whole, loads[:, first : first + whole.shape[1]].astype(np.float32))


def test_a_switch_on_without_overshoot_is_not_confused_with_the_hump():
    loads = drawn(20, torque=[(2, 0), (2.025, 60), (9, 120), (14, 100)], speed=[(2, 0), (32, 100)])
    (start,) = Player().feed(loads).latest(StartReport)
    assert (start.switch_on_peak_pct, start.switch_on_rise_ms) == pytest.approx((60, 20), abs=1)
    assert start.shafts["pinion"].hump.peak_pct == pytest.approx(120, abs=1)


def test_a_torque_that_climbs_for_over_ten_seconds_has_no_switch_on_peak():
    loads = drawn(40, torque=[(2, 0), (22, 90)], speed=[(2, 0), (32, 75)])
    (start,) = Player(reference_mill(starter="vsd")).feed(loads).latest(StartReport)
    assert (start.outcome, start.switch_on_peak_pct) == ("completed", None)


@pytest.mark.parametrize(("peak_pct", "rise_ms"), [(200, pytest.approx(24, abs=2)), (125, None)])
def test_a_rise_time_is_withheld_where_ripple_hides_the_foot_of_the_rise(peak_pct, rise_ms):
    torque = [(2, 0), (2.02, 150), (2.4, 100), (12, 100), (12.03, peak_pct), (12.4, 100)]
    loads = drawn(16, torque=torque, speed=[(2, 0), (13, 100)])
    loads[1, 3000:] += 0.06 * MILL.pinion_torque_knm * np.sin(2 * np.pi * 5.74 * np.arange(13_000) / 1000)
    (start,) = Player().feed(loads).latest(StartReport)
    assert (start.short_circuit_peak_pct, start.short_circuit_rise_ms) == (pytest.approx(peak_pct, abs=6), rise_ms)


@pytest.mark.parametrize("with_speed", [False, True])
@pytest.mark.parametrize(("on_s", "off_s", "ramp_s"), [(3, 2, 0.02), (8, 3, 0.5), (10, 5, 2)])
def test_short_runs_close_together_each_count(on_s, off_s, ramp_s, with_speed):
    begins_s = 2 + np.arange(5) * (on_s + off_s + 2 * ramp_s)
    shape = [(0, 0), (ramp_s, 100), (ramp_s + on_s, 100), (2 * ramp_s + on_s, 0)]
    corners = [(begin_s + seconds, level) for begin_s in begins_s for seconds, level in shape]
    loads = drawn(corners[-1][0] + 2, torque=corners, speed=corners if with_speed else None, rate_hz=100)
    assert [start.time - T0 for start in Player().feed(loads, rate_hz=100).all(StartSeen)] == pytest.approx(
        begins_s, abs=0.5
    )
