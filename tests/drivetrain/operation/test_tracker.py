from dataclasses import replace

import numpy as np
import pytest

from drivetrain import checkpoint
from drivetrain.block import Block
from drivetrain.operation.results import StartReport, StartSeen, StopReport, TorquePeak
from drivetrain.operation.sampled import SampleTracker
from drivetrain.simulation import Barring, Behaviour, Rest, Run
from tests.drivetrain.operation.playing import Player, drawn, simulated_loads
from tests.reference import T0

SICK = Behaviour(switch_on_pct=260, short_circuit_pct=215, cascade_deg=100, resonance_amplitude_pct=4, stop_s=12)


def results_when_cut(loads, cuts, rate_hz, restarts):
    """As bytes, with each offset counted from the start of the signal."""
    player, results = Player(restarts=restarts), []
    for begin, end in zip([0, *cuts], [*cuts, loads.shape[1]], strict=True):
        for result in player.call("feed", Block(T0 + 0.0137, rate_hz, begin, loads[:, begin:end].copy())):
            results.append(replace(result, offset=result.offset + begin) if hasattr(result, "offset") else result)
    results += player.call("interrupt")
    # A cut within a rising peak shows one more of its steps; where it ends is the same.
    others = [result for result in results if not isinstance(result, TorquePeak)]
    return [checkpoint.save(result) for result in [*others, *player.latest(TorquePeak)]]


@pytest.mark.parametrize(("rate_hz", "seed"), [(1000.0, 0), (333.3, 1), (7.0, 2)])
def test_results_depend_neither_on_the_cutting_nor_on_restarts(rate_hz, seed):
    steps = [Rest(2), Barring(12), Rest(4), Run(25, SICK), Run(0, replace(SICK, fails_after_s=3)), Rest(5)]
    loads, rng = simulated_loads(steps, rate_hz=rate_hz), np.random.default_rng(seed)
    loads[rng.integers(0, 4, 30), rng.integers(0, loads.shape[1], 30)] = np.nan
    through_the_shock = np.arange(round(18 * rate_hz), round(18.2 * rate_hz))
    cuts = np.unique(np.concatenate([rng.integers(1, loads.shape[1], 250), through_the_shock])).tolist()
    whole = results_when_cut(loads, [], rate_hz, restarts=False)
    assert len(whole) > 100
    assert results_when_cut(loads, cuts, rate_hz, restarts=True) == whole


@pytest.mark.parametrize("seed", range(8))
def test_wild_signals_give_finite_results_whatever_the_cutting(seed):
    rng = np.random.default_rng(seed)
    levels = rng.choice([0, 0, 0.01, 0.05, 0.3, 1, 1, -1, 3, np.nan], (4, 80)) * [[50], [282], [40], [176]]
    loads = np.array([np.resize(np.repeat(row, rng.integers(1, 400, 80)), 12_000) for row in levels])
    loads += rng.normal(0, rng.choice([0, 0.1]), loads.shape)
    loads[rng.integers(0, 4, 4), rng.integers(0, 12_000, 4)] = [np.inf, -np.inf, 1e300, 1e30]
    cuts = np.unique(rng.integers(1, 12_000, 60)).tolist()
    assert results_when_cut(loads, cuts, 50.0, restarts=True) == results_when_cut(loads, [], 50.0, restarts=False)
    told = [repr(result) for result in Player().feed(loads, rate_hz=50.0).results if not hasattr(result, "loads")]
    assert told and not [text for text in told if "nan" in text.replace("resonance", "") or "inf" in text]


@pytest.mark.parametrize("step", [Rest(600), Run(600, start=False, stop=False), Barring(600)])
def test_the_state_does_not_grow(step):
    loads, player, sizes = simulated_loads([step], rate_hz=100), Player(), []
    for begin in range(0, 60_000, 1000):
        player.call("feed", Block(T0, 100.0, begin, loads[:, begin : begin + 1000].copy()))
        sizes.append(len(checkpoint.save(player.memory)))
    assert max(sizes[30:]) <= 1.2 * max(sizes[:30]) < 16_000


