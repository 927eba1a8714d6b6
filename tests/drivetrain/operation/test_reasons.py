import numpy as np
import pytest

from drivetrain.block import Block
from drivetrain.operation.results import StateChange
from tests.drivetrain.operation.playing import Player, drawn
from tests.reference import T0, reference_mill

RATE_HZ = 100.0
SWITCHED_ON = [(2, 0), (2.02, 180), (2.5, 100)]
SHORT_CIRCUITED = [*SWITCHED_ON, (12, 100), (12.02, 170), (12.5, 100)]
AT_REST, RUNNING = ("stopped", "found_at_rest"), ("steady", "found_running")
STARTED, DROPPED = ("starting", "sudden_load"), ("stopping", "torque_dropped")

# For each: the signals, and the changes of state that they give.
TIMELINES = {
    "a run with torque and speed": (
        {"torque": [*SWITCHED_ON, (30, 100), (30.1, 0)], "speed": [(2, 0), (12, 100), (30, 100), (40, 0)]},
        [AT_REST, ("starting", "speed_rose"), ("steady", "speed_settled"), DROPPED, ("stopped", "came_to_rest")],
    ),
    "a start with a short circuit, by torque alone": (
        {"torque": SHORT_CIRCUITED},
        [AT_REST, STARTED, ("steady", "short_circuit_passed")],
    ),
    "a start without one": ({"torque": SWITCHED_ON}, [AT_REST, STARTED, ("steady", "torque_settled")]),
    "a start whose bending shows full speed": (
        {"torque": SWITCHED_ON, "bending_mpa": 50},
        [AT_REST, STARTED, ("steady", "bending_swings")],
    ),
    "a start whose torque never gets level": (
        {"torque": [*SWITCHED_ON, (35, 140), (70, 100)]},
        [AT_REST, STARTED, ("steady", "timed_out")],
    ),
    "a stop by speed alone": (
        {"speed": [(10, 100), (20, 0)]},
        [RUNNING, ("stopping", "speed_dropped"), ("stopped", "came_to_rest")],
    ),
    "a torque dropout": (
        {"torque": [(10, 100), (10.01, 0), (10.5, 0), (10.51, 100)]},
        [RUNNING, DROPPED, ("steady", "torque_recovered")],
    ),
    "a gentle restart": (
        {"torque": [(10, 100), (10.01, 0), (15, 0), (17, 100)]},
        [RUNNING, DROPPED, ("starting", "sustained_load"), ("steady", "torque_settled")],
    ),
    "barring with a speed": ({"speed": [(2, 0), (3, 1)]}, [AT_REST, ("barring", "mill_creeps")]),
    "barring by torque alone": ({"torque": [(2, 0), (62, 120)]}, [AT_REST, ("barring", "slow_load")]),
    "barring past the motor": (
        {"torque": [(2, 0), (6, 100)], "motor": [(0, 0)]},
        [AT_REST, ("barring", "pinion_load_only")],
    ),
}


def changes(player):
    return [(change.state, change.reason) for change in player.all(StateChange)]


@pytest.mark.parametrize(("signals", "expected"), TIMELINES.values(), ids=TIMELINES)
def test_each_change_of_state_names_its_reason(signals, expected):
    player = Player(reference_mill(starter="lrs")).feed(drawn(70, rate_hz=RATE_HZ, **signals), rate_hz=RATE_HZ)
    assert changes(player) == expected


def test_a_switch_on_event_is_the_reason_where_it_decides_before_the_signals():
    loads, player = drawn(5, torque=SWITCHED_ON), Player()
    player.call("feed", Block(T0, 1000.0, 0, loads[:, :1000].copy()))
    player.call("event", T0 + 2, "switch_on")
    player.call("feed", Block(T0, 1000.0, 1000, loads[:, 1000:].copy()))
    assert changes(player) == [AT_REST, ("starting", "starter_event")]


def test_a_gap_and_empty_samples_lose_the_state_for_different_reasons():
    running = drawn(5, torque=[(0, 100)])
    after_gap = Player().feed(running).feed(running, at_s=60)
    assert changes(after_gap) == [RUNNING, ("unknown", "samples_lost"), RUNNING]
    emptied = Player().feed(np.hstack([running, drawn(15)]))
    assert changes(emptied) == [RUNNING, ("unknown", "signals_lost")]


def test_late_samples_take_the_state_back_from_an_event():
    running = drawn(5, torque=[(0, 100)])
    player = Player().feed(running)
    player.call("event", T0 + 100, "switch_off")
    player.feed(running, at_s=5)
    assert changes(player) == [RUNNING, ("stopped", "starter_event"), ("steady", "samples_resumed")]
