"""How a PLC's readings are dated, and which of them are events."""

import math

import pytest

from drivetrain.description import Mill
from ingest.collecting.plc import Reading, TagMessages
from ingest.messages import Event
from tests.ingest.collecting.plcs import plc_mill
from tests.reference import T0

TAGS = [{"channel": "pinion_temp_de", "node": "i=1"}, {"state": "running", "node": "i=2", "invert": True}]
MILL = Mill.model_validate(plc_mill({"kind": "opcua", "url": "opc.tcp://127.0.0.1:4840", "tags": TAGS}))
TEMPERATURE, STOPPED = MILL.sources[0].tags


@pytest.fixture
def tags():
    return TagMessages(MILL, MILL.sources[0], {})


def events(messages):
    return [(each.type, each.time - T0) for _, each in messages if isinstance(each, Event)]


def test_a_mill_that_runs_at_first_sight_has_not_started_and_a_bad_status_is_no_stop(tags):
    seen = [(0.0, 1), (math.nan, 2), (0.0, 3), (1.0, 4), (1.0, 5), (0.0, 6)]
    messages = [each for value, at in seen for each in tags.take([Reading(STOPPED, value)], T0 + at)]
    assert events(messages) == [("switch_off", 4), ("switch_on", 6)]


def test_a_tag_that_is_put_right_in_the_configuration_is_no_start(tags):
    tags.take([Reading(STOPPED, 1.0)], T0)
    mended, restarted = STOPPED.model_copy(update={"invert": False}), TagMessages(MILL, MILL.sources[0], tags.states)
    messages = [
        each for value, at in ((1.0, 60), (0.0, 90)) for each in restarted.take([Reading(mended, value)], T0 + at)
    ]
    assert events(messages) == [("switch_off", 90)]


@pytest.mark.parametrize("skew_s", [-3600, 3600, 86_400 - T0])
def test_a_source_with_a_wrong_clock_is_dated_by_the_collector_and_reported(tags, skew_s):
    tags.take([Reading(STOPPED, 1.0, T0 + skew_s), Reading(TEMPERATURE, 50.0, T0 + skew_s)], T0)
    assert tags.problem is None
    now = T0 + 7200
    messages = tags.take([Reading(STOPPED, 0.0, now + skew_s), Reading(TEMPERATURE, 51.0, now + skew_s)], now)
    assert [each.time for _, each in messages] == [now, now]
    assert ("behind" if skew_s < 0 else "ahead of") in tags.problem


def test_a_value_that_does_not_change_is_repeated_and_times_only_go_forward_beside_a_slow_clock(tags):
    messages = tags.take([Reading(TEMPERATURE, 50.0, T0 - 5000)], T0)
    for second in range(1, 61):
        messages += tags.take([Reading(TEMPERATURE, 51.0, T0 + second - 12)] * (second == 31), T0 + second)
    times = [each.time - T0 for _, each in messages]
    assert times == sorted(set(times)) and times[0] == 0 and len(times) == 13
    assert [each.values["pinion_temp_de"] for _, each in messages] == [50] * 7 + [51] * 6
