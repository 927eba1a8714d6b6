import pytest

from alarms.capabilities import capabilities
from service.plant.tags import ALARM_BITS
from tests.reference import reference_mill

ALWAYS = {"start_count", "start_burst", "unbarred_start", "stale_data", "sensor_fault", "crack", "clock"}
BY_TORQUE = {"peak_torque", "torque_oscillation", "barring_torque"}


def test_every_rule_has_a_bit_and_says_what_it_needs():
    alarms = capabilities(reference_mill(channels=[]), "a").alarms
    assert sorted(alarm.name for alarm in alarms) == sorted(ALARM_BITS)
    assert {alarm.name for alarm in alarms if alarm.available} == ALWAYS - {"sensor_fault"}


def test_the_reference_mill_lacks_a_second_drive():
    notes = {alarm.name: alarm.note for alarm in capabilities(reference_mill(), "a").alarms if not alarm.available}
    assert notes["load_sharing"] == "needs a second drive"
    assert notes.keys().isdisjoint(ALWAYS | BY_TORQUE | {"bending_range", "delta_t", "fatigue_life", "locked_charge"})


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
