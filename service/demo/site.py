"""The simulated site: one healthy mill, and a few that are not."""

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

    @property
    def table(self) -> dict[str, Any]:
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
            "drives": {drive: {"pinion_shaft": _SHAFT, "channels": _CHANNELS, **_PARTS} for drive in self.drives},
        }


_HEALTHY = healthy("lrs")
MILLS = {
    "healthy": DemoMill("Healthy SAG mill", _HEALTHY),
    "misaligned": DemoMill("Misaligned ball mill", replace(_HEALTHY, bending_range_mpa=88.0), poor_link=True),
    "hard-starts": DemoMill(
        "Hard-starting SAG mill", replace(_HEALTHY, switch_on_pct=262.0, short_circuit_pct=197.0), 9
    ),
    "hot-pinion": DemoMill("Dual-drive mill, hot pinion", replace(_HEALTHY, delta_t_k=11.0), drives="ab"),
}


def demo_settings() -> Settings:
    site = {"name": "Simulated concentrator", "timezone": "Africa/Johannesburg"}
    return Settings.model_validate({"site": site, "mills": {key: mill.table for key, mill in MILLS.items()}})
