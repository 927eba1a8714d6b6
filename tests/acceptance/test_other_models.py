"""A trunnion and a ring-ball mill, through Mosquitto and the running service."""

from pytest import approx

from tests.other_mills import published_start, ring_ball_messages, ring_ball_table
from tests.reference import T0, mill_table
from tests.servers import wait_for


def test_a_hot_trunnion_alarms_and_a_ring_ball_start_is_counted_once(plant):
    plant.configure({"sag1": mill_table(), "coal": ring_ball_table()})
    service, values = plant.serve(), {"feed_trunnion_temp_inner": 100, "feed_trunnion_temp_outer": 50}
    plant.publish(*(("mills/sag1/a/values", {"time": T0 + at, "values": values}) for at in range(0, 80, 10)))
    plant.send(ring_ball_messages(), mill="coal")

    wait_for(lambda: service.items("alarms", rule="trunnion_stress"))
    (alarm,) = service.items("alarms", rule="trunnion_stress")
    assert (round(alarm["value"], 1), alarm["unit"], alarm["limit"], alarm["severity"]) == (95.3, "MPa", 80, "critical")

    service.wait_for_samples(sum(getattr(each, "length", 0) for _, each in ring_ball_messages()), mill="coal")
    (start,), model = service.items("mills/coal/starts"), published_start(False)
    assert start["drives"]["a"]["clutch_slip_s"] == approx(model.slip_s, rel=0.01)
    assert start["drives"]["a"]["main_shaft_peak_pct"] == approx(100 * model.peak_knm / 31.34, rel=0.01)
    assert service.get("mills/coal/models")["ring_ball"]["start_peak_knm"] == approx(model.peak_knm, rel=0.01)
