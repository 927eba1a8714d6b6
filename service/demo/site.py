"""The simulated site: one healthy mill, and a few that each have a story."""

from dataclasses import dataclass, replace
from typing import Any

from drivetrain.simulation import Behaviour, healthy
from service.settings import Settings

_SHAFT = {
    "diameter_mm": 320,
    "ultimate_strength_mpa": 980,
    "surface_factor": 0.68,
    "size_factor": 0.75,
    "reliability_factor": 0.897,
    "notch_factor": 2.2,
}
_CHANNELS = {
    "motor_torque": {"unit": "kNm", "despike": True},
    "pinion_torque": {"unit": "kNm", "despike": True},
    "pinion_bending": {"unit": "MPa", "despike": True},
    "pinion_speed": {"unit": "rpm"},
    "pinion_temp_de": {"unit": "degC"},
    "pinion_temp_nde": {"unit": "degC"},
}
_TRUNNION_CHANNELS = {"feed_trunnion_temp_inner": {"unit": "degC"}, "feed_trunnion_temp_outer": {"unit": "degC"}}
_TRUNNION = {
    "inner_radius_mm": 500,
    "outer_radius_mm": 700,
    "elastic_modulus_gpa": 200,
    "poisson_ratio": 0.3,
    "expansion_per_k": 12e-6,
    "allowable_stress_mpa": 80,
}
_CHARGE = {"diameter_m": 7.6, "length_m": 4.5, "density_kg_per_m3": 4000, "fill_pct": 28, "no_load_kw": 250}
_PARTS = {
    "ratings": {"reducer": {"shaft": "motor", "service_factor": 2.0}, "coupling": {"service_factor": 2.5}},
    "bearings": {"drive_end": {"kind": "roller", "dynamic_capacity_kn": 4000, "rated_load_kn": 475}},
}


@dataclass(frozen=True)
class DemoMill:
    name: str
    behaviour: Behaviour
    starts_a_month: int = 3
    drives: str = "a"
    poor_link: bool = False
    # Its bending gauge falls off in the live data.
    loses_gauge: bool = False

    @property
    def table(self) -> dict[str, Any]:
        drive = {"pinion_shaft": _SHAFT, "channels": _CHANNELS, **_PARTS}
        return {
            "name": self.name,
            "simulated": True,
            "starter": "lrs",
            "motor_power_kw": 5200,
            "motor_speed_rpm": 995,
            "reducer_teeth": [[20, 113]],
            "pinion_teeth": 21,
            "girth_teeth": 322,
            "liner_rows": 30,
            "charge": _CHARGE | {"length_m": _CHARGE["length_m"] * len(self.drives)},
            "trunnions": {"feed": _TRUNNION},
            "drives": dict.fromkeys(self.drives, drive) | {"a": drive | {"channels": _CHANNELS | _TRUNNION_CHANNELS}},
        }


HEALTHY = healthy("lrs")
# How each behaves in the live data.
MILLS = {
    "healthy": DemoMill("Healthy SAG mill", HEALTHY),
    "realigned": DemoMill("Realigned ball mill", HEALTHY),
    "misaligned": DemoMill("Misaligned ball mill", replace(HEALTHY, bending_range_mpa=90.0), poor_link=True),
    "hard-starts": DemoMill(
        "SAG mill, starter out of tune", replace(HEALTHY, switch_on_pct=262.0, short_circuit_pct=197.0), 9
    ),
    "dead-gauge": DemoMill("SAG mill, dead gauge", HEALTHY, loses_gauge=True),
    "hot-pinion": DemoMill("Dual-drive mill, hot pinion", replace(HEALTHY, delta_t_k=11.0), drives="ab"),
}
PLC_MILL, PLC_TOPIC = "plc-only", "iotgateway/plc-only"
PLC_TAGS = {
    "running": "Regrind.Motor.Run",
    "motor_power": "Regrind.Motor.kW",
    "pinion_temp_de": "Regrind.Pinion.TempDE",
    "pinion_temp_nde": "Regrind.Pinion.TempNDE",
}
_PLC_TABLE = {
    "name": "Regrind mill, PLC tags only",
    "simulated": True,
    "starter": "lrs",
    "motor_power_kw": 3000,
    "motor_speed_rpm": 995,
    "reducer_teeth": [[20, 113]],
    "pinion_teeth": 21,
    "girth_teeth": 280,
    "drives": {"a": {"channels": {name: {"unit": "kW" if "power" in name else "degC"} for name in list(PLC_TAGS)[1:]}}},
    "tags": [
        {"topic": PLC_TOPIC, "format": "kepware", "name": name, "state" if key == "running" else "channel": key}
        for key, name in PLC_TAGS.items()
    ],
}


def demo_settings() -> Settings:
    site = {"name": "Simulated concentrator", "timezone": "Africa/Johannesburg"}
    mills = {key: mill.table for key, mill in MILLS.items()} | {PLC_MILL: _PLC_TABLE}
    return Settings.model_validate({"site": site, "mills": mills})
