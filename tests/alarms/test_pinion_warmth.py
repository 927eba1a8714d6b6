"""A pinion that has cooled at rest shows no Delta-T, and that is no repair."""

import pytest

from ingest.messages import Event
from tests.alarms.asking import after_s
from tests.reference import T0
from tests.rig import Rig
from tests.untidy import temperatures

STOP_S, START_S = 600, 3000


def run_rest_and_run(drive_end_c, other_end_c):
    """From 70 and 58 °C, both ends cool to 30 °C at rest. They then take 20 minutes to reach the given temperatures."""
    ends = [
        [(STOP_S, before_c), (2400, 30), (START_S, 30), (START_S + 1200, after_c)]
        for before_c, after_c in ((70, drive_end_c), (58, other_end_c))
    ]
    events = [Event(T0 - 300, "switch_on"), Event(T0 + STOP_S, "switch_off"), Event(T0 + START_S, "switch_on")]
    return sorted([*events, *temperatures(6000, *ends, 10)], key=lambda message: message.time)


def test_delta_t_stands_through_the_warm_up_of_a_pinion_that_is_as_bad_as_before(sqlite):
    rig, messages = Rig(sqlite), run_rest_and_run(70, 58)
    rig.send(messages[:320]).send(messages[320:])
    assert rig.timeline("delta_t") == [("raised", "warning")]


def test_delta_t_clears_once_an_adjusted_pinion_is_warm(sqlite):
    (alarm,) = Rig(sqlite).send(run_rest_and_run(60, 58)).alarms("delta_t")
    assert after_s(alarm["cleared_at"]) == pytest.approx(START_S + 1200 * (56 - 30) / (58 - 30), abs=40)


def test_delta_t_clears_after_half_an_hour_on_a_pinion_that_now_runs_cooler(sqlite):
    (alarm,) = Rig(sqlite).send(run_rest_and_run(50, 48)).alarms("delta_t")
    assert 1800 < after_s(alarm["cleared_at"]) - START_S < 2100


@pytest.mark.parametrize("silent_from_s", [STOP_S - 20, STOP_S + 200])
def test_delta_t_stands_if_the_thermometers_were_silent_through_the_stop(sqlite, silent_from_s):
    messages = [
        each
        for each in run_rest_and_run(70, 58)
        if isinstance(each, Event) or not silent_from_s < each.time - T0 < START_S + 300
    ]
    assert Rig(sqlite).send(messages).timeline("delta_t") == [("raised", "warning")]


def test_delta_t_clears_on_a_pinion_that_now_runs_cooler_and_is_read_every_ten_minutes(sqlite):
    ends = [[(1800, 70), (5400, 50)], [(1800, 58), (5400, 48)]]
    rig = Rig(sqlite).send([Event(T0 - 300, "switch_on"), *temperatures(18_000, *ends, 600)])
    assert rig.timeline("delta_t") == [("raised", "warning"), ("cleared", "warning")]
