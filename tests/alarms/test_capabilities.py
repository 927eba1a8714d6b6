from typing import get_args

import pytest

from alarms.capabilities import capabilities
from drivetrain.description.limits import RuleName
from tests.reference import reference_mill

ALWAYS = {"start_count", "start_burst", "unbarred_start", "stale_data", "sensor_fault"}
BY_TORQUE = {"peak_torque", "torque_oscillation", "barring_torque"}


def test_the_reference_mill_lacks_only_a_second_drive():
    alarms = capabilities(reference_mill(), "a").alarms
    assert {alarm.name for alarm in alarms} == set(get_args(RuleName))
    assert [(alarm.name, alarm.note) for alarm in alarms if not alarm.available] == [
        ("load_sharing", "needs a second drive")
    ]


@pytest.mark.parametrize(
    ("mill", "more"),
    [
        ({"channels": ["pinion_bending"]}, {"bending_range", "alignment_change"}),
        ({"channels": ["pinion_temp_de", "pinion_temp_nde"]}, {"delta_t"}),
        ({"channels": ["motor_torque"], "dual": True}, BY_TORQUE | {"resonance", "load_sharing"}),
        ({"channels": ["motor_torque"], "starter": "vsd"}, BY_TORQUE),
        ({"channels": ["pinion_torque", "pinion_speed"]}, BY_TORQUE | {"resonance", "locked_charge"}),
    ],
)
def test_fewer_channels_allow_fewer_alarms_and_the_rest_say_what_they_need(mill, more):
    found = capabilities(reference_mill(**mill), "a")
    assert {alarm.name for alarm in found.alarms if alarm.available} == ALWAYS | more
    assert all(item.note.startswith("needs ") for item in (*found.results, *found.alarms) if not item.available)
