"""A failed thermometer is named, gives no Delta-T and clears none."""

import math

import numpy as np
import pytest

from ingest.messages import Event
from tests.alarms.asking import active, after_s, drive, rules, unwell
from tests.reference import T0
from tests.rig import Rig
from tests.untidy import temperatures


@pytest.mark.parametrize(("every_s", "within_s"), [(1, 120), (12, 120), (60, 600), (900, 9000)])
@pytest.mark.parametrize("heard", [0, 5])
@pytest.mark.parametrize("reading", [None, math.nan])
def test_a_thermometer_that_is_silent_or_null_while_the_other_climbs_is_missing(
    sqlite, every_s, within_s, heard, reading
):
    silent_s = heard * every_s
    climbing = [(0, 52), (silent_s + 3 * within_s, 111)]
    rig = Rig(sqlite).send(temperatures(2 * within_s, climbing, lambda at: 52 if at < silent_s else reading, every_s))
    (fault,) = rig.alarms("sensor_fault")
    assert (fault["subject"], unwell(rig)) == ("pinion_temp_nde", {"pinion_temp_nde": "missing"})
    assert after_s(fault["raised_at"]) <= silent_s + within_s and drive(rig)["delta_t_k"] is None


@pytest.mark.parametrize("celsius", [850, 0, 32767, -40, 80])
@pytest.mark.parametrize("every_s", [1, 30])
def test_a_thermometer_that_jumps_is_implausible_and_gives_no_delta_t_until_it_is_back(sqlite, celsius, every_s):
    def drive_end(at_s):
        return celsius if 100 <= at_s < 600 else 55

    messages = temperatures(900, drive_end, every_s=every_s)
    rig = Rig(sqlite).send(message for message in messages if message.time < T0 + 600)
    assert (rules(rig), unwell(rig)) == ({"sensor_fault"}, {"pinion_temp_de": "implausible"})
    assert (drive(rig)["delta_t_k"], drive(rig)["blind"]) == (None, {"delta_t_k": "pinion_temp_de"})
    (trend,) = rig.drive("trends", series="pinion_temp_de", to=T0 + 600, **{"from": T0})["items"]
    assert all(54 < point["min"] <= point["max"] < 56 for point in trend["points"]) and trend["points"]
    rig.send(message for message in messages if message.time >= T0 + 600)
    assert (rules(rig), active(rig), drive(rig)["delta_t_k"]) == ({"sensor_fault"}, {}, pytest.approx(3, abs=0.5))


@pytest.mark.parametrize("celsius", [850, 0])
def test_a_thermometer_that_is_broken_from_the_outset_gives_no_delta_t(sqlite, celsius):
    rig = Rig(sqlite).send(temperatures(200, 55.0, celsius))
    assert (rules(rig), unwell(rig)) == ({"sensor_fault"}, {"pinion_temp_nde": "implausible"})


@pytest.mark.parametrize("falling_s", [0.1, 10])
def test_a_hot_end_whose_thermometer_falls_to_the_other_end_keeps_its_alarm(sqlite, falling_s):
    rig = Rig(sqlite).send(temperatures(900, [(100, 72), (100 + falling_s, 52)], every_s=1))
    assert active(rig) == {("delta_t", None): "critical", ("sensor_fault", "pinion_temp_de"): "warning"}
    rig.send([Event(T0 + 900, "pinion_adjusted"), *temperatures(60, 52.0, start=T0 + 901)])
    assert active(rig) == {}


def test_a_pinion_that_cools_clears(sqlite):
    rig = Rig(sqlite).send(temperatures(400, [(100, 72), (220, 54)]))
    assert (rules(rig), active(rig)) == ({"delta_t"}, {})


def test_a_thermometer_that_has_become_quiet_is_believed_again_once_it_follows_the_other_end(sqlite):
    messages = temperatures(2700, [(2200, 55), (2500, 65)], [(2200, 52), (2500, 62)])
    for at, message in enumerate(messages[40:]):
        message.values["pinion_temp_de"] = float(np.interp(message.time - T0, [2200, 2500], [55, 65])) + at % 2 / 1000
    (fault,) = Rig(sqlite).send(messages).alarms()
    assert after_s(fault["raised_at"]) < 320 and 2200 < after_s(fault["cleared_at"]) < 2500