def test_events_alone_drive_the_state():
    player = Player(restarts=True)
    for seconds, kind in [(0, "barring_on"), (50, "barring_off"), (100, "switch_on"), (400, "aligned"), (500, "trip")]:
        player.call("event", T0 + seconds, kind)
    assert player.states == ["barring", "stopped", "starting", "stopped"]
    states = [player.operation.state_at(T0 + seconds) for seconds in (-1, 20, 70, 110, 300, 9000)]
    assert states == ["unknown", "barring", "stopped", "starting", "steady", "stopped"]
    assert (player.memory.reported_state, player.memory.reported_since) == ("stopped", T0 + 500)


@pytest.mark.parametrize("every_s", [1, 10, 60])
def test_speed_values_alone_show_a_start_and_a_stop(every_s):
    player = Player(restarts=True)
    for seconds in range(0, 900, every_s):
        player.call("speed", T0 + seconds, np.interp(seconds, [125, 160, 600, 615], [0, 176, 176, 0]))
    (start,) = player.all(StartSeen)
    assert player.states == ["stopped", "starting", "steady", "stopping", "stopped"]
    assert 125 <= start.time - T0 <= 125 + every_s
    assert [player.operation.state_at(T0 + seconds) for seconds in (400, 850, 5000)] == ["steady", "stopped", "unknown"]


@pytest.mark.parametrize("every_s", [1, 5])
@pytest.mark.parametrize("rows", [[0, 1, 2], [2]])
def test_speed_values_stand_in_for_speed_samples(every_s, rows):
    loads, player = simulated_loads([Rest(7), Run(30, Behaviour(speed_pct=60, bending_range_mpa=70))]), Player()
    sent = np.full_like(loads, np.nan)
    sent[rows] = loads[rows]
    for begin in range(0, loads.shape[1], 1000):
        if begin % (1000 * every_s) == 0:
            player.call("speed", T0 + begin / 1000, loads[3, begin])
        player.call("feed", Block(T0, 1000.0, begin, sent[:, begin : begin + 1000].copy()))
    assert len(player.all(StartSeen)) == 1
    assert player.states[-4:] == ["starting", "steady", "stopping", "stopped"]
    assert len(player.figures("bending_range")) >= 10
    assert player.figures("bending_range") == pytest.approx([70] * len(player.figures("bending_range")), rel=0.03)


def test_events_that_come_long_before_or_after_their_samples_change_no_figure():
    loads = simulated_loads([Rest(2), Run(15)])
    events = [(T0 + 2, "switch_on"), (T0 + 37, "short_circuit"), (T0 + 57, "trip")]
    early, late = Player(), Player().feed(loads)
    for event in events:
        early.call("event", *event)
        late.call("event", *event)
    early.feed(loads)
    assert early.latest(StartReport) == late.latest(StartReport)
    assert [stop.kind for player in (early, late) for stop in player.latest(StopReport)] == ["trip", "trip"]
    assert len(early.all(StartSeen)) == len(late.all(StartSeen)) == 1


def test_the_state_is_unknown_well_after_the_last_samples_unless_an_event_agrees_with_them():
    running, stopping = drawn(20, torque=[(0, 100)]), drawn(20, torque=[(10, 100), (10.1, 0)])
    for loads, told, expected in [(running, False, "unknown"), (running, True, "steady"), (stopping, True, "unknown")]:
        player = Player()
        if told:
            player.call("event", T0 - 100, "switch_on")
        assert player.feed(loads).operation.state_at(T0 + 3600) == expected
        assert player.operation.state_at(T0 + 5) == "steady"


@pytest.mark.parametrize("behaviour", [Behaviour(stop_s=12), SICK, replace(SICK, pinion_oscillation_pct=60)])
def test_the_short_way_of_a_plain_steady_tick_changes_nothing(behaviour, monkeypatch):
    def played():
        player = Player().play([Rest(2), Run(40, behaviour), Rest(2)], rate_hz=200)
        return [checkpoint.save(each) for each in (*player.results, player.memory)]

    taken, runs_on = [], SampleTracker._runs_on
    monkeypatch.setattr(SampleTracker, "_runs_on", lambda *given: taken.append(runs_on(*given)) or taken[-1])
    short = played()
    monkeypatch.setattr(SampleTracker, "_runs_on", lambda *given: False)
    assert sum(taken) > 50 and short == played()
