"""The published cam mill and ring-ball mill, and a charge for the reference mill."""

from functools import cache

from drivetrain.description import Mill
from drivetrain.description.ring_ball import RingBall
from drivetrain.ring_ball import source
from drivetrain.ring_ball.start import simulate_start
from ingest.playback import simulated_messages
from tests.reference import T0, mill_table

CAM = {"rollers": 40, "centre_distance_mm": 906, "roller_circle_radius_mm": 870, "roller_radius_mm": 11, "width_mm": 20}
CHARGE = {"diameter_m": 9.0, "length_m": 5.0, "density_kg_per_m3": 3500, "fill_pct": 28, "no_load_kw": 250}
# The published stages of 3.652 and 4.156.
RING_BALL_TEETH, RING_BALL_RATIO = [[23, 84], [32, 133]], 3.652 * 4.156


def cam_mill_table(**cam):
    channels = {"pinion_torque": {"unit": "kNm"}, "pinion_speed": {"unit": "rpm"}}
    motor = {"starter": "vsd", "motor_power_kw": 3.7, "motor_speed_rpm": 1200, "reducer_teeth": []}
    return {"name": "Cam mill", "drives": {"a": {"channels": channels}}, "cam": CAM | cam} | motor


def ring_ball_table(**ring_ball):
    shaft = mill_table(shaft={"diameter_mm": 180, "method": "torsion"})["drives"]["a"]["pinion_shaft"]
    channels = {name: {"unit": "rpm"} for name in ("motor_speed", "pinion_speed")}
    channels["pinion_torque"] = {"unit": "kNm", "despike": True}
    return {
        "name": "Coal mill",
        "simulated": True,
        "starter": "clutch",
        "motor_power_kw": 160,
        "motor_speed_rpm": 740,
        "reducer_teeth": RING_BALL_TEETH,
        "ring_ball": ring_ball,
        "drives": {"a": {"pinion_shaft": shaft, "channels": channels}},
    }


@cache
def published_start(phased):
    return simulate_start(RingBall(), RING_BALL_RATIO, phased=phased)


@cache
def ring_ball_messages():
    """Rest, a loaded start at T0 + 5 s, and a stop."""
    mill = Mill.model_validate(ring_ball_table())
    blocks = source.simulate(mill, mill.ring_ball, 5, phased=False, start_time=T0, rate_hz=1000.0)
    return list(simulated_messages(mill, blocks, "simulated"))
